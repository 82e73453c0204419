"""How much of the day, the year and the weather a baseline has seen.

An array and its sensors differ by an amount that moves with the sun's angle, the sky and the season. A few
clear noons show none of that, and so seem far steadier than the array is.
"""

import math
from dataclasses import dataclass

import numpy as np

from models.types import Floats

_DAY, _YEAR = 86400.0, 365.2422  # s, days
_EQUINOX = 78.7  # days from the start of 1970 to the sun's crossing of the equator
_TILT = math.radians(23.44)
# So far from all that was seen, nothing is known: in the sun's angle, ln(irradiance), K and days of the year
_FAR_SUN, _FAR_LIGHT, _FAR_HEAT, _FAR_SEASON = math.radians(30), 0.5, 30.0, 90.0
_NEW_DAY = 0.5  # how unfamiliar another day is after a single one: dew, dirt, haze and wind change daily
_FEW_DAYS = 3  # so many can pass without the haze, frost or dirt that sets a sensor apart from its array
# By what share the irradiance scatters about a clear day's course, in clear and in mixed weather
_CLEAR, _MIXED = 0.08, 0.23
_MOST_MOMENTS = 200  # that are kept, to stand for all
_FINEST = 0.15  # of the distances above: moments that are nearer count as one


def sun_directions(seconds: Floats) -> Floats:
    """Return unit vectors from the Earth to the sun, in axes that turn with the Earth; NaN for no time.

    The angle between two of them is the same from any site, so no position is needed.
    """
    days = seconds / _DAY
    north = math.sin(_TILT) * np.sin(2 * np.pi * (days - _EQUINOX) / _YEAR)
    across, turn = np.sqrt(1 - north**2), 2 * np.pi * days
    return np.array([across * np.cos(turn), across * np.sin(turn), north]).T


@dataclass(frozen=True)
class Experience:
    moments: Floats  # rows of light, heat and, where the times were known, the sun's direction; all scaled
    days: Floats  # of the year; empty where the times were not known
    variety: float  # 0 for a record of clear or of dull days alone, 1 for sun and cloud in turn

    @classmethod
    def of(cls, conditions: Floats) -> "Experience":
        """Return the experience of rows of irradiance [W/m²], temperature [°C] and seconds since 1970."""
        irradiance, _, seconds = conditions.T
        timed = bool(np.isfinite(seconds).all())
        moments, cell = _scaled(conditions)[:, : None if timed else 2], _FINEST
        while len(kept := np.unique(moments // cell, axis=0, return_index=True)[1]) > _MOST_MOMENTS:
            cell *= 1.3
        # Under a clear sky the light on any plane is nearly linear in the sun's direction.
        course = np.column_stack([np.ones(len(seconds)), moments[:, 2:]])
        errors = irradiance - course @ np.linalg.lstsq(course, irradiance)[0]
        scatter = math.sqrt(errors @ errors / max(len(errors) - course.shape[1], 1)) / irradiance.mean()
        return cls(
            moments[kept].round(3),
            np.unique(seconds // _DAY % _YEAR // 1) if timed else np.zeros(0),
            round(min(max(float(scatter - _CLEAR) / (_MIXED - _CLEAR), 0.0), 1.0), 3),
        )

    @property
    def unseen_skies(self) -> float:
        """How little is known of the sensor on other days, from 0 to 1. Its reading does not show the sky."""
        return (1 - self.variety) * min(math.sqrt(_FEW_DAYS / len(self.days)), 1.0) if len(self.days) else 0.0

    def unfamiliar(self, conditions: Floats) -> tuple[float, float]:
        """Return how far one such row is from the hours and weather seen, and from the seasons; 0 to 1."""
        if len(self.days) and math.isnan(conditions[2]):
            return 1.0, 0.0
        apart = self.moments - _scaled(conditions[None])[:, : self.moments.shape[1]]
        nearest = math.sqrt((apart * apart).sum(axis=1).min())
        if not len(self.days):
            return min(nearest, 1.0), 0.0
        days = np.abs((conditions[2] / _DAY - self.days - 0.5 + _YEAR / 2) % _YEAR - _YEAR / 2).min()
        moment = math.hypot(nearest, _NEW_DAY / math.sqrt(len(self.days)))
        return min(moment, 1.0), min(float(days) / _FAR_SEASON, 1.0)


def _scaled(conditions: Floats) -> Floats:
    irradiance, temperature, seconds = conditions.T
    return np.column_stack(
        [np.log(irradiance) / _FAR_LIGHT, temperature / _FAR_HEAT, sun_directions(seconds) / _FAR_SUN]
    )
