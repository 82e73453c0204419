"""Li's whole-curve features: 50 currents at STC, as they are or as a recurrence plot or an angular field.

From chapter IV of Baojie Li's thesis (Université Paris-Saclay, 2021).
"""

from functools import lru_cache

import numpy as np

from models.curves.curve import Curve
from models.curves.iec60891 import Coefficients, Trace, derive_coefficients, new_p2
from models.features.observation import Observation
from models.physics.array import Array
from models.types import Floats

_POINTS = 50
_TOP_VOLTAGE = 1.06  # of Voc at STC: the thesis takes 120 V for 113 V
_TOP_CURRENT = 1.2  # of Isc at STC, so that a sensor that reads low does not flatten the field
_SAMPLES = 8  # to each of the 50 points


def currents(observation: Observation) -> Floats:
    """Return the current after NewP2 at evenly spaced voltages, as a share of the datasheet's Isc.

    The thesis takes the nearest point. The mean around each voltage is the same for any tracer's spacing.
    """
    assert observation.sweep is not None
    keys, weather, rated = observation.sweep.keys, observation.weather, _coefficients(observation.array)
    measured = observation.sweep.curve
    corrected = new_p2(Trace(measured, weather.irradiance, weather.temperature), rated)
    # The correction moves a warm curve to the right, and a tracer may reach neither end.
    gain = corrected.current.max() / measured.current.max()
    left = min(corrected.voltage[0], 0.0) - 0.1 * rated.voc
    isc = gain * (keys.isc + keys.isc_slope * (corrected.voltage[0] - measured.voltage[0] - left))
    voc = corrected.voltage[-1] + max(corrected.current[-1], 0.0) * keys.voc_slope / gain
    whole = Curve(
        np.concatenate([[left], corrected.voltage, [voc]]),
        np.concatenate([[isc], corrected.current.clip(0.0), [0.0]]),
    )
    steps = (np.arange(_POINTS * _SAMPLES) + 0.5) / _SAMPLES - 0.5
    voltage = steps * _TOP_VOLTAGE * rated.voc / (_POINTS - 1)
    return np.asarray(whole.current_at(voltage).reshape(_POINTS, _SAMPLES).mean(axis=1) / rated.isc)


def recurrence_plot(observation: Observation) -> Floats:
    """Equations IV-4 and IV-5, with a delay of one point and no threshold."""
    values = currents(observation)
    apart = (values[:, None] - values) ** 2
    return np.sqrt(apart[:-1, :-1] + apart[1:, 1:]).ravel()


def angular_field(observation: Observation) -> Floats:
    """Return the field, on one scale: scaled to its own top (IV-6), a curve hides an open string."""
    return angular_differences(currents(observation) / _TOP_CURRENT)


def angular_differences(shares: Floats) -> Floats:
    """Equations IV-7 and IV-8, for values from 0 to 1."""
    cosine = np.clip(2 * shares - 1, -1.0, 1.0)
    products = np.outer(np.sqrt(1 - cosine**2), cosine)
    return (products - products.T).ravel()


@lru_cache(maxsize=64)
def _coefficients(array: Array) -> Coefficients:
    return derive_coefficients(array, new_p2)
