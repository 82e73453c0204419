"""Finds where the table begins in the head of a file, and how its lines are split."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, pairwise, takewhile

from drivers.files import limits
from drivers.files.chooser import choose_columns
from drivers.files.columns import Columns, cell, header_rank, split_unit
from drivers.files.dialect import Dialect, Row, dialects
from drivers.files.entities import from_entities
from drivers.files.facts import Note, Pair, find_pairs, is_value
from drivers.files.header import Header
from drivers.files.headerless import guess_columns
from drivers.files.names import Rank, parse_name
from drivers.files.numbers import is_list, is_missing, is_number
from drivers.files.options import ReadOptions
from drivers.files.origin import Origin
from drivers.files.reshaping import PLAIN_FORM, from_json, from_rows, is_json
from drivers.files.text import Block
from drivers.files.times import order_in, time_kind
from drivers.files.units import find_unit

_HEAD_CHARACTERS = 2**20
_SAMPLE_ROWS = 100
_AHEAD_CHARACTERS = 2**22  # past the head, from which a log's columns are judged
_SPREAD_ROWS, _SPREAD_CELLS = 1200, 150_000  # of that text, at most
_STRETCH = 20  # rows that follow each other
_TITLE_ROWS = 3
_ROWS_OF_UNITS = 4  # and of other words, between the names and the numbers
_LONGEST_HEADER = 50_000


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    header: Row  # as it is written; empty if there is none
    columns: Columns
    pairs: list[Pair]  # from above the table
    origin: Origin  # JSON has entries for lines


@dataclass(frozen=True)
class _Start:
    dialect: Dialect
    header_at: int | None  # index into the lines of the head
    rows_at: int


def find_layout(
    blocks: Iterator[Block], beside: Sequence[Pair], options: ReadOptions, origin: Origin
) -> tuple[Layout, Iterator[Block]]:
    """Return the layout and the text from the first row on. `beside` are pairs from another file."""
    head = _read_head(blocks)
    lines = _lines(head)
    if head and is_json(head[0].text):
        blocks, origin = from_json(chain(head, blocks), origin), replace(origin, line_word="entry")
    elif pivoted := from_entities(
        lines, _dialects(lines, options, origin), chain(head, blocks), options, origin
    ):
        blocks, origin = pivoted, replace(origin, line_word="moment")
    elif reshaped := from_rows(lines, _dialects(lines, options, origin), chain(head, blocks), origin):
        blocks = reshaped
    else:
        return _layout(head, lines, blocks, beside, options, origin)
    head = _read_head(blocks)
    return _layout(head, _lines(head), blocks, beside, replace(options, separator="tab"), origin)


def _layout(
    head: list[Block],
    lines: list[str],
    blocks: Iterator[Block],
    beside: Sequence[Pair],
    options: ReadOptions,
    origin: Origin,
) -> tuple[Layout, Iterator[Block]]:
    start = _find_start(lines, options, origin)
    dialect, at, first = start.dialect, start.rows_at, head[0].line
    header = [] if start.header_at is None else dialect.split(lines[start.header_at])
    above = at if start.header_at is None else start.header_at
    notes: list[Note] = [(number, text) for number, text in enumerate(lines[:above], first) if text.strip()]
    pairs = [*find_pairs(notes), *beside]
    sample = _sample(lines[at:], dialect)
    names = with_units(header, sample)
    if header:
        names = _check_long_rows(names, sample, dialect, origin, above + first)
    elif not ((options.voltage_column and options.current_column) or _by_number(options)):
        options = guess_columns(_spread(lines[at:], dialect), options, origin, at + first)
    titles = [dialect.split(line) for line in reversed(lines[max(above - _TITLE_ROWS, 0) : above])]
    ahead: list[Block] = []
    further = partial(_further, lines[at:], blocks, ahead, dialect, sample)
    found = Header(names, sample, options, origin, above + first, further)
    columns = choose_columns(found, [pair.key for pair in pairs], titles)
    rest = Block(at + first, "\n".join(lines[at:]) + "\n", any(block.guessed for block in head))
    return Layout(dialect, header, columns, pairs, origin), chain([rest], ahead, blocks)


def _further(
    lines: list[str], blocks: Iterator[Block], ahead: list[Block], dialect: Dialect, sample: list[Row]
) -> list[Row]:
    """Return stretches of rows like those of the `sample`, reading more of `blocks` into `ahead`."""
    size = 0
    while size < _AHEAD_CHARACTERS and (block := next(blocks, None)):
        ahead.append(block)
        size += len(block.text)
    lines = lines + _lines(ahead)
    width = max(map(len, sample), default=1)
    count = min(_SPREAD_ROWS, max(_SPREAD_CELLS // width, _SAMPLE_ROWS))
    if len(lines) > count:
        # Steps of the golden ratio fall into no rhythm with the days.
        stretches = len(lines) // _STRETCH
        starts = sorted({int(n * 0.618034 % 1 * stretches) * _STRETCH for n in range(count // _STRETCH)})
        lines = [line for start in starts for line in lines[start : start + _STRETCH]]
    rows = _sample(lines, dialect, count)
    widths = {len(row) for row in sample}
    return [row for row in rows if len(row) in widths and any(map(is_value, row[:20]))]


def _by_number(options: ReadOptions) -> bool:
    return any(split_unit(named["voltage"])[0].isdecimal() for named in options.arrays.values())


def with_units(header: Row, sample: list[Row]) -> Row:
    """Take the rows of words below a header out of the sample, and join the one of units on to the names."""
    words = list(
        takewhile(lambda row: not any(is_value(t) or is_list(t) for t in row[:200]), sample[:_ROWS_OF_UNITS])
    )
    units = next((row for row in words if any(map(find_unit, row))), [])
    if not header or len(words) == len(sample):
        return header
    del sample[: len(words)]
    return [
        f"{name} [{cell(units, at).strip('[]()')}]" if _is_unit(cell(units, at)) else name
        for at, name in enumerate(header)
    ]


def _is_unit(text: str) -> bool:
    return bool(find_unit(text) or order_in(text))


def _lines(head: list[Block]) -> list[str]:
    return "".join(block.text for block in head).split("\n")[:-1]


def _dialects(lines: list[str], options: ReadOptions, origin: Origin) -> list[Dialect]:
    declared = re.fullmatch(r'"?sep=([^"])"?\W*', lines[0], re.IGNORECASE) if lines else None
    return dialects(options.separator or (declared[1] if declared else None), origin)


def _read_head(blocks: Iterator[Block]) -> list[Block]:
    head: list[Block] = []
    size = 0
    for block in blocks:
        head.append(block)
        size += len(block.text)
        lines = block.line + block.text.count("\n")
        if lines > limits.LINES_ABOVE_TABLE + _SAMPLE_ROWS or (size > _HEAD_CHARACTERS and len(head) > 2):
            break
    return head


def _sample(lines: Sequence[str], dialect: Dialect, rows: int = _SAMPLE_ROWS) -> list[Row]:
    filled = (line for line in lines if line.strip(dialect.delimiter + ' "'))
    return [dialect.split(line) for line in islice(filled, rows)]


def _spread(lines: Sequence[str], dialect: Dialect) -> list[Row]:
    return [row for row in _sample(lines, dialect, 3000) if _is_bare_row(row)]


def _find_start(lines: list[str], options: ReadOptions, origin: Origin) -> _Start:
    if not any(line.strip() for line in lines):
        raise origin.no_table("is empty" if len(lines) < limits.LINES_ABOVE_TABLE else _no_table_cause())
    candidates = _dialects(lines, options, origin)
    weak: _Start | None = None
    bare: int | None = None
    for at, dialect, rank in _headers(lines, candidates, options):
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
    unnamed = _find_numbers(lines, candidates)
    # One row of Vmp and Imp above a long run of numbers is a summary, not the table.
    if weak and (unnamed is None or unnamed.rows_at <= weak.rows_at + 3):
        return weak
    if unnamed is not None:
        return _under_unknown_header(unnamed, lines)
    if bare is not None:
        raise origin.no_table("has no rows of numbers below its header", bare + 1)
    raise origin.no_table(_no_table_cause())


def _are_names_and_units(one: str, other: str, dialect: Dialect) -> bool:
    """Whether the `other` line has only the units of the names in the first, and so is no header."""
    names, units = dialect.split(one), dialect.split(other)
    filled = all(text.strip() and not is_value(text) for text in names[1:-1])
    return len(names) == len(units) > 3 and filled and is_units(units)


def is_units(row: Row) -> bool:
    """Whether every cell that could name a voltage or a current is a unit and no more."""
    roles = ("voltage", "current")
    return all(find_unit(text) for text in row if any(parse_name(text).rank(r) is not None for r in roles))


def _no_table_cause() -> str:
    return (
        "has no table of voltage and current "
        f"(the limit is {limits.LINES_ABOVE_TABLE:,} lines above it). If it has one with an unusual "
        f"separator or encoding, give --separator or --encoding; if not, make it {PLAIN_FORM}"
    )


def _headers(
    lines: list[str], candidates: list[Dialect], options: ReadOptions
) -> Iterator[tuple[int, Dialect, Rank]]:
    for at, line in enumerate(lines[: limits.LINES_ABOVE_TABLE + 1]):
        if len(line) > _LONGEST_HEADER or line.lstrip('" ')[:1].isdigit():
            continue
        for dialect in candidates:
            if dialect.separator in line or dialect.delimiter in line:
                rank = header_rank(dialect.split(line), options)
                if rank is not None:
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


def _is_bare_row(row: Row) -> bool:
    """Whether a row is numbers, times and words, as opposed to a line that is split at the wrong mark."""
    row = row[:200]
    return (
        sum(is_number(text) or is_list(text) for text in row) >= 2
        and (is_value(row[0]) or is_list(row[0]) or len(row) > 3)
        and all(is_value(text) or is_missing(text) or re.search(r"[^\W\d]|\[|;.*;", text) for text in row)
    )


def _find_numbers(lines: list[str], candidates: list[Dialect]) -> _Start | None:
    """Find the first run of like rows, for a table without a known header."""
    for at, line in enumerate(lines[: limits.LINES_ABOVE_TABLE + 1]):
        for dialect in candidates:
            if not _is_bare_row(first := dialect.split(line)):
                continue
            rows = _sample(lines[at:], dialect, 4)
            like = [row for row in rows if len(row) == len(first) and _is_bare_row(row)]
            if _are_keys(like):
                continue
            if len(like) >= min(3, len(rows)) and (len(like) > 1 or is_value(first[0])):
                return _Start(dialect, None, at)
    return None


def _are_keys(rows: list[Row]) -> bool:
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
    return replace(start, header_at=at)


def _check_long_rows(header: Row, sample: list[Row], dialect: Dialect, origin: Origin, line: int) -> Row:
    """Cells past the header are ignored, unless they show that the columns are not where it says."""
    if [text.strip() for text in header[:2]] == ["CH0 (voltage)", "CH1 (current)"]:
        raise origin.error("holds the raw counts of an IV Swinger 2; give its iv_swinger2_*.csv", line)
    long = [row for row in sample if any(text.strip() for text in row[len(header) :])]
    if 2 * len(long) <= len(sample):
        return header
    whole = all(
        re.fullmatch(r"\s*-?\d*\s*", text) or not is_number(text) for row in long for text in row[:200]
    )
    if dialect.separator == "," and whole and not any(is_list(text) for text in long[0][:200]):
        raise origin.error(
            "the rows have more cells than the header and no decimal point, so commas seem to be both "
            "separator and decimal mark; export it with semicolons or with decimal points",
            line + 1,
        )
    listed = sum(bool({"curve", "trace"} & set(parse_name(text).words[1:])) for text in header) >= 2
    if listed and len(long[0]) > len(header) + 8:
        raise origin.error(
            f"the lists seem to be split by the separator {dialect.separator!r}; put each in quotes", line + 1
        )
    # R numbers its rows from 1 in a first column that has no header.
    numbered = all(len(row) == len(header) + 1 and row[0] == str(n) for n, row in enumerate(sample, 1))
    return ["", *header] if numbered else header
