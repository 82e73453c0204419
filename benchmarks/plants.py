"""Alarms on the logs of real plants: as they are, and with faults put into them at many dates.

Run as `python -m benchmarks.plants [PLANT ...]`. The logs go through the plant model and the alarms with
default settings. A log of three weeks is played twice, so that a fault can follow three weeks of history.
"""

import sys
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from agent.config.site import load_site
from models.kinds import KINDS
from tests.support.bench import DAY, Bench, part_of, read_points

PLANTS = Path(__file__).parents[2] / "shared" / "cases" / "plants"
LOGS = ("years", "home", "large", "low-sun", "unequal", "campus", "snow")
HAZARDS = {kind for kind, about in KINDS.items() if about.hazard != "warning"}
OUTAGES = ("no_production", "dropouts")
# What is known to have happened, by the logs' own notes
REAL = {
    ("years", "s9", "open_string"),
    ("years", "s8", "degradation"),
    ("years", "s12", "degradation"),
    ("years", "s2", "sensor_fault"),
}
WRONG_DATASHEET = ("years", "s9")  # it has an alarm throughout, so no fault is put into it
# The currents of these follow their sisters' within a few percent through most of a day.
STEADY = {"home": ("a", "b"), "low-sun": ("t1", "t3", "t5", "t7"), "years": ("s2", "s3", "s11")}
# Pairs of inputs that really face different ways
TURNED = {"low-sun": (("t1", "v1"), ("v2", "t3"), ("t5", "v3"), ("v4", "t7"))}
HOUR, HISTORY, FOLLOWED = 3600.0, 21 * DAY, 8 * DAY
GOOD_LIGHT = 200  # W/m²


@dataclass(frozen=True)
class Fault:
    title: str
    kind: str
    within: float | None  # s; None for three hours of good light
    voltage: float = 1.0
    current: float = 1.0
    resistive: float = 0.0  # the share of the energy that a resistance takes


