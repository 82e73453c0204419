"""The default correction to other weather: it follows a model of the array as it is, faults included."""

import numpy as np

from models.curves.curve import Curve
from models.curves.keypoints import KeyPoints
from models.curves.shape import Shape
from models.curves.slopes import Slopes

_SECANT = 0.08  # of the diodes' current: the stretch of a model over which its slope at Voc is taken
_SECANT_EXCESS = 1.042  # by so much that overstates the diode's part, which is all that the weather moves


def follow_model(measured: Shape, keys: KeyPoints, here: Curve, there: Curve) -> Curve:
    """Return a sweep's curve, moved as a model moves from the measured weather (`here`) to `there`.

    Isc and Voc change by the model's ratios and the shape by the model's difference, so whatever the model
    lacks is carried over in proportion. The procedures of IEC 60891 shift every point alike, which
    misplaces steps, and scale a leak or an added resistance as if it were part of the cells.
    """
    change = Shape.of_model(there).at(measured.along) - Shape.of_model(here).at(measured.along)
    moved = Shape(measured.along, measured.height + change).curve(
        keys.isc * there.current[0] / here.current[0], keys.voc * there.voltage[-1] / here.voltage[-1]
    )
    # A steep step can come to overhang. It is set upright, since sorting its points would make a zigzag.
    highest, lowest = np.maximum.accumulate(moved.voltage), np.minimum.accumulate(moved.voltage[::-1])[::-1]
    return Curve((highest + lowest) / 2, moved.current)


def follow_slopes(slopes: Slopes, keys: KeyPoints, here: Curve, there: Curve, leak_ohms: float) -> Slopes:
    """Return a sweep's slopes in the weather of `there`. Only the cells' part of each follows the weather.

    `rs` changes by as many ohms as the model's does, so a joint that has gained an ohm shows that ohm in any
    weather. The corrected curve's own slope would not: it carries such a remainder over in proportion to
    Voc/Isc. The top's tilt grows with the light, but for that of a leak of `leak_ohms`.
    """
    rs, rsh = slopes
    if rs:
        scale = keys.voc / keys.isc * float(here.current[0] / here.voltage[-1])
        rs += scale * (_secant(there, leak_ohms) - _secant(here, leak_ohms)) / _SECANT_EXCESS
    if rsh:
        leak = min(1 / leak_ohms, 1 / rsh)
        rsh = 1 / (leak + (1 / rsh - leak) * float(there.current[0] / here.current[0]))
    return Slopes(rs if rs and rs > 0 else None, rsh)


def _secant(model: Curve, leak_ohms: float) -> float:
    isc, voc = float(model.current[0]), float(model.voltage[-1])
    current = _SECANT * max(isc - voc / leak_ohms, _SECANT * isc)
    return (voc - float(np.interp(-current, -model.current, model.voltage))) / current
