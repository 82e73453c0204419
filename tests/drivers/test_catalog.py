import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.catalog import driver_names, read_devices
from drivers.driver import Rating
from drivers.validation import suggestion
from tests.support.devices import valid_devices

PORT = "/nonexistent/ttyUSB0"
GATEWAY = "tcp://127.0.0.1:1502"


def mistakes(**tables):
    return {mistake.key: mistake.text for mistake in read_devices(tables, Path("/nonexistent"))[1]}


def device(driver, **keys):
    return valid_devices({"it": {"driver": driver, "port": PORT, **keys}})["it"]


def test_every_mistake_is_given_with_its_key():
    found = mistakes(
        a={"driver": "opte", "port": PORT},
        b={"driver": "opet", "prot": PORT, "unit": 40, "baud": "fast"},
        c={"port": PORT},
        d=3,
    )
    assert 'did you mean "opet"' in found.pop("devices.a.driver")
    assert 'did you mean "port"' in found.pop("devices.b.prot")
    assert "31" in found.pop("devices.b.unit")
    assert set(found) == {"devices.b.port", "devices.b.baud", "devices.c.driver", "devices.d"}


@pytest.mark.parametrize(
    ("table", "key", "words"),
    [
        ({"driver": "pta9b01", "port": "ftp://127.0.0.1:1"}, "port", "ftp://"),
        ({"driver": "opet", "port": "solarman://127.0.0.1"}, "port", "for Modbus devices"),
        ({"driver": "solis", "port": GATEWAY, "logger_serial": 1}, "logger_serial", "solarman://"),
        (
            {"driver": "solis", "port": "solarman://127.0.0.1", "logger_serial": 2**32},
            "logger_serial",
            "less",
        ),
        ({"driver": "solis", "port": "udp://127.0.0.1", "unit": 0}, "unit", "broadcast"),
        ({"driver": "pta9b01", "port": "tcp://127.0.0.1:70000"}, "port", "65535"),
        ({"driver": "pta9b01", "port": "127.0.0.1:502"}, "port", "tcp://127.0.0.1:502"),
        ({"driver": "pta9b01", "port": ""}, "port", "serial device"),
        ({"driver": "opet", "port": "tcp://127.0.0.1"}, "port", "port number"),
        ({"driver": "opet", "port": "rtu+tcp://127.0.0.1:1"}, "port", "Modbus"),
        ({"driver": "pta9b01", "port": PORT, "unit": 0}, "unit", "broadcast"),
        ({"driver": "pta9b01", "port": PORT, "irradiance_gain": 2}, "irradiance_gain", "no irradiance"),
        ({"driver": "pta9b01", "port": PORT, "channel": 2}, "channel", "no channels"),
        ({"driver": "pta9b01", "port": PORT, "profile": "x.toml"}, "profile", '"modbus"'),
        ({"driver": "pta8c04", "port": PORT, "channel": 5}, "channel", "1, 2, 3, 4"),
        ({"driver": "kipp-zonen-smp", "port": PORT}, "unit", "required"),
        ({"driver": "modbus", "port": PORT, "profile": "x.toml"}, "profile", "/nonexistent/x.toml"),
        ({"driver": "solis", "port": PORT, "scan_parameters": {"step_voltage": 0}}, "scan_parameters", "100"),
    ],
)
def test_a_bad_value_is_explained(table, key, words):
    assert words in mistakes(it=table)[f"devices.it.{key}"]


@pytest.mark.parametrize(
    ("first", "second", "key", "words"),
    [
        ({"driver": "imt-si-rs485"}, {"driver": "pta9b01"}, "unit", 'already "a"'),
        ({"driver": "imt-si-rs485"}, {"driver": "hukseflux", "unit": 2}, "baud", "9600 8N1, not 19200 8E1"),
        ({"driver": "imt-si-rs485"}, {"driver": "opet", "unit": 2}, "port", "Modbus RTU"),
        ({"driver": "iv-swinger2"}, {"driver": "iv-swinger2"}, "port", "needs its own"),
        ({"driver": "pta8c04"}, {"driver": "pta8c04", "channel": 1}, "unit", "already"),
        ({"driver": "keithley-2700"}, {"driver": "keithley-2700", "channel": 101}, "port", "channel"),
        (
            {"driver": "pta9b01", "port": GATEWAY},
            {"driver": "pta9b01", "port": "rtu+" + GATEWAY, "unit": 2},
            "port",
            "Modbus TCP",
        ),
    ],
)
def test_devices_that_cannot_share_a_bus(first, second, key, words):
    assert words in mistakes(a={"port": PORT} | first, b={"port": PORT} | second)[f"devices.b.{key}"]


