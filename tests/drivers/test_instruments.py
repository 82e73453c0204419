import math
import threading

import pytest

from drivers.driver import Rating
from drivers.emulators.lines import LoopbackServer, PseudoTerminal
from drivers.failures import GarbledError, MismatchError
from drivers.meters.multimeter import parse_reading
from drivers.readings import DeviceError, NotReadyError, SensorError
from drivers.station import Station
from drivers.tracers.source_meter import parse_readings
from tests.emulators.instruments import ElectronicLoad, Keithley2400, KeithleyMultimeter
from tests.support.devices import SHORT, assert_on_curve, connected, eventually, module, valid_devices

CELL, CELL_RATING = module(0.8, 0.65), Rating(0.75, 0.9, 0.5)
PANEL, PANEL_RATING = module(5, 22), Rating(25, 6, 110)
QUICK = {"points": 10, "settle": 0, "baud": 57_600}


@pytest.fixture(params=["keithley-2400", "rigol-dl3000", "siglent-sdl1000x"])
def bench(request):
    """Return a factory of an instrument and its station, for a curve that may have side effects."""

    def make(on_curve=lambda: None, **keys):
        keithley = request.param == "keithley-2400"

        def curve():
            if instrument.on:
                on_curve()
            return CELL() if keithley else PANEL()

        instrument = Keithley2400(curve) if keithley else ElectronicLoad(curve, request.param.split("-")[0])
        rating = CELL_RATING if keithley else PANEL_RATING
        return instrument, connected(instrument, request.param, rating=rating, **QUICK, **keys)

    return make


@pytest.mark.parametrize("end", ["\r", "\n", "\r\n", "\n\r"])
def test_a_source_meter_sweep_with_any_terminator(end):
    instrument = Keithley2400(CELL)
    instrument.reply_end = end
    with connected(instrument, "keithley-2400", rating=CELL_RATING, four_wire=True) as station:
        sweep = station.sweep("it")
    assert_on_curve(sweep.__class__(sweep.voltage[:80], sweep.current[:80], sweep.flaw), CELL, 1e-4)
    assert sweep.current[-1] < 0
    assert (instrument.on, instrument.errors, instrument.settings["OUTP:SMOD"]) == (False, [], "HIMP")


@pytest.mark.parametrize("line", [PseudoTerminal, LoopbackServer])
@pytest.mark.parametrize("driver", ["rigol-dl3000", "siglent-sdl1000x"])
def test_a_load_sweep(driver, line):
    instrument = ElectronicLoad(PANEL, driver.split("-")[0])
    with connected(instrument, driver, line, rating=PANEL_RATING, settle=0, four_wire=True) as station:
        sweep = station.sweep("it")
    assert_on_curve(sweep, PANEL, 1e-4)
    assert (sweep.voltage.max(), sweep.voltage.min()) == pytest.approx((22, 0.66))
    assert (instrument.on, instrument.errors) == (False, [])


@pytest.mark.parametrize("fault", ["silent", "corrupt"])
def test_off_after_a_failed_sweep(bench, fault):
    instrument, connection = bench(lambda: instrument.faults.inject(fault, times=1), timeout=SHORT)
    with connection as station:
        with pytest.raises(DeviceError):
            station.sweep("it")
        assert not instrument.on


def test_off_when_the_agent_stops(bench):
    def stop():
        instrument.faults.inject("silent")
        station.interrupt()

    instrument, connection = bench(stop)
    with connection as station:
        with pytest.raises(NotReadyError):
            station.sweep("it")
        eventually(lambda: not instrument.on)


