"""`import ivwatch`: the manual's examples, the promised names, and agreement with the commands."""

import dataclasses
import doctest
import inspect
import os
import subprocess
import sys
import warnings
from contextlib import chdir
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from pvlib.pvsystem import calcparams_cec, retrieve_sam, singlediode
from sklearn.decomposition import PCA

import ivwatch
from models.diagnosis.diagnoser import Diagnoser
from models.physics.faults import HEALTHY, Faults, Short
from tests.formats.readout import FROZEN
from tests.support.arrays import sweep_of
from tests.support.commands import command
from tests.support.manual import ROOT, example, spans
from tests.support.plant import ARRAY as INTERNAL
from tests.support.sites import array_table, json_lines, write_site
from tests.support.surveys import write_sweeps

SHEET = {"isc": 8.64, "voc": 37.68, "imp": 8.21, "vmp": 30.51, "cells": 60}
MODULE = ivwatch.Module(**SHEET, isc_coefficient=0.02, voc_coefficient=-0.36)
ARRAY = ivwatch.Array(MODULE, 3, 2)
SWEEP = ivwatch.simulate(ARRAY, irradiance=900, temperature=40)
POINT = ivwatch.Measurement(85, 14.7, irradiance=900, temperature=40)

# Programs rely on each of these. Add to it, and never take away.
PROMISED = {
    "energy": "files config state by array since until",
    "Array": "module modules_per_string strings blocking_diodes cable_ohms",
    "Fault": "kind confidence extent alternatives label",
    "Figures": "isc voc imp vmp pmp fill_factor rs rsh",
    "Measurement": "voltage current irradiance temperature time array curve file irradiance_range flaw label",
    "Module": "isc voc imp vmp isc_coefficient voc_coefficient cells bypass_diodes half_cut technology "
    "bifaciality",
    "Verdict": "status reason detail faults power_loss expected_power irradiance temperature inferred "
    "measured stc time array curve file label",
    "correct": "array measurement procedure to_irradiance to_temperature others alpha beta rs kappa a b1 b2 "
    "coefficients_from",
    "diagnose": "array measurement model sisters",
    "features": "array measurement method model pca",
    "read": "path voltage_column current_column time_column irradiance_column temperature_column "
    "array_column curve_column date_order timezone encoding separator decimal sheet label_column start",
    "simulate": "array irradiance temperature fault points seed",
}


def test_the_names_are_those_promised_and_all_in_the_manual():
    assert sorted([*PROMISED, "Error"]) == sorted(ivwatch.__all__) == dir(ivwatch)
    for name, parameters in PROMISED.items():
        assert list(inspect.signature(getattr(ivwatch, name)).parameters) == parameters.split()
    assert set(ivwatch.__all__) <= {span.partition("(")[0] for span in spans("python.md")}


def test_the_manuals_examples_run(tmp_path):
    write_site(tmp_path)
    command(tmp_path, "simulate", "--fault", "healthy", "--count", 12, "--output", "sweeps.csv")
    command(tmp_path, "simulate", "--count", 12, "--output", "labelled.csv")
    command(
        tmp_path,
        "train",
        "--method",
        "direct",
        "--classifier",
        "knn",
        "--output",
        "east.onnx",
        "labelled.csv",
    )
    blocks = (
        example("python.md", ">>> import ivwatch"),
        example("python.md", ">>> from dataclasses"),
        example("python.md", ">>> import pandas"),
        example("python.md", ">>> own = "),
        example("python.md", ">>> from pvlib"),
    )
    with chdir(tmp_path):
        test = doctest.DocTestParser().get_doctest("".join(blocks), {}, "python.md", None, 0)
        failed, tried = doctest.DocTestRunner().run(test)
    assert (failed, tried > 20) == (0, True)


