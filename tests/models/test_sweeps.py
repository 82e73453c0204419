import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from benchmarks.simulated import LAYOUTS, TWINNED, named, single_faults
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import Measurement
from models.physics.array import simulate
from models.physics.datasheet import Datasheet
from models.physics.faults import HEALTHY, Bridge, Faults, Shade, Short
from models.physics.module import Breakdown
from tests.support.arrays import HALF_CUT_540, SIXTY_CELLS, array_of, kinds, sweep_of, weathers

ARRAY = array_of(3, 2)
GOOD = sweep_of(ARRAY)
SHADED = Faults(shades=(Shade(1, 0.6),))


def diagnose(measurement, array=ARRAY):
    return Diagnoser(array).diagnose(measurement)


@pytest.mark.parametrize(
    ("array", "faults", "expected"),
    [
        (ARRAY, HEALTHY, {}),
        (ARRAY, SHADED, {"partial_shading": {"modules": 1, "depth": 0.6}}),
        (ARRAY, Faults(shorts=(Short(1),)), {"short_circuit": {"modules": 1}}),
        (ARRAY, Faults(shorts=(Short(1), Short(1, string=1))), {"short_circuit": {"modules": 2}}),
        (ARRAY, Faults(open_strings=1), {"open_string": {"strings": 1}}),
        (ARRAY, Faults(series_ohms=1), {"series_resistance": {"ohms": 1}}),
        (ARRAY, Faults(shunt_ohms=30), {"shunt_resistance": {"ohms": 30}}),
        (ARRAY, Faults(current_loss=0.3), {"low_current": {"fraction": 0.3}}),
        (array_of(1, 1), Faults(shorts=(Short(1 / 3),)), {"short_circuit": {"modules": 0.33}}),
        (array_of(22, 1), Faults(shorts=(Short(1),)), {"short_circuit": {"modules": 1}}),
        (
            array_of(8, 1),
            Faults(shades=(Shade(1 / 3, 0.6, bypass_open=True),)),
            {"bypass_open": {"modules": 0.33, "depth": 0.6}},
        ),
        (array_of(4, 4, blocking_diodes=True), Faults(bridge=Bridge((0, 1), (1, 3))), {"line_line": {}}),
        (
            array_of(16, 1, HALF_CUT_540),
            Faults(shades=(Shade(4, 0.8, one_half=True),)),
            {"partial_shading": {"modules": 4, "depth": 0.4}},
        ),
        (
            array_of(10, 3, blocking_diodes=True),
            Faults(shorts=(Short(2),)),
            {"short_circuit": {"modules": 2}},
        ),
        (
            array_of(1, 1),
            Faults(series_ohms=0.9, shunt_ohms=25),
            {"series_resistance": {"ohms": 0.9}, "shunt_resistance": {"ohms": 25}},
        ),
        (
            array_of(1, 1),
            Faults(series_ohms=1.2, shunt_ohms=35),
            {"series_resistance": {"ohms": 1.2}, "shunt_resistance": {"ohms": 35}},
        ),
        (
            array_of(22, 1),
            Faults(shades=(Shade(2, 0.3),), shunt_ohms=330),
            {"shunt_resistance": {"ohms": 330}, "partial_shading": {"modules": 2, "depth": 0.3}},
        ),
        (
            array_of(22, 1),
            Faults(shades=(Shade(2, 0.7),), shorts=(Short(5),)),
            {"short_circuit": {"modules": 5}, "partial_shading": {"modules": 2, "depth": 0.7}},
        ),
        (
            ARRAY,
            Faults(open_strings=1, series_ohms=2.5),
            {"open_string": {"strings": 1}, "series_resistance": {"ohms": 2.5}},
        ),
    ],
)
def test_faults_are_named_costliest_first_sized_and_costed(array, faults, expected):
    found = diagnose(sweep_of(array, faults, rng=np.random.default_rng(0)), array)
    assert kinds(found) == list(expected)
    assert found.status == ("fault" if expected else "healthy")
    for fault in found.faults:
        assert fault.extent == pytest.approx(expected[fault.kind], rel=0.06)
    faulty, healthy = (simulate(array, 900, 48, state, 1000).peak_power for state in (faults, HEALTHY))
    assert found.power_loss == pytest.approx(1 - faulty / healthy, abs=0.01)
    assert found.stc.pmp == pytest.approx(simulate(array, 1000, 25, faults, 1000).peak_power, rel=0.015)


