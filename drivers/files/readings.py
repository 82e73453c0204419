"""Turns a table's cells into numbers, and checks that they can be what they were taken for."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from drivers.files.columns import Column, Columns
from drivers.files.numbers import AmbiguousNumberError, Numbers, Values
from drivers.files.origin import Origin, shown
from drivers.files.plausibility import is_no_reading
from drivers.files.units import POSSIBLE

_SUNS = 2.0  # an irradiance that never passes this in W/m², while current flows, is in kW/m²
_FLOWING = 0.5  # A
_TRICKLE = 0.05  # A; a power without a unit that never gives more is not in watts


class Readings:
    """Reads the measured columns of one table."""

    def __init__(self, numbers: Numbers, origin: Origin) -> None:
        self.numbers = numbers
        self._origin = origin
        self._numeric: set[str] = set()
        self._first_text: dict[str, tuple[str, int]] = {}
        # Of each column that was guessed: its highest value, and how many are possible and how many not.
        self._highest: dict[Column, float] = {}
        self._possible: Counter[Column] = Counter()
        self._impossible: Counter[Column] = Counter()
        self._fractions: set[Column] = set()

    def read(self, cells: list[str], column: Column, lines: Sequence[int]) -> tuple[Values, list[int]]:
        """Return the values, NaN for none, and the indices of the cells that hold other text."""
        try:
            return self.numbers.column(cells, column.unit)
        except AmbiguousNumberError as error:
            line = lines[min(cells.index(error.cell), len(lines) - 1)]
            raise self._origin.error(str(error), line) from error

    def note(
        self, column: Column, values: Values, cells: list[str], strange: list[int], lines: Sequence[int]
    ) -> None:
        """Remember what `read` gave for rows that are surely data."""
        quantity, known = column.unit.quantity, values[~np.isnan(values)]
        if not quantity:  # a counter, without which the table is as good
            return
        if len(known):
            self._numeric.add(quantity)
        elif strange:
            self._first_text.setdefault(quantity, (cells[strange[0]], lines[min(strange[0], len(lines) - 1)]))
        known = known[~is_no_reading(known)]
        if not (column.guessed and len(known)):
            return
        self._highest[column] = max(self._highest.get(column, -np.inf), float(known.max()))
        if quantity in POSSIBLE:
            low, high = POSSIBLE[quantity]
            inside = (low <= known) & (known <= high)
            self._possible[column] += int(np.count_nonzero(known[inside]))  # a night's zeros say nothing
            self._impossible[column] += int(np.count_nonzero(~inside))
        elif quantity == "power" and (known % 1).any():
            self._fractions.add(column)

    def check(self, columns: Columns, highest_current: float) -> set[str]:
        """Refuse a table whose measurements cannot be such, and return the weather that is not believed."""
        for quantity, (text, line) in self._first_text.items():
            if quantity not in self._numeric:
                flag = "current" if quantity == "power" else quantity
                raise self._origin.error(
                    f"the {quantity} column holds no numbers but text such as {shown(text)}; "
                    f"name another with --{flag}-column",
                    line,
                )
        for column in self._fractions:
            if not column.has_unit and 0 < highest_current < _TRICKLE:
                raise self._origin.error(
                    f"{columns.shown(column.position)} states no unit and is too small for watts; put ':kW' "
                    "or ':W' after its name, in --current-column or the site file's `columns`"
                )
        doubted = set()
        for column, highest in self._highest.items():
            quantity = column.unit.quantity
            if quantity not in POSSIBLE or quantity in doubted:
                continue
            dim = quantity == "irradiance" and 0 < highest < _SUNS and highest_current > _FLOWING
            if not (self._possible[column] or self._impossible[column]) and highest_current > _FLOWING:
                doubted.add(quantity)  # it is 0 throughout: a socket without a sensor
            elif self._impossible[column] > 4 * self._possible[column] or (dim and not column.has_unit):
                doubted.add(quantity)
                unit, example = ("W/m²", "kW/m2") if quantity == "irradiance" else ("°C", "K")
                self._origin.warn(
                    f"{columns.shown(column.position)} is not taken as the {quantity}, since its values, up "
                    f"to {highest:g}, cannot be that in {unit}; if it is, give its unit as in "
                    f"--{quantity}-column {column.position + 1}:{example}"
                )
        return doubted