def test_it_gives_what_the_commands_give(tmp_path):
    array = ivwatch.Array.from_site(write_site(tmp_path))
    assert array == ARRAY
    command(tmp_path, "simulate", "--fault", "partial_shading", "--count", 1, "--output", "a.csv")
    [verdict], [line] = (
        json_lines(command(tmp_path, name, "a.csv", "--json").stdout) for name in ("diagnose", "correct")
    )
    [sweep] = ivwatch.read(tmp_path / "a.csv")
    ours, corrected = ivwatch.diagnose(array, sweep), ivwatch.correct(array, sweep)
    assert (ours.faults[0].kind, ours.faults[0].extent) == ("partial_shading", verdict["faults"][0]["extent"])
    assert dataclasses.asdict(ours.stc) == pytest.approx(verdict["stc"], abs=1e-4)
    assert corrected.current == pytest.approx(line["current"], abs=1e-6)
    assert corrected.time == sweep.time


def test_sisters_are_judged_as_the_command_judges_a_scan(tmp_path):
    array = ivwatch.Array.from_site(write_site(tmp_path, array_table(modules_per_string=6, strings=1)))
    faults = enumerate([HEALTHY, Faults(shorts=(Short(1 / 3),)), HEALTHY, Faults(current_loss=0.3), HEALTHY])
    write_sweeps(
        tmp_path / "a.csv", [{"time": "2026-06-01T11:00Z", "input": f"PV{n}", "faults": f} for n, f in faults]
    )
    lines = json_lines(command(tmp_path, "diagnose", "a.csv", "--json").stdout)
    with warnings.catch_warnings(action="ignore"):
        scan = ivwatch.read(tmp_path / "a.csv")
    rows = [ivwatch.diagnose(array, each, sisters=scan).row() for each in scan]
    assert [row["kind"] for row in rows] == [None, "short_circuit", None, "low_current", None]
    assert [row["power_loss"] for row in rows] == pytest.approx(
        [line["power_loss"] for line in lines], abs=1e-4
    )
    assert ivwatch.diagnose(array, scan[1]).status == "healthy"

    longer = ivwatch.Array(MODULE, 9)
    others = [(longer, ivwatch.simulate(longer, irradiance=800, temperature=45))]
    assert ivwatch.diagnose(array, scan[1], sisters=others).faults[0].kind == "short_circuit"


def test_an_own_model_names_its_classes_and_is_loaded_again_once_retrained(tmp_path):
    write_site(tmp_path)
    shaded = ivwatch.simulate(ARRAY, irradiance=800, fault="partial_shading:modules=1,depth=0.6")
    for name in ("tree", "mast"):
        faults = "--fault", "healthy", "--fault", f"partial_shading:modules=1,depth=0.4..0.8,name={name}"
        command(tmp_path, "train", "--method", "vpmcd", *faults, "--count", 20, "--output", "a.onnx")
        assert ivwatch.diagnose(ARRAY, shaded, model=tmp_path / "a.onnx").faults[0].label == name
    with pytest.raises(ivwatch.Error, match="trained for another array"):
        ivwatch.diagnose(ivwatch.Array(MODULE, 4), shaded, model=tmp_path / "a.onnx")


def test_the_scores_are_scikit_learns_pca_of_the_features(tmp_path):
    write_site(tmp_path)
    command(tmp_path, "simulate", "--count", 10, "--output", "a.csv")
    command(tmp_path, "train", "--method", "direct", "--classifier", "bayes", "--output", "a.onnx", "a.csv")
    sweeps = ivwatch.read(tmp_path / "a.csv")
    rows = [ivwatch.features(ARRAY, each, method="direct") for each in sweeps]
    scores = np.array([ivwatch.features(ARRAY, each, model=tmp_path / "a.onnx", pca=True) for each in sweeps])
    theirs = PCA(scores.shape[1]).fit_transform(rows)
    assert scores.shape[1] > 2
    assert [abs(np.corrcoef(*pair)[0, 1]) for pair in zip(scores.T, theirs.T, strict=True)] == pytest.approx(
        np.ones(scores.shape[1])
    )


