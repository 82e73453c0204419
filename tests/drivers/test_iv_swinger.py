import re

import numpy as np
import pytest
import serial

from drivers.emulators.lines import Emulator, LoopbackServer, PseudoTerminal
from drivers.failures import GarbledError
from drivers.readings import DeviceError
from drivers.tracers import iv_swinger
from drivers.tracers.iv_swinger import BoardCalibration, Sensors, parse_calibration, parse_sweep
from tests.emulators.iv_swinger import IvSwinger2
from tests.support.devices import SHORT, assert_on_curve, connected, eventually, module

REPORT = ["Isc CH0:0 CH1:2677", "0 CH0:17 CH1:2677", "1 CH0:1462 CH1:15", "Voc CH0:1463 CH1:3"]
REPORT += ["Number of recorded points: 2"]


@pytest.fixture
def no_rest(monkeypatch):
    monkeypatch.setattr(iv_swinger, "REST", 0.0)


def exchanges(path):
    """Return a transcript as pairs of a host line and the device lines that follow it."""
    pairs = []
    for line in path.read_text().splitlines():
        if line.startswith(">"):
            pairs.append((line[2:].strip(), []))
        elif pairs:
            pairs[-1][1].append(line[2:].strip())
    return pairs


class Replay(Emulator):
    """Answers each host line as the real sketch did, and `Go` with its sweeps in turn."""

    def __init__(self, pairs):
        self.answers = dict(reversed(pairs))
        self.sweeps = [lines for request, lines in pairs if request == "Go"]

    def serve(self, stream):
        while (line := stream.read_until(b"\n", 0.1)) is None:
            stream.write(b"Ready\r\n")
        while True:
            request = line.decode()
            lines = self.sweeps.pop(0) if request == "Go" else self.answers[request]
            if request == "Ready":
                # From now on the sketch no longer follows each answer with Ready.
                self.answers = {key: [x for x in old if x != "Ready"] for key, old in self.answers.items()}
            stream.write("".join(f"{text}\r\n" for text in lines).encode())
            line = stream.read_until(b"\n")


def replay(shared, name):
    board = Replay(exchanges(shared / "transcripts" / f"ivs2_{name}.txt"))
    with connected(board, "iv-swinger2") as station:
        return [station.sweep("it") for _ in range(len(board.sweeps))]


def parse(lines, calibration=None):
    return parse_sweep(lines, calibration or BoardCalibration(), Sensors(), "port")


def test_transcript_of_a_normal_sweep(shared):
    (sweep,) = replay(shared, "normal_sweep")
    assert (sweep.flaw, len(sweep.voltage), sweep.current[-1]) == (None, 89, 0)
    assert (sweep.voltage[-1], sweep.current[0]) == pytest.approx((37.5037, 8.5995), abs=1e-4)


def test_transcripts_of_failures(shared):
    assert "too little" in replay(shared, "isc_timeout")[0].flaw
    assert "current clipped" in replay(shared, "current_saturated")[0].flaw
    (nothing,) = replay(shared, "no_module")
    assert not np.any([nothing.voltage, nothing.current])


def test_transcript_of_the_creeping_threshold(shared, no_rest):
    assert [s.flaw is None for s in replay(shared, "threshold_creep")] == [True] * 3 + [False] * 2 + [True]


@pytest.mark.parametrize(
    ("name", "source", "floor"),
    [
        ("normal_sweep", module(8.6, 37.5), 3),
        ("isc_timeout", module(0.2, 30), 3),
        ("no_module", module(0, 1e-3), 3),
        ("current_saturated", module(14, 45), 3),
        ("threshold_creep", module(0.45, 36), 12),
    ],
)
def test_the_emulator_prints_what_the_sketch_prints(shared, name, source, floor):
    def forms(lines):
        return list(dict.fromkeys(re.sub(r"\d+", "N", line) for line in lines))

    board = IvSwinger2(source, noise_floor=floor)
    with PseudoTerminal(board) as line, serial.Serial(line.port, timeout=20) as port:
        assert port.read_until(b"Ready\r\n").endswith(b"Ready\r\n")
        for request, expected in exchanges(shared / "transcripts" / f"ivs2_{name}.txt"):
            port.write(f"{request}\n".encode())
            printed = port.read_until(f"{expected[-1]}\r\n".encode()).decode().splitlines()
            assert forms(printed) == forms(expected)


def test_the_threshold_does_not_creep(no_rest):
    with connected(IvSwinger2(module(0.45, 36), noise_floor=12), "iv-swinger2") as station:
        assert [station.sweep("it").flaw for _ in range(6)] == [None] * 6


