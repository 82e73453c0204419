"""The shipped profiles of inverters, against emulators that follow the makers' documents."""

import math
import time
from contextlib import contextmanager

import pytest

from drivers.catalog import read_devices
from drivers.emulators import meters
from drivers.emulators.lines import LoopbackServer, PseudoTerminal
from drivers.emulators.modbus import RtuBus, Slave, TcpBus
from drivers.emulators.opet import OpetBus, OpetUnit
from drivers.failures import MismatchError, SilenceError
from drivers.mapped.profile import load_profile, shipped_profiles
from drivers.readings import OperatingPoint, SensorError
from tests.emulators import inverters as makes
from tests.emulators.connections import DeafAtFirst, Forgetful, Impatient, WrongLength
from tests.support.devices import SHORT, connected, module, valid_devices

STRINGS = [(300.0 + 10 * k, 8.5 - 0.2 * k) for k in range(24)]
# Each driver's emulator, the inputs of the largest model, and whether "normal" means maximum power.
MAKES = {
    "huawei-sun2000": (makes.Huawei, 24, True),
    "sungrow-sg": (makes.SungrowSg, 12, True),
    "sungrow-sh": (makes.SungrowSh, 4, True),
    "solis": (makes.SolisString, 4, True),
    "solis-hybrid": (makes.SolisHybrid, 4, True),
    "growatt-tlx": (makes.GrowattTlx, 4, True),
    "growatt-tl3x": (makes.GrowattTl3x, 16, True),
    "growatt-sph": (makes.GrowattSph, 2, True),
    "goodwe-hybrid": (makes.GoodweHybrid, 4, None),
    "goodwe-string": (makes.GoodweString, 4, True),
    "deye-string": (makes.DeyeString, 4, None),
    "deye-hybrid": (makes.Deye, 4, None),
    "deye-hybrid-3p": (makes.DeyeThreePhase, 4, None),
    "sunsynk-hybrid": (makes.Deye, 2, None),
    "sunsynk-hybrid-3p": (makes.DeyeThreePhase, 2, None),
    "solax-hybrid": (makes.SolaxHybrid, 3, None),
    "solax-hybrid-g3": (makes.SolaxHybrid, 2, None),
    "solax-string": (makes.SolaxString, 2, None),
    "solax-string-g4": (makes.SolaxStringG4, 3, None),
    "sofar-g3": (makes.SofarG3, 6, None),
    "sofar-legacy-string": (makes.SofarOldString, 2, None),
    "sofar-legacy-hybrid": (makes.SofarOldHybrid, 2, None),
    "foxess-h1": (makes.FoxH1, 2, None),
    "foxess-h1-rs485": (makes.FoxH1Serial, 2, None),
    "foxess-h1-g2": (makes.FoxNew, 2, None),
    "foxess-h3": (makes.FoxH3, 2, None),
    "foxess-h3-smart": (makes.FoxNew, 6, None),
    "foxess-kh": (makes.FoxKh, 4, None),
    "foxess-kh-legacy": (makes.FoxOldKh, 4, None),
    "victron-mppt": (makes.VictronCharger, 1, True),
    "victron-mppt-rs": (makes.VictronTrackers, 4, True),
    "victron-inverter-rs": (makes.VictronInverterRs, 2, True),
    "victron-multi-rs": (makes.VictronMultiRs, 2, True),
}
LIMITED = OperatingPoint(300, 8.5, False, limited=True)
HASTY = {"pause": 0, "connect_wait": 0}


@contextmanager
def running(driver, inputs=2, model=None, **keys):
    """Yield the emulator and a station with its driver, both without their pauses."""
    inverter = (model or MAKES[driver][0])(STRINGS[:inputs])
    inverter.rest = 0
    keys |= {"unit": inverter.unit} if driver.startswith("victron") else {}
    with connected(TcpBus({inverter.unit: inverter}), driver, LoopbackServer, **HASTY | keys) as station:
        yield inverter, station


def test_every_shipped_inverter_is_tested():
    assert {name for name, path in shipped_profiles().items() if load_profile(path).inputs} == set(MAKES)


@pytest.mark.parametrize("driver", MAKES)
def test_every_input_and_state_by_reading_alone(driver):
    _, count, normal = MAKES[driver]
    meanings = {
        "normal": (normal, False, False),
        "limited": (False, True, False),
        "off": (False, False, False),
        "fault": (False, False, True),
        "off_grid": (None, False, False),
    }
    with running(driver, count) as (inverter, station):
        for state in inverter.states:
            inverter.state = state
            points = station.operating_points("it", [str(k + 1) for k in range(count)])
            for point, string in zip(points.values(), STRINGS, strict=False):
                assert (point.voltage, point.current) == pytest.approx(string, abs=0.002)
                assert (point.tracking, point.limited, bool(point.fault)) == meanings[inverter.state]
                assert not point.optimisers
    assert {function for function, _, _ in inverter.requests} <= {3, 4}


