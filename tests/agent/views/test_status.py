"""`status` and `alarms`, and what every reading command owes its user."""

import os
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest

from agent.messages.health import BrokerState, DeviceState
from agent.store.store import Store
from agent.views.explanation import Curves, ExplainedVerdict
from models.curves.curve import Curve
from tests.support.commands import command, flowing, in_process
from tests.support.mosquitto import wait_until
from tests.support.plant import OPEN, QUICK_ALARMS, DaemonProcess, Plant
from tests.support.records import verdict
from tests.support.sites import IVWATCH, array_table, environment, json_lines, write_site

READING = [["status"], ["alarms"], ["log"], ["export"]]


@pytest.fixture
def own_roof(roof, tmp_path):
    return shutil.copytree(roof, tmp_path / "roof")


def test_status_tells_what_since_when_and_at_what_cost_on_one_screen(roof):
    text = command(roof, "status").stdout
    assert text.startswith("roof: 2 active alarms, the worst major")
    for fact in (
        "west: short_circuit (not acknowledged)",
        "About 1 module is short-circuited",
        "Since 2026-06-10 13:00 UTC, for 2 d 5 h;",
        "kWh lost so far",
        "east Recurring shade returns each day from about 08:00 to 10:00.",
        "Daemon not running",
    ):
        assert fact in flowing(text)
    assert len(text.splitlines()) <= 30


def test_status_as_json_has_the_last_conclusive_verdict_at_night(roof):
    [status] = json_lines(command(roof, "status", "--json").stdout)
    west, east, carport = (status["arrays"][name] for name in ("west", "east", "carport"))
    assert (west["verdict"]["reason"], west["last_conclusive"]["status"]) == ("low_irradiance", "fault")
    assert (carport["trend"], "two years" in carport["no_trend"]) == (None, True)
    assert [hours["start"][11:16] for hours in east["recurring_shade"]] == ["08:00"]
    assert (west["recurring_shade"], status["running"], len(status["alarms"])) == ([], False, 2)


def test_times_are_on_the_machines_clock(roof):
    text = flowing(command(roof, "status", zone="JST-9").stdout)
    assert "2026-06-10 22:00 JST" in text
    assert "from about 17:00 to 19:00" in text


@pytest.mark.parametrize("words", [["status"], ["alarms"], ["alarms", "--details"], ["log", "--details"]])
def test_everything_fits_eighty_columns(roof, words):
    assert max(map(len, command(roof, *words).stdout.splitlines())) <= 80


def test_an_active_alarm_comes_with_the_figures_behind_it(roof):
    [alarm] = json_lines(command(roof, "alarms", "--active", "--array", "west", "--json").stdout)
    measured, expected = alarm["evidence"]["verdict"]["measured"], alarm["evidence"]["expected"]
    assert measured["voc"] / expected["voc"] == pytest.approx(5 / 6, abs=0.01)
    assert measured["isc"] / expected["isc"] == pytest.approx(1, abs=0.02)
    assert alarm["evidence"]["last_healthy"] == "2026-06-10T11:30:00Z"
    text = flowing(command(roof, "alarms").stdout)
    assert "-17 %" in text.partition("change")[2]
    assert "ivwatch ack west short_circuit" in text


def test_cleared_alarms_have_the_duration_and_energy_of_their_events(roof):
    standing, *past = json_lines(command(roof, "alarms", "--array", "east", "--json").stdout)
    events = json_lines(command(roof, "log", "--array", "east", "--events", "--json").stdout)
    assert [(alarm["cleared"], alarm["duration"], alarm["energy_lost"]) for alarm in past] == [
        (event["time"], event["duration"], event["energy_lost"]) for event in events if not event["active"]
    ]
    assert [alarm["recurring"] for alarm in (*past, standing)] == [False, False, True]


def test_a_cleared_alarm_that_had_grown_worse_is_shown_once_and_at_its_worst(tmp_path):
    write_site(tmp_path, array_table(modules_per_string=6, strings=1))
    course = [f"--fault={each}" for each in ("short_circuit:modules=1", "short_circuit:modules=3", "healthy")]
    command(tmp_path, "simulate", *course, "--count", 5, "--irradiance", 900, "--output", "day.csv")
    first, second, _ = json_lines(command(tmp_path, "replay", "day.csv", "--json").stdout)
    [alarm] = json_lines(command(tmp_path, "alarms", "--details", "--json").stdout)
    assert (alarm["since"], alarm["severity"], alarm["id"]) == (first["time"], "critical", second["id"])
    assert alarm["evidence"]["verdict"]["time"] == second["time"]


def test_a_period_takes_the_alarms_that_were_active_in_it(roof):
    period = "--since", "2026-06-05T10:30", "--until", "2026-06-05T14:00"
    found = json_lines(command(roof, "alarms", *period, "--json").stdout)
    assert {(alarm["subject"], alarm["kind"], alarm["since"][:10]) for alarm in found} == {
        ("west", "series_resistance", "2026-06-05"),
        ("east", "partial_shading", "2026-06-03"),
    }


def test_notes_and_shelves_show_as_they_were_typed(own_roof):
    command(own_roof, "ack", "west", "--note", "[red]diode[/red] \x1b[2J")
    assert "(acknowledged)" in (text := command(own_roof, "status").stdout)
    assert "[red]diode[/red]" in text
    assert "\x1b" not in text
    command(own_roof, "shelve", "west", "--for", "3d")
    command(own_roof, "shelve", "east", "open_string", "--for", "1d", "--note", "Rewiring")
    text = flowing(command(own_roof, "status").stdout)
    assert text.startswith("roof: 1 active alarm, warning; 1 shelved or silenced")
    assert "Shelved east: open_string until" in text
    assert json_lines(command(own_roof, "alarms", "--active", "--json").stdout)[-1]["shelved"]


