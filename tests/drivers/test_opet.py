import math
import time

import pytest
import serial

from drivers.emulators.lines import LoopbackServer, PseudoTerminal
from drivers.emulators.opet import OpetBus, OpetUnit
from drivers.failures import SilenceError
from drivers.readings import DeviceError, SensorError
from drivers.station import Station
from tests.support.devices import SHORT, Script, assert_on_curve, connected, eventually, module, valid_devices

EXAMPLE = {
    b"A#LOAD:MODE\t5\n": b"LOAD:MODE\t5\n",
    b"A#OUTP\t1\n": b"OUTP\t1\n",
    b"A#IV:MEAS\n": b"IV:MEAS\t900\n",
    b"A#*OPC?\n": b"1\n",
}
CURVE = b"IV:DATA?\t0\t0.00000E+00\t8.60000E+00\t+3.00000e+01\t8.10000E+00\t3.75000E+01\t-1.00000E-03"


@pytest.fixture
def unit():
    return OpetUnit(module())


@pytest.fixture
def station(unit):
    with connected(OpetBus({1: unit}), "opet") as station:
        yield station


@pytest.mark.parametrize("status", [b"*SBR?\t769\n", b"?\n"])
@pytest.mark.parametrize("end", [b"\n", b"\t\n", b"\r\n"])
def test_the_driver_speaks_the_documented_exchange(status, end):
    script = Script(EXAMPLE | {b"A#*SBR?\n": status, b"A#IV:DATA?\n": CURVE + end})
    with connected(script, "opet") as station:
        sweep = station.sweep("it")
    assert script.heard[:4] == list(EXAMPLE)
    assert (list(sweep.voltage), list(sweep.current), sweep.flaw) == ([0, 30, 37.5], [8.6, 8.1, -0.001], None)


def test_a_named_answer_to_the_completion_query():
    replies = {b"A#*OPC?\n": b"*OPC?\t1\n", b"A#*SBR?\n": b"*SBR?\t513\n", b"A#IV:DATA?\n": CURVE + b"\n"}
    with connected(Script(EXAMPLE | replies), "opet") as station:
        assert list(station.sweep("it").voltage) == [0, 30, 37.5]


def test_the_emulator_speaks_the_documented_exchange(unit):
    unit.sweep_time = 0.9
    exchange = {
        b"A#IV:MEAS\n": b"IV:MEAS\t0\n",
        b"A#FOO\n": b"?\n",
        b"A#IV:POINTS\t999\n": b"IV:POINTS\t250\n",
    }
    with PseudoTerminal(OpetBus({1: unit})) as line, serial.Serial(line.port, timeout=20) as port:
        port.write(b"B#*IDN?\n")
        for request, reply in [*exchange.items(), *EXAMPLE.items()]:
            port.write(request)
            assert port.readline() == reply
            time.sleep(0.03)


def test_the_first_sweep_waits_for_the_output(station, unit):
    for command, value in (("LOAD:MODE", "5"), ("OUTP", "1")):
        unit.answer(command, value, None)
    unit._on_from += 60  # however slow this test is, the loop has not come round yet
    assert unit.answer("IV:MEAS", "", None) == ["0"]
    unit.reboot()
    assert station.sweep("it").flaw is None


@pytest.mark.parametrize(
    ("name", "value", "words"), [("bias", 0, "1 V"), ("board_temperature", -3, "0 to 45")]
)
def test_no_sweep_without_bias_or_in_frost(station, unit, name, value, words):
    setattr(unit, name, value)
    with pytest.raises(SensorError, match=f"refuses to sweep.*{words}"):
        station.sweep("it")


