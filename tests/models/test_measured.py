"""The targets on public measured data; benchmarks/measured.py prints the figures."""

import pytest

from benchmarks.measured import data, replayed, rule_label, tally
from models.diagnosis.baseline import learn_baseline
from models.diagnosis.diagnoser import Diagnoser
from models.evidence.monitor import Monitor

pytestmark = pytest.mark.usefixtures("shared")
BRIGHT = "400 W/m² and above"


@pytest.mark.parametrize(("learn_from", "most_faulty"), [(0, 0.02), (100, 0.005)])
def test_plain_sweeps_are_healthy_and_stepped_ones_shaded(learn_from, most_faulty):
    array, sweeps = data("sdle")
    sweeps = [sweep for sweep in sweeps if sweep.irradiance >= 400 and rule_label(sweep) != "other"]
    first = [sweep for sweep in sweeps if rule_label(sweep) == "plain"][:learn_from]
    counts = tally(array, sweeps, learn_baseline(array, first) if first else None, rule_label)
    plain, stepped = counts[BRIGHT, "plain"], counts[BRIGHT, "stepped"]
    inconclusive = sum(
        plain[reason] for reason in ("uncertain", "bad_sensor", "unstable_irradiance", "bad_sweep")
    )
    assert plain["healthy"] >= 0.93 * plain.total()
    assert plain.total() - plain["healthy"] - inconclusive <= most_faulty * plain.total()
    assert (
        sum(n for name, n in stepped.items() if name.startswith("partial_shading")) >= 0.95 * stepped.total()
    )


@pytest.mark.parametrize("name", ["trina", "msi"])
def test_healthy_operating_points_stay_healthy_through_the_year(name):
    array, points = data(name)
    counts = tally(array, points[100:], learn_baseline(array, points[:100]))[BRIGHT, "all"]
    assert counts["healthy"] >= 0.95 * counts.total()
    assert replayed(name, learn_from=100) == []


def test_snow_raises_an_alarm_after_its_first_sunny_day_and_the_clear_morning_before_none():
    raised = [event["time"] for event in replayed("snow") if event["event"] == "raised"]
    assert len(raised) == 1
    assert "2022-01-08T12" < raised[0] < "2022-01-09T03"


def test_a_resistor_is_found_once_the_tracker_has_recovered():
    array, points = data("resistor")
    found = list(map(Monitor(Diagnoser(array)).diagnose, points))
    assert {diagnosis.status for diagnosis in found[:11]} == {"healthy"}
    assert {diagnosis.reason for diagnosis in found[13:27]} == {"not_tracking"}
    for diagnosis in found[-10:]:
        assert "series_resistance" in (diagnosis.faults[0].kind, *diagnosis.faults[0].alternatives)
