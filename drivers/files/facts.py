"""Takes irradiance, temperature and time from the key-value lines above a table."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby, islice, pairwise
from typing import NamedTuple

import numpy as np

from drivers.files import limits
from drivers.files.columns import same_name, split_unit, wanted
from drivers.files.dialect import Dialect
from drivers.files.names import Rank, parse_name
from drivers.files.numbers import AmbiguousNumberError, Numbers, is_number
from drivers.files.options import ReadOptions
from drivers.files.origin import Origin, shown
from drivers.files.records import DataFileError, Record
from drivers.files.text import Block
from drivers.files.times import Calendar, date_in_name, time_kind
from drivers.files.units import AGREEMENT, POSSIBLE, Quantity, Unit, find_unit

Note = tuple[int, str]  # a line that is no row of the table, and its number

_KEY_END = re.compile(r"(?<!\d):|:(?!\d)|=(?!NA)| is ")
_BARE_VALUE = re.compile(r"\s(?=[-+]?\d[\d.,]*(?: ?[^\d\s]\S*(?: [CFK])?)?$)")
_HEADING = re.compile(r'[\s"#]*[<\[](/?)([^<>\[\]]+)[>\]][\s",;]*')
_COMPUTED = re.compile(r"\b(fit|model|simulat|reference|stc|correct|translat)", re.IGNORECASE)
_LOST_PROBE = -127.0  # what a DS18B20 reads when it is unplugged


class Pair(NamedTuple):
    key: str
    value: str
    line: int


@dataclass(frozen=True)
class Facts:
    irradiance: float | None = None
    temperature: float | None = None
    time: str = ""  # as written
    curve: str = ""
    keys: tuple[tuple[str, str], ...] = ()  # each role, and the key that it was taken from


class KeyDates:
    """Reads the times above the curves of one file, where a later one may settle the order of all dates.

    A curve can be judged without its time, so a doubtful one is left out and not made an error.
    """

    def __init__(self, options: ReadOptions, origin: Origin) -> None:
        self._calendar = Calendar(options, origin)
        self._origin = origin
        self._start = options.start
        self._settled = False

    def note(self, text: str, line: int) -> bool:
        try:
            self._calendar.note(text, line)
        except DataFileError:
            self._origin.warn(f"{shown(text)} is no time that can be read, and is left out", line)
            return False
        return True

    def day(self, text: str) -> date | None:
        """Return the day of rows with only a clock: by --start, the `text` above them or the file's name."""
        if self._start:
            self._origin.memory.used.add("start")
            return self._start.date()
        if text:
            return self._calendar.day(text)
        if named := date_in_name(self._origin.file):
            self._origin.warn(
                "its times have no date, so that in the file's name is taken; --start gives another"
            )
        return named

    def settle(self) -> None:
        """Call this when all are noted, before any is asked for."""
        if doubt := self._calendar.doubt():
            self._origin.warn(f"{doubt[0]}; the time is left out", doubt[1])
        self._settled = doubt is None

    def time(self, text: str) -> datetime | None:
        return self._calendar.time(text) if text and self._settled else None


def find_pairs(notes: Sequence[Note]) -> list[Pair]:
    """Find `key: value`, `key = value` and `key,value,unit`, and keys in a row above their values."""
    rows = [(line, _tokens(text[:2000])) for line, text in _measured(notes)]
    pairs = [pair for line, tokens in rows for pair in _along(line, [token for token in tokens if token])]
    for (_, keys), (line, values) in pairwise(rows):
        if len(keys) == len(values) > 1 and not any(map(is_value, keys)):
            across = [Pair(key, value, line) for key, value in zip(keys, values, strict=True) if key]
            # "Operator,Site" above "Irradiance,950" is two lines of the first kind.
            if is_value(values[0]) or len(keys) > 2:
                pairs += across
    return pairs


def _measured(notes: Sequence[Note]) -> Iterator[Note]:
    """Leave out the lines under a heading such as <FIT> or [STC], whose values are set and not measured."""
    computed = False
    for line, text in notes:
        if heading := _HEADING.fullmatch(text[:200]):
            computed = not heading[1] and _COMPUTED.search(heading[2]) is not None
        elif not computed:
            yield line, text


def read_facts(pairs: Sequence[Pair], dates: KeyDates, options: ReadOptions, origin: Origin) -> Facts:
    numbers = Numbers(options.decimal)
    numbers.learn([[pair.value for pair in pairs if is_number(pair.value)]])
    irradiance = _quantity("irradiance", pairs, numbers, options, origin)
    temperature = _quantity("temperature", pairs, numbers, options, origin)
    time = None if options.time_column else _time(pairs, dates)
    curve = None if options.curve_column else next((p for p in pairs if _names_curve(p)), None)
    found = {"time": time, "irradiance": irradiance, "temperature": temperature, "curve": curve}
    return Facts(
        irradiance[1] if irradiance else None,
        temperature[1] if temperature else None,
        time[1] if time else "",
        curve.value if curve else "",
        tuple((role, each[0]) for role, each in found.items() if each),
    )


