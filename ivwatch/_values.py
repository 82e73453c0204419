"""Measurements and verdicts, as the public functions take and return them."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

import drivers.errors
import models.errors
from agent.system.errors import UsageError
from models.curves.cleaning import BadSweepError
from models.diagnosis import types
from models.features.observation import CleanSweep
from models.physics.datasheet import DatasheetError

_EXTENTS = ("modules", "depth", "strings", "ohms", "fraction")


class Error(ValueError):
    """What was given cannot be used. The message names the place and the cause."""


@dataclass(frozen=True, kw_only=True)
class Figures:
    """Key figures. An operating point has no isc, voc, fill factor or slopes."""

    isc: float | None
    voc: float | None
    imp: float
    vmp: float
    pmp: float
    fill_factor: float | None
    rs: float | None = None  # Ω, the slope at Voc
    rsh: float | None = None  # Ω, the slope at Isc


@dataclass(frozen=True, eq=False, init=False)
class Measurement:
    """A sweep or, with one voltage and one current, an operating point. Its arrays are read-only copies."""

    voltage: NDArray[np.float64] = field(repr=False)
    current: NDArray[np.float64] = field(repr=False)
    irradiance: float | None
    temperature: float | None  # of the modules
    time: datetime | None
    array: str | None  # what a file's array column says
    curve: str | None  # what its file calls the sweep, or its string or input
    file: str | None
    irradiance_range: tuple[float, float] | None  # the lowest and highest reading during the sweep
    flaw: str | None  # why it is not to be trusted
    label: str | None  # what is known to be wrong with the array, for training

    def __init__(
        self,
        voltage: ArrayLike,
        current: ArrayLike,
        *,
        irradiance: float | None = None,
        temperature: float | None = None,
        time: datetime | None = None,
        array: str | None = None,
        curve: str | None = None,
        file: str | None = None,
        irradiance_range: tuple[float, float] | None = None,
        flaw: str | None = None,
        label: str | None = None,
    ) -> None:
        volts, amps = _column("voltage", voltage), _column("current", current)
        if len(volts) != len(amps):
            raise Error(f"voltage has {len(volts)} values and current {len(amps)}; they must be pairs")
        vars(self).update(
            voltage=volts,
            current=amps,
            irradiance=None if irradiance is None else number("irradiance", irradiance),
            temperature=None if temperature is None else number("temperature", temperature),
            time=time,
            array=array,
            curve=curve,
            file=file,
            irradiance_range=irradiance_range,
            flaw=flaw,
            label=label,
        )

    @property
    def figures(self) -> Figures | None:
        """The key figures; None if the points are no curve, or end too far from Isc or Voc."""
        if len(self.voltage) == 1:
            return public_figures(types.Figures.of(abs(self.voltage.item()), abs(self.current.item())))
        try:
            sweep = CleanSweep.of(self.voltage, self.current)
        except BadSweepError:
            return None
        return public_figures(types.Figures.of_sweep(sweep))


@dataclass(frozen=True, kw_only=True)
class Fault:
    kind: str  # such as "partial_shading"; later releases may add kinds
    confidence: float  # from 0 to 1
    extent: dict[str, float] = field(hash=False)  # any of modules, depth, strings, ohms and fraction
    alternatives: tuple[str, ...]  # kinds that this measurement cannot tell from `kind`
    label: str | None = None  # the class's own name, in a model that you trained


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The judgement of one measurement. The fields are those of a verdict's JSON."""

    status: Literal["healthy", "fault", "inconclusive"]
    reason: str | None  # why it is inconclusive
    detail: str | None  # that reason as a sentence
    faults: tuple[Fault, ...]  # the costliest first
    power_loss: float | None  # the fraction lost against the healthy array in the same weather
    expected_power: float | None
    irradiance: float | None
    temperature: float | None
    inferred: tuple[str, ...]  # which of those two came from the curve, for want of a sensor
    measured: Figures | None
    stc: Figures | None
    # These are the measurement's, and two verdicts can be equal without them.
    time: datetime | None = field(default=None, compare=False)
    array: str | None = field(default=None, compare=False)
    curve: str | None = field(default=None, compare=False)
    file: str | None = field(default=None, compare=False)
    label: str | None = field(default=None, compare=False)

    def row(self) -> dict[str, object]:
        """Return it as one row of a table: `pandas.DataFrame(each.row() for each in verdicts)`.

        Every row has the same keys. The columns from `kind` to `fraction` are of the costliest fault. A
        number that is not known is NaN, so that a column of numbers stays one.
        """
        first = self.faults[0] if self.faults else None
        numbers = {
            "confidence": first and first.confidence,
            **{key: first and first.extent.get(key) for key in _EXTENTS},
            **{
                key: getattr(self, key)
                for key in ("power_loss", "expected_power", "irradiance", "temperature")
            },
            **{
                prefix + each.name: getattr(figures, each.name, None)
                for prefix, figures in (("", self.measured), ("stc_", self.stc))
                for each in fields(Figures)
            },
        }
        return {
            **{
                key: getattr(self, key)
                for key in ("time", "array", "curve", "file", "label", "status", "reason")
            },
            "faults": " ".join(fault.kind for fault in self.faults),
            "kind": first and first.kind,
            "fault_label": first and first.label,
            "alternatives": " ".join(first.alternatives if first else ()),
            **{key: math.nan if value is None else value for key, value in numbers.items()},
            "inferred": " ".join(self.inferred),
            "detail": self.detail,
        }


def public_figures(own: types.Figures | None) -> Figures | None:
    return Figures(**{each.name: getattr(own, each.name) for each in fields(Figures)}) if own else None


def number(name: str, value: float) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise Error(f"{name} must be a number, not {value!r}") from None


def whole(name: str, value: float, least: int, most: int) -> int:
    if not (least <= (count := number(name, value)) <= most and count.is_integer()):
        raise Error(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(count)


def in_python_words(message: str) -> str:
    """Spell the flags that a message names as keywords: --date-order becomes date_order."""
    return re.sub(r"(?<![^\s(])--([a-z][a-z-]*)", lambda flag: flag[1].replace("-", "_"), message)


@contextmanager
def public_errors() -> Iterator[None]:
    """Raise each internal error that means bad input as the one public `Error`."""
    try:
        yield
    except (UsageError, DatasheetError, drivers.errors.InputError, models.errors.InputError) as error:
        raise Error(in_python_words(str(error))) from None


def _column(name: str, values: ArrayLike) -> NDArray[np.float64]:
    try:
        column = np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise Error(f"{name} must be numbers: {error}") from None
    if column.ndim > 1:
        raise Error(f"{name} must be one row of numbers, not of shape {column.shape}")
    column.flags.writeable = False
    return column
