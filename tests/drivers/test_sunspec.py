import json
import math
import struct

import pytest
from sunspec2.file.client import FileClientDevice
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from drivers.emulators.lines import LoopbackServer
from drivers.emulators.modbus import RtuBus, Slave, TcpBus
from drivers.failures import MismatchError
from drivers.readings import OperatingPoint, Reading, SensorError
from tests.emulators.sunspec import SunSpecInverter
from tests.support.devices import SHORT, connected, eventually

INTEGER = {"DCA": 825, "DCA_SF": -2, "DCV": 6123, "DCV_SF": -1, "St": 4}
FLOAT = {"DCA": 8.25, "DCV": 612.25, "St": 4}
INVERTER = {"ID": 103, **INTEGER}


def inputs(*modules):
    return {"ID": 160, "DCA_SF": -2, "DCV_SF": -1, "DCW_SF": 0, "N": len(modules), "module": list(modules)}


@pytest.fixture
def encode(tmp_path):
    """Return a function from models to registers, as the SunSpec Alliance's own library lays them out."""

    def registers(*models, base=40_000, end=(0xFFFF, 0)):
        path = tmp_path / "device.json"
        path.write_text(json.dumps({"models": [{"ID": 1, "Mn": "Acme"}, *models]}))
        device = FileClientDevice(str(path))
        device.scan()
        data = b"SunS" + b"".join(model.get_mb() for model in device.model_list)
        return dict(enumerate([*struct.unpack(f">{len(data) // 2}H", data), *end], base))

    return registers


def serving(table, **keys):
    return connected(TcpBus({1: Slave(lambda: table, functions=[3])}), "sunspec", LoopbackServer, **keys)


def point(table, channel=None):
    with serving(table) as station:
        return station.operating_point("it", channel)


@pytest.mark.parametrize("model", [101, 102, 103, 111, 112, 113])
def test_each_inverter_model(encode, model):
    table = encode({"ID": model, **(FLOAT if model > 110 else INTEGER)})
    assert point(table) == OperatingPoint(612.25 if model > 110 else 612.3, 8.25, True)


@pytest.mark.parametrize("base", [0, 40_000, 50_000])
@pytest.mark.parametrize("end", [(0xFFFF, 0), (0xFFFF,), ()])
def test_discovery_past_other_data_and_unknown_models(encode, base, end):
    table = {40_000: 1, 40_001: 2} | encode({"ID": 120}, INVERTER, base=base, end=end)
    assert point(table).voltage == 612.3


def test_discovery_where_wrong_bases_are_silent(encode):
    table = encode(INVERTER, base=50_000)
    slave = Slave(lambda: table)
    slave.faults.inject("silent", times=2)
    with connected(RtuBus({1: slave}), "sunspec", timeout=SHORT) as station:
        assert station.operating_point("it").voltage == 612.3


def test_only_state_four_is_tracking(encode):
    table = encode(INVERTER)
    with serving(table) as station:
        for state in (*range(1, 9), None):
            table.update(encode(INVERTER | {"St": state}))
            assert station.operating_point("it").tracking is (state == 4 if state else None)


def test_sentinels(encode):
    asleep = point(encode({"ID": 103, "St": 2}))
    assert (math.isnan(asleep.voltage), math.isnan(asleep.current), asleep.tracking) == (True, True, False)
    assert point(encode({"ID": 113, "DCV": 500.0, "DCW": 4000.0})) == OperatingPoint(500, 8, None)
    table = encode(INVERTER)
    table[40_070 + 28] = 0x8000
    with pytest.raises(SensorError, match="no DC"):
        point(table)


def test_inputs_by_id_and_name(encode):
    east = {"ID": 1, "IDStr": "East", "DCA": 800, "DCV": 6000, "DCSt": 4}
    west = {"ID": 2, "IDStr": "West", "DCV": 5000, "DCW": 2000, "DCSt": 5}
    table = encode({"ID": 103, "St": 4}, inputs(east, west))
    assert point(table, "1") == point(table, "East") == OperatingPoint(600, 8, True)
    assert point(table, "2") == OperatingPoint(500, 4, False)
    for channel in ("3", None):
        with pytest.raises(MismatchError, match="1, 2"):
            point(table, channel)
    assert point(encode({"ID": 103, "St": 5}, inputs(east))).tracking is False
    assert point(encode({"ID": 103, "St": 4}, inputs(east | {"DCSt": None}))) == OperatingPoint(600, 8, True)


def test_more_inputs_than_one_request_holds(encode):
    table = encode(inputs(*({"DCA": 100 * k, "DCV": 6000} for k in range(1, 13))))
    assert point(table, "12") == OperatingPoint(600, 12, None)


def test_weather_models(encode):
    probes = {"ID": 303, "temp": [{"TmpBOM": 452}, {"TmpBOM": -55}]}
    table = encode({"ID": 302, "repeating": [{"GHI": 700, "POAI": 850}]}, probes)
    with serving(table) as station:
        assert station.read("it") == Reading(850, 45.2)
    with serving(table, channel=2) as station:
        second = station.read("it")
    assert (second.irradiance, second.temperature) == (None, -5.5)
    with serving(encode({"ID": 302, "repeating": [{"GHI": 700}]})) as station, pytest.raises(SensorError):
        station.read("it")


def test_a_chain_that_moved_is_found_again(encode):
    table = encode(INVERTER)
    with serving(table) as station:
        station.operating_point("it")
        table.update(encode({"ID": 120}, INVERTER | {"DCV": 5000}))
        assert eventually(lambda: station.operating_point("it")).voltage == 500


def test_a_device_that_is_not_sunspec():
    with pytest.raises(MismatchError, match="no SunSpec marker"):
        point({0: 219, 1: 1085})


@pytest.mark.parametrize("model", [103, 113])
def test_pysunspec2_reads_the_emulator(model):
    strings = [lambda: (600.0, 8.0, 4), lambda: (500.0, 4.0, 5)]
    inverter = SunSpecInverter(lambda: (612.5, 8.25, 4), strings, lambda: 850, lambda: 45.2, model)
    with LoopbackServer(TcpBus({1: inverter})) as line:
        client = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr="127.0.0.1", ipport=line.number, timeout=20)
        client.scan()
        client.close()
    whole, second = client.models[model][0], client.models[160][0].module[1]
    assert (whole.DCV.cvalue, whole.DCA.cvalue, whole.St.value, whole.W.value) == (612.5, 8.25, 4, None)
    assert (second.DCV.cvalue, second.DCA.cvalue, second.DCSt.value) == (500, 4, 5)
    assert client.models[302][0].repeating[0].POAI.value == 850
    assert client.models[303][0].temp[0].TmpBOM.value == 452