@pytest.mark.parametrize(
    "driver",
    ["huawei-sun2000", "sungrow-sh", "goodwe-hybrid", "deye-hybrid", "sunsynk-hybrid-3p", "sofar-g3"],
)
def test_a_full_battery_with_export_barred_is_curtailment(driver):
    with running(driver) as (inverter, station):
        for inverter.charge, inverter.exports in [(100, True), (80, False), (99, False)]:
            point = station.operating_point("it", "1")
            assert (point.limited, point.fault) == (inverter.charge == 99, None)
        assert point.tracking is False
    with running(driver, export_barred=False) as (inverter, station):
        inverter.charge, inverter.exports = 100, False
        assert not station.operating_point("it", "1").limited


@pytest.mark.parametrize(
    "driver",
    [
        *("solis-hybrid", "growatt-tlx", "growatt-sph", "solax-hybrid", "sofar-legacy-hybrid"),
        *("foxess-h1", "foxess-h3", "foxess-h3-smart"),
    ],
)
def test_the_owner_says_that_export_is_barred_where_no_register_does(driver):
    with running(driver, export_barred=True) as (inverter, station):
        assert not station.operating_point("it", "1").limited
        inverter.charge = 100
        assert station.operating_point("it", "1").limited


@pytest.mark.parametrize("driver", ["solax-hybrid", "deye-hybrid", "sunsynk-hybrid-3p", "growatt-sph"])
def test_off_the_grid_a_full_battery_is_enough(driver):
    with running(driver) as (inverter, station):
        inverter.charge = 100
        assert not station.operating_point("it", "1").limited
        inverter.state = "off_grid"
        assert station.operating_point("it", "1").limited


@pytest.mark.parametrize(
    ("driver", "extra", "words"),
    [
        (
            "huawei-sun2000",
            {32008: 0b10, 32009: 0b100},
            "arc detected, ground fault (low insulation resistance)",
        ),
        ("huawei-sun2000", {}, "a fault that it does not name"),
        ("solis", {}, "ground fault (code 0x1033)"),
        ("solis-hybrid", {33095: 0x1035}, "fault code 0x1035"),
        ("growatt-tlx", {3105: 302}, "no grid (code 302)"),
        ("solax-hybrid", {}, "a lasting fault"),
    ],
)
def test_a_fault_is_put_into_words(driver, extra, words):
    with running(driver) as (inverter, station):
        inverter.state, inverter.extra = "fault", extra
        assert station.operating_point("it", "2").fault == words


@pytest.mark.parametrize(
    ("driver", "extra", "expected"),
    [
        ("huawei-sun2000", {32000: 1 << 4}, OperatingPoint(300, 8.5, False, limited=True)),
        ("huawei-sun2000", {32089: 0x0304}, OperatingPoint(300, 8.5, False, limited=True)),
        ("huawei-sun2000", {32089: 0x0402}, OperatingPoint(300, 8.5, None)),
        ("huawei-sun2000", {32089: 0x0800}, OperatingPoint(300, 8.5, False)),
        ("huawei-sun2000", {37200: 12}, OperatingPoint(300, 8.5, True, optimisers=True)),
        ("huawei-sun2000", {32017: -2}, OperatingPoint(300, -0.02, True)),
        ("sungrow-sg", {5037: 0x9100}, OperatingPoint(300, 8.5, True)),
        ("sungrow-sh", {12999: 0x4000}, OperatingPoint(300, 8.5, None)),
        *(("sungrow-sh", {12999: n}, OperatingPoint(300, 8.5, False)) for n in (1, 2, 4, 0x10, 0x20)),
        *(("sungrow-sh", {12999: n, 13022: 1000}, LIMITED) for n in (0x14, 0x41)),
        ("growatt-sph", {0: 8, 1014: 100}, LIMITED),
        ("foxess-h1", {31000: -3, 31001: 0}, OperatingPoint(-0.3, 0, None)),
        ("foxess-kh", {39070: -3, 39071: 0}, OperatingPoint(-0.3, 0, None)),
        ("sofar-g3", {0x608: 100, 0x1023: 2, 0x1024: 1}, LIMITED),
        ("sofar-g3", {0x608: 100, 0x1023: 1, 0x1024: 30}, OperatingPoint(300, 8.5, None)),
        ("solis-hybrid", {33095: 15}, OperatingPoint(300, 8.5, True)),
        ("solis", {3043: 0xF011}, OperatingPoint(300, 8.5, None)),
        ("solis", {3071: 0xFFFF}, OperatingPoint(300, 8.5, True)),
        ("growatt-sph", {0: 5}, OperatingPoint(300, 8.5, None)),
        ("solax-hybrid-g3", {9: 3}, OperatingPoint(300, 8.5, False)),
        ("victron-mppt", {776: 0, 789: 0, 791: 255}, OperatingPoint(0, 0, None)),
    ],
)
def test_rarer_states(driver, extra, expected):
    with running(driver) as (inverter, station):
        inverter.extra = extra
        assert station.operating_point("it", "1") == expected


