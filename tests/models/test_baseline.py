import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from models.diagnosis.baseline import Baseline, BaselineError, learn_baseline
from models.diagnosis.diagnoser import Diagnoser
from models.features.observation import CURRENT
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


def clear_days(days, hours, tilt=0.0, seed=0, first_day=20_100):
    """Sweeps under a clear sky. The sensor is turned out of the plane, and errs by `tilt` for each hour."""
    rng = np.random.default_rng(seed)
    for day, hour in itertools.product(range(first_day, first_day + days), hours):
        light = 950 * np.cos((hour - 12) * np.pi / 13)
        weather = light, 12 + 0.03 * light
        read = light * rng.normal(1 + tilt * (hour - 12), 0.002), weather[1]
        yield sweep_of(REAL, HEALTHY, weather, read, rng, 60, seconds=day * 86400 + hour * 3600)


def weaker(measurements, share):
    return [replace(each, current=each.current * (1 - share)) for each in measurements]


def test_three_clear_days_tell_nothing_of_the_sensor_on_a_fourth_but_do_of_the_voltage():
    noons = np.arange(11.5, 12.6, 0.1)
    learnt = learn_baseline(ARRAY, clear_days(3, noons))
    later = list(clear_days(1, noons[::3], first_day=20_103))
    assert not any(verdicts(weaker(later, 0.1), learnt))
    assert all(verdicts(weaker(later, 0.2), learnt))
    one_diode = [replace(each, voltage=each.voltage * 35 / 36) for each in later]
    assert verdicts(one_diode, learnt) == [["short_circuit"]] * 4


def test_a_month_of_clear_noons_is_lenient_at_other_hours_and_seasons_but_strict_at_noon():
    noons = np.arange(11.5, 12.6, 0.1)
    learnt = learn_baseline(ARRAY, clear_days(30, noons[::5], first_day=20_073))
    assert not any(verdicts(weaker(clear_days(1, (9, 9.5, 14.5, 15)), 0.08), learnt))
    assert not any(verdicts(weaker(clear_days(1, noons[::3], first_day=20_280), 0.08), learnt))
    assert all(verdicts(weaker(clear_days(1, noons[::3], first_day=20_103), 0.08), learnt))


def test_it_learns_how_the_sensor_errs_with_the_suns_angle():
    diagnoser = Diagnoser(
        ARRAY, baseline=learn_baseline(ARRAY, clear_days(4, np.arange(8.5, 16, 0.5), 0.015))
    )
    for later in clear_days(1, (9, 15), 0.015, seed=1, first_day=20_104):
        assert diagnoser.diagnose(later).observation.deviation[CURRENT] == pytest.approx(0, abs=0.008)


def test_far_from_all_it_has_seen_a_fault_begins_no_sooner_than_by_the_datasheet():
    learnt = learn_baseline(ARRAY, weaker(clear_days(2, np.arange(11.5, 12.6, 0.1)), -0.07))
    later = weaker(clear_days(1, (9, 15), first_day=20_280), 0.09)
    assert verdicts(later, learnt) == verdicts(later, None) == [[], []]


def test_one_from_before_a_key_existed_fits_only_while_that_key_has_its_default(baseline):
    stored = json.loads(baseline.to_json())
    del stored["array"]["technology"], stored["array"]["cable_ohms"]
    assert Baseline.from_json(json.dumps(stored), ARRAY).count == baseline.count
    with pytest.raises(BaselineError, match=r"cable_ohms was 0\.0 and is 0\.9"):
        Baseline.from_json(json.dumps(stored), replace(ARRAY, cable_ohms=0.9))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 3}, "format 3, and this ivwatch reads 1 and 2: upgrade"),
        ({"regressions": {"curve": {"weights": [[1]], "covariances": [], "sigmas": []}}}, "damaged"),
        ({"irradiance": None}, "damaged"),
        ({"array": {"strings": 2}}, "another array.*strings was 2 and is 1"),
    ],
)
def test_one_that_does_not_fit_is_refused(baseline, change, cause):
    with pytest.raises(BaselineError, match=cause):
        Baseline.from_json(json.dumps(json.loads(baseline.to_json()) | change), ARRAY)