def test_off_as_soon_as_a_lost_link_returns():
    reached = threading.Event()
    instrument = ElectronicLoad(lambda: (instrument.on and reached.set()) or PANEL())
    with PseudoTerminal(instrument) as line:
        tables = {"it": {"driver": "rigol-dl3000", "port": line.port, "points": 1000}}
        with Station(valid_devices(tables)) as station:
            puller = threading.Thread(target=lambda: reached.wait(30) and line.unplug())
            puller.start()
            with pytest.raises(DeviceError, match="may still be switched on"):
                station.sweep("it")
            puller.join()
            assert instrument.on
            line.plug()
        eventually(lambda: not instrument.on)


@pytest.mark.parametrize(("source", "words"), [(module(1, 160), "160 V"), (module(9, 40), "200 W")])
def test_a_load_refuses_what_it_measures_beyond_its_limits(source, words):
    instrument = ElectronicLoad(source)
    with connected(instrument, "rigol-dl3000", **QUICK) as station, pytest.raises(SensorError, match=words):
        station.sweep("it")
    assert not instrument.on


def test_a_load_that_trips():
    instrument = ElectronicLoad(PANEL)
    instrument.trip_power = 50
    with connected(instrument, "rigol-dl3000", **QUICK) as station:
        assert "switched itself off" in station.sweep("it").flaw


@pytest.mark.parametrize(
    ("model", "rating", "error", "words"),
    [
        ("2400", Rating(20, 3, 50), SensorError, "limit of model 2400"),
        ("2410", CELL_RATING, MismatchError, "known limits"),
        ("2420", None, NotReadyError, "no array"),
    ],
)
def test_a_source_meter_goes_by_the_model_that_answers(model, rating, error, words):
    instrument = Keithley2400(CELL, model)
    with (
        connected(instrument, "keithley-2400", rating=rating, model="2420") as station,
        pytest.raises(error, match=words),
    ):
        station.sweep("it")
    assert "OUTP" not in instrument.settings


def test_a_blocked_output_and_a_clipped_current():
    instrument = Keithley2400(module(1.2, 0.65))
    with connected(instrument, "keithley-2400", rating=CELL_RATING) as station:
        assert "compliance" in station.sweep("it").flaw
        instrument.interlocked = True
        with pytest.raises(SensorError, match="802"):
            station.sweep("it")


def test_published_readings():
    sweep = parse_readings("+1.000000E+00,+1.021450E-06,+2.150800E+04", 1, "port")
    assert (sweep.voltage[0], sweep.current[0], sweep.flaw) == (1, -1.02145e-6, None)
    assert "overflowed" in parse_readings("+1.000000E+00,+9.900000E+37,+2.150800E+04", 1, "port").flaw
    reply = "+1.99919507E-01VDC,+6283.313SECS,+60584RDNG#"
    assert parse_reading(reply, "VDC", "port") == 0.199919507
    with pytest.raises(GarbledError, match="not in OHM"):
        parse_reading(reply, "OHM", "port")


def test_a_pt100_on_a_2000():
    ohms = iter([119.3971, math.inf, 0.2])
    instrument = KeithleyMultimeter({0: ("OHM4W", lambda: next(ohms))})
    with connected(instrument, "keithley-2000") as station:
        assert station.read("it").temperature == pytest.approx(50, abs=1e-3)
        for words in ("overflows", "shorted"):
            with pytest.raises(SensorError, match=words):
                station.read("it")
    assert instrument.errors == []


def test_a_late_reading_of_one_scanner_channel_is_not_given_to_another():
    instrument = KeithleyMultimeter({101: ("OHM4W", lambda: 109.7347), 112: ("VDC", lambda: 0.06)}, "2700")
    instrument.faults.delay = 1.5 * SHORT
    instrument.faults.inject("late", times=1, after=2)
    with PseudoTerminal(instrument) as line:
        keys = {"driver": "keithley-2700", "port": line.port, "timeout": SHORT}
        cell = {"channel": 112, "sensor": "reference-cell", "millivolts": 75}
        with Station(valid_devices({"pt": keys | {"channel": 101}, "cell": keys | cell})) as station:
            with pytest.raises(DeviceError):
                station.read("pt")
            assert eventually(lambda: station.read("cell")).irradiance == pytest.approx(800)
            assert eventually(lambda: station.read("pt")).temperature == pytest.approx(25, abs=1e-3)
    assert instrument.errors == []


