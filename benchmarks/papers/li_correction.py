"""Li's thesis, chapter III: the errors that correction to STC leaves in faulty curves."""

from dataclasses import replace

import numpy as np

from benchmarks.correction import CONDITIONS, LI_ARRAY, curve_error, summer
from benchmarks.papers.tables import show
from models.curves import iec60891
from models.curves.iec60891 import Coefficients, Trace, derive_coefficients
from models.curves.keypoints import key_points
from models.physics.array import simulate
from models.physics.faults import Faults, Shade

SINGLE = {"P1": iec60891.procedure_1, "P2": iec60891.procedure_2_2009, "NewP2": iec60891.new_p2}
NAMES = (*SINGLE, "P3")
_P1 = Coefficients(17.28, 113.04, 0.0002, -0.0036, ohms=0.512, kappa=0.0026)  # table III-5
_P2 = replace(_P1, ohms=0.473, kappa=0.0025, a=0.0413)
THESIS = {"P1": _P1, "P2": _P2, "NewP2": _P2}
PAPER = {"P1": "4.5", "P2": "3.45", "NewP2": "2.37", "P3": "< 1, except in shade"}
SEVERITIES = {
    **{f"shade {depth} %": Faults(shades=(Shade(1, depth / 100),)) for depth in range(10, 101, 10)},
    **{f"series {ohms / 10} Ω": Faults(series_ohms=ohms / 10) for ohms in range(2, 21, 2)},
    **{f"shunt {10**n} Ω": Faults(shunt_ohms=10.0**n) for n in range(5, 0, -1)},
}
KEYS = ("Pmp", "Voc", "Isc")
SIGNATURES = (("shade", "step voltage"), ("shade", "step current"), ("series", "Rs"), ("shunt", "Rsh"))


def parameters(curve):
    keys = key_points(curve)
    even = curve.resampled(600)
    # Where the bypass diode lets go, the curve turns from steep to level.
    top = even.current[:540]
    step = 5 + np.argmax(top[:-10] - 2 * top[5:-5] + top[10:])
    values = keys.pmp, keys.voc, keys.isc, even.voltage[step], even.current[step]
    names = (*KEYS, *(name for _, name in SIGNATURES))
    return dict(zip(names, (*values, keys.voc_slope, 1 / max(keys.isc_slope, 1e-9)), strict=True))


def triples(count, rng):
    """Return the weather of three curves of one summer day, from which procedure 3 can reach STC."""
    found = []
    while len(found) < count:
        light = rng.uniform(750, 1150, 3)
        three = list(zip(light, rng.uniform(12, 30) + 0.028 * light + rng.uniform(-10, 10, 3), strict=True))
        try:
            iec60891.procedure_3(traces(CONDITIONS["healthy"], three))
        except ValueError:
            continue
        found.append(three)
    return found


def traces(faults, weathers):
    return [Trace(simulate(LI_ARRAY, g, t, faults), g, t) for g, t in weathers]


def errors(faults, weathers, groups, coefficients):
    """Return, by procedure, the mean curve error (III-17) and each parameter's mean error (III-18)."""
    true, measured = simulate(LI_ARRAY, 1000, 25, faults, points=1000), traces(faults, weathers)
    corrected = {name: [method(t, coefficients[name]) for t in measured] for name, method in SINGLE.items()}
    corrected["P3"] = [iec60891.procedure_3(traces(faults, three)) for three in groups]
    real, found = parameters(true.resampled(200)), {}
    for name, curves in corrected.items():
        values = [parameters(curve) for curve in curves]
        found[name] = {key: float(np.mean([v[key] for v in values]) / real[key] - 1) for key in real}
        found[name]["curve"] = float(np.mean([curve_error(curve, true) for curve in curves]))
    return found


def by_condition(weathers, groups, coefficients):
    return {name: errors(faults, weathers, groups, coefficients) for name, faults in CONDITIONS.items()}


def run(quick):
    rng = np.random.default_rng(3)
    weathers, groups = summer(6 if quick else 174, rng), triples(4 if quick else 120, rng)
    derived = {name: derive_coefficients(LI_ARRAY, method) for name, method in SINGLE.items()}
    thesis, ours = (by_condition(weathers, groups, coefficients) for coefficients in (THESIS, derived))
    # The thesis gives its weather only as a figure, so this shows what the assumed temperatures are worth.
    hotter = by_condition([(g, t + 15) for g, t in weathers], groups[:1], THESIS)
    rows = []
    for source, found, names in (
        ("table III-5", thesis, NAMES),
        ("derived", ours, SINGLE),
        ("table III-5, 15 K hotter", hotter, SINGLE),
    ):
        for name in names:
            values = [found[condition][name]["curve"] for condition in CONDITIONS]
            title = name if name == "P3" else f"{name}, {source}"
            rows.append([title, *values, float(np.mean(values)), PAPER[name]])
    show("Li III: mean curve error, %", ["Procedure, coefficients", *CONDITIONS, "mean", "thesis"], rows)
    print("\nDerived:", "; ".join(f"{n} Rs {c.ohms:.3f} Ω, κ {c.kappa:.4f} Ω/K" for n, c in derived.items()))
    pairs = [(condition, key) for key in KEYS for condition in CONDITIONS] + list(SIGNATURES)
    show(
        "Li III: mean error of key parameters, % (thesis's largest: Pmp 9.1, Voc 5.7; P3's Pmp 15.75)",
        ["Parameter, condition", *NAMES],
        [[f"{key}, {c}", *(thesis[c][name][key] for name in NAMES)] for c, key in pairs],
    )
    columns = [(key, name) for key in ("curve", *KEYS) for name in NAMES]
    levels = list(SEVERITIES.items())[:: 8 if quick else 1]
    by_severity = {level: errors(faults, weathers, groups, THESIS) for level, faults in levels}
    show(
        "Li III: mean errors by severity, %",
        ["Fault", *(f"{key} {name}" for key, name in columns)],
        [[level, *(found[name][key] for key, name in columns)] for level, found in by_severity.items()],
    )
