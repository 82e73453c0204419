"""An operator's slips stop no watch, and leave nothing untrue behind."""

import os
import shlex
import socket

import pytest

from agent.commissioning import review
from agent.store.reader import Reader
from agent.system import locations
from models.physics.faults import HEALTHY
from tests.agent.cli.test_promises import write_untimed
from tests.support.commands import command, flowing
from tests.support.manual import ROOT
from tests.support.mosquitto import Mosquitto
from tests.support.plant import QUICK_ALARMS, SHORT, DaemonProcess, Plant
from tests.support.sites import array_table, json_lines, table, write_site
from tests.support.trials import mqtt_table


def edit(folder, old, new):
    (folder / "site.toml").write_text((folder / "site.toml").read_text().replace(old, new))


def status_of(folder, *flags):
    return json_lines(command(folder, "status", "--json", *flags).stdout)[0]


def test_after_a_reboot_with_a_typo_the_last_good_settings_run_and_say_so(tmp_path):
    with (
        Plant() as plant,
        Mosquitto(tmp_path) as broker,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind("")
        write_site(tmp_path, plant.tables(), QUICK_ALARMS, mqtt_table(broker.port))
        with DaemonProcess(tmp_path):
            edit(tmp_path, "strings", "stings")
        command(tmp_path, "run", "--once", status=2)
        plant.faults["east"] = SHORT
        with (
            DaemonProcess(tmp_path, NOTIFY_SOCKET="@" + systemd.getsockname()[1:].decode()) as daemon,
            broker.subscribe("ivwatch/roof/health") as subscriber,
        ):
            daemon.wait_for("alarm_raised")
            assert "stings" in daemon.wait_for("site_file_refused")["cause"]
            assert b"the site file is refused" in systemd.recv(999)
            subscriber.wait_for("ivwatch/roof/health", lambda health: health["settings"]["problem"])
            assert "running on the last good settings" in flowing(command(tmp_path, "status").stdout)
            assert "stings" in status_of(tmp_path, "--config", "site.toml")["settings"]["problem"]
            edit(tmp_path, "stings", "strings")
            daemon.reload()
            daemon.wait_for("running", 2)
            assert status_of(tmp_path)["settings"] == {"problem": None}


def test_the_units_reload_fails_on_a_typo_before_it_signals(tmp_path):
    lines = (ROOT / "systemd/ivwatch.service").read_text().splitlines()
    check, signal = (line.partition("=")[2] for line in lines if line.startswith("ExecReload="))
    words = shlex.split(check.replace("/etc/ivwatch/", ""))[1:]
    write_site(tmp_path)
    assert (command(tmp_path, *words).output, signal) == ("", "/bin/kill -HUP $MAINPID")
    edit(tmp_path, "strings", "stings")
    assert "stings" in command(tmp_path, *words, status=2).stderr


@pytest.mark.parametrize("other", ["barn", "roof"])
def test_an_offline_ack_beside_another_site_file_keeps_the_name_and_queues_the_event(tmp_path, other):
    with Mosquitto(tmp_path) as broker:
        write_site(tmp_path, array_table(), mqtt_table(broker.port), table("storage", max_megabytes=77))
        write_untimed(tmp_path, [SHORT] * 6)
        command(tmp_path, "replay", "data.csv")
    write_site(tmp_path, array_table("shed"))
    edit(tmp_path, '"roof"', f'"{other}"')
    [event] = json_lines(command(tmp_path, "ack", "east", "--json").stdout)
    stored = Reader(tmp_path / "state").overview()
    assert (event["site"], stored.site, stored.backlog.events, stored.limit_bytes) == (
        "roof",
        "roof",
        1,
        77e6,
    )


def test_status_follows_an_edit_of_the_datasheet_and_of_the_arrays(tmp_path):
    write_site(tmp_path, array_table(), array_table("west"))
    write_untimed(tmp_path, [HEALTHY] * 30)
    command(tmp_path, "baseline", "--array", "east", "data.csv")
    write_untimed(tmp_path, [HEALTHY])
    command(tmp_path, "replay", "--array", "west", "data.csv")
    assert status_of(tmp_path)["arrays"]["east"]["baseline"]["state"] == "learnt"
    write_site(tmp_path, array_table())
    edit(tmp_path, "8.21", "8.1")
    arrays = status_of(tmp_path)["arrays"]
    assert {name: each["baseline"]["state"] for name, each in arrays.items()} == {"east": "outdated"}
    assert "is not used. Learn it again" in flowing(command(tmp_path, "status").stdout)
    assert list(status_of(tmp_path, "--array", "west")["arrays"]) == ["west"]


@pytest.mark.skipif(os.geteuid() != 0, reason="it is about sudo")
def test_check_under_sudo_names_a_password_that_the_service_cannot_read(tmp_path, monkeypatch):
    """systemd/check-install.sh has the same with the real user."""
    write_site(tmp_path, array_table(), table("mqtt", username="roof", password_file="password"))
    (tmp_path / "password").write_text("secret")
    (tmp_path / "password").chmod(0o600)
    monkeypatch.setattr(locations, "SERVICE_USER", "nobody")
    assert "warning: mqtt.password_file: the service runs as" in command(tmp_path, "check").stdout
    monkeypatch.setattr(review, "DEFAULT_CONFIG", tmp_path / "site.toml")
    assert "mqtt.password_file: the service runs as" in command(tmp_path, "check", status=2).stderr
