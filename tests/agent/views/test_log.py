import io
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from agent.messages.event import AlarmEvent
from agent.messages.watch import ReceivedEvent
from agent.store.reader import Reader, Selection
from agent.store.store import Store
from agent.system.times import parse_time, use_zone
from agent.views.inspection import Journal
from agent.views.log import LogPrinter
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


def printed_lines(*entries, **layout):
    out = io.StringIO()
    printer = LogPrinter(out, False, ["east"], **layout)
    use_zone(None)
    with in_zone("CET-1CEST,M3.5.0,M10.5.0/3"):
        for entry in entries:
            printer.add(entry)
    return out.getvalue().splitlines()


def test_a_verdict_is_one_line_on_the_local_clock_whose_heading_returns_when_that_changes():
    scanned = verdict(kind="short_circuit", power=1000.0).model_copy(update={"curve": "2"})
    untimed = verdict().model_copy(update={"time": None, "inferred": ["temperature"]})
    assert printed_lines(scanned, untimed, verdict(seconds=200 * 86400), verdicts=True) == [
        "time (CEST)          array   W/m²   °C    power   loss  verdict",
        "2026-06-01 14:00:00  east     900   45   1000 W   33 %  [2] short_circuit (1 mod.), confidence 0.99",
        "-                    east     900  ~45   1500 W    0 %  healthy (temperature inferred)",
        "time (CET)           array   W/m²   °C    power   loss  verdict",
        "2026-12-18 13:00:00  east     900   45   1500 W    0 %  healthy",
    ]


def test_an_event_reads_the_same_from_the_store_and_from_a_broker():
    event = AlarmEvent.of(change(), "id", 1, "roof")
    heard = ReceivedEvent.model_validate_json(event.encode())
    stored = printed_lines(event, wrap=True)
    assert stored[1:] == [
        "2026-06-01 14:00:00  east     RAISED short_circuit (critical)",
        "    A module is shorted.",
        "    Look at it.",
    ]
    assert printed_lines(heard) == [line.replace("east   ", "roof/east") for line in stored]


@pytest.mark.parametrize("time", ["2026-99-99T00:00:00Z", "9999-12-31T23:59:59Z"])
def test_a_time_from_a_broker_that_no_clock_has_is_shown_as_it_came(time):
    heard = ReceivedEvent.model_validate_json(AlarmEvent.of(change(), "id", 1, "roof").encode())
    assert printed_lines(heard.model_copy(update={"time": time}))[1].startswith(f"{time}  roof/east  RAISED")