def test_the_shipped_models_scores_begin_with_its_plane_and_an_older_file_has_just_that():
    found = Diagnoser(INTERNAL).diagnose(sweep_of(INTERNAL, weather=(900, 40), points=200))
    scores = ivwatch.features(ARRAY, SWEEP, pca=True)
    assert (len(scores), *scores[:2]) == pytest.approx((36, *found.pca), abs=1e-3)
    east = ivwatch.Array.from_site(FROZEN / "site.toml", "east")
    assert len(ivwatch.features(east, ivwatch.simulate(east), model=FROZEN / "gadf-1-1.onnx", pca=True)) == 2


def test_a_table_of_any_verdicts_has_columns_of_numbers():
    given = SWEEP, ivwatch.Measurement([], []), ivwatch.Measurement(80, 14, irradiance=900, temperature=40)
    table = pd.DataFrame(ivwatch.diagnose(ARRAY, each).row() for each in given)
    assert set(table[["confidence", "ohms", "power_loss", "pmp", "rs", "stc_rsh"]].dtypes) == {
        np.dtype(float)
    }
    assert (list(table.rs.isna()), table.label[0]) == ([False, True, True], "healthy")


def test_a_label_is_read_and_stays_through_correction(tmp_path):
    points = zip(SWEEP.voltage, SWEEP.current, strict=True)
    lines = ["voltage,current,irradiance,temperature,seen", *(f"{v},{i},900,40,leaf" for v, i in points)]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with warnings.catch_warnings(action="ignore"):
        [sweep] = ivwatch.read(tmp_path / "a.csv", label_column="seen")
    assert ivwatch.correct(ARRAY, sweep).label == "leaf"


def test_a_pvlib_entry_gives_pvlibs_own_power():
    entry = retrieve_sam("CECMod")["Canadian_Solar_Inc__CS6U_330P"]
    names = "alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"
    theirs = singlediode(*calcparams_cec(800, 45, *(entry[name] for name in names)))
    ours = ivwatch.simulate(ivwatch.Array(entry.to_dict()), irradiance=800, temperature=45).figures
    assert ours.pmp == pytest.approx(theirs["p_mp"], rel=0.015)
    entry = retrieve_sam("SandiaMod")["Canadian_Solar_CS5P_220M___2009_"]
    warm = ivwatch.simulate(ivwatch.Array(entry), temperature=45).figures
    assert (warm.isc, warm.voc) == pytest.approx(
        (entry.Isco * (1 + 20 * entry.Aisc), entry.Voco + 20 * entry.Bvoco), rel=0.002
    )


@pytest.mark.parametrize(
    ("table", "name", "technology"),
    [
        ("CECMod", "First_Solar__Inc__FS_6435A", "cdte"),
        ("CECMod", "First_Solar__Inc__FS_267", "cdte"),  # which the table only calls a thin film
        ("SandiaMod", "Shell_Solar_ST40__1999__E__", "cigs"),
    ],
)
def test_a_thin_film_of_pvlibs_keeps_its_technology(table, name, technology):
    assert ivwatch.Module.from_pvlib(retrieve_sam(table)[name]).technology == technology


