"""The laws that alarms obey, on simulated plants of any layout, with and without sensors."""

import math
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from agent.alarms.commands import obey
from agent.messages.command import Command
from tests.support.bench import Bench
from tests.support.plants import (
    DAY,
    Effect,
    Simulation,
    String,
    ageing,
    dead,
    dirt,
    hot_joint,
    shadow,
    short,
    start_of,
)
from tests.support.trials import scratch

BOTH = ("irradiance", "temperature")
SENSORS = st.sampled_from([(), BOTH[:1], BOTH])
SEEDS, MODULES = st.integers(0, 10_000), st.integers(6, 16)
SEASONS = st.sampled_from(["2026-03-05", "2026-04-10", "2026-06-20", "2026-08-15"])
ONSETS = st.integers(0, 47).map(lambda hour: 16 + hour / 24)
EXAMPLES = 3


def law(**strategies):
    """Run on a few seeded plants. A plant that fails is not shrunk, which would take minutes."""
    few = settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    return lambda test: few(given(**strategies)(test))


def plants(**fixed):
    """The settings of a `Simulation` that no law may depend on."""
    return st.fixed_dictionaries({"seed": SEEDS, "start": SEASONS, "sensors": SENSORS} | fixed)


def site_of(plant, **keys):
    with scratch() as folder:
        return plant.site(folder, **keys)


def run(plant, points=None):
    return Bench(site_of(plant)).feed(plant.points() if points is None else points)


def told(events):
    return [(each.event, each.subject, each.kind) for each in events]


def raised(names, kind):
    return sorted(("raised", name, kind) for name in names)


def days(plant, points):
    return (points.time - start_of(plant.start)) / DAY


@law(plant=plants(), sisters=st.integers(1, 3), share=st.floats(0.06, 0.12), onset=ONSETS)
def test_cleaning_one_string_blames_no_sister(plant, sisters, share, onset):
    strings = {"a": String(effects=(dirt(0, share, onset),))} | {f"s{n}": String() for n in range(sisters)}
    assert [each for each in told(run(Simulation(strings, 28, **plant))) if each[1] != "a"] == []


@law(plant=plants(), gain=st.floats(1.05, 1.12), more_current=st.sampled_from([1.0, 1.1]), onset=ONSETS)
def test_new_modules_on_one_string_raise_no_short_on_the_others(plant, gain, more_current, onset):
    new = Effect("new", onset, voltage=gain, current=more_current)
    assert (
        told(run(Simulation({"a": String(effects=(new,)), "b": String(), "c": String()}, 28, **plant))) == []
    )


@law(plant=plants(), count=st.sampled_from([3, 6, 8]), modules=st.integers(6, 12), onset=ONSETS)
def test_a_short_is_found_however_many_share_it_and_is_one_incident(plant, count, modules, onset):
    fault = (short(onset, 1, modules),)
    strings = {f"s{n}": String(modules, effects=fault * (n < count)) for n in range(8)}
    events = run(Simulation(strings, 28, **plant))
    assert sorted(told(events)) == raised(list(strings)[:count], "short_circuit")
    assert (len({each.incident for each in events}), sum(not each.repeat for each in events)) == (1, 1)


@law(plant=plants(), count=st.sampled_from([3, 6]), onset=ONSETS)
def test_dirt_is_found_however_many_share_it(plant, count, onset):
    strings = {f"s{n}": String(effects=(dirt(onset, 0.15),) * (n < count)) for n in range(8)}
    assert sorted(told(run(Simulation(strings, 28, **plant)))) == raised(list(strings)[:count], "low_current")


@law(plant=plants(), modules=st.integers(6, 12), onset=ONSETS, third=st.booleans())
def test_an_alarm_stands_when_the_sister_gets_the_same_fault(plant, modules, onset, third):
    strings = {"a": String(modules, effects=(short(onset, 1, modules),))}
    strings["b"] = String(modules, effects=(short(onset + 9, 1, modules),))
    events = run(Simulation(strings | ({"c": String()} if third else {}), 45, **plant))
    assert told(events) == raised("ab", "short_circuit")


