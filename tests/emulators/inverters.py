"""Inverters with register maps of their own, written from the makers' documents and public integrations.

Each class knows its addresses as those sources print them. Addresses that they do not name are refused,
except in the blocks that a maker documents as a whole.
"""

import struct
import time

from drivers.emulators.modbus import ILLEGAL_FUNCTION, Slave


class Inverter(Slave):
    """Set `strings` (each input's volts and amps), `state`, `charge` (%), `exports` and `extra` registers."""

    unit = 1
    function = 4
    states = {}  # noqa: RUF012
    rest = 0.0  # s after a request in which it ignores the next

    def __init__(self, strings, state="normal"):
        super().__init__(lambda: self.table() | self.extra)
        self.strings, self.state, self.charge, self.exports, self.extra = strings, state, 50, True, {}
        self.requests = []  # function, address and count
        self._asked_at = -1e9

    def table(self):
        raise NotImplementedError

    def settings(self):
        """Return the holding registers of a make that keeps its readings in input registers."""
        return {}

    def answer(self, request):
        self.requests.append(struct.unpack(">BHH", request[:5]))
        now, before = time.monotonic(), self._asked_at
        self._asked_at = now
        if now - before < self.rest:
            self.faults.inject("silent", times=1)
        if request[0] == self.function:
            return super().answer(request)
        if request[0] == 3:
            return Slave(self.settings).answer(request)
        return bytes([request[0] | 0x80, ILLEGAL_FUNCTION])

    @property
    def code(self):
        return self.states[self.state]

    def pairs(self, first, step, per_amp=10, room=None, absent=0, gap=1):
        """Return the inputs' registers: a voltage in tenths, and `gap` registers on its current."""
        table = {}
        for k in range(room or len(self.strings)):
            volts, amps = self.strings[k] if k < len(self.strings) else (None, None)
            table[first + step * k] = absent if volts is None else round(volts * 10)
            table[first + step * k + gap] = absent if amps is None else round(amps * per_amp)
        return table


def zeros(first, last):
    return dict.fromkeys(range(first, last + 1), 0)


def coded(**states):
    return states


class Huawei(Inverter):
    function = 3
    states = coded(normal=0x0200, limited=0x0201, off=0xA000, fault=0x0300, off_grid=0x0203)

    def table(self):
        flags = {"normal": 0b110, "limited": 0b1010, "fault": 1 << 6}.get(self.state, 1)
        battery = {37760: self.charge * 10, 47415: 0 if self.exports else 5}
        status = {32000: flags, 32008: 0, 32009: 0, 32089: self.code, 37200: 0}
        return self.pairs(32016, 2, per_amp=100, room=24) | status | battery


class SungrowSg(Inverter):
    """The maker counts from 1."""

    states = coded(normal=0, limited=0x8200, off=0x1400, fault=0x5500)

    def trackers(self):
        starts = [5011, 5013, 5015, 5115, 5117, 5119, 5121, 5123, 5130, 5132, 5134, 5136]
        values = self.pairs(0, 2, room=12, absent=0xFFFF)
        return {start - 1 + j: values[2 * k + j] for k, start in enumerate(starts) for j in (0, 1)}

    def table(self):
        return self.trackers() | {5038 - 1: self.code}


class SungrowSh(SungrowSg):
    states = coded(normal=0x40, limited=0x8200, off=0x0008, fault=0x0100, off_grid=0x1000)

    def table(self):
        return self.trackers() | {13000 - 1: self.code, 13023 - 1: self.charge * 10}

    def settings(self):
        return {13074 - 1: 0, 13087 - 1: 0x55 if self.exports else 0xAA}


class SolisString(Inverter):
    """The maker counts from 1."""

    states = coded(normal=(3, 1), limited=(3, 1 | 1 << 6), off=(0, 1 << 4), fault=(0x1033, 1 << 3))

    def table(self):
        state = {3044 - 1: self.code[0], 3072 - 1: self.code[1]}
        return zeros(2999, 3071) | self.pairs(3022 - 1, 2) | state


class SolisHybrid(SolisString):
    def table(self):
        state = {33095: self.code[0], 33121: self.code[1] | 0x700, 33139: self.charge}
        return self.pairs(33049, 2, room=4) | state


