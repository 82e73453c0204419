"""Where a table keeps each thing, and how a header is recognised."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Literal, NamedTuple

from drivers.files.dialect import Batch, Row
from drivers.files.names import Rank, parse_name
from drivers.files.options import ReadOptions
from drivers.files.origin import shown
from drivers.files.units import Unit, find_unit


class Column(NamedTuple):
    position: int
    unit: Unit
    guessed: bool = False  # neither the user nor the plain form's own name says what it holds
    has_unit: bool = False


class Input(NamedTuple):
    """A voltage with its current, and their weather, which is None until it has been chosen."""

    voltage: Column
    current: Column  # or the power
    irradiance: tuple[Column, ...] | None = None  # two where it is read before and after the sweep
    temperature: tuple[Column, ...] | None = None
    name: tuple[str, ...] = ()  # as the headers give it, in parts
    array: str = ""  # whose `columns` in the site file these are
    is_sum: bool = False  # a tracker, whose strings are inputs too
    counter: Column | None = None  # of its energy, or of several inputs' together

    @property
    def columns(self) -> tuple[Column, ...]:
        weather = (*(self.irradiance or ()), *(self.temperature or ()))
        return (self.voltage, self.current, *weather, *filter(None, [self.counter]))


class Clock(NamedTuple):
    """The columns of a table's time."""

    positions: tuple[int, ...] = ()
    zone: tzinfo | None = None  # where the header states one
    order: str | None = None  # of day, month and year, likewise
    # They hold text to be joined; or a date and digits such as 110500; or year, month, day and so on.
    # Or they count from some start.
    form: Literal["text", "digits", "fields", "elapsed"] = "text"
    zero: datetime = datetime.min  # the time at which that count is 0
    tick: float = 1.0  # s, of one count
    undated: bool = False  # they hold only a time of day

    def text(self, row: Row) -> str:
        return self._joined([cell(row, at) for at in self.positions]).strip()

    def texts(self, batch: Batch) -> list[str]:
        cells = [batch.column(at) for at in self.positions]
        if len(cells) == 1 and self.form == "text":
            return cells[0]
        return list(map(self._joined, zip(*cells, strict=True))) if cells else [""] * len(batch.lines)

    def _joined(self, cells: Sequence[str]) -> str:
        if self.form == "elapsed":
            with suppress(ValueError, OverflowError):
                return (
                    self.zero + timedelta(seconds=float(cells[0].replace(",", ".")) * self.tick)
                ).isoformat()
        if self.form in ("text", "elapsed") or not cells[-1].strip().isdecimal():
            return " ".join(cells)
        if self.form == "digits":
            digits = cells[1].strip().zfill(6)
            return f"{cells[0]} {digits[:2]}:{digits[2:4]}:{digits[4:]}"
        fields = [text.strip().zfill(2) for text in [*cells, "0"][:6]]
        return f"{'-'.join(fields[:3])} {':'.join(fields[3:])}"


@dataclass(frozen=True)
class Columns:
    inputs: tuple[Input, ...]
    headers: tuple[str, ...]
    clock: Clock
    array: int | None = None
    strings: tuple[int, ...] = ()  # they name a row's inverter, input or string
    curve: int | None = None
    label: int | None = None
    flaw: int | None = None
    only_points: bool = False  # each row is an operating point, even if its time is missing or comes again
    lists: bool = False  # a row is a sweep, with a list in a cell
    pairs: int | None = None  # a row is a sweep: this column counts the currents, then voltages, after it

    @property
    def voltage(self) -> Column:
        return self.inputs[0].voltage

    @property
    def current(self) -> Column:
        return self.inputs[0].current

    @property
    def time(self) -> tuple[int, ...]:
        return self.clock.positions

    def header(self, position: int) -> str:
        return self.headers[position] if position < len(self.headers) else ""

    def shown(self, position: int) -> str:
        return shown(text) if (text := self.header(position)) else f"column {position + 1}"


def cell(row: Row, position: int | None) -> str:
    return row[position].strip() if position is not None and position < len(row) else ""


def is_padding(row: Row) -> bool:
    return not "".join(row).strip("0., ")


def wanted(options: ReadOptions, role: str) -> str | None:
    """Return what the user gave for `--ROLE-column`."""
    flag: str | None = getattr(options, f"{role}_column")
    return flag


def split_unit(flag: str) -> tuple[str, Unit | None]:
    """Split `3:mA` or `3:0.1A` into column and unit."""
    name, _, tail = flag.rpartition(":")
    size = match[0] if (match := re.match(r"0\.\d+", tail)) else ""
    unit = find_unit(tail.removeprefix(size)) if name else None
    unit = unit and unit._replace(scale=unit.scale * float(size or 1))
    return (name if unit else flag).strip(), unit


def same_name(one: str, other: str) -> bool:
    return one.casefold().split() == other.casefold().split()


def header_rank(header: Row, options: ReadOptions) -> Rank | None:
    """Say how surely a row is the header of a table of voltages and currents."""
    names = [parse_name(text) for text in header[:2000] if text.strip() and not text.strip()[0].isdigit()]
    texts = {" ".join(text.casefold().split()) for text in header[:2000]} if options.arrays else set()
    for named in options.arrays.values():
        own = (split_unit(named[role])[0] for role in ("voltage", "current", "power") if role in named)
        if any(" ".join(text.casefold().split()) in texts and not text.isdecimal() for text in own):
            return Rank.EXACT
    found: list[tuple[Rank, int]] = []
    for role in ("voltage", "current"):
        flag = split_unit(wanted(options, role) or "")[0]
        ranks = [Rank.EXACT if same_name(name.text, flag) else name.rank(role) for name in names]
        if role == "current" and all(rank is None for rank in ranks):
            ranks = [None if name.rank("power") is None else Rank.DERIVED for name in names]
        taken = [at for _, at in found]
        ranked = [(rank, at) for at, rank in enumerate(ranks) if rank is not None and at not in taken]
        if not ranked:
            return None
        found.append(min(ranked))
    return Rank.PLAIN if pairs_column(header) is not None else max(found)[0]


def pairs_column(header: Row) -> int | None:
    filled = [at for at, text in enumerate(header) if text.strip()]
    return filled[-1] if filled and {"number", "pairs"} <= set(parse_name(header[filled[-1]]).words) else None
