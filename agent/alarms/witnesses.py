"""Who testifies to which alarm, so that a sensor has one however many arrays it serves."""

from collections.abc import Iterable, Iterator

from agent.alarms.alarm import DEVICE_OFFLINE, SENSOR_FAULT, Alarm
from agent.alarms.rules import AlarmRules, Witness
from agent.alarms.sensors import SENSORS
from agent.config.settings import ArraySettings, Site
from agent.sources.polling.requests import Request, requests_of
from models.kinds import Sensor


def presence_witness(device: str) -> Witness:
    return Witness(device, DEVICE_OFFLINE, "answers")


def request_witness(request: Request) -> Witness:
    return Witness(request.device, SENSOR_FAULT, f"{request.what}:{request.channel or ''}")


class SensorWitnesses:
    """Each array testifies to its sensor's alarm, whose subject is the device.

    A data file names no device. There, arrays that contradict the same reading share a sensor, and the
    first of them is the subject.
    """

    def __init__(self, rules: AlarmRules, active: Iterable[Alarm]) -> None:
        self._rules = rules
        self._subjects = {holder: alarm.subject for alarm in active for holder in alarm.holders}
        self._last_doubted: dict[Sensor, tuple[float | None, Witness]] = {}

    def of(self, array: ArraySettings, sensor: Sensor) -> Witness:
        name = f"{array.name}/{sensor}"
        unnamed = array.name if array.polled else self._subjects.get(name, array.name)
        return Witness(array.meters.get(sensor, unnamed), SENSOR_FAULT, name)

    def note_doubt(self, array: ArraySettings, sensor: Sensor, reading: float | None) -> None:
        """Settle, as an array begins to contradict a sensor, to whose alarm it will testify."""
        if array.polled or sensor in array.meters:
            return
        own = self.of(array, sensor)
        if not self._rules.latch(own).troubled:
            doubted, other = self._last_doubted.get(sensor, (None, own))
            shared = doubted == reading and self._rules.latch(other).troubled
            self._subjects[own.name] = other.subject if shared else array.name
        self._last_doubted[sensor] = reading, self.of(array, sensor)

    def of_site(self, site: Site) -> Iterator[Witness]:
        """Yield every witness that the site has, of its devices too."""
        for array in site.arrays.values():
            yield from (self.of(array, sensor) for sensor in SENSORS)
            for request in requests_of(array):
                yield presence_witness(request.device)
                yield request_witness(request)
