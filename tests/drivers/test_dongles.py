"""Solarman sticks and GoodWe's UDP port. The packages that others use for them read the same emulators."""

import asyncio
import re
import socket
from contextlib import contextmanager

import goodwe
import pytest
from pysolarmanv5 import PySolarmanV5, V5FrameError

from drivers import advice
from drivers.emulators import meters
from drivers.emulators.lines import LoopbackServer
from drivers.emulators.modbus import RtuBus, TcpBus
from drivers.failures import GatewayError, MismatchError, PortError, SilenceError, WrongStickError
from drivers.links.framing import Solarman
from drivers.links.ports import parse_host
from drivers.mapped.profile import shipped_profiles
from drivers.probe import probe
from drivers.readings import OperatingPoint
from drivers.station import Station
from tests.emulators import inverters
from tests.emulators.dongles import GoodweDongle, SolarmanStick
from tests.emulators.sofar import ScanningSofar
from tests.support.devices import SHORT, assert_on_curve, connected, module, valid_devices

SERIAL = 2712345678
STRINGS = [(300.0, 8.5), (310.0, 8.3), (320.0, 8.1)]


@pytest.fixture(autouse=True)
def hasty(monkeypatch):
    monkeypatch.setattr(Solarman, "AFTER_KEEP_ALIVE", 0.05)
    monkeypatch.setattr(advice, "_LIKELY_UNITS", (1, 2))


@contextmanager
def deye(**keys):
    stick = SolarmanStick({1: inverters.DeyeString(STRINGS)})
    with connected(stick, "deye-string", LoopbackServer, timeout=SHORT, **keys) as station:
        yield stick, station


@contextmanager
def on_udp(inverter, driver="goodwe-hybrid", **keys):
    with GoodweDongle({inverter.unit: inverter}) as dongle:
        table = {"driver": driver, "port": dongle.port, "timeout": SHORT} | keys
        with Station(valid_devices({"it": table})) as station:
            yield dongle, station


def probed(port, driver="deye-string", **keys):
    (result,) = probe(valid_devices({"it": {"driver": driver, "port": port, "timeout": 0.15} | keys}))
    return result


def test_pysolarmanv5_reads_the_stick_and_sends_what_we_send():
    class Recording(SolarmanStick):
        def serve(self, stream):
            read = stream.read
            stream.read = lambda *arguments: heard.append(read(*arguments)) or heard[-1]
            super().serve(stream)

    heard, stick = [], Recording({1: inverters.DeyeString(STRINGS)})
    with LoopbackServer(stick) as line:
        peer = PySolarmanV5("127.0.0.1", SERIAL, port=line.number, socket_timeout=20)
        try:
            peer.sequence_number = 0
            assert peer.read_holding_registers(59, 1) == [2]
            theirs = b"".join(heard)
            stick.quirks = ["double_crc"]
            assert peer.read_holding_registers(109, 4) == [3000, 85, 3100, 83]
            stick.quirks, stick.serial = [], SERIAL + 1
            with pytest.raises(V5FrameError, match="serial number"):
                peer.read_holding_registers(59, 1)
        finally:
            peer.disconnect()
        heard.clear()
        stick.serial = SERIAL
        table = {"driver": "deye-string", "port": line.port, "logger_serial": SERIAL}
        with Station(valid_devices({"it": table})) as station:
            station.operating_point("it", "1")
    assert b"".join(heard).startswith(theirs)
    assert len(theirs) == 36


@pytest.mark.parametrize(
    "quirk",
    [
        "keep_alive_instead",
        "keep_alive_before",
        "keep_alive_joined",
        "text_before",
        "in_pieces",
        "double_crc",
        "corrupt",
    ],
)
def test_a_sticks_quirks_cost_no_poll(quirk):
    with deye(logger_serial=SERIAL) as (stick, station):
        stick.quirks = [quirk, None, quirk]
        assert station.operating_point("it", "2") == OperatingPoint(310, 8.3)


def test_a_late_reply_is_not_taken_for_the_next():
    with deye(logger_serial=SERIAL) as (stick, station):
        stick.quirks = [None, "late"]
        with pytest.raises(SilenceError):
            station.operating_point("it", "1")
        stick.units[1].strings = [(250.0, 1.0)]
        assert station.operating_point("it", "1") == OperatingPoint(250, 1)


def test_the_serial_number_is_asked_of_the_stick_unless_it_is_given():
    with deye() as (_, station):
        assert station.operating_point("it", "1").current == 8.5
    with deye(logger_serial=7) as (_, station), pytest.raises(WrongStickError, match=f"{SERIAL}, not 7"):
        station.operating_point("it", "1")


def test_what_the_inverter_refuses_or_misses_is_told_apart():
    with deye(logger_serial=SERIAL) as (stick, station):
        with pytest.raises(MismatchError):
            station.operating_point("it", "4")
        stick.units.clear()
        with pytest.raises(GatewayError, match="no answer from the inverter"):
            station.operating_point("it", "1")


def test_a_scan_through_a_stick_is_started_once_whatever_is_lost(tmp_path):
    sofar = ScanningSofar([module(9, 400)])
    stick = SolarmanStick({1: sofar})
    keys = {"scans_per_day": 5, "scan_wait": 0, "timeout": SHORT, "logger_serial": SERIAL}
    with connected(stick, "sofar-g3", LoopbackServer, tmp_path, **keys) as station:
        stick.quirks = [None, "keep_alive_instead"]
        with pytest.raises(SilenceError):
            station.sweep("it", "1")
        assert sofar.scans == 1
        stick.quirks = [None, "keep_alive_before", "keep_alive_instead"]
        assert_on_curve(station.sweep("it", "1"), sofar.curves[0], 0.03)
    assert sofar.scans == 2


