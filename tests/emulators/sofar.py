"""A Sofar G3 with its I-V scan, after the maker's register table. No real scan has been seen."""

import struct
import time

import numpy as np

from drivers.emulators.modbus import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE
from tests.emulators.inverters import SofarG3

_AREAS = (0x1340, 0x1380, 0x13C0, 0x1400, 0x1440)  # each has four mask registers, and then 30 pairs


class ScanningSofar(SofarG3):
    """`curves` has a source for each channel. Until `scan_time` after a start, it serves the scan before."""

    def __init__(self, curves, points=88):
        super().__init__([(283.1, 6.4)] * len(curves))
        self.curves, self.points = curves, points
        self.scans, self.scan_time = 0, 0.0
        self._channel, self._ends_at = 0, 0.0
        self._old = self._new = {}

    def answer(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        if function == 3:
            return super().answer(request)
        if function != 16:
            return bytes([function | 0x80, ILLEGAL_FUNCTION])
        if count != 1 or address not in (0x1027, 0x1028):
            return bytes([0x90, ILLEGAL_ADDRESS])
        value = int.from_bytes(request[6:])
        if value > (1 if address == 0x1027 else 31):
            return bytes([0x90, ILLEGAL_VALUE])
        if address == 0x1028:
            self._channel = value
        elif value:
            self._scan()
        return request[:5]

    def table(self):
        pairs = self._results().get(self._channel, [])
        table = super().table() | {0x06EE: len(pairs)}
        for number, area in enumerate(_AREAS):
            words = [word for pair in pairs[30 * number : 30 * number + 30] for word in pair]
            table |= dict(enumerate([0xFFFF] * 4 + words + [0] * (60 - len(words)), area))
        return table

    def _results(self):
        return self._new if time.monotonic() >= self._ends_at else self._old

    def _scan(self):
        self._old, self._new = self._results(), {}
        for channel, source in enumerate(self.curves):
            voltage, current = source()
            # Like any tracker, it cannot pull a string down to 0 V.
            volts = np.linspace(voltage[-1], 0.12 * voltage[-1], self.points)
            amps = np.interp(volts, voltage, current)
            self._new[channel] = [(round(10 * v), round(100 * i)) for v, i in zip(volts, amps, strict=True)]
        self._ends_at = time.monotonic() + self.scan_time
        self.scans += 1
