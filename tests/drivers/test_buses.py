import asyncio
import shutil
import subprocess
import threading
import time

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.emulators import meters
from drivers.emulators.lines import LoopbackServer, PseudoTerminal
from drivers.emulators.modbus import RtuBus, Slave, TcpBus
from drivers.failures import GarbledError, MismatchError, PortError, RestingError, SilenceError
from drivers.links.link import Link, SerialFormat
from drivers.links.modbus import ModbusBus, ModbusUnit
from drivers.readings import DeviceError, NotReadyError, Reading
from drivers.station import PATIENCE, Station
from tests.emulators.meters import eko_s_series, hukseflux, kipp_zonen_smp, pta8c04
from tests.emulators.solis import SolisInverter
from tests.emulators.sunspec import SunSpecInverter
from tests.support.devices import SHORT, Script, connected, eventually, module, valid_devices

TRANSPORTS = pytest.mark.parametrize(
    ("bus", "line"), [(RtuBus, PseudoTerminal), (RtuBus, LoopbackServer), (TcpBus, LoopbackServer)]
)


@pytest.fixture
def client():
    links = []

    def make(port, unit=1):
        links.append(Link(port, SerialFormat(9600, "N", 1), threading.Event()))
        return ModbusUnit(ModbusBus(links[-1]), unit, SHORT)

    yield make
    for link in links:
        link.close()


def addresses():
    """Return a unit whose every register holds its own address."""
    return Slave(lambda: {address: address for address in range(300)})


@pytest.mark.parametrize(("bus", "line"), [(RtuBus, PseudoTerminal), (TcpBus, LoopbackServer)])
@pytest.mark.parametrize("fault", ["silent", "short", "corrupt", "wrong_function"])
def test_a_spoilt_reply_never_becomes_a_reading(client, bus, line, fault):
    slave = addresses()
    with line(bus({1: slave})) as wire:
        unit = client(wire.port)
        slave.faults.inject(fault)
        with pytest.raises(SilenceError if fault == "silent" else GarbledError):
            unit.read(3, 100, 4)
        slave.faults.clear()
        assert eventually(lambda: unit.read(3, 200, 4)) == (200, 201, 202, 203)


@TRANSPORTS
@pytest.mark.parametrize(("count", "delay"), [(1, 1.6), (4, 3.0)])
def test_a_late_reply_is_not_taken_for_the_next(client, bus, line, count, delay):
    slave = addresses()
    slave.faults.delay = delay * SHORT
    slave.faults.inject("late", times=1)
    with line(bus({1: slave})) as wire:
        unit = client(wire.port)
        with pytest.raises(SilenceError):
            unit.read(3, 100, count)
        for address in (200, 250):
            assert eventually(lambda a=address: unit.read(3, a, count))[0] == address


def test_one_damaged_reply_is_asked_for_again(client):
    slave = addresses()
    slave.faults.inject("corrupt", times=1)
    with PseudoTerminal(RtuBus({1: slave})) as wire:
        assert client(wire.port).read(3, 7, 2) == (7, 8)


def test_a_write_is_never_repeated(client):
    writes = []
    slave = Slave(dict, functions=[5, 6, 16], on_write=lambda *write: not writes.append(write))
    with PseudoTerminal(RtuBus({1: slave})) as wire:
        unit = client(wire.port)
        unit.write(5, 1, [1])
        unit.write(16, 2, [3, 4])
        slave.faults.inject("corrupt")
        with pytest.raises(GarbledError):
            unit.write(6, 5, [6])
    assert writes == [(1, [0xFF00]), (2, (3, 4)), (5, [6])]


def test_an_adapters_echo_and_stray_bytes_are_passed_over(client):
    request, reply = bytes.fromhex("01 03 00 00 00 01 84 0A"), bytes.fromhex("01 03 02 00 DB F8 1F")
    with PseudoTerminal(Script({request: request + b"\0" + reply + b"\xff"})) as wire:
        assert client(wire.port).read(3, 0, 1) == (219,)


def test_a_refusal_and_a_unit_absent_behind_a_gateway(client):
    with LoopbackServer(TcpBus({1: addresses()})) as wire:
        with pytest.raises(MismatchError, match="illegal address"):
            client(wire.port).read(3, 299, 2)
        with pytest.raises(SilenceError, match="gateway"):
            client(wire.port, unit=9).read(3, 0, 1)


@TRANSPORTS
def test_a_link_is_opened_late_and_reopened_when_it_returns(bus, line):
    with line(bus({1: meters.pta9b01(lambda: 20.0)})) as wire:
        wire.unplug()
        with Station(valid_devices({"it": {"driver": "pta9b01", "port": wire.port}})) as station:
            for _ in range(2):
                with pytest.raises(PortError):
                    station.read("it")
                wire.plug()
                assert station.read("it").temperature == 20
                wire.unplug()


