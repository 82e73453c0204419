"""What tracers and inverters make of a curve: their spacing, their noise and the marks that they leave."""

from dataclasses import dataclass

import numpy as np

from models.curves.curve import Curve
from models.physics.circuit import voltage_at
from models.training.draws import log_uniform, pick
from models.types import Floats

# An inverter's 64 points, as shares of Voc: sparse where it does not measure, and densest around the knee
_SCAN = np.interp(np.arange(64), [0, 13, 28, 48, 63], [0.0, 0.55, 0.75, 0.85, 1.0])
_MOST_INVENTED = 0.06  # of Isc; where extrapolation would erase a step or a leak, the example has no label


@dataclass(frozen=True)
class InverterScan:
    """An inverter cannot hold a string at low voltage. It makes that part up, and smooths the whole."""

    lowest: float  # the share of Voc from which it measures
    rise: float  # of Isc, from there to 0 V; zero holds the current level
    bend: float  # the power of the voltage with which it does so
    smoothing: float  # the weight of each point's two neighbours

    @classmethod
    def any(cls, rng: np.random.Generator) -> "InverterScan":
        rise = rng.uniform(0, 0.012) if rng.random() < 0.45 else rng.uniform(0, 0.065)
        return cls(rng.uniform(0.3, 0.8), rise, log_uniform(rng, 0.7, 5), rng.uniform(0, 0.33))

    def again(self, change: float, rng: np.random.Generator) -> "InverterScan":
        return InverterScan(self.lowest, self.rise * max(rng.normal(1, change), 0), self.bend, self.smoothing)

    def marked(self, v: Floats, i: Floats) -> tuple[Floats, Floats]:
        i = np.interp(_SCAN, v, i)
        lowest = min(self.lowest, float(_SCAN[i > 1 - _MOST_INVENTED].max(initial=0.0)))
        if lowest > 0.25:
            below, edge = lowest > _SCAN, float(np.interp(lowest, _SCAN, i))
            i[below] = edge + self.rise * (1 - (_SCAN[below] / lowest) ** self.bend)
        neighbours = i[:-2] + (i[2:] - i[:-2]) * (_SCAN[1:-1] - _SCAN[:-2]) / (_SCAN[2:] - _SCAN[:-2])
        i[1:-1] += 2 * self.smoothing * (neighbours - i[1:-1])
        return _SCAN, i


@dataclass(frozen=True)
class Ledge:
    """A capacitive tracer whose current collapses past the knee, and then creeps on to Voc.

    Unlike the ledge of a shaded group, it takes no voltage from the knee.
    """

    height: float  # of Isc
    width: float  # of Voc
    onset: float  # the share of Isc below which the curve departs
    bend: float

    @classmethod
    def any(cls, rng: np.random.Generator) -> "Ledge":
        height = log_uniform(rng, 0.07, 0.42)
        onset = min(height + rng.uniform(0.2, 0.5), 0.8)
        return cls(height, rng.uniform(0.012, 0.055), onset, rng.uniform(1, 2.5))

    def again(self, change: float, rng: np.random.Generator) -> "Ledge":
        height, width = np.array([self.height, self.width]) * np.exp(rng.normal(0, change / 2, 2))
        return Ledge(min(height, self.onset - 0.1), min(width, 0.06), self.onset, self.bend)

    def marked(self, v: Floats, i: Floats) -> tuple[Floats, Floats]:
        tail = np.linspace(1, 0, 12)
        at_onset, at_height = np.interp([-self.onset, -self.height], -i, v)
        corner = max(at_height - self.width, at_onset + 0.002)
        kept = i > self.onset
        return (
            np.concatenate([v[kept], [at_onset], 1 - (1 - corner) * tail**self.bend]),
            np.concatenate([i[kept], [self.onset], self.height * tail]),
        )


Mark = InverterScan | Ledge | None


def any_mark(rng: np.random.Generator, is_string: bool) -> Mark:
    """Return the habit of some instrument; most have none."""
    chance = rng.random()
    if chance < 0.09:
        return Ledge.any(rng)
    return InverterScan.any(rng) if is_string and chance < 0.3 else None


def marked(curve: Curve, mark: Mark) -> Curve:
    if mark is None:
        return curve
    isc, voc = curve.current[0], curve.voltage[-1]
    return Curve(*mark.marked(curve.voltage / voc, curve.current / isc)).scaled(voc, isc)


def traced(curve: Curve, drift: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the voltages and currents that some tracer would log, as the irradiance drifts by a fraction."""
    isc, voc = curve.current[0], curve.voltage[-1]
    v, i = curve.voltage / voc, curve.current / isc
    start = pick(rng, (0.0, 0.0, 0.0, 0.1, 0.1, 0.7)) * rng.random()
    end = pick(rng, (0.0, 0.0, 0.0, 0.0, 0.0, 0.02, 0.1, 0.4)) * rng.random()
    spacing = rng.random()
    if spacing < 0.45:
        progress = v
    elif spacing < 0.6:
        progress = np.arcsin(np.minimum(v, 1.0))
    elif spacing < 0.85:
        progress = v - i * rng.uniform(0.2, 1.2)
    else:  # a capacitor, sampled evenly in time
        progress = np.concatenate([[0.0], np.cumsum(np.diff(v) / ((i[1:] + i[:-1]) / 2 + 0.03))])
    first, last = np.interp(start, v, progress), np.interp(-end, -i, progress)
    count = round(log_uniform(rng, 25, 400) if rng.random() < 0.9 else rng.uniform(400, 1400))
    stops = np.linspace(first, last, count)
    v, i = np.interp(stops, progress, v), np.interp(stops, progress, i)
    i = i * (1 + drift * np.linspace(0, 1, count))
    if rng.random() < 0.14:  # Isc is measured apart from the sweep, or the switch still rings
        first = pick(rng, (1, 1, 2, 2, 3, 4)) if count > 80 else pick(rng, (1, 2))
        i[:first] *= 1 + rng.normal(0, 0.06) * pick(rng, (1.0, 0.5, -0.5)) ** np.arange(first)
    if rng.random() < 0.88:
        noise = log_uniform(rng, 1e-4, 8e-3) if rng.random() < 0.93 else rng.uniform(8e-3, 0.025)
        i = i + rng.normal(0, noise, count) * (i if rng.random() < 0.3 else 1.0)
        v = v + rng.normal(0, noise * min(log_uniform(rng, 0.05, 3), 1), count) * (
            v if rng.random() < 0.3 else 1.0
        )
    if rng.random() < 0.3:
        volts, amps = log_uniform(rng, 2e-4, 3e-3), log_uniform(rng, 2e-4, 0.012)
        v, i = np.round(v / volts) * volts, np.round(i / amps) * amps
    return v * voc, i * isc


def scanned(curve: Curve, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return what an inverter logs of a curve that bears its scan: those very points, without noise."""
    volts, amps = curve.voltage[-1] * 1e-4, curve.current[0] * log_uniform(rng, 5e-5, 1e-3)
    return np.round(curve.voltage / volts) * volts, np.round(curve.current / amps) * amps


def stepped_in_current(curve: Curve, step: float, rng: np.random.Generator) -> Curve:
    """Return the straight lines between the few points of a load that moves in steps of so much of Isc."""
    below = np.concatenate([[0.0], np.arange(step * rng.uniform(0.1, 0.6), 1, step), [1.0]])
    current = curve.current[0] * (1 - below)
    return Curve(voltage_at(curve, current) * (below > 0), current)
