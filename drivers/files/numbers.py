"""Reads numbers as they are typed and exported, with either decimal mark, and converts their units."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from drivers.files.datafile import shown
from drivers.files.records import Floats


class Unit(NamedTuple):
    quantity: str
    scale: float = 1.0
    offset: float = 0.0


_SPELLINGS = {
    Unit("voltage"): "v volt volts vdc",
    Unit("voltage", 1e-3): "mv millivolt millivolts",
    Unit("voltage", 1e-6): "uv microvolts",
    Unit("voltage", 1e3): "kv kilovolts",
    Unit("current"): "a amp amps ampere amperes",
    Unit("current", 1e-3): "ma milliamp milliamps milliampere milliamperes",
    Unit("current", 1e-6): "ua microamps",
    Unit("current", 1e3): "ka",
    Unit("irradiance"): "wm2 wm wsqm wperm2 wattm2 wattsm2 wqm wmq",
    Unit("irradiance", 1e3): "kwm2 sun suns",
    Unit("irradiance", 10.0): "mwcm2",
    Unit("temperature"): "c oc degc degreec degreesc celsius degreescelsius gradc",
    Unit("temperature", 1.0, -273.15): "k degk kelvin",
    Unit("temperature", 5 / 9, -160 / 9): "f degf degreesf fahrenheit degreesfahrenheit",
    Unit("power"): "w watt watts",
    Unit("power", 1e3): "kw kilowatt kilowatts",
    Unit("duration"): "s sec secs seconds",
    Unit("duration", 1e-3): "ms",
    Unit("duration", 1e-6): "us",
    Unit("duration", 60.0): "min minutes",
    Unit("duration", 3600.0): "h hours",
    Unit("density"): "macm2 acm2 am2",
    Unit("other"): "% va kva var kvar hz mw wh kwh whm2 kwhm2 jm2 mjm2 ohm ohms ω lux lx counts raw lsb pu "
    "%k %c vk ak",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# Micro signs, and what the degree sign and ² of DOS and Mac code pages turn into.
_SIGNS = str.maketrans({"µ": "u", "μ": "u", "æ": "u", "º": "", "ø": "", "ý": "2", "Â": ""})
# Two sensors that differ by less measure the same thing.
AGREEMENT = {"irradiance": 20.0, "temperature": 3.0}
# What lies outside is something else, or in another unit.
POSSIBLE = {"irradiance": (-100.0, 2000.0), "temperature": (-60.0, 130.0)}

_MISSING = re.compile(
    r"|[-–—?.]+|[-+]?(nan|inf|infinity)|n[/.]?a\.?|null|none|nil|missing|=na\(\)|#[a-z/0]+[!?]|#n/?[av]|#{3,}",
    re.IGNORECASE,
)
_LOGGER_BLANKS = (-9999.0, -99999.0, -999.0)
_NUMBER = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)"
    r"(?P<exponent>[eE][-+]?\d+)?(?P<after>[-)]?) ?(?P<unit>\D.*)?"
)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
# A mark that cannot be one between thousands: after a lone zero or four digits, or not before three.
_PROOF = {
    mark: re.compile(rf"[{mark}](?:\d{{1,2}}(?![\d.,])|\d{{4}}|\d+[eE])|(?:(?<![\d.,])0|\d{{4}})[{mark}]\d")
    for mark in ".,"
}
_WRAPPING = re.compile(r"np\.float\d+|array|^c(?=\()|[\[\](){}\"']")


class AmbiguousNumberError(ValueError):
    def __init__(self, cell: str) -> None:
        super().__init__(
            f"the comma in {shown(cell)} may mark decimals or thousands; "
            "give --decimal comma or --decimal point"
        )
        self.cell = cell


def find_unit(text: str) -> Unit | None:
    """Recognise a unit however it is punctuated: `W/m²`, `W m-2` and `w_m2` are one."""
    plain = unicodedata.normalize("NFKC", text.translate(_SIGNS)).lower()
    return _UNITS.get(re.sub(r"[^\w%]|_", "", plain))


def split_unit(flag: str) -> tuple[str, Unit | None]:
    """Split `3:mA` or `3:0.1A` into column and unit."""
    name, _, tail = flag.rpartition(":")
    size = match[0] if (match := re.match(r"0\.\d+", tail)) else ""
    unit = find_unit(tail.removeprefix(size)) if name else None
    unit = unit and unit._replace(scale=unit.scale * float(size or 1))
    return (name if unit else flag).strip(), unit


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def is_number(cell: str) -> bool:
    return _ANY_MARK.read(cell, None) is not None


def list_items(cell: str) -> list[str]:
    """Split a list in a cell: JSON, Python or numpy, or separated by semicolons, bars, commas or blanks."""
    text = _WRAPPING.sub("", cell).strip()
    mark = next((mark for mark in ";|" if mark in text), None)
    if mark is None and "," in text and not re.fullmatch(r"\S*\d(?:\s+[-+]?\d\S*)+", text):
        mark = ","
    return text.rstrip(mark).split(mark) if text else []


def is_list(cell: str) -> bool:
    if is_number(cell):
        return False
    items = list_items(cell[:200])
    return sum(map(is_number, items[:5])) >= (1 if cell.lstrip().startswith("[") else 3)


class Numbers:
    """Reads the numbers of one file. `1,234` is read by what the file's other numbers prove of its marks."""

    def __init__(self, decimal: str | None) -> None:
        self._told = decimal is not None
        self._marks = {"point": {"."}, "comma": {","}}.get(decimal or "", set())

    @property
    def decimal(self) -> str | None:
        """The one mark that is told or proved, if there is one."""
        return {".": "point", ",": "comma"}.get("".join(self._marks))

    def learn(self, columns: Iterable[list[str]]) -> None:
        if self._told:
            return
        for cells in columns:
            text = "\n".join(cells)
            unproven = [mark for mark in ".," if mark not in self._marks and mark in text]
            self._marks.update(mark for mark in unproven if _PROOF[mark].search(text))

    def column(self, cells: list[str], unit: Unit) -> tuple[Floats, list[int]]:
        """Return the values, NaN for none, and the indices of the cells that hold other text."""
        strange: list[int] = []
        try:
            values = self._plain(cells)
        except ValueError:
            found = {cell: self.read(cell, unit) for cell in dict.fromkeys(cells)}
            texts = {cell for cell, value in found.items() if value is None and not is_missing(cell)}
            strange = [at for at, cell in enumerate(cells) if cell in texts] if texts else []
            values = np.array([found[cell] for cell in cells], dtype=np.float64)
        else:
            if values.size and not values.min() > max(_LOGGER_BLANKS):
                values[np.isin(values, _LOGGER_BLANKS)] = np.nan
            with np.errstate(over="ignore"):
                values = values * unit.scale + unit.offset
        values[np.isinf(values)] = np.nan
        return values, strange

    def read(self, cell: str, unit: Unit | None) -> float | None:
        """Read one cell, by its own unit if it has one. None if it holds no number of that quantity."""
        try:
            value = float(cell) if self._marks != {","} else float(cell.replace(".", "?"))
        except ValueError:
            return self._spelt(cell, unit)
        return _converted(value, unit) if math.isfinite(value) else None

    def _plain(self, cells: list[str]) -> Floats:
        if "," in self._marks and cells:
            text = "\0".join(cells)
            if "." in text and "." not in self._marks:
                raise ValueError
            cells = text.replace(",", ".").split("\0")
        return np.fromiter(map(float, cells), np.float64, len(cells))

    def _spelt(self, cell: str, unit: Unit | None) -> float | None:
        if len(cell) > 80:
            return None
        text = unicodedata.normalize("NFKC", cell.replace("º", "°")).strip().lstrip("'")
        match = _NUMBER.fullmatch(text.replace("−", "-").replace("–", "-"))
        if match is None or (match["sign"] == "(") != (match["after"] == ")"):
            return None
        if match["unit"]:
            own = find_unit(match["unit"])
            if own is None or (unit is not None and unit.quantity not in (own.quantity, "")):
                return None
            unit = own
        digits = self._without_groups(re.sub("[ '’]", "", match["digits"]), cell, bool(match["exponent"]))
        try:
            value = float(digits + (match["exponent"] or ""))
        except ValueError:
            return None
        return _converted(-value if match["sign"] == "-" or match["after"] else value, unit)

    def _without_groups(self, digits: str, cell: str, scientific: bool) -> str:
        for mark, other in (".,", ",."):
            whole, _, fraction = digits.partition(other)
            if not _GROUPED[mark].fullmatch(whole) or scientific:
                continue
            if fraction or whole.count(mark) > 1 or self._marks == {other}:
                return f"{whole.replace(mark, '')}.{fraction}"
            if mark == "," and not self._marks:
                raise AmbiguousNumberError(cell)
        return digits.replace(",", ".")


def _converted(value: float, unit: Unit | None) -> float:
    if value in _LOGGER_BLANKS:
        return math.nan
    return value if unit is None else value * unit.scale + unit.offset


def rough_numbers(cells: list[str], unit: Unit, decimal: str | None = None) -> Floats:
    """Read cells well enough to judge what they are, before the whole file has proved its decimal mark."""
    commas = any("," in text and "." not in text for text in cells)
    return np.clip(Numbers(decimal or ("comma" if commas else "point")).column(cells, unit)[0], -1e12, 1e12)


_ANY_MARK = Numbers("point")
