import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.messages.event import AlarmEvent
from agent.mqtt.watch import Fleet
from agent.system.text import encode
from drivers.mqtt.connection import Received
from tests.support.mosquitto import Mosquitto, free_port
from tests.support.publishing import login_config
from tests.support.records import change
from tests.support.schemas import validator

WATCH = [Path(sys.executable).with_name("ivwatch"), "watch"]


def event(sequence, what="raised", site="roof", identity=None, **more):
    return AlarmEvent.of(change(what, **more), identity or f"id{sequence}", sequence, site).encode()


def shown(fleet, text, topic="ivwatch/roof/events", retained=False):
    payloads = [json.loads(encode(each)) for each in fleet.take(Received(topic, text.encode(), retained))]
    for payload in payloads:
        validator("notice" if "notice" in payload else "event").validate(payload)
    return [payload.get("notice") or payload["sequence"] for payload in payloads]


def test_duplicates_are_dropped_and_gaps_flagged():
    fleet = Fleet()
    assert [shown(fleet, event(n)) for n in (5, 6, 5, 6, 9, 7, 10)] == [
        [5],
        [6],
        [],
        [],
        ["gap", 9],
        [7],
        [10],
    ]
    assert shown(fleet, event(1, identity="new")) == ["restart", 1]
    assert shown(fleet, event(5, site="barn"), "ivwatch/barn/events") == [5]


def test_retained_alarms_show_what_is_active_and_what_cleared_unheard():
    fleet, topic = Fleet(), "ivwatch/roof/alarms/east/short_circuit"
    assert shown(fleet, event(2, "cleared"), topic, retained=True) == []
    assert shown(fleet, event(3), topic, retained=True) == [3]
    assert shown(fleet, event(3)) == []
    assert shown(fleet, event(4, "cleared"), topic, retained=True) == [4]
    assert shown(Fleet("barn"), event(3), topic, retained=True) == []


@given(
    st.sampled_from(["ivwatch", "ivwatch/x", "ivwatch/x/status", "ivwatch/x/events", "ivwatch//alarms/a/b"]),
    st.binary() | st.sampled_from([b"null", b"[]", b"{}", b"[" * 9999, b'{"id": 1, "sequence": "2"}']),
)
def test_a_foreign_payload_is_at_most_one_notice(topic, payload):
    fleet = Fleet()
    notices = [fleet.take(Received(topic, payload, True)) for _ in range(2)]
    assert [notice.notice for notice in notices[0]] in ([], ["foreign"])
    assert notices[1] == []


@pytest.mark.parametrize("as_json", [True, False])
def test_a_fleet_is_watched_through_a_restart_of_the_broker(tmp_path, as_json):
    with Mosquitto(tmp_path) as broker:
        broker.publish("ivwatch/barn/alarms/east/short_circuit", event(7, site="barn"), retain=True)
        command = [*WATCH, "--host", "127.0.0.1", "--port", str(broker.port), *["--json"] * as_json]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as watch:
            try:
                assert "Watching every site" in watch.stderr.readline()
                broker.stop()
                broker.start()
                next(line for line in watch.stderr if "Watching" in line)
                for text in (event(1), event(1), "<html>", event(3, "cleared", text="\x1b[2J[red]x")):
                    broker.publish("ivwatch/roof/events", text)
                broker.publish("ivwatch/barn/status", "offline")
                lines = []
                while not lines or "offline" not in lines[-1]:
                    lines.append(watch.stdout.readline() or pytest.fail("it ended"))
            finally:
                watch.send_signal(signal.SIGINT)
    assert watch.returncode == 0
    assert "\x1b" not in "".join(lines)
    if as_json:
        payloads = [json.loads(line) for line in lines]
        assert [one.get("notice") or one["sequence"] for one in payloads] == [
            7,
            1,
            "foreign",
            "gap",
            3,
            "offline",
        ]
    else:
        assert lines[1].endswith("barn/east  RAISED short_circuit (critical)\n")
        assert "missed event 2" in "".join(lines)


def test_failures_have_a_cause_and_an_exit_status(tmp_path):
    def watch(port, *more):
        done = subprocess.run(
            [*WATCH, "--host", "127.0.0.1", "--port", str(port), *more], capture_output=True, text=True
        )
        return done.returncode, done.stderr.splitlines()[-1]

    with Mosquitto(tmp_path, login_config(tmp_path, "pi", "secret")) as broker:
        for port, more, status, cause in (
            (broker.port, [], 1, "refused the login"),
            (free_port(), ["--duration", "0.5"], 1, "never reached"),
            (broker.port, ["--site", "a/#"], 2, "--site"),
            (70000, [], 2, "--port"),
        ):
            found, message = watch(port, *more)
            assert (found, cause in message) == (status, True), message
