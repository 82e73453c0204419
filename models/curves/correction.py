"""The default correction to other weather: it follows a model of the array as it is, faults included."""

import numpy as np

from models.curves.curve import Curve
from models.curves.keypoints import KeyPoints, between_ends
from models.curves.shape import Shape


def follow_model(curve: Curve, keys: KeyPoints, here: Curve, there: Curve) -> Curve:
    """Return a measured curve moved as a model moves from the measured weather (`here`) to `there`.

    Isc and Voc change by the model's ratios and the shape by the model's difference, so whatever the model
    lacks is carried over in proportion. The procedures of IEC 60891 shift every point alike, which
    misplaces steps, and scale a leak or an added resistance as if it were part of the cells.
    """
    measured = Shape.of(between_ends(curve, keys), keys.isc, keys.voc)
    change = Shape.of_model(there).at(measured.along) - Shape.of_model(here).at(measured.along)
    moved = Shape(measured.along, measured.height + change).curve(
        keys.isc * there.current[0] / here.current[0], keys.voc * there.voltage[-1] / here.voltage[-1]
    )
    # A steep step can come to overhang. It is set upright, since sorting its points would make a zigzag.
    highest, lowest = np.maximum.accumulate(moved.voltage), np.minimum.accumulate(moved.voltage[::-1])[::-1]
    return Curve((highest + lowest) / 2, moved.current)
