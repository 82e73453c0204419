"""The I-V curve, and quick statistics for its few hundred points."""

from dataclasses import dataclass

import numpy as np

from models.types import Floats

MAD_TO_SIGMA = 1.4826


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


def median(values: Floats) -> float:
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def line(x: Floats, y: Floats) -> tuple[float, float]:
    """Return intercept and slope by least squares; a level line where x does not vary."""
    x_mean, y_mean = float(x.sum()) / len(x), float(y.sum()) / len(y)
    centred = x - x_mean
    spread = float(centred @ centred)
    slope = float(centred @ y) / spread if spread > 1e-18 * (1 + x_mean**2) else 0.0
    return y_mean - slope * x_mean, slope


def bin_means(index: np.ndarray, *columns: Floats) -> list[Floats]:
    """Return each column's mean for every index that occurs, in order of index."""
    counts = np.bincount(index)
    used = counts > 0
    return [np.bincount(index, column)[used] / counts[used] for column in columns]
