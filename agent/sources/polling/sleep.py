"""Whether a silent inverter is merely asleep: most are powered by their array, and go off at dusk."""

import math

from agent.config.requests import Request, point
from agent.config.settings import Site
from agent.pipeline import Pipeline
from agent.system.clock import Clock
from drivers.readings import OperatingPoint

WAKING_LIGHT = 100.0  # W/m²; every inverter is up by then
DUSK_CURRENT = 0.1  # of the array's rated current; an inverter goes to sleep from less
# Dusk takes time. An input that carried this share of its rated current so few seconds ago was stopped.
DAY_CURRENT, FADING = 0.25, 1200.0
HIGH_SUN = 20.0  # degrees of elevation, at which no sky is dark enough for sleep
LONGEST_NIGHT = 20 * 3600.0  # s; a dull midwinter day wakes an inverter for four hours


class SleepWatch:
    """Goes by the site's irradiance sensors. Without one, an inverter that faded out may sleep a night."""

    def __init__(self, site: Site, pipeline: Pipeline, clock: Clock) -> None:
        self._pipeline = pipeline
        self._clock = clock
        self._location = site.location
        self._at_work: dict[Request, float] = {}  # s; when each input last carried a day's current
        self._sleepers = {name for name, device in site.devices.items() if device.sleeps}
        self._sensors: dict[str, set[str]] = {}  # of each device's arrays
        self._rated_current: dict[Request, float] = {}
        for array in site.arrays.values():
            for use in (array.tracer, array.inverter):
                if use and array.irradiance:
                    self._sensors.setdefault(use.name, set()).add(array.irradiance.name)
            if array.inverter:
                self._rated_current[point(array.inverter)] = array.rated_current
        self._inverters = {request.device for request in self._rated_current}
        self._light: dict[str, float] = {}  # by sensor, while it answers

    def note_light(self, sensor: str, irradiance: float | None) -> None:
        # An inverter's own sensor goes off with it.
        if irradiance is None or sensor in self._sleepers:
            self._light.pop(sensor, None)
        else:
            self._light[sensor] = irradiance

    def is_busy(self, request: Request, answer: object) -> bool | None:
        """Say whether an input carries too much for its inverter to go to sleep; None for other answers."""
        if not isinstance(answer, OperatingPoint) or request.device not in self._sleepers:
            return None
        share, now = answer.current / self._rated_current[request], self._clock.moment().seconds
        if share > DAY_CURRENT:
            self._at_work[request] = now
        return share > DUSK_CURRENT or now - self._at_work.get(request, -math.inf) < FADING

    def excuses(self, device: str) -> bool:
        """Say whether it is normal for this device to be silent now."""
        if device not in self._sleepers:
            return False
        own = [self._light[sensor] for sensor in self._sensors.get(device, ()) if sensor in self._light]
        if light := own or list(self._light.values()):
            return max(light) < WAKING_LIGHT
        now = self._clock.moment()
        if self._location and self._location.elevation(now.time.timestamp()) > HIGH_SUN:
            return False
        faded_out, silent_for = self._pipeline.silence_of(device, now)
        return (faded_out or device not in self._inverters) and silent_for < LONGEST_NIGHT
