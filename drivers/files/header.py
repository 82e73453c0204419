"""A table's header, with enough of its rows to judge each column by."""

import difflib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drivers.files.datafile import DataFile, shown
from drivers.files.names import Name, Rank, parse_name, parse_names, same_name
from drivers.files.numbers import Numbers, Unit, is_list, is_missing, is_number, rough_numbers, split_unit
from drivers.files.options import ReadOptions
from drivers.files.plausibility import is_no_reading, is_tracked
from drivers.files.records import DataFileError, Floats
from drivers.files.text import Cells, cell, column_of, is_padding


@dataclass(frozen=True)
class TableColumn:
    header: "Header" = field(compare=False, repr=False)
    name: Name = field(compare=False)
    position: int
    unit: Unit
    has_unit: bool  # the header or the user states it
    guessed: bool = False  # neither the user nor the plain form's own name says what it holds
    block: str = ""  # its inverter, where the same headers come again for each

    @property
    def role(self) -> str:
        return self.unit.quantity

    @property
    def shown(self) -> str:
        return shown(self.name.text) if self.name.text else f"column {self.position + 1}"

    @cached_property
    def tag(self) -> tuple[str, ...]:
        """What is left of its name without quantity and unit: ("Sys1", "Str2")."""
        return (self.block,) * bool(self.block) + self.name.tag(self.role)

    @cached_property
    def cells(self) -> list[str]:
        """What the first rows hold, without the missing values."""
        return [text for row in self.header.sample if not is_missing(text := cell(row, self.position))]

    @cached_property
    def first(self) -> Floats:
        """A number for each of the first rows."""
        return rough_numbers(column_of(self.header.sample, self.position), self.unit, self.header.decimal)

    @cached_property
    def sizes(self) -> Floats:
        """Its numbers without sign in the header's `spread` of rows, and NaN for what is no reading."""
        cells, unit = column_of(self.header.spread, self.position), Unit(self.role * (self.unit.scale == 1))
        raw = np.abs(rough_numbers(cells, unit, self.header.decimal))
        return np.where(is_no_reading(raw), np.nan, raw * self.unit.scale)

    def taken_as(self, role: str, unit: Unit | None = None, *, guessed: bool = False) -> "TableColumn":
        """Give it its unit: the one that the user said, else the header's, else the plain one."""
        stated = unit or self.name.unit
        if stated and stated.quantity not in (("current", "power") if role == "current" else (role,)):
            raise self.header.error(
                f"the unit of {self.shown} is not one of {role}; "
                f"give the right one after a colon in --{'current' if role == 'power' else role}-column"
            )
        guessed = guessed and self.name.text != role
        return replace(self, unit=stated or Unit(role), has_unit=stated is not None, guessed=guessed)


class DcInput(NamedTuple):
    """A voltage with its current, and their weather, which is None until it has been chosen."""

    voltage: TableColumn
    flow: TableColumn  # the current, or else the power
    name: tuple[str, ...] = ()  # as the headers give it, in parts
    array: str = ""  # whose `columns` in the site file these are
    irradiance: Sequence[TableColumn] | None = None  # two where it is read before and after the sweep
    temperature: Sequence[TableColumn] | None = None
    is_sum: bool = False  # a tracker, whose strings are inputs too
    counter: tuple[TableColumn, ...] = ()  # of its energy, or of several inputs' together

    @property
    def columns(self) -> tuple[TableColumn, ...]:
        return (self.voltage, self.flow, *(self.irradiance or ()), *(self.temperature or ()), *self.counter)

    @property
    def is_tracked(self) -> bool:
        return is_tracked(self.voltage.sizes, self.flow.sizes)

    @property
    def watts(self) -> Floats:
        return np.nan_to_num(self.flow.sizes * (self.voltage.sizes if self.flow.role == "current" else 1))


