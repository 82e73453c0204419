"""Whatever comes down the wire ends in a value or a DeviceError."""

import contextlib
import math
import struct
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.driver import Bus, Context, Rating
from drivers.emulators.modbus import crc
from drivers.inverters import sunspec_models
from drivers.inverters.sunspec import MARKER, SunSpec
from drivers.links import framing
from drivers.links.framing import Question, Rtu, Solarman, Tcp
from drivers.mapped.device import ProfileDevice
from drivers.meters.multimeter import parse_reading
from drivers.readings import DeviceError, Sweep
from drivers.tracers.iv_swinger import BoardCalibration, Sensors, parse_calibration, parse_sweep
from drivers.tracers.opet import parse_curve
from drivers.tracers.source_meter import parse_readings
from tests.support.devices import CannedLink, valid_devices

WORDS = st.one_of(
    st.sampled_from([0, 1, 4, 1000, 0x7FC0, 0x7F80, 0x8000, 0xFFFE, 0xFFFF]), st.integers(0, 0xFFFF)
)
FIELDS = st.one_of(
    st.sampled_from(["0", "1", "-1", "513", "1e308", "1e999", "9.9E37", "nan", "", " ", "1_0", "²", "\x1c1"]),
    st.floats().map(repr),
    st.text(max_size=4),
)
NO_ERROR = b'0,"No error"\n'
DIALOGUES = {
    "opet": [
        *(b"LOAD:MODE\t5\n", b"OUTP\t1\n", b"IV:MEAS\t900\n", b"*OPC?\t1\n", b"*SBR?\t513\n"),
        *(b"IV:DATA?\t0\t0\t8\t30\t7\t37\t0\n", *[b"READ?\t1\t30\t7\t0\t3\t30\t30\t40\n"] * 2),
    ],
    "iv-swinger2": [
        b"Received host message: Ready\n",
        b"Received host message: Config: MAX_IV_POINTS 140\nConfig processed\n",
        b"Received host message: Config: MIN_ISC_ADC 100\nConfig processed\n",
        b"Received host message: Config: DUMP_EEPROM\nEEPROM addr: 0  value: 123456.7890\nConfig processed\n",
        b"Received host message: Go\nIsc CH0:0 CH1:2677\n0 CH0:17 CH1:2677\n1 CH0:1462 CH1:15\n"
        b"Voc CH0:1463 CH1:3\nNumber of recorded points: 2\nOutput complete\n",
    ],
    "keithley-2400": [
        *(b"KEITHLEY,MODEL 2400,1,C30\n", *[b""] * 8, NO_ERROR, *[b""] * 5, NO_ERROR, b"", b"1\n"),
        *(b"", b"0.6,0.005,21516\n", *[b""] * 8, NO_ERROR),
        *(b",".join([b"0.1,-0.5,21508"] * 101) + b"\n", b"", b"0\n"),
    ],
    "rigol-dl3000": [
        *(b"RIGOL\n", b"", b"0\n", b"", b"RIGOL\n", b"FIX\n", NO_ERROR, *[b""] * 4, NO_ERROR, b"CV\n"),
        *(b"22\n", b"", b"", b"1\n"),
        *(*[b"", b"20\n", b"1\n"] * 49, b"1\n", b"", b"0\n"),
    ],
    "keithley-2000": [b"KEITHLEY,MODEL 2000\n", b"", b"", b"", b"+1.097347E+02\n"],
    "pta9b01": [bytes.fromhex("01 03 04 00DB 043D") + crc(bytes.fromhex("01 03 04 00DB 043D"))],
}


def settings(driver, **keys):
    return valid_devices({"it": {"driver": driver, "port": "canned", **keys}}, Path())["it"].settings


def assert_finite(result):
    values = (
        [result.voltage, result.current]
        if isinstance(result, Sweep)
        else [result.irradiance or 0, result.temperature or 0]
    )
    assert np.isfinite(values).all()


def converse(driver, replies):
    chosen = settings(driver)
    device = chosen.open(Context("it", Bus(CannedLink(replies)), rating=Rating(1, 0.9, 0.5)))
    if "tracer" in chosen.roles():
        assert_finite(device.sweep())
    if "inverter" in chosen.roles():
        assert not math.isinf(device.operating_point().voltage)
    if "temperature" in chosen.roles():
        assert_finite(device.read())


@pytest.mark.parametrize("driver", DIALOGUES)
@given(data=st.data())
def test_a_dialogue_with_one_damaged_reply(driver, data):
    replies = list(DIALOGUES[driver])
    converse(driver, replies)
    k = data.draw(st.sampled_from([k for k, reply in enumerate(replies) if reply]))
    at = data.draw(st.integers(0, len(replies[k])))
    junk = data.draw(st.one_of(st.binary(), FIELDS.map(str.encode)))
    replies[k] = replies[k][:at] + junk + replies[k][at + data.draw(st.integers(0, 8)) :]
    with contextlib.suppress(DeviceError):
        converse(driver, replies)


