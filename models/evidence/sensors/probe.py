"""Telling a loose temperature probe from shorted modules.

In one sweep they look alike: Voc is low for the temperature. Over time they differ. A short changes the curve
and not the probe, and is the same in any light; a loose probe reads the air, which the sun leaves behind.
"""

import math
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from models.curves.curve import line
from models.diagnosis.types import Doubt

_KEPT = 48  # sweeps: four hours at the default interval
_CLEARLY_COLD = 7.0  # K by which a probe must read below the cells to be blamed; a sound one is 3 K off
_SUNNY = 400.0  # W/m²; in less light even a loose probe is nearly right
_SAME_GAP = 0.15  # the share by which a short's gap may vary
_SAME_JUMP = 0.2  # and that of a probe with a bad lead
# A gap that has stayed the same for so many sweeps, while the light varied by this factor, is a short.
_VERIFY_SWEEPS, _VERIFY_LIGHT = 6, 1.7
# A probe that fell off, between sweeps at most this far apart:
_LONGEST_PAUSE = 1800.0  # s
_STEADY_PROBE, _STEADY_GAP = 5.0, 3.0  # K, over the three sweeps before; the air seldom leaps by more
_SAME_LIGHT = 0.25  # in ln(irradiance)
_FALL = (0.7, 1.3)  # of the gap that opened: by so much the reading fell, if Voc stayed
# A gap that follows the light, over any of these numbers of sweeps and this factor of irradiance:
_WINDOWS, _FOLLOW_LIGHT = (5, 12, 24, 48), 1.4
_HEATING = 0.012  # K per W/m²; even in wind a module warms by more above the air
_AT_NIGHT, _SCATTER = 0.4, 0.2  # the most that its line leaves in the dark, and misses by, as shares
# A gap that ignores the light, over so many sweeps, with this factor between the quartiles of irradiance:
_IGNORE_SWEEPS, _IGNORE_LIGHT = 7, 1.25
_NO_HEATING = 0.004  # K per W/m²
_LEAST_CORRELATION = 0.25  # of a loose probe's gap with the light, for all that wind and cloud do


class ProbeEntry(NamedTuple):
    seconds: float | None
    irradiance: float
    temperature: float
    gap: float  # K by which the probe reads below what Voc implies


@dataclass(frozen=True)
class ProbeCheck:
    """An array's latest sweeps of healthy shape, in which only Isc and Voc can be off."""

    entries: tuple[ProbeEntry, ...] = ()
    blamed: bool = False
    jump: float = 0.0  # K; the gap that the probe was seen to open by itself

    def observe(self, entry: ProbeEntry) -> "ProbeCheck":
        entries = (*self.entries[1 - _KEPT :], entry)
        if entry.gap <= _CLEARLY_COLD:
            return ProbeCheck(entries) if entry.irradiance > _SUNNY else replace(self, entries=entries)
        jump = entry.gap if _fell_off(entries) else self.jump
        # A probe that was seen to jump may keep its error in any light, as one with a bad lead does.
        blamed = abs(entry.gap - jump) < _SAME_JUMP * jump or (
            (self.blamed or _follows_light(entries)) and not _ignores_light(entries)
        )
        return ProbeCheck(entries, blamed, jump)

    @property
    def doubt(self) -> Doubt | None:
        """What the history says against the probe in the latest sweep."""
        if not self.blamed or (gap := self.entries[-1].gap) <= _CLEARLY_COLD / 2:
            return None
        return Doubt(
            "temperature",
            f"The probe reads {gap:.0f} K below what Voc implies, and the gap moves with the probe or the "
            "sun, not with the array: the probe has come loose.",
        )

    @property
    def verified(self) -> bool:
        """Whether the gap has stayed the same in very different light, as no loose probe's does."""
        if not self.entries or (gap := self.entries[-1].gap) < _CLEARLY_COLD:
            return False
        same = takewhile(lambda entry: abs(entry.gap - gap) <= _SAME_GAP * gap, reversed(self.entries))
        light = [entry.irradiance for entry in same]
        return len(light) >= _VERIFY_SWEEPS and max(light) > _VERIFY_LIGHT * min(light)


def _fell_off(entries: tuple[ProbeEntry, ...]) -> bool:
    """The probe's reading fell out of steady weather while Voc stayed where it was."""
    *before, now = recent = entries[-4:]
    times = [entry.seconds for entry in recent if entry.seconds is not None]
    if len(times) < 4 or not all(0 <= pause <= _LONGEST_PAUSE for pause in np.diff(times)):
        return False
    _, _, temperatures, gaps = np.array(before).T
    steady = np.ptp(temperatures) < _STEADY_PROBE and np.ptp(gaps) < _STEADY_GAP
    jump, fall = now.gap - gaps[-1], temperatures[-1] - now.temperature
    same_light = abs(math.log(now.irradiance / before[-1].irradiance)) < _SAME_LIGHT
    return bool(steady and same_light and jump > _CLEARLY_COLD and _FALL[0] < fall / jump < _FALL[1])


def _follows_light(entries: tuple[ProbeEntry, ...]) -> bool:
    """The gap is in proportion to the irradiance, as that between a module and the air is."""
    for count in _WINDOWS:
        light, temperatures, gaps = np.array([entry[1:] for entry in entries[-count:]]).T
        # Readings that leap about are not the air's, so it takes more of them.
        calm = (np.abs(np.diff(temperatures)) > _STEADY_PROBE).sum() <= len(gaps) // 4
        if len(gaps) >= _WINDOWS[0 if calm else 1] and light.max() > _FOLLOW_LIGHT * light.min():
            intercept, slope = line(light, gaps)
            straight = np.abs(intercept + slope * light - gaps).max() < _SCATTER * np.ptp(gaps)
            if straight and slope > _HEATING and abs(intercept) < _AT_NIGHT * gaps.max():
                return True
    return False


def _ignores_light(entries: tuple[ProbeEntry, ...]) -> bool:
    """Ever since it opened, the gap has had nothing to do with the light, though that varied widely.

    A few sweeps prove nothing either way: shorts that come and go follow the light by chance, and under
    passing clouds the module's warmth, and so a loose probe's gap, lags behind it.
    """
    run = list(takewhile(lambda entry: entry.gap > _CLEARLY_COLD, reversed(entries)))
    if len(run) < _IGNORE_SWEEPS:
        return False
    light, gaps = np.array([(entry.irradiance, entry.gap) for entry in run]).T
    dim, bright = np.quantile(light, (0.25, 0.75))
    _, slope = line(light, gaps)
    flat = slope < _NO_HEATING or slope * light.std() < _LEAST_CORRELATION * gaps.std()
    return bool(bright >= _IGNORE_LIGHT * dim and flat)
