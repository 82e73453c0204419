"""Alarms on the logs of real plants: as they are, and with faults put into them at many dates.

Run as `python -m benchmarks.plants [DAYS_APART]`. The logs go through diagnosis, evidence and alarms with
default settings. "Alone" takes an input's sisters and sensors away. A log of three weeks is played twice, so
that a fault can follow three weeks of history.
"""

import sys
from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

from agent.alarms.book import AlarmBook
from agent.alarms.rules import follow_array, follow_sensors
from agent.config.site import load_site
from agent.sources.files import DataFiles, FileDefaults
from drivers.files.options import ReadOptions
from models.diagnosis.screening import light_on_sisters
from models.evidence.memory import ArrayMemory
from models.evidence.monitor import Monitor
from models.evidence.timing import Delays, Moment
from models.kinds import KINDS

PLANTS = Path(__file__).parents[2] / "shared" / "cases" / "plants"
SOUND = ("home", "large", "low-sun", "unequal", "campus", "snow")
HAZARDS = {kind for kind, about in KINDS.items() if about.hazard != "warning"}
DAY, HOUR = timedelta(days=1), timedelta(hours=1)
HISTORY, FOLLOWED = 21 * DAY, 12 * DAY
GOOD_LIGHT = 200  # W/m²
# The currents of these follow their sisters' within a few percent through most of a day.
STEADY = {("home", "a"), ("home", "b"), *(("low-sun", f"t{number}") for number in (1, 3, 5, 7))}


@dataclass(frozen=True)
class Fault:
    title: str
    kind: str
    within: timedelta | None  # None for three hours of good light
    voltage: float = 1.0
    current: float = 1.0


class Input:
    """One array's log, and its state at the start of each day."""

    def __init__(self, plant, array, rows, alone=False):
        self.plant, self.array, self.diagnoser = plant, array, array.diagnoser()
        self.alone = alone or not any(each.sisters or each.irradiance for _, each in rows)
        blind = {"sisters": (), "irradiance": None, "temperature": None} if alone else {}
        self.rows = [(time, replace(each, **blind)) for time, each in rows]
        self.has_sisters = any(each.sisters for _, each in self.rows)
        self.end = rows[-1][0]
        span = DAY * ((self.end - rows[0][0]).days + 1)
        if 2 * FOLLOWED > span > FOLLOWED:
            again = [
                (time + span, replace(each, seconds=each.seconds + span.total_seconds()))
                for time, each in self.rows
            ]
            self.rows += again
        self.times = [time for time, _ in self.rows]
        self.states = {}
        self.events = self.play(0, len(self.rows), ArrayMemory(), {}, keep=True)

    def play(self, start, stop, memory, pages, change=None, keep=False):
        pages, events = dict(pages), []
        book, monitor = AlarmBook(pages), Monitor(self.diagnoser, memory)
        for index in range(start, stop):
            time, measurement = self.rows[index]
            if keep and (index == 0 or time.date() != self.times[index - 1].date()):
                self.states[time.date()] = index, monitor.memory, dict(pages)
            before, moment = monitor.memory, Moment(time, time.timestamp())
            monitor.take(change(time, measurement) if change else measurement, moment)
            events += follow_sensors(book, self.array, before, {self.array.name: monitor.memory}, time)
            events += follow_array(book, self.array, before, monitor.memory, moment, Delays())
        return events

    def light(self, measurement):
        own = self.diagnoser.peaks.irradiance_of(measurement.current[0] * (measurement.voltage[0] > 50))
        return (
            own if self.alone else measurement.irradiance or light_on_sisters(self.array.array, measurement)
        )

    def trial(self, fault, onset):
        """Return what came of a fault and whether its days had light; None if an alarm stood already."""
        if onset.date() not in self.states:
            return None
        start, memory, pages = self.states[onset.date()]
        if any(kind != "partial_shading" for page in pages.values() for kind in page.alarms):
            return None
        deadline = onset + fault.within if fault.within else self._after_good_light(onset)

        def change(time, point):
            scaled = replace(
                point, voltage=point.voltage * fault.voltage, current=point.current * fault.current
            )
            return scaled if time >= onset else point

        end = onset + FOLLOWED if fault.current else deadline + 2 * DAY
        events = self.play(start, bisect_left(self.times, end), memory, pages, change)
        natural = {(each.time, each.kind) for each in self.events}
        own = [each for each in events if each.kind == fault.kind or (each.time, each.kind) not in natural]
        own = [each for each in own if not each.recurring and each.time >= onset]
        if own and own[0].kind == fault.kind and own[0].time <= deadline:
            outcome = "found" if len(own) == 1 else "not once"
        else:
            outcome = "missed" if not own else "late" if own[0].kind == fault.kind else "misnamed"
        return outcome, not fault.current or self._lit_days(onset, deadline) >= 3

    def _lit_days(self, start, end):
        """Return on how many days the array itself had the current of good light, in more than one hour."""
        rows = self.rows[bisect_left(self.times, start) : bisect_left(self.times, end)]
        amps, lit = GOOD_LIGHT / 1000 * self.diagnoser.peaks.imp, defaultdict(set)
        for time, point in rows:
            if point.current[0] >= amps and point.voltage[0] > 0.7 * self.diagnoser.peaks.vmp:
                lit[time.date()].add(time.hour)
        return sum(len(hours) > 1 for hours in lit.values())

    def _after_good_light(self, onset):
        lit = timedelta()
        for index in range(bisect_left(self.times, onset) + 1, len(self.rows)):
            time, measurement = self.rows[index]
            lit += min(time - self.times[index - 1], HOUR) * (self.light(measurement) >= GOOD_LIGHT)
            if lit >= 3 * HOUR:
                return time
        return self.times[-1]

    def faults(self):
        modules, where = self.array.array.modules_per_string, "alone" if self.alone else "with a witness"
        for volts, words in ((0.0, "no voltage"), (1.2, "at Voc")):
            yield Fault(
                f"Dead, {where}, {words}", "no_production", 2 * DAY if self.alone else None, volts, 0.0
            )
        where = (
            "beside sisters"
            if self.has_sisters
            else "alone"
            if self.alone
            else "with only an irradiance sensor"
        )
        yield Fault(
            f"One module of {'4 to 12' if modules < 15 else '19 or 20'} shorted, {where}",
            "short_circuit",
            4 * DAY,
            1 - 1 / modules,
        )
        if self.has_sisters and modules == 10:
            yield Fault("One diode in 10 modules, beside sisters", "short_circuit", 7 * DAY, 1 - 1 / 30)
        if self.has_sisters and (self.plant, self.array.name) in STEADY:
            yield Fault("10 % of current, beside steady sisters", "low_current", 4 * DAY, current=0.9)
        if not (self.has_sisters or self.alone):
            yield Fault("20 % of current, beside a sensor", "low_current", 4 * DAY, current=0.8)

    def onsets(self, stride, turn):
        """Each input of a plant takes other dates, and the hour goes round the clock."""
        first, last = self.times[0] + HISTORY, self.times[-1] - FOLLOWED
        days = range(turn % stride, max((last - first).days, 0), stride)
        return [first + day * DAY + (7 * day + 5 * turn) % 24 * HOUR for day in days]


