"""The features of the published methods that need only a curve's key values."""

import math
from functools import lru_cache

import numpy as np

from models.curves.keypoints import key_points
from models.features.observation import Observation
from models.physics.array import Array, healthy_curve
from models.physics.datasheet import STC_IRRADIANCE, STC_TEMPERATURE
from models.types import Floats

_MOST_SHUNT = 300.0  # times Vmp/Imp; a level top would have no finite resistance


def mpp_features(observation: Observation) -> Floats:
    """Return the logarithms of Vmp, Imp and Pmp, for PCA or LDA. They need no tracer and no weather.

    The third is the sum of the others, so they span only a plane.
    """
    return np.log([observation.vmp, observation.imp, observation.vmp * observation.imp])


def key_parameters_features(observation: Observation) -> Floats:
    """Return Li's eight values: the weather and six key parameters, uncorrected (thesis, table IV-8).

    The resistances span decades, so they go in as logarithms.
    """
    assert observation.sweep is not None
    keys, weather = observation.sweep.keys, observation.weather
    shunt = 1 / max(keys.isc_slope, 1 / (_MOST_SHUNT * observation.array.rated_ohms))
    levels = [weather.irradiance, weather.temperature, keys.vmp, keys.imp, keys.voc, keys.isc]
    return np.array([*levels, math.log(keys.voc_slope), math.log(shunt)])


def vpmcd_features(observation: Observation) -> Floats:
    """Return Liu's five features: Voc, Isc, Imp, Vmp and Rs, each over its healthy value.

    Equations 3 to 7 of Liu et al. (Solar Energy, 2022), with the temperature terms in the denominators.
    Rs is the slope fitted near Voc: the paper's last three points are noisy.
    """
    assert observation.sweep is not None
    array, keys, sheet = observation.array, observation.sweep.keys, observation.array.module.datasheet
    share = observation.weather.irradiance / STC_IRRADIANCE
    warmer = observation.weather.temperature - STC_TEMPERATURE
    alpha, beta = sheet.isc_coefficient / 100 * warmer, sheet.voc_coefficient / 100 * warmer
    return np.array(
        [
            keys.voc / (array.modules_per_string * sheet.voc * (1 + beta)),
            keys.isc / (array.strings * sheet.isc * share * (1 + alpha)),
            keys.imp / (array.strings * sheet.imp * share * (1 + alpha * sheet.imp / sheet.isc)),
            keys.vmp / (array.modules_per_string * sheet.vmp * (1 + beta * sheet.vmp / sheet.voc)),
            keys.voc_slope * share / _rated_slope(array),
        ]
    )


@lru_cache(maxsize=64)
def _rated_slope(array: Array) -> float:
    return key_points(healthy_curve(array, STC_IRRADIANCE, STC_TEMPERATURE)).voc_slope
