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

    def registers(*models, base=40_000, end=(0xFFFF, 0), maker="Acme"):
        path = tmp_path / "device.json"
        path.write_text(json.dumps({"models": [{"ID": 1, "Mn": maker}, *models]}))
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
    assert point(table, "2") == OperatingPoint(500, 4, False, limited=True)
    for channel in ("3", None):
        with pytest.raises(MismatchError, match="1, 2"):
            point(table, channel)
    assert point(encode({"ID": 103, "St": 5}, inputs(east))).tracking is False
    assert point(encode({"ID": 103, "St": 4}, inputs(east | {"DCSt": None}))) == OperatingPoint(600, 8, True)


@pytest.mark.parametrize("model", [103, 113])
@pytest.mark.parametrize(
    ("state", "bits", "tracking", "limited", "fault"),
    [
        (5, [], False, True, None),
        (7, [], False, False, "a fault that it does not name"),
        (7, [0, 4], False, False, "ground fault, grid disconnected"),
        (4, [12], False, False, "blown string fuse"),
        (8, [10], False, False, "grid over-voltage"),
        (5, [7], False, True, None),  # derating in the heat
        (2, [2, 3, 4], False, False, None),  # open relays at night
        (4, range(32), True, False, None),  # not implemented
    ],
)
def test_state_and_events(encode, model, state, bits, tracking, limited, fault):
    values = (FLOAT if model > 110 else INTEGER) | {"St": state, "Evt1": sum(1 << bit for bit in bits)}
    table = encode({"ID": model, **values}, inputs({"ID": 1, "DCA": 800, "DCV": 6000, "DCSt": 4}))
    with serving(table) as station:
        for channel in (None, "1"):
            found = station.operating_point("it", channel)
            assert (found.tracking, found.limited, found.fault) == (tracking, limited, fault)


def test_an_inputs_fault_is_its_own(encode):
    sound = {"ID": 1, "DCA": 800, "DCV": 6000, "DCSt": 4, "DCEvt": 0}
    arcing = sound | {"ID": 2, "DCA": 0, "DCSt": 7, "DCEvt": 1 << 15}
    table = encode(INVERTER, inputs(sound, arcing) | {"Evt": 1 << 15})
    assert [point(table, k).fault for k in ("1", "2", None)] == [None, "arc detected", "arc detected"]
    assert point(encode(INVERTER, inputs(sound) | {"Evt": 1}), "1").fault == "ground fault"


def test_a_solaredge_has_optimisers(encode):
    assert point(encode(INVERTER, maker="SolarEdge ")).optimisers
    assert not point(encode(INVERTER)).optimisers


def ports(*each):
    return {"ID": 714, "DCA_SF": -2, "DCV_SF": -1, "DCW_SF": 0, "NPrt": len(each), "Prt": list(each)}


def test_the_models_of_a_tripower_x(encode):
    strings = [{"PrtTyp": 0, "ID": k, "DCA": 100 * k, "DCV": 6000, "DCSta": 1} for k in range(1, 7)]
    strings[2] |= {"DCSta": 3, "DCAlrm": 1}
    battery = {"PrtTyp": 1, "ID": 7, "DCA": -500, "DCV": 4000}
    table = {}
    with serving(table) as station:
        for inverter, expected in [
            ({"InvSt": 3}, OperatingPoint(600, 6, True)),
            ({"InvSt": 4}, OperatingPoint(600, 6, False, limited=True)),
            ({"InvSt": 3, "DERMode": 0b101}, OperatingPoint(600, 6, False, limited=True)),
            ({"InvSt": 1}, OperatingPoint(600, 6, False)),
            ({"InvSt": 6, "Alrm": 1 << 7}, OperatingPoint(600, 6, False, fault="over-temperature")),
        ]:
            table.update(encode({"ID": 701, **inverter}, ports(*strings, battery)))
            assert station.operating_point("it", "6") == expected
        table.update(encode({"ID": 701, "InvSt": 3}, ports(*strings, battery)))
        assert station.operating_point("it", "3").fault == "ground fault"
        assert station.use("it", lambda device: device.inputs()) == list("123456")


