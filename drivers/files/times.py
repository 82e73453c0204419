"""Reads times in the spellings of loggers and spreadsheets, and never guesses the order of day and month."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import permutations
from typing import Literal, NamedTuple

import numpy as np

from drivers.files.datafile import DataFile, shown
from drivers.files.numbers import is_number
from drivers.files.options import zone_named
from drivers.files.records import Floats

TimeKind = Literal["moment", "date", "clock"]

_ORDERS = ("dmy", "mdy", "ymd")
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d|\d{8}[T_ ]\d{4}")
_CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<![\d:+]))(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d{1,9}))?)? ?(?:([ap])\.?m\b\.?)?"
)
_CLOCK_WITHOUT_COLONS = re.compile(r"(?<=\d)[t_ ](\d\d)[-_.h](\d\d)[-_.m](\d\d)()()(?!\d)")
_OFFSET = re.compile(r"\(?(?:[a-z]{3,4})? ?([-+])(\d{1,2})(?::?(\d\d))?\)?(?: ?(?:\(.*\)|\[.*\]|[a-z]+))?")
# Hours east of Greenwich. CST, BST and IST are left out: each names several zones.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "edt": -4, "est": -5, "cdt": -5}
_ZONES |= {"mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_MONTH_STARTS = (
    "jan ene gen",
    "feb fev",
    "mar mrz mrt maer maa",
    "apr abr avr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_NAMED_DATES = {
    r"(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)": "ymd",
    r"(\d\d)\.(\d\d)\.(20\d\d)": "dmy",
    r"([0-3]\d)(\d\d)(\d\d)": "ymd",
}
_SPREADSHEET_DAYS = (32874, 62000)  # 1990 to 2069
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096
_NO_DAY = date(1970, 1, 2)  # of a clock alone


class _Stamp(NamedTuple):
    dates: dict[str, date]  # by the order of fields that gives each; empty for a clock alone
    clock: time | None

    def moment(self, order: str, zone: Callable[[], tzinfo]) -> datetime:
        clock = self.clock or time()
        return datetime.combine(self.dates.get(order, _NO_DAY), clock, clock.tzinfo or zone())


def time_kind(text: str) -> TimeKind | None:
    """Say what the text tells of a time, if it is one."""
    stamp = _parse(text)
    if stamp is None:
        return None
    return "clock" if not stamp.dates else "date" if stamp.clock is None else "moment"


def is_value(token: str) -> bool:
    return is_number(token) or time_kind(token) is not None


@lru_cache(maxsize=1)  # each stage asks it of the same batch
def from_iso(texts: tuple[str, ...]) -> list[datetime]:
    """Read times that are all in ISO 8601, ten times as fast as one by one. Otherwise return none."""
    with suppress(ValueError):
        if all(map(_ISO.match, texts)) and min(texts) > "1901" and max(texts) < "2200":
            return list(map(datetime.fromisoformat, texts))
    return []


def rough_seconds(texts: Sequence[str]) -> Floats:
    """Return times that are good for the steps between rows, before zone and order of dates are settled."""
    stamps = list(map(_parse, texts))
    order = max(_ORDERS, key=lambda order: sum(order in stamp.dates for stamp in stamps if stamp))
    return np.array([stamp.moment(order, lambda: UTC).timestamp() if stamp else np.nan for stamp in stamps])


def dated(texts: list[str], day: date | None) -> list[str]:
    """Put the `day`, if there is one, before each text that is only a clock."""
    return [f"{day} {text}" if time_kind(text) == "clock" else text for text in texts] if day else texts


def order_in(header: str) -> str | None:
    """Find the order of day and month in a header such as `Date (MM/DD/YYYY)`."""
    match = re.search(r"(dd[-/.]mm|mm[-/.]dd)[-/.]yy", header.lower())
    return None if match is None else "dmy" if match[1].startswith("d") else "mdy"


def zone_in(header: str) -> tzinfo | None:
    """Find the zone in a header such as `time_utc`, `Time (GMT-07:00)` or `Europe/Lisbon`."""
    match = re.search(r"(?<![a-z])(utc|gmt)( ?[-+][01]?\d(:?[0-5]\d)?)?(?![a-z])", header.lower())
    if match:
        return _zone(match[0])
    with suppress(ValueError):
        return zone_named(named[0]) if (named := re.search(r"[A-Z][a-z]+(/[A-Z][\w-]+)+", header)) else None
    return None


def date_in_name(name: str) -> date | None:
    """Find the one day that a file is named after, as in `plant-2026-06-01.csv` or `min260601.txt`."""
    days = set()
    for pattern, order in _NAMED_DATES.items():
        for match in re.finditer(rf"(?<!\d){pattern}(?!\d)", name):
            with suppress(ValueError):
                year, month, day = (int(match[order.index(letter) + 1]) for letter in "ymd")
                days.add(date(year % 100 + 2000, month, day))
        if days:
            break
    return days.pop() if len(days) == 1 else None


class Calendar:
    """Reads the times of one file. Every one is shown to `note`, and `settle` is called, before `time`."""

    def __init__(self, file: DataFile, zone: tzinfo | None = None, order: str | None = None) -> None:
        """`zone` and `order` are the header's. Its zone wins over a flag, and its order does not."""
        self._file, self._stated, self._told = file, zone, file.options.date_order or order
        self._orders: list[str] = [self._told] if self._told else list(_ORDERS)
        self._open: dict[frozenset[str], tuple[str, int]] = {}  # a first time that two orders read apart

    def note(self, texts: Sequence[str], lines: Iterable[int]) -> Sequence[datetime | None]:
        """Return times that are equal where the true ones are, and right but for the order of the date."""
        if moments := from_iso(tuple(texts)):
            return [one if one.tzinfo else datetime.combine(one, one.time(), self._zone()) for one in moments]
        return [self._note(text, line) if text else None for text, line in zip(texts, lines, strict=True)]

    def settle(self) -> tuple[str, int] | None:
        """Say why the order of day and month is still open, and on which line. Then no time is given out."""
        for text, _ in self._open.values():
            self._orders = self._likeliest(text)
        for orders, (text, line) in self._open.items():
            if orders.issubset(self._orders):
                self._orders, ways = [], [order for order in _ORDERS if order in orders]
                words = " or ".join(_ORDER_WORDS[order] for order in ways)
                flags = " or ".join(f"--date-order {order}" for order in ways)
                return f"the date in {shown(text)} is ambiguous: {words}? Give {flags}", line
        return None

    def day(self, text: str) -> date | None:
        """Return the date in a text that has been noted, if it is beyond doubt already."""
        stamp = _parse(text)
        days = {stamp.dates[order] for order in self._likeliest(text)} if stamp else set()
        return days.pop() if len(days) == 1 else None

    def time(self, text: str) -> datetime | None:
        stamp = _parse(text)
        return stamp.moment(self._orders[0], self._zone) if stamp and stamp.dates and self._orders else None

    def _likeliest(self, text: str) -> list[str]:
        """Of the orders still open, prefer those that give the date in the file's name, and then custom."""
        stamp, named = _parse(text), date_in_name(self._file.path.name)
        found = [order for order in self._orders if stamp and named and stamp.dates.get(order) == named]
        return found or (["dmy"] if "dmy" in self._orders and _is_dotted(text) else self._orders)

    def _note(self, text: str, line: int) -> datetime:
        if (stamp := _parse(text)) is None:
            raise self._file.error(
                f"{shown(text)} is no time that can be read; write it like 2026-06-01 11:05:00, "
                "or name another --time-column",
                line,
            )
        if stamp.dates:
            self._narrow(stamp.dates, text, line)
        return stamp.moment(self._told or next(iter(stamp.dates), ""), self._zone)

    def _narrow(self, dates: dict[str, date], text: str, line: int) -> None:
        possible, differ = [order for order in self._orders if order in dates], len(set(dates.values())) > 1
        if differ or len(dates) < len(_ORDERS):
            self._file.memory.used.add("date_order")
        if not possible:
            teller = f"--date-order {self._told}" if self._file.options.date_order else "its header"
            words = " or ".join(_ORDER_WORDS[order] for order in self._orders)
            source = teller if self._told else "the dates above it"
            raise self._file.error(f"the date in {shown(text)} is not {words}, unlike {source}", line)
        # A short year before dots or slashes is too rare to doubt 15/03/26.
        if differ and (_is_dotted(text) or "/" in text):
            possible = [order for order in possible if order != "ymd"] or possible
        self._orders = possible
        for one, other in permutations(possible, 2) if differ else ():
            if dates[one] != dates[other]:
                self._open.setdefault(frozenset((one, other)), (text, line))

    def _zone(self) -> tzinfo:
        if self._stated is None:
            self._file.memory.used.add("timezone")
        return self._stated or self._file.options.zone


