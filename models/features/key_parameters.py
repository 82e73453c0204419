"""Li's baseline: the weather and six key parameters of the curve, uncorrected (thesis, table IV-8)."""

import math

import numpy as np

from models.features.observation import Observation
from models.types import Floats

_MOST_SHUNT = 300.0  # times Vmp/Imp; a level top would have no finite resistance


def features(observation: Observation) -> Floats:
    """Return the eight values. The resistances span decades, so they go in as logarithms."""
    assert observation.sweep is not None
    keys, weather = observation.sweep.keys, observation.weather
    shunt = 1 / max(keys.isc_slope, 1 / (_MOST_SHUNT * observation.array.rated_ohms))
    levels = [weather.irradiance, weather.temperature, keys.vmp, keys.imp, keys.voc, keys.isc]
    return np.array([*levels, math.log(keys.voc_slope), math.log(shunt)])
