"""Readings over MQTT, on Mosquitto."""

import json
import re
import socket
import subprocess
import threading
import time
from contextlib import contextmanager
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.catalog import read_devices
from drivers.failures import PortError, SilenceError
from drivers.mqtt.driver import MqttDriver
from drivers.mqtt.topics import LatestValues, LiveMessage, TopicValue
from drivers.probe import probe
from drivers.readings import NotReadyError, OperatingPoint, Reading, SensorError
from drivers.station import Station
from tests.support.commands import in_process
from tests.support.devices import SHORT, eventually, valid_devices
from tests.support.manual import text_of
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.publishing import certificate, login_config, tls_config
from tests.support.sites import array_table, json_lines, table, write_site

ONE_INPUT = {"driver": "mqtt", "voltage": "pv/volts", "current": "pv/amps"}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


def device(broker, keys):
    return valid_devices({"it": {"port": f"mqtt://127.0.0.1:{broker.port}", "timeout": SHORT} | keys})


@contextmanager
def listening(broker, keys):
    """Yield a station whose device has subscribed, and a function that publishes."""
    with Station(device(broker, keys)) as station, broker.subscribe() as client:
        station.use("it", lambda it: it._subscription.connect())

        def publish(messages, retain=False):
            for topic, value in messages.items():
                client.publish(topic, value if isinstance(value, str) else json.dumps(value), retain)

        yield station, publish


@contextmanager
def repeating(broker, messages):
    stop = threading.Event()

    def run():
        with broker.subscribe() as client:
            while not stop.is_set():
                for topic, value in messages.items():
                    client.publish(topic, str(value))
                stop.wait(0.4)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_bare_numbers_and_json_fields(broker):
    keys = {
        "driver": "mqtt",
        "irradiance": "sun",
        "irradiance_gain": 2,
        "temperature": {"topic": "probe", "field": "DS18B20.Temperature"},
        "states": [
            {"topic": "status", "values": ["Shutdown: fault", 7], "means": "fault", "text": "tripped"}
        ],
        "inputs": {
            "a": {"voltage": "a/volts", "current": "a/amps"},
            "b": {
                "voltage": {"topic": "all", "field": "pv.1.U"},
                "power": {"topic": "all", "field": "pv.1.P.kW", "scale": 1000},
                "states": [{"topic": "all", "field": "mppt", "values": [True], "means": "tracking"}],
            },
        },
    }
    both = {"a/volts": " 312.5\n", "a/amps": 8, "all": {"pv": [{}, {"U": "400", "P.kW": 2}], "mppt": True}}
    with listening(broker, keys) as (station, publish):
        publish({"sun": 400, "probe": {"DS18B20": {"Temperature": 41.5}}} | both)
        assert station.read("it") == Reading(800, 41.5)
        assert station.operating_points("it", "ab") == {
            "a": OperatingPoint(312.5, 8, None),
            "b": OperatingPoint(400, 5, True),
        }
        for status in ("shutdown: FAULT", "7.0"):
            publish({"status": status} | both)
            assert station.operating_point("it", "b").fault == "tripped"
        publish({"a/amps": "unavailable", "probe": {"DS18B20": {"Temperature": -127}}})
        poll = station.operating_points("it", "ab")
        assert (poll["b"].current, type(poll["a"])) == (5, SensorError)
        assert "a/amps carries 'unavailable'" in str(poll["a"])
        assert "outside" in station.read("it").flaw


def test_retained_stale_and_used_values_are_no_readings(broker):
    values = {"old/volts": 300, "old/amps": 8}
    for topic, value in values.items():
        broker.publish(topic, str(value), retain=True)
    keys = {"driver": "mqtt", "voltage": "old/volts", "current": "old/amps", "max_age": 1.5}
    with listening(broker, keys) as (station, publish):
        with pytest.raises(SilenceError, match=r"nothing was published on old/volts$"):
            station.operating_point("it")
        publish(values, retain=True)
        assert station.operating_point("it").current == 8
        with pytest.raises(NotReadyError):
            station.operating_point("it")
        time.sleep(1.1)
        publish({"old/volts": 301})
        with pytest.raises(SilenceError, match=r"old/amps for over 1\.5 s"):
            station.operating_point("it")


