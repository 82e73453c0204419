"""Rewrites other layouts as a table with a column for each quantity.

They are a table in HTML, JSON, sweeps that lie along rows, and a row for each sensor and change. Each `from_`
function takes a file's first `lines` and all its `blocks`, and returns None unless that is its layout.
"""

import io
import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from html.parser import HTMLParser
from itertools import chain, count, islice, pairwise, product, takewhile
from statistics import median
from typing import NamedTuple

import numpy as np

from drivers.files.datafile import PLAIN_FORM, DataFile, shown, temporary_database
from drivers.files.header import header_rank
from drivers.files.names import Rank, parse_name
from drivers.files.numbers import Unit, find_unit, is_missing, is_number, rough_numbers
from drivers.files.options import ReadOptions
from drivers.files.plausibility import FEWEST_POINTS
from drivers.files.records import Floats
from drivers.files.text import Block, Cells, RowBatch, as_blocks, cell, dialects, lines_of
from drivers.files.times import Calendar, time_kind

_LINES_SEARCHED = 50
_LARGEST_JSON = 64 * 2**20  # characters; it is held in memory
_MOST_KEYS, _DEEPEST = 200, 20  # of JSON, that are read
_WIDEST_SPAN = 1000  # columns of a merged cell, as in browsers
_VALUE = re.compile(r"\W*_?(state|value|val|mean|wert|valor|valeur|valore)\W*", re.IGNORECASE)
_BOOKKEEPING = {"", "result", "table", "id", "_start", "_stop", "min", "max", "sum"}
_MOST_SENSORS = 5000
_ONE_POLL = 60.0  # s; the sensors of one poll are written at most this far apart
_HELD = 3600.0  # s; a value other than 0 that has not changed for longer is no longer known

_Change = tuple[float, str, int, str]  # the time in seconds and as written, the sensor and its value


