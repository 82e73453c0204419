"""The real daemon through simulated days and nights."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest
from structlog.testing import capture_logs

from agent.config.site import load_site
from agent.store.reader import Reader
from drivers.failures import RestingError
from drivers.readings import DeviceError, NotReadyError, Reading, SensorError
from models.physics.faults import HEALTHY, Faults, Short
from tests.support.commands import command
from tests.support.plant import OPEN, SHORT
from tests.support.simulation import DAY, DEVICES, HOUR, SENSED, SimulatedStation, story
from tests.support.sites import array_table, json_lines, make_site, table, write_site

TRACED = {"tracer": "tracer", **SENSED}


@pytest.fixture
def run(tmp_path):
    def run(station, seconds, *arrays, **options):
        site = make_site(tmp_path, DEVICES, *arrays or [array_table(**TRACED)])
        station.verdicts = []
        with capture_logs() as log:
            events = station.run(site, tmp_path / "state", seconds, station.verdicts.append, **options)
        station.log = [entry for entry in log if entry["log_level"] != "debug"]
        assert "cycle_failed" not in [entry["event"] for entry in log]
        return events

    return run


def three_arrays(**keys):
    return [array_table(name, **TRACED | keys) for name in "abc"]


def test_a_healthy_array_is_swept_by_day_only_and_the_night_is_quiet(run):
    station = SimulatedStation()
    assert run(station, DAY) == []
    hours = np.array(station.sweep_times) / HOUR
    assert (hours.min(), hours.max()) == (pytest.approx(6.8, abs=0.1), pytest.approx(17.2, abs=0.1))
    assert np.diff(station.sweep_times) == pytest.approx(300)
    dark = [verdict for verdict in station.verdicts if verdict.reason == "low_irradiance"]
    assert 12 <= len(dark) <= 16
    assert {entry["event"] for entry in station.log} <= {
        "site_warning",
        "running",
        "baseline_offered",
        "stopped",
    }


def test_a_fault_is_raised_once_through_nights_and_restarts_and_its_cost_is_kept(run):
    station = SimulatedStation(start=10 * HOUR)
    station.faults = lambda *_: OPEN if station.seconds < DAY + 10 * HOUR else HEALTHY
    run(station, 3 * HOUR)
    events = run(station, DAY)
    assert story(events) == [("raised", "east", "open_string"), ("cleared", "east", "open_string")]
    # Half of 1.5 kW over a day of 7.6 full-sun hours, less the heat and the dim ends.
    assert events[1]["energy_lost"] == pytest.approx(5200, rel=0.1)
    assert events[1]["duration"] == pytest.approx(DAY, abs=900)


def test_a_jump_of_the_wall_clock_moves_neither_schedule_nor_delay(run):
    station = SimulatedStation(start=11 * HOUR)
    station.faults = lambda *_: SHORT
    station.loop.call_later(15, setattr, station, "wall_offset", 400 * DAY)
    station.loop.call_later(35, setattr, station, "wall_offset", -DAY)
    [raised] = run(station, 100, array_table(**TRACED, interval=10), tick=1)
    assert np.diff(station.sweep_times) == pytest.approx(10)
    assert raised["time"] == "2026-05-31T11:01:00Z"


def test_a_sweep_under_changing_light_is_inconclusive(run):
    station = SimulatedStation(start=12 * HOUR)
    # Each sweep takes a second, in which a cloud arrives.
    sweep = station.sweep

    def slow_sweep(*arguments):
        station.loop.seconds += 1
        return sweep(*arguments)

    station.sweep = slow_sweep
    station.reading = lambda _: Reading(1000.0 if station.seconds % 300 < 0.5 else 700.0, 45.0)
    assert run(station, HOUR) == []
    assert {verdict.reason for verdict in station.verdicts} == {"unstable_irradiance"}


def test_a_shared_meter_is_read_once_for_all_its_arrays(run):
    station = SimulatedStation(start=12 * HOUR)
    run(station, 100, *three_arrays(), tick=1)
    assert (len(station.verdicts), station.calls["pt100"]) == (3, 1)


def test_a_silent_sensor_is_one_alarm_and_the_arrays_are_still_judged(run):
    station = SimulatedStation(start=9 * HOUR)
    station.silent = lambda device: device == "refcell" and 10 <= station.hour < 12
    events = run(station, 5 * HOUR, *three_arrays())
    assert story(events) == [
        ("raised", "refcell", "device_offline"),
        ("cleared", "refcell", "device_offline"),
    ]
    blind = [verdict for verdict in station.verdicts if verdict.time.hour == 11]
    assert {(found.status, found.inferred) for found in blind} == {("healthy", ("irradiance",))}
    assert [entry["event"] for entry in station.log].count("device_failed") == 1


def broken_probe(station, device):
    if device == "pt100":
        raise SensorError("the probe is open")
    return Reading(station.irradiance(), station.temperature())


@pytest.mark.parametrize(
    ("device", "wrong"),
    [
        pytest.param("pt100", broken_probe, id="void"),
        pytest.param("pt100", lambda s, _: Reading(s.irradiance(), -20.0), id="far too cold"),
        pytest.param("refcell", lambda s, _: Reading(500.0, s.temperature()), id="stuck"),
        pytest.param("refcell", lambda s, _: Reading(s.irradiance() / 2, s.temperature()), id="shaded"),
    ],
)
def test_a_wrong_sensor_is_one_alarm_and_no_array_has_one(run, device, wrong):
    station = SimulatedStation(start=7 * HOUR)
    sound = station.reading
    station.reading = lambda name: wrong(station, name) if 8 <= station.hour < 13 else sound(name)
    events = run(station, 8 * HOUR, *three_arrays())
    assert story(events) == [("raised", device, "sensor_fault"), ("cleared", device, "sensor_fault")]


@pytest.mark.parametrize(
    ("start", "interval", "hours"), [(14, 300, 7), (12, 300, 3.5), (14, 60, 1.5), (15, 900, 3)]
)
def test_a_sensor_that_sticks_as_the_light_fades_is_not_taken_for_dirt(run, start, interval, hours):
    station = SimulatedStation(start=start * HOUR)
    stuck = station.irradiance()
    station.reading = lambda _: Reading(stuck, station.temperature())
    events = run(station, hours * HOUR, *three_arrays(interval=interval)[:2])
    assert story(events) == [("raised", "refcell", "sensor_fault")]


def test_dirt_that_gathers_over_days_is_not_blamed_on_a_steady_sensor(run):
    station = SimulatedStation()
    station.irradiance = lambda: 800.0
    station.faults = lambda *_: Faults(current_loss=0.02 * (station.seconds // (6 * HOUR)))
    events = run(station, 3 * DAY, array_table(**TRACED, interval=HOUR), tick=HOUR)
    assert story(events) == [("raised", "east", "low_current")]


def test_a_steady_sensor_is_not_blamed_for_faults_that_come_and_go(run):
    station = SimulatedStation()
    station.irradiance = lambda: 800.0
    phases = [HEALTHY, OPEN, HEALTHY, Faults(current_loss=0.25), Faults(series_ohms=2.0), HEALTHY]
    station.faults = lambda *_: phases[int(station.seconds // 1500)]
    raised = [kind for event, _, kind in story(run(station, 8700)) if event == "raised"]
    assert raised == ["open_string", "low_current", "series_resistance"]


def test_a_sensor_that_reads_dark_for_ever_is_found_out_and_the_watch_goes_on(run):
    station = SimulatedStation()
    station.reading = lambda _: Reading(0.0, station.temperature())
    station.faults = lambda *_: SHORT if station.seconds > 2 * DAY else HEALTHY
    events = run(station, 2.5 * DAY)
    assert min(station.sweep_times) >= DAY
    assert story(events) == [("raised", "refcell", "sensor_fault"), ("raised", "east", "short_circuit")]


def test_an_inverter_gives_a_dark_sensor_away_at_once(run):
    station = SimulatedStation(start=11 * HOUR)
    station.reading = lambda _: Reading(0.0, station.temperature())
    events = run(station, HOUR, array_table(inverter="inverter", **SENSED))
    assert story(events) == [("raised", "refcell", "sensor_fault")]


def test_without_a_sensor_the_night_has_few_sweeps_and_no_alarm(run):
    station = SimulatedStation()
    assert run(station, 5 * HOUR, array_table(tracer="tracer")) == []
    assert np.diff(station.sweep_times) == pytest.approx(1800)


def test_a_tracers_own_sensors_serve(run):
    station = SimulatedStation(start=12 * HOUR)
    sweep = station.sweep
    station.sweep = lambda *arguments: replace(sweep(*arguments), weather=Reading(1000.0, 45.0))
    run(station, 100, array_table(tracer="tracer"), tick=1)
    [found] = station.verdicts
    assert (found.status, found.irradiance, found.temperature, found.inferred) == ("healthy", 1000, 45, ())


@pytest.mark.parametrize("sensors", [SENSED, {}], ids=["with sensors", "alone"])
def test_an_inverter_may_sleep_by_night_but_not_by_day(run, sensors):
    station = SimulatedStation(start=12 * HOUR)
    dead = DAY + 11 * HOUR, DAY + 13 * HOUR
    station.silent = lambda device: (
        device == "inverter" and (station.irradiance() < 10 or dead[0] <= station.seconds < dead[1])
    )
    array = array_table(inverter="inverter", **sensors)
    assert run(station, 12 * HOUR, array) == []
    assert "device_failed" not in [entry["event"] for entry in station.log]
    events = run(station, 20 * HOUR, array)
    assert story(events) == [
        ("raised", "inverter", "device_offline"),
        ("cleared", "inverter", "device_offline"),
    ]
    assert events[0]["time"].startswith("2026-06-02T11:1")


def test_a_device_that_was_not_asked_is_not_taken_for_silent(run):
    station = SimulatedStation(start=12 * HOUR)
    failures = iter([DeviceError("no reply")] * 2 + [RestingError("no reply")] * 5)
    sweep = station.sweep

    def back_while_resting(*arguments):
        if failure := next(failures, None):
            raise failure
        return sweep(*arguments)

    station.sweep = back_while_resting
    assert (run(station, HOUR), len(station.verdicts)) == ([], 5)


def test_only_the_chosen_array_is_polled_and_the_others_keep_their_alarms(run):
    station = SimulatedStation(start=12 * HOUR)
    station.faults = lambda *_: OPEN
    run(station, 900, *three_arrays())
    station.faults = lambda *_: HEALTHY
    assert story(run(station, 900, *three_arrays(), only="b"))[3:] == [("cleared", "b", "open_string")]


def test_a_question_put_before_dawn_may_time_out_after_it(run):
    station = SimulatedStation()
    station.irradiance = lambda: 0.0 if station.seconds < 301 else 800.0
    station.silent = lambda device: device == "inverter" and station.seconds < 301
    at_once = station.loop.run_in_executor

    async def slow_inverter(executor, function, request):
        outcome = at_once(executor, function, request)
        await asyncio.sleep(5 if request.device == "inverter" else 0)
        return await outcome

    station.loop.run_in_executor = slow_inverter
    arrays = array_table(inverter="inverter", **SENSED), array_table("west", **TRACED, interval=101)
    assert run(station, 700, *arrays, table("alarms", raise_after=1, raise_delay=0), tick=10) == []


def test_an_inverter_that_never_wakes_is_offline(run):
    station = SimulatedStation(start=17 * HOUR)
    station.silent = lambda _: station.seconds > 18 * HOUR
    events = run(station, DAY, array_table(inverter="inverter"))
    assert story(events) == [("raised", "inverter", "device_offline")]


def test_without_a_sensor_an_inverter_that_has_faded_may_be_silent_for_20_hours(run):
    station = SimulatedStation(start=17 * HOUR)
    station.silent = lambda _: station.seconds >= 18 * HOUR
    at_once = table("alarms", raise_after=1, raise_delay=0)
    [raised] = run(station, 22 * HOUR, array_table(inverter="inverter"), at_once)
    assert raised["kind"] == "device_offline"
    assert "2026-06-02T14:00" <= raised["time"] < "2026-06-02T14:15"


def test_points_come_between_sweeps(run):
    station = SimulatedStation(start=12 * HOUR)
    run(station, 590, array_table(inverter="tracer", **TRACED), tick=1)
    assert "".join(verdict.source[0] for verdict in station.verdicts) == "ocoooo" * 2


def test_a_tracer_that_gives_points_but_no_sweeps_is_noticed(run):
    station = SimulatedStation(start=12 * HOUR)

    def garbled(*_):
        raise DeviceError("the curve is garbled")

    station.sweep = garbled
    [raised] = run(station, HOUR, array_table(inverter="tracer", **TRACED))
    assert (raised["subject"], "garbled" in raised["text"]) == ("tracer", True)


def test_a_tracer_that_rests_raises_nothing(run):
    station = SimulatedStation(start=12 * HOUR)

    def resting(*_):
        raise NotReadyError("the day's scans are used")

    station.sweep = resting
    assert (run(station, HOUR), station.verdicts) == ([], [])


def test_a_tracer_that_returns_with_no_scans_left_is_online(run):
    station = SimulatedStation(start=12 * HOUR)

    def sweep(*_):
        raise DeviceError("no reply") if station.hour < 13 else NotReadyError("the day's scans are used")

    station.sweep = sweep
    assert [event["event"] for event in run(station, 2 * HOUR)] == ["raised", "cleared"]


def test_strings_of_one_plane_are_each_others_sisters(run):
    station = SimulatedStation(start=12 * HOUR)
    station.faults = lambda _, channel: OPEN if channel in ("1", "4") else HEALTHY
    planes = {"a": "roof", "b": "roof", "c": "roof", "other": "north"}
    arrays = [
        array_table(name, inverter=f"inverter:{n}", plane=plane)
        for n, (name, plane) in enumerate(planes.items(), 1)
    ]
    run(station, 100, *arrays, tick=1)
    named = [each.array for each in station.verdicts for fault in each.faults if fault.kind == "open_string"]
    assert (named, [each.status for each in station.verdicts[1:3]]) == (["a"], ["healthy"] * 2)
    assert station.calls["inverter"] == 4


def test_sweeps_of_one_plane_and_moment_show_a_short_without_any_sensor(run, tmp_path):
    station = SimulatedStation(start=12 * HOUR)
    station.faults = lambda _, channel: Faults(shorts=(Short(1 / 3),)) if channel == "1" else HEALTHY
    arrays = [array_table(name, tracer=f"scanner:{n}", plane="roof") for n, name in enumerate("abc", 1)]
    scanner = table("devices.scanner", driver="solis", port="/dev/scanner", scans_per_day=4)
    events = run(station, 1300, scanner, *arrays, array_table("alone", tracer="scanner:1"))
    assert story(events) == [("raised", "a", "short_circuit")]
    reader = Reader(tmp_path / "state")
    compared = [all(each.sister_sweeps for each in reader.measurements(name)) for name in ("a", "c", "alone")]
    assert compared == [True, True, False]


def test_the_alarms_of_a_removed_array_and_device_are_cleared(run):
    station = SimulatedStation(start=12 * HOUR)
    station.faults = lambda *_: OPEN
    station.silent = lambda device: device == "inverter"
    run(station, HOUR, array_table(**TRACED), array_table("west", inverter="inverter", **SENSED))
    events = run(station, 600, array_table("north"))
    assert sorted(story(events[2:])) == [
        ("cleared", "east", "open_string"),
        ("cleared", "inverter", "device_offline"),
    ]


def test_a_baseline_is_offered_once_and_a_tracer_alone_gives_an_account(run, tmp_path):
    station = SimulatedStation()
    station.faults = lambda *_: OPEN if station.seconds > 12 * DAY else HEALTHY
    events = run(station, 14 * DAY, array_table(**TRACED, interval=1800), tick=3600)
    assert story(events) == [("raised", "east", "open_string")]
    assert [entry["event"] for entry in station.log].count("baseline_offered") == 1
    days = json_lines(command(tmp_path, "energy", "--by", "day", "--json").stdout)
    [alarm] = json_lines(command(tmp_path, "alarms", "--json").stdout)
    assert days[5]["produced"] == pytest.approx(10400, rel=0.1)
    assert days[13]["lost"]["fault"] == pytest.approx(days[5]["produced"] / 2, rel=0.1)
    assert sum(day["lost"]["fault"] or 0 for day in days) == pytest.approx(alarm["energy_lost"], rel=0.02)


@pytest.mark.parametrize("place", ["", "latitude = 0.0\nlongitude = 0.0"], ids=["nowhere", "placed"])
def test_an_inverter_that_stops_at_noon_and_then_falls_silent_is_not_asleep(tmp_path, place):
    station = SimulatedStation(start=11 * HOUR)
    working, idle = station.operating_point, 3600 if place else 400
    station.operating_point = lambda *asked: replace(
        working(*asked), **{"current": 0.0} if station.hour >= 12 else {}
    )
    station.silent = lambda _: station.seconds > 12 * HOUR + idle
    path = write_site(tmp_path, DEVICES, array_table(inverter="inverter"))
    path.write_text(path.read_text().replace("[site]", f"[site]\n{place}"))
    assert ("raised", "inverter", "device_offline") in story(
        station.run(load_site(path), tmp_path / "state", 3 * HOUR)
    )
