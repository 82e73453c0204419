from datetime import date, timedelta

import numpy as np
import pytest

from agent.history.trend import YEAR, fit_trend


def history(days, percent_a_year, seed=0, memory=0.0, swing=0.0):
    noise = np.random.default_rng(seed).normal(0, 0.005, days)
    for day in range(1, days):
        noise[day] += memory * noise[day - 1]
    years = np.arange(days) / YEAR
    ratios = 1 + percent_a_year / 100 * years + swing * np.sin(2 * np.pi * years) + noise
    return [(date(2026, 1, 1) + timedelta(day), float(ratio)) for day, ratio in enumerate(ratios)]


def test_a_few_days_give_no_trend():
    assert fit_trend(history(9, -50)) is None


def test_decay_is_found_beneath_the_seasons_and_snow():
    days = history(1000, -1.5, swing=0.02)
    days[900:930] = [(day, 0.3) for day, _ in days[900:930]]
    trend = fit_trend(days)
    assert trend.percent_per_year == pytest.approx(-1.5, abs=0.1)
    assert trend.decaying
    assert f"± {trend.uncertainty:.2f} % a year" in trend.text


@pytest.mark.parametrize("memory", [0.0, 0.7])
def test_the_interval_holds_the_truth_about_95_times_in_100(memory):
    trends = [fit_trend(history(120, 0.0, seed, memory)) for seed in range(300)]
    assert 0.90 <= np.mean([abs(trend.percent_per_year) <= trend.uncertainty for trend in trends]) <= 0.99


def test_a_steady_array_is_not_decaying():
    assert not fit_trend([(day, 1.0) for day, _ in history(30, 0)]).decaying
