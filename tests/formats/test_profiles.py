"""A profile that a user wrote for any release reads the same values. On a failure mend the code."""

from contextlib import contextmanager

import pytest

from drivers.emulators.lines import LoopbackServer
from drivers.emulators.modbus import Slave, TcpBus, words
from drivers.mapped.profile import VERSIONS
from drivers.readings import OperatingPoint, Reading, SensorError
from tests.formats.readout import FROZEN
from tests.support.devices import connected


@contextmanager
def device(version, **keys):
    table = {10: 4, 11: 0, 12: 4, 20: 6125, 21: -1, 32: 750, 40: 11940, 41: 30, 44: 0, 45: 8510, 46: 1}
    table |= dict(enumerate(words("f", 8.25)[::-1], 30)) | {50: 990, 51: 1, 52: 0, 53: 0x1F, 54: 1225}
    table |= {60: 2, 62: 1, 92: 1, 93: 0, 95: 3} | dict(enumerate([10, 900, 5000, 850, 6000, 0], 100))

    def on_write(address, values):
        table[93] += (address, list(values)) == (90, [1, 600])
        return address == 90 or (address, list(values)) == (94, [2])

    bus = TcpBus({7: Slave(lambda: table, functions=[3, 4, 6, 16], on_write=on_write)})
    profile = str(FROZEN / f"profile-{version}.toml")
    with connected(bus, "modbus", LoopbackServer, profile=profile, **keys) as station:
        yield table, station


def test_each_version_is_frozen():
    assert all((FROZEN / f"profile-{version}.toml").exists() for version in VERSIONS)


def test_version_1():
    with device(1) as (table, station):
        assert station.operating_point("it", "a") == OperatingPoint(612.5, 8.25, True)
        table[10] = 5
        assert station.operating_point("it", "b") == OperatingPoint(612.5, 7.5, False)
        assert station.read("it") == Reading(850, pytest.approx(50, abs=0.01))
        sweep = station.sweep("it", "2")
        assert (list(sweep.voltage), list(sweep.current)) == ([1, 500, 600], [9, 8.5, 0])
    with device(1, channel="b") as (_, station):
        assert "the probe is broken" in station.read("it").flaw


def test_version_2():
    with device(2) as (table, station):
        assert list(station.operating_points("it", ["1", "2", "3"]).values()) == [
            OperatingPoint(1, 9, True),
            OperatingPoint(500, 8.5, False, limited=True),
            OperatingPoint(612.5, 2, None),
        ]
        table |= {51: 0, 52: 8}
        assert station.operating_point("it", "1") == OperatingPoint(1, 9, False, True, optimisers=True)
        table[11] = 0x2F
        assert station.operating_point("it", "1").fault == "arc, earth (code 0x001F)"
        table |= {12: 0, 53: 0}
        assert station.operating_point("it", "1").fault == "tripped"


def test_version_3():
    with device(3) as (table, station):
        assert station.operating_point("it", "1") == OperatingPoint(612.5, 2)
        table[12] = 5
        assert station.operating_point("it", "2") == OperatingPoint(500, 8.5)
        sweep = station.sweep("it")
        assert (list(sweep.voltage), list(sweep.current)) == ([1, 600], [9, 0])
        table[11] = 9
        with pytest.raises(SensorError, match="tells nothing"):
            station.operating_point("it", "1")
