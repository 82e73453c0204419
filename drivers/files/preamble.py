"""Takes irradiance, temperature, time and the sweep's name from the key-value lines above a table."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice, pairwise
from typing import NamedTuple

import numpy as np

from drivers.files.datafile import DataFile, shown
from drivers.files.names import Rank, parse_name, same_name
from drivers.files.numbers import (
    AGREEMENT,
    POSSIBLE,
    AmbiguousNumberError,
    Numbers,
    Unit,
    find_unit,
    is_number,
    split_unit,
)
from drivers.files.records import DataFileError, Record
from drivers.files.text import Block, Dialect, Note, lines_of
from drivers.files.times import Calendar, is_value, time_kind

_KEY_END = re.compile(r"(?<!\d):|:(?!\d)|=(?!NA)| is ")
_BARE_VALUE = re.compile(r"\s(?=[-+]?\d[\d.,]*(?: ?[^\d\s]\S*(?: [CFK])?)?$)")
_HEADING = re.compile(r'[\s"#]*[<\[](/?)([^<>\[\]]+)[>\]][\s",;]*')
_COMPUTED = re.compile(r"\b(fit|model|simulat|reference|stc|correct|translat)", re.IGNORECASE)
_LOST_PROBE = -127.0  # what a DS18B20 reads when it is unplugged
MOST_NOTES = 10_000  # lines of text between two rows, not counting empty ones


class Pair(NamedTuple):
    key: str
    value: str
    line: int


class Preamble(NamedTuple):
    irradiance: float | None = None
    temperature: float | None = None
    time: str = ""  # as written
    curve: str = ""
    keys: tuple[tuple[str, str], ...] = ()  # each role, and the key that it was taken from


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


def read_preamble(pairs: Sequence[Pair], dates: Calendar, file: DataFile) -> Preamble:
    """`dates` serves all the curves of one file, where a later one may settle the order of all dates."""
    numbers = Numbers(file.options.decimal)
    numbers.learn([[pair.value for pair in pairs if is_number(pair.value)]])
    light, heat = (_quantity(role, pairs, numbers, file) for role in ("irradiance", "temperature"))
    time = None if file.options.time_column else _time(pairs, dates, file)
    curve = None if file.options.curve_column else next(filter(_names_curve, pairs), None)
    found = {"time": time, "irradiance": light, "temperature": heat, "curve": curve}
    keys = tuple((role, each[0]) for role, each in found.items() if each)
    return Preamble(
        light and light[1], heat and heat[1], time[1] if time else "", curve[1] if curve else "", keys
    )


def settle_dates(dates: Calendar, file: DataFile) -> None:
    """A curve can be judged without its time, so a doubtful one is left out and not made an error."""
    if doubt := dates.settle():
        file.warn(f"{doubt[0]}; the time is left out", doubt[1])


def add_weather(sweeps: list[Record], blocks: Iterable[Block], file: DataFile) -> bool:
    """Give sweeps the time and weather on another sheet, if that has a paragraph with each one's Voc."""
    runs = groupby(islice(lines_of(blocks), MOST_NOTES), lambda note: bool(note[1].strip()))
    paragraphs = [pairs for filled, notes in runs if filled and _vocs(pairs := find_pairs(list(notes)))]
    if len(paragraphs) != len(sweeps) or not all(
        any(abs(voc - np.fmax.reduce(np.abs(sweep.voltage), initial=0)) < 0.05 * voc for voc in _vocs(pairs))
        for sweep, pairs in zip(sweeps, paragraphs, strict=True)
    ):
        return False
    dates = Calendar(file)
    found = [read_preamble(pairs, dates, file) for pairs in paragraphs]
    settle_dates(dates, file)
    for sweep, stated in zip(sweeps, found, strict=True):
        sweep.time = sweep.time or dates.time(stated.time)
        sweep.irradiance = stated.irradiance if sweep.irradiance is None else sweep.irradiance
        sweep.temperature = stated.temperature if sweep.temperature is None else sweep.temperature
    if found[0].keys:
        file.warn("; ".join(f"{role} from {shown(key)}" for role, key in found[0].keys))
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
    for each in Dialect(separator).split(text):
        parts = _KEY_END.split(each, maxsplit=1) if each.strip()[:1].isalpha() else [each]
        tokens += [part.strip() for part in parts]
    if len(filled := list(filter(None, tokens))) == 1 and _BARE_VALUE.search(filled[0]):
        return [part.strip() for part in _BARE_VALUE.split(filled[0], maxsplit=1)]
    return tokens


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


def _quantity(role: str, pairs: Sequence[Pair], numbers: Numbers, file: DataFile) -> tuple[str, float] | None:
    """Return the key that gives a reading, and the reading."""
    flag, told_unit = split_unit(file.options.column(role) or "")
    found: list[tuple[Rank, Pair, float]] = []
    unread: list[Pair] = []
    for pair in pairs:
        name = parse_name(pair.key)
        rank = (Rank.EXACT if same_name(pair.key, flag) else Rank.NONE) if flag else name.rank(role)
        has_unit = name.unit is not None or re.search(r"[^\d.,\s]$|m\W?2$", pair.value) is not None
        if rank > Rank.QUALIFIED:
            continue
        try:
            value = numbers.read(pair.value, told_unit or name.unit or Unit(role))
        except AmbiguousNumberError as error:
            raise file.error(str(error), pair.line) from error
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
            file.warn(
                f"{shown(pair.key)} with {shown(pair.value)} is not taken as the {role}; "
                f"give --{role}, or if it is, name it with --{role}-column, and its unit after a colon",
                pair.line,
            )
        return None
    best, chosen, value = min(found, key=lambda entry: entry[0])
    for rank, other, other_value in found:
        if rank == best and abs(other_value - value) > AGREEMENT[role]:
            file.warn(
                f"{shown(chosen.key)} and {shown(other.key)} disagree; the first is used "
                f"unless --{role}-column names the other",
                other.line,
            )
    return chosen.key, value


def _time(pairs: Sequence[Pair], dates: Calendar, file: DataFile) -> tuple[str, str] | None:
    """Return the key that gives the time, and the time as written."""
    found: dict[str | None, Pair] = {}
    for pair in pairs:
        if parse_name(pair.key).means("time") and not re.fullmatch(r"[\d.,]{1,7}", pair.value):
            found.setdefault(time_kind(pair.value), pair)
    first = found.get("moment") or found.get("date")
    if first is None:
        return None
    text = first.value
    if "moment" not in found and "clock" in found:
        text += " " + found["clock"].value
    try:
        dates.note([text], [first.line])
    except DataFileError:
        file.warn(f"{shown(text)} is no time that can be read, and is left out", first.line)
        return None
    return first.key, text