@pytest.mark.parametrize("layout", ["1x1", "2x3", "1x22"])
def test_curves_of_another_simulator_get_the_right_kind(layout):
    results = list(single_faults(LAYOUTS[layout], 1, np.random.default_rng(5)))
    assert np.mean([truth == named(found) for truth, _, found in results if truth not in TWINNED]) >= 0.98
    for truth, _, found in results:
        if truth == "line_line":
            assert truth in (found.faults[0].kind, *found.faults[0].alternatives)


@pytest.mark.parametrize(
    ("change", "reason", "detail"),
    [
        ({"irradiance_range": (860, 940)}, "unstable_irradiance", "between 860 and 940"),
        ({"current": GOOD.current * np.linspace(1, 1.08, 150)}, "unstable_irradiance", "rises"),
        ({"current": np.minimum(GOOD.current, 13.15)}, "bad_sweep", "clipped at 13.15 A"),
        ({"current": GOOD.current * np.nan}, "bad_sweep", "0 usable points"),
        ({"flaw": "over-current bypass"}, "bad_sweep", "Over-current bypass."),
        ({"temperature": -127.0}, "bad_sensor", "-127 °C"),
        ({"irradiance": 6553.5}, "bad_sensor", "6554 W/m²"),
        ({"irradiance": 500.0}, "bad_sensor", "shaded, dirty or stuck"),
        ({"temperature": 80.0}, "bad_sensor", "too warm"),
        ({"irradiance": 150.0, "current": GOOD.current / 6}, "low_irradiance", "150 W/m²"),
    ],
)
def test_a_sweep_that_must_not_be_judged_is_inconclusive_with_the_reason(change, reason, detail):
    found = diagnose(replace(GOOD, **change))
    assert (found.status, found.reason, found.faults, found.power_loss) == ("inconclusive", reason, (), None)
    assert detail in found.detail


def test_figures_are_given_whatever_the_status():
    found = diagnose(sweep_of(ARRAY, weather=(120, 10)))
    assert found.reason == "low_irradiance"
    assert (found.stc.isc, found.stc.voc, found.stc.pmp) == pytest.approx((17.28, 113.04, 1503), rel=0.005)


def test_a_dark_sensor_on_a_bright_array_is_suspected():
    assert diagnose(replace(GOOD, irradiance=20.0)).suspect == "irradiance"


def test_shade_is_still_found_when_a_sensor_is_wrong():
    found = diagnose(sweep_of(ARRAY, SHADED, read=(450, 48)))
    assert (kinds(found), found.suspect, found.irradiance) == (["partial_shading"], "irradiance", 450)


def test_without_sensors_the_weather_is_inferred_and_the_shape_judged():
    found = diagnose(sweep_of(ARRAY, weather=(640, 37), read=(None, float("nan"))))
    assert (found.status, found.inferred) == ("healthy", ("irradiance", "temperature"))
    assert (found.irradiance, found.temperature) == pytest.approx((640, 37), rel=0.01)
    assert kinds(diagnose(sweep_of(ARRAY, SHADED, read=(None, None)))) == ["partial_shading"]


def test_one_masked_cell_of_low_breakdown_is_found_without_sensors():
    array = array_of(1, 1)
    real = replace(array, module=replace(array.module, breakdown=Breakdown(-3.0, 1e-3)))
    masked = sweep_of(real, Faults(shades=(Shade(1 / 3, 0.85, cells=1),)), read=(None, None))
    assert kinds(diagnose(masked, array)) == ["partial_shading"]


def test_an_array_without_any_power_in_good_light_is_a_fault():
    zeros, volts = np.zeros(50), np.linspace(0, 100, 50)
    for voltage, current, kind in (
        (zeros, zeros, "open_string"),
        (volts, zeros, "open_string"),
        (zeros, zeros + 15, "short_circuit"),
    ):
        found = diagnose(Measurement(voltage, current, 900, 48))
        assert (kinds(found), found.power_loss) == ([kind], 1.0)
    assert diagnose(Measurement(zeros, zeros)).reason == "low_irradiance"


def test_a_curve_like_no_known_fault_is_unexplained():
    share = GOOD.voltage / GOOD.voltage[-1]
    assert kinds(diagnose(replace(GOOD, current=GOOD.current[0] * (1 - share) ** 2.5))) == ["unexplained"]
    too_long = diagnose(sweep_of(array_of(5, 2)))
    assert kinds(too_long) == ["unexplained"]
    assert "modules_per_string" in too_long.detail