@pytest.mark.parametrize(("loss", "explained"), [(0.04, False), (0.18, True)])
def test_a_healthy_verdict_with_a_large_loss_is_explained(tmp_path, loss, explained):
    healthy = verdict()
    with Store(tmp_path / "state", "roof") as store:
        store.record(healthy.model_copy(update={"power_loss": loss}))
    assert ("% counts as healthy" in flowing(command(tmp_path, "status").stdout)) == explained


def test_a_large_site_is_cut_down_to_what_needs_a_look(tmp_path):
    with Store(tmp_path / "state", "roof") as store:
        for number in range(200):
            store.record(verdict(f"s{number}", kind="open_string" if number == 177 else None))
        devices = {f"d{number}": DeviceState(True) for number in range(50)}
        store.set_devices(devices | {"pt100": DeviceState(False, "no \x1b[31mreply")})
        store.set_broker(BrokerState(address="hub:1883", connected=False, protocol=None, problem="refused"))
        text = command(tmp_path, "status").stdout
    assert len(text.splitlines()) <= 24
    assert "\x1b" not in text
    for fact in (
        "s177 open_string",
        "192 more",
        "50 online; 1 offline (pt100)",
        "hub:1883: refused",
        "Daemon running",
    ):
        assert fact in flowing(text)
    assert command(tmp_path, "status", "--all").stdout.count("healthy") == 199


@pytest.mark.parametrize("words", [*READING, ["report", "--output", "page.html"]])
def test_no_state_is_said_plainly_and_none_is_made(tmp_path, words):
    done = command(tmp_path, *words, "--json", status=1)
    assert (done.stdout, {path.name for path in tmp_path.iterdir()} - {"matplotlib"}) == ("", set())
    assert "nothing is stored in state yet" in done.stderr


@pytest.mark.parametrize("words", READING)
def test_an_empty_store_is_no_error(tmp_path, words):
    Store(tmp_path / "state", "roof").close()
    done = command(tmp_path, *words)
    assert "No " in done.stdout + done.stderr


def test_a_broken_site_file_does_not_hide_the_alarms(own_roof):
    (own_roof / "site.toml").write_text("[site")
    done = command(own_roof, "alarms")
    assert "short_circuit" in done.stdout
    assert "without the site file" in done.stderr
    assert "not valid TOML" in command(own_roof, "alarms", "--config", "site.toml", status=2).stderr


@pytest.mark.parametrize("words", READING)
def test_the_output_never_replaces_the_database(own_roof, words):
    assert "would be lost" in command(own_roof, *words, "--output", "state/ivwatch.db", status=2).stderr


def as_visitor(folder, *arguments):
    """Run with no right to write in the state. Root heeds permissions once it gives up its override."""
    modest = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if modest and not shutil.which("setpriv"):
        pytest.skip("setpriv is not installed")
    state = folder / "state"
    modes = {path: path.stat().st_mode for path in (state, *state.iterdir())}
    try:
        for path, mode in modes.items():
            path.chmod(mode & 0o555)
        assert subprocess.run([*modest, "touch", state / "mark"], capture_output=True).returncode
        words = [*modest, IVWATCH, *arguments, "--state", "state", "--json"]
        done = subprocess.run(words, cwd=folder, env=environment(folder), capture_output=True, text=True)
    finally:
        for path, mode in modes.items():
            path.chmod(mode)
    assert (done.returncode, done.stderr) == (0, "")
    return json_lines(done.stdout)


def test_a_user_who_cannot_write_sees_a_running_a_killed_and_a_stopped_daemon(tmp_path):
    with Plant() as plant:
        plant.faults["east"] = OPEN
        write_site(tmp_path, plant.tables(), QUICK_ALARMS)
        with DaemonProcess(tmp_path) as daemon:
            daemon.wait_for("alarm_raised")
            wait_until(lambda: "3 online" in command(tmp_path, "status").stdout)
            [status] = as_visitor(tmp_path, "status")
            assert status["running"]
            assert [alarm["kind"] for alarm in status["alarms"]] == ["open_string"]
        assert [alarm["active"] for alarm in as_visitor(tmp_path, "alarms")] == [True]
    Store(tmp_path / "state", "roof").close()
    assert [event["event"] for event in as_visitor(tmp_path, "log", "--events")] == ["raised"]


def test_a_suggested_command_works_as_printed(roof, tmp_path):
    shutil.copytree(roof, tmp_path / "my roof")
    places = "--config", "my roof/site.toml", "--state", "my roof/state"
    words = ["status", *places]
    for _ in range(3):  # from status to alarms to ack
        printed = in_process(tmp_path, *words).stdout
        words = shlex.split(found[1]) if (found := re.search(r"ivwatch (.+)", printed)) else None
    assert "Acknowledged" in printed


@pytest.mark.parametrize(("share", "told"), [(0.94, True), (0.96, False), (1.04, False), (1.06, True)])
def test_expected_figures_that_are_over_5_percent_from_the_verdicts_are_pointed_out(share, told):
    then = verdict(kind="short_circuit", power=1200.0)
    today = Curve(np.array([0.0, 100.0, 110.0]), np.array([15.0, 15.0, 0.0]) * share)
    curves = Curves(Curve.point(100.0, 12.0), expected=today)
    text = " ".join(ExplainedVerdict(then, "short_circuit", curves).sentences())
    assert ("The verdict expected 1500 W" in text, f"come to {1500 * share:.0f} W" in text) == (told, told)
