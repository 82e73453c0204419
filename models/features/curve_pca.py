"""The features of Atiyah et al. (2023): log(V/η, I, P/η) at each point of the curve, with η = P/(G·S)."""

import numpy as np

from models.curves.curve import Curve
from models.curves.keypoints import between_ends
from models.features.observation import Observation
from models.types import Floats

POINTS = 101
_LEAST = 0.01  # of Isc: near Voc the logarithm would magnify noise without bound


def features(observation: Observation) -> Floats:
    """Return the three values of each point in turn.

    V/η = G·S/I and P/η = G·S. The area S only shifts both, which standardising undoes, so it is left out.
    """
    assert observation.sweep is not None
    current = point_currents(between_ends(observation.sweep.curve, observation.sweep.keys))
    irradiance = np.full(POINTS, observation.weather.irradiance)
    return np.log(np.column_stack([irradiance / current, current, irradiance])).ravel()


def point_currents(curve: Curve) -> Floats:
    """Return the currents [A] at evenly spaced voltages, for a curve that ends at Voc."""
    current = curve.current_at((np.arange(POINTS) + 0.5) / POINTS * curve.voltage[-1])
    return np.maximum(current, _LEAST * float(current.max()))