@pytest.mark.parametrize(("model", "trackers"), [(makes.GoodweLarge, 3), (makes.GoodweEta, 4)])
def test_the_inputs_of_a_large_goodwe_are_its_trackers(model, trackers):
    with running("goodwe-hybrid", trackers, model) as (inverter, station):
        for dead in (STRINGS[1], (0, 0), (355.0, 0)):
            inverter.strings[1] = dead
            poll = station.operating_points("it", list("1234"))
            found = [(point.voltage, point.current) for point in list(poll.values())[:trackers]]
            assert found == [pytest.approx(each) for each in inverter.strings]
    assert trackers == 4 or "no input 4" in str(poll["4"])


def test_a_small_goodwe_is_not_taken_for_a_large_one():
    with running("goodwe-hybrid") as (inverter, station):
        # As in the GW10K-ET's dump, where both strings have one voltage and the absent ones read 0.
        inverter.extra = dict.fromkeys([35111, 35112, 35115, 35116], 0)
        for inverter.strings in ([(332.6, 5.1), (332.6, 5.3)], [(332.6, 5.1), (332.6, 0)]):
            assert station.operating_point("it", "2") == OperatingPoint(*inverter.strings[1])


def test_a_model_that_cannot_be_told_gives_no_point():
    with running("goodwe-hybrid", 3, makes.GoodweLarge, timeout=SHORT) as (inverter, station):
        inverter.faults.inject("silent", times=1, after=1)
        with pytest.raises(SilenceError):
            station.operating_point("it", "2")


@pytest.mark.parametrize("driver", ["victron-multi-rs", "victron-mppt-rs"])
def test_a_victron_with_one_tracker(driver):
    with running(driver, 1) as (inverter, station):
        assert station.operating_point("it", "1") == OperatingPoint(300, 8.5, True)
        inverter.state = "limited"
        assert station.operating_point("it", "1") == LIMITED


def test_an_inverter_rs_with_one_tracker_says_that_it_gives_no_power():
    with running("victron-inverter-rs", 1) as (inverter, station):
        with pytest.raises(SensorError, match="venus-os"):
            station.operating_point("it", "1")
        inverter.extra = {3164: 2550}
        assert station.operating_point("it", "1") == OperatingPoint(300, 8.5)


def test_a_growatt_gives_all_in_one_request_and_gets_its_rest():
    inverter = makes.GrowattTlx(STRINGS[:2])
    with connected(RtuBus({1: inverter}), "growatt-tlx", PseudoTerminal) as station:
        for _ in range(2):
            assert [p.current for p in station.operating_points("it", ["1", "2"]).values()] == [8.5, 8.3]
    assert inverter.requests == [(4, 3000, 87)] * 2


def test_a_refused_request_is_split_once_and_a_missing_input_fails_alone():
    with running("sofar-g3") as (inverter, station):
        poll = station.operating_points("it", ["1", "2", "3"])
        assert [poll["1"].current, poll["2"].current, type(poll["3"])] == [8.5, 8.3, MismatchError]
        inverter.requests.clear()
        assert station.operating_points("it", ["1", "2", "3"])["2"].current == 8.3
        assert max(count for _, _, count in inverter.requests) == 2
    with running("sungrow-sg") as (_, station):
        assert math.isnan(station.operating_point("it", "3").voltage)


def test_refusals_while_booting_do_not_split_requests_for_good():
    with running("growatt-tlx") as (inverter, station):
        inverter.table = dict
        with pytest.raises(MismatchError):
            station.operating_points("it", ["1", "2"])
        del inverter.table
        inverter.requests.clear()
        assert station.operating_points("it", ["1", "2"])["2"].current == 8.3
    assert len(inverter.requests) == 1


