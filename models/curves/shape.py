"""A curve's shape apart from its size, and its corners: the steps of bypass diodes and the joints of lines.

With v = V/Voc and i = I/Isc, the curve is turned by 45°: `along` = v - i runs from -1 at short circuit to 1
at open circuit, and `height` = v + i is a function of it. Unlike I(V) or V(I), that function is nowhere
steep, so a step in the level part and a ledge near Voc count alike, and noise in neither axis is magnified.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.curves.curve import Curve, bin_means
from models.types import Floats

BINS = 64
NODES = (np.arange(BINS) + 0.5) / BINS * 2 - 1

# All in the shape's height. Four lines miss a diode's round knee by 0.004 or more.
_LINES, _STRAIGHT = 4, 0.0025
_MOST_NOISE = 0.003  # more would hide that difference
_FEWEST_BINS = 20  # so few lie on four lines by chance
_STRIDE = 2  # bins each way, over which a bend is measured
_STEP, _STEP_SIGMAS = 0.012, 8  # the least bend inwards that is a step, and the same in units of noise


@dataclass(frozen=True)
class Shape:
    along: Floats
    height: Floats

    @classmethod
    def of(cls, curve: Curve, isc: float, voc: float) -> "Shape":
        voltage, current = curve.voltage / voc, curve.current / isc
        return cls(voltage - current, voltage + current)

    @classmethod
    def of_model(cls, curve: Curve) -> "Shape":
        """Return the shape of a simulated curve, which runs exactly from Isc to Voc."""
        return cls.of(curve, curve.current[0], curve.voltage[-1])

    def at(self, along: Floats) -> Floats:
        return np.interp(along, self.along, self.height)

    def curve(self, isc: float, voc: float) -> Curve:
        return Curve((self.height + self.along) * (voc / 2), (self.height - self.along) * (isc / 2))

    def above(self, model: "Shape") -> "Shape":
        """Return by how much these points lie above a model, averaged in each bin that holds any.

        The model is taken at the points themselves, so that sparse sweeps get no error from interpolation.
        """
        index = ((np.clip(self.along, -1.0, 0.9999) + 1) * (BINS / 2)).astype(np.intp)
        return Shape(*bin_means(index, self.along, self.height - model.at(self.along)))


def ledges(shape: Shape, noise: float) -> Curve:
    """Return the point at which each ledge of a binned shape begins, in shares of Voc and Isc.

    `noise` is that of a bin. A ledge begins with a bend inwards, where a bypass diode stops conducting.
    """
    height = shape.at(NODES)
    inwards = np.pad(height[2 * _STRIDE :] + height[: -2 * _STRIDE] - 2 * height[_STRIDE:-_STRIDE], _STRIDE)
    nearby = sliding_window_view(np.pad(inwards, _STRIDE), 2 * _STRIDE + 1).max(axis=1)
    bins = np.flatnonzero((inwards == nearby) & (inwards > max(_STEP, _STEP_SIGMAS * noise)))
    # Voltage hardly changes on the way down to a corner, nor current after it.
    curve = Shape(NODES, height).curve(1.0, 1.0)
    return Curve(curve.voltage[bins], curve.current[bins + 1])


def is_few_lines(shape: Shape, noise: float) -> bool:
    """Tell whether a binned shape has corners in place of a knee, and no step."""
    if len(shape.along) < _FEWEST_BINS or len(ledges(shape, noise).voltage):
        return False
    errors = _line_errors(shape.along, shape.height)
    least = errors[0]  # of the bins up to each, with one line; each round allows one more
    for _ in range(_LINES - 1):
        least = (least[:, None] + errors).min(axis=0)
    free = len(shape.along) - (3 * _LINES - 1)  # each line has a level and a slope, and all but one an end
    return bool(least[-1] / free < _STRAIGHT**2 + min(noise, _MOST_NOISE) ** 2)


def _line_errors(x: Floats, y: Floats) -> Floats:
    """Return the sum of squares about the best line through points i to j - 1, at [i, j]."""
    running = np.cumsum(np.pad([np.ones(len(x)), x, y, x * x, x * y, y * y], ((0, 0), (1, 0))), axis=1)
    count, sx, sy, xx, xy, yy = running[:, None, :] - running[:, :, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = yy - sy * sy / count - (xy - sx * sy / count) ** 2 / (xx - sx * sx / count)
    return np.where(count > 1, errors, np.inf)