@given(st.lists(FIELDS, max_size=9))
def test_fields_of_text_replies(fields):
    with contextlib.suppress(DeviceError):
        assert_finite(parse_curve(fields, "port"))
    with contextlib.suppress(DeviceError):
        assert_finite(parse_readings(",".join(fields), len(fields) // 3, "port"))
    with contextlib.suppress(DeviceError):
        assert math.isfinite(parse_reading(",".join(fields), "OHM", "port"))


@given(
    st.dictionaries(st.sampled_from(range(8, 60, 4)), st.integers(-9, 10**9)),
    st.lists(WORDS, min_size=6, max_size=6),
)
def test_numbers_of_an_iv_swinger(eeprom, n):
    dump = [f"EEPROM addr: {at}  value: {value:.4f}" for at, value in ({0: 123456.789} | eeprom).items()]
    report = [
        f"Bandgap total ADC: {n[0]} iterations: {n[1]}",
        f"Isc CH0:0 CH1:{n[2]}",
        f"0 CH0:{n[3]} CH1:{n[4]}",
    ]
    report += [f"Voc CH0:{n[5]} CH1:3", "Number of recorded points: 1"]
    with contextlib.suppress(DeviceError):
        assert_finite(parse_sweep(report, BoardCalibration(), Sensors(), "port"))
    with contextlib.suppress(DeviceError):
        assert_finite(parse_sweep(report, parse_calibration(dump, "port"), Sensors(), "port"))


@given(st.binary(), st.binary(min_size=4, max_size=4), st.binary(), st.integers(0, 71))
def test_a_modbus_reply_is_found_in_noise_and_never_with_a_flipped_bit(before, data, after, bit):
    pdu = b"\x03\x04" + data
    frame = b"\x09" + pdu + crc(b"\x09" + pdu)
    question, rtu, tcp = asked(77), Rtu("unit"), Tcp("unit")
    assert rtu.reply(question, before + frame + after) == pdu
    assert rtu.reply(question, (int.from_bytes(frame) ^ 1 << bit).to_bytes(9)) is None
    adu = struct.pack(">HHHB", 77, 0, 7, 9) + pdu
    assert tcp.reply(question, before + adu + after) == pdu
    assert tcp.reply(question, before + adu[:-1]) is None
    assert tcp.reply(asked(78), before + adu + after) is None


def asked(transaction):
    return Question(SimpleNamespace(dev_id=9, transaction_id=transaction), b"\x03\x04", 6)


@given(st.binary(), st.binary(), st.binary())
def test_a_sticks_frame_is_found_in_noise_whatever_it_holds(before, payload, after):
    body = struct.pack("<HHBBI", len(payload), 0x1510, 77, 0, 5) + payload
    heard = before + b"\xa5" + body + bytes([sum(body) % 256, 0x15]) + after
    assert payload in [frame.payload for frame in framing._stick_frames(heard)]
    with contextlib.suppress(DeviceError):
        assert len(Solarman("unit", 5).reply(asked(77), heard)) in (2, 6)


def unit_holding(words, base=0):
    def read(function, address, count):
        return tuple(words[(address - base + k) % len(words)] for k in range(count))

    return SimpleNamespace(place="unit", read=read)


@given(
    st.sampled_from(["imt-si-rs485", "pta9b01", "pta8c04", "kipp-zonen-smp", "hukseflux", "eko-s-series"]),
    st.lists(WORDS, min_size=1, max_size=10),
)
def test_registers_of_a_profile(driver, words):
    with contextlib.suppress(DeviceError):
        assert_finite(ProfileDevice(unit_holding(words), settings(driver, unit=1), None).read())


@given(
    st.sampled_from([1, 101, 113, 160, 302, 303, 308, 701, 714]),
    st.lists(WORDS, max_size=70),
    st.lists(WORDS, max_size=4),
)
def test_registers_of_a_sunspec_chain(model, body, tail):
    device = SunSpec(unit_holding([*MARKER, model, len(body), *body, *tail, 0xFFFF], 40_000), None, 1)
    for channel in (None, "1"):
        with contextlib.suppress(DeviceError):
            point = device.operating_point(channel)
            assert not np.isinf([point.voltage, point.current]).any()
    with contextlib.suppress(DeviceError):
        assert_finite(device.read())
    assert len(sunspec_models.inputs([160, len(body), *body])) == max(len(body) - 8, 0) // 20
