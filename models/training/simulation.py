"""Labelled measurements of one array, in random weather."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from models.curves.curve import Curve
from models.curves.keypoints import maximum_power_point
from models.diagnosis.types import Measurement, Source
from models.errors import TrainingError
from models.physics.array import Array, Simulator
from models.physics.faults import Faults, without
from models.training import field, instruments
from models.training.conditions import SimulatedFault, SizeRange
from models.training.labels import label_of

_LEAST_COST = 0.06  # of the power; a random fault that costs less is within a healthy array's tolerance
_ATTEMPTS = 400
_DAYLIGHT = SizeRange(200.0, 1200.0)  # W/m²


class UnseenError(TrainingError):
    """No fault of this kind is large enough to be seen."""


def costs_power(faulty: Curve, mended: Curve) -> bool:
    return faulty.peak_power < (1 - _LEAST_COST) * mended.peak_power


@dataclass(frozen=True)
class Simulation:
    array: Array
    source: Source = "curve"
    irradiance: SizeRange = _DAYLIGHT
    temperature: SizeRange | None = None  # °C; by default it follows the irradiance, in air of -5 to 38 °C
    points: int = 100
    noise: float = 0.0  # standard deviation, as a share of Voc and of Isc
    irradiance_error: float = 0.0  # standard deviation, as a share of the reading
    temperature_error: float = 0.0  # K
    # Modules off their datasheet and all sorts of tracers, which take the place of `points` and `noise`
    realistic: bool = False
    # Whether a fault of random size is worth a label, given the curves with and without it
    visible: Callable[[Curve, Curve], bool] = costs_power

    def measurements(
        self, condition: SimulatedFault, count: int, seed: tuple[int, ...]
    ) -> Iterator[Measurement]:
        """Yield examples of a condition. They do not depend on which other conditions are simulated."""
        rng = np.random.default_rng([*seed, condition.seed])
        for _ in range(count):
            irradiance = self.irradiance.draw(rng)
            temperature = rng.uniform(-5, 38) + irradiance * rng.uniform(0.02, 0.035)
            if self.temperature:
                temperature = self.temperature.draw(rng)
            curve = self._curve(condition, irradiance, temperature, rng)
            voltage, current = self._points(curve, rng)
            yield Measurement(
                voltage,
                current,
                irradiance * math.exp(rng.normal(0, self.irradiance_error)),
                temperature + rng.normal(0, self.temperature_error),
            )

    def _curve(
        self, condition: SimulatedFault, irradiance: float, temperature: float, rng: np.random.Generator
    ) -> Curve:
        real = field.real_array(self.array, rng) if self.realistic else None
        simulator = Simulator(real.array if real else self.array, irradiance, temperature)
        faults, curve = self._faults(condition, simulator, rng)
        return real.curve(simulator, faults) if real and curve.peak_power > 0 else curve

    def _faults(
        self, condition: SimulatedFault, simulator: Simulator, rng: np.random.Generator
    ) -> tuple[Faults, Curve]:
        refusals = []
        for _ in range(_ATTEMPTS):
            faults = condition.draw(self.array, rng)
            try:
                curve = simulator.curve(faults)
            except ValueError as error:
                refusals.append(error)
                continue
            mended = (simulator.curve(without(faults, kind)) for kind in condition.unsized)
            if all(curve.voltage[-1] > 1 and self.visible(curve, other) for other in mended):
                return faults, curve
        name = label_of(condition.label)
        if len(refusals) == _ATTEMPTS:
            raise TrainingError(f"{name} does not fit this array: {refusals[0]}")
        raise UnseenError(f"{name} of random size hardly shows in this array: give its size")

    def _points(self, curve: Curve, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        if self.source == "operating_point":
            read = Curve.point(*maximum_power_point(curve.resampled(500)))
            noise = 0.005 if self.realistic else self.noise  # an inverter hunts around the maximum
        elif self.realistic and curve.peak_power > 0:
            return instruments.traced(curve, 0.0, rng)
        else:
            read, noise = curve.resampled(self.points), self.noise
        errors = rng.normal(0, noise, (2, len(read.voltage)))
        return read.voltage + errors[0] * curve.voltage[-1], read.current + errors[1] * curve.current[0]


def in_the_field(array: Array, source: Source) -> Simulation:
    """Return the simulation that models learn from: one that a real array should fall within."""
    return Simulation(array, source, irradiance_error=0.03, temperature_error=2.0, realistic=True)
