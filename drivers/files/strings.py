"""Keeps count of the strings that a table measures."""

import unicodedata

import numpy as np

from drivers.files import limits
from drivers.files.columns import Columns, Input
from drivers.files.contents import String
from drivers.files.dialect import Batch
from drivers.files.inputs import string_name
from drivers.files.numbers import Values
from drivers.files.origin import Origin

Device = tuple[str, ...]  # what a row's own cells say of its inverter or string

# Of the table's highest current. An empty input shows up to 0.1 A of noise beside strings of 10 A.
_IN_USE = 0.02


class Strings:
    """Gives each string a number, in the order in which they appear."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._numbers: dict[tuple[tuple[str, ...], str], int] = {}
        self._peaks: list[float] = []  # A
        self._spellings: dict[str, str] = {}
        self._above: Device = ()

    @property
    def highest_current(self) -> float:
        return max(self._peaks, default=0.0)

    def devices(self, batch: Batch, columns: Columns) -> list[Device]:
        """Return each row's device. A blank cell repeats the one above it, as merged cells leave it."""
        if not columns.strings:
            return [()] * len(batch.lines)
        devices: list[Device] = []
        named: dict[Device, Device] = {}
        for cells in zip(*(batch.column(at) for at in columns.strings), strict=True):
            if cells not in named:
                named[cells] = tuple(
                    self._spelt_once(string_name(columns.header(at), text.strip()))
                    for at, text in zip(columns.strings, cells, strict=True)
                )
            device = named[cells]
            if not all(device) and len(self._above) == len(device):
                device = tuple(own or above for own, above in zip(device, self._above, strict=True))
            devices.append(device)
            self._above = device
        return devices

    def _spelt_once(self, name: str) -> str:
        """Return a name as it was first written: typed again, it may differ in case or end in a full stop."""
        name = unicodedata.normalize("NFKC", name)
        if len(self._spellings) > limits.STRINGS:
            return name
        return self._spellings.setdefault(name.casefold().rstrip("."), name)

    def note(self, devices: list[Device], source: Input, current: Values) -> list[int]:
        """Return the number of each row's string."""
        known = {device: self._number(device, source) for device in dict.fromkeys(devices)}
        if len(known) == 1:
            return [self.note_sweep(devices[0], source, current)] * len(devices)
        numbers, peaks = [known[device] for device in devices], np.array(self._peaks)
        np.fmax.at(peaks, numbers, np.abs(current))
        self._peaks = peaks.tolist()
        return numbers

    def note_sweep(self, device: Device, source: Input, current: Values) -> int:
        number = self._number(device, source)
        self._peaks[number] = float(np.fmax.reduce(np.abs(current), initial=self._peaks[number]))
        return number

    def found(self) -> list[String]:
        """Return the strings by number."""
        common = set.intersection(*(set(parts) for parts, _ in self._numbers))
        # One wild reading must not make all the other strings look empty.
        usual = float(np.median([peak for peak in self._peaks if peak >= 1.0] or [self.highest_current]))
        return [
            String(
                parts,
                array,
                " ".join([part for part in parts if part not in common] or parts[-1:]),
                peak > _IN_USE * usual,
            )
            for (parts, array), peak in zip(self._numbers, self._peaks, strict=True)
        ]

    def _number(self, device: Device, source: Input) -> int:
        key = (tuple(filter(None, (*device, *source.name))), source.array)
        if key not in self._numbers:
            if len(self._numbers) == limits.STRINGS:
                raise self._origin.error(
                    f"names more than the limit of {limits.STRINGS:,} strings; if that column holds "
                    "something else, give --array-column none"
                )
            self._numbers[key] = len(self._peaks)
            self._peaks.append(0.0)
        return self._numbers[key]
