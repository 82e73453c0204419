"""The plant model's statistics, each on arrays made for it."""

import numpy as np
import pytest

from agent.history.energy import trend_of
from models.plant import blame
from models.plant.ageing import Levels, Rate
from models.plant.model import along_light, day_levels
from models.plant.points import Points
from models.plant.robust import quantile, quantile_by_bin, running, scatter, upper_median
from models.plant.shade import shaded_hours, shadow_of

NAN = np.nan


def patchy(*shape):
    random = np.random.default_rng(1)
    return np.where(random.random(shape) < 0.3, NAN, random.normal(size=shape))


@pytest.mark.parametrize("share", [0.0, 0.5, 0.65, 1.0])
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_a_quantile_is_numpys(share, axis):
    values = patchy(12, 14, 16)
    assert quantile(values, share, axis) == pytest.approx(np.nanquantile(values, share, axis))


def test_nothing_measured_has_no_quantile():
    assert np.isnan(quantile(np.full((2, 3), NAN), 0.5)).all()
    assert np.isnan(quantile_by_bin(np.full(3, NAN), np.arange(3), 3, 0.5)[0]).all()


def test_each_bin_has_its_own_quantile_and_an_empty_one_none():
    values, bins = 40 * patchy(300), np.arange(300) % 3 * 2
    found, counts = quantile_by_bin(values, bins, 6, 0.65)
    assert found[::2] == pytest.approx([np.nanquantile(values[bins == each], 0.65) for each in (0, 2, 4)])
    assert np.isnan(found[1::2]).all()
    assert counts.tolist() == [np.isfinite(values[bins == each]).sum() for each in range(6)]


def test_the_upper_median_of_an_even_number_is_the_higher_middle_one():
    values = np.array([[1.0, 1, 4, NAN], [2, 3, 3, NAN], [NAN, 2, 2, NAN], [NAN, NAN, 1, NAN]])
    assert upper_median(values) == pytest.approx([2, 2, 3, NAN], nan_ok=True)


def test_outliers_hardly_move_a_scatter_or_a_running_median():
    values = np.random.default_rng(2).normal(0, 0.01, 2000)
    values[::50] = 5.0
    assert scatter(values) == pytest.approx(0.01, rel=0.1)
    assert np.abs(running(values, 10)).max() < 0.015


def test_a_signature_is_straight_between_its_knots_and_flat_beyond():
    knots = np.array([[0.0, 1, 2, 3, 4], [4.0, 3, 2, 1, 0]])
    light = np.array([[10.0, np.sqrt(110 * 250), 2000.0]] * 2)
    assert along_light(knots, light) == pytest.approx(np.array([[0, 1.5, 4], [4, 2.5, 0]]))


def test_one_stray_hour_hardly_moves_a_day_and_one_hour_makes_none():
    hours = np.array([[0.0, 0, 0, 0, -0.9], [0.1, NAN, NAN, NAN, NAN]])
    levels = day_levels(hours, np.isfinite(hours) * 1.0, np.array(0.01))
    assert levels[0] == pytest.approx(-0.004)
    assert np.isnan(levels[1])


def blamed(steps, rise=blame.BEYOND):
    """Return the steps that are put down to members of an error of 1 %, with nothing known of the weather."""
    steps = np.array(steps)
    errors, least = np.full(len(steps), 0.01), np.full(len(steps), 0.05)

    def cost(rows):
        return np.where(rows < 0, blame.FALL, rise)

    found = blame.blame(steps, errors, least, cost, NAN, np.abs, patient=True, weather_may_stay=False)
    return found and found.steps.round(2).tolist()


def test_the_one_that_fell_is_blamed():
    assert blamed([0.0, 0.004, -0.1]) == [0, 0, -0.1]


def test_two_of_three_that_fell_are_blamed_though_the_median_fell_with_them():
    assert blamed([0.0, 0.0, 0.1]) == [-0.1, -0.1, 0]


def test_one_that_has_caught_up_blames_nobody_else():
    assert blamed([0.0, 0.0, 0.1], rise=blame.CLEANED) == [0, 0, 0.1]


def test_nobody_is_blamed_for_scatter_or_while_two_accounts_are_as_good():
    assert blamed([0.01, -0.02, 0.0]) is None
    assert blamed([0.05, -0.05], rise=blame.FALL + 1) is None


def test_shade_is_what_returns_at_one_hour_in_sunshine():
    light, shortfall = np.full((1, 10, 24), 600.0), np.random.default_rng(3).normal(0, 0.005, (1, 10, 24))
    shortfall[0, :, 9] = shortfall[0, 4, 15] = 0.3
    shaded = shaded_hours(shortfall, light)
    assert np.argwhere(shaded[0]).tolist() == [[day, 9] for day in range(10)]
    shadow = shadow_of(shaded[0], shortfall[0], light[0], -shortfall[0])
    assert (shadow.hours, shadow.latest, shadow.turned) == ((9, 10), 9, False)
    assert shadow.depth == pytest.approx(1 - np.exp(-0.3))


def levels_of(beside, faulty):
    nothing, zero = np.full(beside.shape, NAN), np.zeros(beside.shape)
    return Levels(0, [list(range(len(beside)))], np.array(faulty), nothing, beside, zero, zero, zero)


def test_a_decline_is_measured_from_the_sister_that_fell_least():
    beside = np.outer([0.05, 0.0, -0.05], np.arange(200) > 100)
    declines = [levels_of(beside, [False] * 3).decline(number, 0)[0][-1] for number in range(3)]
    assert declines == pytest.approx([0, 0.05, 0.1])


def test_a_fault_that_was_sized_too_large_gives_the_sisters_no_decline():
    beside = np.outer([0.08, 0.0, 0.0], np.arange(200) > 100)
    assert levels_of(beside, [True, False, False]).decline(1, 0)[0][-1] == 0


def test_rows_become_columns_in_which_none_and_infinity_are_not_measured():
    points = Points.of_rows([(1, 10.0, 300.0, np.inf, None, 25.0, 4, None)])
    assert (points.which.tolist(), points.flags.tolist(), points.voltage.tolist()) == ([1], [4], [300.0])
    assert np.isnan([points.current, points.irradiance, points.counter]).all()
    assert len(Points.of_rows([])) == 0


@pytest.mark.parametrize(("uncertainty", "decaying"), [(0.004, True), (0.006, False)])
def test_power_is_said_to_decay_only_if_the_whole_interval_is_below_zero(uncertainty, decaying):
    trend = trend_of(Rate(-0.005, uncertainty, by_sensor=True), 800)
    assert (trend.decaying, trend.text.startswith("Power is decaying")) == (decaying, decaying)


def test_a_rate_of_ageing_is_not_moved_by_the_season_and_needs_two_years():
    days = np.arange(3 * 365)
    level = days / 365 * np.log(0.992) + 0.05 * np.sin(2 * np.pi * days / 365)
    noisy = (level + np.random.default_rng(4).normal(0, 0.01, len(days)))[None]
    levels = Levels(0, [[0]], np.array([False]), noisy, NAN * noisy, noisy, 0 * noisy, 0 * noisy)
    rate = levels.rate(0)
    assert abs(rate.rate + 0.008) < rate.uncertainty < 0.002
    assert levels.since(400).rate(0) is None
