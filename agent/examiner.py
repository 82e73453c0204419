"""One array's diagnoses, guarded against weather sensors that have gone wrong."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from agent.alarms.sensors import SENSORS, Stillness
from agent.config.settings import ArraySettings
from models.diagnosis.baseline import Baseline
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.verdict import UNITS, Diagnosis, Measurement
from models.kinds import Sensor


@dataclass(frozen=True)
class Examination:
    diagnosis: Diagnosis
    # Why a sensor is doubted, or None where the array bears it out. No entry means no evidence.
    doubts: Mapping[Sensor, str | None] = field(default_factory=dict)
    counts: bool = True  # False for a fault that a sensor about to be found stuck would explain


def diagnoser_for(array: ArraySettings, baseline: Baseline | None) -> Diagnoser:
    return Diagnoser(array.array, array.min_irradiance, array.model, baseline)


class Examiner:
    def __init__(
        self, array: ArraySettings, baseline: Baseline | None, stuck: Mapping[Sensor, float]
    ) -> None:
        """`stuck` has the readings at which sensors were last known to be stuck."""
        self.array = array
        self.baseline = baseline
        self._diagnoser = diagnoser_for(array, baseline)
        self._stillness = {sensor: Stillness(stuck.get(sensor), (), sensor in stuck) for sensor in SENSORS}

    @property
    def stuck(self) -> dict[Sensor, float]:
        return {
            sensor: still.reading
            for sensor, still in self._stillness.items()
            if still.stuck and still.reading is not None
        }

    def examine(
        self, measurement: Measurement, measured: Collection[Sensor], condemned: Collection[Sensor]
    ) -> Examination:
        """Diagnose, and weigh the sensors in `measured`. Those in `condemned` already have an alarm."""
        diagnosis = self._diagnoser.diagnose(measurement)
        doubts: dict[Sensor, str | None] = {}
        for sensor in measured:
            reading = getattr(measurement, sensor)
            if reading is None or not math.isfinite(reading):
                continue
            still = self._stillness[sensor].observe(sensor, reading, measurement.seconds, diagnosis)
            self._stillness[sensor] = still
            if still.stuck:
                doubts[sensor] = (
                    f"it is stuck at {reading:g} {UNITS[sensor]} while the array's output changes"
                )
            elif diagnosis.suspect == sensor:
                doubts[sensor] = diagnosis.detail or "the array's output contradicts it"
            elif diagnosis.status != "inconclusive":
                doubts[sensor] = None

        wrong = [sensor for sensor, doubt in doubts.items() if doubt]
        if not wrong:
            drifting = any(self._stillness[sensor].drifting for sensor in doubts)
            return Examination(diagnosis, doubts, counts=not (drifting and diagnosis.faults))
        if diagnosis.status != "inconclusive" and wrong == [diagnosis.suspect]:
            return Examination(diagnosis, doubts)  # it was judged without that sensor already
        if measurement.source == "curve" and all(sensor in condemned for sensor in wrong):
            # The sensor has its alarm; the array can still be judged by the shape of its curve.
            if "irradiance" in wrong:
                measurement = replace(measurement, irradiance=None, irradiance_range=None)
            if "temperature" in wrong:
                measurement = replace(measurement, temperature=None)
            return Examination(self._diagnoser.diagnose(measurement), doubts)
        if diagnosis.suspect not in wrong:
            diagnosis = replace(
                diagnosis,
                status="inconclusive",
                reason="bad_sensor",
                detail=f"The {wrong[0]} sensor is in doubt: {doubts[wrong[0]]}.",
                faults=(),
                suspect=wrong[0],
                power_loss=None,
            )
        return Examination(diagnosis, doubts)
