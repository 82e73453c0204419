"""Whether a weather sensor, and not the array, is what has gone wrong."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from models.curves.numerics import line
from models.diagnosis.verdict import UNITS
from models.features.observation import CURRENT, VOLTAGE, Observation
from models.kinds import Sensor

_PLAUSIBLE: dict[Sensor, tuple[float, float]] = {
    "irradiance": (-200.0, 1800.0),
    "temperature": (-45.0, 100.0),
}
_CLEARLY_COLD = 7.0  # K by which a probe must read below the cells to be blamed
_LEAST_CORRELATION = 0.25  # of a loose probe's gap with the light, for all that wind and cloud do
_LEAP = 5.0  # K
_LONGEST_GAP = 1800.0  # s between sweeps that are compared


@dataclass(frozen=True)
class Doubt:
    sensor: Sensor
    detail: str


def implausible(irradiance: float | None, temperature: float | None) -> Doubt | None:
    """Return the doubt about a reading that no weather gives."""
    readings: dict[Sensor, float | None] = {"irradiance": irradiance, "temperature": temperature}
    for sensor, value in readings.items():
        low, high = _PLAUSIBLE[sensor]
        if value is not None and not low <= value <= high:
            return Doubt(sensor, f"The {sensor} sensor reads {value:.4g} {UNITS[sensor]}, which cannot be.")
    return None


def contradicted(observation: Observation) -> Doubt | None:
    """Return the doubt about a sensor if the array does better than it allows, as no fault makes it do."""
    weather, normal = observation.weather, observation.normal
    current, voltage = observation.deviation[CURRENT], observation.deviation[VOLTAGE]
    if not weather.irradiance_inferred and current > max(0.13, 4.5 * normal.current):
        return Doubt(
            "irradiance",
            f"The current is {math.expm1(current):.0%} above what {weather.irradiance:.0f} W/m² can give: "
            f"the irradiance sensor is shaded, dirty or stuck.",
        )
    # An inverter that limits its power raises the voltage too.
    if observation.sweep and not weather.temperature_inferred and voltage > max(0.04, 5.5 * normal.voltage):
        return Doubt(
            "temperature",
            f"Voc is {math.expm1(voltage):.0%} above what {weather.temperature:.0f} °C can give: "
            f"the temperature probe reads too warm.",
        )
    return None


@dataclass(frozen=True)
class _Entry:
    seconds: float | None
    irradiance: float
    temperature: float
    colder: float  # K by which the probe reads below what Voc implies


def _calm(entries: list[_Entry]) -> bool:
    """Tell whether the probe could be reading the air, which seldom leaps between two sweeps."""
    leaps = np.abs(np.diff([entry.temperature for entry in entries])) > _LEAP
    return bool(leaps.sum() <= len(entries) // 4)


class ProbeWatch:
    """Follows one array's sweeps of healthy shape, in which only Isc and Voc can be off.

    In one sweep a loose temperature probe looks like shorted diodes. Over time they differ: a short changes
    the curve and not the probe, and is the same in any light.
    """

    def __init__(self) -> None:
        self._entries: deque[_Entry] = deque(maxlen=48)
        self._probe_blamed = False
        self._jump = 0.0  # K; the gap that the probe was seen to open by itself

    def add(self, observation: Observation, seconds: float | None) -> None:
        sheet, weather = observation.array.module.datasheet, observation.weather
        if weather.irradiance_inferred or weather.temperature_inferred:
            return
        current = float(observation.deviation[CURRENT])
        voltage = observation.deviation[VOLTAGE] - current * observation.array.module.stc.ideality / sheet.voc
        colder = (
            math.expm1(voltage)
            * observation.healthy.voltage[-1]
            / (sheet.voc * observation.array.modules_per_string)
        )
        colder /= sheet.voc_coefficient / 100
        self._entries.append(_Entry(seconds, weather.irradiance, weather.temperature, colder))
        if colder > _CLEARLY_COLD:
            self._jump = colder if self._probe_jumped() else self._jump
            # A probe that was seen to jump may keep its error in any light, as one with a bad lead does.
            self._probe_blamed = abs(colder - self._jump) < 0.2 * self._jump or (
                (self._probe_blamed or self._follows_light()) and not self._ignores_light()
            )
        elif weather.irradiance > 400:  # in dim light even a loose probe is nearly right
            self._probe_blamed, self._jump = False, 0.0

    def doubt(self) -> Doubt | None:
        """Return what the history says against the probe in the sweep that was added last."""
        if not self._entries:
            return None
        last = self._entries[-1]
        if self._probe_blamed and last.colder > _CLEARLY_COLD / 2:
            return Doubt(
                "temperature",
                f"The probe reads {last.colder:.0f} K below what Voc implies, and the gap moves with the "
                f"probe or the sun, not with the array: the probe has come loose.",
            )
        return None

    def probe_vouched_for(self) -> bool:
        """Tell whether a gap in Voc has stayed the same in very different light, as no loose probe's does."""
        if len(self._entries) < 6 or (gap := self._entries[-1].colder) < _CLEARLY_COLD:
            return False
        light = []
        for entry in reversed(self._entries):
            if abs(entry.colder - gap) > 0.15 * gap:
                break
            light.append(entry.irradiance)
        return len(light) >= 6 and max(light) > 1.7 * min(light)

    def _ignores_light(self) -> bool:
        """Ever since it opened, the gap has had nothing to do with the light, though that varied widely.

        A few sweeps prove nothing either way: shorts that come and go follow the light by chance, and under
        passing clouds the module's warmth, and so a loose probe's gap, lags behind it.
        """
        run = list(takewhile(lambda entry: entry.colder > _CLEARLY_COLD, reversed(self._entries)))
        if len(run) < 7:
            return False
        light, gaps = np.array([(entry.irradiance, entry.colder) for entry in run]).T
        dim, bright = np.quantile(light, (0.25, 0.75))
        if bright < 1.25 * dim:
            return False
        _, slope = line(light, gaps)
        return bool(slope < 0.004 or slope * light.std() < _LEAST_CORRELATION * gaps.std())

    def _probe_jumped(self) -> bool:
        """The probe's reading fell out of steady weather while Voc stayed where it was."""
        recent = list(self._entries)[-4:]
        times = [entry.seconds for entry in recent if entry.seconds is not None]
        if len(times) < 4 or not all(0 <= gap <= _LONGEST_GAP for gap in np.diff(times)):
            return False
        *before, now = recent
        steady = np.ptp([e.temperature for e in before]) < 5 and np.ptp([e.colder for e in before]) < 3
        jump = now.colder - before[-1].colder
        fall = before[-1].temperature - now.temperature
        same_light = abs(math.log(now.irradiance / before[-1].irradiance)) < 0.25
        return bool(steady and same_light and jump > _CLEARLY_COLD and 0.7 * jump < fall < 1.3 * jump)

    def _follows_light(self) -> bool:
        """The gap is in proportion to the irradiance, as that between a module and the air is."""
        for count in (5, 12, 24, 48):
            recent = list(self._entries)[-count:]
            light, gaps = np.array([(entry.irradiance, entry.colder) for entry in recent]).T
            if len(recent) >= (5 if _calm(recent) else 12) and light.max() > 1.4 * light.min():
                intercept, slope = line(light, gaps)
                scatter = np.abs(intercept + slope * light - gaps).max()
                if slope > 0.012 and abs(intercept) < 0.4 * gaps.max() and scatter < 0.2 * np.ptp(gaps):
                    return True
        return False
