"""What the broker retains of a site is the daemon's to keep true."""

import json
import shutil
import time

import pytest

from agent.mqtt import session
from agent.mqtt.watch import Fleet
from drivers.mqtt.connection import Received
from models.physics.faults import HEALTHY
from tests.agent.cli.test_promises import write_untimed
from tests.support.commands import command, flowing
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.plant import OPEN
from tests.support.publishing import publishing
from tests.support.records import change, verdict
from tests.support.sites import array_table, write_site
from tests.support.trials import mqtt_table

EVERYTHING = {"home_assistant": True, "thin_edge": True}
EVENTS, PROBLEMS = "ivwatch/roof/events", "ivwatch/roof/problems"
ALARM, MIRROR = "ivwatch/roof/alarms/east/short_circuit", "te/device/main///a/ivwatch-east-short_circuit"


@pytest.fixture(autouse=True)
def _quick_mending(monkeypatch):
    monkeypatch.setattr(session, "_READBACK_PAUSE", 0.05)


def lasting(broker):
    """Return the retained messages but for those that change with the time."""
    kept = broker.retained().items()
    return {topic: text for topic, text in kept if "health" not in topic and "readings" not in topic}


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_what_a_lost_store_left_is_cleared_and_what_others_left_is_not(tmp_path, broker, protocol):
    with publishing(tmp_path, broker.port, "roof-2", ["shed"], **EVERYTHING) as (store, publisher):
        store.record(changes=[change(subject="shed")])
        assert publisher.flush()
    broker.publish("te/device/main///a/overheating", "{}", retain=True)
    with publishing(tmp_path, broker.port, arrays=["east"], **EVERYTHING) as (_, publisher):
        assert publisher.flush()
        clean = lasting(broker)
    with publishing(tmp_path, broker.port, **EVERYTHING) as (store, publisher):
        store.record(verdict("west"), changes=[change()])
        assert publisher.flush()
        assert {ALARM, MIRROR} < lasting(broker).keys()
    shutil.rmtree(tmp_path / "state-roof")
    with publishing(tmp_path, broker.port, arrays=["east"], protocol=protocol, **EVERYTHING):
        wait_until(lambda: lasting(broker) == clean)


def test_a_broker_that_falls_back_to_an_older_save_is_put_right(tmp_path):
    with (
        Mosquitto(tmp_path, persistence=True) as broker,
        publishing(tmp_path, broker.port, **EVERYTHING) as (store, publisher),
    ):
        store.record(changes=[change()])
        assert publisher.flush()
        broker.stop()
        older = (broker.folder / "mosquitto.db").read_bytes()
        broker.start()
        store.record(changes=[change("cleared")])
        assert publisher.flush()
        assert MIRROR not in broker.retained()
        broker.stop()
        (broker.folder / "mosquitto.db").write_bytes(older)
        broker.start()
        wait_until(lambda: MIRROR not in broker.retained())
        assert json.loads(broker.retained()[ALARM])["event"] == "cleared"


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_what_another_client_overwrites_is_mended_and_then_left_alone(tmp_path, broker, protocol):
    with publishing(tmp_path, broker.port, protocol=protocol, **EVERYTHING) as (store, publisher):
        store.record(verdict(), changes=[change()])
        assert publisher.flush()
        true = lasting(broker)
        for topic, text in ((PROBLEMS, "{}"), (ALARM, ""), (MIRROR, ""), ("ivwatch/roof/alarms/x/y", "{}")):
            broker.publish(topic, text, retain=True)
        wait_until(lambda: lasting(broker) == true)
        assert publisher.flush()
        with broker.subscribe(PROBLEMS, MIRROR, "ivwatch/roof/alarms/#") as client:
            time.sleep(0.3)
    assert [topic for topic, _, retained in client.messages if not retained] == []


def test_a_replay_says_that_it_publishes_and_leaves_a_live_daemons_state_alone(tmp_path, broker):
    write_site(tmp_path, array_table(), mqtt_table(broker.port, **EVERYTHING))
    write_untimed(tmp_path, [HEALTHY, *[OPEN] * 5])
    with publishing(tmp_path, broker.port, **EVERYTHING) as (store, publisher):
        store.record(verdict(), changes=[change()])
        assert publisher.flush()
        true = lasting(broker)
        with broker.subscribe("#") as client:
            told = flowing(command(tmp_path, "replay", "data.csv").stderr)
            replayed = client.wait_for(EVENTS)
        assert lasting(broker) == true
    assert f"Publishing to 127.0.0.1:{broker.port} as roof" in told
    assert (replayed["kind"], replayed["replayed"]) == ("open_string", True)
    sent = {topic for topic, _, retained in client.messages if not retained and "health" not in topic}
    assert sent == {EVENTS, "ivwatch/roof/verdicts/east"}

    # With no daemon online it retains as one would, and the daemon takes that back when it returns.
    command(tmp_path, "replay", "data.csv", "--state", "other")
    assert json.loads(broker.retained()["ivwatch/roof/alarms/east/open_string"])["active"]
    with publishing(tmp_path, broker.port, **EVERYTHING):
        wait_until(lambda: lasting(broker) == true)


def test_a_replays_numbers_make_no_gap_for_a_watcher():
    fleet = Fleet()
    for number, (sequence, replayed) in enumerate([(40, False), (1, True), (2, True), (41, False)]):
        event = change().model_dump() | {"id": str(number), "sequence": sequence, "replayed": replayed}
        [shown] = fleet.take(Received(EVENTS, json.dumps(event).encode(), False))
        assert shown.replayed == replayed
