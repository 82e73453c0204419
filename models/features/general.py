"""The shipped models' features: the deviation from healthy, what is normal, and the layout.

Nothing here has a unit, so one model serves any array. A sweep's deviation in shape is the same before and
after the default correction to STC, so it is taken once, in the measured weather. The scales given to
`_soft` are each quantity's usual size; stored models depend on them.
"""

import math

import numpy as np

from models.curves.shape import BINS
from models.features.observation import CURRENT, FILL, KNEE, SHAPE, VOLTAGE, Observation
from models.physics.circuit import voltage_at
from models.types import Floats

SHAPE_FEATURES = BINS  # a sweep's features begin with these, which the model reduces by PCA


def sweep_features(observation: Observation) -> Floats:
    assert observation.sweep is not None
    deviation, quality, keys = observation.deviation, observation.sweep.quality, observation.sweep.keys
    shape = deviation[SHAPE]
    bend = np.abs(shape[4:] + shape[:-4] - 2 * shape[2:-2])
    rest = [
        _soft(deviation[FILL], 0.03),
        _soft(deviation[FILL], 2 * observation.normal.fill),
        _soft(deviation[KNEE], 0.03),
        math.log(observation.normal.fill),
        # Steps and ledges are local, and so escape the leading principal components.
        *(_soft(float(part.max()), 0.004) for part in (bend[:20], bend[20:36], bend[36:50], bend[50:])),
        _soft(keys.isc_slope * keys.voc / keys.isc, 0.03),
        _soft(keys.voc_slope * keys.isc / keys.voc, 0.1),
        math.log(min(quality.points, 500)),
        quality.start,
        quality.end,
        _soft(quality.noise, 0.002),
    ]
    return np.concatenate([np.arcsinh(shape / 0.02), rest, _levels(observation), _setting(observation)])


def point_features(observation: Observation) -> Floats:
    scale = np.exp(observation.offset)
    on_curve = voltage_at(observation.healthy, np.array([observation.imp / scale[CURRENT]]))[0]
    # A curtailed array lies on its healthy curve, and a faulty one inside it.
    inside = (observation.vmp / scale[VOLTAGE] - on_curve) / observation.healthy.voltage[-1]
    trend = observation.trend or (0.0, 0.0)
    rest = [_soft(inside, 0.02), observation.trend is not None, _soft(trend[0], 0.03), _soft(trend[1], 0.03)]
    return np.concatenate([rest, _levels(observation), _setting(observation)])


def _levels(observation: Observation) -> list[float]:
    array, normal = observation.array, observation.normal
    current, voltage = observation.deviation[CURRENT], observation.deviation[VOLTAGE]
    # Less light lowers the voltage too, and an open string does not.
    dimmed = voltage - current * array.module.stc.ideality / array.module.datasheet.voc
    strings_lost = -math.expm1(current) * array.strings
    diodes_lost = -math.expm1(voltage) * array.groups_per_string
    whole_strings = min(max(round(strings_lost), 1), max(array.strings - 1, 1))
    whole_diodes = max(round(diodes_lost), 1)
    return [
        _soft(current, 0.1),
        _soft(current, 2 * normal.current),
        _soft(voltage, 0.03),
        _soft(voltage, 2 * normal.voltage),
        _soft(dimmed, 2 * normal.voltage),
        _soft(strings_lost, 1.0),
        _soft(diodes_lost, 1.0),
        _soft(abs(strings_lost - whole_strings) / max(array.strings - whole_strings, 1), normal.current),
        _soft(abs(diodes_lost - whole_diodes) / array.groups_per_string, normal.voltage),
        math.log(normal.current),
        math.log(normal.voltage),
    ]


def _setting(observation: Observation) -> list[float]:
    array, weather, healthy = observation.array, observation.weather, observation.healthy
    return [
        math.log(weather.irradiance),
        weather.temperature / 50,
        weather.irradiance_inferred,
        weather.temperature_inferred,
        math.log(array.groups_per_string),
        math.log(array.module.datasheet.groups),
        1 / array.strings,
        array.strings > 1,
        array.blocking_diodes and array.strings > 1,
        array.module.datasheet.half_cut,
        observation.healthy_peak[0] / healthy.voltage[-1],
        observation.healthy_peak[1] / healthy.current[0],
    ]


def _soft(value: float, scale: float) -> float:
    """Keep small values apart and large ones in reach: linear within `scale`, logarithmic beyond."""
    return math.asinh(value / scale)
