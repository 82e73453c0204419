"""Where the sun stands, to within a few tenths of a degree, which is all that shade and daylight need.

These are the Astronomical Almanac's low-precision formulas, without refraction.
"""

import math
from dataclasses import dataclass
from datetime import datetime

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_J2000 = 946_728_000  # s since 1970, at noon on 1 January 2000


@dataclass(frozen=True)
class Location:
    latitude: float  # degrees north
    longitude: float  # degrees east

    def sun(self, time: datetime) -> tuple[float, float]:
        """Return the sun's elevation, and its azimuth clockwise from north, in degrees."""
        return self._place(time.timestamp())

    def elevation(self, seconds: float) -> float:
        """Return the sun's elevation in degrees, at so many seconds since 1970."""
        return self._place(seconds)[0]

    def sun_in_words(self, seconds: float) -> str:
        elevation, azimuth = self._place(seconds)
        return f"The sun then stands in the {_COMPASS[round(azimuth / 45) % 8]}, about {elevation:.0f}° high."

    def _place(self, seconds: float) -> tuple[float, float]:
        days = (seconds - _J2000) / 86400
        anomaly = math.radians(357.528 + 0.9856003 * days)
        along = math.radians(
            280.460 + 0.9856474 * days + 1.915 * math.sin(anomaly) + 0.02 * math.sin(2 * anomaly)
        )
        tilt, latitude = math.radians(23.437), math.radians(self.latitude)
        declination = math.asin(math.sin(tilt) * math.sin(along))
        ascension = math.atan2(math.cos(tilt) * math.sin(along), math.cos(along))
        hour_angle = math.radians(280.461 + 360.9856474 * days + self.longitude) - ascension
        meridian = math.cos(declination) * math.cos(hour_angle)
        up = math.sin(latitude) * math.sin(declination) + math.cos(latitude) * meridian
        north = math.cos(latitude) * math.sin(declination) - math.sin(latitude) * meridian
        east = -math.cos(declination) * math.sin(hour_angle)
        return math.degrees(math.atan2(up, math.hypot(north, east))), math.degrees(
            math.atan2(east, north)
        ) % 360
