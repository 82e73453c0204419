"""Home Assistant, thin-edge.io, the JSON Schemas, and the recipes of docs/reference/integrations.md."""

import json
import os
import re
import signal
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import jinja2
import pytest

from agent.alarms.alarm import Notice
from agent.alarms.book import AlarmBook
from agent.alarms.commands import obey
from agent.messages.event import AlarmEvent
from agent.messages.health import ASLEEP, DeviceState
from agent.messages.verdict import Verdict
from agent.mqtt import home_assistant
from agent.mqtt.home_assistant import Pace
from agent.mqtt.publisher import Publisher
from agent.mqtt.topics import slug
from agent.store.documents import Documents
from agent.store.store import Store
from models.diagnosis.types import Diagnosis
from tests.support.manual import example
from tests.support.mosquitto import Mosquitto, program, wait_until
from tests.support.publishing import publishing
from tests.support.records import NOON, alternating, change, verdict
from tests.support.schemas import check_message
from tests.support.simulation import DAY, DEVICES, HOUR, SENSED, SimulatedStation
from tests.support.sites import array_table, make_site, table

DARK = Verdict.of("roof", "east", NOON, Diagnosis("curve", "low_irradiance", "Too dark."))
FIRST = AlarmEvent.of(change(), "first", 1, "roof")
EAST = "homeassistant/device/ivwatch-roof-east/config"


def entities(broker, topic):
    """Return the states that a device's templates give, rendered by Jinja as in Home Assistant."""
    retained = broker.retained()
    return {
        key: jinja2.Template(part["value_template"], undefined=jinja2.StrictUndefined).render(
            value_json=json.loads(retained[part["state_topic"]])
        )
        for key, part in json.loads(retained[topic])["components"].items()
        if part["platform"].endswith("sensor") and part["state_topic"] in retained
    }