@law(plant=plants(), fault=st.sampled_from([short(16.5, 1, 10), dirt(16.5, 0.15)]))
def test_an_alarm_stands_when_the_sister_stops_reporting(plant, fault):
    plant = Simulation({"a": String(effects=(fault,)), "b": String()}, 70, minutes=60, **plant)
    points = plant.points()
    events = run(plant, points[(points.which == 0) | (days(plant, points) < 24)])
    assert [(each.event, each.subject) for each in events] == [("raised", "a"), ("raised", "b")]
    assert events[1].kind == "stale_data"


@law(plant=plants(), modules=MODULES)
def test_an_alarm_outlives_an_edit_of_the_datasheet_and_clears_when_mended(plant, modules):
    plant = Simulation(
        {"a": String(modules, effects=(short(14, 1, modules, 32),)), "b": String()}, 38, **plant
    )
    points, bench = plant.points(), Bench(site_of(plant))
    events = bench.feed(points[days(plant, points) < 22])
    with scratch() as folder:
        path = plant.site(folder).path
        path.write_text(path.read_text().replace("vmp = 30.51", "vmp = 30.61"))
        from agent.config.site import load_site

        bench = bench.restarted(load_site(path))
    events += bench.feed(points[days(plant, points) >= 22])
    assert told(events) == [("raised", "a", "short_circuit"), ("cleared", "a", "short_circuit")]
    assert plant.day_of(events[1]) > 32


FAULTS = {
    "short_circuit": lambda first, until: short(first, 1, 10, until),
    "series_resistance": lambda first, until: hot_joint(first, 2.4, until),
    "low_current": lambda first, until: dirt(first, 0.15, until),
}


@law(plant=plants(), order=st.permutations(list(FAULTS)), mended=st.permutations(list(FAULTS)))
def test_faults_add_up_in_any_order_and_each_clears_with_its_own_repair(plant, order, mended):
    effects = tuple(
        FAULTS[kind](14.4 + 10 * order.index(kind), 46.6 + 10 * mended.index(kind)) for kind in FAULTS
    )
    events = run(
        Simulation({"a": String(effects=effects), "b": String(8), "c": String()}, 76, minutes=60, **plant)
    )
    assert told(events) == [("raised", "a", kind) for kind in order] + [
        ("cleared", "a", kind) for kind in mended
    ]


@law(plant=plants(), modules=MODULES, onset=ONSETS)
def test_a_short_that_doubles_is_told_again(plant, modules, onset):
    effects = short(onset, 1, modules), short(onset + 9, 1, modules - 1)
    events = run(Simulation({"a": String(modules, effects=effects), "b": String()}, 34, **plant))
    assert told(events) == raised("aa", "short_circuit")
    assert ("About 2 modules" in events[1].text, "grown worse" in events[1].text) == (True, True)
    assert (events[1].incident, events[1].repeat) == (events[0].incident, False)


@pytest.mark.parametrize(("of_voltage", "sensors"), [(1.0, ()), (0.0, BOTH)])
def test_what_comes_on_over_months_is_degradation(of_voltage, sensors):
    strings = {"a": String(effects=(ageing(-11, of_voltage),)), "b": String(), "c": String(8)}
    [event] = run(Simulation(strings, 250, sensors, minutes=60, start="2026-02-01"))
    assert (event.subject, event.kind, event.severity) == ("a", "degradation", "warning")


def test_what_returns_with_the_season_is_the_arrays_nature():
    swing = Effect("nature", current=lambda day, _: 1 + 0.04 * np.cos(2 * np.pi * day / 365))
    strings = {"a": String(12, effects=(swing,)), "b": String(), "c": String()}
    assert run(Simulation(strings, 250, BOTH[:1], minutes=60, start="2026-01-01")) == []


@law(plant=plants(sensors=st.just(())), fading=st.integers(3, 12))
def test_a_false_alarm_on_a_lone_input_does_not_stand(plant, fading):
    """A heat wave of 25 K that comes overnight and fades looks like a short while it lasts."""
    wave = Effect("weather", 20, voltage=lambda day, _: 1 - 0.1 * np.clip(1 - (day - 24) / fading, 0, 1))
    assert told(run(Simulation({"a": String(effects=(wave,))}, 55, minutes=60, **plant))) in (
        [],
        [("raised", "a", "short_circuit"), ("cleared", "a", "short_circuit")],
    )


