"""Home Assistant, thin-edge.io, the JSON Schemas, and the recipes of docs/mqtt.md."""

import json
import re
import subprocess

import jinja2

from agent.messages.health import DeviceState
from agent.messages.verdict import Verdict
from agent.mqtt.topics import slug
from models.diagnosis.types import Diagnosis
from tests.support.manual import example
from tests.support.mosquitto import Mosquitto, program, wait_until
from tests.support.publishing import publishing
from tests.support.records import NOON, alternating, change, verdict
from tests.support.schemas import check_message

DARK = Verdict.of("roof", "east", NOON, Diagnosis("curve", "low_irradiance", "Too dark."))
EAST = "homeassistant/device/ivwatch-roof-east/config"


def entities(broker, topic):
    """Return the states that a device's templates give, rendered by Jinja as in Home Assistant."""
    retained = broker.retained()
    return {
        key: jinja2.Template(part["value_template"], undefined=jinja2.StrictUndefined).render(
            value_json=json.loads(retained[part["state_topic"]])
        )
        for key, part in json.loads(retained[topic])["components"].items()
    }


def test_home_assistant_follows_an_array_through_a_fault_a_shelf_and_the_night(tmp_path, broker):
    with publishing(tmp_path, broker.port, home_assistant=True) as (store, publisher):
        store.record(verdict(kind="short_circuit", power=1065.0), changes=[change()])
        assert publisher.flush()
        assert entities(broker, EAST) == {
            "power": "1065.0",
            "loss": "29.0",
            "irradiance": "900.0",
            "temperature": "45.0",
            "verdict": "short_circuit",
            "problem": "ON",
        }
        assert entities(broker, "homeassistant/device/ivwatch-roof/config") == {
            "problem": "ON",
            "backlog": "0",
        }
        store.record(DARK, changes=[change("shelved", shelved=True, until=NOON)])
        assert publisher.flush()
        assert list(entities(broker, EAST).values()) == [*["None"] * 4, "inconclusive", "OFF"]


def test_discovery_is_well_formed_whatever_the_names(tmp_path, broker):
    with publishing(tmp_path, broker.port, "Süd 1", ["a b", "a_b", "a.b"], home_assistant=True) as (
        _,
        publisher,
    ):
        assert publisher.flush()
    configs = {topic: json.loads(text) for topic, text in broker.retained("homeassistant/#").items()}
    parts = [part for config in configs.values() for part in config["components"].values()]
    assert len(configs) == 4
    assert len({part["unique_id"] for part in parts}) == len(parts)
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/device/[A-Za-z0-9_-]+/config", topic)
        assert config.keys() == {"device", "origin", "components", "availability_topic", "qos"}
        assert config["availability_topic"] == "ivwatch/Süd 1/status"
    assert not any(
        "options" in part and part.keys() & {"unit_of_measurement", "state_class"} for part in parts
    )
    assert slug("a b") != slug("a_b")


def test_home_assistants_birth_brings_discovery_and_then_state(tmp_path, broker):
    with publishing(tmp_path, broker.port, home_assistant=True) as (store, publisher):
        store.record(verdict())
        assert publisher.flush()
        with broker.subscribe(EAST, "ivwatch/roof/verdicts/east") as client:
            client.publish("homeassistant/status", "online")
            wait_until(lambda: len(client.messages) == 4)
    assert [topic for topic, _, retained in client.messages if not retained] == [
        EAST,
        "ivwatch/roof/verdicts/east",
    ]


def test_thin_edge_gets_alarms_and_health(tmp_path, broker):
    alarm = "te/device/main///a/ivwatch-east-short_circuit"
    health = "te/device/main/service/ivwatch/status/health"
    with broker.subscribe("te/#") as client:
        with publishing(tmp_path, broker.port, thin_edge=True) as (store, publisher):
            store.record(changes=[change()])
            raised = client.wait_for(alarm)
            assert (raised["severity"], raised["time"]) == ("critical", "2026-06-01T12:00:00Z")
            assert raised["text"] == "east: A module is shorted."
            assert client.wait_for(health)["status"] == "up"
            client.publish("te/device/main///cmd/health/check", "")
            wait_until(lambda: len(client.texts(health)) == 2)
            store.record(changes=[change("cleared")])
            assert publisher.flush()
        client.wait_for(health, lambda payload: payload["status"] == "down")
    assert client.texts(alarm)[-1] == ""
    assert list(broker.retained("te/#")) == [health]


def test_every_message_fits_its_schema_and_every_topic_has_one(tmp_path, broker):
    settings = {"home_assistant": True, "commands": True, "on_command": lambda _: "done"}
    with (
        broker.subscribe("ivwatch/#") as client,
        publishing(tmp_path, broker.port, **settings) as (store, publisher),
    ):
        store.set_devices({"tracer": DeviceState(False, "silent"), "cell": DeviceState(None)})
        store.record(verdict(kind="open_string"), changes=[change()])
        store.synchronised = lambda: False
        figures = {
            "since": NOON,
            "duration": 3.0,
            "energy_lost": 2.0,
            "power_loss": 0.3,
            "until": NOON,
            "note": "n",
        }
        store.record(DARK, changes=[change("shelved", shelved=True, **figures)])
        assert publisher.flush()
        client.publish("ivwatch/roof/commands", '{"command": "sweep", "subject": "east"}')
        client.wait_for("ivwatch/roof/replies")
    checked = {check_message(topic, text) for topic, text, _ in client.messages}
    assert checked == {"status", "event", "verdict", "health", "problems", "command", "reply"}


def test_the_bridge_recipe_carries_events_across_an_outage_of_the_centre(tmp_path):
    with Mosquitto(tmp_path, persistence=True) as centre:
        bridge = example("mqtt.md", "connection central").replace(
            "central.example:8883", f"127.0.0.1:{centre.port}"
        )
        bridge = re.sub(r"(?m)^(bridge_cafile|remote_username|remote_password) .*", "", bridge)
        with (
            centre.subscribe("ivwatch/#", durable=True) as office,
            Mosquitto(tmp_path, f"allow_anonymous true\n{bridge}\nrestart_timeout 1") as local,
            publishing(tmp_path, local.port) as (store, publisher),
        ):
            wait_until(lambda: "online" in office.texts("ivwatch/roof/status"))
            centre.stop()
            store.record(changes=alternating(30))
            assert publisher.flush()
            centre.start()
            office.wait_for("ivwatch/roof/events", lambda event: event["sequence"] == 30)
            wait_until(lambda: centre.retained("ivwatch/roof/status") == {"ivwatch/roof/status": "online"})
    sequences = [event["sequence"] for event in office.payloads("ivwatch/roof/events")]
    assert list(dict.fromkeys(sequences)) == list(range(1, 31))


def test_the_mosquitto_sub_recipe_lists_the_alarms(tmp_path, broker):
    with publishing(tmp_path, broker.port) as (store, publisher):
        [event] = store.record(changes=[change()])
        assert publisher.flush()
    program("mosquitto_sub")
    line = example("mqtt.md", "mosquitto_sub -h broker.example -t 'ivwatch/+/alarms")
    line = line.replace("broker.example", f"127.0.0.1 -p {broker.port} -C 1")
    assert event.id in subprocess.run(line, shell=True, capture_output=True, text=True).stdout
