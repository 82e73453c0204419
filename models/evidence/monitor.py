"""The evidence stage: each measurement is diagnosed in the light of the memory, and is then added to it."""

import math
from collections.abc import Collection
from dataclasses import replace

from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import UNITS, Diagnosis, Doubt, Hints, Measurement, TrackerPoint
from models.evidence.cases import Symptom, weigh
from models.evidence.memory import ArrayMemory, SensorTrust
from models.evidence.sensors.probe import ProbeEntry
from models.evidence.timing import HOUR, Delays, Moment
from models.features.observation import CURRENT
from models.kinds import KINDS, SENSORS, Sensor

_FAULT_POINTS = 96  # kept of a lasting fault: a day's, at the default interval
# A loss is counted back to the diagnosis before it, but not across a night or an outage.
_LONGEST_GAP = HOUR


class Monitor:
    """Follows one array, whose measurements it takes in order of time. Its only state is `memory`."""

    def __init__(
        self, diagnoser: Diagnoser, memory: ArrayMemory | None = None, delays: Delays | None = None
    ) -> None:
        self.diagnoser = diagnoser
        self.memory = memory or ArrayMemory()
        self._delays = delays or Delays()

    def take(
        self, measurement: Measurement, moment: Moment, measured: Collection[Sensor] = SENSORS
    ) -> Diagnosis:
        """Diagnose and conclude. `measured` are the sensors whose values were read and not merely assumed."""
        found = self.diagnose(measurement)
        was_wrong = {sensor for sensor in SENSORS if self.memory.trust(sensor).wrong.on}
        readings = {
            sensor: value for sensor in measured if (value := measurement.reading(sensor)) is not None
        }
        tried = [
            sensor
            for sensor, reading in readings.items()
            if self._try_sensor(sensor, reading, measurement.seconds, found, moment)
        ]
        doubts = {sensor: why for sensor in tried if (why := self.memory.trust(sensor).why)}
        # A fault does not count while a sensor that is about to be found stuck would explain it.
        counts = bool(doubts) or not (
            found.faults and any(self.memory.trust(s).check.suspected for s in tried)
        )
        if doubts and (found.reason or list(doubts) != [found.suspect]):
            found = self._despite(doubts, was_wrong, measurement, found)
        if found.source == "curve":
            dark = found.reason in ("low_irradiance", "bad_sweep")
            darkness = replace(self.memory.darkness, swept_at=moment.seconds, found_dark=dark)
            self.memory = replace(self.memory, darkness=darkness)
        self.conclude(found, moment, counts)
        return found

    def diagnose(self, measurement: Measurement) -> Diagnosis:
        """Diagnose with what earlier measurements tell, and draw no conclusion."""
        memory = self.memory
        hints = Hints(None, memory.probe.verified, memory.off_maximum, memory.fault_points)
        found = self.diagnoser.classify(measurement, hints)
        if found.probe_gap is not None:
            if found.irradiance is not None and found.temperature is not None:
                entry = ProbeEntry(measurement.seconds, found.irradiance, found.temperature, found.probe_gap)
                self.memory = replace(memory, probe=memory.probe.observe(entry))
            if doubt := self.memory.probe.doubt:
                found = self.diagnoser.classify(measurement, replace(hints, doubt=doubt))
        found = self._unless_drift(found, measurement.seconds)
        if found.source == "operating_point":
            self._note_point(found, measurement.seconds)
        return self.diagnoser.complete(found, measurement)

    def conclude(self, found: Diagnosis, moment: Moment, counts: bool = True) -> None:
        """Add a diagnosis to the cases. One that is inconclusive, or does not count, leaves them alone."""
        memory = self.memory
        cases = {kind: replace(case, confirmed=False) for kind, case in memory.cases.items()}
        if found.reason or not counts:
            self.memory = replace(memory, cases=cases, latest=moment.seconds)
            return
        shade = memory.shade.observe(moment.time, any(f.kind == "partial_shading" for f in found.faults))
        symptoms = tuple(
            Symptom(
                fault,
                found.power_loss,
                found.expected_power,
                shared=len(found.faults) > 1,
                usual_hours=shade.usual_hours() if fault.kind == "partial_shading" else None,
            )
            for fault in found.faults
        )
        energy = None
        if found.power_loss is not None and found.expected_power is not None:
            gap = (
                0.0 if memory.latest is None else min(max(moment.seconds - memory.latest, 0.0), _LONGEST_GAP)
            )
            energy = found.power_loss * found.expected_power * gap / HOUR
        cases, run = weigh(cases, memory.run, found, symptoms, energy, moment.seconds, self._delays)
        self.memory = replace(memory, shade=shade, cases=cases, run=run, latest=moment.seconds)

    def wants_sweep(self, irradiance: float | None, interval: float, seconds: float) -> bool:
        """Note the irradiance before a sweep that is due, and say whether to make it."""
        minimum, darkness = self.diagnoser.min_irradiance, self.memory.darkness
        if irradiance is not None and irradiance < minimum and self.memory.trust("irradiance").wrong.troubled:
            irradiance = None
        if irradiance is not None:
            darkness = darkness.observe(irradiance, minimum, seconds)
            self.memory = replace(self.memory, darkness=darkness)
        return darkness.admits(irradiance, interval, seconds)

    def _try_sensor(
        self, sensor: Sensor, reading: float, seconds: float | None, found: Diagnosis, moment: Moment
    ) -> bool:
        """Update the trust in a sensor, and return whether the measurement spoke for or against it."""
        trust = self.memory.trust(sensor)
        check = trust.check.observe(sensor, reading, seconds, found)
        why = found.doubt.detail if found.doubt and found.suspect == sensor else None
        if check.stuck:
            why = f"it is stuck at {reading:g} {UNITS[sensor]} while the array's output changes"
        if tried := bool(why or not found.reason):
            trust = SensorTrust(check, trust.wrong.observe(bool(why), moment.seconds, self._delays), why)
        self.memory = replace(
            self.memory, sensors=self.memory.sensors | {sensor: replace(trust, check=check)}
        )
        return tried

    def _despite(
        self, doubts: dict[Sensor, str], was_wrong: set[Sensor], measurement: Measurement, found: Diagnosis
    ) -> Diagnosis:
        """Return what can be said of a measurement whose diagnosis rests on sensors in doubt."""
        if found.source == "curve" and was_wrong >= doubts.keys():
            # The sensors have their alarm; the array can still be judged by the shape of its curve.
            for sensor in doubts:
                measurement = measurement.without(sensor)
            return self.diagnose(measurement)
        if found.suspect in doubts:
            return found
        sensor, why = next(iter(doubts.items()))
        return found.doubting(Doubt(sensor, f"The {sensor} sensor is in doubt: {why}."))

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
        elif found.status == "healthy":
            points = ()
        self.memory = replace(self.memory, off_maximum=off_maximum, fault_points=points)