@law(
    plant=plants(),
    delay=st.sampled_from([20.0, 50.0, 130.0]),
    fault=st.sampled_from(["short_circuit", "low_current"]),
)
def test_sisters_need_not_be_read_in_the_same_second(plant, delay, fault):
    effect = short(16.5, 1, 20) if fault == "short_circuit" else dirt(16.5, 0.1)
    plant = Simulation({"a": String(20, effects=(effect,)), "b": String(delay=delay)}, 23, **plant)
    assert told(run(plant)) == raised("a", fault)


@law(plant=plants(), count=st.integers(2, 5), hour=st.integers(9, 12))
def test_one_trip_of_several_inputs_is_told_once(plant, count, hour):
    strings = {f"s{n}": String(effects=(dead(3 + hour / 24, 5.5),)) for n in range(count)}
    events = [each for each in run(Simulation(strings, 7, minutes=10, **plant)) if each.event == "raised"]
    assert sorted(told(events)) == raised(strings, "no_production")
    assert (len({each.incident for each in events}), sum(not each.repeat for each in events)) == (1, 1)


@law(plant=plants(), limit=st.floats(0.55, 0.8), sisters=st.integers(0, 2))
def test_ordinary_clipping_raises_nothing(plant, limit, sisters):
    strings = {"a": String(limit=limit)} | {
        f"s{n}": String(limit=limit if n else None) for n in range(sisters)
    }
    assert told(run(Simulation(strings, 30, **plant))) == []


@law(plant=plants(), planes=st.lists(st.sampled_from(["south", "east", "west"]), min_size=1, max_size=4))
def test_a_sound_plant_raises_nothing(plant, planes):
    strings = {f"s{n}": String(7 + 2 * n, plane) for n, plane in enumerate(planes)}
    assert told(run(Simulation(strings, 45, **plant))) == []


@law(
    plant=plants(), plane=st.sampled_from(["east", "west", "flat"]), modules=st.integers(8, 20), onset=ONSETS
)
def test_a_short_is_found_in_four_days_beside_an_input_in_any_plane(plant, plane, modules, onset):
    plant = Simulation(
        {"a": String(modules, effects=(short(onset, 1, modules),)), "b": String(9, plane)}, 24, **plant
    )
    [event] = run(plant)
    assert (event.subject, event.kind, plant.day_of(event) < onset + 4) == ("a", "short_circuit", True)


@law(plant=plants(), hour=st.integers(7, 13), onset=ONSETS)
def test_a_short_is_found_beneath_shade_which_takes_no_hazards_name(plant, hour, onset):
    effects = shadow((hour, hour + 2.5), 0.25), short(onset + 6, 1, 10)
    events = run(Simulation({"a": String(effects=effects), "b": String()}, 30, **plant))
    assert told(each for each in events if not each.recurring) == raised("a", "short_circuit")
    assert len({each.incident for each in events if each.recurring}) == 1


@law(plant=plants(), cuts=st.lists(st.floats(0.5, 27), min_size=3, max_size=8))
def test_stopping_between_any_two_moments_changes_no_event(plant, cuts):
    strings = {
        "a": String(effects=(short(12.5, 1, 10, 21),)),
        "b": String(effects=(shadow((8, 11), 0.3), dead(17.4, 18.6))),
    }
    plant = Simulation(strings, 27, **plant)
    points, bench, pieces = plant.points(), Bench(site_of(plant)), []
    for rows in np.split(np.arange(len(points)), np.searchsorted(days(plant, points), sorted(cuts))):
        bench = bench.restarted()
        pieces += bench.feed(points[rows])
    assert len(pieces) >= 4
    assert pieces == run(plant)


@law(plant=plants(), accepted=st.sampled_from([None, "short_circuit"]))
def test_what_is_accepted_ends_and_a_further_loss_is_raised(plant, accepted):
    plant = Simulation({"a": String(effects=(short(12, 1, 10), short(30, 1, 9))), "b": String()}, 36, **plant)
    points, bench = plant.points(), Bench(site_of(plant))
    events = bench.feed(points[days(plant, points) < 18])
    events += obey(bench.book, bench.documents, Command("accept", "a", accepted), ["a"], events[0].time)[0]
    events += bench.restarted().feed(points[days(plant, points) >= 18])
    assert [each.event for each in events] == ["raised", "cleared", "raised"]
    assert (plant.day_of(events[2]) > 30, events[2].power_loss) == (True, pytest.approx(1 / 9, abs=0.01))


