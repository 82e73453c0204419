from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvmismatch import PVmodule
from pvmismatch.pvmismatch_lib.pvmodule import STD72

from benchmarks.mismatch_peer import BACK_CONTACT_72, system_curve
from models.physics.array import simulate
from models.physics.faults import HEALTHY, Bridge, Faults, Shade, Short
from models.physics.module import Breakdown
from tests.support.arrays import HALF_CUT_540, SIXTY_CELLS, array_of


def power(array, faults=HEALTHY):
    """As a share of the healthy array's."""
    return (
        simulate(array, 1000, 25, faults, 1000).peak_power / simulate(array, 1000, 25, points=1000).peak_power
    )


def like_the_peer(modules, strings):
    array = BACK_CONTACT_72.array(modules, strings)
    return replace(array, module=replace(array.module, breakdown=Breakdown(-5.527, 9e-6, 3.285)))


def assert_alike(ours, theirs):
    difference = ours.current - theirs.current_at(ours.voltage)
    assert np.sqrt(np.mean(difference**2)) < 0.015 * ours.current[0]
    assert ours.peak_power == pytest.approx(theirs.peak_power, rel=0.01)


def test_shade_agrees_with_a_system_that_pvmismatch_builds_alone():
    lit, dim = (PVmodule(STD72, BACK_CONTACT_72.one_cell(suns, 25)) for suns in (1.0, 0.4))
    theirs = system_curve([[dim, lit, lit], [lit, lit, lit]])
    assert_alike(simulate(like_the_peer(3, 2), 1000, 25, Faults(shades=(Shade(1, 0.6),))), theirs)


@pytest.mark.parametrize(
    ("layout", "faults"),
    [
        ((1, 1), Faults(shades=(Shade(1 / 3, 0.5),))),
        ((1, 1), Faults(shades=(Shade(1 / 3, 0.8, cells=1),))),
        ((22, 1), Faults(shades=(Shade(3, 0.3), Shade(2, 0.8)))),
        ((10, 3), Faults(shades=(Shade(2, 0.7), Shade(4, 0.4, string=1)))),
        ((12, 1), Faults(shades=(Shade(1 / 3, 0.6, bypass_open=True),))),
        ((10, 3), Faults(shorts=(Short(2),))),
        ((4, 3), Faults(bridge=Bridge((0, 1), (1, 3)))),
        ((3, 2), Faults(shades=(Shade(1, 0.5),), shorts=(Short(1 / 3),), series_ohms=0.7, shunt_ohms=90)),
    ],
)
def test_faults_agree_with_pvmismatch(layout, faults):
    assert_alike(
        simulate(like_the_peer(*layout), 1000, 25, faults), BACK_CONTACT_72.curve(*layout, 1000, 25, faults)
    )


def test_an_open_string_takes_its_share_of_the_current_and_the_only_one_takes_all():
    assert power(array_of(5, 4), Faults(open_strings=1)) == pytest.approx(0.75)
    assert not simulate(array_of(5, 1), 1000, 25, Faults(open_strings=1)).current.any()


def test_a_short_string_draws_reverse_current_unless_a_diode_blocks_it():
    faults = Faults(shorts=(Short(1),))
    free, blocked = (
        simulate(array_of(3, 2, blocking_diodes=diodes), 1000, 25, faults) for diodes in (False, True)
    )
    assert blocked.voltage[-1] == pytest.approx(3 * SIXTY_CELLS.voc, rel=1e-3)
    assert 2 * SIXTY_CELLS.voc < free.voltage[-1] < 2.4 * SIXTY_CELLS.voc


def test_shade_on_one_half_of_a_half_cut_module_leaves_the_other_half():
    array = array_of(1, 1, HALF_CUT_540)
    assert power(array, Faults(shades=(Shade(1, 1.0, one_half=True),))) == pytest.approx(0.5, abs=0.02)
    assert power(array, Faults(shades=(Shade(1, 1.0),))) < 0.01


def test_a_masked_cell_costs_its_breakdown_voltage_or_else_its_group():
    masked = Faults(shades=(Shade(1 / 3, 0.9, cells=1),))
    assert power(like_the_peer(1, 1), masked) == pytest.approx(1 - 6 / 40.8, abs=0.015)
    assert power(array_of(1, 1), masked) == pytest.approx(2 / 3, abs=0.025)


def test_a_bridge_goes_from_a_dead_short_to_nothing_as_its_resistance_rises():
    array = array_of(4, 4, blocking_diodes=True)
    powers = [power(array, Faults(bridge=Bridge((0, 1), (1, 3), ohms))) for ohms in (0, 1e-3, 10, 100, 1e6)]
    assert powers[1] == pytest.approx(powers[0], abs=1e-3)
    assert powers[1] < powers[2] < powers[3] < powers[4] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        (Faults(shorts=(Short(1, string=2),)), "string must be from 0 to 1"),
        (Faults(shades=(Shade(2, 0.5),), shorts=(Short(2),)), "shaded and shorted"),
        (Faults(shades=(Shade(1, 1.2),)), "depth"),
        (Faults(shunt_ohms=0), "shunt_ohms"),
        (Faults(bridge=Bridge((0, 1), (0, 2))), "two different strings"),
    ],
)
def test_a_fault_that_the_array_cannot_have_is_refused(faults, cause):
    with pytest.raises(ValueError, match=cause):
        simulate(array_of(3, 2), 1000, 25, faults)


@given(
    st.builds(
        Faults,
        shades=st.tuples(
            st.builds(
                Shade,
                st.floats(0, 3),
                st.floats(0, 1),
                st.integers(0, 2),
                st.none() | st.integers(1, 30),
                st.booleans(),
                st.booleans(),
            )
        ),
        shorts=st.tuples(st.builds(Short, st.floats(0, 3), st.integers(0, 2))),
        open_strings=st.integers(0, 3),
        series_ohms=st.floats(0, 100),
        shunt_ohms=st.floats(0.1, 1e6),
        bridge=st.none()
        | st.builds(
            Bridge, st.tuples(st.just(0), st.integers(0, 6)), st.tuples(st.just(1), st.integers(0, 6))
        ),
        current_loss=st.floats(0, 1),
    ),
    st.floats(0, 1400),
    st.booleans(),
)
def test_any_faults_give_a_falling_curve_with_no_more_than_the_healthy_power(faults, irradiance, blocking):
    array = array_of(6, 3, HALF_CUT_540, blocking)
    curve, healthy = simulate(array, irradiance, 40, faults), simulate(array, irradiance, 40)
    assert np.isfinite([curve.voltage, curve.current]).all()
    assert (np.diff(curve.current) <= 1e-6).all()
    assert curve.peak_power <= 1.002 * healthy.peak_power + 1e-3
