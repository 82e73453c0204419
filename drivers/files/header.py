"""A table's header with its first rows, and the ways in which a column is looked up in it."""

import difflib
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from drivers.files.columns import Column, cell, is_padding, same_name
from drivers.files.dialect import Row
from drivers.files.names import Name, Rank, parse_name, parse_names
from drivers.files.numbers import Numbers, Values, is_list, is_missing, is_number
from drivers.files.options import ReadOptions
from drivers.files.origin import Origin, shown
from drivers.files.plausibility import is_no_reading
from drivers.files.records import DataFileError
from drivers.files.units import Unit


class Header:
    def __init__(
        self,
        texts: Row,
        sample: Sequence[Row],
        options: ReadOptions,
        origin: Origin,
        line: int,
        further: Callable[[], list[Row]] = list,
    ) -> None:
        """`sample` is the first rows. `further` gives stretches of rows from all over the table's head."""
        self.texts = texts
        self.names = parse_names(texts)
        # Rows of padding would outvote the real ones.
        self.sample = [row for row in sample if not is_padding(row)] or sample
        self.options = options
        self.origin = origin
        self._line = line
        self._further = further
        self._numbers: dict[int, Values] = {}

    @cached_property
    def spread(self) -> Sequence[Row]:
        """The rows by which a log's columns are judged, since its first may all be of one night."""
        return self._further() or self.sample

    def numbers(self, position: int) -> Values:
        """Return a column's sizes in those rows, in its stated unit, and NaN for what is no reading."""
        if position not in self._numbers:
            unit = self.name(position).unit or Unit("")
            raw = np.abs(self._read(self.spread, position, Unit(unit.quantity if unit.scale == 1 else "")))
            self._numbers[position] = np.where(is_no_reading(raw), np.nan, raw * unit.scale)
        return self._numbers[position]

    def error(self, cause: str, *, no_table: bool = False) -> DataFileError:
        return (self.origin.no_table if no_table else self.origin.error)(cause, self._line)

    def warn(self, cause: str) -> None:
        self.origin.warn(cause, self._line)

    def name(self, position: int) -> Name:
        return self.names[position] if position < len(self.names) else parse_name("")

    def shown(self, position: int) -> str:
        text = self.name(position).text
        return shown(text) if text else f"column {position + 1}"

    def cells(self, position: int) -> list[str]:
        """Return what the first rows hold in a column, without the missing values."""
        return [text for row in self.sample if not is_missing(text := cell(row, position))]

    def values(self, column: Column) -> Values:
        """Return a number for each of the first rows, well enough to judge what the column is."""
        return self._read(self.sample, column.position, column.unit)

    def _read(self, rows: Sequence[Row], position: int, unit: Unit) -> Values:
        cells = [cell(row, position) for row in rows]
        commas = any("," in text and "." not in text for text in cells)
        numbers = Numbers(self.options.decimal or ("comma" if commas else "point"))
        return np.clip(numbers.column(cells, unit)[0], -1e12, 1e12)

    def candidates(self, role: str) -> list[int]:
        return [at for at, name in enumerate(self.names) if name.rank(role) is not None]

    def measuring(self, role: str) -> list[int]:
        """Return the candidates that hold numbers, or nothing yet."""
        return [
            at
            for at in self.candidates(role)
            if self.names[at].rank(role) is Rank.EXACT
            or not (cells := self.cells(at))
            or any(is_number(text) or is_list(text) for text in cells)
        ]

    def best(self, role: str, positions: list[int]) -> list[int]:
        """Keep the best named, and of those the ones that hold anything."""
        ranks = {at: self.name(at).rank(role) or Rank.EXACT for at in positions}
        top = min(ranks.values(), default=None)
        best = [at for at in positions if ranks[at] == top]
        return best if len(best) < 2 else [at for at in best if self.cells(at)] or best[:1]

    def only(self, role: str, positions: list[int]) -> list[int]:
        if len(positions) > 1:
            names = " and ".join(f"{self.shown(at)} (column {at + 1})" for at in positions[:6])
            raise self.error(
                f"the {role} column is ambiguous: {names} could each be it; choose with --{role}-column"
            )
        return positions

    def find(self, text: str) -> list[int]:
        """Return the columns with this header, or else the one with this number."""
        found = [at for at, name in enumerate(self.names) if same_name(name.text, text)]
        # The unit may have been joined on from the row below the header.
        found = found or [
            at for at, name in enumerate(self.names) if same_name(name.text.split("[")[0], text)
        ]
        width = max(len(row) for row in [self.texts, *self.sample])
        if not found and text.isdecimal() and len(text) < 9 and 1 <= int(text) <= width:
            return [int(text) - 1]
        return found

    def flagged(self, role: str, flag: str) -> list[int]:
        """Return the column that --ROLE-column names; none for "none"."""
        if flag.lower() == "none":
            return []
        if found := self.find(flag):
            return self.only(role, found)
        raise self.error(f"there is no --{role}-column {shown(flag)}. {self.listing(flag)}")

    def column(self, role: str, position: int, unit: Unit | None = None, *, guessed: bool = False) -> Column:
        """Give a column its unit: the one that the user said, else the header's, else the plain one."""
        name = self.name(position)
        stated = unit or name.unit
        if stated and stated.quantity not in (("current", "power") if role == "current" else (role,)):
            flag = "current" if role == "power" else role
            raise self.error(
                f"the unit of {self.shown(position)} is not one of {role}; "
                f"give the right one after a colon in --{flag}-column"
            )
        guessed = guessed and name.text != role
        return Column(position, stated or Unit(role), guessed, stated is not None)

    def listing(self, sought: str = "") -> str:
        if not self.texts:
            return f"The columns have no header and are numbered 1 to {max(map(len, self.sample))}"
        if len(self.texts) > 40 and (close := difflib.get_close_matches(sought, self.texts[:2000], 5)):
            return "The nearest are " + ", ".join(map(shown, close))
        return "The columns are " + ", ".join(map(shown, self.texts[:40])) + ", …" * (len(self.texts) > 40)
