"""What must not wait for the night: an input without current, void or stale readings, a plain step."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from models.evidence.timing import DAY, HOUR, Delays, Latch
from models.plant import naming
from models.plant.comparison import FAINT, NO_CURRENT, NO_VOLTAGE
from models.plant.conditions import follow_changes
from models.plant.layout import Plant
from models.plant.memory import Change, Condition, InputMemory, PlantMemory, PointMemory, PointRun, Spell
from models.plant.points import Flag, PointState
from models.plant.robust import filled, only
from models.plant.states import Seen
from models.types import Floats, Mask

_THROUGH_SNOW, _METER_NOISE = 0.008, 0.0015  # snow lets more of the light through; a meter's last digit
_WORKING = 0.03  # of the rated current, and of the power that the light should give
_AT_WORK = 0.2  # of the rated current; so much shows that the sun is up
_LIT, _DUSK = 150.0, 50.0  # W/m²: every inverter runs in the first; in the second it may not
_DOUBTFUL = 2 * HOUR  # of such light, before an inverter that says it is waiting is taken for dead
_THROUGH_A_DAY, _OF_DAYLIGHT = DAY, 3 * HOUR  # without a reference: for so long, with so much of it by day
_FAINT_FOR = 5 * DAY  # likewise for a faint current, which a few days of snow give too
_SUN_UP = 5.0  # degrees of elevation, from which an array gives current under any sky
_ANY_HOUR, _LEARNT_HOURS = 0.25, 4  # of daylight, until an array has produced in so many hours of the day
_FROZEN, _ABSENT = 2 * HOUR, 4 * HOUR  # the same values for so long; no values while others work for so long
# A plain step takes this much of the voltage or of the current, in good light, and its points agree to within
# the scatter. Shade and snow creep and waver.
_STEP_VOLTAGE, _STEP_CURRENT, _STEP_SCATTER, _GOOD_LIGHT = 0.08, 0.2, (0.02, 0.01), 300.0
# In its first days, a drop of voltage may be a shadow that has yet to be learnt, unless the sun is high and
# it came within minutes.
_HIGH_SUN, _QUICK_POLLS = 600.0, 300.0  # W/m² and s
_RESTLESS_FOR = 30 * DAY  # an array whose points have lately strayed must wait for the night


class PolledPoint(NamedTuple):
    number: int
    state: int
    flags: int
    time: float
    current: float  # as a share of the rated
    voltage: float
    span: float
    daylight: float  # NaN where unknown, here and below
    sisters_light: float
    light: float
    current_deviation: float
    voltage_deviation: float


class Polls:
    """Takes points one by one. `changed` is called with an input's number when its conditions have."""

    def __init__(
        self,
        plant: Plant,
        delays: Delays,
        site: PlantMemory,
        points: Sequence[PointMemory],
        inputs: Sequence[InputMemory],
    ) -> None:
        self._plant, self._delays, self._site, self._points, self._inputs = (
            plant,
            delays,
            site,
            points,
            inputs,
        )
        self.watched: Collection[int] = range(len(plant))  # those of which points are to be expected
        self.traced: Collection[int] = ()  # those whose sweeps show a step better
        self._absent_at = 0.0  # the soonest that any can be found absent, on the clock of daylight

    def take(self, seen: Seen, skew: float, changed: Callable[[int, int], None]) -> None:
        """`skew` puts the points' times on the steady clock. `changed` gets the row and the input."""
        self._seen, self._skew, self._changed = seen, skew, changed
        plant, points = self._plant, seen.points
        current, voltage = points.current / plant.imp[points.which], points.voltage / plant.vmp[points.which]
        good = (seen.state == PointState.TRACKING) & (np.fmax(seen.light, 1000 * current) >= _GOOD_LIGHT)
        amps, volts = (only(each, good) for each in seen.deviation)
        working = (seen.state <= PointState.HELD) & (current >= FAINT) & (voltage >= NO_VOLTAGE)
        lit = working & (current > _AT_WORK)
        sunlit = (seen.state == PointState.MISSING) & (points.irradiance >= _GOOD_LIGHT)
        hour_bits = lit << (points.time // HOUR % 24).astype(np.intp)
        # Nearly all points are of a sound input at work, and need no further look.
        plain = working & ~(np.abs(amps) >= _STEP_CURRENT) & ~(np.abs(volts) >= _STEP_VOLTAGE)
        ignored = seen.state == PointState.MISSING
        table = np.column_stack(
            [
                points.time,
                current,
                voltage,
                seen.span,
                seen.daylight,
                seen.sisters_light,
                seen.light,
                amps,
                volts,
            ]
        )
        columns = points.which, seen.state, points.flags, ignored, plain, np.isfinite(np.fmax(amps, volts))
        rows = zip(*(each.tolist() for each in (*columns, self._clock(lit | sunlit), hour_bits)), strict=True)
        quiet = {number: self._is_quiet(number) for number in np.unique(points.which).tolist()}
        for self._at, (number, state, flags, skip, usual, compared, clock, bit) in enumerate(rows):
            memory = self._points[number]
            if not skip:
                memory.lit_clock = clock
                memory.daylight |= bit
            if clock >= self._absent_at:
                self._seek_absent(float(points.time[self._at]), clock)
                quiet = {each: self._is_quiet(each) for each in quiet}
            if skip:
                continue
            if usual and quiet[number]:
                memory.as_expected = compared
                continue
            row = PolledPoint(number, state, flags, *table[self._at].tolist())
            self._follow_readings(row, memory)
            if state <= PointState.OFF:
                if memory.spell or not usual:
                    self._follow_spell(row, memory)
                self._follow_run(row, memory)
            quiet[number] = self._is_quiet(number)

    def _is_quiet(self, number: int) -> bool:
        memory, own = self._points[number], self._inputs[number]
        if memory.spell or memory.run or memory.void.troubled:
            return False
        return not any(each.reference or each.kind == "stale_data" for each in own.conditions.values())

    def _clock(self, lit: Mask) -> Floats:
        """Return, at each point, the seconds for which any input has ever been at work."""
        site, times, steps = self._site, self._seen.points.time[lit], np.zeros(len(lit))
        if len(times):
            since = np.diff(times, prepend=site.lit_at or times[0])
            steps[lit] = np.rint(np.clip(since, 0.0, self._seen.span[lit]))
            site.lit_at = float(times[-1])
        clock = site.lit_clock + np.cumsum(steps)
        site.lit_clock = float(clock[-1])
        return clock

    def _set(self, number: int, kind: str, condition: Condition | None) -> None:
        conditions = self._inputs[number].conditions
        if condition:
            conditions[kind] = condition
        elif not conditions.pop(kind, None):
            return
        self._changed(self._at, number)

    def _seek_absent(self, now: float, clock: float) -> None:
        soonest = clock + _ABSENT
        for number in self.watched:
            memory = self._points[number]
            if (
                memory.latest is None
                or not memory.daylight
                or "stale_data" in self._inputs[number].conditions
            ):
                continue
            last = min(self._last_time(number), memory.latest.time)
            if (
                last > now and not (self._seen.points.which == number).any()
            ):  # its own log has been read further
                memory.lit_clock = clock
            elif clock >= memory.lit_clock + _ABSENT and self._inputs[number].has_points:
                self._set(number, "stale_data", Condition("stale_data", last, form="absent"))
                continue
            soonest = min(soonest, memory.lit_clock + _ABSENT)
        self._absent_at = max(soonest, clock + 1.0)

    def _last_time(self, number: int) -> float:
        """Return the time of an input's latest reading up to the present row."""
        seen, memory = self._seen, self._points[number]
        own = np.flatnonzero((seen.points.which == number) & (seen.state != PointState.MISSING))
        assert memory.latest
        if len(before := own[own <= self._at]):
            return float(seen.points.time[before[-1]])
        return float(seen.points.time[own[0]] - filled(seen.gap[own[0]])) if len(own) else memory.latest.time

    def _follow_readings(self, row: PolledPoint, memory: PointMemory) -> None:
        conditions, void = self._inputs[row.number].conditions, row.state >= PointState.IMPOSSIBLE
        if row.state == PointState.STALE:
            same_for = float(self._seen.same_for[self._at])
            if same_for >= _FROZEN and "stale_data" not in conditions:
                self._set(
                    row.number, "stale_data", Condition("stale_data", row.time - same_for, form="frozen")
                )
        elif "stale_data" in conditions:
            self._set(row.number, "stale_data", None)
        if not (void or memory.void.troubled):
            return
        # Some loggers send "no value" through every night, and the night mends no meter.
        dark = row.daylight < _DUSK or (math.isnan(row.daylight) and self._daytime(row, memory) < 1)
        if (void and dark and memory.daylight) or (not void and row.current < _WORKING):
            return
        if void and dark and not memory.void.on:
            # Until its hours of daylight are known, only a whole day says that it is no night.
            memory.void = Latch(False, memory.void.count + 1, memory.void.began or row.time + self._skew)
            if row.time + self._skew - memory.void.began < DAY:
                return
        was, memory.void = memory.void.on, memory.void.observe(void, row.time + self._skew, self._delays)
        if memory.void.on != was:
            form = "reversed" if row.state == PointState.REVERSED else "impossible"
            self._set(row.number, "void", Condition("void", row.time, form=form) if void else None)

    def _daytime(self, row: PolledPoint, memory: PointMemory) -> float:
        """Return 1 where the sun should be up, 0 where not, and something between where that is not known."""
        if self._plant.location:
            return float(self._plant.location.elevation(row.time) > _SUN_UP)
        if not memory.daylight:
            return _ANY_HOUR
        hour = int(row.time // HOUR)
        if memory.daylight >> hour % 24 & 1:
            return 1.0
        near = any(memory.daylight >> (hour + apart) % 24 & 1 for apart in (-2, -1, 1, 2))
        return _ANY_HOUR * (near and memory.daylight.bit_count() < _LEARNT_HOURS)

    def _follow_spell(self, row: PolledPoint, memory: PointMemory) -> None:
        spell, seconds, light = memory.spell or Spell(), row.time + self._skew, row.daylight
        powerless = row.voltage * row.current <= (_WORKING * light / 1000 if light > 0 else 0.0)
        offset = row.current if spell.faint_since is None else min(spell.offset, row.current)
        if row.voltage < NO_VOLTAGE:
            none = powerless or row.current < FAINT
        else:
            limit = max(_THROUGH_SNOW * light / 1000, _METER_NOISE) if light >= 0 else NO_CURRENT
            none = row.current < FAINT and row.current - offset < limit
        explained = row.flags & Flag.LIMITED and row.sisters_light < _GOOD_LIGHT
        was = spell.latch.on
        if explained and not was:
            memory.spell = None  # the inverter has said why it takes nothing
        elif explained:
            return
        elif none or row.current < FAINT:
            spell.offset, memory.spell = offset, spell
            self._continue_spell(row, memory, spell, none, light >= _LIT and powerless)
        else:
            if was and row.current >= _WORKING and not powerless:
                spell.latch = spell.latch.observe(False, seconds, self._delays)
            spell.none_since = spell.faint_since = None
            memory.spell = spell if spell.latch.on else None
        if spell.latch.on != was or (was and self._has_outlasted(row, spell)):
            self._tell_spell(row, spell)

    def _continue_spell(
        self, row: PolledPoint, memory: PointMemory, spell: Spell, none: bool, lit: bool
    ) -> None:
        seconds, own = row.time + self._skew, self._inputs[row.number]
        daytime = 0.0 if row.daylight < _DUSK else self._daytime(row, memory)
        spell.none_since = (spell.none_since or seconds) if none else None
        spell.faint_since = spell.faint_since or seconds
        spell.by_day += row.span * daytime
        if lit or daytime:  # at night there is no voltage anyway, and at dusk some is left
            spell.has_voltage = row.voltage > NO_VOLTAGE
            spell.began = row.time if spell.began is None or (lit and not spell.in_light) else spell.began
        parked = row.state == PointState.HELD
        if lit and not parked:
            spell.in_light += row.span * none or 1e-3
            spell.alone |= row.sisters_light >= _LIT
        if row.daylight > 1.5 * _DUSK and not parked:
            lost = self._expected_power(row) * row.span / HOUR
            spell.energy_lost = round((spell.energy_lost or 0.0) + lost, 4)
        covered = any(each.size < -1 for each in own.open_changes("current"))
        # While the inverter is known to stop again and again, only a stop of one input alone is news.
        usual = "dropouts" in own.conditions and spell.has_voltage
        waiting = row.flags & Flag.WAITING and not row.sisters_light
        if lit and (spell.latch.on or (none and not (waiting or covered or usual or parked))):
            spell.latch = spell.latch.observe(True, seconds, self._delays)
        # Snow that has an alarm needs no second one, unless the array stays dead for longer than snow lies.
        dead = seconds - (spell.none_since or seconds) >= (_FAINT_FOR if covered else _THROUGH_A_DAY)
        lasted = dead or (not covered and seconds - spell.faint_since >= _FAINT_FOR)
        doubtful = spell.in_light >= (4 * _DOUBTFUL if usual else _DOUBTFUL) and not covered
        if not spell.latch.on and ((lasted and spell.by_day >= _OF_DAYLIGHT) or doubtful):
            spell.latch = Latch(True)

    def _expected_power(self, row: PolledPoint) -> float:
        """Return what the sound array would give now, in W."""
        seen, at, plant, which = self._seen, self._at, self._plant, np.array(row.number)
        signature = self._inputs[row.number].signature
        light = np.array(row.light if row.light > 0 else row.daylight)
        nature = (
            signature.current[3] + signature.voltage[3] + sum(signature.accepted[:2]) if signature else 0.0
        )
        warmth = seen.warmth[at] if seen.by_sisters[1][at] else signature.heat if signature else 0.0
        voltage = plant.usual_voltage(which, light) * math.exp(nature + warmth * plant.sensitivity[which])
        return float(voltage * light * plant.imp[which] / 1000)

    def _has_outlasted(self, row: PolledPoint, spell: Spell) -> bool:
        condition = self._inputs[row.number].conditions.get("no_production")
        return bool(
            condition
            and condition.form == "stop"
            and row.time - condition.began >= DAY
            and row.daylight > _LIT
        )

    def _tell_spell(self, row: PolledPoint, spell: Spell) -> None:
        """A "stop" may be one of many. An input that is cut off, or stays dead, is a case of its own."""
        own, began = self._inputs[row.number], spell.began or row.time
        stop = spell.has_voltage and not spell.alone and row.time - began < DAY
        form = "stop" if stop else "open" if spell.has_voltage else "dead"
        expected = self._expected_power(row) if row.daylight >= _LIT else None
        condition = Condition(
            "no_production", began, "outage", 1.0, spell.energy_lost, None, None, None, None, expected, form
        )
        if not spell.latch.on and "no_production" in own.conditions:
            own.final["no_production"] = spell.energy_lost
            own.tallies.pop("no_production", None)
        self._set(row.number, "no_production", condition if spell.latch.on else None)

    def _follow_run(self, row: PolledPoint, memory: PointMemory) -> None:
        """Follow points that lie alike off the expected, to open a change or to end one."""
        current, voltage = row.current_deviation, row.voltage_deviation
        if math.isnan(current) and math.isnan(voltage):
            memory.as_expected, memory.run = False, None
            return
        own = self._inputs[row.number]
        for change in [each for each in own.open_changes() if each.steady] if own.conditions else ():
            if change.kind and change.quantity == "current":
                current -= change.size
            elif change.kind and change.quantity == "voltage":
                amps = row.current * self._plant.imp[row.number]
                voltage -= change.size * (amps / change.amps if change.amps else 1.0)
        off = 0.0 if math.isnan(current) else current, 0.0 if math.isnan(voltage) else voltage
        seconds = row.time + self._skew
        if abs(off[0]) < _STEP_CURRENT and abs(off[1]) < _STEP_VOLTAGE:
            if memory.run and min(memory.run.lowest) < -_STEP_VOLTAGE:
                memory.restless_from = seconds
            memory.as_expected, memory.run = True, None
            return
        if run := memory.run:
            run.count += 1
            run.lowest = min(run.lowest[0], off[0]), min(run.lowest[1], off[1])
            run.highest = max(run.highest[0], off[0]), max(run.highest[1], off[1])
        else:
            # The array that changed is the one whose own value jumped, and not only that of its reference.
            place = int(abs(off[0]) < _STEP_CURRENT)
            jump = self._seen.jump[place][self._at]
            plain = memory.as_expected and jump / off[place] > 0.6
            # With no point before it, as at a start, only a string's share in high sun is plain.
            plain = plain or (math.isnan(jump) and place == 0 and row.light >= _HIGH_SUN)
            run = memory.run = PointRun(row.time, seconds, off, off, plain=bool(plain))
        memory.as_expected = False
        if run.plain and all(
            high - low < most for low, high, most in zip(run.lowest, run.highest, _STEP_SCATTER, strict=True)
        ):
            self._take_run(row, memory, run, off)

    def _take_run(
        self, row: PolledPoint, memory: PointMemory, run: PointRun, off: tuple[float, float]
    ) -> None:
        own, seconds = self._inputs[row.number], row.time + self._skew
        by_current = abs(off[0]) >= _STEP_CURRENT
        size, hour = off[not by_current], int(run.began // HOUR)
        if size > 0:
            faults = own.open_changes("current" if by_current else "voltage")
            mended = [each for each in faults if each.kind and abs(size / each.size + 1) < 0.25]
            if not mended or run.count < self._delays.clear_after:
                return
            mended[0].ended = max(hour, mended[0].began)
            if run.began - HOUR * mended[0].began < DAY / 2:  # if it comes again tomorrow, it is a shadow
                memory.restless_from = seconds + DAY / 2
        else:
            restless = (
                memory.restless_from is not None and 0 <= seconds - memory.restless_from < _RESTLESS_FOR
            )
            due = self._delays.met(run.count, seconds - run.seconds) and row.number not in self.traced
            if restless or not due or (change := self._plain_step(row, hour, off, by_current)) is None:
                return
            own.changes.append(change)
        memory.as_expected, memory.run = True, None
        follow_changes(self._plant.inputs[row.number].array, own)
        self._changed(self._at, row.number)

    def _plain_step(
        self, row: PolledPoint, hour: int, off: tuple[float, float], by_current: bool
    ) -> Change | None:
        own, at = self._inputs[row.number], self._at
        sisters = self._seen.by_sisters[not by_current][at]
        if (own.signature and hour % 24 in own.signature.shaded) or self._seen.beside_raised[at]:
            return None
        change = Change(
            "current" if by_current else "voltage",
            hour,
            off[not by_current],
            "short_circuit",
            "sisters" if sisters else "sensor",
        )
        if by_current:
            array = self._plant.inputs[row.number].array
            change.kind, change.alternatives, change.cause = naming.of_current(array, off[0], True, False)
            # A shadow or a cloud takes any share of the current, but hardly just a string's.
            return change if change.kind == "open_string" and off[1] > -_STEP_VOLTAGE else None
        fresh = 1000 * row.current >= _HIGH_SUN and row.span <= _QUICK_POLLS
        change.alternatives, change.cause = ("series_resistance", "partial_shading"), "fault"
        return change if abs(off[0]) < 0.06 and ((own.signature and own.compared) or fresh) else None
