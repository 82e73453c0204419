"""Tells the rows of a table from the text among them: comments, totals, further headers and their keys."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from drivers.files import limits
from drivers.files.chooser import choose_columns
from drivers.files.columns import Columns, cell, header_rank, is_padding
from drivers.files.dialect import Batch, Row, Rows
from drivers.files.facts import Facts, KeyDates, Note, find_pairs, read_facts
from drivers.files.header import Header
from drivers.files.layout import Layout, is_units, with_units
from drivers.files.names import Rank, parse_name
from drivers.files.numbers import is_list, is_missing, is_number
from drivers.files.options import ReadOptions
from drivers.files.origin import Origin
from drivers.files.pieces import Cutter, Section
from drivers.files.spool import LogRows, Piece
from drivers.files.times import time_kind

_TOTAL = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|(min|max)(imum)?|count",
    re.IGNORECASE,
)


class Table:
    """Reads the batches of one file in order."""

    def __init__(
        self,
        layout: Layout,
        facts: Facts,
        cutter: Cutter,
        dates: KeyDates,
        options: ReadOptions,
        origin: Origin,
    ) -> None:
        self._cutter = cutter
        self._dates = dates
        self._options = options
        self._origin = origin
        self._delimiter = layout.dialect.delimiter
        self._header = _plain(layout.header)
        self._section = self._new_section(0, layout.columns, facts)
        self._notes: list[Note] = []  # since the last row of data
        self._restarted = False  # a header has come since then
        self._below_header = True  # no row of data has come since the header
        self._in_summary = False  # below a row of names such as Voc and Isc
        self._dropped = self._first_dropped = 0

    def pieces(self, batches: Iterable[Batch]) -> Iterator[Piece | LogRows]:
        for batch in batches:
            if not batch.lines:
                continue
            pieces = None
            if not (self._notes or self._restarted or self._in_summary) and self._looks_clean(batch):
                pieces = self._cutter.cut(batch, self._section, only_clean=True)
            self._below_header &= pieces is None
            yield from self._row_by_row(batch) if pieces is None else pieces
        if self._dropped:
            lines = "1 line" if self._dropped == 1 else f"{self._dropped:,} lines"
            self._origin.warn(
                f"passed over {lines} of numbers that do not fit the table", self._first_dropped
            )

    def _new_section(self, number: int, columns: Columns, facts: Facts) -> Section:
        return Section(number, columns, facts, self._dates.day(facts.time) if columns.clock.undated else None)

    def _drop(self, line: int) -> None:
        self._dropped += 1
        self._first_dropped = self._first_dropped or line

    def _looks_clean(self, batch: Batch) -> bool:
        """Rule out the rows that are no data although their voltage and current are numbers."""
        return self._is_data(batch.row(len(batch.lines) - 1)) and "#" not in "".join(batch.column(0))

    def _row_by_row(self, batch: Batch) -> Iterator[Piece | LogRows]:
        lines: list[int] = []
        rows: list[Row] = []
        for at, line in enumerate(batch.lines):
            row = batch.row(at)
            if not "".join(row).strip():
                continue
            is_data = self._is_data(row)
            if is_data and self._in_summary:
                self._drop(line)
                continue
            if not is_data or self._notes or self._restarted:
                yield from self._cut(lines, rows)
                lines, rows = [], []
            if is_data:
                self._begin_rows()
                self._below_header = False
                lines.append(line)
                rows.append(row)
            else:
                following = range(at + 1, min(at + 20, len(batch.lines)))
                self._read_text(row, line, (batch.row(below) for below in following))
        yield from self._cut(lines, rows)

    def _cut(self, lines: list[int], rows: list[Row]) -> Sequence[Piece | LogRows]:
        return (self._cutter.cut(Rows(lines, rows), self._section) or []) if rows else []

    def _is_data(self, row: Row) -> bool:
        columns = self._section.columns
        first = cell(row, 0)
        if first.startswith("#") and not (is_missing(first) or first[1:].isdigit()):
            return False
        # Of sweeps side by side, the first may be the shortest.
        pairs = [
            (cell(row, each.voltage.position), cell(row, each.current.position)) for each in columns.inputs
        ]
        points = next((pair for pair in pairs if any(pair)), pairs[0])
        numbers = sum(map(is_list if columns.lists else is_number, points))
        time = columns.clock.text(row)
        if time and time_kind(time):
            return len(row) > 1  # a time alone is a line that was cut short, perhaps within the time
        named = not is_missing(cell(row, columns.curve))
        # An array may well be called "total", but then its rows have a time or a curve.
        if _TOTAL.fullmatch(first.rstrip(":")) and not (
            0 in (columns.array, columns.label) and (time or named)
        ):
            return False
        if time:
            # With both numbers it is a row whose time is wrong, which is an error, unless it is padding.
            return numbers == 2 and not _TOTAL.fullmatch(time) and not is_padding(row)
        if numbers == 1:
            return named or columns.lists or is_number(first) or is_missing(first)
        whole = len(row) > max(columns.voltage.position, columns.current.position)
        return numbers == 2 or "[]" in points or (named and whole and all(map(is_missing, points)))

    def _read_text(self, row: Row, line: int, below: Iterable[Row]) -> None:
        if _plain(row) == self._header:
            self._restarted, self._below_header, self._in_summary = True, True, False
        elif not any(map(is_number, row[:200])) and self._is_other_header(row):
            sample = list(below)
            header = Header(with_units(row, sample), sample, self._options, self._origin, line)
            self._section = replace(self._section, columns=choose_columns(header))
            self._header = _plain(row)
            self._restarted, self._below_header, self._in_summary = True, True, False
        else:
            self._in_summary |= self._heads_summary(row[:200])
            if re.match(r"[-+]?\d", row[0].strip()) and not is_padding(row):
                self._drop(line)
            self._notes.append((line, self._delimiter.join(row)[:2000].replace("\n", " ")))
            if len(self._notes) > limits.LINES_BETWEEN_ROWS:
                raise self._origin.error(
                    f"more than the limit of {limits.LINES_BETWEEN_ROWS:,} lines from here on are no rows "
                    "of the table",
                    self._notes[0][0],
                )

    def _heads_summary(self, row: Row) -> bool:
        if self._section.columns.time or row[0].startswith("#") or any(map(is_number, row)):
            return False
        return sum(parse_name(text).is_summary for text in row) >= 2

    def _is_other_header(self, row: Row) -> bool:
        if self._below_header and is_units(row):
            return False
        rank = header_rank(row, self._options)
        # A log's inputs have longer names, and joined exports differ when an input is added.
        wide = len(self._section.columns.inputs) > 1 and len(row) > 4
        return rank is not None and (rank <= Rank.PLAIN or wide)

    def _begin_rows(self) -> None:
        """Start a new section if a header or new conditions came since the last row."""
        if not (self._notes or self._restarted):
            return
        facts = read_facts(find_pairs(self._notes), self._dates, self._options, self._origin)
        if self._restarted or facts != Facts():
            self._section = self._new_section(self._section.number + 1, self._section.columns, facts)
        self._notes, self._restarted = [], False


def _plain(row: Row) -> Row:
    return [text.strip().lower() for text in row if text.strip()]