def test_values_cannot_change_and_take_numpys_numbers():
    voltage = np.array(SWEEP.voltage)
    copy = ivwatch.Measurement(voltage, list(SWEEP.current), irradiance=np.float32(900), temperature=40)
    voltage[:] = 0
    assert ivwatch.diagnose(ARRAY, copy) == ivwatch.diagnose(ARRAY, SWEEP)
    with pytest.raises(ValueError, match="read-only"):
        copy.current[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        ARRAY.strings = 3
    assert ivwatch.Array(dataclasses.replace(MODULE, cells=np.int64(60)), np.int64(3), 2.0) == ARRAY


@pytest.mark.parametrize("points", [[], [np.nan] * 20, [0.0] * 20, np.inf])
def test_any_numbers_get_a_verdict(points):
    measurement = ivwatch.Measurement(points, points)
    assert (ivwatch.diagnose(ARRAY, measurement).status, measurement.figures) == ("inconclusive", None)


def test_the_reader_tells_what_it_took_in_pythons_words(tmp_path):
    (tmp_path / "a.csv").write_text("U (V);I (mA)\n" + "".join(f"{v};{900 - v * v}\n" for v in range(31)))
    with pytest.warns(UserWarning, match="sheet had no effect|mA") as told:
        [sweep] = ivwatch.read(str(tmp_path / "a.csv"), sheet="x")
    assert (len(told), sweep.current[0]) == (2, 0.9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dataclasses.replace(MODULE, imp=9), "are they swapped"),
        (lambda: dataclasses.replace(MODULE, technology="perovskite"), "technology"),
        (lambda: ivwatch.Array({"Paco": 250}), "no entry of pvlib's CECMod or SandiaMod"),
        (lambda: ivwatch.Array(MODULE, 2.5), "modules_per_string must be a whole number"),
        (lambda: ivwatch.Array.from_site("/nonexistent.toml"), "no such site file"),
        (lambda: ivwatch.Measurement([1, 2], [1]), "must be pairs"),
        (lambda: ivwatch.Measurement([[1, 2]], [[1, 2]]), "one row"),
        (lambda: ivwatch.simulate(ARRAY, fault="partial_shade"), "^fault .* did you mean"),
        (lambda: ivwatch.simulate(ARRAY, temperature=298), "temperature must be from"),
        (lambda: ivwatch.read("/nonexistent.csv"), "nonexistent.csv"),
        (lambda: ivwatch.diagnose(ARRAY, SWEEP, model="/nonexistent.onnx"), "cannot read the model"),
        (lambda: ivwatch.diagnose(ARRAY, SWEEP, model=__file__), "is no ONNX file"),
        (lambda: ivwatch.diagnose(ARRAY, SWEEP, sisters=[POINT]), "compared by their sweeps"),
        (lambda: ivwatch.features(ARRAY, SWEEP, method="gasf"), "method must be one of general"),
        (lambda: ivwatch.features(ARRAY, SWEEP, method="rp", pca=True), "only once it is trained"),
        (lambda: ivwatch.features(ARRAY, POINT, method="rp"), "needs a whole curve"),
        (lambda: ivwatch.features(ARRAY, POINT, pca=True), "has no principal components"),
        (
            lambda: ivwatch.features(ARRAY, dataclasses.replace(SWEEP, irradiance=50)),
            "has no features. The sensor",
        ),
        (lambda: ivwatch.correct(ARRAY, SWEEP, coefficients_from=[SWEEP]), "at least 3 sweeps"),
        (lambda: ivwatch.correct(ARRAY, SWEEP, rs=1), "rs has no part"),
        (lambda: ivwatch.correct(ARRAY, dataclasses.replace(SWEEP, temperature=None)), "no temperature"),
    ],
)
def test_bad_input_raises_the_one_error(call, message):
    with pytest.raises(ivwatch.Error, match=message):
        call()


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("models.py", ["-c", "import ivwatch"]),
        ("agent/__init__.py", ["-c", "import ivwatch"]),
        ("drivers.py", ["-m", "ivwatch", "--help"]),
    ],
)
def test_a_users_file_that_hides_our_package_is_named_and_not_run(tmp_path, file, words):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('it ran')")
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, *words], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert f"ImportError: {tmp_path / file} hides ivwatch's own package" in done.stderr


def test_read_takes_the_start_of_a_file_whose_times_have_no_date(shared):
    with pytest.warns(UserWarning, match="kostal"):
        first, *_ = ivwatch.read(shared / "cases/loggers/kostal-piko.dat", start=datetime(2025, 5, 14, 5))
    assert first.time == datetime(2025, 5, 14, 5, tzinfo=UTC)
