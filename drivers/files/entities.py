"""Rewrites a table with one row for each sensor and change as one with a column for each sensor.

Home Assistant, InfluxDB and Grafana export their history so. A value holds until its sensor's next row.
"""

import math
import re
import sqlite3
from collections.abc import Iterable, Iterator
from itertools import chain, count, islice, pairwise, takewhile
from statistics import median
from typing import NamedTuple

from drivers.files.columns import cell, header_rank
from drivers.files.dialect import Batch, Dialect, Row
from drivers.files.names import parse_name
from drivers.files.numbers import is_number
from drivers.files.options import ReadOptions
from drivers.files.origin import Origin, shown
from drivers.files.spool import temporary_database
from drivers.files.text import Block
from drivers.files.times import Calendar, time_kind
from drivers.files.units import find_unit

_VALUE = re.compile(r"\W*_?(state|value|val|mean|wert|valor|valeur|valore)\W*", re.IGNORECASE)
_BOOKKEEPING = {"", "result", "table", "id", "_start", "_stop", "min", "max", "sum"}
_LINES_SEARCHED = 20
_MOST_SENSORS = 5000
_ONE_POLL = 60.0  # s; the sensors of one poll are written at most this far apart
_HELD = 3600.0  # s; a value other than 0 that has not changed for longer is no longer known
_ROWS_A_BLOCK = 500

_Change = tuple[float, str, int, str]  # the time in seconds and as written, the sensor and its value


class _Form(NamedTuple):
    header: Row
    time: int
    value: int
    naming: list[int]


def from_entities(
    lines: list[str], dialects: list[Dialect], blocks: Iterable[Block], options: ReadOptions, origin: Origin
) -> Iterator[Block] | None:
    """Rewrite the file if the first `lines` of its `blocks` show such a table."""
    for at, line in enumerate(lines[:_LINES_SEARCHED]):
        for dialect in (each for each in dialects if each.separator in line[:2000]):
            header = dialect.split(line[:2000])
            if not any(map(_VALUE.fullmatch, header)) or header_rank(header, ReadOptions()) is not None:
                continue
            below = (dialect.split(text) for text in lines[at + 1 : at + 4])
            if form := next(filter(None, (_form(header, row) for row in below)), None):
                return _pivoted(dialect.batches(blocks, origin), form, Calendar(options, origin), origin)
    return None


def _form(header: Row, row: Row) -> _Form | None:
    """Find the columns of time and value, and those that name the sensor, from one row."""
    names = [text.strip().lower() for text in header]
    values = [at for at, name in enumerate(names) if _VALUE.fullmatch(name)]
    values.sort(key=lambda at: not is_number(cell(row, at)))
    rest = [at for at, name in enumerate(names) if name not in _BOOKKEEPING and at not in values]
    times = [at for at in rest if time_kind(cell(row, at)) == "moment"]
    naming = [at for at in rest if at not in times and not re.fullmatch(r"-?\d*[.,]\d+", cell(row, at))]
    named = any(not is_number(cell(row, at)) for at in naming)
    return _Form(header, times[0], values[0], naming) if values and times and named else None


def _pivoted(batches: Iterable[Batch], form: _Form, calendar: Calendar, origin: Origin) -> Iterator[Block]:
    sensors: dict[tuple[str, ...], int] = {}
    with temporary_database(f"read {origin.name}") as database:
        database.execute("CREATE TABLE changes (time TEXT, sensor, value TEXT)")
        database.executemany(
            "INSERT INTO changes VALUES (?, ?, ?)", _changes(batches, form, sensors, calendar, origin)
        )
        if doubt := calendar.doubt():
            raise origin.error(*doubt)
        headers = _headers(list(sensors))
        kept = {
            number: name
            for number, name in enumerate(map(parse_name, headers))
            if name.is_measured or name.is_energy
        }
        if not kept:
            raise origin.no_table(
                f"has no sensor of a voltage or a current, only {', '.join(map(shown, headers[:20]))}; "
                "export the DC voltage and the DC current or power of each input"
            )
        inputs = {
            n
            for n, name in kept.items()
            if name.rank("voltage") is not None or name.rank("current") is not None
        }
        yield Block(
            0, "\t".join([form.header[form.time].strip(), *(headers[number] for number in kept)]) + "\n"
        )
        rows = _rows(_in_order(database, calendar, kept), list(kept), inputs or set(kept))
        for first in count(1, _ROWS_A_BLOCK):
            if not (text := "".join(islice(rows, _ROWS_A_BLOCK))):
                return
            yield Block(first, text)


