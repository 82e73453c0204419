"""Whatever befalls the store, the owner is told; and a backup brings it back."""

import json
import os
import resource
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from agent.messages.command import Command
from agent.pipeline import Pipeline
from agent.store import requests
from agent.store.reader import Reader
from agent.store.requests import save_baseline
from agent.store.store import Store
from agent.system.clock import Clock
from tests.support.commands import command, flowing
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.plant import QUICK_ALARMS, SHORT, DaemonProcess, Plant
from tests.support.records import alternating, change, measurement, verdict
from tests.support.simulation import story
from tests.support.sites import json_lines, make_site, write_site
from tests.support.trials import mqtt_table


@pytest.fixture
def state(tmp_path):
    """A state as a power cut leaves it, with a baseline and, in its write-ahead log, three events."""
    with Store(tmp_path / "live", "roof", publishing=True) as store:
        store.record(verdict(), measurement())
        save_baseline(tmp_path / "live", "east", "learnt")
        store.baseline_versions()
        store.record(changes=alternating(3))
        # By another process, since closing a file ends this one's locks on it.
        subprocess.run(["cp", "-r", tmp_path / "live", tmp_path / "state"], check=True)
    return tmp_path / "state"


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def checkpoint(state):
    with closing(sqlite3.connect(state / "ivwatch.db")) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def started(state, *commands):
    """Return the events of a daemon's first moments."""
    events = []
    with Store(state, "roof", purpose="daemon") as store:
        pipeline = Pipeline(site := make_site(state.parent), store, events.append)
        for each in (None, *commands):
            if each:
                pipeline.carry_out(each, Clock().now())
            pipeline.tick(Clock().moment())
            pipeline.configure(site, Clock().now())
    return events


def test_a_power_cut_alone_is_no_storage_fault(state):
    assert started(state) == []
    assert len(list(Reader(state).events())) == 3


def test_a_flipped_bit_in_the_log_is_told_until_it_is_acknowledged(state):
    log = state / "ivwatch.db-wal"
    overwrite(log, 200, bytes([log.read_bytes()[200] ^ 1]))
    (state / "ivwatch.db-shm").unlink()
    shown = flowing(command(state.parent, "status").stdout)
    assert "trouble with the store" in shown
    assert "lost the last 3 alarm events" in shown
    [raised] = started(state)
    assert (raised.subject, raised.kind, raised.sequence) == ("roof", "storage_fault", 4)
    assert raised.text == "The database has lost the last 3 alarm events."
    assert Reader(state).baseline("east").text == "learnt"
    assert started(state) == []
    assert [event.event for event in started(state, Command("acknowledge", "roof"))] == [
        "acknowledged",
        "cleared",
    ]
    assert started(state) == []


@pytest.mark.parametrize("mishap", [lambda path: os.truncate(path, 0), Path.unlink], ids=["emptied", "gone"])
@pytest.mark.parametrize("events", [0, 3])
def test_a_database_that_is_empty_or_gone_is_told(tmp_path, mishap, events):
    with Store(tmp_path / "state", "roof") as store:
        store.record(verdict(), changes=alternating(events))
    mishap(tmp_path / "state/ivwatch.db")
    assert "are lost" in flowing(command(tmp_path, "status", status=1).stderr)
    [raised] = started(tmp_path / "state")
    assert (raised.kind, raised.sequence) == ("storage_fault", events + 1)
    assert "found empty" in raised.text


def test_the_first_releases_lock_file_is_understood(state):
    (state / "lock").write_bytes(b"%10d %20d\n" % (1234, 3))
    assert started(state) == []
    (state / "lock").write_bytes(b"%10d %20d\n" % (1234, 5))
    assert [event.text for event in started(state)] == ["The database has lost the last 2 alarm events."]


def test_a_lost_baseline_is_told_with_no_event_to_show_it(state):
    checkpoint(state)
    with closing(sqlite3.connect(state / "ivwatch.db", isolation_level=None)) as connection:
        connection.execute("DELETE FROM baselines")
    assert [event.text for event in started(state)] == ["The database has lost the latest baseline."]
    assert started(state) == []