def test_a_poll_waits_for_the_end_of_a_burst(broker, monkeypatch):
    monkeypatch.setattr("drivers.mqtt.driver._BURST_GAP", 0.6)
    with listening(broker, ONE_INPUT) as (station, publish):
        publish({"pv/amps": 8, "pv/volts": 360})
        late = threading.Timer(0.1, publish, [{"pv/amps": 1}])
        late.start()
        assert station.operating_point("it") == OperatingPoint(360, 1)
        late.join()


def test_inputs_are_not_listed_from_half_a_burst(broker):
    def values(n):
        return {f"solar/116412345678/{n}/voltage": 31, f"solar/116412345678/{n}/current": 8}

    with listening(broker, {"driver": "opendtu", "serial": 116412345678, "timeout": 20}) as (
        station,
        publish,
    ):
        publish(values(2))
        whole = threading.Timer(0.5, publish, [values(1) | values(2)])
        whole.start()
        assert station.use("it", lambda it: it.inputs()) == ["1", "2"]
        whole.join()


def test_opendtu(broker):
    def cycle(ac=500, limit=100, reachable=1, producing=1):
        status = {"limit_relative": f"{limit:.2f}", "limit_absolute": f"{8 * limit:.2f}"}
        status |= {"reachable": reachable, "producing": producing}
        values = {"0/voltage": 231.2, "0/power": ac, "1/voltage": 31.5, "1/current": 8.21}
        values |= {"2/voltage": 30.9, "2/current": 8.02} | {f"status/{k}": v for k, v in status.items()}
        publish({f"solar/1164a00b1234/{path}": value for path, value in values.items()}, retain=True)
        return station.operating_point("it", "2")

    with listening(broker, {"driver": "opendtu", "serial": "1164A00B1234"}) as (station, publish):
        assert cycle() == OperatingPoint(30.9, 8.02, True)
        assert station.use("it", lambda it: it.inputs()) == ["1", "2"]
        assert [cycle(ac=795).limited, cycle(ac=398, limit=50).limited] == [True, True]
        assert cycle(ac=0, limit=0, producing=0).limited
        assert [cycle(ac=200, limit=50).tracking, cycle(ac=0, producing=0).tracking] == [None, False]
        with pytest.raises(SilenceError, match="cannot reach"):
            cycle(reachable=0)


@pytest.mark.parametrize(
    ("channel", "paths"),
    [
        (None, ("Pv/V", "Yield/Power", "MppOperationMode")),
        ("1", ("Pv/V", "Yield/Power", "MppOperationMode")),
        ("2", ("Pv/1/V", "Pv/1/P", "Pv/1/MppOperationMode")),
    ],
)
def test_venus_os_publishes_only_when_asked(broker, channel, paths):
    def send(values):
        for path, value in values.items():
            gx.publish(f"N/c0619ab1/solarcharger/279/{path}", json.dumps({"value": value}))

    def answer():
        wait_until(lambda: gx.messages)
        send(dict(zip(paths, (80.0, 400.0, 2), strict=True)) | {"State": 3})

    keys = {"driver": "venus-os", "portal": "c0619ab1", "instance": 279, "timeout": 20}
    with broker.subscribe("R/#", "W/#") as gx, Station(device(broker, keys)) as station:
        threading.Thread(target=answer).start()
        assert station.operating_point("it", channel) == OperatingPoint(80, 5, True)
        send({paths[1]: 8.0, paths[2]: 1})
        assert station.operating_point("it", channel) == OperatingPoint(80, 0.1, False, limited=True)
        send({paths[1]: 0, "State": 2})
        assert station.operating_point("it", channel).fault
    assert gx.messages == [("R/c0619ab1/keepalive", "", False)]


@pytest.mark.parametrize("service", ["inverter", "multi"])
def test_an_rs_with_one_tracker_on_venus_os(broker, service):
    values = {"Pv/V": 300.0, "Yield/Power": 2400, "Pv/0/V": None, "Pv/0/P": None, "State": 9}
    messages = {f"N/c0619ab1/{service}/0/{path}": json.dumps({"value": v}) for path, v in values.items()}
    keys = {"driver": "venus-os", "portal": "c0619ab1", "instance": 0, "service": service, "timeout": 20}
    with repeating(broker, messages), Station(device(broker, keys)) as station:
        assert station.operating_point("it", "1") == OperatingPoint(300, 8)