def test_a_scanner_channel_needs_the_rear_inputs():
    instrument = KeithleyMultimeter({101: ("OHM4W", lambda: 109.7347)}, "2700")
    with connected(instrument, "keithley-2700", channel=101) as station:
        assert station.read("it").temperature == pytest.approx(25, abs=1e-3)
        instrument.front = True
        with pytest.raises(SensorError, match="INPUTS switch to REAR"):
            station.read("it")


def test_a_source_meter_spares_its_relay_and_does_not_feed_a_warm_module():
    warm = module(0.8, 15.5)
    instrument = Keithley2400(warm)
    with connected(instrument, "keithley-2400", rating=Rating(20.5, 0.85, 14)) as station:
        sweeps = [station.sweep("it") for _ in range(3)]
        assert (instrument.resets, instrument.relay_closings) == (1, 3)
        instrument.settings.clear()  # a power cut
        sweeps.append(station.sweep("it"))
    for sweep in sweeps:
        assert (sweep.flaw, len(sweep.voltage)) == (None, 101)
        assert 15.5 < sweep.voltage.max() < 15.6
    assert 0 < instrument.fed < 0.05
    assert instrument.settings["SYST:RSEN"] == "OFF"


@pytest.mark.parametrize(
    ("driver", "sensing"), [("rigol-dl3000", "SOUR:SENS"), ("siglent-sdl1000x", "SYST:SENS")]
)
def test_a_load_is_taken_out_of_what_it_was_left_in(driver, sensing):
    instrument = ElectronicLoad(PANEL, driver.split("-")[0])
    instrument.settings["SOUR:SHOR"] = "ON"
    with connected(instrument, driver, **QUICK) as station:
        for _ in range(2):
            instrument.errors.append('-113,"Undefined header"')
            sweep = station.sweep("it")
            assert (len(set(sweep.voltage)), instrument.settings[sensing]) == (10, "OFF")
            instrument.settings |= {sensing: "ON"} | {
                "SOUR:FUNC:MODE": "LIST" if "rigol" in driver else "FIX"
            }
    assert instrument.resets == 1


@pytest.mark.parametrize(
    ("driver", "trouble", "header", "words"),
    [
        ("rigol-dl3000", "refused", "SOUR:VOLT:ILIM", "refuses its settings.*-222"),
        ("siglent-sdl1000x", "refused", "SOUR:VOLT:IRANG", "refuses its settings.*32"),
        ("rigol-dl3000", "ignored", "SOUR:FUNC", "stays in mode 'CC'"),
        ("siglent-sdl1000x", "ignored", "SOUR:FUNC", "stays in mode 'CURRENT'"),
        ("rigol-dl3000", "ignored", "SOUR:FUNC:MODE", "stays in mode 'LIST'"),
    ],
)
def test_a_load_that_does_not_obey_is_not_switched_on(driver, trouble, header, words):
    instrument = ElectronicLoad(lambda: pytest.fail("it was made to measure"), driver.split("-")[0])
    with connected(instrument, driver, **QUICK) as station:
        station.use("it", lambda load: load._set_up())
        instrument.settings |= {"SOUR:FUNC": "CURR", "SOUR:FUNC:MODE": "LIST"}
        getattr(instrument, trouble).add(header)
        with pytest.raises(SensorError, match=words):
            station.sweep("it")
    assert not instrument.on


def test_firmware_without_a_check_still_sweeps():
    instrument = ElectronicLoad(PANEL)
    instrument.refused = {"SOUR:FUNC:MODE?"}
    with connected(instrument, "rigol-dl3000", timeout=SHORT, **QUICK) as station:
        assert_on_curve(station.sweep("it"), PANEL, 1e-4)