def test_any_profile_goes_through_either_and_sleeps_with_the_inverter():
    units = {1: meters.pta9b01(lambda: 21.5)}
    with LoopbackServer(SolarmanStick(units)) as stick, GoodweDongle(units) as dongle:
        for port in (stick.port, dongle.port):
            assert probed(port, "pta9b01", timeout=5).reading.temperature == 21.5
            assert valid_devices({"it": {"driver": "pta9b01", "port": port}})["it"].sleeps
    assert {parse_host(f"{scheme}://stick.example").address[1] for scheme in ("solarman", "udp")} == {8899}


def test_the_goodwe_package_reads_the_dongle_and_finds_the_same_trackers(monkeypatch):
    async def read(family, port, unit):
        monkeypatch.setattr("goodwe.inverter.GOODWE_UDP_PORT", port)  # it takes any other port for TCP
        peer = family("127.0.0.1", port, unit, timeout=20)
        await peer.read_device_info()
        return await peer.read_runtime_data()

    units = {247: inverters.GoodweLarge(STRINGS), 127: inverters.GoodweString(STRINGS)}
    with GoodweDongle(units) as dongle:
        large = asyncio.run(read(goodwe.ET, dongle.number, 247))
        string = asyncio.run(read(goodwe.DT, dongle.number, 127))
        ours = probed(dongle.port, "goodwe-hybrid", timeout=5).points
    assert [(large[f"vpv{2 * k + 1}"], large[f"imppt{k + 1}"]) for k in range(3)] == STRINGS
    assert [(point.voltage, point.current) for point in ours.values()] == STRINGS
    assert (large["vpv2"], large["ipv2"]) == (300, 0)
    assert [string[name] for name in ("vpv2", "ipv2", "derating_mode")] == [310, 8.3, 4]


@pytest.mark.parametrize("quirks", [["lost", None] * 2, ["lost", "lost"], ["twice"] * 9, ["in_pieces"] * 9])
def test_lost_doubled_and_parted_datagrams_cost_no_poll(quirks):
    with on_udp(inverters.GoodweLarge(STRINGS)) as (dongle, station):
        dongle.quirks = list(quirks)
        assert station.operating_point("it", "3") == OperatingPoint(320, 8.1)


def test_a_late_datagram_is_not_taken_for_the_next_of_its_length():
    with on_udp(inverters.GoodweString(STRINGS), "goodwe-string", unit=127) as (dongle, station):
        dongle.quirks = ["late"]
        words = station.use("it", lambda it: [it._unit.read(3, address, 2) for address in (30103, 30105)])
    assert words == [(3000, 85), (3100, 83)]


def test_a_dongle_that_is_silent_or_gone():
    with on_udp(inverters.GoodweHybrid(STRINGS), timeout=0.05) as (dongle, station):
        dongle.quirks = ["lost"] * 9
        with pytest.raises(SilenceError):
            station.operating_point("it", "1")
        assert len(dongle.quirks) == 6
        dongle.unplug()
        with pytest.raises(PortError):
            station.operating_point("it", "1")


def test_probe_names_the_right_serial_number():
    stick = SolarmanStick({1: inverters.DeyeString(STRINGS)})
    with LoopbackServer(stick) as line:
        refused = probed(line.port, logger_serial=2201144460)
        stick.ignores_strangers = True
        ignored = probed(line.port, logger_serial=2201144460)
    assert (refused.cause, ignored.cause) == ("logger_serial", "logger_serial")
    assert f"logger_serial = {SERIAL}" in refused.advice


def test_probe_of_a_stick_at_night_speaks_of_the_night_and_not_of_wires():
    with LoopbackServer(SolarmanStick({})) as line, GoodweDongle({}) as dongle:
        results = [
            probed(line.port, logger_serial=SERIAL),
            probed(dongle.port, "goodwe-hybrid", timeout=0.02),
        ]
        line.unplug()
        results.append(probed(line.port, logger_serial=SERIAL))
    assert [result.cause for result in results] == ["no_answer", "no_answer", "unreachable"]
    for result in results:
        assert "off at night" in result.advice
        assert not re.search("baud|parity|wiring", result.advice)


@pytest.mark.parametrize(
    ("bus", "wrong"), [(SolarmanStick, "tcp"), (TcpBus, "solarman"), (RtuBus, "solarman")]
)
def test_probe_finds_which_framing_a_sofars_stick_speaks(bus, wrong):
    with LoopbackServer(bus({1: inverters.SofarG3(STRINGS)})) as line:
        result = probed(f"{wrong}://127.0.0.1:{line.number}", "sofar-g3")
    assert (result.cause, result.advice) == ("protocol", f'It answers with port = "{line.port}".')


def test_probe_tries_the_makes_other_link(tmp_path):
    # Bound but not listening, the port refuses connections, and nobody else can take it meanwhile.
    with socket.socket() as closed, GoodweDongle({247: inverters.GoodweHybrid(STRINGS)}) as dongle:
        closed.bind(("127.0.0.1", 0))
        ours = {"8899": dongle.number, "502": closed.getsockname()[1]}
        # In one pass, since the dongle's own number may begin with 502.
        shipped = shipped_profiles()["goodwe-hybrid"].read_text()
        text = re.sub(r"port = (8899|502)\b", lambda found: f"port = {ours[found[1]]}", shipped)
        (tmp_path / "own.toml").write_text(text)
        port = f"tcp://127.0.0.1:{ours['502']}"
        result = probed(port, "modbus", profile=str(tmp_path / "own.toml"), timeout=1.0)
    assert (result.cause, result.advice) == ("protocol", f'It answers with port = "{dongle.port}".')
