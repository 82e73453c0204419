import errno
import os
import re
import termios
from datetime import UTC, datetime

import pytest
import serial

from drivers import advice
from drivers.emulators import meters
from drivers.emulators.lines import LoopbackServer, PseudoTerminal
from drivers.emulators.modbus import RtuBus, Slave, TcpBus
from drivers.emulators.opet import OpetBus, OpetUnit
from drivers.inverters import sunspec
from drivers.probe import probe
from tests.emulators import inverters
from tests.emulators.connections import DeafAtFirst
from tests.emulators.instruments import ElectronicLoad
from tests.emulators.solis import SolisInverter
from tests.emulators.sunspec import SunSpecInverter
from tests.support.commands import in_process
from tests.support.devices import SHORT, Script, module, valid_devices
from tests.support.plant import QUICK_ALARMS
from tests.support.sites import array_table, json_lines, table, write_site

PT100 = meters.pta9b01(lambda: 21.9)


def probed(port, driver="pta9b01", state=None, scan=False, **keys):
    (result,) = probe(valid_devices({"it": {"driver": driver, "port": port, **keys}}), state, scan=scan)
    return result


def test_each_role_is_read():
    inverter = SunSpecInverter(lambda: (600, 12, 4), [lambda: (600, 8, 4), lambda: (600, 4, 4)], lambda: 850)
    with PseudoTerminal(OpetBus({1: OpetUnit(module())})) as a, LoopbackServer(TcpBus({1: inverter})) as b:
        tracer, sunspec = probed(a.port, "opet"), probed(b.port, "sunspec")
    assert (tracer.ok, len(tracer.sweep.voltage), list(tracer.points)) == (True, 100, [""])
    assert {key: point.current for key, point in sunspec.points.items()} == {"1": 8, "2": 4}
    assert sunspec.reading.irradiance == 850


def test_a_scan_runs_only_when_asked(tmp_path):
    inverter = SolisInverter([module(9, 800)])
    keys = {"scans_per_day": 3, "scan_wait": 0, "pause": 0, "timeout": 2}
    with PseudoTerminal(RtuBus({1: inverter})) as line:
        result = probed(line.port, "solis", tmp_path, **keys)
        assert (result.ok, result.sweep, inverter.scans) == (True, None, 0)
        assert "interrupts production" in result.note
        assert len(probed(line.port, "solis", tmp_path, scan=True, **keys).sweep.voltage) == 60


def test_ports_that_do_not_open(tmp_path):
    assert probed(str(tmp_path / "absent")).cause == "missing_port"
    (tmp_path / "plain").touch()
    assert probed(str(tmp_path / "plain")).cause == "other"
    with PseudoTerminal(RtuBus({1: PT100})) as line, serial.Serial(line.port, exclusive=True):
        assert probed(line.port).cause == "port_in_use"
    with LoopbackServer(TcpBus({})) as line:
        line.unplug()
        assert probed(line.port).cause == "unreachable"


