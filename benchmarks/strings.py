"""Verdicts on sweeps of real strings, inverters' scans and other modules, from ../shared/cases/curves.

Faults are put onto measured sweeps by circuit laws. The sets have no maintenance log: "sound" is
model-labelled from plots, and the sets were in view while the rules and the training were developed.
"""

import sys
import tempfile
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np
import pvlib

from agent.config.site import load_site
from agent.sources.files import FileDefaults, recordings
from benchmarks.measured import DATA, data, rule_label
from benchmarks.simulated import named, share
from drivers.files.reader import read_records
from models.curves.keypoints import between_ends
from models.diagnosis.baseline import learn_baseline
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import Measurement
from models.evidence.monitor import Monitor
from models.features.observation import CleanSweep
from models.physics.array import Array, simulate
from models.physics.datasheet import Datasheet, DatasheetError
from models.physics.module import fit_module

CASES = DATA.parent / "cases" / "curves"
HAZARDS = {"short_circuit", "series_resistance", "shunt_resistance", "bypass_open", "line_line"}
UNSHADED_FILL = 0.788  # of the string in `string-shade`
SANDIA_FILMS = {"CdTe": "cdte", "CIS": "cigs", "2-a-Si": "a-si", "3-a-Si": "a-si"}


@cache
def records(name):
    """Return a case's site and its records. The thin-film modules are named by their technology."""
    text = (CASES / f"{name.replace('later', 'learn')}.toml").read_text()
    for film in ("cdte", "cigs", "a-si"):
        text = text.replace(f"[modules.{film}]\n", f'[modules.{film}]\ntechnology = "{film}"\n')
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "site.toml").write_text(text)
        return load_site(path), list(read_records(sorted(CASES.glob(f"{name}.csv*"))))


def placed(site, rows):
    """Return each row's array and measurement, with its sisters, as the commands read them."""
    return [(each.array.array, each.measurement) for each in recordings(rows, site, FileDefaults(), print)]


def case(name):
    return placed(*records(name))


def sweeps(name):
    """Return the array of a case that has one, and its measurements."""
    found = case(name)
    return found[0][0], [measurement for _, measurement in found]


diagnoser = cache(Diagnoser)


def judged(pairs):
    return [diagnoser(array).diagnose(measurement) for array, measurement in pairs]


def in_order(array, measurements, baseline=None):
    """Judge as `ivwatch diagnose` does, with what earlier measurements tell of the sensors."""
    return list(map(Monitor(Diagnoser(array, baseline=baseline)).diagnose, measurements))


def has(diagnosis, *kinds):
    return any(fault.kind in kinds for fault in diagnosis.faults)


def outcome(diagnoses):
    counts = Counter(map(named, diagnoses))
    del counts["low_irradiance"]
    faulty = sum(each.status == "fault" for each in diagnoses)
    return f"{faulty} of {counts.total()} faulty; {dict(counts.most_common())}"


