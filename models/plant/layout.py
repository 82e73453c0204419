"""What the site file says of the plant: its inputs, and what their datasheets give in any weather."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from models.curves.keypoints import maximum_power_point
from models.physics.array import Array, healthy_curve
from models.physics.datasheet import STC_IRRADIANCE, STC_TEMPERATURE
from models.physics.peaks import usual_temperature
from models.physics.sun import Location
from models.types import Floats, Indices

HEAT = -0.004  # of the voltage for each kelvin: the unit in which the weather's warmth is stated
_LIGHT, _TEMPERATURE = (15.0, 1500.0), (-30.0, 90.0)  # the range of the surfaces, in W/m² and °C
_SECTION = 64  # inputs that are fitted together; more add no certainty, only memory


@dataclass(frozen=True)
class Input:
    """One array, as the plant model needs it."""

    name: str
    array: Array
    plane: str | None = None  # inputs with the same one get the same light
    optimisers: bool = False
    min_irradiance: float = 200.0


class Peak(NamedTuple):
    """The maximum power point of a healthy array, and the ends of its curve."""

    vmp: Floats
    imp: Floats
    voc: Floats
    isc: Floats


class Plant:
    """The inputs of one site. `which`, in its methods, gives the input of each value by its number."""

    def __init__(self, inputs: Sequence[Input], location: Location | None = None) -> None:
        self.inputs, self.location = tuple(inputs), location
        self.names = [each.name for each in inputs]
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.rated_power = np.array([each.array.rated_power for each in inputs])
        self.optimisers = np.array([each.optimisers for each in inputs])
        self._surfaces = np.array([_surfaces(each.array) for each in inputs])
        self.vmp, self.imp = np.exp(self._surfaces[:, 0, 0]), np.exp(self._surfaces[:, 1, 0])
        # How much more than usual each input's voltage feels the heat
        self.sensitivity = (self._surfaces[:, 0, 4] + 0.3 * self._surfaces[:, 0, 6]) / 50 / HEAT

    def __len__(self) -> int:
        return len(self.inputs)

    def peak(self, which: Indices, light: Floats, temperature: Floats) -> Peak:
        weather = _scaled(light, temperature)
        vmp, imp, voc, isc = (self._at(which, place, *weather) for place in range(4))
        return Peak(vmp, imp * light / STC_IRRADIANCE, voc, isc * light / STC_IRRADIANCE)

    def usual_voltage(self, which: Indices, light: Floats) -> Floats:
        """Return Vmp on a mild day, when the cells are as warm as this light makes them."""
        return self._at(which, 0, *_scaled(light, usual_temperature(light)))

    def light_of(self, which: Indices, current: Floats) -> Floats:
        """Return the irradiance [W/m²] at which the healthy array's maximum has this current."""
        return np.asarray(STC_IRRADIANCE * current / self.imp[which])

    def current_of(self, which: Indices, power: Floats) -> Floats:
        """Return the current that gives this power at the modules' own voltage, as behind optimisers."""
        return power / self.usual_voltage(which, self.light_of(which, power / self.vmp[which]))

    @cached_property
    def sections(self) -> list["Plant"]:
        """The plant itself or, if it is large, parts of equal size that keep planes together."""
        if len(self) <= _SECTION:
            return [self]
        order = sorted(range(len(self)), key=lambda number: self.inputs[number].plane or "")
        parts = np.array_split(order, -(-len(self) // _SECTION))
        return [Plant([self.inputs[number] for number in part], self.location) for part in parts]

    def twins(self, number: int) -> list[int]:
        """Return the other inputs with the same module and layout, which share the datasheet's errors."""
        own = self.inputs[number].array
        return [other for other, each in enumerate(self.inputs) if other != number and each.array == own]

    def has_like(self, number: int) -> bool:
        """Say whether another input has the same module, and so answers the seasons alike."""
        own = self.inputs[number].array.module
        return any(other != number and each.array.module == own for other, each in enumerate(self.inputs))

    def _at(self, which: Indices, place: int, x: Floats, t: Floats) -> Floats:
        """Evaluate one of `_surfaces` in weather that is `_scaled`."""
        w = self._surfaces[:, place].T[:, which]
        by_light = w[0] + x * (w[1] + x * (w[2] + x * w[3]))
        return np.asarray(np.exp(by_light + t * (w[4] + x * (w[5] + x * w[7]) + t * w[6])))


def _scaled(light: Floats, temperature: Floats) -> tuple[Floats, Floats]:
    light, temperature = np.clip(light, *_LIGHT), np.clip(temperature, *_TEMPERATURE)
    return np.log(light / STC_IRRADIANCE), (temperature - STC_TEMPERATURE) / 50


@lru_cache(maxsize=256)
def _surfaces(array: Array) -> Floats:
    """Fit polynomials to the logarithms of a `Peak`: a log has far too many rows to solve each."""
    light, heat = (
        each.ravel() for each in np.meshgrid([20.0, 60, 150, 300, 550, 1000, 1300], [-10.0, 25, 50, 75])
    )
    rows = []
    for irradiance, temperature in zip(light.tolist(), heat.tolist(), strict=True):
        curve, suns = healthy_curve(array, irradiance, temperature), irradiance / STC_IRRADIANCE
        vmp, imp = maximum_power_point(curve)
        rows.append([vmp, imp / suns, curve.voltage[-1], curve.current[0] / suns])
    x, t = _scaled(light, heat)
    terms = np.column_stack([x**0, x, x**2, x**3, t, x * t, t**2, x**2 * t])
    weight = np.sqrt(light)[:, None]  # where the energy is
    return np.asarray(np.linalg.lstsq(terms * weight, np.log(np.maximum(rows, 1e-6)) * weight)[0].T)