def inputs(plant):
    site, rows = load_site(PLANTS / f"{plant}.toml"), defaultdict(list)
    files = DataFiles(list(PLANTS.glob(f"{plant}.csv*")), site, FileDefaults(), ReadOptions())
    with files.read(plant, by_time=True) as recordings:
        for each in recordings:
            rows[each.array.name].append((each.record.time, each.measurement))
    for name, own in rows.items():
        yield Input(plant, site.arrays[name], own), Input(plant, site.arrays[name], own, alone=True)


def main(stride=21):
    if not PLANTS.exists():
        sys.exit(f"{PLANTS} is absent")
    outcomes, totals = defaultdict(Counter), defaultdict(Counter)
    for plant in SOUND:
        for turn, pair in enumerate(inputs(plant)):
            for mode, each in zip(("as logged", "alone"), pair, strict=True):
                raised = [
                    event for event in each.events if event.event == "raised" and event.time <= each.end
                ]
                for key in ((mode, plant), (mode, "all")):
                    totals[key] += Counter(event.kind for event in raised)
                    totals[key]["critical"] += sum(event.severity == "critical" for event in raised)
                    totals[key]["days"] += (each.end - each.times[0]) / DAY
                long = each.times[-1] - each.times[0] > 90 * DAY
                onsets = each.onsets(stride if long else 5, 7 * turn)
                for fault in each.faults():
                    outcomes[fault.title].update(
                        each.trial(fault, onset) or ("left out", False) for onset in onsets
                    )
    print(f"{'Sound plants':<22}input-years  hazards a year  all a month  critical  kinds")
    for (mode, plant), counts in sorted(totals.items(), key=lambda item: (item[0][0], item[0][1] == "all")):
        years, critical = counts.pop("days") / 365, counts.pop("critical", 0)
        hazards = sum(count for kind, count in counts.items() if kind in HAZARDS)
        kinds = ", ".join(f"{count} {kind}" for kind, count in counts.most_common())
        figures = f"{years:11.2f}{hazards / years:16.2f}{counts.total() / years / 12:13.2f}{critical:10}"
        print(f"{plant + ', ' + mode:<22}{figures}  {kinds}")
    print(
        "\nFaults put in: raised once, under the right name and in time. All dates; those with three lit days"
    )
    for title, counts in sorted(outcomes.items()):
        every = Counter(outcome for outcome, _ in counts.elements())
        lit = Counter(outcome for outcome, had_light in counts.elements() if had_light)
        tried = every.total() - every["left out"]
        others = ", ".join(f"{count} {what}" for what, count in every.items() if what != "found")
        print(f"{title:<60}{every['found']:4} of {tried:3};{lit['found']:4} of {lit.total():3}  {others}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