def _changes(
    batches: Iterable[Batch],
    form: _Form,
    sensors: dict[tuple[str, ...], int],
    calendar: Calendar,
    origin: Origin,
) -> Iterator[tuple[str, int, str]]:
    """Yield each row's time, sensor and value. InfluxDB repeats its header, and with other columns."""
    header: Row | None = None
    begun = False
    for batch in batches:
        for at, line in enumerate(batch.lines):
            row = batch.row(at)
            if form.header[form.value] in row and form.header[form.time] in row:
                header, begun = row, True
            elif begun and not row[0].startswith("#"):
                form, header = (header and _form(header, row)) or form, None
                if not re.search(r"\d", time := cell(row, form.time)):  # a total, or a rule
                    continue
                name = tuple(_part(form.header[column], cell(row, column)) for column in form.naming)
                if sensors.setdefault(name, len(sensors)) >= _MOST_SENSORS:
                    raise origin.error(
                        f"has more than the limit of {_MOST_SENSORS:,} sensors; export fewer", line
                    )
                calendar.note(time, line)
                yield time, sensors[name], cell(row, form.value)


def _part(header: str, text: str) -> str:
    return f"{header.strip()} {text}" if text.isdecimal() else text


def _headers(sensors: list[tuple[str, ...]]) -> list[str]:
    """Name each sensor by what sets it apart, then by the device that all share, then by its unit."""
    shared = set.intersection(*map(set, sensors)) if len(sensors) > 1 else set()
    words = [
        re.split(
            r"[\s_]+",
            " ".join(
                part.removeprefix("sensor.") for part in parts if part not in shared and not find_unit(part)
            ),
        )
        for parts in sensors
    ]
    leading = takewhile(lambda alike: len(set(alike)) == 1 < len(alike), zip(*words, strict=False))
    device = list(takewhile(lambda word: not parse_name(word).is_dc, (alike[0] for alike in leading)))
    headers = []
    for parts, own in zip(sensors, words, strict=True):
        text = " ".join(own[len(device) :]) + f" | {' '.join(device)}" * bool(device)
        unit = next((f" [{part}]" for part in parts if find_unit(part)), "")
        headers.append((text + unit).replace('"', "'"))
    return headers


def _in_order(database: sqlite3.Connection, calendar: Calendar, kept: Iterable[int]) -> Iterator[_Change]:
    def seconds(text: str) -> float | None:
        return time.timestamp() if (time := calendar.time(text)) else None

    database.create_function("seconds", 1, seconds)
    return database.execute(
        f"SELECT seconds(time) AS at, * FROM changes WHERE sensor IN ({', '.join(map(str, kept))}) "
        "AND at NOT NULL ORDER BY at, rowid"
    )


def _rows(changes: Iterator[_Change], sensors: list[int], inputs: set[int]) -> Iterator[str]:
    """Yield a line for each poll in which one of the `inputs` changed."""
    head = list(islice(changes, 20_000))
    period = min((_period([each[0] for each in head if each[2] == sensor]) for sensor in inputs), default=0.0)
    window, held = min(0.45 * period, _ONE_POLL), max(_HELD, 3 * period)
    latest: dict[int, tuple[float, str]] = {}
    polled: set[int] = set()
    start, written = 0.0, ""
    for seconds, time, sensor, value in chain(head, changes, [(math.inf, "", -1, "")]):
        if polled and (seconds - start > window or sensor in polled):
            known = (latest.get(each, (0.0, "")) for each in sensors)
            cells = (text if start - at <= held or not text.strip("0.,") else "" for at, text in known)
            yield "\t".join(" ".join(text.split()) for text in (written, *cells)) + "\n"
            polled.clear()
        if sensor in inputs:
            start, written = (start, written) if polled else (seconds, time)
            polled.add(sensor)
        latest[sensor] = (seconds, value if is_number(value) else "")  # such as "unavailable"


def _period(times: list[float]) -> float:
    steps = [after - before for before, after in pairwise(times) if after > before]
    return median(steps) if steps else 86400.0