@pytest.mark.parametrize("line", [PseudoTerminal, LoopbackServer])
def test_several_units_on_one_line(line):
    sources = {0: module(2), 1: module(5), 31: module(9)}
    with line(OpetBus({n: OpetUnit(source) for n, source in sources.items()})) as wire:
        tables = {str(n): {"driver": "opet", "port": wire.port, "unit": n, "points": 250} for n in sources}
        with Station(valid_devices(tables)) as station:
            for n, source in sources.items():
                sweep = station.sweep(str(n))
                assert len(sweep.voltage) == 250
                assert_on_curve(sweep, source, 0.01)


def test_a_late_curve_is_not_given_to_the_neighbour():
    slow = OpetUnit(module(2))
    slow.faults.delay = 3 * SHORT
    slow.faults.inject("late", times=1, after=5)
    with PseudoTerminal(OpetBus({1: slow, 2: OpetUnit(module(9))})) as wire:
        keys = {"driver": "opet", "port": wire.port, "timeout": SHORT}
        with Station(valid_devices({"a": keys, "b": keys | {"unit": 2}})) as station:
            with pytest.raises(SilenceError):
                station.sweep("a")
            assert_on_curve(eventually(lambda: station.sweep("b")), module(9), 0.01)
            assert_on_curve(eventually(lambda: station.sweep("a")), module(2), 0.01)


@pytest.mark.parametrize("fault", ["short", "corrupt", "wrong_function"])
def test_a_spoilt_curve_is_an_error(unit, fault):
    unit.faults.inject(fault, times=1, after=5)
    with connected(OpetBus({1: unit}), "opet", timeout=SHORT, baud=4_000_000) as station:
        with pytest.raises(DeviceError):
            station.sweep("it")
        assert_on_curve(eventually(lambda: station.sweep("it")), module(), 0.01)


def test_equal_curves_are_fresh_but_a_repeated_one_is_stale(station, unit):
    assert [station.sweep("it").flaw for _ in range(2)] == [None, None]
    unit.stuck = True
    stale = station.sweep("it")
    assert "stale" in stale.flaw
    assert len(stale.voltage) == 0


def test_a_rebooted_unit_is_set_up_again(station, unit):
    station.sweep("it")
    unit.reboot()
    assert station.sweep("it").flaw is None
    assert unit.sweeps == 2


def test_every_sweep_status_bit_is_a_flaw(station, unit):
    words = ["bypass", "temperature", "bias", "status 8", "voltage above", "voltage below", "current above"]
    for bit, word in enumerate([*words, "current below"]):
        unit.sweep_status = 1 << bit
        assert word in station.sweep("it").flaw


@pytest.mark.parametrize(("bit", "words"), [(5, "bias supply"), (6, "board temp"), (7, "MOSFET temp")])
def test_a_refusal_names_its_cause(station, unit, bit, words):
    station.sweep("it")
    unit.status = 1 << bit
    assert station.operating_point("it").tracking is False
    with pytest.raises(SensorError, match=words):
        station.sweep("it")


def test_calibration_mode_gives_no_values(station, unit):
    unit.status = 1 << 1
    assert "calibration" in station.sweep("it").flaw
    with pytest.raises(SensorError, match="calibration"):
        station.operating_point("it")


def test_operating_points(station, unit):
    assert station.operating_point("it").tracking is False
    unit.status = 1 << 8 | 1 << 10 | 1 << 11
    point = station.operating_point("it")
    assert (point.voltage, point.current, point.tracking) == (
        pytest.approx(32.1, abs=0.1),
        pytest.approx(8.12, abs=0.02),
        True,
    )
    for bit, void in ((2, "voltage"), (3, "current"), (4, "current")):
        unit.status = 1 << bit
        assert math.isnan(getattr(station.operating_point("it"), void))
    unit.reboot()
    assert [station.operating_point("it").tracking for _ in range(3)] == [False, False, True]


def test_the_temperature_probe(station):
    with pytest.raises(SensorError, match="not enabled"):
        station.read("it")
    with connected(OpetBus({1: OpetUnit(module(), lambda: 41.5)}), "opet") as fitted:
        assert fitted.read("it").temperature == 41.5
