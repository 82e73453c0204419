import json
from dataclasses import replace

import numpy as np
import pytest

from models.diagnosis.baseline import READERS, Baseline, BaselineError, learn_baseline
from models.diagnosis.diagnoser import Diagnoser
from models.physics.faults import HEALTHY, Faults, Shade, Short
from tests.support.arrays import array_of, kinds, point_of, sweep_of, weathers

ARRAY = array_of(12, 1)
# The array as it really is: softer and more resistive than its datasheet
REAL = replace(
    ARRAY, module=replace(ARRAY.module, given=replace(ARRAY.module.stc, ideality=1.55, series_ohms=0.4))
)
SHADE = Faults(shades=(Shade(3, 0.5),))


def measured(count, faults=HEALTHY, seed=0, of=sweep_of):
    """Read through sensors that are 4 % and 3 K off."""
    rng = np.random.default_rng(seed)
    noise = {"rng": rng} if of is sweep_of else {}
    return [
        of(REAL, faults, (g, t), (g * rng.normal(1.04, 0.002), t - rng.normal(3, 0.2)), **noise)
        for g, t in weathers(count, rng)
    ]


def verdicts(measurements, baseline):
    diagnoser = Diagnoser(ARRAY, baseline=baseline)
    return [kinds(diagnoser.diagnose(m)) for m in measurements if m.irradiance > 450]


@pytest.fixture(scope="module")
def baseline():
    return learn_baseline(ARRAY, measured(60))


def test_it_learns_the_offsets_and_raises_no_doubt(baseline):
    summary = baseline.summary()
    assert (summary["count"], summary["warnings"]) == (60, [])
    assert summary["isc_offset"] == pytest.approx(1 / 1.04 - 1, abs=0.003)
    assert not any(verdicts(measured(30, seed=1), baseline))


@pytest.mark.parametrize(
    ("faults", "kind"),
    [
        (Faults(shorts=(Short(1 / 3),)), "short_circuit"),
        (Faults(series_ohms=0.06 * ARRAY.rated_ohms), "series_resistance"),
        (Faults(current_loss=0.05), "low_current"),
    ],
)
def test_it_finds_small_faults(baseline, faults, kind):
    assert all(found == [kind] for found in verdicts(measured(10, faults, seed=2), baseline))


def test_a_minority_of_bad_sweeps_changes_nothing(baseline):
    bad = (
        measured(15, SHADE, 3)
        + measured(15, Faults(current_loss=0.08), 4)
        + measured(5, Faults(open_strings=1))
    )
    summary, clean = learn_baseline(ARRAY, bad + measured(60)).summary(), baseline.summary()
    assert summary["rejected"] == pytest.approx(35, abs=2)
    for figure in ("isc_offset", "voc_offset", "fill_factor_offset", "isc_scatter"):
        assert summary[figure] == pytest.approx(clean[figure], abs=0.001)


def test_it_warns_of_data_that_look_faulty():
    assert "show partial_shading" in learn_baseline(ARRAY, measured(40, SHADE)).warnings[0]
    assert "were left out" in learn_baseline(ARRAY, measured(40, SHADE) + measured(35)).warnings[0]


def test_it_never_drifts_so_slow_decay_is_seen(baseline):
    before, diagnoser = baseline.to_json(), Diagnoser(ARRAY, baseline=baseline)
    for ohms in np.linspace(0, 0.05 * ARRAY.rated_ohms, 40):
        found = diagnoser.diagnose(sweep_of(REAL, Faults(series_ohms=ohms), (900, 45), (936, 42)))
    assert (kinds(found), baseline.to_json()) == (["series_resistance"], before)


def test_it_serves_operating_points_and_sweeps_without_sensors():
    points = learn_baseline(ARRAY, measured(60, of=point_of))
    assert not any(verdicts(measured(20, seed=1, of=point_of), points))
    assert all(verdicts(measured(10, Faults(shorts=(Short(2 / 3),)), 2, point_of), points))
    blind = learn_baseline(ARRAY, [replace(m, irradiance=None, temperature=None) for m in measured(40)])
    assert "isc_offset" not in blind.summary()
    assert not any(verdicts(measured(20, seed=1), blind))


def test_too_few_measurements_are_refused_with_the_count():
    dark = [sweep_of(ARRAY, weather=(50, 5))] * 7
    with pytest.raises(BaselineError, match=r"3 of these 10 are \(7 low_irradiance\)"):
        learn_baseline(ARRAY, dark + measured(3))


def test_it_is_stored_whole(baseline):
    again = Baseline.from_json(baseline.to_json(), ARRAY)
    assert (again.to_json(), again.summary()) == (baseline.to_json(), baseline.summary())


def test_a_second_format_loads_beside_the_first(baseline, monkeypatch):
    monkeypatch.setitem(READERS, 2, lambda stored: READERS[1](stored["inside"]))
    second = json.dumps({"format": 2, "inside": json.loads(baseline.to_json())})
    for text in (second, baseline.to_json()):
        assert Baseline.from_json(text, ARRAY).to_json() == baseline.to_json()
    with pytest.raises(BaselineError, match="format 3, and this ivwatch reads 1 and 2: upgrade"):
        Baseline.from_json('{"format": 3}', ARRAY)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "format 2.*upgrade"),
        ({"regressions": {"curve": {"weights": [[1]], "covariances": [], "sigmas": []}}}, "damaged"),
        ({"irradiance": None}, "damaged"),
        ({"array": {"strings": 2}}, "another array.*strings was 2 and is 1"),
    ],
)
def test_one_that_does_not_fit_is_refused(baseline, change, cause):
    with pytest.raises(BaselineError, match=cause):
        Baseline.from_json(json.dumps(json.loads(baseline.to_json()) | change), ARRAY)
