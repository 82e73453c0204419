"""The account and the rate of ageing, against simulated plants whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.accounts import (
    BOTH,
    CAUSES,
    NAMED,
    RATES,
    account_of,
    ageing_of,
    every_cause,
    true_ratio,
)
from tests.support.plants import DAY, Simulation, String, dead, start_of


@pytest.mark.parametrize("sensors", [(), BOTH], ids=["alone", "sensors"])
def test_each_loss_is_told_by_its_cause_and_alarms_give_the_same_figure(sensors):
    plant = every_cause(sensors)
    rows, bench = account_of(plant)
    for name, row in rows.items():
        assert row.produced == pytest.approx(plant.truth[name]["produced"], rel=0.01)
        assert row.produced + sum(each or 0 for _, each in row.lost) == row.expected
        ratio = pytest.approx(true_ratio(plant, bench, name), rel=0.01) if sensors else None
        assert row.performance_ratio == ratio
    for name, (cause, within) in CAUSES.items():
        if sensors or cause != "limited":
            assert getattr(rows[name].lost, cause) == pytest.approx(plant.truth[name][cause], rel=within), (
                name
            )
    for name in ("sound", "also-sound"):
        assert sum(getattr(rows[name].lost, cause) or 0 for cause in NAMED) < 0.005 * rows[name].produced
    standing = {(alarm.subject, alarm.kind): alarm.energy_lost for alarm in bench.book.active()}
    assert standing["joint", "series_resistance"] == pytest.approx(rows["joint"].lost.fault, rel=0.03)
    assert standing["shaded", "partial_shading"] == pytest.approx(rows["shaded"].lost.shade, rel=0.05)


def with_a_gap(plant, name, counting):
    """Return the points, of which that input's are missing for three days."""
    points = plant.points()
    own, day = points.which == list(plant.strings).index(name), (points.time - start_of(plant.start)) / DAY
    counter = np.where(own, np.cumsum(own * points.voltage * points.current) * plant.minutes / 60, np.nan)
    return (replace(points, counter=counter) if counting else points)[~(own & (day > 12) & (day < 15))]


def test_missing_data_is_neither_produced_nor_lost():
    plant = Simulation({"a": String(), "b": String()}, 20)
    rows, _ = account_of(plant, with_a_gap(plant, "a", counting=False))
    assert rows["a"].produced < 0.93 * plant.truth["a"]["produced"]
    assert rows["a"].expected == pytest.approx(rows["a"].produced, rel=0.005)
    assert 30 < rows["a"].missing_hours < 45
    assert rows["b"].missing_hours == 0


@pytest.mark.parametrize("effects", [(), (dead(12, 15),)], ids=["worked", "stood still"])
def test_an_energy_counter_tells_what_happened_in_a_gap(effects):
    plant = Simulation({"a": String(effects=effects), "b": String()}, 20)
    row = account_of(plant, with_a_gap(plant, "a", counting=True))[0]["a"]
    assert row.produced == pytest.approx(plant.truth["a"]["produced"], rel=0.01)
    assert row.lost.outage == pytest.approx(plant.truth["a"].get("outage", 0), rel=0.1, abs=20)
    assert row.missing_hours < 1


def test_what_a_lone_input_cannot_show_is_null_and_its_outage_is_marked_as_assumed():
    row = account_of(Simulation({"a": String(effects=(dead(12, 15),))}, 20))[0]["a"]
    assert [cause for cause, lost in row.lost if lost is None] == ["shade", "limited", *NAMED[4:]]
    assert row.performance_ratio is None
    assert row.assumed == pytest.approx(row.lost.outage, rel=0.02)
    assert row.assumed > 0


def test_ageing_by_an_irradiance_sensor():
    for name, told in ageing_of(BOTH[:1], 1).items():
        assert told.percent_per_year == pytest.approx(RATES[name], abs=0.2)
        assert 0 < told.uncertainty < 0.4


def test_ageing_with_no_sensor_is_surest_between_sisters():
    told = ageing_of((), 1)
    errors = [told[name].percent_per_year - rate for name, rate in RATES.items()]
    assert max(map(abs, errors)) < 0.7
    assert np.ptp(errors) < 0.2
    assert all(abs(error) <= each.uncertainty for error, each in zip(errors, told.values(), strict=True))


def test_too_short_a_history_gives_no_rate_and_says_how_much_is_needed():
    told = ageing_of(BOTH, 1, days=500)["fast"]
    assert (told.percent_per_year, told.uncertainty, told.decaying) == (None, None, False)
    assert "two years" in told.text
    assert "more days" in told.text
