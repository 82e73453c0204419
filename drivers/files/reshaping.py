"""Rewrites JSON, and sweeps that lie along rows, as a table with one row for each sweep."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from drivers.files import limits
from drivers.files.dialect import Dialect, Row
from drivers.files.names import Rank, parse_name
from drivers.files.numbers import Numbers, is_missing, is_number
from drivers.files.origin import Origin
from drivers.files.shapes import FEWEST_POINTS
from drivers.files.text import Block

PLAIN_FORM = "a CSV file with the columns curve, voltage and current, and one row for each point"

_LINES_SEARCHED = 50
_DEEPEST = 20  # levels of JSON
_ONE_CELL = str.maketrans('\t\r\n"', "   '")


def is_json(text: str) -> bool:
    return re.match(r'\s*(\[\s*)?\{\s*"', text) is not None


def from_json(blocks: Iterable[Block], origin: Origin) -> Iterator[Block]:
    """Give a row to each object with a voltage and a current, adding the values of those around it."""
    texts, size = [], 0
    for block in blocks:
        texts.append(block.text)
        size += len(block.text)
        if size > limits.JSON:
            raise origin.error(f"is past the limit of {limits.JSON >> 20} MiB for JSON; make it {PLAIN_FORM}")
    text, at = "".join(texts).strip(), 0
    rows: list[dict[str, str]] = []
    decoder, gap = json.JSONDecoder(parse_float=str, parse_int=str), re.compile(r"\s*")
    while at < len(text):  # JSON Lines are one document after another
        try:
            document, end = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise origin.error(f"is not valid JSON: {error.msg}", error.lineno) from None
        except RecursionError:
            raise origin.error("is JSON that is nested too deeply") from None
        rows += _objects(document, {}, _DEEPEST)
        at = match.end() if (match := gap.match(text, end)) else end
    if not rows:
        raise origin.no_table(f"is JSON in which no object has a voltage and a current; make it {PLAIN_FORM}")
    keys = list(dict.fromkeys(key for row in rows for key in row))[: limits.JSON_KEYS]
    lines = chain([keys], ([row.get(key, "") for key in keys] for row in rows))
    for number, line in enumerate(lines):
        yield Block(number, "\t".join(line).encode(errors="replace").decode() + "\n")


def _objects(node: object, around: dict[str, str], depth: int) -> Iterator[dict[str, str]]:
    if isinstance(node, dict):
        cells = {key.translate(_ONE_CELL): text for key, value in node.items() if (text := _cell(value))}
        ranks = ([parse_name(key).rank(role) for key in cells] for role in ("voltage", "current"))
        if all(any(rank is not None and rank <= Rank.QUALIFIED for rank in found) for found in ranks):
            yield around | cells
            return
        around = around | {key: text for key, text in cells.items() if not text.startswith("[")}
        node = list(node.values())
    if isinstance(node, list) and depth:
        for child in node:
            yield from _objects(child, around, depth - 1)


def _cell(value: object) -> str:
    if isinstance(value, list) and all(item is None or isinstance(item, str | float) for item in value):
        return f"[{';'.join(map(str, value))}]".translate(_ONE_CELL)
    return value.translate(_ONE_CELL) if isinstance(value, str) else ""


def from_rows(
    lines: list[str], dialects: list[Dialect], blocks: Iterable[Block], origin: Origin
) -> Iterator[Block] | None:
    """Rewrite a file whose voltages lie along a row, if the first `lines` of its `blocks` show one."""
    filled = [line for line in lines[:_LINES_SEARCHED] if line.strip()]
    for dialect in dialects:
        rows = [dialect.split(line) for line in filled if dialect.separator in line]
        for upper, lower in pairwise(rows):
            if (start := _voltages_from(upper)) is None or not _are_currents(lower[start:], upper[start:]):
                continue
            paired = sum(_voltages_from(row) == start for row in rows) > 1 or len(rows) == 2
            label = _names_voltage(upper[0])
            if not start or (paired and label):
                return _paired_rows(blocks, dialect, origin)
            return _under_voltages(blocks, dialect, upper, start)
    return None


def _voltages_from(row: Row) -> int | None:
    """Return where the voltages begin, if the row is a few words and then numbers that go one way."""
    start = next((at for at, text in enumerate(row[:10]) if is_number(text)), None)
    values = _numbers(row[start or 0 :])
    if start is None or values is None or len(values) < FEWEST_POINTS:
        return None
    steps = [after - before for before, after in pairwise(values)]
    one_way = max(sum(step > 0 for step in steps), sum(step < 0 for step in steps)) >= 0.9 * len(steps)
    # Currents fall as well, but by next to nothing for most of the way.
    half = abs(values[len(values) // 2] - max(values)) > 0.05 * abs(max(values) - min(values))
    return start if one_way and half and min(values) < 0.2 * max(values) else None


def _are_currents(cells: Row, voltages: Row) -> bool:
    """Whether a row has a sweep's currents: high at the lowest voltage, and low at the highest."""
    values, volts = _numbers(cells), _numbers(voltages) or []
    if not values or not FEWEST_POINTS <= len(values) <= len(volts):
        return False
    by_voltage = [abs(current) for _, current in sorted(zip(volts, values, strict=False))]
    return by_voltage[0] > 0.8 * max(by_voltage) > 2 * by_voltage[-1]


