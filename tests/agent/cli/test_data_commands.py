"""`diagnose`, `replay` and `baseline`, as a user runs them."""

import csv
import gzip
from collections import defaultdict
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from agent.store.reader import Reader
from models.physics.array import simulate
from models.physics.faults import HEALTHY, Faults
from tests.support.commands import command, in_process
from tests.support.mosquitto import Mosquitto
from tests.support.plant import ARRAY, SHORT, DaemonProcess, Plant
from tests.support.simulation import story
from tests.support.sites import array_table, ivwatch, json_lines, table, write_site

START = datetime(2026, 6, 1, 10, tzinfo=UTC)


def write_sweeps(path, faults, arrays=(), gain=1.0, weather=True):
    """Write a sweep every five minutes for each of `faults`, from a sensor that is off by `gain`."""
    header = (
        ["time", "voltage", "current"] + ["irradiance", "temperature"] * weather + ["array"] * bool(arrays)
    )
    with path.open("w", newline="") as file:
        rows = csv.DictWriter(file, header, extrasaction="ignore")
        rows.writeheader()
        for index, fault in enumerate(faults):
            light, heat = (600.0 + 37 * index % 400, 35.0 + index % 15) if weather else (800.0, 40.0)
            curve = simulate(ARRAY, light, heat, fault, points=60)
            shared = {
                "time": START + timedelta(minutes=5 * index),
                "irradiance": light * gain,
                "temperature": heat,
            }
            for array in arrays or [None]:
                for volts, amps in zip(curve.voltage, curve.current, strict=True):
                    rows.writerow(shared | {"voltage": volts, "current": amps, "array": array})
    return path.name


def test_diagnose_gives_a_verdict_a_sweep_and_stores_nothing(tmp_path):
    write_site(tmp_path)
    name = write_sweeps(tmp_path / "data.csv", [HEALTHY, SHORT])
    done = ivwatch(tmp_path, "diagnose", name, "--json")
    assert [(v["time"], v["status"]) for v in json_lines(done.stdout)] == [
        ("2026-06-01T10:00:00Z", "healthy"),
        ("2026-06-01T10:05:00Z", "fault"),
    ]
    assert (done.stderr, sorted(path.name for path in tmp_path.iterdir())) == ("", ["data.csv", "site.toml"])
    assert in_process(tmp_path, "diagnose", name, "--output", "table.txt").stdout == ""
    heading, healthy, faulty = (tmp_path / "table.txt").read_text().splitlines()
    assert ("verdict" in heading, "healthy" in healthy, "short_circuit (1" in faulty) == (True, True, True)


def test_flags_supply_the_weather_that_a_file_lacks(tmp_path):
    write_site(tmp_path)
    name = write_sweeps(tmp_path / "data.csv", [HEALTHY], weather=False)
    [bare] = json_lines(in_process(tmp_path, "diagnose", name, "--json").stdout)
    [told] = json_lines(
        in_process(tmp_path, "diagnose", name, "--json", "--irradiance=800", "--temperature=40").stdout
    )
    assert (set(bare["inferred"]), told["inferred"], told["irradiance"]) == (
        {"irradiance", "temperature"},
        [],
        800,
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["data.csv"], "--array"),
        (["data.csv", "--array", "eastt"], '"east"'),
        (["gone.csv", "--array", "east"], "gone.csv"),
        (["data.csv", "--array", "east", "--config", "gone.toml"], "gone.toml"),
        (["data.csv", "--array", "east", "--output", "data.csv"], "also an input"),
        (["data.csv", "--array", "east", "--temperature", "313"], "°C"),
        (["data.csv", "--array", "east", "--timezone", "Mars/Olympus"], "Mars/Olympus"),
        (["data.csv", "--array", "east", "--voltage-column", "U9"], "U9"),
        (["data.csv", "--array", "west"], "broken.onnx"),
    ],
)
def test_a_wrong_call_exits_2_and_names_the_cause(tmp_path, arguments, words):
    (tmp_path / "broken.onnx").write_bytes(b"no model")
    write_site(tmp_path, array_table(), array_table("west", model="broken.onnx"))
    write_sweeps(tmp_path / "data.csv", [HEALTHY])
    done = in_process(tmp_path, "diagnose", "--json", *arguments, status=2)
    assert (words in done.stderr, done.stdout) == (True, "")