def _is_dotted(text: str) -> bool:
    return re.search(r"\d\. ?\d+\. ?\d", text.split(":")[0][:12]) is not None


@lru_cache(maxsize=4096)
def _parse_short(text: str) -> _Stamp | None:
    stamp = None
    if _ISO.match(text):
        with suppress(ValueError):
            stamp = _exactly(datetime.fromisoformat(text))
    if stamp is None:
        with suppress(ValueError, OverflowError):
            text = " ".join(unicodedata.normalize("NFKD", text.replace("−", "-")).lower().split())
            stamp = _counted(text) if re.fullmatch(r"\d+([.,]\d+)?(e\+?\d+)?", text) else _spelt(text)
    if stamp is None or not all(1900 < day.year < 2200 for day in stamp.dates.values()):
        return None
    return stamp


def _parse(text: str) -> _Stamp | None:
    return _parse_short(text.strip()) if len(text) < 100 else None


def _exactly(moment: datetime) -> _Stamp:
    return _Stamp(dict.fromkeys(_ORDERS, moment.date()), moment.timetz())


def _counted(text: str) -> _Stamp | None:
    """Read digits alone: a date without marks, a spreadsheet's days, or Unix time."""
    if text.isdigit() and text.startswith(("19", "20")) and len(text) in (8, 12, 14):
        moment = datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S")
        return _exactly(moment)._replace(clock=moment.time() if len(text) > 8 else None)
    count = float(text.replace(",", "."))
    if _SPREADSHEET_DAYS[0] < count < _SPREADSHEET_DAYS[1]:
        stamp = _exactly(datetime(1899, 12, 30) + timedelta(seconds=round(count * 86400)))
        return stamp._replace(clock=None) if count.is_integer() else stamp
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_SECONDS[0] < count / per_second < _UNIX_SECONDS[1]:
            return _exactly(datetime.fromtimestamp(count / per_second, UTC))
    return None