@pytest.mark.parametrize("trouble", ["refused", "silent"])
def test_a_model_that_lacks_the_lesser_registers(trouble):
    def registers():
        return {32016: 3000, 32017: 850, 32089: 0x0200}

    class Bare(Slave):
        def answer(self, request):
            reply = super().answer(request)
            if reply[0] & 0x80 and trouble == "silent":
                self.faults.inject("silent", times=1)
            return reply

    keys = HASTY | {"timeout": SHORT}
    with connected(TcpBus({1: Bare(registers)}), "huawei-sun2000", LoopbackServer, **keys) as station:
        assert station.operating_point("it", "1") == OperatingPoint(300, 8.5, True)


def test_the_makers_other_unit_id_is_tried_unless_one_is_given():
    bus = TcpBus({0: makes.Huawei(STRINGS[:2])})
    with connected(bus, "huawei-sun2000", LoopbackServer, **HASTY) as station:
        assert station.operating_point("it", "2").current == 8.3
    with (
        connected(bus, "huawei-sun2000", LoopbackServer, unit=1, **HASTY) as station,
        pytest.raises(SilenceError),
    ):
        station.operating_point("it", "2")


@pytest.mark.parametrize("driver", ["huawei-sun2000", "foxess-h1"])
def test_no_request_in_a_connections_first_second(driver):
    inverter = MAKES[driver][0](STRINGS[:2])
    dongle = DeafAtFirst(TcpBus({inverter.unit: inverter}))
    with connected(dongle, driver, LoopbackServer) as station:
        assert [station.operating_point("it", k).current for k in "12"] == [8.5, 8.3]
    assert dongle.connections == 1


def test_a_device_that_hangs_up_during_the_wait():
    emma = Impatient(TcpBus({1: makes.Huawei(STRINGS[:2])}))
    with connected(emma, "huawei-sun2000", LoopbackServer, connect_wait=0.5, unit=1, pause=0) as station:
        assert station.operating_point("it", "1").current == 8.5


@pytest.mark.parametrize(("driver", "error"), [("goodwe-hybrid", 1), ("sungrow-sg", -1)])
def test_a_wrong_length_in_the_tcp_header(driver, error):
    inverter = MAKES[driver][0](STRINGS[:2])
    dongle = WrongLength(TcpBus({inverter.unit: inverter}), error)
    with connected(dongle, driver, LoopbackServer) as station:
        assert station.operating_point("it", "2").current == 8.3
    with (
        connected(dongle, "pta9b01", LoopbackServer, unit=inverter.unit) as station,
        pytest.raises(MismatchError),  # an exception reply is understood too
    ):
        station.read("it")


@pytest.mark.parametrize(
    ("bus", "driver"),
    [
        (TcpBus({1: meters.pta9b01(lambda: 21.5)}), "pta9b01"),
        (RtuBus({1: meters.pta9b01(lambda: 21.5)}), "pta9b01"),
        (OpetBus({1: OpetUnit(module(), lambda: 21.5)}), "opet"),
    ],
)
def test_no_poll_is_lost_to_a_gateway_that_drops_idle_connections(bus, driver):
    gateway = Forgetful(bus, idle=0.4)
    with connected(gateway, driver, LoopbackServer, timeout=SHORT) as station:
        for rest in (0.5, 0.5, 0):
            assert station.read("it").temperature == 21.5
            time.sleep(rest)
    assert gateway.connections == 3


def test_what_a_site_file_may_ask(tmp_path):
    box = valid_devices({"box": {"driver": "huawei-sun2000", "port": "tcp://inverter.example"}})["box"]
    assert (box.roles, box.sleeps, box.objections("inverter", "24")) == ({"inverter"}, True, [])
    for channel in (None, "0", "25"):
        assert "after a colon: 1 to 24" in box.objections("inverter", channel)[0].text
    charger = {"driver": "victron-mppt", "port": "tcp://gx.example"}
    assert valid_devices({"it": charger | {"unit": 226}})["it"].objections("inverter") == []
    tables = {"a": charger, "b": {"driver": "sungrow-sg", "port": "p", "export_barred": True}}
    tables |= {"c": {"driver": "Fronius", "port": "q"}, "d": {"driver": "huawei", "port": "r"}}
    assert list(map(str, read_devices(tables, tmp_path)[1])) == [
        "devices.a.unit: is required",
        "devices.b: this device tells of no battery: drop export_barred",
        'devices.c.driver: unknown driver "Fronius"; this make speaks "sunspec"',
        'devices.d.driver: unknown driver "huawei"; did you mean "huawei-sun2000"?',
    ]