@pytest.mark.parametrize("offset", [0, 8, 16, 40, 56, 64])
def test_a_file_with_a_damaged_header_keeps_all_that_it_holds(state, offset):
    checkpoint(state)
    overwrite(state / "ivwatch.db", offset, bytes(16))
    events = started(state)
    reader = Reader(state)
    assert (len(list(reader.measurements("east"))), reader.baseline("east").text) == (1, "learnt")
    assert reader.overview().backlog.events == 3
    assert len(events) == bool(reader.overview().set_aside)
    assert offset or "history is kept" in events[0].text


def test_rows_are_rescued_past_a_damaged_header_and_damaged_history(state):
    with Store(state, "roof") as store:
        for number in range(100):
            store.record(verdict(seconds=number), measurement())
    overwrite(state / "ivwatch.db", 0, bytes(16))
    overwrite(state / "ivwatch.db", 200_000, b"x" * 20_000)
    assert "verdicts are lost" in started(state)[0].text
    assert (Reader(state).baseline("east").text, Reader(state).overview().backlog.events) == ("learnt", 3)


def test_a_store_that_cannot_be_written_is_an_alarm_until_it_can(tmp_path):
    events, limits = [], resource.getrlimit(resource.RLIMIT_FSIZE)
    with capture_logs(), Store(tmp_path / "state", "roof") as store:
        pipeline = Pipeline(make_site(tmp_path), store, events.append)
        store.serve_commands(lambda each: pipeline.carry_out(each, Clock().now()))
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        try:
            store.record(verdict(kind="short_circuit"))
            pipeline.tick(Clock().moment())
            [status] = json_lines(command(tmp_path, "status", "--json").stdout)
            acknowledged = json_lines(command(tmp_path, "ack", "storage_fault", "--json").stdout)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        store.record(verdict())
        pipeline.tick(Clock().moment())
    assert [alarm["kind"] for alarm in status["alarms"]] == ["storage_fault"]
    assert status["arrays"]["east"]["verdict"]["status"] == "fault"
    assert story(acknowledged) == [("acknowledged", "roof", "storage_fault")]
    assert [event.event for event in events] == ["raised", "acknowledged", "cleared"]
    assert [event.id for event in Reader(tmp_path / "state").events()] == [event.id for event in events]


def test_status_does_not_vouch_for_a_daemon_that_does_not_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(requests, "_PATIENCE", 0.1)
    with capture_logs(), Store(tmp_path / "state", "roof") as store:
        store._query("PRAGMA query_only = ON")
        store.record(verdict())
        with store._database.lock:  # as when the card hangs next
            shown = flowing(command(tmp_path, "status").stdout)
    assert shown.startswith("roof: the present state is unknown, since the daemon does not answer")


def test_status_knows_an_ext4_that_has_given_up(state, tmp_path, monkeypatch):
    """The options are those of a real one, after `mount -o remount,abort`."""
    device = state.stat().st_dev
    options = "rw,abort,errors=remount-ro,emergency_ro"
    (tmp_path / "mounts").write_text(
        f"30 1 {os.major(device)}:{os.minor(device)} / / rw - ext4 /dev/x {options}"
    )
    monkeypatch.setattr("agent.store.folder._MOUNTS", tmp_path / "mounts")
    assert "unknown, since the disk is read-only" in flowing(command(tmp_path, "status").stdout)


def on_a_read_only_card(folder):
    with Plant() as plant, Mosquitto(folder) as broker, broker.subscribe("ivwatch/#") as subscriber:
        write_site(folder, plant.tables(), QUICK_ALARMS, mqtt_table(broker.port))
        state = folder / "state"
        (state / "ivwatch.db-shm").unlink()
        subprocess.run(["mount", "--bind", "-o", "ro", state, state], check=True)
        plant.faults["east"] = SHORT
        with DaemonProcess(folder):
            subscriber.wait_for("ivwatch/roof/events", lambda event: event["sequence"] == 5)
            subscriber.wait_for("ivwatch/roof/verdicts/east", lambda each: each["status"] == "fault")
            shown = command(folder, "status").stdout
        after = command(folder, "status", "--json").stdout
        refusal = command(folder, "ack", "east", status=1).stderr
        command(folder, "backup", "--output", "rescued.db")
        with DaemonProcess(folder) as daemon:
            daemon.wait_for("alarm_raised")
            subprocess.run(["mount", "-o", "remount,bind,rw", state], check=True)
            cleared = wait_until(lambda: daemon.log("alarm_cleared"))
    return story(subscriber.payloads("ivwatch/roof/events")[3:5]), shown, json.loads(after), refusal, cleared


