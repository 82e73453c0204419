"""`ivwatch correct`, against curves that are simulated in the target's weather and against ivcorrection."""

import csv
import io
from datetime import UTC, datetime

import ivcorrection
import numpy as np
import pytest

from drivers.files.reader import read_records
from models.curves.curve import Curve
from models.physics.array import simulate
from models.physics.faults import HEALTHY, Faults, Shade
from tests.support.commands import command
from tests.support.plant import ARRAY, SHORT
from tests.support.sites import json_lines, write_site

WEATHERS = [(850, 52), (1050, 45), (900, 30)]
SHADE = Faults(shades=(Shade(1, 0.7),))


def write_sweeps(folder, sweeps, name="sweeps.csv"):
    write_site(folder)
    rows = ["time,voltage,current,irradiance,temperature"]
    for minute, (light, heat, faults) in enumerate(sweeps):
        curve = simulate(ARRAY, light, heat, faults)
        points = zip(curve.voltage, curve.current, strict=True)
        rows += [f"2026-06-01T11:{minute:02}:00Z,{v},{i},{light},{heat}" for v, i in points]
    (folder / name).write_text("\n".join(rows))


def corrected(folder, *flags):
    lines = json_lines(command(folder, "correct", "sweeps.csv", "--json", *flags).stdout)
    return [Curve(np.array(line["voltage"]), np.array(line["current"])) for line in lines]


@pytest.mark.parametrize("target", [(1000, 25), (800, 45)])
@pytest.mark.parametrize("procedure", ["model", "p1", "p2", "p2-2021", "p3", "newp2"])
def test_every_procedure_reaches_the_target_and_is_read_back(tmp_path, procedure, target):
    write_sweeps(tmp_path, [(*weather, HEALTHY) for weather in WEATHERS])
    flags = () if target == (1000, 25) else ("--to-irradiance", target[0], "--to-temperature", target[1])
    command(tmp_path, "correct", "--procedure", procedure, "sweeps.csv", "--output", "out.csv.gz", *flags)
    records = list(read_records([tmp_path / "out.csv.gz"]))
    assert [each.time for each in records] == [datetime(2026, 6, 1, 11, n, tzinfo=UTC) for n in range(3)]
    true = simulate(ARRAY, *target).peak_power
    for each in records:
        assert (each.irradiance, each.temperature) == target
        assert Curve(each.voltage, each.current).peak_power == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize("faults", [SHADE, SHORT, Faults(series_ohms=1.5)], ids=["shade", "short", "joint"])
def test_the_model_carries_a_fault_to_other_weather(tmp_path, faults):
    write_sweeps(tmp_path, [(1000, 60, faults)])
    [curve] = corrected(tmp_path, "--to-irradiance", 400, "--to-temperature", 10)
    true = simulate(ARRAY, 400, 10, faults, points=1000)
    assert np.abs(true.current_at(curve.voltage) - curve.current).mean() < 0.005 * true.current[0]


def test_the_model_agrees_with_a_verdict(tmp_path):
    write_sweeps(tmp_path, [(700, 50, SHADE)])
    [verdict], [line] = (
        json_lines(command(tmp_path, name, "sweeps.csv", "--json").stdout) for name in ("diagnose", "correct")
    )
    assert line["figures"] == pytest.approx(verdict["stc"], rel=0.003)


def test_the_users_coefficients_give_what_ivcorrection_gives(tmp_path):
    write_sweeps(tmp_path, [(850, 52, HEALTHY)])
    curve, (isc, voc) = simulate(ARRAY, 850, 52), (2 * 8.64, 3 * 37.68)
    theirs = {"v": {0: curve.voltage}, "i": {0: curve.current}, "G": [850], "T": [52]}
    flags = "--alpha", 0.05, "--beta", -0.33, "--rs", 0.7, "--kappa", 0.004
    # It is given Voc at STC, which ivwatch takes from the curve.
    log = np.log(1000 / 850)
    f = 1 + 0.05 * log + 0.003 * log**2
    own_voc = curve.voltage[-1] * f / (1 - 0.0033 * 27 * f**2)
    peers = {
        ("p1",): ivcorrection.get_corrected_IV_P1(theirs, 0.0005 * isc, -0.0033 * voc, 0.7, 0.004),
        ("p2-2021", "--b1", 0.05, "--b2", 0.003): ivcorrection.get_corrected_IV_P2(
            theirs, 0.0005, -0.0033, own_voc, 0.7, 0.004, 0.05, 0.003
        ),
    }
    for more, peer in peers.items():
        [ours] = corrected(tmp_path, *flags, "--procedure", *more)
        assert ours.current == pytest.approx(peer["i"][0], abs=1e-3)
        assert ours.voltage == pytest.approx(peer["v"][0], abs=5e-3)


