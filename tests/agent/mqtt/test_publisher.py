import json
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

from agent.config.tables import MqttSettings
from agent.messages.health import DeviceState
from agent.mqtt.content import Content
from agent.mqtt.session import Session, Troubles
from agent.store.reader import Reader
from agent.store.store import Store
from drivers.mqtt.connection import Refusal
from tests.support.mosquitto import Mosquitto, free_port, wait_until
from tests.support.publishing import publishing
from tests.support.records import VERSIONS, alternating, change, verdict

EVENTS = "ivwatch/roof/events"
STATUS = "ivwatch/roof/status"
ALARM = "ivwatch/roof/alarms/east/short_circuit"


def sequences(subscriber, last):
    subscriber.wait_for(EVENTS, lambda event: event["sequence"] == last)
    return [event["sequence"] for event in subscriber.payloads(EVENTS)]


@pytest.mark.parametrize("protocol", ["auto", "3.1.1"])
def test_the_documented_topics_are_published(tmp_path, broker, protocol):
    with broker.subscribe("#") as seen:
        with publishing(tmp_path, broker.port, protocol=protocol) as (store, publisher):
            store.set_devices({"tracer": DeviceState(False, "no answer")})
            [event] = store.record(verdict(), changes=[change()])
            assert publisher.flush()
            retained = broker.retained()
        assert seen.wait_for(EVENTS) == event.model_dump(mode="json")
        wait_until(lambda: seen.texts(STATUS) == ["online", "offline"])
    assert retained.pop(STATUS) == "online"
    health = json.loads(retained.pop("ivwatch/roof/health"))
    assert health["devices"] == {"tracer": {"online": False, "detail": "no answer"}}
    assert health["versions"]["mqtt"] == protocol.replace("auto", "5")
    assert {topic: json.loads(text) for topic, text in retained.items()} == {
        ALARM: event.model_dump(mode="json"),
        "ivwatch/roof/verdicts/east": verdict().model_dump(mode="json"),
    }


def test_a_killed_agent_leaves_its_will(tmp_path, broker):
    script = (
        "import sys, pathlib; from tests.support.publishing import publishing\n"
        "with publishing(pathlib.Path(sys.argv[1]), int(sys.argv[2]), thin_edge=True): sys.stdin.read()"
    )
    health = "te/device/main/service/ivwatch/status/health"
    command = [sys.executable, "-c", script, tmp_path, str(broker.port)]
    with broker.subscribe("#") as seen, subprocess.Popen(command, stdin=subprocess.PIPE) as agent:
        wait_until(lambda: seen.texts(STATUS) and seen.texts(health))
        agent.kill()
        wait_until(lambda: seen.texts(STATUS)[-1] == "offline")
        seen.wait_for(health, lambda payload: payload["status"] == "down")
    assert broker.retained(STATUS) == {STATUS: "offline"}


def test_a_backlog_goes_in_order_and_ends_in_the_present_state(tmp_path, broker):
    with publishing(tmp_path, free_port()) as (store, publisher):
        for n, alarm in enumerate(alternating(300)):
            store.record(verdict(seconds=n), changes=[alarm])
        assert not publisher.flush(timeout=0.1)
    with broker.subscribe("#") as seen, publishing(tmp_path, broker.port) as (store, publisher):
        assert publisher.flush()
        assert sequences(seen, 300) == list(range(1, 301))
        seen.wait_for("ivwatch/roof/health", lambda health: health["backlog"] == {"events": 0, "verdicts": 0})
    assert [event["sequence"] for event in seen.payloads(ALARM)] == list(range(1, 301))
    assert seen.payloads("ivwatch/roof/verdicts/east") == [
        verdict(seconds=n).model_dump(mode="json") for n in range(300)
    ]


def test_the_retained_topics_of_a_removed_array_are_cleared(tmp_path, broker):
    with publishing(tmp_path, broker.port, home_assistant=True, thin_edge=True) as (store, publisher):
        for array in ("east", "west"):
            store.record(verdict(array), changes=[change(subject=array)])
        assert publisher.flush()
    before = set(broker.retained())
    assert sum("west" in topic for topic in before) == 6
    with publishing(tmp_path, broker.port, arrays=["east"], home_assistant=True, thin_edge=True) as (
        _,
        publisher,
    ):
        assert publisher.flush()
    assert set(broker.retained()) == {topic for topic in before if "west" not in topic}


def test_online_is_said_again_after_someone_else_said_offline(tmp_path, broker):
    with broker.subscribe(STATUS) as seen, publishing(tmp_path, broker.port) as (_, publisher):
        assert publisher.flush()
        seen.publish(STATUS, "offline", retain=True)
        wait_until(lambda: len(seen.messages) == 3)
        assert seen.texts(STATUS) == ["online", "offline", "online"]


def test_one_denied_topic_holds_up_no_other(tmp_path, logs):
    acl = tmp_path / "acl"
    acl.write_text(
        "topic deny ivwatch/roof/verdicts/east\ntopic deny ivwatch/roof/alarms/#\ntopic ivwatch/#\n"
    )
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acl}") as broker,
        broker.subscribe("#") as seen,
        publishing(tmp_path, broker.port) as (store, publisher),
    ):
        for n, alarm in enumerate(alternating(5)):
            store.record(verdict("east", n), changes=[alarm])
            store.record(verdict("west", n))
        assert publisher.flush()
        assert sequences(seen, 5) == [1, 2, 3, 4, 5]
        wait_until(lambda: len(seen.texts("ivwatch/roof/verdicts/west")) == 5)
        assert store.health(VERSIONS).dropped.telemetry == 5
        assert "Not authorized" in publisher.problem
        acl.write_text("topic ivwatch/#\n")
        broker.reload()
        assert seen.wait_for(ALARM)["sequence"] == 5
        assert seen.wait_for("ivwatch/roof/verdicts/east") == verdict(seconds=4).model_dump(mode="json")
    assert sum(entry["event"] == "message_refused" for entry in logs) == 1