def test_home_assistant_follows_an_array_through_a_fault_a_shelf_and_the_night(tmp_path, broker):
    with publishing(tmp_path, broker.port, home_assistant=True) as (store, publisher):
        store.record(verdict(kind="short_circuit", power=1065.0), changes=[change()])
        assert publisher.flush()
        assert entities(broker, EAST) == {
            "power": "1065.0",
            "loss": "29.0",
            "energy": "None",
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
        assert list(entities(broker, EAST).values()) == ["0.0", *["None"] * 4, "inconclusive", "OFF"]


def test_values_lapse_when_the_measurements_stop_but_hold_through_the_night(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(home_assistant, "_SHORTEST_LIFE", 0)
    pace = Pace(0.1, ("tracer",), idle_stride=1000)
    with (
        broker.subscribe("ivwatch/roof/readings/east") as client,
        publishing(tmp_path, broker.port, pace=pace, home_assistant=True) as (store, publisher),
    ):

        def shown_later():
            time.sleep(pace.life)
            assert publisher.flush()
            return [entities(broker, EAST)[key] for key in ("power", "verdict")]

        store.record(verdict(power=188.0))
        assert shown_later() == ["None", "None"]
        store.set_devices({"tracer": ASLEEP})
        assert shown_later() == ["0.0", "inconclusive"]
        store.set_devices({"tracer": DeviceState(True)})
        store.record(DARK)
        assert shown_later() == ["0.0", "inconclusive"]
        heard = len(client.messages)
        shown_later()
        assert len(client.messages) > heard  # or Home Assistant would let them expire
        store.record(DARK.model_copy(update={"irradiance": 150.0}))
        assert shown_later() == ["None", "inconclusive"]  # too dim to sweep, and yet no night
    assert json.loads(broker.retained()[EAST])["components"]["power"]["expire_after"] == pace.expiry


def test_the_button_acknowledges_every_alarm_of_the_site(tmp_path, broker):
    book, changes = AlarmBook({}), []
    for device in ("tracer", "cell"):
        book.hold(device, "device_offline", "answers", Notice("major", "Silent.", "Look."), NOON)

    def handler(command):
        changed, sentence = obey(book, Documents({}), command, ["east"], NOON)
        changes.extend(changed)
        return sentence

    with (
        broker.subscribe("ivwatch/roof/replies") as client,
        publishing(tmp_path, broker.port, home_assistant=True, commands=True, on_command=handler) as (
            _,
            publisher,
        ),
    ):
        assert publisher.flush()
        for config in (EAST, "homeassistant/device/ivwatch-roof/config"):
            button = json.loads(broker.retained()[config])["components"]["acknowledge"]
            client.publish(button["command_topic"], button["payload_press"])
        client.wait_for("ivwatch/roof/replies", lambda reply: reply["accepted"])
    assert client.payloads("ivwatch/roof/replies")[0]["text"] == "east has no active alarm"
    assert [(each.event, each.subject) for each in changes] == [
        ("acknowledged", "tracer"),
        ("acknowledged", "cell"),
    ]


def test_home_assistant_is_reminded_of_the_alarms_that_wait_for_someone(tmp_path, broker):
    topic = "ivwatch/roof/announcements"
    with (
        broker.subscribe(topic) as client,
        publishing(tmp_path, broker.port, home_assistant=True) as (store, publisher),
    ):
        store.record(changes=[change(), change(subject="west"), change("acknowledged")])
        assert publisher.flush()
        client.publish("homeassistant/status", "online")
        wait_until(lambda: len(client.messages) == 4)
    assert [event["sequence"] for event in client.payloads(topic)] == [1, 2, 3, 2]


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


def test_thin_edges_alarms_have_qos_2(tmp_path, broker):
    with publishing(tmp_path, broker.port, thin_edge=True) as (store, publisher):
        store.record(changes=[change()])
        assert publisher.flush()
    words = [
        "-h",
        "127.0.0.1",
        "-p",
        str(broker.port),
        "-t",
        "te/device/main///a/+",
        "-q",
        "2",
        "-C",
        "1",
        "-F",
        "%q",
    ]
    assert (
        subprocess.run([program("mosquitto_sub"), *words], capture_output=True, timeout=30).stdout == b"2\n"
    )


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
    assert checked == {"status", "event", "verdict", "health", "problems", "readings", "command", "reply"}


def test_the_bridge_recipe_carries_events_across_an_outage_of_the_centre(tmp_path):
    with Mosquitto(tmp_path, persistence=True) as centre:
        bridge = example("integrations.md", "connection central").replace(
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
    line = example("integrations.md", "mosquitto_sub -h broker.example -t 'ivwatch/+/alarms")
    line = line.replace("broker.example", f"127.0.0.1 -p {broker.port} -C 1")
    assert event.id in subprocess.run(line, shell=True, capture_output=True, text=True).stdout


def test_the_push_recipe_sends_each_new_alarm_once(tmp_path, broker):
    pushed = []

    class Service(BaseHTTPRequestHandler):
        def do_POST(self):
            pushed.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(200)
            self.end_headers()

    for name in ("mosquitto_sub", "jq", "curl"):
        program(name)
    with (
        HTTPServer(("127.0.0.1", 0), Service) as service,
        publishing(tmp_path, broker.port) as (store, publisher),
    ):
        threading.Thread(target=service.serve_forever, args=[0.05], daemon=True).start()
        script = example("integrations.md", "#!/bin/sh").replace(
            "broker.example", f"127.0.0.1 -p {broker.port}"
        )
        script = script.replace("https://push.example", f"http://127.0.0.1:{service.server_port}")
        with subprocess.Popen(
            ["sh", "-c", script], start_new_session=True, env=os.environ | {"no_proxy": "*"}
        ) as recipe:
            try:
                wait_until(lambda: "as ivwatch-push" in (broker.folder / "mosquitto.log").read_text())
                wait_until(lambda: pushed or broker.publish("ivwatch/roof/events", FIRST.encode()))
                broker.publish("ivwatch/roof/events", "no JSON")
                old = FIRST.model_copy(update={"id": "old", "replayed": True})
                broker.publish("ivwatch/roof/events", old.encode())
                store.record(changes=[change("cleared"), change(subject="west", text="@a $(b) \\n 5 Ω.")])
                assert publisher.flush()
                wait_until(lambda: len(pushed) > 1)
            finally:
                os.killpg(recipe.pid, signal.SIGTERM)
                service.shutdown()
    assert pushed == [
        "roof, east: A module is shorted. Look at it.",
        "roof, west: @a $(b) \\n 5 Ω. Look at it.",
    ]


def test_the_daemon_publishes_each_days_account_and_home_assistant_shows_it(tmp_path, broker):
    mqtt = table("mqtt", host="127.0.0.1", port=broker.port, home_assistant=True)
    site = make_site(tmp_path, DEVICES, array_table(inverter="inverter", interval=900, **SENSED), mqtt)
    station, topic = SimulatedStation(), "ivwatch/roof/energy/east"
    station.run(site, tmp_path / "state", DAY + 4 * HOUR, tick=1800)
    # Simulated hours pass before the broker has taken a message, so the state is published afresh.
    with Store(tmp_path / "state", "roof", publishing=True) as store:
        publisher = Publisher(site.mqtt, store, {"east": Pace()}, [], None)
        publisher.start()
        assert publisher.flush()
        text, shown = broker.retained()[topic], entities(broker, EAST)
        publisher.stop()
    check_message(topic, text)
    account = json.loads(text)
    assert (account["start"], account["produced"]) == ("2026-06-01", pytest.approx(10400, rel=0.1))
    assert float(shown["produced"]) == account["produced"] / 1000
    assert abs(float(shown["lost"])) < 0.05
