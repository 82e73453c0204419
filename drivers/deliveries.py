"""Tracers that sweep when they choose to, and leave the result to be collected: in a file, or on a broker."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeAlias

from drivers.files.options import ReadOptions
from drivers.files.records import Record
from drivers.readings import Reading, Sweep

# Reads one data file. The caller supplies it, since only the site knows the arrays and the time zone.
ReadFile: TypeAlias = Callable[[Path, ReadOptions], Iterable[Record]]


@dataclass
class Delivery:
    """The sweeps of one moment, or the reason why a file or message is passed over, or neither."""

    sweeps: Sequence[Record] = ()
    problem: str | None = None
    age: float = 0.0  # s since the file was written or the message came
    more: bool = False  # something else is there, or on its way
    taken: bool = False  # the collector sets it once it is dealt with; until then a file counts as unread

    @property
    def is_empty(self) -> bool:
        return not (self.sweeps or self.problem)


class Inbox(Protocol):
    """What the driver of such a tracer opens. Its `sweep()` shows one to `probe`, and uses nothing up."""

    def collect(self, read: ReadFile) -> Delivery:
        """Return what is next, without waiting for it; or raise DeviceError."""


def as_sweep(record: Record) -> Sweep:
    return Sweep(record.voltage, record.current, record.flaw, Reading(record.irradiance, record.temperature))