def add_facts(sweeps: list[Record], blocks: Iterable[Block], options: ReadOptions, origin: Origin) -> bool:
    """Give sweeps the time and weather on another sheet, if that has a paragraph with each one's Voc."""
    lines = (pair for block in blocks for pair in enumerate(block.text.split("\n")[:-1], block.line))
    runs = groupby(islice(lines, limits.LINES_BETWEEN_ROWS), lambda note: bool(note[1].strip()))
    paragraphs = [pairs for filled, notes in runs if filled and _vocs(pairs := find_pairs(list(notes)))]
    if len(paragraphs) != len(sweeps) or not all(
        any(abs(voc - np.fmax.reduce(np.abs(sweep.voltage))) < 0.05 * voc for voc in _vocs(pairs))
        for sweep, pairs in zip(sweeps, paragraphs, strict=True)
    ):
        return False
    dates = KeyDates(options, origin)
    found = [read_facts(pairs, dates, options, origin) for pairs in paragraphs]
    dates.settle()
    for sweep, facts in zip(sweeps, found, strict=True):
        sweep.time = sweep.time or dates.time(facts.time)
        sweep.irradiance = facts.irradiance if sweep.irradiance is None else sweep.irradiance
        sweep.temperature = facts.temperature if sweep.temperature is None else sweep.temperature
    if found[0].keys:
        origin.warn("; ".join(f"{role} from {shown(key)}" for role, key in found[0].keys))
    return True


def _vocs(pairs: Sequence[Pair]) -> list[float]:
    stated = (pair.value.replace(",", ".") for pair in pairs if pair.key.lower().startswith(("voc", "uoc")))
    return [value for text in stated if (value := Numbers("point").read(text, None))]


def _names_curve(pair: Pair) -> bool:
    words = set(parse_name(pair.key).words)
    things = words & {"curve", "sweep", "trace", "string", "sample"}
    return bool(things and pair.value) and words - things <= {"id", "no", "nr", "number", "name", "iv"}


def _tokens(text: str) -> list[str]:
    text = text.strip(" ").lstrip("#%*/ ")
    separator = next((mark for mark in "\t;|" if mark in text), ",")
    if separator == "," and re.match(r"[^,]*[:=][^,]*,[^,:=]+$", text) and not re.search(r"[:=]\W*,", text):
        separator = "\t"  # the one comma belongs to the value
    tokens = []
    for cell in Dialect(separator).split(text):
        parts = _KEY_END.split(cell, maxsplit=1) if cell.strip()[:1].isalpha() else [cell]
        tokens += [part.strip() for part in parts]
    if len(filled := list(filter(None, tokens))) == 1 and _BARE_VALUE.search(filled[0]):
        return [part.strip() for part in _BARE_VALUE.split(filled[0], maxsplit=1)]
    return tokens


def is_value(token: str) -> bool:
    return is_number(token) or time_kind(token) is not None


def _along(line: int, tokens: list[str]) -> Iterator[Pair]:
    for at, key in enumerate(tokens[:-1]):
        if is_value(key):
            continue
        value, following = tokens[at + 1], tokens[at + 2] if at + 2 < len(tokens) else ""
        if not is_value(value) and find_unit(value):
            value, following = following, value
        if time_kind(value) == "date" and time_kind(following) == "clock":
            value = f"{value} {following}"
        elif not is_value(value):
            value = value.split(" (")[0]  # a remark
        if following and find_unit(following) and value[-1:].isdigit():
            value = f"{value} {following}"
        yield Pair(key, value, line)


def _quantity(
    role: Quantity, pairs: Sequence[Pair], numbers: Numbers, options: ReadOptions, origin: Origin
) -> tuple[str, float] | None:
    """Return the key that gives a reading, and the reading."""
    flag, told_unit = split_unit(wanted(options, role) or "")
    found: list[tuple[Rank, Pair, float]] = []
    unread: list[Pair] = []
    for pair in pairs:
        name = parse_name(pair.key)
        rank = (Rank.EXACT if same_name(pair.key, flag) else None) if flag else name.rank(role)
        has_unit = name.unit is not None or re.search(r"[^\d.,\s]$|m\W?2$", pair.value) is not None
        if rank is None or rank > Rank.QUALIFIED:
            continue
        try:
            value = numbers.read(pair.value, told_unit or name.unit or Unit(role))
        except AmbiguousNumberError as error:
            raise origin.error(str(error), pair.line) from error
        # "Temperature sensor: 2" is no temperature, but a loose name with a unit is.
        if value is None or (rank is Rank.QUALIFIED and not has_unit):
            unread += [pair] if pair.value.lstrip("-")[:1].isdigit() else []
        elif math.isfinite(value) and value != _LOST_PROBE:
            low, high = POSSIBLE[role]
            # A bare 0.9 is in suns, or a factor.
            if flag or (low <= value <= high and (has_unit or role != "irradiance" or not 0 < value < 2)):
                found.append((rank, pair, value))
            else:
                unread.append(pair)
    if not found:
        for pair in unread[:1]:
            origin.warn(
                f"{shown(pair.key)} with {shown(pair.value)} is not taken as the {role}; "
                f"give --{role}, or if it is, name it with --{role}-column, and its unit after a colon",
                pair.line,
            )
        return None
    best, chosen, value = min(found, key=lambda entry: entry[0])
    for rank, other, other_value in found:
        if rank == best and abs(other_value - value) > AGREEMENT[role]:
            origin.warn(
                f"{shown(chosen.key)} and {shown(other.key)} disagree; the first is used "
                f"unless --{role}-column names the other",
                other.line,
            )
    return chosen.key, value


def _time(pairs: Sequence[Pair], dates: KeyDates) -> tuple[str, str] | None:
    """Return the key that gives the time, and the time as written."""
    found: dict[str | None, Pair] = {}
    for pair in pairs:
        if parse_name(pair.key).rank("time") is not None and not re.fullmatch(r"[\d.,]{1,7}", pair.value):
            found.setdefault(time_kind(pair.value), pair)
    first = found.get("moment") or found.get("date")
    if first is None:
        return None
    text = first.value
    if "moment" not in found and "clock" in found:
        text += " " + found["clock"].value
    return (first.key, text) if dates.note(text, first.line) else None
