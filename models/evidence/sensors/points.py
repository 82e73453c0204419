"""Checking a sensor against a batch of one array's operating points."""

import math
from dataclasses import dataclass, field

import numpy as np

from models.diagnosis.screening import PLAUSIBLE, excess_current, falsely_dark, impossible_reading
from models.diagnosis.types import UNITS
from models.evidence.memory import SensorTrust
from models.evidence.sensors.stuck import StuckCheck
from models.evidence.timing import Delays
from models.features.observation import REAR_LIGHT
from models.kinds import Sensor
from models.physics.array import Array
from models.types import Floats, Mask

# A current so far above the sensor's, as a logarithm, is no scatter. In dim light it takes more.
_EXCESS = 0.2
_WORKING = 0.1  # of the light; an array that gives less says nothing of the sensor


@dataclass
class SensorCheck:
    trust: SensorTrust
    believed: Mask  # by row
    doubts: dict[int, str] = field(default_factory=dict)  # the rows that contradict a sensor without an alarm
    flips: list[tuple[int, SensorTrust, SensorTrust]] = field(default_factory=list)  # row, before and after


def check_sensor(
    sensor: Sensor,
    trust: SensorTrust,
    readings: Floats,
    implied: Floats,
    seconds: Floats,
    array: Array,
    min_irradiance: float,
    delays: Delays,
) -> SensorCheck:
    """Return which readings are believed, and the trust in the sensor after them.

    `implied` is the irradiance by each point's current. Points can say little against a temperature probe.
    """
    low, high = PLAUSIBLE[sensor]
    impossible = (readings < low) | (readings > high)
    lit = implied > _WORKING * min_irradiance
    telling, exceeded = lit & ~impossible, np.zeros(len(readings), bool)
    if sensor == "irradiance":
        telling &= (readings >= min_irradiance) & (implied > _WORKING * readings)
        rear = 1 + REAR_LIGHT * array.module.datasheet.bifaciality
        most = readings * rear * np.exp(_EXCESS * np.sqrt(1000 / np.clip(readings, 100.0, 1000.0)))
        exceeded = ~impossible & np.where(
            telling, implied > most, implied >= 2 * np.maximum(readings, 0) + 200
        )
    same = (
        telling
        & (readings == np.append(trust.check.reading or np.nan, readings[:-1]))
        & (sensor == "irradiance")
    )
    found = SensorCheck(trust, ~impossible)
    odd = (impossible | exceeded | same).tolist()
    check, wrong, why = trust.check, trust.wrong, trust.why
    for row, reading in enumerate(readings.tolist()):
        if math.isnan(reading) or not (odd[row] or wrong.troubled or check.levels or row == len(odd) - 1):
            continue
        before, light = SensorTrust(check, wrong, why), float(implied[row])
        if same[row]:
            check = (check if check.reading == reading else StuckCheck(reading)).observe(
                sensor, reading, float(seconds[row]), light
            )
        elif reading != check.reading:
            check = StuckCheck(reading)
        doubt = None
        if impossible[row]:
            doubt = impossible_reading(sensor, reading)
        elif check.stuck:
            doubt = f"It is stuck at {reading:g} {UNITS[sensor]} while the array's output changes."
        elif exceeded[row]:
            dark = None if telling[row] else falsely_dark(reading, light)
            doubt = dark.detail if dark else excess_current(array, reading, light / reading)
        if doubt and not wrong.on and not impossible[row]:
            found.doubts[row] = doubt
        found.believed[row] = not (doubt or wrong.on or check.suspected)
        # What the probe's own checks hold against it, with sweeps, is not for a point to undo.
        if doubt or (telling[row] and (sensor == "irradiance" or "cannot be" in (why or "cannot be"))):
            wrong, why = wrong.observe(bool(doubt), float(seconds[row]), delays), doubt or why
        if wrong.on != before.wrong.on:
            found.flips.append((row, before, SensorTrust(check, wrong, why)))
    found.trust = SensorTrust(check, wrong, why if wrong.troubled else None)
    return found
