"""The I-V curve."""

from dataclasses import dataclass

import numpy as np

from models.types import Floats


@dataclass(frozen=True)
class Curve:
    """Points in order of rising voltage. Current is positive where the array delivers power."""

    voltage: Floats  # V
    current: Floats  # A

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
        """The highest power [W] among the points. For a noisy or sparse sweep, use its key points."""
        return float((self.voltage * self.current).max())