def test_a_connection_dropped_while_idle_costs_no_reading():
    with LoopbackServer(TcpBus({1: meters.pta9b01(lambda: 20.0)})) as wire:
        station = Station(valid_devices({"it": {"driver": "pta9b01", "port": wire.port}}))
        with station:
            station.read("it")
            wire.unplug()
            wire.plug()
            assert station.read("it").temperature == 20


def test_a_dead_device_is_left_alone_while_its_neighbour_is_read():
    asked = []
    dead = meters.pta9b01(lambda: asked.append(1) or 5.0)
    dead.faults.inject("silent")
    with PseudoTerminal(RtuBus({1: dead, 2: meters.pta9b01(lambda: 20.0)})) as wire:
        keys = {"driver": "pta9b01", "port": wire.port}
        tables = {"dead": keys | {"timeout": SHORT}, "live": keys | {"unit": 2}}
        with Station(valid_devices(tables)) as station:
            for attempt in range(20):
                with pytest.raises(
                    SilenceError if attempt < PATIENCE else (SilenceError, RestingError), match="no answer"
                ):
                    station.read("dead")
                assert station.read("live").temperature == 20
            assert len(asked) <= PATIENCE + 3
            dead.faults.clear()
            assert eventually(lambda: station.read("dead")).temperature == 5


def test_interrupt_ends_a_wait():
    with connected(RtuBus({}), "pta9b01", timeout=120) as station:
        threading.Timer(0.05, station.interrupt).start()
        with pytest.raises(NotReadyError):
            station.read("it")


def test_a_babbling_line_ends_in_an_error():
    class Babble(Script):
        def serve(self, stream):
            while True:
                stream.write(b"\x01\x03\x04" * 100)
                time.sleep(0.001)

    for driver in ("pta9b01", "opet"):
        with connected(Babble({}), driver, timeout=0.1) as station, pytest.raises(DeviceError):
            station.read("it")


def test_against_the_server_of_pymodbus():
    async def exchange():
        registers = SimData(0, values=[8603, 0, 0, 0, 0, 0, 0, 444, 0], datatype=DataType.REGISTERS)
        server = ModbusTcpServer([SimDevice(1, [registers])], address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        port = f"tcp://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
        try:
            with Station(valid_devices({"it": {"driver": "imt-si-rs485", "port": port}})) as station:
                return await asyncio.to_thread(station.read, "it")
        finally:
            await server.shutdown()

    assert asyncio.run(exchange()) == Reading(860.3, 44.4)


def mbpoll(wire, options, *values):
    if isinstance(wire, PseudoTerminal):
        target = ["-m", "rtu", "-b", "9600", "-P", "none", wire.port]
    else:
        target = ["-m", "tcp", "-p", str(wire.number), "127.0.0.1"]
    command = ["mbpoll", "-0", "-1", "-o", "10", *options.split(), *target, *values]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [float(row.split()[1]) for row in output.splitlines() if row.startswith("[")]


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
@pytest.mark.parametrize(("bus", "line"), [(RtuBus, PseudoTerminal), (TcpBus, LoopbackServer)])
def test_mbpoll_reads_the_emulators(bus, line):
    units = {
        1: meters.imt_cell(lambda: 860.3, lambda: 44.4),
        2: meters.pta9b01(lambda: 25.0),
        3: pta8c04([lambda: 0.0, lambda: 50.0]),
        4: kipp_zonen_smp(lambda: 997.3, scale=1),
        5: hukseflux(lambda: 973.59),
        6: eko_s_series(lambda: 812.25),
        7: SunSpecInverter(lambda: (612.3, 8.25, 4), model=113),
        8: SolisInverter([module(9, 700), module(4, 700)]),
    }
    with line(bus(units)) as wire:
        assert mbpoll(wire, "-a 1 -t 3 -r 0 -c 9") == [8603, 694, 0, 0, 0, 1444, 0, 444, 0]
        assert mbpoll(wire, "-a 2 -t 4 -r 0 -c 2") == [250, 1097]
        assert mbpoll(wire, "-a 3 -t 4 -r 32 -c 2") == [1000, 1194]
        assert mbpoll(wire, "-a 4 -t 3 -r 4 -c 2") == [1, 9973]
        assert mbpoll(wire, "-a 5 -t 4:int -B -r 2") == [97359]
        assert mbpoll(wire, "-a 6 -t 4:float -B -r 2") == [812.25]
        assert mbpoll(wire, "-a 7 -t 4:float -B -r 40104 -c 2") == [8.25, 612.3]
        mbpoll(wire, "-a 8 -t 4 -r 3239", "1", "300", "2")
        mbpoll(wire, "-a 8 -t 4 -r 3341", "1")
        assert mbpoll(wire, "-a 8 -t 3 -r 3342 -c 4") == [3000, 40, 2980, 40]
