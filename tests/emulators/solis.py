"""The I-V scan of a Solis inverter, as far as its registers are known."""

import time
from collections.abc import Sequence

import numpy as np

from drivers.emulators.curves import CurveSource
from drivers.emulators.modbus import Slave

_POINTS = 60


class SolisInverter(Slave):
    """Until `scan_time` seconds after a start, it serves the curves of the scan before."""

    def __init__(self, strings: Sequence[CurveSource]) -> None:
        super().__init__(self._table, functions=[4, 6, 16], on_write=self._write)
        self.scan_time = 0.0
        self.scans = 0
        self._strings = strings
        self._chosen = 0
        self._old = self._new = [[0] * 2 * _POINTS for _ in strings]
        self._ends_at = 0.0

    def _curves(self) -> list[list[int]]:
        return self._new if time.monotonic() >= self._ends_at else self._old

    def _table(self) -> dict[int, int]:
        return dict(enumerate([self._chosen, self._chosen, *self._curves()[self._chosen]], 3340))

    def _write(self, address: int, values: Sequence[int]) -> bool:
        match address, list(values):
            case 3341, [string] if string < len(self._strings):
                self._chosen = string
            case 3239, [1, start, step]:
                volts = np.maximum(start - step * np.arange(_POINTS), 0)
                self._old = self._curves()
                self._new = [
                    np.column_stack([volts * 10, np.interp(volts, *string()) * 10 * (volts > 0)])
                    .round()
                    .astype(int)
                    .ravel()
                    .tolist()
                    for string in self._strings
                ]
                self._ends_at = time.monotonic() + self.scan_time
                self.scans += 1
            case _:
                return False
        return True
