"""A module's datasheet, what makes one impossible, and what its technology says beyond it.

The thin films' figures are fitted to the modules that Sandia measured outdoors (pvlib's `SandiaMod` table)
and to three of NREL's mPERT modules.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

TechnologyName: TypeAlias = Literal["silicon", "cdte", "cigs", "a-si"]

STC_IRRADIANCE = 1000.0  # W/m²
STC_TEMPERATURE = 25.0  # °C

# %/K. These span the CEC table; a value in V/K for a common module is -0.10 to -0.16.
_VOC_COEFFICIENTS = (-0.9, -0.17)
_ISC_COEFFICIENTS = (-0.2, 0.6)
_FILL_FACTORS = (0.4, 0.88)
_USUAL_VOC_COEFFICIENTS = (-0.45, -0.2)  # %/K, of 99 in 100 modules
_STEEP_VOC_COEFFICIENT = -0.55  # %/K; only misprints in the CEC table are steeper
_LEAST_SILICON_FILL = 0.66  # crystalline modules have had more since the 1990s


@dataclass(frozen=True)
class Technology:
    cell_voc: tuple[float, float]  # V at STC: the least and the most that one cell gives
    ideality: float | None = None  # a/Voc at STC; silicon's follows from its Voc coefficient
    shunt_exponent: float = 1.0  # leakage grows with this power of the irradiance
    annealing: float = 0.0  # 1/K by which Rs and leakage fall as the module warms
    # How unlike each other its modules are: what each unit of ln(1000 W/m² / irradiance) adds to the standard
    # deviation of a voltage at the maximum power point, and of the fill factor
    weak_light_scatter: float = 0.0
    scatter: float = 0.0  # what is added in any light, as films change with the season and with light soaking


TECHNOLOGIES: dict[TechnologyName, Technology] = {
    "silicon": Technology((0.5, 0.8)),
    "cdte": Technology((0.65, 1.0), 0.055, 0.87, 0.005, 0.015, 0.005),
    "cigs": Technology((0.45, 0.8), 0.078, 0.55, 0.007, 0.018, 0.006),
    "a-si": Technology((0.7, 2.5), 0.054, 1.0, 0.012, 0.018, 0.008),  # one to three junctions in each cell
}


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
    technology: TechnologyName = "silicon"
    bifaciality: float = 0.0  # the rear side's efficiency, as a share of the front's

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

    def doubts(self) -> list[str]:
        """Return what is possible in a datasheet without problems, but is more likely a slip."""
        return [*self._coefficient_doubts(), *self._cell_doubts()]

    def _coefficient_doubts(self) -> Iterator[str]:
        # From about 130 V a coefficient in V/K is a number that could be one in %/K.
        low, high = _USUAL_VOC_COEFFICIENTS
        meant = self.voc_coefficient / self.voc * 100
        if self.voc_coefficient < low and low <= meant <= high:
            yield (
                f"voc_coefficient of {self.voc_coefficient} %/K is steeper than nearly any module's: "
                f"if that is V/K, write {meant:.3g}"
            )
        elif self.voc_coefficient < _STEEP_VOC_COEFFICIENT:
            yield f"voc_coefficient of {self.voc_coefficient} %/K is steeper than nearly any module's"

    def _cell_doubts(self) -> Iterator[str]:
        low, high = TECHNOLOGIES[self.technology].cell_voc
        each, fill_factor = self.voc / self.series_cells, self.pmp / (self.isc * self.voc)
        thin_film = 'if it is thin film, set technology to "cdte", "cigs" or "a-si"'
        if low <= each <= high:
            if self.technology == "silicon" and fill_factor < _LEAST_SILICON_FILL:
                yield f"technology is silicon, whose fill factor is seldom {fill_factor:.2f}: {thin_film}"
            return
        if not self.half_cut and low <= 2 * each <= high:
            cure = "if they are half cells, set half_cut = true"
        elif self.half_cut and low <= each / 2 <= high:
            cure = f"half_cut counts half cells, so write {2 * self.cells}"
        else:
            halves = 2 if self.half_cut else 1
            cure = f"expect {halves * math.ceil(self.voc / high)} to {halves * int(self.voc / low)} cells"
            if self.technology == "silicon" and each > high:
                cure += f"; {thin_film}"
        yield (
            f"cells of {self.cells} would give {each:.2f} V each, and a {self.technology} cell gives "
            f"{low} to {high} V: {cure}"
        )

    def _point_problems(self) -> Iterator[str]:
        if self.imp >= self.isc:
            yield f"imp ({self.imp} A) must be below isc ({self.isc} A): are they swapped?"
        if self.vmp >= self.voc:
            yield f"vmp ({self.vmp} V) must be below voc ({self.voc} V): are they swapped?"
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
            yield f"cells must be even in a half-cut module, not {self.cells}"
        if not 0 <= self.bypass_diodes <= self.series_cells:
            yield (
                f"bypass_diodes must be from 0 to the {self.series_cells} cells in series, "
                f"not {self.bypass_diodes}"
            )