def test_text_is_not_echoed_and_suggestions_are_short():
    found = mistakes(it={"driver": "opet", "port": PORT, "baud": "secret", "load": "secret"})
    assert "without quotes" in found["devices.it.baud"]
    assert "secret" not in str(found)
    assert suggestion("east", ["East", "West"]) == 'did you mean "East"?'
    assert suggestion("x", map(str, range(500))).endswith("and 480 more")
    assert suggestion("x", []) == "there is none"


def test_devices_that_can_share_a_bus():
    devices = valid_devices(
        {
            "a": {"driver": "imt-si-rs485", "port": "tcp://LOCALHOST"},
            "b": {"driver": "hukseflux", "port": "tcp://localhost:502/", "unit": 2},
            "c": {"driver": "pta8c04", "port": PORT, "channel": 1},
            "d": {"driver": "pta8c04", "port": PORT, "channel": 2},
        }
    )
    assert devices["a"].bus == devices["b"].bus != devices["c"].bus == devices["d"].bus


def test_two_names_of_one_adapter_are_one_bus(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyUSB0")
    tables = {"a": {"driver": "opet", "port": "by-id"}, "b": {"driver": "opet", "port": "ttyUSB0", "unit": 2}}
    devices = valid_devices(tables, tmp_path)
    assert devices["a"].bus == devices["b"].bus
    assert devices["a"].port == str(tmp_path / "by-id")


def test_roles_and_sleep():
    assert device("imt-si-rs485").roles == {"irradiance", "temperature"}
    assert device("hukseflux").roles == {"irradiance"}
    assert device("solis").roles == {"tracer", "inverter"}
    assert [device(name).sleeps for name in ("sunspec", "solis", "opet")] == [True, True, False]
    (objection,) = device("pta9b01").objections("tracer")
    assert objection.fatal
    assert "only as temperature" in objection.text


@pytest.mark.parametrize(
    ("driver", "keys", "rating", "fatal"),
    [
        ("keithley-2400", {}, Rating(0.8, 0.9, 0.5), []),
        ("keithley-2400", {}, Rating(100, 0.1, 8), []),
        ("keithley-2400", {}, Rating(25, 0.5, 10), [True]),
        ("keithley-2400", {"model": 2420}, Rating(25, 0.5, 10), []),
        ("keithley-2400", {"model": "2440"}, Rating(42, 9, 260), [True]),
        ("rigol-dl3000", {}, Rating(42, 9, 260), [True]),
        ("siglent-sdl1000x", {"max_power": 300}, Rating(42, 9, 260), []),
        ("opet", {}, Rating(125, 19, 1700), [False]),
        ("iv-swinger2", {}, Rating(90, 9, 500), [False]),
    ],
)
def test_an_array_beyond_a_tracers_limits(driver, keys, rating, fatal):
    assert [o.fatal for o in device(driver, **keys).objections("tracer", None, rating)] == fatal


def test_scans_are_opt_in_and_channels_must_exist():
    assert "scans_per_day" in device("solis").objections("tracer", "2")[0].text
    assert device("solis", scans_per_day=2).objections("tracer", "2") == []
    assert device("solis", scans_per_day=2).objections("tracer", "0")
    assert device("opet").objections("tracer", "2")
    assert device("pta8c04").objections("temperature", "2")


def test_validation_imports_no_library_of_a_protocol_and_no_reader_of_files():
    code = (
        "import sys, pathlib; from drivers.catalog import *; "
        "read_devices({n: {'driver': n, 'port': n, 'unit': 1} for n in driver_names()}, pathlib.Path()); "
        "sys.exit(any(name in sys.modules for name in ('pymodbus', 'paho', 'drivers.files.reader')))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@given(
    st.sampled_from(driver_names()),
    st.dictionaries(
        st.sampled_from(["port", "unit", "baud", "channel", "profile", "model", "scan_parameters", "x"]),
        st.one_of(st.integers(), st.floats(), st.text(), st.text().map("tcp://".__add__), st.just({"a": 1})),
    ),
)
def test_any_table_is_a_device_or_a_mistake(driver, keys):
    devices, found = read_devices({"it": {"driver": driver, "port": PORT, **keys}}, Path("/nonexistent"))
    assert devices or found


def test_each_eko_has_its_factory_link():
    formats = [str(device(name, unit=1).settings.serial_format) for name in ("eko-ms-80s", "eko-s-series")]
    assert formats == ["19200 8E1", "19200 8N2"]
