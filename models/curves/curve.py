"""The I-V curve."""

from dataclasses import dataclass

import numpy as np

from models.types import Floats


@dataclass(frozen=True, slots=True)
class Curve:
    """Points in order of rising voltage. Current is positive where the array delivers power."""

    voltage: Floats  # V
    current: Floats  # A

    @classmethod
    def point(cls, voltage: float, current: float) -> "Curve":
        return cls(np.array([voltage]), np.array([current]))

    @classmethod
    def in_order(cls, voltage: Floats, current: Floats) -> "Curve":
        order = voltage.argsort(kind="stable")
        return cls(voltage[order], current[order])

    def current_at(self, voltage: Floats) -> Floats:
        """Return the current [A] at each voltage: level before the first point, zero after the last."""
        return np.interp(voltage, self.voltage, self.current, right=0.0)

    def resampled(self, points: int) -> "Curve":
        """Return the curve at evenly spaced voltages from zero to its end."""
        voltage = np.linspace(0.0, self.voltage[-1], points)
        return Curve(voltage, self.current_at(voltage))

    def scaled(self, voltage: float, current: float) -> "Curve":
        return Curve(self.voltage * voltage, self.current * current)

    @property
    def peak_power(self) -> float:
        """The highest power [W] along the straight lines between the points; for a sweep, use key points."""
        voltage, current = self.voltage[:-1], self.current[:-1]
        run, fall = self.voltage[1:] - voltage, current - self.current[1:]
        share = np.clip((current * run - voltage * fall) / np.maximum(2 * run * fall, 1e-30), 0.0, 1.0)
        return float(((voltage + share * run) * (current - share * fall)).max())
