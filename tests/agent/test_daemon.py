"""The daemon as a process, on emulated devices that speak the real bytes."""

import json
import socket

from agent.store.reader import Reader, Selection
from drivers.emulators.curves import maximum_power_point
from drivers.emulators.lines import LoopbackServer, PseudoTerminal
from drivers.emulators.modbus import TcpBus
from drivers.emulators.opet import OpetBus
from models.physics.array import simulate
from models.physics.faults import HEALTHY
from tests.emulators.sunspec import SunSpecInverter
from tests.support.commands import in_process
from tests.support.mosquitto import Mosquitto, free_port, wait_until
from tests.support.plant import ARRAY, OPEN, QUICK_ALARMS, SHORT, DaemonProcess, Plant
from tests.support.sites import array_table, ivwatch, json_lines, table, write_site
from tests.support.trials import mqtt_table

EVENTS = "ivwatch/roof/events"
TRACKING = 4  # SunSpec's state MPPT


def happened(name):
    return lambda event: event["event"] == name


def verdict_count(folder, array):
    return sum(1 for _ in Reader(folder / "state").verdicts(Selection(array)))


def test_a_fault_goes_from_the_wire_to_a_subscriber_and_back_to_cleared(tmp_path):
    with Plant() as plant, Mosquitto(tmp_path) as broker, broker.subscribe("ivwatch/#") as subscriber:
        write_site(tmp_path, plant.tables(), QUICK_ALARMS, mqtt_table(broker.port))
        with DaemonProcess(tmp_path) as daemon:
            subscriber.wait_for("ivwatch/roof/verdicts/east", lambda verdict: verdict["status"] == "healthy")
            plant.faults["east"] = SHORT
            raised = subscriber.wait_for(EVENTS)
            plant.faults["east"] = HEALTHY
            cleared = subscriber.wait_for(EVENTS, happened("cleared"))
            assert daemon.stop() == 0
        retained = broker.retained("ivwatch/#")
    assert (raised["subject"], raised["kind"], raised["severity"]) == ("east", "short_circuit", "critical")
    assert raised["text"].startswith("About 1 module is short-circuited")
    assert (raised["sequence"], cleared["sequence"], cleared["active"]) == (1, 2, False)
    assert json.loads(retained["ivwatch/roof/alarms/east/short_circuit"]) == cleared
    assert retained["ivwatch/roof/status"] == "offline"
    assert set(json.loads(retained["ivwatch/roof/health"])["devices"]) == {"east-tracer", "refcell", "pt100"}


def test_an_operators_word_holds_with_the_daemon_running_or_killed(tmp_path):
    here = ("--state", "state")
    with Plant() as plant:
        plant.faults["east"] = OPEN
        write_site(tmp_path, plant.tables(), QUICK_ALARMS)
        with DaemonProcess(tmp_path) as daemon:
            daemon.wait_for("alarm_raised")
            [seen] = json_lines(in_process(tmp_path, "ack", "east", "--note", "seen", "--json", *here).stdout)
            assert (
                "no active line_line" in in_process(tmp_path, "ack", "east/line_line", *here, status=2).stderr
            )
            assert "state" in ivwatch(tmp_path, "run", *here, status=1).stderr
        assert (
            "Shelved open_string on east"
            in in_process(tmp_path, "shelve", seen["id"], "--for", "3d", *here).stdout
        )
        with DaemonProcess(tmp_path) as daemon:
            before = verdict_count(tmp_path, "east")
            wait_until(lambda: verdict_count(tmp_path, "east") > before + 4)
            plant.faults["east"] = HEALTHY
            daemon.wait_for("alarm_cleared")
    events = [event.model_dump() for event in Reader(tmp_path / "state").events()]
    assert [event["event"] for event in events] == ["raised", "acknowledged", "shelved", "cleared"]
    assert (seen["note"], events[-1]["acknowledged"], events[-1]["shelved"]) == ("seen", True, True)


def test_commands_come_over_mqtt(tmp_path):
    with Plant() as plant, Mosquitto(tmp_path) as broker, broker.subscribe("ivwatch/#") as subscriber:
        alarms = table("alarms", raise_after=1, raise_delay=0)
        write_site(tmp_path, plant.tables(interval=3600), alarms, mqtt_table(broker.port, commands=True))
        with DaemonProcess(tmp_path):
            subscriber.wait_for("ivwatch/roof/verdicts/east")
            plant.faults["east"] = SHORT
            subscriber.publish("ivwatch/roof/commands", json.dumps({"command": "sweep", "subject": "east"}))
            subscriber.wait_for(EVENTS, happened("raised"))
            subscriber.publish(
                "ivwatch/roof/commands", json.dumps({"command": "acknowledge", "subject": "east"})
            )
            assert subscriber.wait_for(EVENTS, happened("acknowledged"))["active"]
            subscriber.publish("ivwatch/roof/commands", json.dumps({"command": "accept", "subject": "east"}))
            assert "accepted" in subscriber.wait_for(EVENTS, happened("cleared"))["text"]
    assert plant.tracers["east"].sweeps == 2


