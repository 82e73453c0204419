"""Every method and the shipped model on the same three tests, by the verdicts that the daemon would give.

For Li's simulation each method learns from labelled curves of it. For PVMismatch and the measured sweeps
there are no labels, so each gets what `ivwatch train --method NAME` makes from the datasheet.
"""

import tempfile
from pathlib import Path
from typing import get_args

import numpy as np

from benchmarks import measured, simulated
from benchmarks.mismatch_peer import FRONT_CONTACT_60
from benchmarks.papers import li_diagnosis
from benchmarks.papers.tables import show
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import Measurement
from models.evidence.monitor import Monitor
from models.features.methods import METHODS
from models.training.job import TrainingJob
from models.training.labels import plain
from models.training.names import MethodName

LAYOUT = (3, 2)
KINDS = simulated.KINDS[:5]  # those of Li's simulation


def li_curves(count, seed):
    rng = np.random.default_rng(seed)
    noisy = (sample.disturbed(rng) for sample in li_diagnosis.samples(count, rng))
    return [
        (
            li_diagnosis.CLASSES[s.label],
            Measurement(s.curve.voltage, s.curve.current, s.irradiance, s.temperature),
        )
        for s in noisy
    ]


def peer_curves(repeats):
    rng = np.random.default_rng(10)
    return [
        ("+".join(kinds) or "healthy", plant.case(simulated.draw(plant.array, kinds, rng), rng).measurement)
        for plant in simulated.plants(LAYOUT, [FRONT_CONTACT_60])
        for kinds in [(), (), *((kind,) for kind in KINDS)] * repeats
    ]


def first_fault(diagnosis):
    return diagnosis.faults[0].kind if diagnosis.faults else diagnosis.status


def on_simulation(array, model, cases):
    """Return the share of faults named first, and of healthy curves called healthy and called faulty."""
    # The curves are no series, so none may be judged in the light of another.
    pairs = [(truth, first_fault(Diagnoser(array, model=model).diagnose(case))) for truth, case in cases]
    healthy = [found for truth, found in pairs if truth == "healthy"]
    return (
        np.mean([truth == found for truth, found in pairs if truth != "healthy"]),
        np.mean([found == "healthy" for found in healthy]),
        np.mean([found not in ("healthy", "inconclusive") for found in healthy]),
    )


def on_measured(array, model, sweeps):
    """Return the share of stepped sweeps called shaded, and of plain ones called healthy and faulty."""
    diagnoser, found = Monitor(Diagnoser(array, model=model)), {"plain": [], "stepped": [], "other": []}
    for sweep in sweeps:
        found[measured.rule_label(sweep)].append(diagnoser.diagnose(sweep))
    return (
        np.mean([any(f.kind == "partial_shading" for f in each.faults) for each in found["stepped"]]),
        np.mean([each.status == "healthy" for each in found["plain"]]),
        np.mean([each.status == "fault" for each in found["plain"]]),
    )


def run(quick, keep=None):
    """Models are trained into the folder `keep`, unless they are there already."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(keep or scratch)
        folder.mkdir(exist_ok=True)
        _compare(folder, quick)


def _compare(folder, quick):
    labelled = li_curves(15 if quick else 300, seed=8)
    li_test = [(plain(label).name, curve) for label, curve in li_curves(2 if quick else 100, seed=9)]
    tests = {
        "Li": (li_diagnosis.ARRAY, on_simulation, li_test),
        "PVMismatch": (FRONT_CONTACT_60.array(*LAYOUT), on_simulation, peer_curves(1 if quick else 20)),
    }
    if measured.DATA.is_dir():
        array, sweeps = measured.data("sdle")
        tests["measured"] = (
            array,
            on_measured,
            [s for s in sweeps if s.irradiance >= 400][:: 8 if quick else 1],
        )
    else:
        print(f"\nThe measured sweeps are left out: {measured.DATA} is absent.")
    rows = []
    for method in ("shipped", *get_args(MethodName)):
        rows.append([method])
        for name, (array, test, cases) in tests.items():
            model = None if method == "shipped" else folder / f"{method}-{name}{'-quick' * quick}.onnx"
            if model and not model.exists():
                _train(TrainingJob(array, method), model, labelled if name == "Li" else None, quick)
            rows[-1] += [f"{100 * share:.1f}" for share in test(array, model, cases)]
    sizes = ", ".join(f"{name} {len(cases)}" for name, (_, _, cases) in tests.items())
    columns = [f"{name}: {what}" for name in tests for what in ("faults named", "healthy", "false")]
    show(f"Verdicts of every method, % (curves: {sizes})", ["Model", *columns], rows)


def _train(job, model, labelled, quick):
    if labelled:
        job.from_data(model, labelled)
    else:
        source = "curve" if METHODS[job.method].needs_sweep else "operating_point"
        job.from_simulation(model, source, count=30 if quick else None)
