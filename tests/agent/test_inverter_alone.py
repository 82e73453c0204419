"""A roof with nothing but an inverter, from its registers through the daemon to a subscriber."""

import itertools

from drivers.emulators.lines import LoopbackServer
from drivers.emulators.modbus import TcpBus
from tests.emulators.connections import DeafAtFirst
from tests.emulators.inverters import GrowattTlx, Huawei
from tests.support.commands import in_process
from tests.support.mosquitto import Mosquitto
from tests.support.plant import QUICK_ALARMS, DaemonProcess
from tests.support.sites import array_table, json_lines, table, write_site
from tests.support.trials import mqtt_table

EVENTS = "ivwatch/roof/events"
SOUND = [(283.1, 6.4), (226.0, 6.35)]


def two_strings(driver, port, **keys):
    arrays = (
        array_table(
            f"pv{n}", modules_per_string=length, strings=1, inverter=f"box:{n}", plane="south", **keys
        )
        for n, length in ((1, 10), (2, 8))
    )
    return table("devices.box", driver=driver, port=port), *arrays


def test_a_dead_string_and_a_ground_fault_of_a_huawei_reach_a_subscriber(tmp_path):
    huawei = Huawei(SOUND)
    with (
        LoopbackServer(DeafAtFirst(TcpBus({1: huawei}))) as dongle,
        Mosquitto(tmp_path) as broker,
        broker.subscribe("ivwatch/#") as subscriber,
    ):
        site = two_strings("huawei-sun2000", dongle.port, interval=0.5)
        write_site(tmp_path, *site, QUICK_ALARMS, mqtt_table(broker.port))
        with DaemonProcess(tmp_path) as daemon:
            subscriber.wait_for("ivwatch/roof/verdicts/pv2", lambda verdict: verdict["status"] == "healthy")
            huawei.strings = [SOUND[0], (0, 0)]
            subscriber.wait_for(EVENTS)
            huawei.strings = SOUND
            subscriber.wait_for(EVENTS, lambda event: event["event"] == "cleared")
            huawei.extra = {32089: 0x0300, 32009: 1 << 2}
            fault = subscriber.wait_for(EVENTS, lambda event: event["subject"] == "box")
            assert daemon.stop() == 0
        events = subscriber.payloads(EVENTS)
    assert [(event["subject"], event["kind"], event["event"]) for event in events] == [
        ("pv2", "no_production", "raised"),
        ("pv2", "no_production", "cleared"),
        ("box", "no_production", "raised"),
    ]
    assert "ground fault" in fault["text"]


def test_sisters_are_of_one_moment_however_slow_the_inverter(tmp_path, monkeypatch):
    class Clouded(GrowattTlx):
        """Every request finds another light, and string 2 dead."""

        def table(self):
            self.strings = [(283.1, next(amps)), (270.0, 0.0)]
            return super().table()

    amps = itertools.cycle([6.4, 0.0])
    growatt = Clouded([])
    growatt.faults.delay = 0.5
    growatt.faults.inject("late")
    monkeypatch.setattr("agent.sources.polling.gathering.PATIENCE", 0.2)
    with LoopbackServer(TcpBus({1: growatt})) as gateway:
        write_site(tmp_path, *two_strings("growatt-tlx", gateway.port))
        assert "warning" not in in_process(tmp_path, "check").stdout
        in_process(tmp_path, "run", "--once", "--json", "--state", "state", "--output", "verdicts")
    verdicts = json_lines((tmp_path / "verdicts").read_text())
    assert {verdict["array"]: verdict["status"] for verdict in verdicts} == {"pv1": "healthy", "pv2": "fault"}
    assert len(growatt.requests) == 1


def test_check_warns_of_a_table_that_was_copied_and_not_changed(tmp_path):
    box = table("devices.box", driver="growatt-tlx", port="rtu+tcp://gateway.example:502")
    write_site(tmp_path, box, array_table("pv1", inverter="box:1"), array_table("pv2", inverter="box:1"))
    warnings = in_process(tmp_path, "check").stdout
    assert "arrays.pv2.inverter: this is also the input of array pv1" in warnings
    assert "shares its plane with no other input" in warnings
