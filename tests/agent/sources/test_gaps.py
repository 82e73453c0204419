"""What the daemon makes of a time in which it did not measure."""

import pytest

from drivers.readings import Reading
from models.physics.faults import HEALTHY
from tests.support.plant import OPEN
from tests.support.simulation import DAY, DEVICES, HOUR, SENSED, SimulatedStation, story
from tests.support.sites import array_table, make_site


def test_a_stuck_sensor_is_still_stuck_after_a_restart(tmp_path):
    site = make_site(tmp_path, DEVICES, array_table(tracer="tracer", **SENSED))
    station = SimulatedStation(start=8 * HOUR)
    reading = station.irradiance()
    station.reading = lambda _: Reading(reading, station.temperature())
    raised = [("raised", "refcell", "sensor_fault")]
    assert story(station.run(site, tmp_path / "state", 2 * HOUR)) == raised
    # The light now happens to match the reading, which proves nothing of the sensor.
    station.irradiance = lambda: reading
    assert story(station.run(site, tmp_path / "state", 2 * HOUR)) == raised


def test_one_verdict_books_at_most_an_hour_of_energy(tmp_path):
    site = make_site(tmp_path, DEVICES, array_table(tracer="tracer", interval=4 * HOUR, **SENSED))
    station = SimulatedStation()
    station.irradiance = lambda: 800.0
    station.faults = lambda *_: OPEN if 2 * HOUR < station.seconds < 22 * HOUR else HEALTHY
    events = station.run(site, tmp_path / "state", 2 * DAY, tick=HOUR)
    assert story(events) == [("raised", "east", "open_string"), ("cleared", "east", "open_string")]
    # Five faulty sweeps, four hours apart, each of which finds 570 W missing.
    assert events[1]["energy_lost"] == pytest.approx(5 * 570, rel=0.05)