class Case:
    """A plant, or a part of it, and the inputs that get faults."""

    def __init__(self, plant, setting, site, points, targets):
        self.plant, self.setting, self.site, self.targets = plant, setting, site, targets
        self.end = points.time[-1]
        span = DAY * ((self.end - points.time[0]) // DAY + 1)
        self.points = (
            points + replace(points, time=points.time + span) if 12 * DAY < span < 24 * DAY else points
        )

    def onsets(self):
        """Each input takes other dates, and the hour goes round the clock."""
        first, last = self.points.time[0] + HISTORY, self.points.time[-1] - FOLLOWED - 6 * DAY
        days = int(max(last - first, 0) // DAY)
        stride = 3 if days < 60 else 21 if days < 400 else 101
        names = list(self.site.arrays)
        return sorted(
            (first + day * DAY + (7 * day + 5 * turn) % 24 * HOUR, name)
            for name in self.targets
            for turn in [7 * names.index(name) + len(name) + ord(name[-1])]
            for day in range(turn % stride, days, stride)
        )

    def faults(self, name):
        modules, others = self.site.arrays[name].array.modules_per_string, len(self.site.arrays) > 1
        sensed = bool(np.isfinite(self.points.irradiance).any())
        if self.setting == "another plane":
            yield Fault(
                "One module shorted, beside one input in another plane",
                "short_circuit",
                4 * DAY,
                1 - 1 / modules,
            )
            return
        witness = "sisters or a sensor" if others or sensed else "nothing"
        for volts in (0.0, 1.2):
            yield Fault(
                f"Dead, beside {witness}", "no_production", None if others or sensed else 2 * DAY, volts, 0.0
            )
        witness = "other inputs" if others else "no other input"
        size = "" if others else " of up to 12" if modules <= 12 else " of 19 or more"
        yield Fault(f"One module{size} shorted, beside {witness}", "short_circuit", 4 * DAY, 1 - 1 / modules)
        if others:
            yield Fault(
                "A resistance that costs 5 %, beside sisters", "series_resistance", 14 * DAY, resistive=0.05
            )
        if others and modules == 10:
            yield Fault("One diode in 10 modules, beside sisters", "short_circuit", 7 * DAY, 1 - 1 / 30)
        if others and name in STEADY.get(self.plant, ()):
            yield Fault("10 % of the current, beside steady sisters", "low_current", 4 * DAY, current=0.9)
        if sensed and not others:
            yield Fault("20 % of the current, beside a sensor", "low_current", 4 * DAY, current=0.8)

    def run(self, trials):
        """Return the alarms of the log as it is, and what came of each fault."""
        bench, time, done, starts, raised = Bench(self.site), self.points.time, 0, [], []
        for onset, name in self.onsets() if trials else ():
            row = int(np.searchsorted(time, onset))
            raised += bench.feed(self.points[done:row])
            done = row
            standing = {kind for subject, kind in bench.active() if subject == name}
            starts.append(
                (
                    onset,
                    name,
                    None
                    if standing - {"partial_shading", "degradation", "dropouts", "sensor_fault"}
                    else bench.restarted(),
                )
            )
        raised = [each for each in raised + bench.feed(self.points[done:]) if each.event == "raised"]
        natural = {(each.subject, each.kind, each.time.date()) for each in raised}
        outcomes = [
            (
                fault.title,
                *(
                    self.trial(start.restarted(), name, fault, onset, natural)
                    if start
                    else ("left out", False)
                ),
                self.plant,
                name,
                onset,
            )
            for onset, name, start in starts
            for fault in self.faults(name)
        ]
        return [each for each in raised if each.time.timestamp() <= self.end], outcomes

    def trial(self, bench, name, fault, onset, natural):
        number, rated = list(self.site.arrays).index(name), self.site.arrays[name].rating[1]
        points = self.points[slice(*np.searchsorted(self.points.time, [onset, onset + 16 * DAY]))]
        own = points.which == number
        lit = (
            own
            & (points.current > GOOD_LIGHT / 1000 * rated)
            & (points.voltage > 0.6 * np.nanmedian(np.append(points.voltage[own], 0)))
        )
        if not own.any():
            return "left out", False
        deadline = onset + fault.within if fault.within else _after_good_light(points.time[own], lit[own])
        whole = self.points.which == number
        amps, watts = self.points.current[whole], (self.points.voltage * self.points.current)[whole]
        drop = fault.resistive * points.current * np.nansum(watts) / np.nansum(watts * amps)
        voltage, current = np.where(own, fault.voltage - drop, 1.0), np.where(own, fault.current, 1.0)
        points = replace(points, voltage=points.voltage * voltage, current=points.current * current)
        bench.documents.plant.site.trend_day += 9  # slow losses are no part of this, and take long to seek
        events = bench.feed(
            points[
                points.time
                < (onset + FOLLOWED if fault.current and fault.within < FOLLOWED else deadline + DAY)
            ]
        )
        new = [
            each
            for each in events
            if (each.kind == fault.kind and each.subject == name)
            or (
                each.event == "raised"
                and each.kind in KINDS
                and not each.recurring
                and (each.subject, each.kind, each.time.date()) not in natural
            )
        ]
        right = bool(new) and (new[0].subject, new[0].kind) == (name, fault.kind)
        if right and new[0].time.timestamp() <= deadline:
            outcome = "found" if len(new) == 1 else "not once"
        else:
            outcome = "missed" if not new else "late" if right else "misnamed"
        days = points.time[lit & (points.time < deadline)] // DAY
        return outcome, not fault.current or len(np.unique(days)) >= 3


def _after_good_light(time, lit):
    reached = np.flatnonzero(np.cumsum(np.minimum(np.diff(time, prepend=time[0]), HOUR) * lit) >= 3 * HOUR)
    return time[reached[0] if len(reached) else -1]


def cases(plant):
    site = load_site(PLANTS / f"{plant}.toml")
    points, names = read_points(site, PLANTS.glob(f"{plant}.csv*")), list(site.arrays)
    targets = [name for name in names if (plant, name) != WRONG_DATASHEET]
    yield Case(plant, "as logged", site, points, targets)
    for name in names:
        yield Case(plant, "alone", *part_of(site, points, [name], sensors=False), [name] * (name in targets))
    for pair in TURNED.get(plant, ()):
        yield Case(plant, "another plane", *part_of(site, points, pair, sensors=False), pair[:1])


def measure(case, trials=True):
    raised, outcomes = case.run(trials)
    years = len(case.site.arrays) * (case.end - case.points.time[0]) / DAY / 365
    return case.plant, case.setting, years, raised, outcomes


def show(results):
    totals, outcomes = defaultdict(Counter), defaultdict(Counter)
    for plant, setting, years, raised, tried in results:
        false = [each for each in raised if (plant, each.subject, each.kind) not in REAL]
        incidents = {each.incident: each.kind for each in false if each.kind not in OUTAGES}
        for key in ((setting, plant), (setting, "all")) if setting != "another plane" else ():
            totals[key].update(incidents.values())
            totals[key].update(years=years, hazards=sum(each.kind in HAZARDS for each in false))
            totals[key].update(critical=sum(each.severity == "critical" for each in false))
        for title, outcome, lit, *_ in tried:
            outcomes[title][outcome, lit] += 1
    print(
        f"{'For each input-year':<22}input-years  false hazards  incidents  critical  incidents, "
        "outages aside"
    )
    for (setting, plant), counts in sorted(
        totals.items(), key=lambda item: (item[0][0], item[0][1] == "all")
    ):
        years, hazards, critical = (counts.pop(key, 0) for key in ("years", "hazards", "critical"))
        kinds = ", ".join(f"{count} {kind}" for kind, count in counts.most_common())
        figures = f"{years:11.2f}{hazards / years:15.2f}{counts.total() / years:11.2f}{critical:10}"
        print(f"{plant + ', ' + setting:<22}{figures}  {kinds}")
    print(
        "\nFaults put in: raised once, under the right name and in time. All dates; those with three lit days"
    )
    for title, counts in sorted(outcomes.items()):
        every = Counter(outcome for outcome, _ in counts.elements())
        lit = Counter(outcome for outcome, had_light in counts.elements() if had_light)
        tried = every.total() - every["left out"]
        others = ", ".join(f"{count} {what}" for what, count in every.items() if what != "found")
        print(f"{title:<60}{every['found']:4} of {tried:3};{lit['found']:4} of {lit.total():3}  {others}")


def main(*plants):
    if not PLANTS.exists():
        sys.exit(f"{PLANTS} is absent")
    with Pool(2) as pool:
        show(pool.map(measure, [case for plant in plants or LOGS for case in cases(plant)], chunksize=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