class GrowattTl3x(Inverter):
    rest = 0.85
    states = coded(normal=1, limited=1, off=0, fault=3)

    def table(self):
        state = {0: self.code, 104: 7 * (self.state == "limited"), 1014: self.charge}
        ninth = Inverter(self.strings[8:]).pairs(875, 4, room=8)
        return zeros(0, 124) | zeros(875, 999) | self.pairs(3, 4, room=8) | ninth | state


class GrowattSph(GrowattTl3x):
    states = coded(normal=1, limited=5, off=0, fault=3, off_grid=7)


class GrowattTlx(Inverter):
    rest = 0.85
    states = coded(normal=0x0501, limited=0x0501, off=0, fault=0x0303, off_grid=0x0701)

    def table(self):
        state = {3000: self.code, 3086: 13 * (self.state == "limited"), 3171: self.charge}
        return zeros(3000, 3249) | self.pairs(3003, 4) | state


class GoodweHybrid(Inverter):
    unit, function = 247, 3
    states = coded(normal=1, off=0, fault=3, off_grid=2)

    def table(self):
        battery = {37007: self.charge, 47509: int(not self.exports), 47510: 0}
        inputs = self.pairs(35103, 4, room=4, absent=0xFFFF)
        return zeros(35100, 35224) | inputs | {35187: self.code} | battery


class GoodweLarge(GoodweHybrid):
    """An ET of 15 to 30 kW, whose `strings` are its trackers. It follows the goodwe package's dumps.

    Each tracker has two sockets, of which the second shows its voltage and 0 A. As in the GW29K9-ET's dump,
    the first socket's current is too high for the tracker's power.
    """

    sockets = (2, 2, 2)  # of each tracker

    def table(self):
        table = (
            super().table()
            | zeros(35000, 35032)
            | zeros(35301, 35361)
            | zeros(36000, 36124)
            | {35001: 29_900}
        )
        places = iter([35103, 35107, 35111, 35115, *range(35304, 35328, 2)])
        for k, sockets in enumerate(self.sockets):
            volts, amps = self.strings[k] if k < len(self.strings) else (0, 0)
            table |= {35337 + k: round(volts * amps), 35345 + k: round(10 * amps)}
            for share in (amps and amps + 0.7, 0)[:sockets]:
                place = next(places)
                table |= {place: round(10 * volts), place + 1: round(10 * share)}
        return table | {35303: len(self.strings)}


class GoodweEta(GoodweLarge):
    """A GW25K-ETA-G20, after its dump."""

    sockets = (1, 1, 2, 2)

    def table(self):
        return super().table() | dict.fromkeys([35303, *range(35337, 35345), *range(35349, 35353)], 0xFFFF)


class GoodweString(Inverter):
    """While they produce, a GW17K-DT and a GW20KAU-DT have 4 in the word of derating."""

    unit, function = 127, 3
    states = coded(normal=1, limited=1, off=0, fault=2)

    def table(self):
        state = {30129: self.code, 30165: 0, 30166: 4 | (1 << 5 if self.state == "limited" else 0)}
        return zeros(30001, 30172) | self.pairs(30103, 2, room=4, absent=0xFFFF) | state


class DeyeString(Inverter):
    function = 3
    states = coded(normal=2, off=0, fault=4)

    def table(self):
        return self.pairs(109, 2) | {59: self.code}


class Deye(DeyeString):
    states = coded(normal=2, off=0, fault=4, off_grid=2)

    def table(self):
        return super().table() | {184: self.charge, 194: self.state != "off_grid", 244: 2, 247: self.exports}


class DeyeThreePhase(Deye):
    def table(self):
        relays = 0b0001 if self.state == "off_grid" else 0b0101  # the inverter's, and the grid's
        return self.pairs(676, 2) | {500: self.code, 552: relays, 588: self.charge, 142: 2, 145: self.exports}


class SolaxHybrid(Inverter):
    states = coded(normal=2, off=9, fault=4, off_grid=7)

    def table(self):
        third = Inverter(self.strings[2:]).pairs(290, 2)
        return self.pairs(3, 1, room=2, gap=2) | third | {9: self.code, 28: self.charge}


