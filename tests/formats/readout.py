"""What is read out of a frozen file: once when it is frozen, and again by the tests of every release.

Nothing here may depend on the shipped weights, the fault fit or today's wording, which are free to improve.
"""

import gzip
import shutil
from pathlib import Path

import numpy as np

from agent.config.site import load_site
from agent.history.baselines import stored_baseline
from agent.store import documents, schema
from agent.store.reader import Reader
from models.diagnosis import baseline, card
from models.diagnosis.onnx_model import Model
from models.diagnosis.screening import screen
from models.diagnosis.types import Measurement
from models.features.methods import METHODS
from tests.support.commands import command
from tests.support.sites import json_lines

FROZEN = Path(__file__).with_name("frozen")
# The names that this release's files have, from the numbers of their formats
STATE = f"state-{schema.VERSION}-{documents.VERSION}-{baseline.FORMAT}.db.gz"
MODELS = {name: f"{name}-{card.FORMAT}-{method.version}.onnx" for name, method in METHODS.items()}


def record_of(path):
    """Return the file that holds what was read out of a frozen one."""
    return path.with_name(path.name.partition(".")[0] + ".json")


def thaw(state, folder):
    shutil.copy(FROZEN / "site.toml", folder)
    (folder / "state").mkdir()
    (folder / "state" / "ivwatch.db").write_bytes(gzip.decompress(state.read_bytes()))
    return folder


def read_state(state, folder):
    thaw(state, folder)
    [status] = _printed(folder, "status")
    arrays = {
        name: _only(array, "baseline") | {"days": _days_of_power(folder, name)}
        for name, array in status["arrays"].items()
    }
    alarms = _printed(folder, "alarms", "--details")
    return {
        "status": _only(status, "site", "shelves", "backlog") | {"arrays": arrays},
        "alarms": [alarm | {"evidence": _only(alarm["evidence"], "verdict")} for alarm in alarms],
        "events": _printed(folder, "log", "--events"),
        "measurements": _printed(folder, "export"),
        "produced": {row["array"]: row["produced"] for row in _printed(folder, "energy", "--by", "all")},
    }


def _days_of_power(folder, name):
    """Return how many days an array's stored daily powers span, if there are ten of them."""
    days = [each.day for each in Reader(folder / "state").daily_power(name)]
    return (days[-1] - days[0]).days if len(days) >= 10 else None


def read_baseline(state, folder):
    """The frozen general models do the judging, since they see all that a baseline holds."""
    thaw(state, folder)
    return {name: read_model(FROZEN / f"{name}-1-1.onnx", folder) for name in ("general", "general-point")}


def read_model(path, folder):
    """Return the verdicts on the probes, and the model's own answers, which move with any feature."""
    text = (FROZEN / "site.toml").read_text()
    shutil.copy(path, folder / "model.onnx")
    (folder / "site.toml").write_text(
        text.replace("[arrays.east]\n", '[arrays.east]\nmodel = "model.onnx"\n')
    )
    east = load_site(folder / "site.toml").arrays["east"]
    model = Model(path, east.array)
    probes = FROZEN / ("sweeps.csv" if model.method.needs_sweep else "points.csv")
    learnt = None
    if (folder / "state").exists():
        reader = Reader(folder / "state")
        learnt = stored_baseline(reader, east, _refuse)
    answers = []
    for measurement in _measurements(probes):
        observation = screen(east.array, measurement, east.min_irradiance).observation
        answer = model.classify(learnt.applied(observation) if learnt else observation)
        odds = np.log10(np.maximum(answer.probabilities, 1e-12))
        answers.append({"log_probabilities": odds.round(4).tolist(), "plane": answer.plane})
    verdicts = [
        _only(verdict, "status", *(["expected_power"] if verdict["status"] == "healthy" else []))
        | {"faults": [_only(fault, "kind", "label") for fault in verdict["faults"]]}
        for verdict in _printed(folder, "diagnose", probes)
    ]
    return {"verdicts": verdicts, "answers": answers}


def _measurements(path):
    rows = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    for time in np.unique(rows["time"]):
        own = rows[rows["time"] == time]
        yield Measurement(own["voltage"], own["current"], own["irradiance"][0], own["temperature"][0])


def _printed(folder, *words):
    done = command(folder, *words, "--json")
    assert done.stderr == ""
    return json_lines(done.stdout)


def _only(payload, *keys):
    return {key: payload[key] for key in keys if key in payload}


def _refuse(complaint):
    raise AssertionError(complaint)
