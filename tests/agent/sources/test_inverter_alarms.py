"""The real daemon with an inverter: what that says of itself, and its points beside a tracer's curves."""

from dataclasses import replace

import pytest

from agent.store.reader import Reader
from drivers.readings import Sweep
from models.physics.faults import HEALTHY, Faults
from tests.support.plant import OPEN
from tests.support.simulation import DAY, DEVICES, HOUR, SENSED, SimulatedStation
from tests.support.sites import array_table, make_site

LEAK = Faults(shunt_ohms=25.0)
POINTS, CURVES = {"inverter": "inverter", **SENSED}, {"tracer": "tracer", **SENSED}


def run(folder, station, seconds, *arrays):
    folder.mkdir(exist_ok=True)
    station.run(make_site(folder, DEVICES, *arrays), folder / "state", seconds)
    return list(Reader(folder / "state").events())


def story(events):
    return [(event.event, event.subject, event.kind) for event in events]


def saying(station, hours, **said):
    """Have the inverter's points changed in these hours."""
    point = station.operating_point
    station.operating_point = lambda *given: replace(
        point(*given), **said if hours[0] <= station.hour < hours[1] else {}
    )
    return station


def test_an_inverters_fault_is_one_alarm_that_says_which(tmp_path):
    station = saying(SimulatedStation(9 * HOUR), (10, 14), current=0.0, tracking=False, fault="ground fault")
    arrays = [array_table(name, **POINTS | {"inverter": f"inverter:{n}"}) for n, name in enumerate("ab", 1)]
    events = run(tmp_path, station, 6 * HOUR, *arrays)
    assert story(events) == [
        ("raised", "inverter", "no_production"),
        ("cleared", "inverter", "no_production"),
    ]
    assert (events[0].text, events[0].time.hour) == ("Inverter inverter reports a fault: ground fault.", 10)


@pytest.mark.parametrize(("limited", "hours"), [(True, []), (False, [11, 14])])
def test_curtailment_to_nothing_is_no_alarm_but_waiting_for_hours_is(tmp_path, limited, hours):
    station = saying(SimulatedStation(9 * HOUR), (10, 14), current=0.0, tracking=False, limited=limited)
    events = run(tmp_path, station, 6 * HOUR, array_table(**POINTS))
    assert [(event.kind, event.time.hour) for event in events] == [("no_production", hour) for hour in hours]


def test_a_solaredges_fixed_bus_is_no_short(tmp_path):
    station = SimulatedStation(9 * HOUR)
    point = station.operating_point

    def on_the_bus(*given):
        own = point(*given)
        return replace(own, voltage=50.0, current=own.voltage * own.current / 50, optimisers=True)

    station.operating_point, verdicts = on_the_bus, []
    site = make_site(tmp_path, DEVICES, array_table(**POINTS))
    assert station.run(site, tmp_path / "state", 2 * HOUR, verdicts.append) == []
    assert {(verdict.status, verdict.measured.vmp) for verdict in verdicts} == {("healthy", 50.0)}


def test_a_clean_step_in_a_quiet_arrays_points_is_raised_at_the_third_and_only_once(tmp_path):
    station = SimulatedStation(11 * HOUR)
    station.faults = lambda *_: OPEN if 12 * HOUR <= station.seconds < 2 * DAY + 12 * HOUR else HEALTHY
    events = run(tmp_path, station, 4 * DAY, array_table(**POINTS))
    assert story(events) == [("raised", "east", "open_string"), ("cleared", "east", "open_string")]
    assert f"{events[0].time:%d %H:%M}" == "01 12:10"


def test_sweeps_that_fail_all_day_raise_no_verdict(tmp_path):
    station = SimulatedStation(12 * HOUR)
    sweep = station.sweep
    station.sweep = lambda *given: (
        Sweep.failed("no bias") if 13 * HOUR < station.seconds < 2 * DAY else sweep(*given)
    )
    events = run(tmp_path, station, 1.9 * DAY, array_table(**CURVES, interval=900))
    assert story(events) == [("raised", "east", "no_verdict"), ("cleared", "east", "no_verdict")]
    assert events[0].text.endswith("were bad_sweep. No bias.")


def test_an_inverter_beside_a_tracer_changes_neither_time_nor_cost_of_its_alarm(tmp_path):
    told = []
    for name, uses in (("alone", CURVES), ("both", CURVES | POINTS)):
        station = SimulatedStation(7.8 * HOUR)
        station.faults = lambda *_, station=station: LEAK if 8 <= station.hour < 10 else HEALTHY
        events = run(tmp_path / name, station, 2.6 * HOUR, array_table(**uses))
        told.append([(event.event, event.kind, event.time, event.energy_lost) for event in events])
    assert told[0] == told[1]
    assert [kind for _, kind, *_ in told[0]] == ["shunt_resistance"] * 2


@pytest.mark.parametrize("uses", [POINTS, {"inverter": "inverter"}, {}])
def test_an_alarm_from_curves_clears_once_the_tracer_is_taken_out(tmp_path, uses):
    station = SimulatedStation(11 * HOUR)
    station.faults = lambda *_: OPEN
    run(tmp_path, station, 900, array_table(**CURVES))
    station.faults = lambda *_: HEALTHY
    events = run(tmp_path, station, 1000, array_table(**uses))
    assert story(events) == [("raised", "east", "open_string"), ("cleared", "east", "open_string")]


@pytest.mark.parametrize(
    ("faults", "kind"),
    [(Faults(series_ohms=0.65), "series_resistance"), (Faults(current_loss=0.15), "low_current")],
)
def test_a_fault_that_dim_light_hides_is_raised_once_and_still_clears(tmp_path, faults, kind):
    station = SimulatedStation(10 * HOUR)
    station.faults = lambda *_: faults if station.seconds < DAY + 11 * HOUR else HEALTHY
    events = run(tmp_path, station, DAY + 3 * HOUR, array_table(**CURVES, interval=1200))
    assert story(events) == [("raised", "east", kind), ("cleared", "east", kind)]
    assert f"{events[1].time:%d %H:%M}" == "02 11:40"


@pytest.mark.parametrize(("sensors", "raised"), [(SENSED, ["a", "b"]), ({}, [])])
def test_a_drop_that_sisters_share_is_raised_if_a_sensor_shows_it(tmp_path, sensors, raised):
    station = SimulatedStation(11 * HOUR)
    station.faults = lambda *_: OPEN if station.seconds >= 12 * HOUR else HEALTHY
    arrays = [
        array_table(name, inverter=f"inverter:{n}", plane="roof", **sensors) for n, name in enumerate("ab", 1)
    ]
    events = run(tmp_path, station, 2 * HOUR, *arrays)
    assert story(events) == [("raised", name, "open_string") for name in raised]
