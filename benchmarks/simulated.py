"""Verdicts on PVMismatch's curves, read through biased sensors and a noisy tracer."""

import math
import sys
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.mismatch_peer import (
    BACK_CONTACT_72,
    BACK_CONTACT_96,
    FRONT_CONTACT_60,
    PeerModule,
    aged,
    shorted_as_shipped,
    shorted_behind_diodes,
)
from models.diagnosis.baseline import learn_baseline
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import Measurement
from models.physics.faults import HEALTHY, Bridge, Faults, Shade, Short
from models.training.draws import pick
from models.training.scenarios import possible

LAYOUTS = {"1x1": (1, 1), "2x3": (3, 2), "1x22": (22, 1), "3x10": (10, 3)}  # strings x modules
MODULES = (BACK_CONTACT_72, FRONT_CONTACT_60)
KINDS = (
    *("partial_shading", "short_circuit", "open_string", "series_resistance"),
    *("shunt_resistance", "low_current", "bypass_open", "line_line"),
)
TWINNED = ("bypass_open", "line_line")  # kinds that can give the same curve as a commoner one
GOOD_LIGHT, DIM_LIGHT = (400, 1100), (205, 400)


@dataclass(frozen=True)
class Case:
    faults: Faults
    measurement: Measurement
    loss: float


@dataclass(frozen=True)
class Plant:
    """An array whose sensors are off by 2 % and 1.5 K, each one way or the other."""

    module: PeerModule
    layout: tuple[int, int]
    signs: tuple[int, int]

    @property
    def array(self):
        return self.module.array(*self.layout)

    def case(self, faults, rng, light=GOOD_LIGHT):
        """`faults` may be a function of a function that gives the loss of any faults in this weather."""
        irradiance = rng.uniform(*light)
        temperature = rng.uniform(0, 35) + 0.028 * irradiance

        def curve(faults):
            return self.module.curve(*self.layout, irradiance, temperature, faults)

        healthy = curve(HEALTHY).peak_power
        if callable(faults):
            faults = faults(lambda trial: 1 - curve(trial).peak_power / healthy)
        true = curve(faults)
        return Case(faults, self.read(true, irradiance, temperature, rng), 1 - true.peak_power / healthy)

    def read(self, true, irradiance, temperature, rng):
        points = true.resampled(pick(rng, (50, 100, 200, 400)))
        voltage = points.voltage + rng.normal(0, 0.0005 * points.voltage[-1], len(points.voltage))
        current = points.current + rng.normal(0, 0.002 * points.current[0], len(points.voltage))
        read = (
            irradiance * (1 + 0.02 * self.signs[0] + rng.normal(0, 0.003)),
            temperature + 1.5 * self.signs[1] + rng.normal(0, 0.3),
        )
        return Measurement(voltage, current, *read)

    def baseline(self, rng):
        return learn_baseline(
            self.array, (self.case(HEALTHY, rng, (205, 1100)).measurement for _ in range(50))
        )


def plants(layout, modules=MODULES):
    return [Plant(module, layout, (g, t)) for module in modules for g in (1, -1) for t in (1, -1)]


