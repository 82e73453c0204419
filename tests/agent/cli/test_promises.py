"""What the manual says of the shared flags, of replays, and of answering an alarm with no daemon."""

from datetime import datetime

import pytest

from agent.store.reader import Reader
from agent.system import locations
from models.physics.array import simulate
from models.physics.faults import HEALTHY
from tests.support.commands import command
from tests.support.plant import ARRAY, SHORT
from tests.support.simulation import story
from tests.support.sites import array_table, json_lines, table, write_site


def write_untimed(folder, faults):
    rows = ["curve,voltage,current,irradiance,temperature"]
    for number, fault in enumerate(faults):
        light, heat = 600 + 10 * number, 30 + number / 2
        curve = simulate(ARRAY, light, heat, fault, points=60)
        rows += [
            f"{number},{v},{i},{light},{heat}" for v, i in zip(curve.voltage, curve.current, strict=True)
        ]
    (folder / "data.csv").write_text("\n".join(rows))


@pytest.fixture
def alarmed(tmp_path):
    write_site(tmp_path)
    write_untimed(tmp_path, [SHORT] * 6)
    command(tmp_path, "replay", "data.csv")
    return tmp_path


def test_measurements_without_a_time_are_one_interval_apart(tmp_path):
    write_site(tmp_path, array_table(interval=420))
    write_untimed(tmp_path, [HEALTHY] * 2)
    command(tmp_path, "replay", "data.csv")
    logged = json_lines(command(tmp_path, "log", "--json").stdout)
    first, second = (datetime.fromisoformat(verdict["time"]) for verdict in logged)
    assert (second - first).total_seconds() == 420


def test_the_only_alarm_needs_no_name(alarmed):
    assert story(json_lines(command(alarmed, "ack", "--json").stdout)) == [
        ("acknowledged", "east", "short_circuit")
    ]


def test_with_no_daemon_an_acknowledgement_waits_in_the_outbox(alarmed):
    write_site(alarmed, array_table(), table("mqtt", host="127.0.0.1"))  # `ack` itself never connects
    command(alarmed, "ack", "east")
    assert Reader(alarmed / "state").overview().backlog.events == 1


def test_a_shelf_lasts_366_days_at_most(alarmed):
    assert "366 days" in command(alarmed, "shelve", "east", "--for", "367d", status=2).stderr
    command(alarmed, "shelve", "east", "--for", "366d")


def test_a_baseline_of_another_layout_is_reported_and_not_used(tmp_path):
    write_site(tmp_path)
    write_untimed(tmp_path, [HEALTHY] * 30)
    command(tmp_path, "baseline", "data.csv")
    write_site(tmp_path, array_table(strings=1))
    write_untimed(tmp_path, [HEALTHY])
    assert "The baseline of east is not used" in command(tmp_path, "diagnose", "data.csv").stderr


def test_the_output_never_replaces_a_data_file(tmp_path):
    write_site(tmp_path)
    write_untimed(tmp_path, [HEALTHY])
    before = (tmp_path / "data.csv").read_text()
    for name in ("diagnose", "replay"):
        assert "also an input" in command(tmp_path, name, "data.csv", "--output", "data.csv", status=2).stderr
    assert (tmp_path / "data.csv").read_text() == before


def test_the_default_state_is_the_services_and_else_the_users(tmp_path, monkeypatch):
    monkeypatch.setattr(locations, "SYSTEM_STATE", tmp_path / "service")
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert locations.state_folder() == tmp_path / "ivwatch"
    locations.SYSTEM_STATE.mkdir()
    assert locations.state_folder() == tmp_path / "service"
