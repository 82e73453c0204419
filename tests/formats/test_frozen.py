"""What users stored with any release opens whole in this one. On a failure mend the code, not the file."""

import json

import pytest
from structlog.testing import capture_logs

from tests.formats.readout import (
    FROZEN,
    MODELS,
    STATE,
    read_baseline,
    read_model,
    read_state,
    record_of,
    thaw,
)
from tests.support.commands import command
from tests.support.mosquitto import Mosquitto
from tests.support.sites import json_lines, table

each_state = pytest.mark.parametrize("state", sorted(FROZEN.glob("*.db.gz")), ids=lambda path: path.name)


def recorded(path, key):
    return json.loads(record_of(path).read_text())[key]


def assert_holds(now, then, place="", **tolerance):
    """Later releases may add keys, and nothing else."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{place}.{key}", **tolerance)
    elif isinstance(then, list):
        assert len(now) == len(then), place
        for index, value in enumerate(then):
            assert_holds(now[index], value, f"{place}[{index}]", **tolerance)
    else:
        assert now == (pytest.approx(then, **tolerance) if isinstance(then, float) else then), place


def test_each_format_of_this_release_is_frozen():
    missing = [name for name in (STATE, *MODELS.values()) if not (FROZEN / name).exists()]
    assert missing == [], "run python -m tests.formats.freeze"


@pytest.mark.parametrize("model", sorted(FROZEN.glob("*.onnx")), ids=lambda path: path.name)
def test_a_model_answers_as_it_did(model, tmp_path):
    assert_holds(read_model(model, tmp_path), recorded(model, "model"), rel=1e-3, abs=2e-3)


@each_state
def test_a_baseline_judges_as_it_did(state, tmp_path):
    judged = read_baseline(state, tmp_path)
    assert_holds(judged, recorded(state, "baseline"), rel=1e-3, abs=2e-3)
    for name, found in judged.items():
        by_datasheet = recorded(FROZEN / f"{name}-1-1.onnx", "model")["verdicts"][0]["expected_power"]
        assert found["verdicts"][0]["expected_power"] / by_datasheet == pytest.approx(0.96, abs=0.01)


@each_state
def test_a_history_reads_as_it_did(state, tmp_path):
    with capture_logs() as logs:
        assert_holds(read_state(state, tmp_path), recorded(state, "state"))
    assert logs == []


@each_state
def test_alarms_go_on_where_they_stopped(state, tmp_path):
    """The acknowledged one clears, the shelf keeps west quiet, and one more verdict ends carport's run."""
    with capture_logs() as logs:
        done = command(thaw(state, tmp_path), "replay", FROZEN / "later.csv", "--json")
    cleared, raised = json_lines(done.stdout)
    before = recorded(state, "state")
    [active] = [alarm for alarm in before["alarms"] if alarm["active"] and alarm["subject"] == "east"]
    assert_holds(cleared, {"subject": "east", "event": "cleared", "since": active["since"]})
    assert_holds(raised, {"subject": "carport", "event": "raised", "kind": "open_string"})
    assert cleared["acknowledged"]
    assert cleared["energy_lost"] >= active["energy_lost"] > 0
    assert cleared["sequence"] == before["events"][-1]["sequence"] + 1
    assert [entry for entry in logs if entry["log_level"] in ("warning", "error")] == []


@each_state
def test_unsent_events_are_delivered(state, tmp_path):
    unsent = recorded(state, "state")["events"]
    with Mosquitto(tmp_path) as broker, broker.subscribe("ivwatch/roof/events") as subscriber:
        with (thaw(state, tmp_path) / "site.toml").open("a") as site:
            site.write(table("mqtt", host="127.0.0.1", port=broker.port))
        command(tmp_path, "replay", FROZEN / "later.csv")
        subscriber.wait_for("ivwatch/roof/events", lambda event: event["sequence"] > len(unsent))
    assert_holds(subscriber.payloads("ivwatch/roof/events")[: len(unsent)], unsent)