def draw(array, kinds, rng):
    """Return plain faults of these kinds: from one module, or from about a tenth of the power, upward."""
    length, faults = array.modules_per_string, HEALTHY
    for kind in kinds:
        modules = int(rng.integers(1, max(length // 4, 1) + 1)) if length > 1 else 1 / 3
        low = int(rng.integers(1, max(length - modules, 2)))
        change = {
            "partial_shading": {"shades": (Shade(modules, rng.uniform(0.3, 0.9)),)},
            "bypass_open": {"shades": (Shade(min(modules, 1), rng.uniform(0.4, 0.9), bypass_open=True),)},
            "short_circuit": {"shorts": (Short(modules),)},
            "open_string": {"open_strings": 1},
            "series_resistance": {"series_ohms": array.rated_ohms * rng.uniform(0.15, 0.4)},
            "shunt_resistance": {"shunt_ohms": array.rated_ohms / rng.uniform(0.08, 0.22)},
            "low_current": {"current_loss": rng.uniform(0.25, 0.6)},
            "line_line": {"bridge": Bridge((0, low), (1, low + modules))},
        }
        faults = replace(faults, **change[kind])
    return faults


def judged(plant, case, baseline=None):
    return Diagnoser(plant.array, baseline=baseline).diagnose(case.measurement)


def named(diagnosis):
    return "+".join(fault.kind for fault in diagnosis.faults) or diagnosis.reason or "healthy"


def share(hits):
    return f"{np.mean(hits):.1%} of {len(hits)}"


def single_faults(layout, repeats, rng, light=GOOD_LIGHT):
    """Yield the true kind, the case and the diagnosis from the datasheet alone."""
    for plant in plants(layout):
        for kinds in [(), *((kind,) for kind in KINDS if possible(plant.array, [kind]))] * repeats:
            case = plant.case(draw(plant.array, kinds, rng), rng, light)
            yield "+".join(kinds) or "healthy", case, judged(plant, case)


def report_kinds(repeats, rng, light):
    extents = {
        "shorted modules, to the diode": [],
        "ohms, within 15 %": [],
        "power loss, within 2 points": [],
    }
    for name, layout in LAYOUTS.items():
        results = list(single_faults(layout, repeats, rng, light))
        pairs = [(truth, named(found).split("+")[0]) for truth, _, found in results]
        listed = [
            truth == first or any(truth in (f.kind, *f.alternatives) for f in found.faults)
            for (truth, first), (_, _, found) in zip(pairs, results, strict=True)
        ]
        wrong = Counter(f"{truth} as {first}" for truth, first in pairs if truth != first)
        plain = [truth == first for truth, first in pairs if truth not in TWINNED]
        print(f"  right kind, {name}: {share(plain)} without {' and '.join(TWINNED)}")
        print(f"    with them {share([a == b for a, b in pairs])}, or as an alternative {share(listed)}")
        print(f"    {dict(wrong.most_common())}")
        for (truth, first), (_, case, found) in zip(pairs, results, strict=True):
            if truth != first or truth == "healthy":
                continue
            extent, faults = found.faults[0].extent, case.faults
            extents["power loss, within 2 points"].append(abs(found.power_loss - case.loss) <= 0.02)
            if truth == "short_circuit":
                extents["shorted modules, to the diode"].append(
                    abs(extent["modules"] - faults.shorts[0].modules) < 0.1
                )
            elif "ohms" in extent:
                extents["ohms, within 15 %"].append(
                    abs(extent["ohms"] / (faults.series_ohms or faults.shunt_ohms) - 1) <= 0.15
                )
    for name, hits in extents.items():
        print(f"  {name}: {share(hits)}")


def report_pairs(repeats, rng, light):
    hits, wrong = [], Counter()
    pairs = [(a, b) for n, a in enumerate(KINDS[:5]) for b in KINDS[n + 1 : 5]]
    for name, layout in LAYOUTS.items():
        for plant in plants(layout):
            for pair in [pair for pair in pairs if possible(plant.array, pair)] * repeats:
                found = judged(plant, plant.case(draw(plant.array, pair, rng), rng, light))
                hits.append(set(pair) <= {fault.kind for fault in found.faults})
                wrong[f"{name} {'+'.join(pair)}"] += not hits[-1]
    print(f"  two faults, both named: {share(hits)}\n    {dict(wrong.most_common(6))}")


def costing(loss, kind, array):
    """Return a chooser of the fault of this kind that costs `loss`."""
    one_module = 1 if array.modules_per_string > 1 else 1 / 3
    sized = {
        "series_resistance": lambda x: Faults(series_ohms=0.15 * x * array.rated_ohms),
        "shunt_resistance": lambda x: Faults(shunt_ohms=array.rated_ohms / (0.06 * x)),
        "low_current": lambda x: Faults(current_loss=0.06 * x),
        "partial_shading": lambda x: Faults(shades=(Shade(one_module, 0.6 * x),)),
    }[kind]

    def choose(loss_of):
        sizes = np.linspace(0.1, 1, 7) ** 1.5
        return sized(np.interp(loss, [loss_of(sized(x)) for x in sizes], sizes))

    return choose


def report_small(repeats, rng, light):
    hits = {kind: [] for kind in ("series_resistance", "shunt_resistance", "low_current", "partial_shading")}
    false = []
    for layout in LAYOUTS.values():
        for plant in plants(layout)[::3]:
            baseline = plant.baseline(rng)
            false += [
                judged(plant, plant.case(HEALTHY, rng, light), baseline).status == "fault"
                for _ in range(5 * repeats)
            ]
            for kind in list(hits) * repeats:
                case = plant.case(costing(0.03, kind, plant.array), rng, light)
                hits[kind].append(judged(plant, case, baseline).status == "fault")
    print(f"  with a baseline, faults that cost 3 %: {share(np.concatenate(list(hits.values())))}")
    print(f"    { ({kind: share(found) for kind, found in hits.items()}) }")
    print(f"  with a baseline, healthy called faulty: {share(false)}")
    diodes = []
    for plant in plants((12, 1)):
        baseline = plant.baseline(rng)
        cases = (plant.case(Faults(shorts=(Short(1 / 3),)), rng, light) for _ in range(3 * repeats))
        diodes += [named(judged(plant, case, baseline)) == "short_circuit" for case in cases]
    print(f"  with a baseline, one shorted diode in 12 modules: {share(diodes)}")
    masked = {"with a baseline": [], "from the datasheet": [], "without sensors": []}
    for plant in plants((1, 1), (BACK_CONTACT_72, BACK_CONTACT_96)):
        baseline = plant.baseline(rng)
        for _ in range(3 * repeats):
            case = plant.case(Faults(shades=(Shade(1 / 3, rng.uniform(0.5, 1.0), cells=1),)), rng, light)
            blind = replace(case, measurement=replace(case.measurement, irradiance=None, temperature=None))
            found = (judged(plant, case, baseline), judged(plant, case), judged(plant, blind))
            for results, diagnosis in zip(masked.values(), found, strict=True):
                results.append(named(diagnosis) == "partial_shading")
    print(f"  one masked cell: { ({name: share(found) for name, found in masked.items()}) }")


def report_one_short(repeats, rng, light):
    for where, curve_of, blocking in (
        ("on PVMismatch's own grid", shorted_as_shipped, False),
        ("behind blocking diodes", shorted_behind_diodes, True),
    ):
        names = []
        for plant in plants(LAYOUTS["3x10"]) * 2 * repeats:
            irradiance = rng.uniform(*light)
            weather = irradiance, rng.uniform(0, 35) + 0.028 * irradiance
            curve = curve_of(plant.module, int(rng.integers(1, 4)), *weather)
            diagnoser = Diagnoser(replace(plant.array, blocking_diodes=blocking))
            names.append(named(diagnoser.diagnose(plant.read(curve, *weather, rng))))
        hits = [name.startswith("short_circuit") for name in names]
        print(f"  a short in one of three strings of ten, {where}: {share(hits)}")
        print(f"    {dict(Counter(names))}")


def aged_modules(count, rng):
    """Yield the diagnosis of each flash test, and the share of its rated power that the module has lost."""
    for module in MODULES * count:
        array, curve = module.array(1, 1), aged(module, rng).resampled(200)
        flash = Measurement(
            curve.voltage, curve.current + rng.normal(0, 0.001 * curve.current[0], 200), 1000, 25
        )
        yield Diagnoser(array).diagnose(flash), 1 - curve.peak_power / array.rated_power


def report_own_grid(repeats, rng):
    modules, pairs = [replace(module, own_grid=True) for module in MODULES], []
    for plant in plants(LAYOUTS["3x10"], modules):
        for kinds in [(), *((kind,) for kind in KINDS if kind not in TWINNED)] * repeats:
            found = judged(plant, plant.case(draw(plant.array, kinds, rng), rng))
            pairs.append(("+".join(kinds) or "healthy", named(found).split("+")[0]))
    print(f"Right kind, 3x10 on PVMismatch's own grid: {share([truth == first for truth, first in pairs])}")
    print(f"  {dict(Counter(f'{truth} as {first}' for truth, first in pairs if truth != first))}")


def report_aged(repeats, rng):
    found = [each for each, loss in aged_modules(20 * repeats, rng) if loss > 0.2]
    print(f"Aged by over 20 %, and called faulty: {share([bool(each.faults) for each in found])}")
    print(f"  {dict(Counter(map(named, found)).most_common())}")


def main(repeats=8):
    for light, count in ((GOOD_LIGHT, repeats), (DIM_LIGHT, repeats // 3)):
        if count:
            print(f"{light[0]} to {light[1]} W/m²")
            rng = np.random.default_rng(2)
            report_kinds(count, rng, light)
            report_pairs(math.ceil(count / 2), rng, light)
            report_small(count, rng, light)
            report_one_short(count, rng, light)
    report_own_grid(repeats, np.random.default_rng(2))
    report_aged(repeats, np.random.default_rng(2))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
