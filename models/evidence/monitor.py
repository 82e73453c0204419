"""The evidence of sweeps: each is diagnosed with what the array's memory holds, and is then added to it."""

import math
from collections.abc import Collection
from datetime import datetime

import numpy as np

from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import UNITS, Diagnosis, Doubt, Hints, Measurement, Source, TrackerPoint
from models.evidence import runs
from models.evidence.memory import ArrayMemory, SensorTrust
from models.evidence.production import GOOD_LIGHT, PRODUCING, Production, Unjudged
from models.evidence.sensors.probe import ProbeEntry
from models.evidence.sensors.stuck import response_of
from models.evidence.timing import HOUR, Delays, Moment
from models.features.observation import CURRENT
from models.kinds import KINDS, SENSORS, Sensor
from models.physics.sun import Location
from models.types import Floats
from models.values import replace

_FAULT_POINTS = 96  # kept of a lasting fault: a day's, at the default interval
_CURVES_HAVE_ENDED = 26 * HOUR  # in a file; an inverter may scan only once a day
_SUN_UP = 5.0  # degrees of elevation, from which an array gives current under any sky
_ANY_HOUR = 0.25  # of daylight, where nothing tells day from night: so little that no night counts as a day
_LEARNT_HOURS = 4  # in which an array must have produced, before they say when it is day
_BY_DAY = 0.1  # of the rated current: an hour that has given this much is one of daylight
_ABSURD = 20.0  # times the rating
_DELAYS = Delays()


def is_traced(memory: ArrayMemory, seconds: float) -> bool:
    """Say whether sweeps are still coming, where only the data can tell."""
    return memory.traced and seconds - (memory.latest or 0.0) < _CURVES_HAVE_ENDED


