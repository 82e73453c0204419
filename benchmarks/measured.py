"""Verdicts on public measured data, which it reads from ../shared/data beside the checkout."""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from agent.config.site import load_site
from benchmarks.simulated import named
from drivers.files.reader import read_records
from models.diagnosis.baseline import learn_baseline
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import Measurement
from models.evidence.monitor import Monitor

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FILES = {
    "sdle": "sdle-2019-03.csv.gz",
    "trina": "trina-tempe-points.csv",
    "msi": "msi-cocoa-points.csv",
    "snow": "snow-points.csv",
    "resistor": "resistor-onset-points.csv",
}
BANDS = {"400 W/m² and above": (400, np.inf), "200 to 400 W/m²": (200, 400)}


@cache
def data(name):
    """Return the array of that name and its measurements."""
    measurements = [
        Measurement(r.voltage, r.current, r.irradiance, r.temperature, seconds=r.time.timestamp())
        for r in read_records([DATA / FILES[name]])
    ]
    return load_site(DATA / "site.toml").arrays[name].array, measurements


def rule_label(sweep):
    """Sort an sdle sweep by two plain rules, which owe nothing to ivwatch; they are not ground truth."""
    order = np.argsort(sweep.voltage, kind="stable")
    voltage, current = sweep.voltage[order], sweep.current[order]
    start, knee, later = np.interp(np.array([0.1, 0.7, 0.75]) * voltage[-1], voltage, current)
    if later <= 0.85 * start:
        return "stepped"
    rises = (current - np.minimum.accumulate(current)).max() >= 0.01 * start
    agrees = abs(start * 1000 - 8.8 * sweep.irradiance) <= 0.07 * 8.8 * sweep.irradiance
    return "plain" if knee >= 0.96 * start and not rises and agrees else "other"


def tally(array, measurements, baseline=None, label=lambda measurement: "all", blind=False):
    """Count the verdicts by band of irradiance and by label."""
    diagnoser, counts = Monitor(Diagnoser(array, baseline=baseline)), {}
    for measurement in measurements:
        given = replace(measurement, irradiance=None, temperature=None) if blind else measurement
        verdict = named(diagnoser.diagnose(given))
        for band, (low, high) in BANDS.items():
            if low <= measurement.irradiance < high:
                counts.setdefault((band, label(measurement)), Counter())[verdict] += 1
    return counts


def replayed(name, learn_from=0):
    """Return the alarm events of `ivwatch replay`, after a baseline on so many of the file's first rows."""
    with tempfile.TemporaryDirectory() as folder:

        def ivwatch(command, path):
            options = ["--config", DATA / "site.toml", "--array", name, "--state", folder, "--json", path]
            program = Path(sys.executable).with_name("ivwatch")
            return subprocess.run([program, command, *options], capture_output=True, check=True).stdout

        if learn_from:
            first = Path(folder) / "first.csv"
            first.write_text("\n".join((DATA / FILES[name]).read_text().splitlines()[: learn_from + 1]))
            ivwatch("baseline", first)
        return [json.loads(line) for line in ivwatch("replay", DATA / FILES[name]).splitlines()]


def show(title, counts):
    print(title)
    for (band, label), verdicts in sorted(counts.items(), reverse=True):
        shares = ", ".join(f"{name} {n} ({n / verdicts.total():.1%})" for name, n in verdicts.most_common())
        print(f"  {band}, {verdicts.total()} {label}: {shares}")


def main():
    if not DATA.is_dir():
        sys.exit(f"{DATA} is absent")
    array, sweeps = data("sdle")
    plain = [sweep for sweep in sweeps if sweep.irradiance >= 400 and rule_label(sweep) == "plain"]
    show("sdle, from the datasheet", tally(array, sweeps, label=rule_label))
    show("sdle, without sensors", tally(array, sweeps, label=rule_label, blind=True))
    # No baseline is scored on sweeps that it learnt from, and each is set beside the datasheet on the same.
    for title, learnt in (("the first 100 plain", plain[:100]), ("the first week, unsorted", sweeps[:500])):
        later = [sweep for sweep in sweeps if sweep.seconds > learnt[-1].seconds]
        show(f"sdle, after {title}, from the datasheet", tally(array, later, label=rule_label))
        show("  and with a baseline on those", tally(array, later, learn_baseline(array, learnt), rule_label))
    for name in ("trina", "msi"):
        array, points = data(name)
        show(f"{name}, from the datasheet", tally(array, points))
        show(
            f"{name}, after a baseline on the first 100",
            tally(array, points[100:], learn_baseline(array, points[:100])),
        )
    for name in FILES:
        events = replayed(name, learn_from=100 if name in ("trina", "msi") else 0)
        print(
            f"{name}, raised in replay:", [(e["time"], e["kind"]) for e in events if e["event"] == "raised"]
        )
    array, points = data("resistor")
    last = [diagnosis.faults for diagnosis in map(Monitor(Diagnoser(array)).diagnose, points)][-15:]
    print("resistor, last 15 rows:", Counter((f[0].kind, *f[0].alternatives) if f else () for f in last))


if __name__ == "__main__":
    main()
