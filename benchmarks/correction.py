"""The error of each correction to STC on Li's six conditions, beside the ivcorrection package.

The array is Li's: two strings of three FL60-250MBP with one bypass diode a module, at 800 W/m² and above in
summer. Its curves are simulated twice: by ivwatch, and by PVMismatch, whose cells no correction here knows.
"""

import math
from functools import partial

import ivcorrection
import numpy as np

from benchmarks.mismatch_peer import FRONT_CONTACT_60
from models.curves import iec60891
from models.curves.curve import Curve
from models.curves.iec60891 import Trace, derive_coefficients
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import Measurement
from models.physics.array import Array, simulate
from models.physics.datasheet import Datasheet
from models.physics.faults import HEALTHY, Faults, Shade, Short
from models.physics.module import fit_module

LI_ARRAY = Array(fit_module(Datasheet(8.64, 37.68, 8.21, 30.51, 0.02, -0.36, 60, 1)), 3, 2)
CONDITIONS = {
    "healthy": HEALTHY,
    "shade": Faults(shades=(Shade(1, 0.8),)),
    "short": Faults(shorts=(Short(1),)),
    "open": Faults(open_strings=1),
    "series": Faults(series_ohms=1.0),
    "shunt": Faults(shunt_ohms=30.0),
}
PROCEDURES = {
    "procedure 1": iec60891.procedure_1,
    "procedure 2 (2009)": iec60891.procedure_2_2009,
    "procedure 2 (2021)": iec60891.procedure_2_2021,
    "NewP2": iec60891.new_p2,
}


def summer(count, rng, light=(800, 1100)):
    irradiance = rng.uniform(*light, count)
    return list(zip(irradiance, rng.uniform(12, 35, count) + 0.028 * irradiance, strict=True))


def curve_error(corrected, true):
    """Li's equation III-17: root mean square of the current at 100 voltages up to 120 V, over Isc."""
    voltage = np.linspace(0, 120, 100)
    return (
        math.sqrt(np.mean((_to_voc(corrected).current_at(voltage).clip(0) - true.current_at(voltage)) ** 2))
        / true.current[0]
    )


def _to_voc(curve):
    """A shifted curve can end above zero current; it is continued along its last stretch."""
    voltage, current = curve.voltage, curve.current
    if current[-1] <= 0:
        return curve
    slope = (voltage[-1] - voltage[-3]) / max(current[-3] - current[-1], 1e-9)
    return Curve(np.append(voltage, voltage[-1] + slope * current[-1]), np.append(current, 0.0))


def by_default(array, trace):
    measurement = Measurement(trace.curve.voltage, trace.curve.current, trace.irradiance, trace.temperature)
    return Diagnoser(array).explain(measurement).stc


def by_peer(function, arguments, trace):
    curves = {"v": {0: trace.curve.voltage}, "i": {0: trace.curve.current}}
    result = function(curves | {"G": [trace.irradiance], "T": [trace.temperature]}, *arguments)
    order = np.argsort(result["v"][0])
    return Curve(result["v"][0][order], result["i"][0][order])


def corrections(array):
    """Return each method as a function of one trace."""
    tuned = {name: derive_coefficients(array, procedure) for name, procedure in PROCEDURES.items()}
    one, two = tuned["procedure 1"], tuned["procedure 2 (2021)"]
    return {
        "default": partial(by_default, array),
        **{name: partial(procedure, c=tuned[name]) for name, procedure in PROCEDURES.items()},
        "ivcorrection, procedure 1": partial(
            by_peer,
            ivcorrection.get_corrected_IV_P1,
            (one.alpha * one.isc, one.beta * one.voc, one.ohms, one.kappa),
        ),
        "ivcorrection, procedure 2": partial(
            by_peer,
            ivcorrection.get_corrected_IV_P2,
            (two.alpha, two.beta, two.voc, two.ohms, two.kappa, two.b1, two.b2),
        ),
    }


def errors(array, curve_of, weathers):
    """Return, by method and condition, the mean curve error and the largest error in Pmp."""
    methods, found = corrections(array), {}
    for condition, faults in CONDITIONS.items():
        true = curve_of(1000, 25, faults).resampled(1000)
        traces = [Trace(curve_of(g, t, faults).resampled(200), g, t) for g, t in weathers]
        results = {name: [method(trace) for trace in traces] for name, method in methods.items()}
        if max(g for g, _ in weathers) > 800:  # from dimmer light it would have to extrapolate too far
            results["procedure 3"] = [iec60891.procedure_3(traces[n::3]) for n in range(3)]
        for name, curves in results.items():
            found.setdefault(name, {})[condition] = (
                np.mean([curve_error(curve, true) for curve in curves]),
                max(abs(curve.peak_power / true.peak_power - 1) for curve in curves),
            )
    return found


def main():
    sources = {
        "ivwatch": (LI_ARRAY, partial(simulate, LI_ARRAY, points=1000)),
        "PVMismatch": (FRONT_CONTACT_60.array(3, 2), partial(FRONT_CONTACT_60.curve, 3, 2)),
    }
    for source, (array, curve_of) in sources.items():
        for light in ((800, 1100), (400, 800), (205, 400)):
            print(
                f"\nCurves by {source}, {light[0]} to {light[1]} W/m²: mean curve error, and the worst in Pmp"
            )
            print(f"{'':26}" + "".join(f"{name:>9}" for name in (*CONDITIONS, "mean", "Pmp")))
            found = errors(array, curve_of, summer(60, np.random.default_rng(3), light))
            for method, by_condition in found.items():
                curve, power = np.array(list(by_condition.values())).T
                print(
                    f"{method:26}" + "".join(f"{value:9.2%}" for value in (*curve, curve.mean(), power.max()))
                )


if __name__ == "__main__":
    main()
