"""What a module's technology says of it that its datasheet does not.

The thin films' figures are fitted to the modules that Sandia measured outdoors (pvlib's `SandiaMod` table)
and to three of NREL's mPERT modules.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

TechnologyName: TypeAlias = Literal["silicon", "cdte", "cigs", "a-si"]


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