def test_the_board_rests_between_sweeps():
    board = IvSwinger2(module())
    with connected(board, "iv-swinger2") as station:
        station.sweep("it")
        station.sweep("it")
    assert board.sweep_times[1] - board.sweep_times[0] >= 1.0


def test_eeprom_calibration_bandgap_and_sensors():
    eeprom = {8: 180_000, 24: 4000, 28: 1_020_000, 32: 970_000, 48: -50_000, 52: 20_000, 56: 1_080_000}
    board = IvSwinger2(module(), eeprom, 4.8, 0, [lambda: -127, lambda: 41.25], irradiance=lambda: 1000)
    with connected(board, "iv-swinger2", temperature_probe=2, temperature_offset=1) as station:
        sweep = station.sweep("it")
    assert_on_curve(sweep, module(), 0.15)
    assert (sweep.voltage[-1], sweep.current[0]) == pytest.approx((37.5, 8.6), rel=1e-3)
    assert (sweep.weather.irradiance, sweep.weather.temperature) == pytest.approx((1000, 42.25), abs=0.1)


def test_a_reboot_costs_no_sweep(no_rest):
    board = IvSwinger2(module())
    with connected(board, "iv-swinger2", points=60) as station:
        points = len(station.sweep("it").voltage)
        board.reboot()
        assert len(station.sweep("it").voltage) == points
        board.reboot_in_sweep = True
        assert len(station.sweep("it").voltage) == points


def test_an_idle_board_behind_a_gateway_after_a_damaged_sweep(no_rest):
    board = IvSwinger2(module())
    with connected(board, "iv-swinger2", LoopbackServer, timeout=2 * SHORT) as station:
        eventually(lambda: station.sweep("it"))
        board.faults.inject("corrupt", times=1, after=1)
        with pytest.raises(DeviceError):
            station.sweep("it")
        assert_on_curve(eventually(lambda: station.sweep("it")), module(), 0.15)


def test_an_old_sketch_is_reset_and_configured_before_each_sweep(no_rest):
    heard = []

    class OldSketch(Emulator):
        """Boots on each connection, as a board does when its port is opened."""

        def serve(self, stream):
            stream.write(b"Ready\r\n")
            while True:
                heard.append(request := stream.read_until(b"\n").decode())
                answers = {"Ready": ["Waiting for go message"], "Go": [*REPORT, "Output complete"]}
                lines = answers.get(request, ["Config processed", "Ready"])
                stream.write("\r\n".join([f"Received host message: {request}", *lines, ""]).encode())

    with connected(OldSketch(), "iv-swinger2", LoopbackServer) as station:
        assert [station.sweep("it").flaw for _ in range(2)] == [None, None]
    assert heard[:5] == heard[5:]
    assert heard[1:5] == ["Config: MIN_ISC_ADC 100", "Config: DUMP_EEPROM", "Ready", "Go"]


@pytest.mark.parametrize("lost", range(len(REPORT)))
def test_a_lost_line_is_noticed(lost):
    with pytest.raises(GarbledError):
        parse(REPORT[:lost] + REPORT[lost + 1 :])


def test_sensor_lines():
    photodiode = "ADS1115 (pyranometer photodiode) raw value: -14884"
    run_on = parse(["WARNING: TMP36 pyranometer temp sensor not stable" + photodiode, *REPORT])
    assert run_on.weather.irradiance == pytest.approx(1000, abs=0.1)
    warm = parse(["ADS1115 (pyranometer temp sensor) raw value: 15200", photodiode, *REPORT])
    assert warm.weather.irradiance == pytest.approx(1032, abs=0.1)
    lost = parse(["Temperature at sensor #1 is -127.00 degrees Celsius", *REPORT])
    assert lost.weather.temperature is None


def test_debug_points_are_not_curve_points_and_overshoot_is_scaled_away():
    sweep = parse([line.replace("1462", "1480") for line in REPORT] + ["0 Unfiltered CH0:9 Unfiltered CH1:9"])
    assert len(sweep.voltage) == 3
    assert sweep.voltage[1] == pytest.approx(sweep.voltage[2])


def test_clipped_voltage_and_a_missing_tail():
    assert "voltage clipped" in parse([re.sub("146.", "4095", line) for line in REPORT]).flaw
    assert "knee" in parse([line.replace("1462 CH1:15", "700 CH1:2600") for line in REPORT]).flaw


def test_short_invalid_and_impossible_eeproms():
    marker, r1 = "EEPROM addr: 0  value: 123456.7890", "EEPROM addr: 8  value: 0.0000"
    assert parse_calibration([marker, r1], "port") == BoardCalibration(r1=0)
    assert parse_calibration([r1], "port") == BoardCalibration()
    with pytest.raises(GarbledError, match="shunt"):
        parse_calibration([marker, "EEPROM addr: 24  value: 0.0000"], "port")