def test_permission(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    # File modes do not stop root, under which containers run the tests.
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        result = probed(str(tmp_path / "port"))
    assert result.cause == "permission"
    assert "dialout" in result.advice


@pytest.mark.parametrize(
    ("bus", "driver"), [(RtuBus({1: PT100}), "pta9b01"), (OpetBus({1: OpetUnit(module())}), "opet")]
)
def test_a_wrong_unit_id_is_found(bus, driver):
    with PseudoTerminal(bus) as line:
        result = probed(line.port, driver, unit=9, timeout=SHORT)
    assert result.cause == "unit_id"
    assert "unit = 1" in result.advice


def test_a_neighbour_that_answers_points_to_the_unit_id():
    with LoopbackServer(TcpBus({1: PT100})) as line:
        keys = {"driver": "pta9b01", "port": line.port}
        (result,) = probe(valid_devices({"a": keys, "b": keys | {"unit": 30}}), names=["b"])
    assert result.cause == "unit_id"
    assert '"a" answers' in result.advice


def test_a_wrong_baud_rate_is_found(monkeypatch):
    def registers():
        descriptor = os.open(line.port, os.O_RDWR | os.O_NOCTTY)
        speed = termios.tcgetattr(descriptor)[4]
        os.close(descriptor)
        slave.faults.clear() if speed == termios.B19200 else slave.faults.inject("silent")
        return {0: 219, 1: 1085}

    slave = Slave(registers)
    monkeypatch.setattr(advice, "is_pseudo_terminal", lambda port: False)
    monkeypatch.setattr(advice, "_LIKELY_FORMATS", {"Modbus": [(9600, "N"), (19_200, "N")]})
    with PseudoTerminal(RtuBus({1: slave})) as line:
        result = probed(line.port, timeout=SHORT)
    assert result.cause == "baud"
    assert "baud = 19200" in result.advice


def test_noise_points_to_the_baud_rate_and_silence_to_the_wiring():
    with PseudoTerminal(Script({b"*IDN?\n": b"\xf8\x80\x00\xfe\n"})) as line:
        assert probed(line.port, "rigol-dl3000").cause == "baud"
    silent = ElectronicLoad(module())
    silent.faults.inject("silent")
    with PseudoTerminal(silent) as line:
        assert probed(line.port, "rigol-dl3000", timeout=SHORT).cause == "no_answer"


def test_a_wrong_profile_and_a_broken_probe(monkeypatch):
    monkeypatch.setattr(advice, "_QUICK_TIMEOUT", 0.05)  # for other unit ids, where nothing answers
    with PseudoTerminal(RtuBus({1: PT100, 2: meters.pta9b01(lambda: float("nan"))})) as line:
        assert {probed(line.port, driver).cause for driver in ("imt-si-rs485", "sunspec")} == {
            "wrong_profile"
        }
        assert probed(line.port, unit=2).cause == "sensor"


def test_the_inputs_that_a_model_has_are_listed(tmp_path):
    huawei = inverters.Huawei([(312.5, 8.25), (0, 0), (340, 0)])
    sungrow = inverters.SungrowSg([(500, 9), (480, 4.5)], "limited")
    solis = inverters.SolisHybrid([(400, 0)], "fault")
    with LoopbackServer(TcpBus({1: huawei, 2: sungrow, 3: solis})) as line:
        keys = {"port": line.port, "pause": 0, "connect_wait": 0}
        drivers = enumerate(("huawei-sun2000", "sungrow-sg", "solis-hybrid"), 1)
        write_site(
            tmp_path, array_table(), *(table(f"devices.d{n}", driver=d, unit=n, **keys) for n, d in drivers)
        )
        lines = in_process(tmp_path, "probe").stdout.splitlines()
        [found] = json_lines(in_process(tmp_path, "probe", "d2", "--json").stdout)
    assert [line.strip() for line in lines if line.startswith(" ")][:7] == [
        "input 1: voltage 312.5 V, current 8.25 A, tracking",
        "input 2: voltage 0 V, current 0 A, tracking",
        "input 3: voltage 340 V, current 0 A, tracking",
        "inputs 4 to 24: 0 V and 0 A",
        "input 1: voltage 500 V, current 9 A, not tracking, limited",
        "input 2: voltage 480 V, current 4.5 A, not tracking, limited",
        "input 1: voltage 400 V, current 0 A, not tracking, in fault: ground fault (code 0x1033)",
    ]
    assert [(p["input"], p["current"], p["tracking"], p["limited"]) for p in found["points"]] == [
        ("1", 9, False, True),
        ("2", 4.5, False, True),
    ]


def test_a_sofar_without_a_scan_passes_unless_scans_are_wanted():
    with LoopbackServer(TcpBus({1: inverters.SofarG3([(300, 8)])})) as line:
        result = probed(line.port, "sofar-g3")
        assert (result.ok, "has no scan" in result.note) == (True, True)
        assert not probed(line.port, "sofar-g3", scans_per_day=2).ok


def test_an_arrays_input_at_0_v_is_never_ok(tmp_path):
    def headline(status, *tables, **uses):
        box = table("devices.box", driver="deye-string", port=line.port)
        site = write_site(tmp_path, box, array_table(inverter="box:2", **uses), *tables)
        site.write_text(site.read_text().replace('"roof"', f'"roof"\n{place}'))
        text = in_process(tmp_path, "probe", "box", "--state", "state", status=status).stdout
        return text.splitlines()[0].split()[-1], text

    deye, place = inverters.DeyeString([(300, 8), (290, 8), (0, 0)]), ""
    with LoopbackServer(TcpBus({1: deye, 2: meters.imt_cell(lambda: 640, lambda: 30)})) as line:
        assert headline(0)[0] == "ok"
        deye.strings = [(300, 8), (0, 0)]
        assert "0 V on the input of east, although input 1 produces" in headline(1)[1]
        deye.strings = [(0, 0), (0.4, 0)]
        assert headline(0)[0] == "unconfirmed"
        cell = table("devices.cell", driver="imt-si-rs485", port=line.port, unit=2)
        assert "cell reads 640 W/m²" in headline(1, cell, irradiance="cell")[1]
        now = datetime.now(UTC)
        place = f"latitude = 0\nlongitude = {180 - 15 * (now.hour + now.minute / 60)}"
        assert "the sun is up" in headline(1)[1]
        place = ""
        deye.strings = [(300, 8), (0, 0)]
        headline(1, cell, QUICK_ALARMS, irradiance="cell")
        for _ in range(4):
            in_process(tmp_path, "run", "--once", "--state", "state")
        deye.strings = [(0, 0), (0, 0)]
        assert "has the alarm no_production" in headline(1)[1]


@pytest.mark.parametrize(("elevation", "status", "word"), [(9.5, 0, "unconfirmed"), (10.5, 1, "FAILED")])
def test_an_input_at_0_v_fails_under_a_sun_over_10_degrees(tmp_path, monkeypatch, elevation, status, word):
    monkeypatch.setattr("models.physics.sun.Location.sun", lambda *_: (elevation, 90.0))
    with LoopbackServer(TcpBus({1: inverters.DeyeString([(0, 0), (0, 0)])})) as line:
        box = table("devices.box", driver="deye-string", port=line.port)
        site = write_site(tmp_path, box, array_table(inverter="box:2"))
        site.write_text(site.read_text().replace('"roof"', '"roof"\nlatitude = 48\nlongitude = 11'))
        text = in_process(tmp_path, "probe", "box", "--state", "state", status=status).stdout
    assert text.splitlines()[0].split()[-1] == word


SUNSPEC = SunSpecInverter(lambda: (600, 12, 4))


@pytest.mark.parametrize("unit", [126, 71])
@pytest.mark.parametrize("others", [{}, {1: Slave(lambda: dict.fromkeys(range(60_000), 7))}])
def test_the_unit_ids_of_sma_and_kostal_are_found(unit, others):
    with LoopbackServer(TcpBus(others | {unit: SUNSPEC})) as line:
        result = probed(line.port, "sunspec")
    assert result.cause == "unit_id"
    assert f"unit = {unit} answers" in result.advice


def test_kostals_port_is_found(monkeypatch):
    assert sunspec.USUAL_PORTS == (502, 1502)
    with LoopbackServer(TcpBus({})) as closed, LoopbackServer(TcpBus({71: SUNSPEC})) as kostal:
        closed.unplug()
        assert "1502" in probed(closed.port, "sunspec").advice
        monkeypatch.setattr(sunspec, "USUAL_PORTS", (closed.number, kostal.number))
        result = probed(closed.port, "sunspec")
    assert (result.cause, result.advice) == ("port", f'It answers with port = "{kostal.port}" and unit = 71.')


@pytest.mark.parametrize(("bus", "wrong"), [(RtuBus, "tcp"), (TcpBus, "rtu+tcp")])
def test_the_other_framing_is_found(bus, wrong, monkeypatch):
    monkeypatch.setattr(advice, "_LIKELY_UNITS", ())
    with LoopbackServer(bus({1: PT100})) as line:
        result = probed(f"{wrong}://127.0.0.1:{line.number}", timeout=SHORT)
    assert (result.cause, result.advice) == ("protocol", f'It answers with port = "{line.port}".')


def test_a_need_to_wait_is_found(monkeypatch):
    monkeypatch.setattr(advice, "_LIKELY_UNITS", ())
    with LoopbackServer(DeafAtFirst(TcpBus({1: PT100}))) as line:
        assert "connect_wait = 2" in probed(line.port, timeout=SHORT).advice


@pytest.mark.parametrize("fault", ["silent", "corrupt"])
def test_advice_on_modbus_tcp_names_no_serial_cause(fault, monkeypatch):
    monkeypatch.setattr(advice, "_CONNECT_WAIT", 0.05)
    mute = inverters.Huawei([(300, 8)])
    mute.faults.inject(fault)
    with LoopbackServer(TcpBus(dict.fromkeys(range(4), mute))) as line:
        result = probed(line.port, "huawei-sun2000", unit=1, timeout=0.1, connect_wait=0.01)
    assert not result.ok
    assert not re.search("baud|parity|wiring|cable|A and B", result.advice)
    assert fault == "corrupt" or "installer's login" in result.advice