def test_replay_without_a_state_starts_afresh_and_with_one_carries_on(tmp_path):
    write_site(tmp_path)
    broken = write_sweeps(tmp_path / "broken.csv", [SHORT] * 4)
    mended = write_sweeps(tmp_path / "mended.csv", [HEALTHY] * 3)

    def replay(*arguments):
        events = json_lines(in_process(tmp_path, "replay", "--json", *arguments).stdout)
        return [(event["sequence"], event["event"], event["time"]) for event in events]

    assert replay(broken) == replay(broken, "--state", "kept") == [(1, "raised", "2026-06-01T10:10:00Z")]
    assert not (tmp_path / "default-state").exists()
    assert replay(mended, "--state", "kept") == [(2, "cleared", "2026-06-01T10:10:00Z")]


def test_replay_follows_the_clock_whatever_the_order_of_rows_and_files(tmp_path):
    write_site(tmp_path)
    name = write_sweeps(tmp_path / "data.csv", [HEALTHY] + [SHORT] * 4 + [HEALTHY] * 3)
    header, *rows = (tmp_path / name).read_text().splitlines(keepends=True)
    (tmp_path / "early.csv").write_text(header + "".join(reversed(rows[:180])))
    (tmp_path / "late.csv").write_text(header + "".join(reversed(rows[180:])))
    events = json_lines(in_process(tmp_path, "replay", "--json", "late.csv", "early.csv").stdout)
    assert [(e["event"], e["time"][11:16]) for e in events] == [("raised", "10:15"), ("cleared", "10:35")]


def test_arrays_that_contradict_the_same_readings_give_one_alarm(tmp_path):
    write_site(tmp_path, *map(array_table, "abc"))

    def replay(gain):
        name = write_sweeps(tmp_path / "data.csv", [HEALTHY] * 5, arrays="abc", gain=gain)
        return story(json_lines(in_process(tmp_path, "replay", name, "--json", "--state", "kept").stdout))

    assert replay(gain=0.0) == [("raised", "a", "sensor_fault")]
    assert replay(gain=1.0) == [("cleared", "a", "sensor_fault")]


def test_replay_without_a_state_uses_the_baseline_of_the_default_one(tmp_path):
    write_site(tmp_path)
    name = write_sweeps(tmp_path / "data.csv", [HEALTHY] * 20, gain=1.25)
    assert "low_current" in in_process(tmp_path, "replay", name).stdout
    in_process(tmp_path, "baseline", name)
    assert in_process(tmp_path, "replay", name).stdout == ""


def test_an_alarm_that_is_raised_again_is_one_alarm_in_the_history(tmp_path):
    write_site(tmp_path)
    growing = [Faults(series_ohms=0.7)] * 4 + [Faults(series_ohms=3.0)] * 4 + [HEALTHY] * 3
    events = json_lines(
        command(tmp_path, "replay", write_sweeps(tmp_path / "data.csv", growing), "--json").stdout
    )
    assert [(e["event"], e["severity"]) for e in events[:2]] == [("raised", "major"), ("raised", "critical")]
    [episode] = Reader(tmp_path / "state").episodes()
    assert [event.model_dump() for event in episode] == events


