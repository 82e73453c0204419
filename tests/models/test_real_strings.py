"""Measured strings, scans and modules that were once misjudged; benchmarks/strings.py prints the figures."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import strings
from benchmarks.simulated import named
from benchmarks.strings import HAZARDS, case, has, in_order, judged, sweeps
from models.diagnosis.baseline import learn_baseline

pytestmark = pytest.mark.usefixtures("shared")


def test_shade_costs_what_the_fill_factor_shows_or_more_where_isc_is_low_too():
    for number, (loss, by_fill) in enumerate(strings.shade_losses()):
        assert by_fill <= loss <= by_fill + (0.2 if number == 2 else 0.05)


@pytest.mark.parametrize(("name", "lost"), [("masked-cell", 0.059), ("cracked", 0.101)])
def test_a_fault_in_single_cells_is_named_with_its_cost(name, lost):
    first, *_, last = judged(case(name))
    assert (named(first), named(last)) == ("healthy", "partial_shading")
    assert last.power_loss == pytest.approx(lost, abs=0.02)


def test_a_tracers_ledge_is_no_fault_and_hides_none():
    array, sound = sweeps("string-tail")
    assert not any(each.faults for each in in_order(array, sound))
    for kind, wired, measurement in strings.rewired(array, sound[-1]):
        assert strings.diagnoser(wired).diagnose(measurement).faults[0].kind == kind


def test_a_baseline_of_three_noons_finds_no_fault_in_a_morning():
    (array, learn), (_, later) = sweeps("string-learn"), sweeps("string-later")
    assert {named(each) for each in in_order(array, later, learn_baseline(array, learn))} == {"healthy"}


def test_a_baseline_of_three_noons_finds_no_fault_on_a_day_with_less_current():
    (array, learn), (_, earlier) = sweeps("string-learn"), sweeps("string-tail")
    assert not any(each.faults for each in in_order(array, earlier, learn_baseline(array, learn)))


def test_scans_that_are_like_their_sisters_are_no_hazard():
    found = judged(case("roof-scans"))
    assert np.mean([has(each, *HAZARDS) for each in found]) <= 0.005
    assert np.mean([each.status == "healthy" for each in found]) >= 0.93


def test_a_knee_that_no_resistance_fits_is_no_hazard_even_without_sisters():
    alone = [(array, replace(scan, sister_sweeps=None)) for array, scan in case("roof-scans")]
    assert np.mean([has(each, *HAZARDS) for each in judged(alone)]) <= 0.015


@pytest.mark.parametrize(
    ("kind", "change"), [("short_circuit", strings.one_module_shorted), ("low_current", lambda _: (1, 0.8))]
)
def test_one_string_of_a_scan_is_found_without_sensors(kind, change):
    assert np.mean([has(each, kind) for each in strings.scans_with(change, every=12)]) >= 0.9


def test_broken_cloud_is_no_dirt():
    array, day = sweeps("cloud")
    found = in_order(array, day[430:600])
    assert sum(each.status == "fault" for each in found) <= 1  # the first cloud, which shows the sensor's lag
    assert not any(each.suspect for each in found)


def test_a_tracer_that_drives_a_dark_module_shows_no_sunshine():
    assert {(each.reason, each.suspect) for each in judged(case("night"))} == {("low_irradiance", None)}


def test_sound_thin_film_is_no_fault():
    points, curves = strings.sandia_films(every=4)
    for pairs in (case("thin-film"), points, curves):
        assert np.mean([each.status == "fault" for each in judged(pairs)]) <= 0.02