class SolaxString(Inverter):
    states = coded(normal=2, off=0, fault=3)

    def table(self):
        return self.pairs(0x400, 1, room=2, gap=2) | {0x40F: self.code}


class SolaxStringG4(SolaxString):
    def table(self):
        return self.pairs(0x40A, 1, room=3, gap=3) | {0x415: self.code}


class SofarG3(Inverter):
    function = 3
    states = coded(normal=2, off=11, fault=4, off_grid=3, limited=10)

    def table(self):
        export = {0x1023: int(not self.exports), 0x1024: 0}
        return self.pairs(0x584, 3, per_amp=100) | {0x404: self.code, 0x608: self.charge} | export


class SofarOldString(Inverter):
    function = 3
    states = coded(normal=2, off=0, fault=3)

    def table(self):
        return self.pairs(6, 2, per_amp=100) | {0: self.code}


class SofarOldHybrid(Inverter):
    function = 3
    states = coded(normal=4, off=0, fault=6, off_grid=5)

    def table(self):
        return self.pairs(0x250, 3, per_amp=100) | {0x200: self.code, 0x210: self.charge}


class FoxH1(Inverter):
    unit, function = 247, 3
    states = coded(normal=2, off=0, fault=4, off_grid=3)

    def table(self):
        return self.pairs(31000, 3) | {31027: self.code, 31024: self.charge}


class FoxH1Serial(Inverter):
    unit = 247
    states = coded(normal=2, off=0, fault=4)

    def table(self):
        return self.pairs(11000, 3) | {11056: self.code}


class FoxH3(FoxH1):
    states = coded(normal=None)

    def table(self):
        return self.pairs(31000, 3) | {31038: self.charge}


class FoxOldKh(FoxH1):
    states = coded(normal=3, off=1, fault=5, off_grid=4)

    def table(self):
        inputs = self.pairs(31000, 3, room=2) | Inverter(self.strings[2:]).pairs(31039, 3)
        return inputs | {31027: self.code, 31024: self.charge}


class FoxKh(FoxOldKh):
    def table(self):
        return self.pairs(39070, 2, per_amp=100) | {31027: self.code, 31024: self.charge}


class FoxNew(FoxH1):
    states = coded(normal=1 << 2, off=1, fault=1 << 6, off_grid=1 << 2)

    def table(self):
        state = {39063: self.code, 39065: self.state == "off_grid", 31024: self.charge, 37612: self.charge}
        return self.pairs(39070, 2, per_amp=100) | state


class VictronCharger(Inverter):
    unit, function = 226, 3
    states = coded(normal=(3, 2), limited=(5, 1), off=(0, 0), fault=(2, 0))  # the charger's, the tracker's

    def table(self):
        volts, amps = self.strings[0]
        values = {776: round(volts * 100), 777: round(amps * 10), 789: round(volts * amps * 10)}
        return values | {775: self.code[0], 791: self.code[1]}


class VictronTrackers(VictronCharger):
    """With one tracker, it uses the registers in `single`. The GX device serves what is void as 0."""

    layout = (3700, 100, 3724, 3731)  # the first voltage, its counts per volt, power, tracker mode

    def single(self, volts, watts):
        return {776: round(volts * 100), 789: round(watts * 10), 791: self.code[1]}

    def table(self):
        voltage, per_volt, power, mode = self.layout
        table = {775: self.code[0]} | dict.fromkeys(self.single(0, 0), 0)
        table |= {first + k: 0 for first in (voltage, power, mode) for k in range(4)}
        if len(self.strings) == 1:
            ((volts, amps),) = self.strings
            return table | self.single(volts, volts * amps)
        for k, (volts, amps) in enumerate(self.strings):
            table |= {voltage + k: round(volts * per_volt), power + k: round(volts * amps)}
            table[mode + k] = self.code[1]
        return table


class VictronInverterRs(VictronTrackers):
    states = coded(normal=(0, 2), limited=(0, 1), off=(0, 0))
    layout = (3140, 10, 3164, 3169)

    def single(self, volts, watts):
        return {3138: round(volts * 10)}


class VictronMultiRs(VictronInverterRs):
    layout = (4594, 10, 4598, 4605)

    def single(self, volts, watts):
        return {4544: round(volts * 10), 4540: round(watts), 4543: self.code[1]}