def _spelt(text: str) -> _Stamp | None:
    text = re.sub("[\u0300-\u036f]", "", text)
    match = _CLOCK.search(text) or _CLOCK_WITHOUT_COLONS.search(text)
    if match is None:
        return _Stamp(_dates(text), None)
    hours, minutes, seconds, fraction, half = match.groups()
    # "DST" marks summer time without naming the zone, which --timezone does.
    before, after = text[: match.start()], re.sub(r"\(?\bdst\b\)?", "", text[match.end() :]).strip()
    zone = _zone(after)
    if zone is None:
        name, _, rest = after.partition(" ")
        zone = _zone(name)
        before += " " + (rest if zone else after)  # "Mar 1 11:05:00 UTC 2026", "11:05 01.03.2026"
    if half and int(hours) > 12:
        return None
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    clock = time(hour % 24, int(minutes), int(seconds or 0), int((fraction or "")[:6].ljust(6, "0")), zone)
    dates = _dates(before) if before.strip() else {}
    if hour > 23:  # loggers end the day at 24:00
        if hour > 24 or clock.minute:
            return None
        dates = {order: day + timedelta(days=1) for order, day in dates.items()}
    return _Stamp(dates, clock)


def _zone(text: str) -> tzinfo | None:
    if match := _OFFSET.fullmatch(text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    hours = _ZONES.get(text.strip("()"))
    return None if hours is None else timezone(timedelta(hours=hours))


@lru_cache(maxsize=256)
def _dates(text: str) -> dict[str, date]:
    """Return the date under each order of fields that gives one. Raise ValueError if none does."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(at|of|de|um|uhr)\b|[年月日]", " ", _WEEKDAY.sub("", text))
    fields = re.findall(r"\d+|[^\W\d_]+", text)
    if len(fields) == 1 and len(fields[0]) == 8:
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    if len(fields) != 3:
        raise ValueError(text)
    dates = {}
    for order in _ORDERS:
        year, month, day = (fields[order.index(letter)] for letter in "ymd")
        if len(year) in (2, 4) and len(day) <= 2:
            with suppress(ValueError):
                dates[order] = date(int(year) + 2000 * (len(year) == 2), _month(month), int(day))
    if not dates:
        raise ValueError(text)
    if len(fields[0]) == 4 or not all(field.isdigit() for field in fields):
        return dict.fromkeys(_ORDERS, next(iter(dates.values())))
    return dates


def _month(field: str) -> int:
    for number, starts in enumerate(_MONTH_STARTS, 1):
        if field.startswith(tuple(starts.split())):
            return number
    return int(field)