@pytest.mark.parametrize(
    ("limit", "protocol"),
    [("max_packet_size", "5"), ("message_size_limit", "5"), ("max_packet_size", "3.1.1")],
)
def test_an_oversized_event_is_reported_blocks_nothing_and_is_kept(
    tmp_path, logs, monkeypatch, limit, protocol
):
    monkeypatch.setattr("agent.mqtt.publisher.delays", lambda: iter(lambda: 0.01, None))
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\n{limit} 2000") as strict,
        strict.subscribe(EVENTS) as seen,
        publishing(tmp_path, strict.port, protocol=protocol) as (store, _),
    ):
        store.record(changes=[change(), change("acknowledged", note="x" * 3000), change("cleared")])
        assert set(sequences(seen, 3)) == {1, 3}
        wait_until(lambda: store.outbox.backlog().events == 1)
    [report] = [entry for entry in logs if entry["event"] == "message_refused"]
    assert "too large" in report["cause"]
    with Mosquitto(tmp_path) as broker, broker.subscribe(EVENTS) as seen:
        with publishing(tmp_path, broker.port) as (_, publisher):
            assert publisher.flush()
        assert sequences(seen, 2) == [2]
        assert json.loads(broker.retained()[ALARM])["event"] == "cleared"


def test_an_oversized_event_is_offered_again_each_hour(tmp_path, monkeypatch, logs):
    minute, largest, offered = 0, 2000, []

    def send(messages):
        offered.extend(minute for each in messages if each.topic == EVENTS and len(each.payload) > 3000)
        return [Refusal("too large", lasting=True) if len(m.payload) > largest else None for m in messages]

    monkeypatch.setattr("agent.mqtt.session.time", SimpleNamespace(monotonic=lambda: 60.0 * minute))
    with Store(tmp_path, "roof", publishing=True) as store:
        content = Content(MqttSettings(host="127.0.0.1"), store, {}, [])
        connection = SimpleNamespace(send=send, protocol="5")
        session = Session(connection, store, content, Troubles("broker"), None, guest=False)
        store.record(changes=[change(note="x" * 3000)])
        for minute in range(250):
            largest = 2000 if minute < 150 else 10_000
            session.step()
        assert offered == [0, 60, 120, 180]
        assert store.outbox.backlog().events == 0


def test_a_broker_that_hangs_up_on_a_denied_topic_still_gets_every_event(tmp_path):
    acl = tmp_path / "acl"
    acl.write_text("topic deny ivwatch/roof/alarms/#\ntopic ivwatch/#\n")
    # With no limit on its queue, Mosquitto 2.0.11 closes the connection after each refusal.
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acl}\nmax_queued_messages 0") as broker,
        broker.subscribe(EVENTS) as seen,
        publishing(tmp_path, broker.port) as (store, _),
    ):
        store.record(changes=alternating(20))
        assert list(dict.fromkeys(sequences(seen, 20))) == list(range(1, 21))


def test_a_fault_in_the_publisher_is_logged_and_does_not_end_it(tmp_path, broker, logs, monkeypatch):
    with broker.subscribe(EVENTS) as seen, publishing(tmp_path, broker.port) as (store, publisher):
        with monkeypatch.context() as patch:
            patch.setattr(Content, "event", lambda *_: 1 / 0)
            store.record(changes=[change()])
            wait_until(lambda: publisher.problem)
        assert sequences(seen, 1) == [1]
    assert sum(entry["event"] == "publisher_failed" for entry in logs) == 1


def test_stopping_does_not_wait_for_a_frozen_broker(tmp_path, broker, monkeypatch):
    monkeypatch.setattr("agent.mqtt.publisher._LAST_DRAIN", 0.2)
    monkeypatch.setattr("agent.mqtt.publisher._GOODBYE", 0.2)
    with publishing(tmp_path, broker.port, keepalive=120) as (store, publisher):
        assert publisher.flush()
        broker.freeze()
        store.record(changes=[change()])
        began = time.monotonic()
    assert time.monotonic() - began < 30
    broker.thaw()
    with publishing(tmp_path, free_port()) as (store, _):
        assert store.outbox.backlog().events == 1


def test_a_broker_that_refuses_mqtt_5_gets_3_1_1(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.mqtt.connection._BRIEF_WAIT", 0.2)
    port = free_port()
    script = (
        "import asyncio, sys; from amqtt.broker import Broker\n"
        "async def main():\n"
        "    plugins = {'amqtt.plugins.authentication.AnonymousAuthPlugin': {'allow_anonymous': True}}\n"
        f"    listeners = {{'default': {{'type': 'tcp', 'bind': '127.0.0.1:{port}'}}}}\n"
        "    await Broker({'listeners': listeners, 'plugins': plugins}).start()\n"
        "    await asyncio.sleep(100)\n"
        "asyncio.run(main())"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as amqtt:
        try:
            with publishing(tmp_path, port) as (store, publisher):
                store.record(verdict(), changes=alternating(4))
                assert publisher.flush(60)
                assert Reader(tmp_path / "state-roof").overview().broker.protocol == "3.1.1"
        finally:
            amqtt.kill()