def sound_strings():
    """Yield a title and the diagnoses of sound sweeps. No baseline is scored on its own sweeps."""
    (array, learn), (_, later), (_, tail) = map(sweeps, ("string-learn", "string-later", "string-tail"))
    days = [list(day) for _, day in groupby(learn, lambda each: each.seconds // 86400)]
    yield "a string, from the datasheet", in_order(array, learn + later + tail)
    yield "after three clear noons", in_order(array, later + tail[:2], learn_baseline(array, learn))
    others = [
        in_order(
            array,
            [each for other in days if other is not day for each in other] + later,
            learn_baseline(array, day),
        )
        for day in days
    ]
    yield "after one of those noons", [each for found in others for each in found]
    array, day = sweeps("cloud")
    noon = len(day) * 9 // 20  # the first cloud comes just after it
    yield "a module under broken cloud, from the datasheet", in_order(array, day)
    yield "its afternoon, from the datasheet", in_order(array, day[noon:])
    yield "its afternoon, after the morning", in_order(array, day[noon:], learn_baseline(array, day[:noon]))


def scans_with(change, every=1):
    """Return the diagnoses of the roofs' strings, each changed in turn while its sisters stay as they are."""
    site, rows = records("roof-scans")
    found = []
    for scan in (list(scan) for _, scan in groupby(rows, lambda row: row.time)):
        for index, row in list(enumerate(scan))[::every]:
            volts, amps = change(site.arrays[row.array].array)
            changed = replace(row, voltage=row.voltage * volts, current=row.current * amps)
            found += judged([placed(site, [*scan[:index], changed, *scan[index + 1 :]])[index]])
    return found


def one_module_shorted(array):
    return 1 - 1 / array.modules_per_string, 1.0


def rewired(array, measurement):
    """Yield a fault's kind, the array that has it, and its sweep, made of copies of a sound one."""
    length = array.modules_per_string
    left = 1 - 1 / (length if length > 1 else array.module.datasheet.groups)
    for strings in (2, 3):
        yield (
            "open_string",
            replace(array, strings=strings),
            replace(measurement, current=measurement.current * (strings - 1)),
        )
    if measurement.temperature is None:
        return
    yield "short_circuit", array, replace(measurement, voltage=measurement.voltage * left)
    # Beside a sound string the short one is driven past its Voc, along the slope that it ends with.
    sweep = CleanSweep.of(measurement.voltage, measurement.current)
    curve, keys = between_ends(sweep.curve, sweep.keys), sweep.keys
    beyond = np.interp(-0.5 * keys.isc, -np.minimum.accumulate(curve.current), curve.voltage)
    voltage, current = (
        np.r_[curve.voltage, keys.voc + 4 * (keys.voc - beyond)],
        np.r_[curve.current, -3 * keys.isc],
    )
    both = curve.current + np.interp(curve.voltage / left, voltage, current)
    kept = slice(np.count_nonzero(both > 0) + 1)
    yield (
        "short_circuit",
        replace(array, strings=2),
        replace(measurement, voltage=curve.voltage[kept], current=both[kept]),
    )


def rewired_sets(every=1):
    """Yield an instrument, and whether each fault that is put onto its sound sweeps is named."""
    array, day = sweeps("cloud")
    sets = {
        "an inverter's scans": sweeps("string-learn"),
        "a tracer with a ledge": sweeps("string-tail"),
        "NIST's tracer, before the clouds": (
            array,
            [each for each in day[:425] if each.irradiance >= 400][::5],
        ),
    }
    if DATA.is_dir():
        array, month = data("sdle")
        sets["SDLE's tracer"] = (
            array,
            [m for m in month if m.irradiance >= 400 and rule_label(m) == "plain"][::15],
        )
    for title, (array, sound) in sets.items():
        faulty = [each for measurement in sound[::every] for each in rewired(array, measurement)]
        yield title, [(kind, diagnoser(wired).diagnose(measurement)) for kind, wired, measurement in faulty]


def shade_losses():
    """Return the loss that each shaded scan is given, and that which its fill factor shows."""
    return [
        (each.power_loss, 1 - each.measured.fill_factor / UNSHADED_FILL)
        for each in judged(case("string-shade"))
    ]


def sandia_films(every=1):
    """Return operating points and sweeps of Sandia's thin films, by its model of each one's measurements."""
    table = pvlib.pvsystem.retrieve_sam("SandiaMod").T.drop_duplicates(["Isco", "Voco", "Impo"])
    points, curves = [], []
    for _, row in table[table.Material.isin(SANDIA_FILMS)][::every].iterrows():
        coefficients = 100 * row.Aisc, 100 * row.Bvoco / row.Voco
        sheet = Datasheet(row.Isco, row.Voco, row.Impo, row.Vmpo, *coefficients, int(row.Cells_in_Series), 0)
        sheet = replace(sheet, technology=SANDIA_FILMS[row.Material])
        array = Array(fit_module(sheet), 1, 1)
        for weather in ((200, 10), (200, 30), (300, 25), (400, 20), (600, 45), (800, 30), (1000, 60)):
            at = {
                key.replace("_", ""): float(value)
                for key, value in pvlib.pvsystem.sapm(*weather, row).items()
            }
            points.append((array, Measurement(np.array([at["vmp"]]), np.array([at["imp"]]), *weather)))
            try:  # a diode's curve through the three points of that weather
                there = fit_module(replace(sheet, **{key: at[key] for key in ("isc", "voc", "imp", "vmp")}))
            except DatasheetError:
                continue
            curve = simulate(Array(there, 1, 1), 1000, 25, points=100)
            curves.append((array, Measurement(curve.voltage, curve.current, *weather)))
    return points, curves


def main():
    if not CASES.is_dir():
        sys.exit(f"{CASES} is absent")
    print("Sound sweeps called faulty (target: at most 0.5 %, and no more with a baseline)")
    for title, found in sound_strings():
        print(f"  {title}: {outcome(found)}")
    print("Scans like their sisters (at most 0.5 % hazards, 93 % healthy)")
    scans = case("roof-scans")
    alone = [(array, replace(measurement, sister_sweeps=None)) for array, measurement in scans]
    for title, found in (("with sisters", judged(scans)), ("each alone", judged(alone))):
        print(f"  {title}: hazards {share([has(each, *HAZARDS) for each in found])}; {outcome(found)}")
    print("One string of a scan, with no sensor (at least 90 % named)")
    for kind, change in (("short_circuit", one_module_shorted), ("low_current", lambda _: (1.0, 0.8))):
        found = scans_with(change, every=2)
        print(f"  {kind}: {share([has(each, kind) for each in found])}; {outcome(found)}")
    print("Shorts and open strings put onto measured sweeps (at least 95 % named)")
    for title, found in rewired_sets():
        wrong = Counter(f"{kind} as {named(each)}" for kind, each in found if named(each) != kind)
        print(f"  {title}: {share([has(each, kind) for kind, each in found])}; {dict(wrong)}")
    print("Loss under real shade, and by fill factor (within 5 points, or explained)")
    print("  " + ", ".join(f"{loss or 0:.1%} and {by_fill:.1%}" for loss, by_fill in shade_losses()))
    print("Masked cell and cracked module (named, with the loss within 2 points)")
    for name in ("masked-cell", "cracked"):
        first, *later = judged(case(name))
        for each in (first, *later):
            lost = 1 - each.measured.pmp / first.measured.pmp
            print(f"  {name}: {named(each)}, {each.power_loss or 0:.1%}; the power fell by {lost:.1%}")
    print("Sound thin film from 200 W/m² (at most 2 % faulty)")
    sets = (case("thin-film"), *sandia_films())
    for title, pairs in zip(("mPERT's points", "Sandia's points", "Sandia's curves"), sets, strict=True):
        print(f"  {title}: {outcome(judged(pairs))}")
    print(
        "A tracer that drives a dark module:", [(named(each), each.suspect) for each in judged(case("night"))]
    )


if __name__ == "__main__":
    main()