class Monitor:
    """Follows one array, whose measurements it takes in order of time. Its only state is `memory`."""

    def __init__(
        self,
        diagnoser: Diagnoser,
        memory: ArrayMemory | None = None,
        delays: Delays = _DELAYS,
        location: Location | None = None,
        has_tracer: bool | None = None,
    ) -> None:
        """`has_tracer` is None where the site file names no device, and only the data can tell."""
        self.diagnoser = diagnoser
        self.memory = memory or ArrayMemory()
        self._delays, self._location, self._has_tracer = delays, location, has_tracer

    def take(
        self, measurement: Measurement, moment: Moment, measured: Collection[Sensor] = SENSORS
    ) -> Diagnosis:
        """Diagnose a sweep and conclude. `measured` are the sensors that were read, and not assumed."""
        self._settle_tracing("curve", moment)
        found, counts, trusted = self.diagnose(measurement), True, measurement
        if measurement.irradiance is not None or measurement.temperature is not None:
            found, counts, trusted = self._weigh_sensors(measurement, moment, measured, found)
        before, dark = self.memory, found.reason in ("low_irradiance", "bad_sweep")
        self.memory = replace(
            before, darkness=replace(before.darkness, swept_at=moment.seconds, found_dark=dark)
        )
        self.conclude(found, moment, counts)
        self._watch_output(trusted, found, moment, before.latest)
        return found

    def take_point(self, measurement: Measurement, moment: Moment) -> Diagnosis:
        """Diagnose one operating point by itself.

        The plant model raises the alarms of points. Here they open a case only under a model that the user
        has trained, and otherwise merely end what sweeps left open when the tracer was taken away.
        """
        self._settle_tracing("operating_point", moment)
        found = self.diagnose(measurement)
        counts = not self.memory.traced and (found.decision is not None or not found.faults)
        self.conclude(found, moment, counts, may_open=self.diagnoser.has_own_point_model)
        return found

    def diagnose(self, measurement: Measurement) -> Diagnosis:
        """Diagnose with what earlier measurements tell, and draw no conclusion."""
        memory = self.memory
        hints = Hints(None, memory.probe.verified, memory.off_maximum, memory.fault_points)
        found = self.diagnoser.classify(measurement, hints)
        if found.source == "curve":
            found = self._unless_cloud(found, measurement, hints)
        if found.probe_gap is not None:
            if found.irradiance is not None and found.temperature is not None:
                entry = ProbeEntry(measurement.seconds, found.irradiance, found.temperature, found.probe_gap)
                self.memory = replace(self.memory, probe=memory.probe.observe(entry))
            if doubt := self.memory.probe.doubt:
                found = self.diagnoser.classify(measurement, replace(hints, doubt=doubt))
        found = self._unless_drift(found, measurement.seconds)
        if found.source == "operating_point":
            self._note_point(found, measurement.seconds)
        return self.diagnoser.complete(found, measurement)

    def conclude(self, found: Diagnosis, moment: Moment, counts: bool = True, may_open: bool = True) -> None:
        """Add a diagnosis to the cases. One that is inconclusive, or does not count, leaves them alone."""
        self.memory = runs.conclude(
            self.memory, found, moment, self._delays, self._location, counts, may_open
        )

    def wants_sweep(self, irradiance: float | None, interval: float, seconds: float) -> bool:
        """Note the irradiance before a sweep that is due, and say whether to make it."""
        minimum, darkness = self.diagnoser.min_irradiance, self.memory.darkness
        if irradiance is not None and irradiance < minimum and self.memory.trust("irradiance").wrong.troubled:
            irradiance = None
        if irradiance is not None:
            darkness = darkness.observe(irradiance, minimum, seconds)
            self.memory = replace(self.memory, darkness=darkness)
        return darkness.admits(irradiance, interval, seconds)

    def _watch_output(
        self, trusted: Measurement, found: Diagnosis, moment: Moment, previous: float | None
    ) -> None:
        """Note whether a sweep shows power and gets a verdict. `previous` is when the one before was."""
        memory = self.memory
        table, light = self.diagnoser.peaks, trusted.irradiance
        voltage, current = _highest(trusted.voltage, table.vmp), _highest(trusted.current, table.imp)
        daylight = memory.daylight
        if current > _BY_DAY and voltage * current > _BY_DAY / 2:
            daylight |= 1 << _hour(moment.time)
        step = 0.0 if previous is None else max(moment.seconds - previous, 0.0)
        daytime = _daytime(daylight, moment.time, self._location)

        outage = memory.outage
        if memory.cases or memory.latest_point is not None:
            outage = PRODUCING  # the curves have an alarm of their own, or the array's points would raise one
        elif not math.isnan(voltage + current) and not trusted.flaw:
            # A dead sweep in known light is a verdict already, and so an open string.
            dim = light if (light or 0.0) < GOOD_LIGHT / 2 else None
            outage = outage.observe(
                Production(voltage, current, dim, daytime), moment.seconds, step, self._delays
            )

        if outage.latch.troubled:
            unjudged = Unjudged(since=moment.seconds)  # one cause, one alarm
        else:
            lit = 1.0 if (light or 0.0) >= GOOD_LIGHT or 1000 * current >= GOOD_LIGHT else 0.0
            lit = lit or (daytime if light is None and found.reason == "bad_sweep" else 0.0)
            unjudged = memory.unjudged.observe(found, lit, moment.seconds, step, self._delays)
        self.memory = replace(memory, outage=outage, unjudged=unjudged, daylight=daylight)

    def _settle_tracing(self, source: Source, moment: Moment) -> None:
        """Settle whether curves speak for the array."""
        traced = self._has_tracer
        if traced is None:
            traced = source == "curve" or is_traced(self.memory, moment.seconds)
        if traced != self.memory.traced:
            self.memory = replace(self.memory, traced=traced)

    def _weigh_sensors(
        self, measurement: Measurement, moment: Moment, measured: Collection[Sensor], found: Diagnosis
    ) -> tuple[Diagnosis, bool, Measurement]:
        """Return the diagnosis, whether it counts, and the measurement with the readings that are trusted."""
        was_wrong = {sensor for sensor in SENSORS if self.memory.trust(sensor).wrong.on}
        readings = {
            sensor: value for sensor in measured if (value := measurement.reading(sensor)) is not None
        }
        tried = [
            sensor
            for sensor, reading in readings.items()
            if self._check_sensor(sensor, reading, measurement.seconds, found, moment)
        ]
        doubts = {sensor: why for sensor in tried if (why := self.memory.trust(sensor).why)}
        # A fault does not count while a sensor that is about to be found stuck would explain it.
        suspected = {sensor for sensor in readings if self.memory.trust(sensor).check.suspected}
        counts = bool(doubts) or not (found.faults and suspected.intersection(tried))
        trusted = measurement
        for sensor in SENSORS:
            if sensor not in readings or sensor in {*doubts, *was_wrong, *suspected}:
                trusted = trusted.without(sensor)
        if doubts and (found.reason or list(doubts) != [found.suspect]):
            found = self._with_sensors_in_doubt(doubts, was_wrong, measurement, found)
        return found, counts, trusted

    def _check_sensor(
        self, sensor: Sensor, reading: float, seconds: float | None, found: Diagnosis, moment: Moment
    ) -> bool:
        """Update the trust in a sensor, and return whether the measurement spoke for or against it."""
        trust = self.memory.trust(sensor)
        check = trust.check.observe(sensor, reading, seconds, response_of(sensor, found))
        why = found.doubt.detail if found.doubt and found.suspect == sensor else None
        if check.stuck:
            why = f"it is stuck at {reading:g} {UNITS[sensor]} while the array's output changes"
        if tried := bool(why or not found.reason):
            trust = SensorTrust(check, trust.wrong.observe(bool(why), moment.seconds, self._delays), why)
        self.memory = replace(
            self.memory, sensors=self.memory.sensors | {sensor: replace(trust, check=check)}
        )
        return tried

    def _with_sensors_in_doubt(
        self, doubts: dict[Sensor, str], was_wrong: set[Sensor], measurement: Measurement, found: Diagnosis
    ) -> Diagnosis:
        """Return what can be said of a measurement whose diagnosis rests on sensors in doubt."""
        if was_wrong >= doubts.keys():
            # The sensors have their alarm; the array can still be judged by its shape, or its sisters.
            for sensor in doubts:
                measurement = measurement.without(sensor)
            return self.diagnose(measurement)
        if found.suspect in doubts:
            return found
        sensor, why = next(iter(doubts.items()))
        return found.doubting(Doubt(sensor, f"The {sensor} sensor is in doubt: {why}."))

    def _unless_cloud(self, found: Diagnosis, measurement: Measurement, hints: Hints) -> Diagnosis:
        """Judge a sweep without an irradiance reading that broken cloud has left behind."""
        observation, reading, seconds = found.observation, found.irradiance, measurement.seconds
        # A range comes from readings on either side of the sweep, which screening has compared.
        if (
            seconds is None
            or measurement.irradiance_range
            or not (observation and reading and found.decision)
        ):
            return found
        excess = float(observation.deviation[CURRENT]) + math.log(observation.weather.irradiance / reading)
        cloud = self.memory.cloud.observe(seconds, reading, excess, observation.normal.current)
        self.memory = replace(self.memory, cloud=cloud)
        blames_light = found.suspect == "irradiance" or (found.faults and cloud.run and not found.by_sisters)
        if not (blames_light and cloud.explains(seconds)):
            return found
        blind = replace(self.diagnoser.classify(measurement.without("irradiance"), hints), irradiance=reading)
        if blind.faults:
            return blind
        if blind.reason and any(KINDS[fault.kind].shaded for fault in found.faults):
            return found  # shade so deep that, without the sensor, it looks like dusk
        detail = "Clouds are passing, and the irradiance sensor is not read at the moment of the sweep."
        return blind.inconclusive("unstable_irradiance", detail)

    def _unless_drift(self, found: Diagnosis, seconds: float | None) -> Diagnosis:
        """Hold back a low current in dim light that the irradiance sensor's drift would explain."""
        observation = found.observation
        if seconds is None or not (observation and found.decision) or observation.weather.irradiance_inferred:
            return found
        only_current = all(KINDS[fault.kind].sensor == "irradiance" for fault in found.faults)
        if not only_current or found.by_sisters or found.reason == "not_tracking":
            return found
        shortfall = -math.expm1(observation.deviation[CURRENT])
        drift = self.memory.drift.observe(seconds, observation.weather.irradiance, shortfall)
        self.memory = replace(self.memory, drift=drift)
        if not (found.faults and drift.explains(seconds, observation.weather.irradiance, shortfall)):
            return found
        return found.inconclusive(
            "uncertain",
            f"The current is {shortfall:.0%} low, but was not in brighter light, and this sensor drifts from "
            "the array under cloud: sunshine will decide.",
        )

    def _note_point(self, found: Diagnosis, seconds: float | None) -> None:
        off_maximum, points, observation = None, self.memory.fault_points, found.observation
        without_power = found.faults and not found.decision
        if (without_power or found.reason == "not_tracking") and seconds is not None and found.measured:
            off_maximum = TrackerPoint(seconds, found.measured.vmp, found.measured.imp, found.irradiance)
        if found.faults and found.decision and observation:
            current, voltage = observation.deviation.round(5).tolist()
            light = round(math.log(observation.weather.irradiance), 5)
            points = (*points[1 - _FAULT_POINTS :], (light, current, voltage))
        elif points and found.status == "healthy":
            points = ()
        if off_maximum is not self.memory.off_maximum or points is not self.memory.fault_points:
            self.memory = replace(self.memory, off_maximum=off_maximum, fault_points=points)


def _highest(values: Floats, rated: float) -> float:
    """Return the largest value as a share of the rated; NaN if there is no usable one."""
    shares = np.abs(values) / rated
    usable = shares[shares < _ABSURD]
    return float(usable.max()) if len(usable) else math.nan


def _hour(time: datetime) -> int:
    return int(time.timestamp() // HOUR % 24)


def _daytime(daylight: int, time: datetime, location: Location | None) -> float:
    if location:
        return float(location.sun(time)[0] > _SUN_UP)
    return float(daylight >> _hour(time) & 1) if daylight.bit_count() >= _LEARNT_HOURS else _ANY_HOUR