def test_a_reload_takes_good_settings_and_keeps_the_old_over_bad_ones(tmp_path):
    with Plant("east", "west") as plant:
        plant.faults["east"] = SHORT
        path = write_site(tmp_path, plant.tables(["east"]), QUICK_ALARMS)
        with DaemonProcess(tmp_path) as daemon:
            daemon.wait_for("alarm_raised")
            (tmp_path / "broken.onnx").write_bytes(b"no model")
            for count, (keys, cause) in enumerate(
                [({"stings": 2}, "strings"), ({"model": "broken.onnx"}, "broken")]
            ):
                write_site(tmp_path, plant.tables(**keys))
                daemon.reload()
                assert cause in daemon.wait_for("reload_failed", count + 1)["cause"]
            swept = plant.tracers["east"].sweeps
            wait_until(lambda: plant.tracers["east"].sweeps > swept)
            assert plant.tracers["west"].sweeps == 0

            write_site(tmp_path, plant.tables(["west"]))
            daemon.reload()
            assert daemon.wait_for("alarm_cleared")["subject"] == "east"
            wait_until(lambda: plant.tracers["west"].sweeps)
            path.write_text(path.read_text().replace('"roof"', '"barn"'))
            daemon.reload()
            assert daemon.wait_for("running", 3)["site"] == "barn"
            assert daemon.stop() == 0


def test_it_starts_with_no_broker_and_no_devices_and_feeds_the_watchdog(tmp_path):
    with Plant() as plant, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(30)
        plant.line.unplug()
        plant.gateway.unplug()
        write_site(tmp_path, plant.tables(), QUICK_ALARMS, mqtt_table(free_port()))
        address = "@" + systemd.getsockname()[1:].decode()
        with DaemonProcess(tmp_path, NOTIFY_SOCKET=address, WATCHDOG_USEC="400000") as daemon:
            assert [systemd.recv(999).split(b"=")[0] for _ in range(3)] == [
                b"READY",
                b"WATCHDOG",
                b"WATCHDOG",
            ]
            daemon.wait_for("alarm_raised", 3)
            plant.line.plug()
            plant.gateway.plug()
            daemon.wait_for("alarm_cleared", 3)
            assert [entry["kind"] for entry in daemon.log("alarm_raised")] == ["device_offline"] * 3


def test_a_dead_tracer_holds_up_no_other_bus(tmp_path):
    with Plant() as plant, PseudoTerminal(OpetBus({})) as dead_line:
        dead = table("devices.dead", driver="opet", port=dead_line.port, unit=1)
        dead += array_table("west", tracer="dead", irradiance="refcell", temperature="pt100", interval=0.1)
        write_site(tmp_path, dead, plant.tables(interval=0.1), QUICK_ALARMS)
        with DaemonProcess(tmp_path) as daemon:
            assert daemon.wait_for("alarm_raised")["subject"] == "dead"
            # Taking turns with it, the sound tracer would have swept three times.
            assert plant.tracers["east"].sweeps > 6


def test_one_round_is_printed_and_a_failing_device_named(tmp_path):
    with Plant("east", "west") as plant:
        plant.faults["west"] = SHORT
        write_site(tmp_path, plant.tables(interval=300))
        verdicts = json_lines(ivwatch(tmp_path, "run", "--once", "--json").stdout)
        assert {verdict["array"]: verdict["status"] for verdict in verdicts} == {
            "east": "healthy",
            "west": "fault",
        }
        [chosen] = json_lines(ivwatch(tmp_path, "run", "--once", "--json", "--array", "west").stdout)
        assert (chosen["array"], plant.tracers["east"].sweeps) == ("west", 1)
        plant.line.unplug()
        assert "device east-tracer" in ivwatch(tmp_path, "run", "--once", status=1).stderr


def test_an_inverter_with_its_own_sensors_is_enough(tmp_path):
    def point(faults):
        curve = simulate(ARRAY, 850.0, 42.0, faults)
        return lambda: (*maximum_power_point(curve.voltage, curve.current), TRACKING)

    inputs = [point(HEALTHY), point(OPEN)]
    inverter = SunSpecInverter(inputs[0], inputs, lambda: 850.0, lambda: 42.0)
    with LoopbackServer(TcpBus({1: inverter})) as line:
        own = {"irradiance": "sma", "temperature": "sma"}
        arrays = [array_table(f"input{n}", inverter=f"sma:{n}", **own) for n in (1, 2)]
        write_site(tmp_path, table("devices.sma", driver="sunspec", port=line.port, unit=1), *arrays)
        verdicts = json_lines(ivwatch(tmp_path, "run", "--once", "--json").stdout)
    assert sorted((v["array"], v["source"], v["status"]) for v in verdicts) == [
        ("input1", "operating_point", "healthy"),
        ("input2", "operating_point", "fault"),
    ]
