import numpy as np
import pytest

from drivers.emulators.lines import LoopbackServer
from drivers.emulators.modbus import RtuBus, Slave, TcpBus, crc, words
from drivers.failures import MismatchError, SilenceError
from drivers.readings import NotReadyError, SensorError
from drivers.tracers.modbus_scan import DAY, ScanBudget
from tests.emulators.sofar import ScanningSofar
from tests.emulators.solis import SolisInverter
from tests.support.devices import SHORT, Script, assert_on_curve, connected, module

STRINGS = [module(9, 800), module(4, 700)]
OWN_TRACER = """
max_registers = 31
[link]
unit = 1
[scan]
interrupts_production = false
start = { function = 6, address = 0, values = [1] }
select = { address = 1, first = 1, channels = 4, before_start = true }
done = { address = 2, values = [2] }
counter = { address = 3 }
count = { address = 4 }
timeout = 0.5
points = 100
voltage = { address = 1000, type = "f32" }
current = { address = 2000, scale = 0.001 }
"""


def solis(inverter, state, **keys):
    keys = {"scans_per_day": 5, "scan_wait": 0, "pause": 0, "timeout": 2} | keys
    return connected(RtuBus({1: inverter}), "solis", state=state, **keys)


def test_the_solis_frames(tmp_path):
    def frame(text, data=b""):
        body = bytes.fromhex(text) + data
        return body + crc(body)

    curve = b"".join((8500 - 100 * k).to_bytes(2) + k.to_bytes(2) for k in range(60))
    script = Script(
        {
            frame("01 04 0D0E 0001"): frame("01 04 02 0000"),
            frame("01 10 0CA7 0003 06 0001 0352 000A"): frame("01 10 0CA7 0003"),
            frame("01 06 0D0D 0001"): frame("01 06 0D0D 0001"),
            frame("01 04 0D0E 0078"): frame("01 04 F0", curve),
        }
    )
    with connected(script, "solis", state=tmp_path, scans_per_day=1, scan_wait=0, pause=0) as station:
        sweep = station.sweep("it", "2")
    assert script.heard == list(script.replies)
    assert (sweep.voltage[0], sweep.current[0], sweep.voltage[-1], sweep.current[-1]) == (260, 5.9, 850, 0)


def test_one_scan_serves_every_string(tmp_path):
    inverter = SolisInverter(STRINGS)
    with solis(inverter, tmp_path, scan_parameters={"start_voltage": 820, "step_voltage": 15}) as station:
        for channel, source in zip("12", STRINGS, strict=True):
            sweep = station.sweep("it", channel)
            assert_on_curve(sweep, source, 0.051)
            assert (sweep.voltage[0], sweep.voltage[-1]) == (10, 820)
    assert inverter.scans == 1


