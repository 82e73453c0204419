"""A roof with only its inverter's Wi-Fi stick, from the registers through the daemon to a subscriber."""

import itertools

from drivers.emulators.lines import LoopbackServer
from models.physics.array import Array, simulate
from models.physics.faults import Faults, Shade
from tests.emulators.dongles import SolarmanStick
from tests.emulators.inverters import DeyeString
from tests.emulators.sofar import ScanningSofar
from tests.support.mosquitto import Mosquitto
from tests.support.plant import ARRAY, QUICK_ALARMS, DaemonProcess
from tests.support.sites import array_table, table, write_site
from tests.support.trials import mqtt_table

EVENTS = "ivwatch/roof/events"
STRING = {"modules_per_string": 10, "strings": 1, "interval": 0.5}


def test_a_dead_string_of_a_deye_behind_a_stick_reaches_a_subscriber(tmp_path):
    deye = DeyeString([(283.1, 6.4), (282.5, 6.4)])
    stick = SolarmanStick({1: deye})
    stick.quirks = ["keep_alive_joined", "double_crc", "keep_alive_before"] * 9
    with (
        LoopbackServer(stick) as line,
        Mosquitto(tmp_path) as broker,
        broker.subscribe("ivwatch/#") as subscriber,
    ):
        box = table("devices.stick", driver="deye-string", port=line.port, logger_serial=stick.serial)
        arrays = [array_table(f"pv{n}", inverter=f"stick:{n}", plane="south", **STRING) for n in (1, 2)]
        write_site(tmp_path, box, *arrays, QUICK_ALARMS, mqtt_table(broker.port))
        with DaemonProcess(tmp_path) as daemon:
            subscriber.wait_for("ivwatch/roof/verdicts/pv2", lambda verdict: verdict["status"] == "healthy")
            deye.strings = [(283.1, 6.4), (0, 0)]
            subscriber.wait_for(EVENTS)
            assert daemon.stop() == 0
        events = subscriber.payloads(EVENTS)
    assert [(each["subject"], each["kind"], each["event"]) for each in events] == [
        ("pv2", "no_production", "raised")
    ]


def test_a_shaded_scan_of_a_sofar_reaches_a_subscriber(tmp_path):
    def shaded():
        curve = simulate(Array(ARRAY.module, 10, 1), next(light), 42, Faults(shades=(Shade(2, 0.6),)))
        return curve.voltage, curve.current

    light = itertools.count(850)
    sofar = ScanningSofar([shaded])
    with (
        LoopbackServer(SolarmanStick({1: sofar})) as line,
        Mosquitto(tmp_path) as broker,
        broker.subscribe("ivwatch/#") as subscriber,
    ):
        box = table("devices.box", driver="sofar-g3", port=line.port, scans_per_day=12, scan_wait=0)
        write_site(
            tmp_path, box, array_table(tracer="box:1", **STRING), QUICK_ALARMS, mqtt_table(broker.port)
        )
        with DaemonProcess(tmp_path) as daemon:
            event = subscriber.wait_for(EVENTS)
            assert daemon.stop() == 0
    assert (event["subject"], event["kind"], event["event"]) == ("east", "partial_shading", "raised")
    assert 3 <= sofar.scans <= 12
