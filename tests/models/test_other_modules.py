"""Modules and instruments that are not the plain case: cables, rear light, half cells, jumps and cloud."""

from dataclasses import replace

import numpy as np
import pytest

from models.diagnosis.diagnoser import Diagnoser
from models.evidence.monitor import Monitor
from models.features.observation import CURRENT, CleanSweep, observe_sweep
from models.physics.array import simulate
from models.physics.datasheet import Datasheet
from models.physics.faults import HEALTHY, Faults, Shade
from tests.support.arrays import HALF_CUT_540, SIXTY_CELLS, array_of, kinds, point_of, sweep_of

STRING = array_of(10, 1)
SERIES_6 = Datasheet(2.54, 218.5, 2.33, 180.4, 0.04, -0.28, 264, 0, technology="cdte")
each_source = pytest.mark.parametrize("of", [sweep_of, point_of])


@each_source
def test_a_cable_belongs_to_the_healthy_array(of):
    ohms = 0.2 * STRING.rated_ohms
    measured = of(STRING, Faults(series_ohms=ohms))
    assert Diagnoser(STRING).diagnose(measured).status == "fault"
    found = Diagnoser(replace(STRING, cable_ohms=ohms)).diagnose(measured)
    assert (found.status, found.power_loss) == ("healthy", pytest.approx(0, abs=0.005))


def test_a_joint_is_sized_without_the_cable():
    found = Diagnoser(replace(STRING, cable_ohms=2)).diagnose(sweep_of(STRING, Faults(series_ohms=8)))
    assert found.faults[0].extent == {"ohms": pytest.approx(6, rel=0.05)}


@each_source
def test_rear_light_is_no_fault_of_the_sensor_but_a_shaded_sensor_still_is(of):
    bifacial = Diagnoser(array_of(10, 1, replace(SIXTY_CELLS, bifaciality=0.8)))
    assert Diagnoser(STRING).diagnose(of(STRING, read=(680, 48))).suspect == "irradiance"
    assert bifacial.diagnose(of(STRING, read=(680, 48))).status == "healthy"
    assert bifacial.diagnose(of(STRING, read=(400, 48))).suspect == "irradiance"
    assert bifacial.diagnose(of(STRING, Faults(current_loss=0.3))).status == "fault"


@pytest.mark.parametrize("bifaciality", [0.4, 0.8])
@pytest.mark.parametrize(("beyond", "excess"), [(0.99, 0.0), (1.01, 0.01)])
def test_the_current_may_exceed_the_sensors_by_35_percent_of_the_bifaciality(bifaciality, beyond, excess):
    array = array_of(10, 1, replace(SIXTY_CELLS, bifaciality=bifaciality))
    curve = simulate(array, 700 * (1 + 0.35 * bifaciality) * beyond, 45)
    seen = observe_sweep(array, CleanSweep.of(curve.voltage, curve.current), 700, 45)
    assert seen.deviation[CURRENT] == pytest.approx(excess, abs=0.002)


@pytest.mark.parametrize("read", [None, (None, None)])
@pytest.mark.parametrize(("imp", "vmp"), [(0.94, 1.0), (1.0, 0.92), (0.93, 0.93)])
def test_a_curve_that_is_better_than_its_datasheet_is_healthy(imp, vmp, read):
    modest = replace(SIXTY_CELLS, imp=imp * SIXTY_CELLS.imp, vmp=vmp * SIXTY_CELLS.vmp)
    assert Diagnoser(array_of(10, 1, modest)).diagnose(sweep_of(STRING, read=read)).status == "healthy"


@pytest.mark.parametrize("modules", [1, 12])
@pytest.mark.parametrize("depth", [0.5, 0.9])
def test_shade_on_the_lower_half_of_half_cut_modules_is_named_or_listed(modules, depth):
    array = array_of(modules, 1, HALF_CUT_540)
    found = Diagnoser(array).diagnose(sweep_of(array, Faults((Shade(modules, depth, one_half=True),))))
    assert "partial_shading" in (found.faults[0].kind, *found.faults[0].alternatives)


def test_a_shade_of_many_steps_is_fitted_and_costed():
    faults = Faults(tuple(Shade(1.5, depth) for depth in (0.2, 0.4, 0.6, 0.85)))
    diagnoser, sweep = Diagnoser(STRING), sweep_of(STRING, faults)
    picture, lost = diagnoser.explain(sweep), simulate(STRING, 900, 48, faults, 1000).peak_power
    errors = picture.fitted.current_at(picture.measured.voltage) - picture.measured.current
    assert np.quantile(np.abs(errors), 0.9) < 0.02 * sweep.current[0]
    assert diagnoser.diagnose(sweep).power_loss == pytest.approx(
        1 - lost / simulate(STRING, 900, 48).peak_power, abs=0.015
    )


def test_faults_of_thin_film_are_still_found():
    array = array_of(6, 2, SERIES_6)
    for faults, expected in (
        (HEALTHY, []),
        (Faults(open_strings=1), ["open_string"]),
        (Faults(series_ohms=0.25 * array.rated_ohms), ["series_resistance"]),
    ):
        assert kinds(Diagnoser(array).diagnose(sweep_of(array, faults))) == expected


@pytest.mark.parametrize("first", [(0.85, 0.9, 0.95), (1.12, 1.1, 1.05), (1.1, 0.93, 1.04, 0.98)])
def test_a_jump_at_the_first_points_changes_nothing(first):
    sweep = sweep_of(STRING)
    jumping = replace(sweep, current=sweep.current * np.r_[first, np.ones(len(sweep.current) - len(first))])
    found = Diagnoser(STRING).diagnose(jumping)
    assert (found.status, found.measured.isc) == ("healthy", pytest.approx(sweep.current[0], rel=0.002))


def under_cloud(faults, **more):
    """Each minute a sweep, whose sensor gives the mean of its light and the last minute's."""
    monitor, light = Monitor(Diagnoser(STRING)), [400, 400, 950, 950, 950, 400] * 3
    return [
        monitor.diagnose(
            sweep_of(STRING, faults(n), (now, 40), ((now + last) / 2, 40), seconds=60.0 * n, **more)
        )
        for n, (last, now) in enumerate(zip(light[:1] + light, light, strict=False))
    ]


def test_broken_cloud_is_no_dirt_but_a_loss_that_lasts_is():
    assert {each.reason or each.status for each in under_cloud(lambda _: HEALTHY)} == {
        "healthy",
        "unstable_irradiance",
    }
    later = under_cloud(lambda minute: Faults(current_loss=0.5 * (minute > 6)))
    assert all(kinds(each) == ["low_current"] for each in later[-5:])


@pytest.mark.parametrize(
    ("sheet", "doubt"),
    [
        (replace(SERIES_6, voc_coefficient=-0.61), "if that is V/K, write -0.279"),
        (replace(SERIES_6, technology="silicon"), "set technology"),
        (replace(HALF_CUT_540, half_cut=False), "set half_cut = true"),
        (replace(HALF_CUT_540, cells=72), "write 144"),
        (replace(SIXTY_CELLS, cells=36), "expect 48 to 75 cells"),
    ],
)
def test_an_unlikely_datasheet_is_doubted_with_the_cure(sheet, doubt):
    assert sheet.problems() == []
    assert doubt in "".join(sheet.doubts())
    assert not any(each.doubts() for each in (SERIES_6, HALF_CUT_540, SIXTY_CELLS))
