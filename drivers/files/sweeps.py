"""Reads one table, from its text to its records."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np

from drivers.files.facts import Pair, read_facts
from drivers.files.layout import find_layout
from drivers.files.numbers import Numbers, Values
from drivers.files.options import ReadOptions
from drivers.files.origin import Origin, shown
from drivers.files.pieces import Cutter
from drivers.files.points import Moment, Source
from drivers.files.records import Record
from drivers.files.spool import LogRows, Piece, Spool, temporary_database
from drivers.files.table import Table
from drivers.files.text import Block
from drivers.files.times import Calendar

_MOST_TEXT = 0.2  # of a sweep's points; below it they count as missing
# The share of a file's progress that is reading it; the rest is whatever the caller does with its records.
_READING = 0.2


def read_table(
    blocks: Iterator[Block],
    beside: Sequence[Pair],
    options: ReadOptions,
    origin: Origin,
    share_read: Callable[[], float],
    progress: Callable[[float], None],
) -> Iterator[Record | Moment]:
    """Yield the records of a table. Whatever refuses it does so before the first."""
    guessed = False

    def watched() -> Iterator[Block]:
        nonlocal guessed
        for block in blocks:
            guessed |= block.guessed
            progress(_READING * share_read())
            yield block

    layout, rest = find_layout(watched(), beside, options, origin)
    calendar = Calendar(options.date_order, layout.columns.zone or options.timezone, origin)
    cutter = Cutter(Numbers(options.decimal), calendar, origin)
    table = Table(layout, read_facts(layout.pairs, options, origin), cutter, options, origin)
    with temporary_database(f"read {origin.name}") as database:
        spool = Spool(database, origin)
        total = spool.fill(table.pieces(layout.dialect.batches(rest, origin)))
        if doubt := calendar.doubt():
            raise origin.error(*doubt)
        if not total:
            raise origin.no_table("has no rows of numbers below its header")

        def check_names(names: Iterable[str | None]) -> None:
            nonlocal guessed
            if guessed and (name := next((name for name in names if name and not name.isascii()), None)):
                guessed = False
                origin.warn(
                    f"is not UTF-8, and was read as Windows-1252; if {shown(name)} is wrong, give --encoding"
                )

        parts: Iterator[LogRows | list[Piece]] = spool.log() if spool.is_log else spool.sweeps()
        for done, part in enumerate(parts, 1):
            if isinstance(part, LogRows):
                check_names([*part.arrays, *part.labels])
                yield from _moments(part, calendar, origin)
            else:
                record = _record(part, calendar, origin)
                check_names((record.array, record.curve, record.label))
                yield record
            progress(_READING + (1 - _READING) * done / total)


def _moments(rows: LogRows, calendar: Calendar, origin: Origin) -> Iterator[Moment]:
    source, times = Source(f"{origin.name}, {origin.line_word} "), calendar.times(set(rows.times))
    texts = ([text or None for text in column] for column in (rows.arrays, rows.labels, rows.flaws))
    weather = np.where(np.isnan(rows.values[2:]), np.array(None), rows.values[2:])
    points = list(zip(rows.lines, *texts, *rows.values[:2].tolist(), *weather.tolist(), strict=True))
    start = 0
    for text, alike in groupby(rows.times):
        stop = start + len(list(alike))
        yield Moment(source, times[text], points[start:stop])
        start = stop


def _record(pieces: list[Piece], calendar: Calendar, origin: Origin) -> Record:
    first = pieces[0]
    voltage = np.concatenate([piece.voltage for piece in pieces])
    current = np.concatenate([piece.current for piece in pieces])
    rows, kept = len(voltage), _without_padding(voltage, current)
    irradiance, spread = _condition([piece.irradiance for piece in pieces], rows, kept)
    temperature, _ = _condition([piece.temperature for piece in pieces], rows, kept)
    flaw = next((piece.flaw for piece in pieces if piece.flaw), "")
    strange = sum(piece.strange for piece in pieces)
    if not flaw and strange > _MOST_TEXT * rows:
        flaw = f"{strange} of its voltages and currents are text, not numbers"
    return Record(
        voltage=voltage[:kept],
        current=current[:kept],
        place=origin.place(first.line),
        time=calendar.time(min(pieces, key=lambda piece: piece.seconds).time),
        irradiance=irradiance,
        temperature=temperature,
        irradiance_range=spread,
        array=first.array or None,
        curve=first.curve or None,
        label=next((piece.label for piece in pieces if piece.label), None),
        flaw=flaw or None,
    )


def _without_padding(voltage: Values, current: Values) -> int:
    """Count the points before the rows of zeros with which tracers fill a table of fixed length."""
    if len(voltage) < 3 or abs(voltage[-1]) > 0 or abs(current[-1]) > 0:
        return len(voltage)
    live = np.flatnonzero((np.abs(voltage) > 0) | (np.abs(current) > 0))
    # A dead array gives zeros alone, and they are its sweep.
    return int(live[-1]) + 1 if len(live) > 1 else len(voltage)


def _condition(parts: list[Values], rows: int, kept: int) -> tuple[float | None, tuple[float, float] | None]:
    """Return the median of a sweep's readings, and their range if they differ."""
    values = parts[0] if len(parts) == 1 else np.concatenate(parts)
    if kept < rows and len(values) % rows == 0:
        values = values[: len(values) // rows * kept]
    values = np.sort(values[~np.isnan(values)])
    if not len(values):
        return None, None
    low, high = float(values[0]), float(values[-1])
    if low == high:
        return low, None
    return float(values[len(values) // 2] / 2 + values[(len(values) - 1) // 2] / 2), (low, high)