def _numbers(cells: Row) -> list[float] | None:
    texts = [text for text in cells[:5000] if not is_missing(text)]
    numbers = Numbers("comma" if any("," in text for text in texts) else "point")
    values = [numbers.read(text, None) for text in texts]
    return None if None in values else [value for value in values if value is not None]


def _as_list(cells: Iterable[str]) -> str:
    return f"[{';'.join(cells)};]".translate(_ONE_CELL)


def _under_voltages(blocks: Iterable[Block], dialect: Dialect, header: Row, start: int) -> Iterator[Block]:
    """The header holds the voltages, and each row below it the currents of one sweep."""
    begun = False
    for block in blocks:
        lines = []
        for line in block.text.split("\n")[:-1]:
            row = dialect.split(line)
            words = [text.translate(_ONE_CELL) for text in row[:start]]
            if row == header:
                begun = True
                names = ["" if parse_name(text).rank("voltage") is not None else text for text in words]
                lines.append("\t".join([*names, "voltage", "current"]))
            elif begun and len(row) > start:
                points = [pair for pair in zip(header[start:], row[start:], strict=False) if pair[1].strip()]
                lines.append("\t".join([*words, *(_as_list(p[at] for p in points) for at in (0, 1))]))
            else:
                lines.append("" if begun else "\t".join(row))
        yield block._replace(text="\n".join(lines) + "\n")


def _is_like(label: str, first: str) -> bool:
    """Powers rise along a row as voltages do, and corrected voltages are no measurement."""
    ranks = [parse_name(text).rank("voltage") is Rank.DERIVED for text in (label, first)]
    return _names_voltage(label) == _names_voltage(first) and ranks[0] == ranks[1]


def _names_voltage(label: str) -> bool:
    return parse_name(label).may_be("voltage")


def _paired_rows(blocks: Iterable[Block], dialect: Dialect, origin: Origin) -> Iterator[Block]:
    """A row of voltages, then one of currents. The other rows name nothing, so their meaning is unknown."""
    yield Block(0, "voltage\tcurrent\n")
    voltages: Row = []
    start = other = 0
    label = ""  # of the first row of voltages
    for block in blocks:
        lines = []
        for number, line in enumerate(block.text.split("\n")[:-1], block.line):
            row = dialect.split(line)
            while row and not row[-1].strip():
                row.pop()
            sweep = ""
            if voltages and row:
                sweep, voltages = f"{_as_list(voltages)}\t{_as_list(row[start:])}", []
            elif (found := _voltages_from(row)) is not None and _is_like(row[0], label := label or row[0]):
                start, voltages = found, row[found:]
            elif row:
                other = other or number
            lines.append(sweep)
        yield block._replace(text="\n".join(lines) + "\n")
    if other:
        origin.warn(
            "only the rows of voltages and currents are read; unless another sheet has it, "
            "--irradiance and --temperature give the weather",
            other,
        )
