"""A curve's shape, apart from its size.

With v = V/Voc and i = I/Isc, the curve is turned by 45°: `along` = v - i runs from -1 at short circuit to 1
at open circuit, and `height` = v + i is a function of it. Unlike I(V) or V(I), that function is nowhere
steep, so a step in the level part and a ledge near Voc count alike, and noise in neither axis is magnified.
"""

from dataclasses import dataclass

import numpy as np

from models.curves.curve import Curve
from models.curves.numerics import bin_means
from models.types import Floats

BINS = 64
NODES = (np.arange(BINS) + 0.5) / BINS * 2 - 1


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