@pytest.mark.parametrize("points", [30, 88, 150])
def test_a_sofars_curves_are_read_block_by_block(tmp_path, points):
    sofar = ScanningSofar(STRINGS, points)
    with connected(RtuBus({1: sofar}), "sofar-g3", state=tmp_path, scans_per_day=1, scan_wait=0) as station:
        for channel, source in zip("12", STRINGS, strict=True):
            sweep = station.sweep("it", channel)
            assert len(sweep.voltage) == points
            assert_on_curve(sweep, source, 0.02)
        assert "no points" in station.sweep("it", "3").flaw
        with pytest.raises(NotReadyError, match="all 1"):
            station.sweep("it", "1")
    assert sofar.scans == 1
    assert all(start // 64 == (start + count - 1) // 64 for _, start, count in sofar.requests)


def test_a_sofar_scans_only_when_allowed_and_a_stale_curve_is_not_judged(tmp_path):
    sofar = ScanningSofar(STRINGS)
    with connected(RtuBus({1: sofar}), "sofar-g3", state=tmp_path) as station, pytest.raises(NotReadyError):
        station.sweep("it", "1")
    assert sofar.scans == 0
    with connected(RtuBus({1: sofar}), "sofar-g3", state=tmp_path, scans_per_day=2, scan_wait=0) as station:
        assert station.sweep("it", "1").flaw is None
        sofar.scan_time = 600
        assert "stale" in station.sweep("it", "1").flaw


def test_a_scan_that_has_not_ended_gives_no_curve(tmp_path):
    inverter = SolisInverter(STRINGS)
    with solis(inverter, tmp_path) as station:
        assert station.sweep("it").flaw is None
        inverter.scan_time = 600
        assert "stale" in station.sweep("it").flaw


def test_a_restart_does_not_lift_the_cap(tmp_path):
    inverter = SolisInverter(STRINGS)
    for _ in range(2):
        with solis(inverter, tmp_path, scans_per_day=2) as station:
            station.sweep("it")
    with solis(inverter, tmp_path, scans_per_day=2) as station, pytest.raises(NotReadyError, match="all 2"):
        station.sweep("it")
    assert inverter.scans == 2


def test_no_scan_unasked_or_uncounted(tmp_path):
    inverter = SolisInverter(STRINGS)
    (tmp_path / "file").touch()
    for state, cap, error in (
        (tmp_path, 0, NotReadyError),
        (None, 5, NotReadyError),
        (tmp_path / "file", 5, SensorError),
    ):
        with solis(inverter, state, scans_per_day=cap) as station, pytest.raises(error):
            station.sweep("it")
    assert inverter.scans == 0


def test_a_silent_or_foreign_device_uses_no_scan(tmp_path):
    inverter = SolisInverter(STRINGS)
    inverter.faults.inject("silent")
    for device, error in ((inverter, SilenceError), (Slave(dict), MismatchError)):
        with solis(device, tmp_path, timeout=SHORT) as station, pytest.raises(error):
            station.sweep("it")
    assert not (tmp_path / "scans").exists()


def allowed(folder, now):
    try:
        ScanBudget(folder, "a/b", 2, lambda: now).spend()
    except NotReadyError:
        return False
    return True


def test_the_cap_rolls_over_24_hours(tmp_path):
    times = [0, 10, 20, DAY - 1, DAY + 1, DAY + 2, DAY + 11]
    assert [allowed(tmp_path, t) for t in times] == [True, True, False, False, True, False, True]


def test_a_clock_that_went_back_neither_lifts_the_cap_nor_blocks_for_long(tmp_path):
    times = [900 * DAY, 900 * DAY, 0, DAY + 1]
    assert [allowed(tmp_path, t) for t in times] == [True, True, False, True]


@pytest.mark.parametrize("content", [b"", b"\xff", b"[]", b'{"scans": [NaN]}', b'{"scans": 3}'])
def test_a_damaged_count_is_taken_as_full_for_a_day(tmp_path, content):
    allowed(tmp_path, 0)
    next((tmp_path / "scans").glob("*.json")).write_bytes(content)
    assert [allowed(tmp_path, t) for t in (1, DAY + 2)] == [False, True]


class OwnTracer(Slave):
    """Is busy for one poll after a start."""

    def __init__(self):
        super().__init__(self.table, functions=[3, 6], max_registers=31, on_write=self.write)
        self.chosen = self.scanned = self.counter = self.busy = 0
        self.hangs = self.restless = False

    def write(self, address, values):
        if address == 1:
            self.chosen = values[0]
        else:
            self.scanned, self.busy = self.chosen, 1
            self.counter += 1
        return True

    def table(self):
        state = 1 if self.busy or self.hangs else 2
        self.busy = 0
        self.counter += self.restless
        volts = dict(enumerate(words("40f", *range(40)), 1000))
        return {2: state, 3: self.counter, 4: 40} | volts | {2000 + k: 1000 * self.scanned for k in range(40)}


def test_a_users_tracer_that_is_polled_and_read_in_blocks(tmp_path):
    (tmp_path / "own.toml").write_text(OWN_TRACER)
    tracer = OwnTracer()
    with connected(
        TcpBus({1: tracer}), "modbus", LoopbackServer, profile=str(tmp_path / "own.toml")
    ) as station:
        for channel in (3, 4, 4):
            sweep = station.sweep("it", str(channel))
            assert np.array_equal([sweep.voltage, sweep.current], [range(40), [channel] * 40])
        tracer.restless = True
        assert "another scan" in station.sweep("it").flaw
        tracer.hangs = True
        assert "did not end" in station.sweep("it").flaw
