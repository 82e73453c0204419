"""Noticing that an array's sweeps show no power, or give no verdict."""

from dataclasses import dataclass, field
from typing import NamedTuple

from models.diagnosis.types import Diagnosis, Reason
from models.evidence.timing import DAY, HOUR, Delays, Latch
from models.values import replace

# Currents are shares of the rated, and so nearly suns.
_NONE = 0.006  # what the meter of a dead input reads; the dullest noon gives more
_FAINT = 0.02  # a meter's offset may be this much, and so may an array under snow
_THROUGH_SNOW, _METER_NOISE = 0.008, 0.0015  # snow lets more of the light through; a meter's last digit
_WORKING = 0.03
_NO_VOLTAGE = 0.15  # of Vmp; any light at all gives more
_OF_EXPECTED = 0.03  # of the power that the light should give; shade leaves several times as much
_DUSK = 50.0  # W/m²
_THROUGH_A_DAY, _OF_DAYLIGHT = DAY, 3 * HOUR  # with no sensor to show light: so long, so much of it by day
_FAINT_FOR = 5 * DAY  # likewise for a faint current, which a few days of snow give too
_LONGEST_STEP = HOUR  # for which one measurement speaks

GOOD_LIGHT = 300.0  # W/m²; in this, a sound array with the right site file gets verdicts
# No verdict for so long, so that it takes in a morning or an evening, at which clipping lets go; and so much
# good light meanwhile. An array that has never had a verdict needs only a longer spell of light.
_UNJUDGED, _UNJUDGED_LIGHT, _FIRST_LIGHT = 20 * HOUR, 4 * HOUR, 6 * HOUR


class Production(NamedTuple):
    """What one measurement says of whether the array produces."""

    voltage: float  # as a share of the rated
    current: float
    light: float | None  # W/m², by a sensor that is trusted
    daytime: float  # 1 where the sun should be up, 0 where not, and between where that is not known

    @property
    def powerless(self) -> bool:
        return self.voltage * self.current <= _OF_EXPECTED * (self.light or 0.0) / 1000

    def is_dead(self, offset: float) -> bool:
        """Say whether there is no current beyond the meter's offset, or no voltage to go with it."""
        if self.voltage < _NO_VOLTAGE:
            return self.powerless or self.current < _FAINT
        limit = _NONE if self.light is None else max(_THROUGH_SNOW * self.light / 1000, _METER_NOISE)
        return self.current < _FAINT and self.current - offset < limit


@dataclass(frozen=True)
class Outage:
    """An array's spell without power. It is an alarm while the latch is on."""

    latch: Latch = Latch()
    none_since: float | None = None  # s; since when there has been no current
    faint_since: float | None = None  # s; and no more than a faint one
    offset: float = 0.0  # the lowest current of that spell
    by_day: float = 0.0  # s of that spell which were daylight
    has_voltage: bool = False

    def observe(self, output: Production, seconds: float, step: float, delays: Delays) -> "Outage":
        """Return the state after a measurement, `step` seconds after the one before."""
        offset = output.current if self.faint_since is None else min(self.offset, output.current)
        none, on = output.is_dead(offset), self.latch.on
        if none or output.current < _FAINT:
            return replace(self, offset=offset)._continued(output, none, seconds, min(step, _LONGEST_STEP))
        if not on:
            return PRODUCING
        working = output.current >= _WORKING and not output.powerless
        latch = self.latch.observe(False, seconds, delays) if working else self.latch
        return Outage(latch) if latch.on else PRODUCING

    def _continued(self, output: Production, none: bool, seconds: float, step: float) -> "Outage":
        daytime = 0.0 if output.light is not None and output.light < _DUSK else output.daytime
        now = Outage(
            self.latch,
            (seconds if self.none_since is None else self.none_since) if none else None,
            seconds if self.faint_since is None else self.faint_since,
            self.offset,
            self.by_day + step * daytime,
            # At night there is no voltage anyway, and at dusk some is left.
            output.voltage > _NO_VOLTAGE if daytime else self.has_voltage,
        )
        spells = (now.none_since, _THROUGH_A_DAY), (now.faint_since, _FAINT_FOR)
        lasted = any(since is not None and seconds - since >= limit for since, limit in spells)
        due = lasted and now.by_day >= _OF_DAYLIGHT
        return replace(now, latch=Latch(True)) if due and not self.latch.on else now


PRODUCING = Outage()


@dataclass(frozen=True)
class Unjudged:
    """An array's spell without a conclusive verdict. It is an alarm while the latch is on."""

    latch: Latch = Latch()
    since: float | None = None  # s; when the last conclusive verdict was, if there has been one
    light: float = 0.0  # s of good light since then
    counts: dict[Reason, int] = field(default_factory=dict)
    details: dict[Reason, str] = field(default_factory=dict)  # the latest of each

    def observe(
        self, found: Diagnosis, lit: float, seconds: float, step: float, delays: Delays
    ) -> "Unjudged":
        """`lit` is 1 in good light, 0 in less, and between where that is not known."""
        if found.reason is None:
            latch = self.latch.observe(False, seconds, delays)
            return replace(self, latch=latch, since=seconds) if latch.on else Unjudged(since=seconds)
        if not lit or found.reason == "low_irradiance":
            return self
        light = self.light + lit * min(step, _LONGEST_STEP)
        if self.since is None:
            due = light >= _FIRST_LIGHT
        else:
            due = light >= _UNJUDGED_LIGHT and seconds - self.since >= _UNJUDGED
        counts = self.counts | {found.reason: self.counts.get(found.reason, 0) + 1}
        details = self.details | {found.reason: found.detail or ""}
        return replace(self, latch=Latch(self.latch.on or due), light=light, counts=counts, details=details)

    @property
    def commonest(self) -> Reason:
        return max(self.counts, key=self.counts.__getitem__, default="uncertain")
