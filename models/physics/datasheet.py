"""A module's datasheet, and what makes one impossible."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

STC_IRRADIANCE = 1000.0  # W/m²
STC_TEMPERATURE = 25.0  # °C

# %/K. These span the CEC table; a value in V/K for a common module is -0.10 to -0.16.
_VOC_COEFFICIENTS = (-0.9, -0.17)
_ISC_COEFFICIENTS = (-0.2, 0.6)
_FILL_FACTORS = (0.4, 0.88)


class DatasheetError(ValueError):
    """No module can have this datasheet."""

    def __init__(self, problems: list[str]) -> None:
        super().__init__("; ".join(problems))
        self.problems = problems


@dataclass(frozen=True)
class Datasheet:
    """Values at STC, as printed."""

    isc: float  # A
    voc: float  # V
    imp: float  # A
    vmp: float  # V
    isc_coefficient: float  # %/K
    voc_coefficient: float  # %/K
    cells: int  # in series; for a half-cut module, the count of half cells
    bypass_diodes: int
    half_cut: bool = False

    @property
    def pmp(self) -> float:
        return self.imp * self.vmp

    @property
    def series_cells(self) -> int:
        return self.cells // 2 if self.half_cut else self.cells

    @property
    def groups(self) -> int:
        """The runs of cells that are bypassed together; a module without diodes is one."""
        return max(self.bypass_diodes, 1)

    def problems(self) -> list[str]:
        """Return every reason why no module can have these values."""
        not_positive = [
            f"{name} must be a positive number, not {value}"
            for name in ("isc", "voc", "imp", "vmp", "cells")
            if not 0 < (value := getattr(self, name)) < math.inf
        ]
        return not_positive or [
            *self._point_problems(),
            *self._coefficient_problems(),
            *self._cell_problems(),
        ]

    def _point_problems(self) -> Iterator[str]:
        if self.imp >= self.isc:
            yield (f"imp ({self.imp} A) must be below isc ({self.isc} A): are they swapped?")
        if self.vmp >= self.voc:
            yield (f"vmp ({self.vmp} V) must be below voc ({self.voc} V): are they swapped?")
        if self.imp >= self.isc or self.vmp >= self.voc:
            return
        fill_factor = self.pmp / (self.isc * self.voc)
        low, high = _FILL_FACTORS
        if not low <= fill_factor <= high or 2 * self.imp <= self.isc or 2 * self.vmp <= self.voc:
            yield (
                f"imp is {self.imp / self.isc:.0%} of isc and vmp {self.vmp / self.voc:.0%} of voc, a fill "
                f"factor of {fill_factor:.2f}, which no module has: take all four from the STC column"
            )

    def _coefficient_problems(self) -> Iterator[str]:
        low, high = _VOC_COEFFICIENTS
        if not low <= self.voc_coefficient <= high:
            slips = {
                "it looks like V/K": self.voc_coefficient / self.voc * 100,
                "it looks like mV/K": self.voc_coefficient / self.voc / 10,
                "it looks like 1/K": self.voc_coefficient * 100,
                "the minus sign is missing": -self.voc_coefficient,
            }
            hints = (
                f": {slip}, so write {value:.3g}" for slip, value in slips.items() if -0.6 < value < -0.2
            )
            yield (
                f"voc_coefficient must be in %/K, from {low} to {high}, not {self.voc_coefficient}"
                + next(hints, "")
            )
        low, high = _ISC_COEFFICIENTS
        if not low <= self.isc_coefficient <= high:
            yield (
                f"isc_coefficient must be in %/K, from {low} to {high}, not {self.isc_coefficient}: "
                f"if that is mA/K, write {self.isc_coefficient / self.isc / 10:.3g}"
            )

    def _cell_problems(self) -> Iterator[str]:
        if self.half_cut and self.cells % 2:
            yield (f"cells must be even in a half-cut module, not {self.cells}")
        if not 0 <= self.bypass_diodes <= self.series_cells:
            yield (
                f"bypass_diodes must be from 0 to the {self.series_cells} cells in series, "
                f"not {self.bypass_diodes}"
            )
