"""The examples of docs/reference/own-devices.md, run as a user would."""

import tomllib

import pytest

from drivers.catalog import driver_names, read_devices
from drivers.emulators.lines import PseudoTerminal
from drivers.emulators.modbus import RtuBus, Slave, words
from drivers.readings import DeviceError, OperatingPoint
from drivers.station import Station
from tests.support.devices import Script, connected, valid_devices
from tests.support.manual import example


def install(folder, monkeypatch, module, source, entry):
    (folder / f"{module}.py").write_text(source)
    info = folder / f"{module}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[ivwatch.drivers]\n{entry}\n")
    monkeypatch.syspath_prepend(folder)


def test_the_documented_driver(tmp_path, monkeypatch):
    points = tomllib.loads(example("own-devices.md", "[project.entry-points"))["project"]["entry-points"]
    [entry] = map(" = ".join, points["ivwatch.drivers"].items())
    install(tmp_path, monkeypatch, "acme_lux", example("own-devices.md", "# acme_lux.py"), entry)
    assert "acme-lux" in driver_names()
    with connected(Script({b"G2?\n": b"812.5\r\n"}), "acme-lux", head=2, irradiance_gain=2) as station:
        assert station.read("it").irradiance == 1625
    (mistake,) = read_devices({"it": {"driver": "acme-lux", "port": "p", "haed": 2}}, tmp_path)[1]
    assert 'did you mean "head"' in mistake.text


def test_a_bug_in_a_driver_is_a_device_error(tmp_path, monkeypatch):
    source = example("own-devices.md", "# acme_lux.py").replace("float(", "1 / 0 * float(")
    install(tmp_path, monkeypatch, "buggy_lux", source, "buggy = buggy_lux:LuxDriver")
    with (
        connected(Script({b"G1?\n": b"1\n"}), "buggy") as station,
        pytest.raises(DeviceError, match="ZeroDivisionError"),
    ):
        station.read("it")


@pytest.mark.parametrize(
    ("module", "source", "words"),
    [("broken_lux", "import absent_lux", "absent_lux"), ("odd_lux", "D = 3", "not a Driver")],
)
def test_an_unusable_entry_point_is_a_mistake(tmp_path, monkeypatch, module, source, words):
    install(tmp_path, monkeypatch, module, source, f"lux = {module}:D")
    (mistake,) = read_devices({"it": {"driver": "lux", "port": "p"}}, tmp_path)[1]
    assert words in mistake.text


def test_the_documented_profile_from_the_site_files_folder(tmp_path):
    (tmp_path / "combiner.toml").write_text(
        "\ufeff" + example("own-devices.md", "# combiner.toml"), newline="\r\n"
    )
    table = {10: 4, 11: 0, 20: 6123, 21: -1, 30: 0, 31: 0, 32: 0, 33: 0}
    table |= dict(enumerate(words("f", 8.25)[::-1] + words("f", 7.5)[::-1], 30))
    table[40] = 452
    with PseudoTerminal(RtuBus({7: Slave(lambda: table, functions=[4])})) as line:
        keys = {"driver": "modbus", "profile": "combiner.toml", "port": line.port}
        devices = valid_devices({"box": keys}, tmp_path)
        assert devices["box"].roles == {"inverter", "temperature"}
        assert devices["box"].objections("inverter", "b") == []
        assert "a, b" in devices["box"].objections("inverter")[0].text
        with Station(devices) as station:
            assert station.operating_point("box", "a") == OperatingPoint(612.3, 8.25, True)
            assert station.operating_point("box", "b").current == 7.5
            assert station.read("box").temperature == 45.2
            table[11] = 0b100
            with pytest.raises(DeviceError, match="probe is broken"):
                station.read("box")
