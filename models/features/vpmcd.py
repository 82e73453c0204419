"""Liu's five features: Voc, Isc, Imp, Vmp and Rs, each over its healthy value.

Equations 3 to 7 of Liu et al. (Solar Energy, 2022), with the temperature terms in the denominators.
"""

from functools import lru_cache

import numpy as np

from models.curves.keypoints import key_points
from models.features.observation import Observation
from models.physics.array import Array, healthy_curve
from models.physics.datasheet import STC_IRRADIANCE, STC_TEMPERATURE
from models.types import Floats


def features(observation: Observation) -> Floats:
    """Return the five ratios. Rs is the slope fitted near Voc: the paper's last three points are noisy."""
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