def test_procedure_3_does_not_mend_a_faulty_sweep_with_sound_ones(tmp_path):
    write_sweeps(tmp_path, [*((*weather, HEALTHY) for weather in WEATHERS), (950, 40, SHORT)])
    done = command(tmp_path, "correct", "sweeps.csv", "--procedure", "p3", "--json")
    assert len(json_lines(done.stdout)) == 3
    assert "1 measurement passed over, at sweeps.csv" in done.stderr


def test_procedure_3_passes_over_what_extrapolation_has_spoilt(tmp_path):
    sound = [(700, 40, HEALTHY), (650, 48, HEALTHY)]
    write_sweeps(tmp_path, [*sound, (600, 40, HEALTHY)])
    assert len(corrected(tmp_path, "--procedure", "p3")) == 3
    write_sweeps(tmp_path, [*sound, (600, 40, Faults(shades=(Shade(1 / 3, 0.15),)))])
    done = command(tmp_path, "correct", "sweeps.csv", "--procedure", "p3", status=2)
    assert "no likely curve" in done.stderr


def test_what_is_passed_over_is_told_and_the_rest_is_drawn(tmp_path):
    write_sweeps(tmp_path, [(80, 20, HEALTHY), (900, 40, HEALTHY), (60, 20, HEALTHY)])
    done = command(tmp_path, "correct", "sweeps.csv", "--procedure", "p1", "--rs", 0.5, "--plot", "a.svg")
    assert {row["time"] for row in csv.DictReader(io.StringIO(done.stdout))} == {"2026-06-01T11:01:00Z"}
    assert "2 measurements passed over, the first at sweeps.csv" in done.stderr
    assert "beta -0.36 %/K, rs 0.5 Ω (given)" in done.stderr
    assert "1 sweep corrected to 1000 W/m² and 25 °C by p1" in (tmp_path / "a.svg").read_text()


def test_labels_are_kept_also_where_the_first_sweep_has_none(tmp_path):
    write_sweeps(tmp_path, [(900, 40, HEALTHY)])
    command(tmp_path, "simulate", "--fault", "short_circuit:name=a b", "--count", 1, "--output", "tagged.csv")
    command(tmp_path, "correct", "sweeps.csv", "tagged.csv", "--output", "out.csv")
    lines = json_lines(command(tmp_path, "correct", "sweeps.csv", "tagged.csv", "--json").stdout)
    labels = {each.time.hour: each.label or None for each in read_records([tmp_path / "out.csv"])}
    assert [labels[11], labels[8]] == [line["label"] for line in lines] == [None, "short_circuit:a b"]


def test_a_method_that_needs_the_weather_warns_of_corrected_examples(tmp_path):
    write_site(tmp_path)
    faults = "--fault", "healthy", "--fault", "open_string"
    command(tmp_path, "simulate", *faults, "--count", 12, "--output", "raw.csv")
    command(tmp_path, "correct", "raw.csv", "--output", "stc.csv")
    for file, warned in (("raw.csv", False), ("stc.csv", True)):
        done = command(tmp_path, "train", "--method", "vpmcd", "--output", "a.onnx", file)
        assert ("All examples are at 1000 W/m² and 25 °C" in done.stderr) is warned


def test_sweeps_without_a_time_or_a_name_stay_apart(tmp_path):
    for folder in ("a", "b"):
        (tmp_path / folder).mkdir()
        write_sweeps(tmp_path, [(900, 40, HEALTHY)], f"{folder}/=1+1.csv")
    command(tmp_path, "correct", "a", "b", "--time-column", "none", "--output", "out.csv")
    assert [each.curve for each in read_records([tmp_path / "out.csv"])] == ["'=1+1", "'=1+1 (2)"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--procedure", "p4"], "--procedure must be one of model, p1"),
        (["--rs", 1], "--rs has no part in procedure model, only in p1"),
        (["--procedure", "p1", "--b1", 0.05], "only in p2-2021"),
        (["--procedure", "p2", "--beta", -0.0036], "--beta must be in %/K"),
        (["--procedure", "p2", "--rs", "nan"], "--rs must be in Ω"),
        (["--to-temperature", 298], "--to-temperature must be in °C"),
        (["--temperature-column", "none"], "Give --temperature"),
        (["--procedure", "p3"], "Procedure 3 needs three sweeps"),
        (["--plot", "a.gif"], "must end in .png or .svg"),
    ],
)
def test_a_wrong_call_says_why_and_leaves_the_old_output(tmp_path, flags, message):
    write_sweeps(tmp_path, [(900, 40, HEALTHY)])
    (tmp_path / "out.csv").write_text("old")
    assert (
        message in command(tmp_path, "correct", "sweeps.csv", "--output", "out.csv", *flags, status=2).stderr
    )
    assert (tmp_path / "out.csv").read_text() == "old"
