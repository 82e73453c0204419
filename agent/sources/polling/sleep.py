"""Whether a silent inverter is merely asleep: most are powered by their array, and go off at dusk."""

from agent.config.settings import Site
from agent.pipeline import Pipeline
from agent.sources.polling.requests import Request, point
from drivers.readings import OperatingPoint

WAKING_LIGHT = 100.0  # W/m²; every inverter is up by then
DROWSY = 0.1  # of the array's rated current
LONGEST_NIGHT = 20 * 3600.0  # s


class SleepWatch:
    """Goes by the site's irradiance sensors. Without one, an inverter that faded out may sleep a night."""

    def __init__(self, site: Site, pipeline: Pipeline, started: float) -> None:
        self._pipeline = pipeline
        self._started = started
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
        self._busy_inputs: dict[str, set[str | None]] = {}
        self._heard: dict[str, float] = {}

    def note_light(self, sensor: str, irradiance: float | None) -> None:
        # An inverter's own sensor goes off with it.
        if irradiance is None or sensor in self._sleepers:
            self._light.pop(sensor, None)
        else:
            self._light[sensor] = irradiance

    def note_answer(self, request: Request, answer: object, now: float) -> None:
        self._heard[request.device] = now
        if isinstance(answer, OperatingPoint) and request.device in self._sleepers:
            busy = self._busy_inputs.setdefault(request.device, set())
            if answer.current > DROWSY * self._rated_current[request]:
                busy.add(request.channel)
            else:
                busy.discard(request.channel)
            self._pipeline.set_dozing(request.device, not busy)

    def excuses(self, device: str, now: float) -> bool:
        """Say whether it is normal for this device to be silent now."""
        if device not in self._sleepers:
            return False
        own = [self._light[sensor] for sensor in self._sensors.get(device, ()) if sensor in self._light]
        if light := own or list(self._light.values()):
            return max(light) < WAKING_LIGHT
        dozing = self._pipeline.was_dozing(device) or device not in self._inverters
        return dozing and now - self._heard.get(device, self._started) < LONGEST_NIGHT
