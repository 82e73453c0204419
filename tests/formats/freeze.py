"""Freeze, from simulated data, each format that has no file yet: python -m tests.formats.freeze

A file that exists is never rewritten, since it stands for what users have stored.
"""

import gzip
import json
from datetime import UTC, datetime, timedelta

import numpy as np

from agent.config.site import load_site
from agent.messages.command import Command
from agent.pipeline import Pipeline
from agent.store.requests import save_baseline
from agent.store.store import Store
from models.curves.keypoints import maximum_power_point
from models.diagnosis.baseline import learn_baseline
from models.diagnosis.types import Measurement
from models.evidence.timing import Moment
from models.features.general import SHAPE_FEATURES
from models.features.methods import METHODS
from models.physics.array import simulate
from models.physics.faults import HEALTHY, Faults, Shade
from models.training import trainer
from models.training.examples import Examples, Screener
from models.training.labels import HEALTHY_CLASS, make_class
from models.training.network import fit_network
from tests.formats.readout import FROZEN, MODELS, STATE, read_baseline, read_model, read_state, record_of
from tests.support.plant import ARRAY, OPEN, SHORT
from tests.support.sites import HEAD, array_table
from tests.support.trials import scratch

NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)
SHADE = Faults(shades=(Shade(1.0, 0.7),))
CLASSES = {
    HEALTHY_CLASS: HEALTHY,
    make_class(("open_string",)): OPEN,
    make_class(("partial_shading",)): SHADE,
}
WEAK = 0.96  # of the datasheet's current, which gives the baseline something to learn


def measure(random, faults, sweep=True, gain=1.0, light=None):
    light = light or round(random.uniform(750, 950), 1)
    heat = round(random.uniform(40, 48), 1)
    curve = simulate(ARRAY, light, heat, faults)
    if sweep:
        voltage = np.linspace(0, curve.voltage[-1], 40)
        current = curve.current_at(voltage)
    else:
        voltage, current = np.array([maximum_power_point(curve)]).T
    current = gain * random.normal(1, 0.003) * current + random.normal(0, 0.001 * current[0], len(current))
    return Measurement(voltage.round(2), current.round(3), light, heat)


def baseline_of(random):
    sound = [measure(random, HEALTHY, sweep, WEAK) for sweep in (True, False) for _ in range(40)]
    return learn_baseline(ARRAY, sound)


def write_data(path, rows):
    """`rows` are of time, array and measurement."""
    lines = [
        f"{time:%Y-%m-%dT%H:%M:%SZ},{array},{volts},{amps},{each.irradiance},{each.temperature}\n"
        for time, array, each in rows
        for volts, amps in zip(each.voltage, each.current, strict=True)
    ]
    path.write_text("time,array,voltage,current,irradiance,temperature\n" + "".join(lines))


def write_probes(path):
    random, sweep = np.random.default_rng(1), path.stem == "sweeps"
    probes = [measure(random, faults, sweep, WEAK) for faults in CLASSES.values()]
    write_data(path, [(NOON + timedelta(days=n), "east", each) for n, each in enumerate(probes)])


def write_later(path):
    """What follows the state's history: east is mended, and the faults of west and carport go on."""
    random = np.random.default_rng(2)
    arrays = [*[("east", HEALTHY)] * 3, *[("west", SHADE)] * 3, ("carport", OPEN)]
    start = NOON + timedelta(days=11, hours=2)
    rows = [
        (start + timedelta(minutes=5 * n), name, measure(random, faults, gain=WEAK))
        for n, (name, faults) in enumerate(arrays)
    ]
    write_data(path, rows)


def write_model(path, method):
    random, sweep = np.random.default_rng(3), METHODS[method].needs_sweep
    labelled = [
        (label, measure(random, faults, sweep, random.uniform(0.94, 1.02)))
        for label, faults in CLASSES.items()
        for _ in range(30)
    ]
    seen = list(Screener(ARRAY, 200).observations(labelled))
    if method.startswith("general"):
        learnt = baseline_of(random)
        examples = Examples.of(method, seen + [(label, learnt.applied(each)) for label, each in seen])
        # The network that `train` makes would take ten times the room.
        network = fit_network(
            examples.features,
            examples.labels,
            shape_features=SHAPE_FEATURES * sweep,
            layers=(12,),
            epochs=3000,
            seed=0,
        )
        trained = trainer.Trained(method, examples.classes, network)
    else:
        trained = trainer.fit(method, Examples.of(method, seen), "svm")
    trained.write(path, ARRAY, {"data": "simulated"})


def write_state(path):
    """East has a baseline and an acknowledged alarm, and carport half a run.

    West has days of operating points with a short in them, a past alarm and a shelf.
    """
    random, site = np.random.default_rng(4), load_site(FROZEN / "site.toml")
    time = NOON
    with scratch() as folder:
        save_baseline(folder, "east", baseline_of(random).to_json())
        with Store(folder, site.name, publishing=True) as store:
            pipeline = Pipeline(site, store)

            def take(array, faults, times, **how):
                nonlocal time
                for _ in range(times):
                    time += timedelta(minutes=5)
                    measurement = measure(random, faults, gain=WEAK, **how)
                    pipeline.take(array, Moment(time, time.timestamp()), measurement)

            for day in range(1, 12):
                for light in (950.0, 850.0, 700.0, 520.0, 350.0, 220.0):
                    time += timedelta(minutes=50)
                    take("east", HEALTHY, 1, sweep=False, light=light)
                    take("west", SHORT if day > 7 else HEALTHY, 1, sweep=False, light=light)
                time = NOON + timedelta(days=day)
            take("west", SHADE, 3)
            take("west", HEALTHY, 3)
            take("west", HEALTHY, 1, light=50.0)
            take("east", OPEN, 3)
            take("carport", OPEN, 2)
            pipeline.carry_out(Command("acknowledge", "east", "open_string", None, "Fuse ordered"), time)
            pipeline.carry_out(Command("shelve", "west", "partial_shading", 3 * 86400, "Gerüst"), time)
        assert not (folder / "ivwatch.db-wal").exists() or not (folder / "ivwatch.db-wal").stat().st_size
        path.write_bytes(gzip.compress((folder / "ivwatch.db").read_bytes(), mtime=0))


def freeze(name, write, **readers):
    path = FROZEN / name
    if path.exists():
        return
    write(path)
    record = {}
    for key, read in readers.items():
        with scratch() as folder:
            record[key] = read(path, folder)
    if record:
        record_of(path).write_text(json.dumps(record, separators=(",", ":")) + "\n")
    print(f"Froze {name} ({path.stat().st_size:,} bytes)")


def main():
    FROZEN.mkdir(exist_ok=True)
    site = HEAD + "".join(map(array_table, ("east", "west", "carport")))
    freeze("site.toml", lambda path: path.write_text(site))
    freeze("sweeps.csv", write_probes)
    freeze("points.csv", write_probes)
    freeze("later.csv", write_later)
    for method, name in MODELS.items():
        freeze(name, lambda path, method=method: write_model(path, method), model=read_model)
    freeze(STATE, write_state, state=read_state, baseline=read_baseline)


if __name__ == "__main__":
    main()
