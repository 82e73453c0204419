"""What each method learns from when it is given no data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.curves.curve import Curve
from models.curves.keypoints import maximum_power_point
from models.diagnosis.types import Source
from models.features.curve_pca import point_currents
from models.kinds import Kind
from models.physics.array import Array
from models.training.conditions import SIZES, SimulatedFault
from models.training.labels import HEALTHY_CLASS, make_class
from models.training.scenarios import possible
from models.training.simulation import Simulation, costs_power, in_the_field

_NO_FAULT = SimulatedFault(HEALTHY_CLASS, {})


@dataclass(frozen=True)
class Curriculum:
    faults: tuple[tuple[Kind, ...], ...]
    # To teach a method a fault that its features cannot show would only teach it false alarms.
    visible: Callable[[Curve, Curve], bool] = costs_power

    def conditions(self, array: Array, chosen: Sequence[str] = ()) -> list[SimulatedFault]:
        """Return healthy, and either the chosen conditions or those of the method that the array can have."""
        if chosen:
            given = [SimulatedFault.parse(text, array) for text in chosen]
            return given if any(each.label.healthy for each in given) else [_NO_FAULT, *given]
        return [
            _NO_FAULT,
            *(SimulatedFault(make_class(kinds), {}) for kinds in self.faults if possible(array, kinds)),
        ]

    def simulation(self, array: Array, source: Source) -> Simulation:
        return replace(in_the_field(array, source), visible=self.visible)


def _costs_a_tenth(faulty: Curve, mended: Curve) -> bool:
    """Five key points of real modules scatter too much to show less."""
    return faulty.peak_power < 0.9 * mended.peak_power


def _lowers_vmp(faulty: Curve, mended: Curve) -> bool:
    """With no sensor, less current is less light, and a fifth less voltage is a hot day."""
    with_fault, without = (maximum_power_point(curve.resampled(200))[0] for curve in (faulty, mended))
    return with_fault < 0.8 * without


def _lowers_current(faulty: Curve, mended: Curve) -> bool:
    """The points hold no voltage, and their mean current must fall by more than a sensor can be off."""
    return bool(np.log(point_currents(faulty) / point_currents(mended)).mean() < -0.35)


_EVERY_KIND = Curriculum(tuple((kind,) for kind in SIZES))
# The other three kinds can each look exactly like one of these.
COMMON = Curriculum(_EVERY_KIND.faults[:5])
_MPP = Curriculum((("partial_shading",), ("short_circuit",)), _lowers_vmp)

CURRICULA: dict[str, Curriculum] = {
    "general": _EVERY_KIND,
    "general-point": _EVERY_KIND,
    **dict.fromkeys(("direct", "rp", "gadf", "key-parameters"), COMMON),
    "vpmcd": Curriculum(COMMON.faults, _costs_a_tenth),
    "mpp-pca": _MPP,
    "mpp-lda": _MPP,
    "curve-pca": Curriculum((("partial_shading",), ("open_string",)), _lowers_current),
}
