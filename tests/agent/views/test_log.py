import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from agent.store.reader import Reader, Selection
from agent.store.store import Store
from agent.system.times import parse_time
from agent.views.log import Journal
from tests.support.commands import command, in_zone
from tests.support.mosquitto import wait_until
from tests.support.records import NOON, change, verdict
from tests.support.sites import IVWATCH, environment, json_lines


@pytest.fixture
def folder(tmp_path):
    with Store(tmp_path / "state", "roof") as store:
        store.record(verdict("east", 0))
        store.record(verdict("west", 60, "open_string"))
        store.record(verdict("east", 120, "short_circuit"), changes=[change(seconds=120)])
        store.record(changes=[change(subject="pt100", kind="device_offline", seconds=150)])
        store.record(verdict("east", 180))
    return tmp_path


def story(entries):
    return " ".join(
        f"{entry.get('array') or entry['subject']}:{entry.get('status') or entry['event']}"
        for entry in entries
    )


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", "east:healthy west:fault east:fault east:raised pt100:raised east:healthy"),
        ("--array west", "west:fault"),
        ("--array pt100", "pt100:raised"),
        ("--kind short_circuit", "east:fault east:raised"),
        ("--kind healthy", "east:healthy east:healthy"),
        ("--level warning", "west:fault east:fault east:raised pt100:raised"),
        ("--level critical", "east:raised pt100:raised"),
        ("--events --array east", "east:raised"),
        ("--last 3", "east:raised pt100:raised east:healthy"),
        ("--last 0", ""),
        ("--since 2026-06-01T12:01 --until 2026-06-01T14:02:30+02:00", "west:fault east:fault east:raised"),
    ],
)
def test_filters(folder, flags, expected):
    assert story(json_lines(command(folder, "log", *flags.split(), "--json").stdout)) == expected


def test_a_span_counts_back_from_now(tmp_path):
    now = (datetime.now(UTC) - NOON).total_seconds()
    with Store(tmp_path / "state", "roof") as store:
        store.record(verdict("old", now - 3 * 3600))
        store.record(verdict("new", now - 3600))
    assert story(json_lines(command(tmp_path, "log", "--since", "2h", "--json").stdout)) == "new:healthy"
    assert "The last stored verdict is of" in command(tmp_path, "log", "--since", "5m").stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--array eats", "east"),
        ("--kind short", "--kind"),
        ("--since soon", "--since: cannot read"),
        ("--since 99999999999w", "--since: cannot read"),
        ("--until 2026-13-01", "--until: cannot read"),
        ("--since 1h --until 2h", "is not before"),
        ("--follow --until 1h", "--follow"),
    ],
)
def test_a_wrong_flag_is_named(folder, flags, words):
    assert words in command(folder, "log", *flags.split(), status=2).stderr


def test_named_times_are_on_the_machines_clock():
    with in_zone("JST-9"):
        assert parse_time("2026-06-01 21:00", "--since") == NOON
        assert parse_time("9:30", "--since") - parse_time("yesterday", "--since") == timedelta(hours=33.5)


def test_a_replaced_database_is_followed_from_its_start(folder):
    journal = Journal(Reader(folder / "state"), Selection(), "info", events_only=False)
    assert (len(list(journal.read())), list(journal.read())) == (6, [])
    (folder / "state" / "ivwatch.db").unlink()
    with Store(folder / "state", "roof") as store:
        store.record(verdict("north"))
    assert story(entry.model_dump() for entry in journal.read()) == "north:healthy"


def test_follow_prints_each_new_entry_once_and_ends_quietly(folder):
    printed = folder / "printed"
    words = [IVWATCH, "log", "--state", "state", "--follow", "--json", "--array", "east", "--last", "1"]
    with (
        printed.open("w") as out,
        subprocess.Popen(words, cwd=folder, env=environment(folder), stdout=out) as follower,
    ):
        try:
            wait_until(printed.read_text)
            with Store(folder / "state", "roof") as store:
                store.record(verdict("west", 200))
                store.record(verdict("east", 240), changes=[change("cleared", seconds=240)])
                wait_until(lambda: "cleared" in printed.read_text())
                store.record(verdict("east", 300, "open_string"))
            wait_until(lambda: "open_string" in printed.read_text())
        finally:
            follower.terminate()
    assert follower.returncode == 0
    assert story(json_lines(printed.read_text())) == "east:healthy east:healthy east:cleared east:fault"