class _HtmlRows(HTMLParser):
    """Collects the rows of a page's tables. A merged cell leaves blanks, as it does in a workbook."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Cells] = [[]]  # the last is not yet whole
        self._open: int | None = None  # the column of the cell that is being read
        self._covered: Counter[int] = Counter()  # for how many more rows a merged cell holds each column

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        row = self.rows[-1]
        if tag == "tr":
            self.rows += [[]] if row else []
            self._covered -= Counter(self._covered.keys())
        elif tag in ("td", "th"):
            spans = {key: int(size) for key, size in attrs if size and re.fullmatch("[1-9][0-9]{0,5}", size)}
            self._open = first = next(at for at in count(len(row)) if not self._covered[at])
            columns = range(first, first + min(spans.get("colspan", 1), _WIDEST_SPAN))
            self._covered.update(dict.fromkeys(columns, spans.get("rowspan", 1)))
            row += [""] * (columns.stop - len(row))
        elif tag in ("br", "p", "div"):
            self.handle_data(" ")
        if tag in ("tr", "table"):
            self._open = None

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self._open = None

    def handle_data(self, data: str) -> None:
        if self._open is not None:
            self.rows[-1][self._open] += data


def from_html(lines: list[str], blocks: Iterable[Block], file: DataFile) -> Iterator[Block] | None:
    """Some portals write a web page and call it .xls."""
    head = "".join(lines).lstrip()
    if not (head.startswith("<") and re.search(r"(?i)<t[dh][\s>]", head)):
        return None

    def rows() -> Iterator[Cells]:
        parser = _HtmlRows()
        for block in blocks:
            try:
                parser.feed(block.text)
            except AssertionError as error:  # which is how the parser refuses a declaration
                raise file.error(f"is a damaged web page ({error}); save its table as CSV") from error
            yield from parser.rows[:-1]
            del parser.rows[:-1]
        yield from parser.rows

    file.line_word = "row"
    return as_blocks(([" ".join(text.split()) for text in row] for row in rows()), 1)


def from_json(lines: list[str], blocks: Iterable[Block], file: DataFile) -> Iterator[Block] | None:
    """Give a row to each object with a voltage and a current, adding the values of those around it."""
    if not re.match(r'\s*(\[\s*)?\{\s*"', "".join(lines)):
        return None
    whole = io.StringIO()
    for block in blocks:
        if whole.write(block.text) and whole.tell() > _LARGEST_JSON:
            raise file.error(f"is past the limit of {_LARGEST_JSON >> 20} MiB for JSON; make it {PLAIN_FORM}")
    text, end = whole.getvalue(), 0
    rows: list[dict[str, str]] = []
    decoder, filled = json.JSONDecoder(parse_float=str, parse_int=str), re.compile(r"\S")
    while start := filled.search(text, end):  # JSON Lines are one document after another
        try:
            document, end = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise file.error(f"is not valid JSON: {error.msg}", error.lineno) from None
        except RecursionError:
            raise file.error("is JSON that is nested too deeply") from None
        rows += _objects(document, {}, _DEEPEST)
    if not rows:
        raise file.no_table(f"is JSON in which no object has a voltage and a current; make it {PLAIN_FORM}")
    keys = list(dict.fromkeys(key for row in rows for key in row))[:_MOST_KEYS]
    file.line_word = "entry"
    return as_blocks(chain([keys], ([row.get(key, "") for key in keys] for row in rows)), 0)


def _objects(node: object, around: dict[str, str], depth: int) -> Iterator[dict[str, str]]:
    if isinstance(node, dict):
        cells = {_as_cell(key): text for key, value in node.items() if (text := _as_cell(value))}
        names = list(map(parse_name, cells))
        if all(any(name.rank(role) <= Rank.QUALIFIED for name in names) for role in ("voltage", "current")):
            yield around | cells
            return
        around = around | {key: text for key, text in cells.items() if not text.startswith("[")}
        node = list(node.values())
    if isinstance(node, list) and depth:
        for child in node:
            yield from _objects(child, around, depth - 1)


def _as_cell(value: object) -> str:
    if isinstance(value, list) and all(item is None or isinstance(item, str | float) for item in value):
        value = f"[{';'.join(map(str, value))}]"
    return value.encode(errors="replace").decode() if isinstance(value, str) else ""


def from_rows(lines: list[str], blocks: Iterable[Block], file: DataFile) -> Iterator[Block] | None:
    """Rewrite a file whose voltages lie along a row, so that each sweep is a row with two lists."""
    for dialect in dialects(lines, file):
        head = [
            dialect.split(line)
            for line in lines[:_LINES_SEARCHED]
            if line.strip() and dialect.separator in line
        ]
        for upper, lower in pairwise(head):
            if (start := _voltages_from(upper)) is None or not _are_currents(lower[start:], upper[start:]):
                continue
            rows = (dialect.split(line) for _, line in lines_of(blocks))
            paired = sum(_voltages_from(row) == start for row in head) > 1 or len(head) == 2
            if not start or (paired and parse_name(upper[0]).may_be("voltage")):
                return as_blocks(_paired_rows(rows, file), 0)
            return as_blocks(_under_voltages(rows, upper, start), 1)
    return None


def _voltages_from(row: Cells) -> int | None:
    """Return where the voltages begin, if the row is a few words and then numbers that go one way."""
    start = next((at for at, text in enumerate(row[:10]) if is_number(text)), None)
    if start is None or len(values := _numbers(row[start:])) < FEWEST_POINTS:
        return None
    steps = np.diff(values)
    one_way = max((steps > 0).mean(), (steps < 0).mean()) >= 0.9
    # Currents fall as well, but by next to nothing for most of the way.
    half = values.max() - values[len(values) // 2] > 0.05 * np.ptp(values)
    return start if one_way and half and values.min() < 0.2 * values.max() else None


def _are_currents(cells: Cells, voltages: Cells) -> bool:
    """Whether a row has a sweep's currents: high at the lowest voltage, and low at the highest."""
    amperes, volts = np.abs(_numbers(cells)), _numbers(voltages)
    if not FEWEST_POINTS <= len(amperes) <= len(volts):
        return False
    volts = volts[: len(amperes)]
    return bool(amperes[volts.argmin()] > 0.8 * amperes.max() > 2 * amperes[volts.argmax()])


def _numbers(cells: Cells) -> Floats:
    """Return the numbers along a row; none if there is text among them."""
    texts = [text for text in cells[:5000] if not is_missing(text)]
    values = rough_numbers(texts if all(map(is_number, texts)) else [], Unit(""))
    return values[~np.isnan(values)]