@pytest.mark.parametrize("depths", [(0.15, 0.3), (0.55, 0.7), (0.12, 0.85), (0.1, 0.3, 0.5, 0.7, 0.9)])
def test_the_fit_follows_every_step_of_a_shade(depths):
    array = array_of(len(depths) + 1, 1)
    shades = tuple(Shade(1, depth, cells=10) for depth in depths)
    found, fit = Diagnoser(array).fit(sweep_of(array, Faults(shades), rng=np.random.default_rng(0)))
    assert fit.misfit < 0.004
    assert found.faults[0].extent == pytest.approx({"modules": len(depths), "depth": max(depths)}, rel=0.05)


@pytest.mark.parametrize(
    ("faults", "verdict"), [(HEALTHY, "bad_sweep"), (Faults(shorts=(Short(2),)), "short_circuit")]
)
def test_straight_lines_between_a_few_points_are_no_shade_and_hide_no_short(faults, verdict):
    array = array_of(10, 3)
    sweep = sweep_of(array, faults)
    corners = np.array([0, 0.45, 0.9, 1]) * sweep.voltage[-1]
    current = np.interp(corners, sweep.voltage, sweep.current) * [1, 0.93, 1, 1]
    assert (
        named(diagnose(replace(sweep, current=np.interp(sweep.voltage, corners, current)), array)) == verdict
    )


def test_a_short_is_named_before_the_bridge_that_gives_the_same_curve():
    for weather in weathers(12, np.random.default_rng(0)):
        [fault] = diagnose(sweep_of(ARRAY, Faults(shorts=(Short(1),)), weather)).faults
        assert (fault.kind, fault.alternatives) == ("short_circuit", ("line_line",))


def test_the_explanation_lays_the_fitted_fault_over_the_measured_curve():
    picture = Diagnoser(ARRAY).explain(sweep_of(ARRAY, SHADED))
    assert picture.fitted.current_at(picture.measured.voltage) == pytest.approx(
        picture.measured.current, abs=0.2
    )
    assert picture.expected.peak_power == pytest.approx(simulate(ARRAY, 900, 48).peak_power, rel=0.003)


ANY_WEATHER = st.none() | st.floats() | st.floats(-50, 1400)


def assert_sound(measurement):
    found = diagnose(measurement)
    json.dumps(asdict(replace(found, observation=None, decision=None)), allow_nan=False)
    assert (found.status == "inconclusive") == (found.reason is not None)
    assert (found.status == "fault") == bool(found.faults)


@given(
    st.integers(0, 40).flatmap(lambda n: arrays(float, (2, n), elements=st.floats() | st.floats(-1, 120))),
    ANY_WEATHER,
    ANY_WEATHER,
)
@settings(max_examples=200)
@pytest.mark.filterwarnings("error")
def test_any_numbers_end_in_a_diagnosis_without_nan(points, irradiance, temperature):
    assert_sound(Measurement(*points, irradiance, temperature))


@pytest.mark.filterwarnings("error")
def test_any_falling_curve_ends_in_a_diagnosis_without_nan():
    rng = np.random.default_rng(3)
    for _ in range(120):
        count = int(rng.integers(8, 200))
        voltage, current = (np.cumsum(rng.random(count) ** rng.uniform(1, 30)) for _ in range(2))
        voltage *= 110 * 10 ** rng.uniform(-1.5, 0.5) / voltage[-1]
        current = (1 - current / current[-1]) * 16 * 10 ** rng.uniform(-1.5, 0.5)
        weather = (rng.uniform(0, 1700), rng.uniform(-44, 99)) if rng.random() < 0.7 else (None, None)
        assert_sound(Measurement(voltage, current, *weather))


def test_a_module_without_bypass_diodes_has_none_that_is_open():
    array = array_of(3, 2, replace(SIXTY_CELLS, bypass_diodes=0))
    (fault,) = Diagnoser(array).diagnose(sweep_of(array, Faults(shades=(Shade(1, 0.7),)))).faults
    assert fault.kind == "partial_shading"
    assert not {"partial_shading", "bypass_open"} & set(fault.alternatives)


def test_numbers_that_vanish_still_get_a_verdict():
    array = array_of(1, 1, Datasheet(1.19, 92, 0.9, 67, 0.08, -0.85, 108, 1))
    sweep = sweep_of(array)
    tiny = replace(sweep, voltage=sweep.voltage * 1e-200, current=sweep.current * 1e-200)
    assert Diagnoser(array).diagnose(tiny).status != "healthy"
    # In this weather such a module has no voltage left.
    point = Measurement(np.array([1.0]), np.array([0.002]), 2.0, 99.0)
    assert Diagnoser(array).diagnose(point).reason == "low_irradiance"