def test_replay_publishes_what_it_prints(tmp_path):
    name = write_sweeps(tmp_path / "data.csv", [SHORT] * 3 + [HEALTHY] * 3)
    with Mosquitto(tmp_path) as broker, broker.subscribe("ivwatch/#") as subscriber:
        write_site(tmp_path, array_table(), table("mqtt", host="127.0.0.1", port=broker.port))
        printed = json_lines(ivwatch(tmp_path, "replay", name, "--json").stdout)
        subscriber.wait_for("ivwatch/roof/events", lambda event: event["event"] == "cleared")
        assert subscriber.payloads("ivwatch/roof/events") == printed


def test_a_baseline_is_learnt_for_each_array_used_and_forgotten(tmp_path):
    write_site(tmp_path, array_table(), array_table("west"))
    name = write_sweeps(tmp_path / "data.csv", [HEALTHY] * 40, arrays=["east", "west"], gain=1.05)
    here = ("--state", "state", "--json")

    def loss():
        verdicts = json_lines(in_process(tmp_path, "diagnose", name, "--array", "west", *here).stdout)
        assert len(verdicts) == 40
        return np.median([verdict["power_loss"] for verdict in verdicts])

    learnt = json_lines(in_process(tmp_path, "baseline", name, *here).stdout)
    assert [(each["array"], each["count"]) for each in learnt] == [("east", 40), ("west", 40)]
    assert loss() == pytest.approx(0, abs=0.005)
    in_process(tmp_path, "baseline", "--forget", "--array", "west", *here)
    assert loss() == pytest.approx(0.048, abs=0.01)


def test_a_running_daemon_picks_up_a_baseline_from_its_history(tmp_path):
    with Plant() as plant:
        write_site(tmp_path, plant.tables())
        assert "history" in in_process(tmp_path, "baseline", "--state", "state", status=2).stderr
        in_process(
            tmp_path, "replay", write_sweeps(tmp_path / "data.csv", [HEALTHY] * 40), "--state", "state"
        )
        with DaemonProcess(tmp_path) as daemon:
            assert (
                "Learnt the baseline of east" in in_process(tmp_path, "baseline", "--state", "state").stdout
            )
            assert daemon.wait_for("baseline_changed")["in_use"]


@pytest.fixture(scope="module")
def measured(shared, tmp_path_factory):
    """The verdicts and the alarm events of a month of real sweeps, from one replay."""
    folder, data = tmp_path_factory.mktemp("measured"), shared / "data"
    chosen = "--config", data / "site.toml", "--array", "sdle", "--json"
    events = json_lines(command(folder, "replay", data / "sdle-2019-03.csv.gz", *chosen).stdout)
    return [each.verdict for each in Reader(folder / "state").verdicts()], events


def test_measured_sweeps_in_good_light_are_mostly_healthy(measured):
    verdicts, _ = measured
    assert len(verdicts) == 2241
    assert np.mean([v.status == "healthy" for v in verdicts if (v.irradiance or 0) >= 400]) > 0.6


def test_measured_steps_raise_partial_shading_on_their_days(shared, measured):
    sweeps = defaultdict(list)
    with gzip.open(shared / "data" / "sdle-2019-03.csv.gz", "rt") as file:
        for row in csv.DictReader(file):
            if float(row["irradiance"]) >= 400:
                sweeps[row["time"]].append((float(row["voltage"]), float(row["current"])))
    stepped = defaultdict(int)
    for time, points in sweeps.items():
        voltage, current = np.array(sorted(points)).T
        early, late = np.interp(np.array([0.1, 0.75]) * voltage[-1], voltage, current)
        stepped[time[:10]] += late <= 0.85 * early
    _, events = measured
    # An alarm that is raised one evening is still active the next morning, and a standing one for weeks.
    times = [event["time"][:10] for event in events if event["kind"] == "partial_shading"] + ["9999"]
    spans = list(zip(times[::2], times[1::2], strict=False))
    assert "2019-03-31" in times
    shaded = {day for day in stepped if any(raised <= day <= cleared for raised, cleared in spans)}
    assert shaded >= {day for day, count in stepped.items() if count >= 4} != set()