def test_a_pinned_certificate_may_bear_another_name_and_no_other_may(tmp_path):
    def probed(server, trusted):
        config = login_config(tmp_path, "pi", "hunter2") + tls_config(tmp_path, server).partition("\n")[2]
        with Mosquitto(tmp_path, config) as broker:
            # The manual's way to fetch it.
            fetch = re.search("openssl s_client[^`]+", text_of("inverters.md"))[0]
            fetch = fetch.replace("gx.example:8883", f"127.0.0.1:{broker.port}")
            if trusted == "venus":
                subprocess.run(fetch, shell=True, cwd=tmp_path, check=True, capture_output=True)
            login = {
                "ca_file": f"{trusted}.crt",
                "username": "pi",
                "password_file": "secret",
                "timeout": 0.05,
            }
            table = ONE_INPUT | login | {"port": f"mqtt://127.0.0.1:{broker.port}"}
            (result,) = probe(valid_devices({"it": table}, tmp_path))
        return result.cause, "u'pi'" in (broker.folder / "mosquitto.log").read_text()

    (tmp_path / "secret").write_text("hunter2")
    certificate(tmp_path, "ca")
    certificate(tmp_path, "venus.local")
    certificate(tmp_path, "other", "ca", "DNS:venus.local")
    # It is let in, and then misses only the topics.
    assert probed("venus.local", "venus") == ("no_answer", True)
    assert probed("other", "venus.local") == ("login", False)
    assert probed("other", "ca") == ("login", False)


def test_solar_assistant_through_the_commands(broker, tmp_path):
    values = {"pv_voltage_1": 91.5, "pv_current_1": 8.2, "pv_voltage_2": 90.1, "pv_current_2": 0.4}
    messages = {f"solar_assistant/inverter_1/{name}/state": value for name, value in values.items()}
    keys = {"driver": "solar-assistant", "port": f"mqtt://127.0.0.1:{broker.port}", "export_barred": True}
    write_site(tmp_path, table("devices.sa", **keys), array_table(inverter="sa:1"))
    with repeating(broker, messages | {"solar_assistant/total/battery_state_of_charge/state": 100}):
        [found] = json_lines(in_process(tmp_path, "probe", "--json").stdout)
        in_process(tmp_path, "run", "--once", "--json", "--state", "state", "--output", "verdicts")
    [verdict] = json_lines((tmp_path / "verdicts").read_text())
    assert (verdict["source"], verdict["status"]) == ("operating_point", "inconclusive")
    assert [(p["input"], p["voltage"], p["current"], p["limited"]) for p in found["points"]] == [
        ("1", 91.5, 8.2, True),
        ("2", 90.1, 0.4, True),
    ]


def test_a_restarted_broker_is_joined_again(tmp_path):
    with Mosquitto(tmp_path) as broker, listening(broker, ONE_INPUT) as (station, _):
        broker.stop()
        with pytest.raises((PortError, SilenceError)):
            station.operating_point("it")
        broker.start()
        with repeating(broker, {"pv/volts": 300, "pv/amps": 8}):
            assert eventually(lambda: station.operating_point("it")).current == 8


