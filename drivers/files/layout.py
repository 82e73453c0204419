"""Finds where the table begins in the head of a file, and how its lines are split."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice, pairwise, product, takewhile
from typing import Any, NamedTuple

import numpy as np

from drivers.files.datafile import PLAIN_FORM, DataFile
from drivers.files.header import Header, header_rank
from drivers.files.names import Rank, parse_name
from drivers.files.numbers import (
    POSSIBLE,
    Unit,
    find_unit,
    is_list,
    is_missing,
    is_number,
    list_items,
    rough_numbers,
    split_unit,
)
from drivers.files.options import ReadOptions
from drivers.files.preamble import Pair, find_pairs
from drivers.files.records import Floats
from drivers.files.reshaping import from_html, from_json, from_rows, from_sensors
from drivers.files.roles import Roles, choose_roles
from drivers.files.text import Block, Cells, Dialect, RowBatch, cell, column_of, dialects
from drivers.files.times import is_value, order_in, time_kind

_LINES_ABOVE = 1_000  # at most
_HEAD_CHARACTERS = 2**20
_SAMPLE_ROWS = 100
_AHEAD_CHARACTERS = 2**22  # past the head, from which a log's columns are judged
_SPREAD_ROWS, _SPREAD_CELLS = 1200, 150_000  # of that text, at most
_STRETCH = 20  # rows that follow each other
_TITLE_ROWS = 3
_ROWS_OF_UNITS = 4  # and of other words, between the names and the numbers
_LONGEST_HEADER = 50_000
_WIDEST = 16  # columns of numbers; with more, a row is likely a sweep and no flag would help
_NO_TABLE = (
    f"has no table of voltage and current (the limit is {_LINES_ABOVE:,} lines above it). If it has one with "
    f"an unusual separator or encoding, give --separator or --encoding; if not, make it {PLAIN_FORM}"
)


class FoundTable(NamedTuple):
    header: Cells  # as it is written; empty if there is none
    roles: Roles
    pairs: list[Pair]  # from above the table
    delimiter: str
    batches: Iterator[RowBatch]  # from the first row on


class _Start(NamedTuple):
    dialect: Dialect
    header_at: int | None  # index into the lines of the head
    rows_at: int


def find_table(blocks: Iterator[Block], beside: Sequence[Pair], file: DataFile) -> FoundTable:
    """`beside` are pairs from another file."""
    head, lines = _read_head(blocks)
    for rewrite in (from_html, from_json, from_sensors, from_rows):
        if rewritten := rewrite(lines, chain(head, blocks), file):
            blocks, file.options = rewritten, replace(file.options, separator="tab")
            head, lines = _read_head(blocks)
            if rewrite is not from_html:  # whose table may have any layout
                break
    dialect, header_at, at = _find_start(lines, file)
    header, above = ([], at) if header_at is None else (dialect.split(lines[header_at]), header_at)
    first, body, options = head[0].line, lines[at:], file.options
    pairs = [*find_pairs([note for note in enumerate(lines[:above], first) if note[1].strip()]), *beside]
    sample = _sample(body, dialect)
    names = with_units(header, sample)
    by_number = any(split_unit(named["voltage"])[0].isdecimal() for named in options.arrays.values())
    if header:
        names = _check_long_rows(names, sample, dialect, file, above + first)
    elif not ((options.voltage_column and options.current_column) or by_number):
        options = _guess_columns(list(filter(_is_bare_row, _sample(body, dialect, 3000))), file, at + first)
    titles = [dialect.split(line) for line in reversed(lines[max(above - _TITLE_ROWS, 0) : above])]
    ahead = [Block(at + first, "\n".join(body) + "\n")]
    further = partial(_further, ahead, blocks, dialect, sample)
    found = Header(names, sample, replace(file, options=options), above + first, further)
    roles = choose_roles(found, [pair.key for pair in pairs], titles)
    return FoundTable(header, roles, pairs, dialect.delimiter, dialect.batches(chain(ahead, blocks), file))


def _read_head(blocks: Iterator[Block]) -> tuple[list[Block], list[str]]:
    head: list[Block] = []
    lines: list[str] = []
    for block in blocks:
        head.append(block)
        lines += block.text.split("\n")[:-1]
        long = len(head) > 2 and sum(map(len, lines)) > _HEAD_CHARACTERS
        if long or len(lines) >= _LINES_ABOVE + _SAMPLE_ROWS:
            break
    return head, lines


def _further(
    ahead: list[Block], blocks: Iterator[Block], dialect: Dialect, sample: list[Cells]
) -> list[Cells]:
    """Return stretches of rows like those of the `sample`, reading more of `blocks` into `ahead`."""
    size = 0
    while size < _AHEAD_CHARACTERS and (block := next(blocks, None)):
        ahead.append(block)
        size += len(block.text)
    lines, widths = "".join(block.text for block in ahead).split("\n")[:-1], set(map(len, sample))
    most = min(_SPREAD_ROWS, max(_SPREAD_CELLS // max(widths, default=1), _SAMPLE_ROWS))
    if len(lines) > most:
        # Steps of the golden ratio fall into no rhythm with the days.
        stretches = len(lines) // _STRETCH
        starts = sorted({int(n * 0.618034 % 1 * stretches) * _STRETCH for n in range(most // _STRETCH)})
        lines = [line for start in starts for line in lines[start : start + _STRETCH]]
    return [
        row for row in _sample(lines, dialect, most) if len(row) in widths and any(map(is_value, row[:20]))
    ]


def _sample(lines: Sequence[str], dialect: Dialect, rows: int = _SAMPLE_ROWS) -> list[Cells]:
    filled = (line for line in lines if line.strip(dialect.delimiter + ' "'))
    return [dialect.split(line) for line in islice(filled, rows)]


def with_units(header: Cells, sample: list[Cells]) -> Cells:
    """Take the rows of words below a header out of the sample, and join the one of units on to the names."""
    words = list(takewhile(lambda row: not any(map(_is_datum, row[:200])), sample[:_ROWS_OF_UNITS]))
    if not header or len(words) == len(sample):
        return header
    del sample[: len(words)]
    units = next((row for row in words if any(map(find_unit, row))), [])
    return [
        f"{name} [{unit.strip('[]()')}]" if find_unit(unit := cell(units, at)) or order_in(unit) else name
        for at, name in enumerate(header)
    ]


def _is_datum(text: str) -> bool:
    return is_value(text) or is_list(text)


def _find_start(lines: list[str], file: DataFile) -> _Start:
    if not any(line.strip() for line in lines):
        raise file.no_table("is empty" if len(lines) < _LINES_ABOVE else _NO_TABLE)
    weak: _Start | None = None
    bare: int | None = None
    for at, dialect, rank in _headers(lines, file):
        if not _leads_rows(lines, at, dialect):
            bare = at if bare is None and rank <= Rank.PLAIN else bare
        elif weak and at - weak.rows_at < _ROWS_OF_UNITS and is_units(dialect.split(lines[at])):
            return weak  # "V" and "A" below the names are no header of their own
        elif _are_names_and_units(lines[at + 1], lines[at], dialect):
            continue
        elif at and _are_names_and_units(lines[at - 1], lines[at], dialect):
            weak = weak or _Start(dialect, at - 1, at)
        elif rank <= Rank.QUALIFIED:
            return _Start(dialect, at, at + 1)
        else:
            weak = weak or _Start(dialect, at, at + 1)
    unnamed = _find_numbers(lines, file)
    # One row of Vmp and Imp above a long run of numbers is a summary, not the table.
    if weak and (unnamed is None or unnamed.rows_at <= weak.rows_at + 3):
        return weak
    if unnamed is not None:
        return _under_unknown_header(unnamed, lines)
    if bare is not None:
        raise file.no_table("has no rows of numbers below its header", bare + 1)
    raise file.no_table(_NO_TABLE)


def _are_names_and_units(one: str, other: str, dialect: Dialect) -> bool:
    """Whether the `other` line has only the units of the names in the first, and so is no header."""
    names, units = dialect.split(one), dialect.split(other)
    filled = all(text.strip() and not is_value(text) for text in names[1:-1])
    return len(names) == len(units) > 3 and filled and is_units(units)


def is_units(row: Cells) -> bool:
    """Whether every cell that could name a voltage or a current is a unit and no more."""
    roles = ("voltage", "current")
    return all(find_unit(text) for text in row if any(map(parse_name(text).means, roles)))


def _headers(lines: list[str], file: DataFile) -> Iterator[tuple[int, Dialect, Rank]]:
    for (at, line), dialect in product(enumerate(lines[: _LINES_ABOVE + 1]), dialects(lines, file)):
        split = dialect.separator in line or dialect.delimiter in line
        worded = split and len(line) <= _LONGEST_HEADER and not line.lstrip('" ')[:1].isdigit()
        if worded and (rank := header_rank(dialect.split(line), file.options)) is not Rank.NONE:
            yield at, dialect, rank


def _leads_rows(lines: list[str], at: int, dialect: Dialect) -> bool:
    header = dialect.split(lines[at])
    if any(is_number(text) for text in header[1:] if "." in text):
        return False
    for row in _sample(lines[at + 1 :], dialect, 5):
        # Blanks also separate the words of a title, so there the widths must agree.
        fits = len(row) == len(header) if dialect.separator == " " else len(row) > 1
        if fits and (any(map(is_list, row[:200])) or sum(map(is_value, row[:200])) >= 2):
            return True
        # A log that begins at night may have nothing but its times.
        if len(row) == len(header) > 4 and any(time_kind(text) == "moment" for text in row[:20]):
            return True
    return False


def _is_bare_row(row: Cells) -> bool:
    """Whether a row is numbers, times and words, as opposed to a line that is split at the wrong mark."""
    row = row[:200]
    return (
        sum(is_number(text) or is_list(text) for text in row) >= 2
        and (is_value(row[0]) or is_list(row[0]) or len(row) > 3)
        and all(is_value(text) or is_missing(text) or re.search(r"[^\W\d]|\[|;.*;", text) for text in row)
    )


def _find_numbers(lines: list[str], file: DataFile) -> _Start | None:
    """Find the first run of like rows, for a table without a known header."""
    for (at, line), dialect in product(enumerate(lines[: _LINES_ABOVE + 1]), dialects(lines, file)):
        if _is_bare_row(first := dialect.split(line)):
            rows = _sample(lines[at:], dialect, 4)
            like = [row for row in rows if len(row) == len(first) and _is_bare_row(row)]
            if (
                not _are_keys(like)
                and len(like) >= min(3, len(rows))
                and (len(like) > 1 or is_value(first[0]))
            ):
                return _Start(dialect, None, at)
    return None


def _are_keys(rows: list[Cells]) -> bool:
    """Whether words and values take turns along the rows, with other words in each."""
    differ = all(one[at] != other[at] for one, other in pairwise(rows) for at in (0, 2) if at < len(one))
    return differ and all(len(row) > 3 and not (is_value(row[0]) or is_value(row[2])) for row in rows)


def _under_unknown_header(start: _Start, lines: list[str]) -> _Start:
    """Words above the columns may say that they are something else, so they are never passed over."""
    at = next((at for at in reversed(range(start.rows_at)) if lines[at].strip()), None)
    if at is None or len(lines[at]) > _LONGEST_HEADER:
        return start
    header, width = start.dialect.split(lines[at]), len(start.dialect.split(lines[start.rows_at]))
    words = [text for text in header if text.strip()]
    if len(words) < 2 or any(map(is_value, words)) or words[0].rstrip().endswith(":"):
        return start
    if start.dialect.separator == " " and len(header) != width:
        return start
    return start._replace(header_at=at)


def _check_long_rows(
    header: Cells, sample: list[Cells], dialect: Dialect, file: DataFile, line: int
) -> Cells:
    """Cells past the header are ignored, unless they show that the columns are not where it says."""
    if [text.strip() for text in header[:2]] == ["CH0 (voltage)", "CH1 (current)"]:
        raise file.error("holds the raw counts of an IV Swinger 2; give its iv_swinger2_*.csv", line)
    long = [row for row in sample if any(text.strip() for text in row[len(header) :])]
    if 2 * len(long) <= len(sample):
        return header
    whole = all(
        re.fullmatch(r"\s*-?\d*\s*", text) or not is_number(text) for row in long for text in row[:200]
    )
    if dialect.separator == "," and whole and not any(is_list(text) for text in long[0][:200]):
        raise file.error(
            "the rows have more cells than the header and no decimal point, so commas seem to be both "
            "separator and decimal mark; export it with semicolons or with decimal points",
            line + 1,
        )
    lists = sum(bool({"curve", "trace"} & set(parse_name(text).words[1:])) for text in header) >= 2
    if lists and len(long[0]) > len(header) + 8:
        raise file.error(
            f"the lists seem to be split by the separator {dialect.separator!r}; put each in quotes", line + 1
        )
    # R numbers its rows from 1 in a first column that has no header.
    numbered = all(len(row) == len(header) + 1 and row[0] == str(n) for n, row in enumerate(sample, 1))
    return ["", *header] if numbered else header


def _guess_columns(rows: list[Cells], file: DataFile, line: int) -> ReadOptions:
    """Number the columns of a table without a header, in the order time, voltage, current and so on."""
    first, options = rows[0], file.options
    times = [at for at in (0, 1) if _is_time(cell(first, at), at, len(first))]
    columns = {at: column_of(rows, at) for at in range(min(len(first), 200)) if at not in times}
    numeric = [
        at for at, cells in columns.items() if any(is_number(text) or is_list(text) for text in cells[:20])
    ]
    tried = (
        list_items(cells[0]) if is_list(cells[0]) else cells
        for cells in map(columns.__getitem__, numeric[:5])
    )
    roles = _roles([np.nan_to_num(rough_numbers(cells, Unit(""))) for cells in tried])
    # A workbook's other sheets may hold what is wanted.
    refusal = file.error if file.sheet is None else file.no_table
    if not roles and len(numeric) > _WIDEST:
        raise refusal(
            f"has {len(numeric)} columns of numbers and no header. If two of them are voltage and current, "
            f"number them with --voltage-column and --current-column; if not, make it {PLAIN_FORM}",
            line,
        )
    if not roles or options.voltage_column or options.current_column:
        raise refusal(
            "there is no header, and the numbers do not show which column is which; give their numbers "
            "with --voltage-column and --current-column, and with --time-column, --irradiance-column "
            "and --temperature-column if there are such",
            line,
        )
    found = {role: str(at + 1) for role, at in zip(roles, numeric, strict=False)}
    found["time"] = "+".join(str(at + 1) for at in times)
    flags: dict[str, Any] = {f"{role}_column": options.column(role) or found[role] or None for role in found}
    return replace(options, **flags)


def _is_time(text: str, position: int, width: int) -> bool:
    if is_number(text):
        # Five digits are a spreadsheet's day, but as well a voltage in mV.
        return position == 0 and width > 2 and len(text.split(".")[0]) > 8 and time_kind(text) is not None
    return time_kind(text) is not None


def _roles(columns: list[Floats]) -> tuple[str, ...]:
    # A module has more volts than amperes. Anything else is a cell, milliamperes, or the other order.
    if len(columns) < 2 or np.abs(columns[0]).max() <= np.abs(columns[1]).max():
        return ()
    voltage, current, *others = columns
    if not others or _is_power(others[0], voltage, current):
        return ("voltage", "current")
    counts_rows = len(voltage) > 2 and (np.diff(voltage) == 1).all()
    is_weather = len(others) == 2 and all(
        low <= np.percentile(values, 10) and np.percentile(values, 90) <= high
        for values, (low, high) in zip(others, POSSIBLE.values(), strict=True)
    )
    return ("voltage", "current", *POSSIBLE) if is_weather and not counts_rows else ()


def _is_power(power: Floats, voltage: Floats, current: Floats) -> bool:
    if not len(power) == len(voltage) == len(current):
        return False
    return bool(np.abs(power - voltage * current).max() <= 0.02 * np.abs(power).max())