def test_on_a_read_only_card_the_daemon_starts_publishes_and_answers(state):
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no private mounts")
    script = ["unshare", "-rm", sys.executable, "-m", "tests.agent.store.test_mishaps", state.parent]
    done = subprocess.run(script, capture_output=True, text=True, cwd=Path(__file__).parents[3])
    assert done.returncode == 0, done.stderr
    events, shown, after, refusal, cleared = json.loads(done.stdout.splitlines()[-1])
    assert events == [["raised", "roof", "storage_fault"], ["raised", "east", "short_circuit"]]
    assert shown.startswith("roof: 2 active alarms, the worst critical")
    assert after["unknown"] == "the disk is read-only"
    assert "Read-only file system" in refusal
    assert [entry["kind"] for entry in cleared] == ["storage_fault"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_files_that_another_user_copied_in_are_taken_over(state):
    for path in state.iterdir():
        os.chown(path, 54321, 54321)
        path.chmod(0o644)
    script = "import sys, pathlib, agent.store.store as s; s.Store(pathlib.Path(sys.argv[1]), 'roof').close()"
    subprocess.run(
        ["setpriv", "--bounding-set=-dac_override", sys.executable, "-c", script, state], check=True
    )
    assert started(state) == []
    assert len(list(Reader(state).events())) == 3


def contents(state):
    reader = Reader(state)
    return list(reader.events()), list(reader.verdicts()), reader.baseline("east"), reader.overview().backlog


def test_a_backup_beside_the_daemon_moves_the_state_to_a_new_card(state, tmp_path):
    with Store(state, "roof", publishing=True) as store:
        store.record(verdict(seconds=1))
        assert "Backed roof up" in command(tmp_path, "backup", "--output", "roof.db").stdout
        assert "stop it first" in flowing(command(tmp_path, "restore", "roof.db", status=1).stderr)
    assert [path.name for path in tmp_path.glob("*roof.db*")] == ["roof.db"]
    for source, target in (("roof.db", "new"), ("state", "newer")):
        command(tmp_path, "restore", source, "--state", target)
        assert started(tmp_path / target) == []
        assert contents(tmp_path / target) == contents(state)


def test_an_older_backup_repeats_no_number_and_keeps_what_it_replaces(state, tmp_path):
    command(tmp_path, "backup", "--output", "roof.db")
    with Store(state, "roof") as store:
        store.record(changes=[change(subject="west")])
    [done] = json_lines(command(tmp_path, "restore", "roof.db", "--json").stdout)
    assert started(state) == []
    with Store(state, "roof") as store:
        assert store.record(changes=[change()])[0].sequence == 5
    command(tmp_path, "restore", done["replaced"])
    assert [event.subject for event in Reader(state).events()][-1] == "west"


@pytest.mark.parametrize("spoil", [lambda data: data[:20_000], lambda _: b"", lambda _: b"[site]" * 99])
def test_what_is_no_sound_backup_is_refused_and_changes_nothing(state, tmp_path, spoil):
    command(tmp_path, "backup", "--output", "roof.db")
    (tmp_path / "roof.db").write_bytes(spoil((tmp_path / "roof.db").read_bytes()))
    before = contents(state)
    assert "cannot be restored" in command(tmp_path, "restore", "roof.db", status=2).stderr
    assert "would be lost" in command(tmp_path, "backup", "--output", "state/ivwatch.db", status=2).stderr
    assert contents(state) == before
    shutil.rmtree(state)
    assert "nothing is stored" in command(tmp_path, "backup", "--output", "roof.db", status=1).stderr


if __name__ == "__main__":
    print(json.dumps(on_a_read_only_card(Path(sys.argv[1]))))