@pytest.fixture
def mute():
    """The settings of a device on a port that takes connections and never answers."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield valid_devices({"it": ONE_INPUT | {"port": f"mqtt://127.0.0.1:{server.getsockname()[1]}"}})


def test_a_mute_server_is_unreachable_and_no_fault_of_the_login(mute, monkeypatch):
    hasty = replace(mute["it"].settings.broker(), answer_timeout=0.05)
    monkeypatch.setattr(MqttDriver, "broker", lambda _: hasty)
    (result,) = probe(mute)
    assert result.cause == "unreachable"
    assert result.error.endswith(": cannot connect (the broker does not answer)")


def test_stopping_ends_the_wait_for_a_mute_server(mute):
    with Station(mute) as station:
        threading.Timer(0.1, station.interrupt).start()
        began = time.monotonic()
        with pytest.raises(NotReadyError, match="interrupted"):
            station.operating_point("it")
        assert time.monotonic() - began < mute["it"].settings.broker().answer_timeout


def test_tls_and_a_password_that_leaves_no_trace(tmp_path):
    certificate(tmp_path, "ca")
    certificate(tmp_path, "server", "ca")
    config = login_config(tmp_path, "pi", "hunter2")
    config += f"cafile {tmp_path}/ca.crt\ncertfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    with Mosquitto(tmp_path, config) as broker, repeating(broker, {"pv/volts": 300, "pv/amps": 8}):
        keys = ONE_INPUT | {"port": f"mqtt://127.0.0.1:{broker.port}", "username": "pi"}

        def probed(password, **more):
            (tmp_path / "secret").write_text(password)
            (result,) = probe(valid_devices({"it": keys | {"password_file": "secret"} | more}, tmp_path))
            assert "hunter" not in repr(result)
            return result

        assert probed("hunter2\n", ca_file="ca.crt").points[""].current == 8
        refused, distrusted = probed("hunter3", ca_file="ca.crt"), probed("hunter2", tls=True)
        assert (refused.cause, distrusted.cause, probed("hunter2").cause) == ("login",) * 3
        assert "refused the login" in refused.error
        assert "certificate" in distrusted.error


def test_check_looks_at_the_login(tmp_path):
    keys = ONE_INPUT | {"port": "mqtt://broker.example", "username": "pi", "password_file": "secret"}
    write_site(tmp_path, table("devices.ha", **keys), array_table(inverter="ha"))
    assert "devices.ha.password_file: cannot read" in in_process(tmp_path, "check", status=2).stderr
    (tmp_path / "secret").write_text("hunter2")
    assert "without TLS" in in_process(tmp_path, "check").stdout


def test_silent_topics_get_advice_about_topics(broker):
    (result,) = probe(device(broker, {"driver": "mqtt", "irradiance": "nobody/home"}))
    assert (result.cause, "nobody/home" in result.error) == ("no_answer", True)
    assert "retained" in result.advice


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"port": "mqtt://pi:hunter2@broker.example"}, "it.port: must be mqtt://HOST"),
        ({"port": "mqtt://:hunter2@broker.example"}, "it.port: must be mqtt://HOST"),
        ({"port": "tcp://broker.example:1883"}, "it.port: must be mqtt://HOST"),
        ({"password": "hunter2"}, 'it.password: unknown key; did you mean "password_'),
        ({"voltage": "pv/+/volts"}, "it.voltage.topic: should be one topic"),
        ({"voltage": {"topic": "pv", "feld": "v"}}, 'did you mean "field"'),
        ({"power": "pv/watts"}, "either current or power"),
        ({"inputs": {"2": {"voltage": "v"}}}, "it.inputs.2: needs either current or power"),
        ({"baud": 9600}, "no serial line"),
        ({"export_barred": True}, "go together"),
    ],
)
def test_mistakes(tmp_path, keys, words):
    (mistake,) = read_devices({"it": ONE_INPUT | {"port": "mqtt://broker.example"} | keys}, tmp_path)[1]
    assert words in str(mistake)
    assert "hunter2" not in str(mistake)


def test_devices_share_a_broker_and_only_they_take_its_scheme(tmp_path):
    keys = ONE_INPUT | {"port": "mqtt://broker.example"}
    assert len({each.bus for each in valid_devices({"a": keys, "b": keys}).values()}) == 2
    assert read_devices({"it": {"driver": "sunspec", "port": keys["port"]}}, tmp_path)[1]


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["a", "0", "a.0"]), inner),
    max_leaves=5,
)


@given(st.binary() | JSON.map(lambda value: json.dumps(value).encode()), st.sampled_from([None, "a", "a.0"]))
def test_any_payload_is_a_finite_number_or_a_named_error(payload, field):
    values = LatestValues({"t": LiveMessage(payload, time.monotonic())}, 60)
    try:
        outcome = abs(values.number(TopicValue(topic="t", field=field))) < float("inf")
    except SensorError as error:
        outcome = str(error).startswith("t ") and str(error).isprintable()
    assert outcome
