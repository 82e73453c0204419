"""Reads numbers, with either decimal mark, as they are typed and exported."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from drivers.files.origin import shown
from drivers.files.units import Unit, find_unit

Values = NDArray[np.float64]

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

    def learn(self, columns: Iterable[list[str]]) -> None:
        if self._told:
            return
        for cells in columns:
            text = "\n".join(cells)
            unproven = [mark for mark in ".," if mark not in self._marks and mark in text]
            self._marks.update(mark for mark in unproven if _PROOF[mark].search(text))

    def column(self, cells: list[str], unit: Unit) -> tuple[Values, list[int]]:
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

    def _plain(self, cells: list[str]) -> Values:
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


_ANY_MARK = Numbers("point")