def test_where_only_the_clear_sky_shows_that_half_the_current_is_gone_it_is_told():
    plant = Simulation({"a": String(effects=(dirt(30, 0.5, 62),))}, 72, start="2026-05-01")
    events = run(plant)
    assert told(events) == [("raised", "a", "low_current"), ("cleared", "a", "low_current")]
    assert ("earlier clear days" in events[0].text, events[0].power_loss) == (
        True,
        pytest.approx(0.5, abs=0.06),
    )


def test_a_frozen_logger_is_stale_and_gives_no_energy():
    plant = Simulation({"a": String()}, 6)
    points = plant.points()
    noon = int(np.searchsorted(days(plant, points), 3.5))
    frozen = np.minimum(np.arange(len(points)), noon)
    bench = Bench(site_of(plant))
    [event] = bench.feed(replace(points, voltage=points.voltage[frozen], current=points.current[frozen]))
    assert (event.kind, plant.day_of(event) < 3.65) == ("stale_data", True)
    assert bench.watch.record.hours(["a"], math.ceil(points.time[noon] / 3600) + 2, 2).produced.sum() == 0


@pytest.mark.parametrize(("seed", "limit", "clipped"), [(1, 0.585, 1), (3307, 0.77, 2)])
def test_an_input_beside_clipped_ones_is_not_taken_for_shaded(seed, limit, clipped):
    strings = {"free": String()} | {f"s{n}": String(limit=limit) for n in range(clipped)}
    assert told(run(Simulation(strings, 30, (), seed, "2026-06-20"))) == []


@law(plant=plants(), modules=st.integers(6, 12))
def test_a_short_that_came_under_snow_is_told_once_the_snow_has_gone(plant, modules):
    def patchy(day, _):
        return 0.62 + 0.2 * np.sin(37 * day)

    snow = Effect("snow", 16, 26, voltage=patchy)
    strings = {"a": String(modules, effects=(snow, short(20, 1, modules))), "b": String(), "c": String()}
    bench = Bench(site_of(simulation := Simulation(strings, 36, **plant)))
    bench.feed(simulation.points())
    assert bench.active() == {("a", "short_circuit")}


@law(plant=plants(), modules=st.integers(6, 12))
def test_a_short_that_came_in_weeks_of_darkness_is_told_in_the_first_sunny_days(plant, modules):
    dark = Effect("snow", 16, 62, current=0.07)
    strings = {name: String(effects=(dark,)) for name in "bc"}
    strings["a"] = String(modules, effects=(dark, short(19, 1, modules)))
    simulation = Simulation(strings, 70, **plant | {"sensors": ()})
    points, bench = simulation.points(), Bench(site_of(simulation))
    when = days(simulation, points)
    bench.feed(points[(when < 16) | (when > 40)])
    assert bench.active() == {("a", "short_circuit")}


@pytest.mark.parametrize(("accepted", "events"), [(False, ["raised"]), (True, [])])
def test_accepting_an_array_takes_in_a_change_that_is_not_yet_found(accepted, events):
    plant = Simulation({"a": String(effects=(dirt(12, 0.1),)), "b": String(), "c": String()}, 18, minutes=60)
    points, bench = plant.points(), Bench(site_of(plant))
    assert bench.feed(points[days(plant, points) < 12.6]) == []
    if accepted:
        obey(bench.book, bench.documents, Command("accept", "a", None), ["a"], datetime.now(UTC))
    assert [each.event for each in bench.feed(points[days(plant, points) >= 12.6])] == events


@law(plant=plants(sensors=st.just(())), pairs=st.integers(1, 2), share=st.floats(0.3, 0.4))
def test_shade_on_half_of_the_inputs_is_not_blamed_on_the_other_half(plant, pairs, share):
    shaded = {f"a{n}": String(effects=(shadow((9, 11), share),)) for n in range(pairs)}
    events = run(Simulation(shaded | {f"b{n}": String() for n in range(pairs)}, 24, minutes=60, **plant))
    assert sorted(told(events)) == raised(shaded, "partial_shading")


def test_dirt_that_ends_an_inputs_clipping_is_no_resistance():
    strings = {"a": String(9, limit=0.7), "b": String(6, effects=(dirt(17, 0.2),), limit=0.7)}
    events = run(Simulation(strings, 27, seed=218, minutes=60, start="2026-06-20"))
    assert {each.subject for each in events} == {"b"}
    assert not {each.kind for each in events} & {"series_resistance", "short_circuit"}
