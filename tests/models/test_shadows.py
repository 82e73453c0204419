"""A shadow is no emergency, and a large loss is no doubt; the benchmarks print the figures."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import shadows
from benchmarks.mismatch_peer import BACK_CONTACT_72, FRONT_CONTACT_60
from benchmarks.simulated import Plant, aged_modules, judged, named
from models.diagnosis.baseline import learn_baseline
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.proof import gross_loss
from models.diagnosis.screening import screen
from models.diagnosis.types import Measurement
from models.physics.array import simulate
from models.physics.faults import Faults, Shade
from tests.support.arrays import array_of, kinds, sweep_of, weathers


def under_shadow(module, length, form, cells, depth):
    curve = module.under_shadow(length, 850, 45, shadows.places(module, length, form, cells), depth)
    plant = Plant(module, (length, 1), (1, -1))
    return Diagnoser(plant.array).diagnose(plant.read(curve, 850, 45, np.random.default_rng(0)))


def test_small_shadows_are_shade_and_no_hazard():
    found = list(shadows.shadows(np.random.default_rng(3), every=23))
    assert not any(shadows.is_hazard(each) for each, _ in found)
    assert np.mean([shadows.is_shade(each) for each, loss in found if loss >= shadows.VISIBLE]) >= 0.97


@pytest.mark.parametrize("module", [BACK_CONTACT_72, FRONT_CONTACT_60])
@pytest.mark.parametrize(("length", "form"), [(1, "edge"), (3, "row")])
def test_a_shadow_that_holds_down_the_whole_string_is_shade_first(module, length, form):
    [fault] = under_shadow(module, length, form, 18, 0.6).faults
    assert (fault.kind, fault.alternatives[0]) == ("partial_shading", "bypass_open")
    assert fault.extent == pytest.approx({"modules": length, "depth": 0.6}, rel=0.25)


def test_those_cells_make_the_same_circuit_as_in_one_group_with_an_open_diode():
    array = array_of(1, 1)
    spread, unprotected = Shade(1, 0.6, cells=6), Shade(1 / 3, 0.6, cells=18, bypass_open=True)
    one, other = (simulate(array, 850, 45, Faults((shade,))) for shade in (spread, unprotected))
    assert one.current == pytest.approx(other.current, abs=1e-3)


@pytest.mark.parametrize(("length", "order"), [(1, -1), (10, 1)])
def test_an_open_diode_is_listed_and_comes_first_where_only_a_large_shadow_could_do_the_same(length, order):
    plant = Plant(FRONT_CONTACT_60, (length, 1), (1, 1))
    case = plant.case(Faults((Shade(1 / 3, 0.6, bypass_open=True),)), np.random.default_rng(0))
    [fault] = judged(plant, case).faults
    assert (fault.kind, fault.alternatives[0]) == ("bypass_open", "partial_shading")[::order]


@pytest.mark.parametrize(("length", "cells"), [(10, 2), (14, 2), (14, 3)])
def test_a_few_shaded_cells_in_a_long_string_are_found_by_their_corner(length, cells):
    [fault] = under_shadow(BACK_CONTACT_72, length, "pole", cells, 0.9).faults
    assert (fault.kind, fault.extent["modules"]) == ("partial_shading", 0.33)


def test_modules_that_differ_by_a_few_percent_are_not_shaded_even_against_a_baseline():
    array = array_of(6, 1)
    sound = [sweep_of(array, weather=each) for each in weathers(50, np.random.default_rng(0))]
    diagnoser = Diagnoser(array, baseline=learn_baseline(array, sound))
    for modules, depth in itertools.product((1, 3, 5), (0.02, 0.035, 0.05, 0.12)):
        found = diagnoser.diagnose(sweep_of(array, Faults((Shade(modules, depth),))))
        assert kinds(found) == ["partial_shading"] * (depth > 0.1)


def test_a_module_that_has_lost_a_fifth_is_faulty():
    found = [each for each, loss in aged_modules(25, np.random.default_rng(0)) if loss > 0.2]
    assert len(found) > 15
    assert {each.status for each in found} == {"fault"}


def test_so_is_one_that_has_lost_a_little_of_everything():
    array = array_of(1, 1)
    curve = simulate(array, 875, 25, Faults(series_ohms=0.2, shunt_ohms=200)).scaled(0.975, 1.0)
    found = Diagnoser(array).diagnose(Measurement(curve.voltage, curve.current, 1000, 25))
    assert 0.19 < 1 - curve.peak_power / array.rated_power < 0.21
    assert found.status == "fault"


def test_a_loose_probe_is_still_blamed_for_such_a_loss():
    array = array_of(1, 1)
    sweep = sweep_of(array, weather=(1000, 62), read=(1040, 30))
    found = Diagnoser(array).diagnose(sweep)
    assert gross_loss(screen(array, sweep, 200).observation)
    assert (found.reason, found.suspect) == ("bad_sensor", "temperature")


@pytest.mark.parametrize(
    ("kind", "faults"),
    [("series_resistance", Faults(series_ohms=5)), ("shunt_resistance", Faults(shunt_ohms=90))],
)
def test_straight_lines_hide_no_large_resistance(kind, faults):
    plant = Plant(replace(BACK_CONTACT_72, own_grid=True), (10, 3), (1, 1))
    sweep = plant.read(plant.module.curve(10, 3, 1000, 58, faults), 1000, 58, np.random.default_rng(0))
    assert named(Diagnoser(plant.array).diagnose(sweep)) == kind


def test_four_points_of_a_sound_curve_are_no_resistance():
    plant = Plant(BACK_CONTACT_72, (10, 3), (1, 1))
    lines = plant.module.curve(10, 3, 800, 55).resampled(4).resampled(200)
    assert (
        named(Diagnoser(plant.array).diagnose(Measurement(lines.voltage, lines.current, 800, 55)))
        == "bad_sweep"
    )
