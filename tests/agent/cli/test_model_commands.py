"""`simulate`, `train` and `evaluate`, as a user runs them."""

import csv
import gzip
import shutil
import subprocess
import sys
from collections import Counter
from functools import partial

import pytest

from tests.support.commands import command
from tests.support.sites import array_table, environment, ivwatch, json_lines, write_site

FAULTS = [
    "--fault=healthy",
    "--fault=short_circuit:modules=1",
    "--fault=partial_shading:depth=0.6..0.8,name=$x^$",
]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A folder with labelled curves, and the model that the installed command trained on them."""
    folder = tmp_path_factory.mktemp("trained")
    write_site(folder, array_table(model="east.onnx"))
    command(folder, "simulate", *FAULTS, "--count=15", "--points=40", "--output=data.csv")
    done = ivwatch(folder, "train", "--method=gadf", "--classifier=svm", "--output=east.onnx", "data.csv")
    assert "Training" in done.stderr
    assert "Accuracy 100.00% of 9 examples" in done.stdout
    return folder


@pytest.fixture
def call(trained, tmp_path):
    """Runs a command in a copy of that folder."""
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    return partial(command, tmp_path)


def rewrite(folder, change):
    """Write other.csv from the rows that `change` returns."""
    with (folder / "data.csv").open() as source, (folder / "other.csv").open("w", newline="") as target:
        reader = csv.DictReader(source)
        writer = csv.DictWriter(target, reader.fieldnames)
        writer.writeheader()
        writer.writerows(filter(None, map(change, reader)))


def test_the_model_runs_without_the_training_libraries(trained):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['sklearn', 'onnx', 'pvlib', 'matplotlib']))\n"
        "from agent.cli.main import main; main()"
    )

    def bare(*arguments):
        words = [sys.executable, "-c", script, *arguments]
        return subprocess.run(words, cwd=trained, env=environment(trained), capture_output=True, text=True)

    verdicts = json_lines(bare("diagnose", "--json", "data.csv").stdout)
    assert Counter((f["kind"], f.get("label")) for v in verdicts for f in v["faults"]) == {
        ("short_circuit", None): 15,
        ("partial_shading", "$x^$"): 15,
    }
    (scores,) = json_lines(bare("evaluate", "--count=2", "--json").stdout)
    assert list(scores["recall"]) == ["healthy", "partial_shading", "short_circuit"]
    assert bare("simulate", "--count=1").stdout.startswith("time,voltage,current")
    refused = bare("train", "--output=new.onnx")
    assert (refused.returncode, "pip install '.[train]'" in refused.stderr) == (1, True)


def test_simulate_is_seeded_and_writes_the_documented_columns(call):
    first, again, other = (call("simulate", "--count=2", f"--seed={seed}").stdout for seed in (1, 1, 2))
    assert first == again != other
    rows = list(csv.DictReader(first.splitlines()))
    assert list(rows[0]) == [
        "time",
        "voltage",
        "current",
        "irradiance",
        "temperature",
        "array",
        "curve",
        "label",
    ]
    assert (len(rows), len({row["curve"] for row in rows}), len({row["label"] for row in rows})) == (
        1200,
        12,
        6,
    )


def test_a_seed_gives_the_same_examples_in_every_release(call):
    faults = "--fault=healthy", "--fault=series_resistance:ohms=1..3"
    examples = json_lines(call("simulate", *faults, "--count=1", "--seed=7", "--json").stdout)
    assert [each["irradiance"] for each in examples] == [1054.32, 755.85]


def test_simulate_takes_weather_and_writes_json_and_gzip(call, tmp_path):
    chosen = ("--fault=healthy", "--count=1", "--irradiance=1000", "--temperature=25", "--noise=0")
    (point,) = json_lines(call("simulate", *chosen, "--operating-points", "--json").stdout)
    assert point["voltage"][0] * point["current"][0] == pytest.approx(6 * 8.21 * 30.51, rel=0.002)
    call("simulate", *chosen, "--output=one.csv.gz")
    assert (
        gzip.decompress((tmp_path / "one.csv.gz").read_bytes()).decode() == call("simulate", *chosen).stdout
    )


def test_evaluate_gives_accuracy_recall_and_the_matrix_and_plots_them(call, tmp_path):
    call("simulate", *FAULTS, "--count=4", "--seed=9", "--output=new.csv")
    (scores,) = json_lines(call("evaluate", "east.onnx", "new.csv", "--json", "--plot=scores.svg").stdout)
    assert (scores["method"], scores["accuracy"], scores["recall"]["$x^$"]) == ("gadf", 1, 1)
    assert scores["confusion"] == [[4, 0, 0], [0, 4, 0], [0, 0, 4]]
    assert "PCA plane" in (tmp_path / "scores.svg").read_text()


def test_evaluate_scores_the_shipped_model_by_kind(call, tmp_path):
    write_site(tmp_path)
    (scores,) = json_lines(call("evaluate", "data.csv", "--json").stdout)
    assert scores["recall"]["healthy"] == scores["recall"]["partial_shading"] == 1


def test_train_simulates_when_it_has_no_files(call, tmp_path):
    arguments = ("train", "--method=mpp-lda", "--count=30", "--json")
    (result,) = json_lines(call(*arguments, "--output=a.onnx").stdout)
    assert result["examples"] == {"healthy": 90, "partial_shading": 30, "short_circuit": 30}
    call(*arguments, "--output=b.onnx")
    assert (tmp_path / "a.onnx").read_bytes() == (tmp_path / "b.onnx").read_bytes()


def test_an_unknown_label_shows_how_to_keep_it(call, tmp_path):
    rewrite(tmp_path, lambda row: row | {"label": row["label"].replace("short_circuit", "burnt diode")})
    arguments = ("train", "--method=vpmcd", "--output=east.onnx", "other.csv")
    message = call(*arguments, status=2).stderr
    assert "other.csv" in message
    assert "unknown label 'burnt diode'" in message
    assert '--class "burnt diode=' in message
    call(*arguments, "--class=burnt diode=short_circuit")
    assert "burnt diode" in call("evaluate", "other.csv").stdout


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda row: row if int(row["curve"]) <= 33 else None, "needs 10, but partial_shading:$x^$ has 3"),
        (lambda row: row | {"label": "healthy"}, "there is only healthy"),
        (lambda row: row | {"label": ""}, "no measurement has a label"),
        (lambda row: row | {"irradiance": 50}, "not usable: 45 low_irradiance"),
        (lambda row: row if 15 < float(row["voltage"]) < 16.5 else None, "direct needs whole curves"),
    ],
)
def test_unfit_data_is_refused_and_the_old_model_stays(call, trained, tmp_path, change, message):
    rewrite(tmp_path, change)
    assert message in call("train", "--method=direct", "--output=east.onnx", "other.csv", status=2).stderr
    assert (tmp_path / "east.onnx").read_bytes() == (trained / "east.onnx").read_bytes()


def test_a_model_of_another_array_is_refused(call, tmp_path):
    write_site(tmp_path, array_table(strings=3, model="east.onnx"))
    for name in ("diagnose", "evaluate"):
        assert "trained for another array" in call(name, "data.csv", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train --output=m --method=vpmcd --classifier=svm", "--classifier is for"),
        ("train --output=m --method=gadf --operating-points", "needs whole curves"),
        ("train --output=m --count=50 data.csv", "--count is for simulated"),
        ("train --output=m --irradiance=800", "no files are given"),
        ("train --output=m --class=leaf data.csv", "NAME=KIND"),
        ("train --output=data.csv data.csv", "would be lost"),
        ("train --output=nowhere/m.onnx", "cannot write"),
        ("evaluate --plot=scores.txt", "must end in"),
        ("evaluate --model=data.csv", "no ONNX file"),
        ("simulate --fault=healthy --fault=short_circuit:modules=9", "from 0.01 to 2.67"),
        ("simulate --irradiance=bright", "a number or a range"),
        ("simulate --noise=-1", "from 0 to 20"),
    ],
)
def test_a_wrong_call_is_refused_before_any_work(call, arguments, message):
    done = call(*arguments.split(), status=2)
    assert (message in done.stderr, done.stdout) == (True, "")
