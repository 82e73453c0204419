import numpy as np
import pytest
from pvlib import pvsystem

from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import Measurement
from models.features.observation import CleanSweep
from models.physics.array import simulate
from models.physics.faults import HEALTHY, Faults, Shade, Short
from tests.support.arrays import array_of

# Photocurrent, saturation current, Rs, Rsh and a: a sound module, one with a soft knee, and a leaky thin film
DIODES = [(8.7, 2e-10, 0.35, 300.0, 1.55), (5.2, 4e-7, 0.9, 150.0, 2.4), (1.2, 1e-7, 9.0, 700.0, 5.4)]
STRING = array_of(6, 1)


def by_pvlib(diode, points):
    """Return pvlib's curve, and its slopes at Voc and at Isc."""
    voc = pvsystem.v_from_i(0.0, *diode)
    rs = (voc - pvsystem.v_from_i(1e-4, *diode)) / 1e-4
    rsh = 0.01 / (pvsystem.i_from_v(0.0, *diode) - pvsystem.i_from_v(0.01, *diode))
    voltage = np.linspace(0, voc, points)
    return voltage, pvsystem.i_from_v(voltage, *diode), (rs, rsh)


def slopes(voltage, current):
    return CleanSweep.of(voltage, current).slopes


@pytest.mark.parametrize("diode", DIODES)
@pytest.mark.parametrize("points", [25, 60, 400])
def test_the_slopes_are_pvlibs(diode, points):
    voltage, current, true = by_pvlib(diode, points)
    assert slopes(voltage, current) == pytest.approx(true, rel=0.06 if points < 50 else 0.03)


@pytest.mark.parametrize("diode", DIODES)
def test_noise_and_a_stray_point_hardly_move_them(diode):
    voltage, current, true = by_pvlib(diode, 200)
    rng = np.random.default_rng(0)
    current[2] *= 1.03
    found = [
        slopes(
            voltage + rng.normal(0, 0.001 * voltage[-1], 200), current + rng.normal(0, 0.002 * diode[0], 200)
        )
        for _ in range(40)
    ]
    rs, rsh = (np.array(found) / true).T
    assert rs.mean() == pytest.approx(1, abs=0.02)
    assert rs.std() < 0.03
    assert np.median(rsh) == pytest.approx(1, abs=0.06)
    assert rsh.std() < 0.15


def test_an_end_that_was_not_reached_has_no_slope():
    voltage, current, (rs, rsh) = by_pvlib(DIODES[0], 200)
    early, late = current > 0.25 * current[0], voltage > 0.3 * voltage[-1]
    assert slopes(voltage[early], current[early]) == (None, pytest.approx(rsh, rel=0.03))
    assert slopes(voltage[late], current[late]) == (pytest.approx(rs, rel=0.03), None)


def test_a_top_that_was_made_up_or_climbs_has_no_slope():
    voltage, current, _ = by_pvlib(DIODES[0], 100)
    assert slopes(voltage, np.minimum(current, current[55])).rsh is None
    assert slopes(voltage, current * (1 + 0.04 * voltage / voltage[-1])).rsh is None


def test_a_top_that_is_level_within_noise_has_the_most_that_can_be_told():
    voltage, current, _ = by_pvlib((8.7, 2e-10, 0.35, 1e7, 1.55), 100)
    rng = np.random.default_rng(0)
    found = [slopes(voltage, current + rng.normal(0, 0.02, 100)).rsh for _ in range(30)]
    assert 400 < min(found) < max(found) < 3000


def test_points_past_voc_change_nothing():
    voltage, current, true = by_pvlib(DIODES[0], 100)
    beyond = voltage[-1] + np.linspace(0.3, 4, 12)
    for tail in (0 * beyond, pvsystem.i_from_v(beyond, *DIODES[0])):
        assert slopes(np.r_[voltage, beyond], np.r_[current, tail]) == pytest.approx(true, rel=0.03)


def test_a_step_is_not_taken_for_a_slope():
    def of(faults, points):
        curve = simulate(array_of(1, 1), 900, 45, faults, points)
        return slopes(curve.voltage, curve.current)

    half, deep = (Faults((Shade(1 / 3, depth),)) for depth in (0.5, 0.8))
    assert of(half, 200).rs == pytest.approx(of(HEALTHY, 200).rs, rel=0.2)
    assert of(deep, 40).rs is None


@pytest.mark.parametrize(
    "faults", [HEALTHY, Faults(series_ohms=0.4), Faults(shunt_ohms=150), Faults(shorts=(Short(1),))]
)
@pytest.mark.parametrize("weather", [(350, 10), (700, 65)])
def test_at_stc_they_are_the_same_from_any_weather(faults, weather):
    here, there = (simulate(STRING, *each, faults) for each in (weather, (1000, 25)))
    stc = Diagnoser(STRING).diagnose(Measurement(here.voltage, here.current, *weather)).stc
    true = slopes(there.voltage, there.current)
    assert stc.rs == pytest.approx(true.rs, rel=0.03)
    assert stc.rsh == pytest.approx(true.rsh, rel=0.08)


@pytest.mark.parametrize(("start", "has_rsh"), [(0.14, True), (0.16, False)])
def test_rsh_is_null_if_the_sweep_starts_above_15_percent_of_voc(start, has_rsh):
    voltage = np.linspace(start, 1, 200) * pvsystem.v_from_i(0.0, *DIODES[0])
    assert (slopes(voltage, pvsystem.i_from_v(voltage, *DIODES[0])).rsh is not None) == has_rsh