def _as_list(cells: Iterable[str]) -> str:
    return f"[{';'.join(cells)};]"


def _under_voltages(rows: Iterator[Cells], header: Cells, start: int) -> Iterator[Cells]:
    """The header holds the voltages, and each row below it the currents of one sweep."""
    yield from takewhile(header.__ne__, rows)
    for row in chain([header], rows):
        if row == header:
            yield [
                *("" if parse_name(text).means("voltage") else text for text in row[:start]),
                "voltage",
                "current",
            ]
        elif len(row) > start:
            points = [pair for pair in zip(header[start:], row[start:], strict=False) if pair[1].strip()]
            yield [*row[:start], *(_as_list(pair[at] for pair in points) for at in (0, 1))]
        else:
            yield []


def _paired_rows(rows: Iterator[Cells], file: DataFile) -> Iterator[Cells]:
    """A row of voltages, then one of currents. The other rows name nothing, so their meaning is unknown."""
    yield ["voltage", "current"]
    voltages: Cells = []
    start = other = 0
    label = ""  # of the first row of voltages
    for number, row in enumerate(rows, 1):
        while row and not row[-1].strip():
            row.pop()
        yield [_as_list(voltages), _as_list(row[start:])] if voltages and row else []
        if voltages and row:
            voltages = []
        elif (found := _voltages_from(row)) is not None and _sort(row[0]) == _sort(label := label or row[0]):
            start, voltages = found, row[found:]
        elif row:
            other = other or number
    if other:
        file.warn(
            "only the rows of voltages and currents are read; unless another sheet has it, "
            "--irradiance and --temperature give the weather",
            other,
        )


def _sort(label: str) -> tuple[bool, bool]:
    """Powers rise along a row as voltages do, and corrected voltages are no measurement."""
    return parse_name(label).may_be("voltage"), parse_name(label).rank("voltage") is Rank.DERIVED


class _Form(NamedTuple):
    header: Cells
    time: int
    value: int
    naming: list[int]


def from_sensors(lines: list[str], blocks: Iterable[Block], file: DataFile) -> Iterator[Block] | None:
    """Home Assistant, InfluxDB and Grafana export a row for each change, which holds until the next."""
    for (at, line), dialect in product(enumerate(lines[:20]), dialects(lines, file)):
        header = dialect.split(line[:2000]) if dialect.separator in line[:2000] else []
        if any(map(_VALUE.fullmatch, header)) and header_rank(header, ReadOptions()) is Rank.NONE:
            forms = (_form(header, dialect.split(text)) for text in lines[at + 1 : at + 4])
            if form := next(filter(None, forms), None):
                return as_blocks(_pivoted(dialect.batches(blocks, file), form, file), 0)
    return None


def _form(header: Cells, row: Cells) -> _Form | None:
    """Find the columns of time and value, and those that name the sensor, from one row."""
    names = [text.strip().lower() for text in header]
    values = [at for at, name in enumerate(names) if _VALUE.fullmatch(name)]
    values.sort(key=lambda at: not is_number(cell(row, at)))
    rest = [at for at, name in enumerate(names) if name not in _BOOKKEEPING and at not in values]
    times = [at for at in rest if time_kind(cell(row, at)) == "moment"]
    naming = [at for at in rest if at not in times and not re.fullmatch(r"-?\d*[.,]\d+", cell(row, at))]
    named = any(not is_number(cell(row, at)) for at in naming)
    return _Form(header, times[0], values[0], naming) if values and times and named else None


