"""Tells the rows of a table from the text among them: comments, totals, further headers and their keys."""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

from drivers.files.datafile import DataFile
from drivers.files.header import Header, header_rank
from drivers.files.layout import FoundTable, is_units, with_units
from drivers.files.names import Rank, parse_name
from drivers.files.numbers import is_list, is_missing, is_number
from drivers.files.preamble import MOST_NOTES, Preamble, find_pairs, read_preamble
from drivers.files.roles import Roles, choose_roles
from drivers.files.text import Cells, Note, RowBatch, cell, column_of, is_padding
from drivers.files.times import Calendar, date_in_name, from_iso, time_kind

_TOTAL = re.compile(
    r" *((grand |sub)?totals?|sum(me)?|gesamt|average|avg|mean|mittelwert|median|(min|max)(imum)?|count):* *",
    re.IGNORECASE,
)
_PLAIN_NUMBERS = re.compile(r"(?: *[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d\d?)? *\n)*+")


class Section(NamedTuple):
    """A table with the lines above it. A file may hold several."""

    number: int
    roles: Roles
    preamble: Preamble
    day: date | None  # of rows that have only a clock


class Sections:
    """Reads the batches of one file in order."""

    def __init__(self, table: FoundTable, dates: Calendar, file: DataFile) -> None:
        self._table, self._dates, self._file = table, dates, file
        self._header, self._roles = _plain(table.header), table.roles
        self.first = self._section = self._new_section(0, read_preamble(table.pairs, dates, file))
        self._notes: list[Note] = []  # since the last row of data
        self._restarted = False  # a header has come since then
        self._below_header = True  # no row of data has come since the header
        self._in_summary = False  # below a row of names such as Voc and Isc
        self._dropped = self._first_dropped = 0

    def __iter__(self) -> Iterator[tuple[RowBatch, Section]]:
        """Yield the rows of data."""
        for batch in self._table.batches:
            for run in [batch] if self._is_all_data(batch.rows) else self._runs(batch):
                if self._notes or self._restarted:
                    preamble = read_preamble(find_pairs(self._notes), self._dates, self._file)
                    if self._restarted or preamble != Preamble():
                        self._section = self._new_section(self._section.number + 1, preamble)
                self._notes, self._restarted, self._below_header = [], False, False
                yield run, self._section
        if self._dropped:
            lines = "1 line" if self._dropped == 1 else f"{self._dropped:,} lines"
            self._file.warn(f"passed over {lines} of numbers that do not fit the table", self._first_dropped)

    def _new_section(self, number: int, preamble: Preamble) -> Section:
        """Rows with only a clock are dated by --start, by the lines above them, or by the file's name."""
        file, day = self._file, None
        if self._roles.clock.undated:
            if file.options.start:
                file.memory.used.add("start")
                day = file.options.start.date()
            elif preamble.time:
                day = self._dates.day(preamble.time)
            elif day := date_in_name(file.path.name):
                file.warn(
                    "its times have no date, so that in the file's name is taken; --start gives another"
                )
        return Section(number, self._roles, preamble, day)

    def _is_all_data(self, rows: Sequence[Cells]) -> bool:
        """Whether whole columns show at a glance what `_is_data` would say of each row."""
        firsts, clock = column_of(rows, 0), self._roles.clock
        if self._in_summary or not rows or not self._is_data(rows[-1]) or "#" in "".join(firsts):
            return False
        if clock.columns:
            times = tuple(dict.fromkeys(clock.texts(rows)))
            whole = all(column_of(rows, 1)) or min(map(len, rows)) > 1
            return whole and bool(from_iso(times) or all(map(time_kind, times)))
        points = ("\n".join(column_of(rows, each.position)) + "\n" for each in self._roles.inputs[0][:2])
        return all(map(_PLAIN_NUMBERS.fullmatch, points)) and not any(map(_TOTAL.fullmatch, set(firsts)))

    def _runs(self, batch: RowBatch) -> Iterator[RowBatch]:
        """Yield the rows of data that follow each other, and take in the text between."""
        filled = [at for at, row in enumerate(batch.rows) if "".join(row).strip()]
        lines, rows = [batch.lines[at] for at in filled], [batch.rows[at] for at in filled]
        start = 0
        for at, row in enumerate(rows):
            if (is_data := self._is_data(row)) and not self._in_summary:
                continue
            if start < at:
                yield RowBatch(lines[start:at], rows[start:at])
            start = at + 1
            if is_data:
                self._drop(lines[at])
            else:
                self._read_text(row, lines[at], rows[at + 1 : at + 20])
        if start < len(rows):
            yield RowBatch(lines[start:], rows[start:])

    def _drop(self, line: int) -> None:
        self._dropped += 1
        self._first_dropped = self._first_dropped or line

    def _is_data(self, row: Cells) -> bool:
        roles, first = self._roles, cell(row, 0)
        if first.startswith("#") and not (is_missing(first) or first[1:].isdigit()):
            return False
        time = roles.clock.texts([row])[0]
        if time and time_kind(time):
            return len(row) > 1  # a time alone is a line that was cut short, perhaps within the time
        # Of sweeps side by side, the first may be the shortest.
        pairs = [(cell(row, each.voltage.position), cell(row, each.flow.position)) for each in roles.inputs]
        points = next(filter(any, pairs), pairs[0])
        numbers = sum(map(is_list if roles.lists else is_number, points))
        named = roles.curve is not None and not is_missing(cell(row, roles.curve.position))
        # An array may well be called "total", but then its rows have a time or a curve.
        is_name = any(each and each.position == 0 for each in (roles.array, roles.label)) and (time or named)
        if _TOTAL.fullmatch(first) and not is_name:
            return False
        if time:
            # With both numbers it is a row whose time is wrong, which is an error, unless it is padding.
            return numbers == 2 and not _TOTAL.fullmatch(time) and not is_padding(row)
        if numbers == 1:
            return named or roles.lists or is_number(first) or is_missing(first)
        whole = all(each.position < len(row) for each in roles.inputs[0][:2])
        return numbers == 2 or "[]" in points or (named and whole and all(map(is_missing, points)))

    def _read_text(self, row: Cells, line: int, below: list[Cells]) -> None:
        words = not any(map(is_number, row[:200]))
        if _plain(row) != self._header and words and self._is_other_header(row):
            self._roles = choose_roles(Header(with_units(row, below), below, self._file, line))
            self._header = _plain(row)
        if _plain(row) == self._header:
            self._restarted, self._below_header, self._in_summary = True, True, False
            return
        if words and not (self._roles.clock.columns or row[0].startswith("#")):
            self._in_summary |= sum(parse_name(text).is_summary for text in row[:200]) >= 2
        if re.match(r"[-+]?\d", row[0].strip()) and not is_padding(row):
            self._drop(line)
        self._notes.append((line, self._table.delimiter.join(row)[:2000].replace("\n", " ")))
        if len(self._notes) > MOST_NOTES:
            cause = f"more than the limit of {MOST_NOTES:,} lines from here on are no rows of the table"
            raise self._file.error(cause, self._notes[0][0])

    def _is_other_header(self, row: Cells) -> bool:
        # A log's inputs have longer names, and joined exports differ when an input is added.
        worst = Rank.UNIT_ONLY if len(self._roles.inputs) > 1 and len(row) > 4 else Rank.PLAIN
        return not (self._below_header and is_units(row)) and header_rank(row, self._file.options) <= worst


def _plain(row: Cells) -> Cells:
    return [text.strip().lower() for text in row if text.strip()]
