"""The features of the published methods."""

import numpy as np
import pytest

from benchmarks.papers.li_diagnosis import ARRAY, own_scale
from models.features.methods import METHODS
from models.features.observation import CleanSweep, observe_point, observe_sweep
from models.physics.array import simulate
from models.physics.faults import HEALTHY, Faults, Short


def observation(g=1000.0, t=25.0, faults=HEALTHY, points=200, part=slice(None)):
    curve = simulate(ARRAY, g, t, faults, points)
    return observe_sweep(ARRAY, CleanSweep.of(curve.voltage[part], curve.current[part]), g, t)


def features(method, observation):
    return METHODS[method].features(observation)


def test_at_stc_the_currents_are_those_of_the_curve():
    true = simulate(ARRAY, 1000, 25, points=2000).current_at(np.linspace(0, 1.06 * 64.74, 50)) / 6.48
    assert features("direct", observation()) == pytest.approx(true, abs=0.02)


@pytest.mark.parametrize(("g", "t"), [(450, 30), (800, 60), (1150, 70), (700, -5)])
@pytest.mark.parametrize("faults", [HEALTHY, Faults(open_strings=1), Faults(shorts=(Short(1),))])
def test_the_currents_hardly_depend_on_the_weather(g, t, faults):
    apart = features("direct", observation(g, t, faults)) - features("direct", observation(faults=faults))
    assert np.sqrt(np.mean(apart**2)) < 0.05  # NewP2 leaves most with a short


@pytest.mark.parametrize("tracer", [{"points": 40}, {"points": 1000}, {"part": slice(30, -5)}])
def test_the_currents_do_not_depend_on_the_tracer(tracer):
    assert features("direct", observation(800, 50, **tracer)) == pytest.approx(
        features("direct", observation(800, 50)), abs=0.02
    )


def test_the_matrices_follow_the_equations():
    x = features("direct", observation())
    plot = [np.hypot(x[i] - x[j], x[i + 1] - x[j + 1]) for i in range(49) for j in range(49)]
    angle = np.arccos(2 * x / 1.2 - 1)
    assert features("rp", observation()) == pytest.approx(plot)
    assert features("gadf", observation()) == pytest.approx(np.sin(angle[:, None] - angle).ravel(), abs=1e-7)


def test_only_a_shared_scale_lets_gadf_see_an_open_string():
    healthy, opened = observation(), observation(faults=Faults(open_strings=1))
    assert own_scale(opened) == pytest.approx(own_scale(healthy), abs=0.01)
    assert np.abs(features("gadf", opened) - features("gadf", healthy)).max() > 0.3


def test_the_key_parameters_are_in_the_order_that_stored_models_expect():
    found = features("key-parameters", observation(faults=Faults(shunt_ohms=20.0)))
    assert np.exp(found[7]) == pytest.approx(20, rel=0.2)
    assert features("key-parameters", observation())[:6] == pytest.approx(
        [1000, 25, 52.65, 5.7, 64.74, 6.48], rel=0.01
    )


def test_lius_features_are_one_for_a_healthy_array_however_hot():
    assert features("vpmcd", observation()) == pytest.approx(np.ones(5), abs=0.02)
    assert features("vpmcd", observation(t=70))[:2] == pytest.approx([1, 1], abs=0.002)


@pytest.mark.parametrize("method", ["mpp-pca", "mpp-lda"])
def test_the_maximum_power_point_needs_no_weather(method):
    for weather in ((800, 40), (None, None)):
        assert np.exp(features(method, observe_point(ARRAY, 50, 4, *weather))) == pytest.approx([50, 4, 200])


def test_atiyahs_points_hold_only_current_and_irradiance():
    points = np.exp(features("curve-pca", observation(800))).reshape(101, 3)
    assert points[0, 1] == pytest.approx(0.8 * 6.48, rel=0.01)
    assert points[:, 0] * points[:, 1] == pytest.approx(np.full(101, 800))
    assert points[:, 2] == pytest.approx(np.full(101, 800))