class Header:
    def __init__(
        self,
        texts: Cells,
        sample: list[Cells],
        file: DataFile,
        line: int,
        further: Callable[[], list[Cells]] = list,
    ) -> None:
        """`sample` is the first rows. `further` gives stretches of rows from all over the table's head."""
        self.texts, self.file, self.options, self.line, self._further = (
            texts,
            file,
            file.options,
            line,
            further,
        )
        # Rows of padding would outvote the real ones.
        self.sample = [row for row in sample if not is_padding(row)] or sample
        self.names = parse_names(texts)
        self.columns = list(map(self.column, range(len(texts))))

    @cached_property
    def spread(self) -> list[Cells]:
        """The rows by which a log's columns are judged, since its first may all be of one night."""
        return self._further() or self.sample

    @cached_property
    def decimal(self) -> str | None:
        """The mark that the measured columns prove. It tells what `12.345` in another column is."""
        numbers = Numbers(self.options.decimal)
        measured = (each.cells for each in self.columns if each.name.is_measured)
        numbers.learn(cells for cells in measured if cells and is_number(cells[0]))
        return numbers.decimal

    def column(self, position: int) -> TableColumn:
        name = self.names[position] if position < len(self.names) else parse_name("")
        return TableColumn(self, name, position, name.unit or Unit(""), name.unit is not None)

    def error(self, cause: str) -> DataFileError:
        return self.file.error(cause, self.line)

    def warn(self, cause: str) -> None:
        self.file.warn(cause, self.line)

    def named(self, role: str) -> list[TableColumn]:
        return [each for each in self.columns if each.name.means(role)]

    def measuring(self, role: str) -> list[TableColumn]:
        """Return the columns that are named so and hold numbers, or nothing yet."""
        return [
            each.taken_as(role, guessed=True)
            for each in self.named(role)
            if each.name.rank(role) is Rank.EXACT
            or not each.cells
            or any(is_number(text) or is_list(text) for text in each.cells)
        ]

    def only(self, role: str, columns: Iterable[TableColumn]) -> list[TableColumn]:
        if len(found := list(dict.fromkeys(columns))) > 1:
            names = " and ".join(f"{each.shown} (column {each.position + 1})" for each in found[:6])
            raise self.error(
                f"the {role} column is ambiguous: {names} could each be it; choose with --{role}-column"
            )
        return found

    def find(self, text: str) -> list[TableColumn]:
        """Return the columns with this header, or else the one with this number."""
        found = [each for each in self.columns if same_name(each.name.text, text)]
        # The unit may have been joined on from the row below the header.
        found = found or [each for each in self.columns if same_name(each.name.text.split("[")[0], text)]
        width = max(len(row) for row in [self.texts, *self.sample])
        if not found and text.isdecimal() and len(text) < 9 and 1 <= int(text) <= width:
            return [self.column(int(text) - 1)]
        return found

    def flagged(self, role: str, flag: str) -> list[TableColumn]:
        """Return the column that --ROLE-column names; none for "none"."""
        if flag.lower() == "none":
            return []
        if found := self.find(flag):
            return self.only(role, found)
        raise self.error(f"there is no --{role}-column {shown(flag)}. {self.listing(flag)}")

    def listing(self, sought: str = "") -> str:
        if not self.texts:
            return f"The columns have no header and are numbered 1 to {max(map(len, self.sample))}"
        if len(self.texts) > 40 and (close := difflib.get_close_matches(sought, self.texts[:2000], 5)):
            return "The nearest are " + ", ".join(map(shown, close))
        return "The columns are " + ", ".join(map(shown, self.texts[:40])) + ", …" * (len(self.texts) > 40)


def best_named(role: str, columns: list[TableColumn]) -> list[TableColumn]:
    """Keep the best named, and of those the ones that hold anything."""
    top = min((each.name.rank(role) for each in columns), default=None)
    best = [each for each in columns if each.name.rank(role) == top]
    return [each for each in best if each.cells] or best[:1]


def shown_all(columns: Sequence[TableColumn]) -> str:
    return " and ".join(each.shown for each in columns[:6])


def header_rank(row: Cells, options: ReadOptions) -> Rank:
    """Say how surely a row is the header of a table of voltages and currents."""
    names = [parse_name(text) for text in row[:2000] if text.strip() and not text.strip()[0].isdigit()]
    texts = {" ".join(text.casefold().split()) for text in row[:2000]} if options.arrays else set()
    for named in options.arrays.values():
        own = (split_unit(named[role])[0] for role in ("voltage", "current", "power") if role in named)
        if any(" ".join(text.casefold().split()) in texts and not text.isdecimal() for text in own):
            return Rank.EXACT
    worst = Rank.EXACT
    for role in ("voltage", "current"):
        flag = split_unit(options.column(role) or "")[0]
        ranks = [Rank.EXACT if same_name(name.text, flag) else name.rank(role) for name in names]
        if role == "current" and set(ranks) == {Rank.NONE}:
            ranks = [Rank.DERIVED if name.means("power") else Rank.NONE for name in names]
        if (best := min(ranks, default=Rank.NONE)) is Rank.NONE:
            return best
        worst = max(worst, best)
        del names[ranks.index(best)]
    return Rank.PLAIN if pairs_column(row) is not None else worst


def pairs_column(header: Cells) -> int | None:
    filled = [at for at, text in enumerate(header) if text.strip()]
    return filled[-1] if filled and {"number", "pairs"} <= set(parse_name(header[filled[-1]]).words) else None