def _pivoted(batches: Iterable[RowBatch], form: _Form, file: DataFile) -> Iterator[Cells]:
    sensors: dict[tuple[str, ...], int] = {}
    calendar = Calendar(file)
    with temporary_database(f"read {file.name}") as database:
        database.execute("CREATE TABLE changes (time TEXT, sensor, value TEXT)")
        rows = _changes(batches, form, sensors, calendar, file)
        database.executemany("INSERT INTO changes VALUES (?, ?, ?)", rows)
        if doubt := calendar.settle():
            raise file.error(*doubt)
        headers = _headers(list(sensors))
        names = enumerate(map(parse_name, headers))
        kept = {at: name for at, name in names if name.is_measured or name.is_energy}
        if not kept:
            raise file.no_table(
                f"has no sensor of a voltage or a current, only {', '.join(map(shown, headers[:20]))}; "
                "export the DC voltage and the DC current or power of each input"
            )
        inputs = {at for at, name in kept.items() if name.means("voltage") or name.means("current")}
        database.create_function(
            "seconds", 1, lambda text: t.timestamp() if (t := calendar.time(text)) else None
        )
        changes = database.execute(
            f"SELECT seconds(time) AS at, * FROM changes WHERE sensor IN ({', '.join(map(str, kept))}) "
            "AND at NOT NULL ORDER BY at, rowid"
        )
        file.line_word = "moment"
        yield [form.header[form.time].strip(), *(headers[at] for at in kept)]
        yield from _polls(changes, list(kept), inputs or set(kept))


def _changes(
    batches: Iterable[RowBatch],
    form: _Form,
    sensors: dict[tuple[str, ...], int],
    calendar: Calendar,
    file: DataFile,
) -> Iterator[tuple[str, int, str]]:
    """Yield each row's time, sensor and value. InfluxDB repeats its header, and with other columns."""
    header: Cells | None = None
    begun = False
    for line, row in (each for batch in batches for each in zip(*batch, strict=True)):
        if form.header[form.value] in row and form.header[form.time] in row:
            header, begun = row, True
        elif begun and any(row) and not row[0].startswith("#"):
            form, header = (header and _form(header, row)) or form, None
            if not re.search(r"\d", time := cell(row, form.time)):  # a total, or a rule
                continue
            parts = ((form.header[at].strip(), cell(row, at)) for at in form.naming)
            name = tuple(f"{title} {text}" if text.isdecimal() else text for title, text in parts)
            if sensors.setdefault(name, len(sensors)) >= _MOST_SENSORS:
                raise file.error(f"has more than the limit of {_MOST_SENSORS:,} sensors; export fewer", line)
            calendar.note([time], [line])
            yield time, sensors[name], cell(row, form.value)


def _headers(sensors: list[tuple[str, ...]]) -> list[str]:
    """Name each sensor by what sets it apart, then by the device that all share, then by its unit."""
    shared = set.intersection(*map(set, sensors)) if len(sensors) > 1 else set()
    apart = ([part for part in parts if part not in shared and not find_unit(part)] for parts in sensors)
    words = [re.split(r"[\s_]+", " ".join(part.removeprefix("sensor.") for part in parts)) for parts in apart]
    leading = takewhile(lambda alike: len(set(alike)) == 1 < len(alike), zip(*words, strict=False))
    device = list(takewhile(lambda word: not parse_name(word).is_dc, (alike[0] for alike in leading)))
    units = [next((f" [{part}]" for part in parts if find_unit(part)), "") for parts in sensors]
    after = f" | {' '.join(device)}" if device else ""
    return [" ".join(own[len(device) :]) + after + unit for own, unit in zip(words, units, strict=True)]


def _polls(changes: Iterator[_Change], sensors: list[int], inputs: set[int]) -> Iterator[Cells]:
    """Yield a row for each poll in which one of the `inputs` changed."""
    head = list(islice(changes, 20_000))
    period = min((_period([each[0] for each in head if each[2] == sensor]) for sensor in inputs), default=0.0)
    window, held = min(0.45 * period, _ONE_POLL), max(_HELD, 3 * period)
    latest: dict[int, tuple[float, str]] = {}
    polled: set[int] = set()
    start, written = 0.0, ""
    for seconds, time, sensor, value in chain(head, changes, [(math.inf, "", -1, "")]):
        if polled and (seconds - start > window or sensor in polled):
            known = (latest.get(each, (0.0, "")) for each in sensors)
            yield [
                written,
                *(text if start - at <= held or not text.strip("0.,") else "" for at, text in known),
            ]
            polled.clear()
        if sensor in inputs:
            start, written = (start, written) if polled else (seconds, time)
            polled.add(sensor)
        latest[sensor] = (seconds, value if is_number(value) else "")  # such as "unavailable"


def _period(times: list[float]) -> float:
    steps = [after - before for before, after in pairwise(times) if after > before]
    return median(steps) if steps else 86400.0
