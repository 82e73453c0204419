"""What owners report of their inverters, and readings that cannot be true: from the file to what is told."""

from dataclasses import replace

import numpy as np
import pytest

from agent.config.site import load_site
from agent.messages.verdict import Verdict
from tests.support.accounts import BOTH
from tests.support.bench import Bench, read_points
from tests.support.commands import command, flowing
from tests.support.plants import DAY, Effect, Simulation, String, short, start_of, write_points
from tests.support.schemas import validator
from tests.support.sites import json_lines

# The kinds that may be raised, of which the last must be; and words of its text or advice
SITUATIONS = {
    "grid-trips": (["no_production", "dropouts"], "stop"),
    "negative-price-sensors": (["no_production", "dropouts"], "from about"),
    "zero-export-sensors": (["curtailed"], "hold"),
    "frozen-logger": (["stale_data"], "same"),
    "reversed-in-both-strings": (["short_circuit"], "from the start"),
    "swapped-inputs": (["no_verdict"], "seem swapped"),
    "probe-detached": (["sensor_fault"], "probe"),
    "stuck-tracker": (["low_current"], "tracker"),
}


@pytest.mark.parametrize("name", SITUATIONS)
def test_a_situation_is_told_once_and_by_its_cause(shared, name):
    path, (kinds, words) = shared / "cases" / "situations" / name, SITUATIONS[name]
    site = load_site(path.with_suffix(".toml"))
    events = Bench(site).feed(read_points(site, [path.with_suffix(".csv")]))
    raised = [each for each in events if each.event == "raised"]
    assert {each.kind for each in raised} <= set(kinds)
    assert words in next(f"{each.text} {each.advice}" for each in raised if each.kind == kinds[-1])
    assert len({each.incident for each in raised}) == 1


def test_an_inverter_that_throttles_one_input_first_blames_no_fuse(shared):
    path = shared / "cases" / "situations" / "zero-export-one-input-first"
    site = load_site(path.with_suffix(".toml"))
    events = Bench(site).feed(read_points(site, [path.with_suffix(".csv")]))
    assert {each.kind for each in events} <= {"curtailed"}


def replayed(folder, plant, points):
    plant.site(folder)
    write_points(folder / "log.csv", list(plant.strings), points)
    events = json_lines(command(folder, "replay", "log.csv", "--json").stdout)
    return [(each["event"], each["subject"], each["kind"]) for each in events], events


def spoilt(plant, first, until, **values):
    """Return the points with other values for the first input, in the daylight of these days."""
    points = plant.points()
    day = (points.time - start_of(plant.start)) / DAY
    rows = (points.which == 0) & (day >= first) & (day < until) & (points.current > 0)
    return replace(
        points,
        **{
            key: np.where(
                rows, value(getattr(points, key)) if callable(value) else value, getattr(points, key)
            )
            for key, value in values.items()
        },
    )


@pytest.mark.parametrize("value", [6553.5, 65535.0])
def test_a_register_without_a_value_is_told_once_and_harms_no_sister(tmp_path, value):
    plant = Simulation({"a": String(), "b": String(strings=2)}, 8)
    told, _ = replayed(tmp_path, plant, spoilt(plant, 4.4, 7, voltage=value, current=value))
    assert told == [("raised", "a", "sensor_fault"), ("cleared", "a", "sensor_fault")]
    verdicts = json_lines(command(tmp_path, "log", "--array", "a", "--json", "--all").stdout)
    assert max((each.get("measured") or {}).get("pmp") or 0 for each in verdicts) < 3000
    rows = json_lines(command(tmp_path, "energy", "--by", "all", "--json").stdout)
    assert all(row["expected"] == pytest.approx(row["produced"], rel=0.01) for row in rows)


def test_a_row_with_impossible_weather_has_none(tmp_path):
    plant = Simulation({"a": String()}, 3, BOTH)
    told, _ = replayed(tmp_path, plant, spoilt(plant, 1.49, 1.51, irradiance=6553.5, temperature=6553.5))
    assert told == []
    [row] = json_lines(command(tmp_path, "energy", "--by", "all", "--json").stdout)
    assert 0.85 < row["performance_ratio"] < 1.05


def test_a_current_that_turns_round_is_told_and_one_that_is_always_negative_is_not(tmp_path):
    plant = Simulation({"a": String(), "b": String()}, 4)
    _, [event] = replayed(tmp_path, plant, spoilt(plant, 2.45, 9, current=np.negative))
    assert (event["subject"], event["event"]) == ("a", "raised")
    assert "backwards" in event["text"] or "reverse" in event["text"].lower()
    (tmp_path / "other").mkdir()
    assert replayed(tmp_path / "other", plant, spoilt(plant, 0, 9, current=np.negative))[0] == []


def test_an_inverter_that_vanishes_from_a_log_is_not_healthy(tmp_path):
    plant = Simulation({"a": String(), "b": String()}, 6)
    points = plant.points()
    gone = (points.which == 0) & (points.time > start_of(plant.start) + 3.5 * DAY)
    assert replayed(tmp_path, plant, points[~gone])[0] == [("raised", "a", "stale_data")]
    [line] = [each for each in command(tmp_path, "status").stdout.splitlines() if each.startswith("a  ")]
    assert "healthy" not in line


def test_status_and_alarms_tell_of_one_trip_of_five_inputs_once(tmp_path):
    trip = Effect("outage", 3.45, voltage=1.2, current=0.0)
    plant = Simulation({f"pv{n}": String(effects=(trip,)) for n in range(5)}, 4, BOTH)
    _, events = replayed(tmp_path, plant, plant.points())
    assert [each.get("repeat") for each in events] == [None, True, True, True, True]
    assert len({each["incident"] for each in events}) == 1
    for name in ("status", "alarms"):
        text = flowing(command(tmp_path, name).stdout)
        assert text.count("the same incident is on pv") == text.count("MAJOR") == 1


def test_the_verdicts_of_points_are_written_as_their_type_would_write_them(tmp_path):
    """They are put into JSON by hand, for speed."""
    plant = Simulation({"a": String(effects=(short(4.5, 2, 10),), limit=0.7), "b": String()}, 9, BOTH)
    replayed(tmp_path, plant, spoilt(plant, 1.49, 1.51, voltage=6553.5))
    lines = [
        each
        for each in command(tmp_path, "log", "--json", "--all").stdout.splitlines()
        if '"event"' not in each
    ]
    verdicts = [Verdict.model_validate_json(line) for line in lines]
    assert json_lines("\n".join(lines)) == json_lines("\n".join(each.encode() for each in verdicts))
    assert {each.status for each in verdicts} == {"healthy", "fault", "inconclusive"}
    for verdict in json_lines("\n".join(lines[::7])):
        validator("verdict").validate(verdict)