def test_a_fronius_battery_is_no_input(encode):
    names = ["MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4"]
    modules = [{"ID": k, "IDStr": name, "DCA": 0, "DCV": 4000} for k, name in enumerate(names, 1)]
    # At night the battery makes the power, and the strings' 0 A are true.
    table = encode({"ID": 103, "St": 4, "W": 3000, "W_SF": 0}, inputs(*modules))
    with serving(table) as station:
        assert station.use("it", lambda device: device.inputs()) == ["1", "2"]
        assert station.operating_point("it", "2") == OperatingPoint(400, 0, True)
        with pytest.raises(MismatchError, match=r"battery.*one of 1, 2 after"):
            station.operating_point("it", "3")


def test_no_current_beside_36_kw(encode):
    running = INVERTER | {"DCA": 0, "DCV": 6000, "W": 3600, "W_SF": 1}
    assert point(encode(running | {"DCW": 3660, "DCW_SF": 1})) == OperatingPoint(600, 61, True)
    dead, sound = {"ID": 1, "DCA": 0, "DCV": 6000}, {"ID": 2, "DCA": 6100, "DCV": 6000}
    assert point(encode(running, inputs(sound))).current == 61
    assert point(encode(running, inputs(dead, sound)), "1") == OperatingPoint(600, 0, True)
    stateless = encode(running | {"St": None})
    for table, channel in (
        (encode(running), None),
        (stateless, None),
        (encode(running, inputs(dead, dead | {"ID": 2})), "2"),
    ):
        with pytest.raises(SensorError, match="runs, but gives no DC current"):
            point(table, channel)


def test_void_values_for_an_input(encode):
    void, sound = {"ID": 1}, {"ID": 2, "DCA": 800, "DCV": 6000}
    with pytest.raises(SensorError, match="no DC voltage and current for input 1"):
        point(encode(INVERTER, inputs(void, sound)), "1")
    assert point(encode(INVERTER, inputs(void)), "1") == OperatingPoint(612.3, 8.25, True)
    assert point(encode(INVERTER | {"St": 2}, inputs(void, sound)), "1").tracking is False


class Unmarked(Slave):
    """Past its last register it gives an exception of this code, or with None it is silent."""

    def __init__(self, table, code):
        super().__init__(lambda: table, functions=[3])
        self.code = code

    def answer(self, request):
        reply = super().answer(request)
        if reply[0] & 0x80 and self.code is None:
            self.faults.inject("silent", times=1)
        return bytes([reply[0], self.code or 0]) if reply[0] & 0x80 else reply


@pytest.mark.parametrize(
    ("bus", "code", "end"),
    [
        (TcpBus, None, ()),
        (RtuBus, None, ()),
        (TcpBus, 4, ()),
        (TcpBus, 11, ()),
        (TcpBus, 2, (4711,)),
        (TcpBus, 2, (160, 48)),
        (TcpBus, 4, (0x8000, 0x8000)),
    ],
)
def test_a_chain_that_ends_badly_keeps_its_models(encode, bus, code, end):
    slave = Unmarked(encode(INVERTER, end=end), code)
    with connected(bus({1: slave}), "sunspec", LoopbackServer, timeout=SHORT) as station:
        assert station.operating_point("it").voltage == 612.3


def test_one_lost_reply_does_not_cut_the_chain(encode):
    table = encode(INVERTER, inputs({"ID": 1, "DCA": 400, "DCV": 6000}, {"ID": 2, "DCA": 425, "DCV": 6000}))
    slave = Slave(lambda: table)
    slave.faults.inject("silent", times=1, after=5)
    with connected(TcpBus({1: slave}), "sunspec", LoopbackServer, timeout=SHORT) as station:
        assert station.operating_point("it", "1").current == 4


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


def test_the_small_weather_model_stands_in(encode):
    small = {"ID": 308, "GHI": 640, "TmpBOM": 385, "TmpAmb": 210}
    with serving(encode(small)) as station:
        assert station.read("it") == Reading(640, 38.5)
    with serving(encode({"ID": 302, "repeating": [{"POAI": 850}]}, small)) as station:
        assert station.read("it") == Reading(850, 38.5)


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
