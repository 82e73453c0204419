import math

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from drivers.emulators import meters
from drivers.emulators.lines import LoopbackServer, PseudoTerminal
from drivers.emulators.modbus import RtuBus, Slave, TcpBus
from drivers.failures import GarbledError
from drivers.mapped.profile import SHIPPED, ProfileError, load_profile
from drivers.meters import weather
from drivers.readings import Reading, SensorError
from tests.emulators.meters import eko_s_series, hukseflux, kipp_zonen_smp, pta8c04
from tests.support.devices import Script, connected

# Requests and replies as the makers' manuals print them, or as built from their tables.
MANUAL_FRAMES = {
    "imt-si-rs485": (
        "01 04 00 00 00 09 30 0C",
        "01 04 12 21 9B 02 B6 00 00 00 00 00 00 05 A4 00 00 01 BC 00 00 54 E6",
        Reading(860.3, 44.4),
        meters.imt_cell(lambda: 860.3, lambda: 44.4),
    ),
    "kipp-zonen-smp": (
        "01 04 00 02 00 08 50 0C",
        "01 04 10 00 01 00 00 00 00 03 E5 03 E5 00 00 00 F8 00 EA 66 12",
        Reading(997),
        kipp_zonen_smp(lambda: 997),
    ),
    "hukseflux-pv": (
        "40 03 10 00 00 04 4F D8",
        "40 03 08 00 40 00 05 00 01 7C 4F 79 DA",
        Reading(973.59),
        hukseflux(lambda: 973.59, unit=64, pv_model=True),
    ),
}


def read(slave, driver, **keys):
    with connected(RtuBus({1: slave}), driver, unit=1, **keys) as station:
        return station.read("it")


def write_profile(folder, text):
    (folder / "own.toml").write_text(text)
    return folder / "own.toml"


@pytest.mark.parametrize("driver", MANUAL_FRAMES)
def test_the_driver_speaks_the_manuals_frames(driver):
    request, reply, reading, _ = MANUAL_FRAMES[driver]
    request = bytes.fromhex(request)
    with connected(Script({request: bytes.fromhex(reply)}), driver, unit=request[0]) as station:
        assert station.read("it") == reading


@pytest.mark.parametrize(
    ("request_", "reply", "slave"),
    [
        *((request, reply, slave) for request, reply, _, slave in MANUAL_FRAMES.values()),
        ("01 03 00 00 00 01 84 0A", "01 03 02 00 DB F8 1F", meters.pta9b01(lambda: 21.9)),
    ],
)
def test_the_emulator_speaks_the_manuals_frames(request_, reply, slave):
    request, reply = bytes.fromhex(request_), bytes.fromhex(reply)
    with PseudoTerminal(RtuBus({request[0]: slave})) as line, serial.Serial(line.port, timeout=20) as port:
        port.write(request)
        assert port.read(len(reply)) == reply


@pytest.mark.parametrize(
    ("bus", "line"), [(RtuBus, PseudoTerminal), (RtuBus, LoopbackServer), (TcpBus, LoopbackServer)]
)
@pytest.mark.parametrize(
    ("driver", "slave", "reading"),
    [
        ("imt-si-rs485", meters.imt_cell(lambda: 1203.4, lambda: -12.5), Reading(1203.4, -12.5)),
        ("pta9b01", meters.pta9b01(lambda: -11.2), Reading(None, -11.2)),
        ("pta8c04", pta8c04([lambda: 61.0]), Reading(None, 61.0)),
        ("kipp-zonen-smp", kipp_zonen_smp(lambda: 997.3, scale=1), Reading(997.3)),
        ("hukseflux", hukseflux(lambda: -2.5), Reading(-2.5)),
        ("eko-s-series", eko_s_series(lambda: 812.25), Reading(812.25)),
    ],
)
def test_each_meter_on_each_transport(bus, line, driver, slave, reading):
    with connected(bus({3: slave}), driver, line, unit=3) as station:
        assert station.read("it") == reading


def test_words_from_the_manuals():
    assert read(Slave(lambda: {0: 0xFF90, 1: 956}), "pta9b01").temperature == -11.2
    assert read(Slave(lambda: {2: 0x4145, 3: 0x851E}), "eko-s-series").irradiance == pytest.approx(12.345)


def test_an_absent_external_probe_is_not_zero_degrees():
    absent = read(meters.imt_cell(lambda: 500, lambda: 30), "imt-si-rs485", channel="external")
    assert (absent.irradiance, absent.temperature) == (500, None)
    assert "no external probe" in absent.flaw
    fitted = meters.imt_cell(lambda: 500, lambda: 30, lambda: 0.0)
    assert read(fitted, "imt-si-rs485", channel="external") == Reading(500, 0.0)


def test_a_broken_pt100_is_told_by_its_resistance():
    slave = pta8c04([lambda: 20.0, lambda: math.nan, lambda: 40.0])
    assert read(slave, "pta8c04", channel=3).temperature == 40
    with pytest.raises(SensorError, match="broken or shorted"):
        read(slave, "pta8c04", channel=2)


def test_smp_power_up_flags_are_harmless_and_the_scale_divides():
    assert read(kipp_zonen_smp(lambda: 990, scale=-1, status=0x108), "kipp-zonen-smp") == Reading(990)


@pytest.mark.parametrize("trouble", [{"mode": 5}, *({"status": 1 << bit} for bit in (0, 1, 2, 4, 6))])
def test_smp_void_data(trouble):
    with pytest.raises(SensorError, match="pyranometer"):
        read(kipp_zonen_smp(lambda: 990, **trouble), "kipp-zonen-smp")


def test_gain_and_offset():
    keys = {"irradiance_gain": 1.02, "irradiance_offset": -1, "temperature_offset": 2.5}
    assert read(meters.imt_cell(lambda: 1000, lambda: 40), "imt-si-rs485", **keys) == Reading(1019, 42.5)


@pytest.mark.parametrize(
    ("keys", "table", "expected"),
    [
        ('type = "s32"\nword_order = "low_first"', {0: 0xFFFE, 1: 0xFFFF}, -2),
        ('type = "u32"\nscale = 0.001', {0: 1, 1: 0}, 65.536),
        ("scale = 0.1\noffset = -100", {0: 1444}, 44.4),
        ("scale_register = 9", {0: 4520, 9: -2}, 45.2),
        ("scale = 0.01\nrtd = 100", {0: 11940}, 50.0075),
        ('type = "s16"\nsentinel = [0x8000]', {0: 0x8000}, None),
        ('type = "s16"\nsentinel = [-999]', {0: -999}, None),
        ('type = "f32"', {0: 0xFFFF, 1: 0xFFFF}, None),
        ("scale_register = 1", {0: 5, 1: 0x8000}, None),
        ("range = [0, 100]", {0: 101}, None),
        ("rtd = 100", {0: 0}, None),
    ],
)
def test_decoding(tmp_path, keys, table, expected):
    profile = str(write_profile(tmp_path, f"[temperature]\naddress = 0\n{keys}"))
    if expected is None:
        with pytest.raises(SensorError, match="register"):
            read(Slave(lambda: table), "modbus", profile=profile)
    else:
        assert read(Slave(lambda: table), "modbus", profile=profile).temperature == pytest.approx(
            expected, abs=1e-3
        )


def test_a_scale_that_changes_between_requests_gives_no_reading(tmp_path):
    profile = write_profile(tmp_path, "[irradiance]\naddress = 0\nscale_register = 9")
    tables = iter([{9: 0}, {0: 900}, {9: -1}, {9: -1}])
    with pytest.raises(GarbledError, match="changed"):
        read(Slave(lambda: next(tables)), "modbus", profile=str(profile))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[irradiance]\nadress = 1", 'irradiance.adress: unknown key; did you mean "address"'),
        ("[channels.a.temperature]\naddress = 1\nchecks = [{ address = 1, txet = 'x' }]", 'mean "text"'),
        ("[irradiance]\naddress = 1\ntype = 'u8'", "irradiance.type"),
        ("[irradiance]\naddress = 1\nrange = [5, 1]", "lowest, highest"),
        ("[irradiance]\naddress = 65535\ntype = 'f32'", "last register"),
        ("[voltage]\naddress = 1", "both voltage and current"),
        ("version = 4\nnovelty = 1", "reads versions 1 to 3"),
        ("based_on = 'solis'\n[[variants]]\nwhen = [{ address = 1 }]", "either inputs or problem"),
        ("based_on = 'sungrow-gs'", 'did you mean "sungrow-s'),
        ("[[inputs]]\nvoltage = { address = 1 }", 'channel "1" needs both voltage and current'),
        ("[[inputs]]\ncount = 2\nvoltage.address = 1\ncurrent.address = 2", "need a stride"),
        ("[[inputs]]\ncount = 2\nstride = 2\nvoltage.address = 65534", "past the last register"),
        ("based_on = 'solis'\nstates = [{ address = 1, means = 'on' }]", "states.0.means"),
        ("based_on = 'solis'\nfault_codes = [{ address = 1, names.arc = 'x' }]", "whole number"),
        ("based_on = 'solis'\ntracking = { address = 1, values = [1] }", "both tracking and states"),
        ("based_on = 'solis'\nexport_barred = [{ address = 1 }]", "needs battery"),
        ("", "needs irradiance"),
        ("[irradiance", "own.toml"),
    ],
)
def test_a_bad_profile_is_explained(tmp_path, text, words):
    with pytest.raises(ProfileError) as caught:
        load_profile(write_profile(tmp_path, text))
    assert words in str(caught.value)


@given(st.sampled_from(sorted(SHIPPED.glob("*.toml"))), st.integers(0, 1200), st.integers(0, 40), st.binary())
def test_any_file_is_a_profile_or_a_named_error(tmp_path_factory, original, at, cut, junk):
    path = tmp_path_factory.getbasetemp() / "mutated.toml"
    data = original.read_bytes()
    path.write_bytes(data[:at] + junk + data[at + cut :])
    try:
        outcome = load_profile(path).version in (1, 2)
    except ProfileError as error:
        outcome = "mutated.toml" in str(error)
    assert outcome


@pytest.mark.parametrize(
    ("celsius", "ohms"),
    [(-200, 18.5201), (-100, 60.2558), (-40, 84.2707), (0, 100), (25, 109.7347), (850, 390.4811)],
)
def test_callendar_van_dusen(celsius, ohms):
    assert weather.rtd_resistance(celsius) == pytest.approx(ohms, abs=1e-4)
    assert weather.rtd_temperature(ohms) == pytest.approx(celsius, abs=1e-3)
    assert weather.rtd_temperature(10 * ohms, r0=1000) == pytest.approx(celsius, abs=1e-3)
