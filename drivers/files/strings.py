"""Which string each row of a table is of, and what the whole table shows of each string."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby, islice

import numpy as np
from numpy.typing import NDArray

from drivers.files import limits
from drivers.files.columns import Clock, Columns, Input, cell
from drivers.files.contents import String
from drivers.files.dialect import Batch
from drivers.files.header import Header
from drivers.files.names import name_parts, parse_name
from drivers.files.numbers import Values, is_number
from drivers.files.origin import Origin
from drivers.files.plausibility import HIGHEST_VOLTAGE, Mask, is_no_reading, is_tracked, quantile
from drivers.files.points import Coded, coded
from drivers.files.times import rough_seconds, time_kind

Device = tuple[str, ...]  # what a row's own cells say of its inverter or string
Numbers = NDArray[np.intp]

# Of the table's highest current. An empty input shows up to 0.1 A of noise beside strings of 10 A.
_IN_USE = 0.02
_NOISE = 0.15  # A
_OVERFLOW = 1e6  # A; instruments report it as a huge number
_LEAST_VOLTAGE = 15.0  # of a module in daylight
_SAME_VOLTAGE = 0.02  # two strings on one tracker differ by less
_OF_INPUT = {"mppt", "input", "string", "strang", "channel"}


class Strings:
    """Gives each string a number, in the order in which they appear, and keeps a tally of its readings."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._numbers: dict[tuple[tuple[str, ...], str, bool], int] = {}
        self._spellings: dict[str, str] = {}
        self._above: Device = ()
        self._peaks = np.zeros(0)  # A
        # The count of rows and the sum of their voltages: with current, and at open circuit.
        self._working, self._open = np.zeros((2, 0)), np.zeros((2, 0))
        # By string and array: the rows with a current above and below 0, its sum, and the voltages' signs.
        self._signs: dict[tuple[int, str], Values] = defaultdict(lambda: np.zeros(4))

    @property
    def highest_current(self) -> float:
        return float(self._peaks.max(initial=0.0))

    def numbers(self, batch: Batch, columns: Columns) -> Numbers:
        """Return for each input the number of each row's string."""
        devices, codes = self._devices(batch, columns)
        table = [[self._number(device, each) for device in devices] for each in columns.inputs]
        if more := len(self._numbers) - len(self._peaks):
            self._peaks = np.pad(self._peaks, (0, more))
            self._working, self._open = (
                np.pad(each, [(0, 0), (0, more)]) for each in (self._working, self._open)
            )
        return np.array(table)[:, codes]

    def note_sweep(self, numbers: Numbers | int, current: Values) -> None:
        np.fmax.at(self._peaks, np.broadcast_to(numbers, current.shape), np.abs(current))

    def note(self, numbers: Numbers, arrays: Coded[str], voltage: Values, current: Values) -> None:
        """Take in a batch. Each argument but `arrays` has a row for each input."""
        volts, amperes = np.abs(voltage), np.abs(current)
        # The same number for both, such as -1, stands for an input that the inverter lacks.
        amperes[
            is_no_reading(amperes) | is_no_reading(volts) | (amperes > _OVERFLOW) | (voltage == current)
        ] = np.nan
        np.fmax.at(self._peaks, numbers, amperes)
        kinds, rows = np.unique(numbers * len(arrays.values) + arrays.codes, return_inverse=True)
        flows = np.where(amperes > _NOISE, current, 0)
        signed = (flows > 0, flows < 0, np.abs(flows), (flows != 0) * np.sign(np.nan_to_num(voltage)))
        sums = np.transpose([np.bincount(rows.ravel(), each.ravel()) for each in signed])
        for kind, tally in zip(kinds.tolist(), sums, strict=True):
            number, code = divmod(kind, len(arrays.values))
            self._signs[number, arrays.values[code]] += tally
        lit = (volts > _LEAST_VOLTAGE) & (volts < HIGHEST_VOLTAGE)
        working = lit & (amperes > _NOISE)
        idle = (
            lit
            & (amperes <= _NOISE)
            & ~_shares_tracker(volts, working)
            & ~_shares_tracker(volts[::-1], working[::-1])[::-1]
        )
        for tally, mask in ((self._working, working), (self._open, idle)):
            np.add.at(tally[0], numbers[mask], 1)
            np.add.at(tally[1], numbers[mask], volts[mask])

    def signs(self) -> dict[tuple[int, str], tuple[int, int]]:
        """Return, by string and array, -1 for a voltage and for a current that is negative throughout.

        That is the logger's convention. A current that was positive before, or is weak beside the others'
        positive ones, really flows backwards.
        """
        names, positive = [parts for parts, *_ in self._numbers], self._origin.memory.positive
        forward = {key: total / up for key, (up, down, total, _) in self._signs.items() if up > 0.01 * down}
        positive.update((names[number], array) for number, array in forward)
        least = 0.2 * float(np.median(list(forward.values()))) if forward else 0.0
        found = {}
        for (number, array), (up, down, total, volts) in self._signs.items():
            backwards = total > least * down and (names[number], array) not in positive
            found[number, array] = (-1 if volts < -0.9 * (up + down) else 1, -1 if backwards else 1)
        return found

    def found(self) -> list[String]:
        """Return the strings by number."""
        common = set.intersection(*(set(parts) for parts, *_ in self._numbers))
        # One wild reading must not make all the other strings look empty.
        strong = self._peaks[self._peaks >= 1.0]
        live = self._peaks > _IN_USE * (np.median(strong) if len(strong) else self.highest_current)
        # An input that has a voltage for as long as the others work has modules on it.
        rows, volts = np.median(self._working[:, live], axis=1) if live.any() else (0.0, 0.0)
        dead = ~live & (self._open[0] > 0.5 * rows) & (self._open[1] * rows >= 0.25 * volts * self._open[0])
        return [
            String(
                parts,
                array,
                " ".join([part for part in parts if part not in common] or parts[-1:]),
                bool(live[number]),
                bool(dead[number]),
                is_sum,
            )
            for (parts, array, is_sum), number in self._numbers.items()
        ]

    def _devices(self, batch: Batch, columns: Columns) -> Coded[Device]:
        """Return each row's device. A blank cell repeats the one above it, as merged cells leave it."""
        if not columns.strings:
            return Coded([()], np.zeros(len(batch.lines), np.intp))
        devices: list[Device] = []
        named: dict[Device, Device] = {}
        for cells in zip(*(batch.column(at) for at in columns.strings), strict=True):
            if cells not in named:
                named[cells] = tuple(
                    self._spelt_once(_string_name(columns.header(at), text.strip()))
                    for at, text in zip(columns.strings, cells, strict=True)
                )
            device = named[cells]
            if not all(device) and len(self._above) == len(device):
                device = tuple(own or above for own, above in zip(device, self._above, strict=True))
            devices.append(device)
            self._above = device
        return coded(devices)

    def _spelt_once(self, name: str) -> str:
        """Return a name as it was first written: typed again, it may differ in case or end in a full stop."""
        name = unicodedata.normalize("NFKC", name)
        if len(self._spellings) > limits.STRINGS:
            return name
        return self._spellings.setdefault(name.casefold().rstrip("."), name)

    def _number(self, device: Device, source: Input) -> int:
        key = (tuple(filter(None, (*device, *source.name))), source.array, source.is_sum)
        if self._numbers.setdefault(key, len(self._numbers)) == limits.STRINGS:
            raise self._origin.error(
                f"names more than the limit of {limits.STRINGS:,} strings; if that column holds "
                "something else, give --array-column none"
            )
        return self._numbers[key]


def _shares_tracker(volts: Values, working: Mask) -> Mask:
    """Where an input has the voltage of the last working one before it. An empty socket of a tracker has."""
    last = np.maximum.accumulate(np.where(working, np.arange(len(volts))[:, None], 0))
    theirs = np.take_along_axis(np.where(working, volts, np.nan), last, axis=0)
    shared: Mask = np.abs(volts - theirs) < _SAME_VOLTAGE * theirs
    return shared


def string_columns(
    header: Header, clock: Clock, first: Input, array: int | None, taken: set[int | None]
) -> tuple[int, ...]:
    """Return the columns that say which inverter, input or string a row is of."""
    texts = Counter(name.text for name in header.names)
    free = [at for at, name in enumerate(header.names[:200]) if at not in taken and texts[name.text] == 1]
    stamps = [clock.text(row) for row in header.sample]
    named = [at for at in free if header.names[at].names_string and _holds_names(header, at, stamps)]
    if not (clock.positions and free) or _tells_apart(header, named, stamps):
        return tuple(named)
    worded = [at for at in free if _is_text(header, at)]
    if found := [at for at in worded if _tells_apart(header, [at], stamps)]:
        return tuple(dict.fromkeys([*named, found[0]]))
    if not is_tracked(header.numbers(first.voltage.position), header.numbers(first.current.position)):
        return tuple(named)
    series = _Series(header, clock, array)
    if not series.is_mixed([]):
        # Where the header numbers the inputs, a column such as "MPPT" holds a mode.
        named = [at for at in named if not first.name or _OF_INPUT.isdisjoint(header.names[at].words)]
        return tuple(at for at in named if not series.is_state(at))
    if series.is_mixed(named):
        counted = [at for at in free if not header.names[at].unit and "".join(header.cells(at)).isdecimal()]
        named += islice((at for at in worded + counted if series.are_devices(named, at)), 1)
    return tuple(named)


class _Series:
    """Tells from a log's times whether its rows are of one device or of several."""

    def __init__(self, header: Header, clock: Clock, array: int | None) -> None:
        self._rows, self._array = header.spread, array
        self._seconds = rough_seconds([clock.text(row) for row in self._rows])

    def _split(self, positions: Sequence[int]) -> list[Values]:
        found: dict[Device, list[float]] = defaultdict(list)
        for row, seconds in zip(self._rows, self._seconds.tolist(), strict=True):
            found[tuple(cell(row, at) for at in (self._array, *positions))].append(seconds)
        return [np.array(each) for each in found.values()]

    def is_mixed(self, positions: Sequence[int]) -> bool:
        """Whether rows with the same cells in these columns go over the same hours more than once."""
        for seconds in self._split(positions):
            steps = np.diff(seconds[~np.isnan(seconds)])
            if len(steps) > 3 and (np.mean(steps == 0) > 0.3 or np.abs(steps).sum() > 1.9 * abs(steps.sum())):
                return True
        return False

    def are_devices(self, named: Sequence[int], position: int) -> bool:
        """Whether the column parts the rows into a few series that each span much of the time."""
        series = self._split([*named, position])
        spans = [np.nan_to_num(abs(each[-1] - each[0])) for each in series]
        whole = quantile(self._seconds, 1.0) - quantile(self._seconds, 0.0)
        long = len(series) * 4 <= len(self._rows) and np.median(spans) > 0.5 * whole
        return bool(long) and not self.is_mixed([*named, position])

    def is_state(self, position: int) -> bool:
        """Whether one series of rows stays with a value for long, leaves it, and comes back to it."""
        runs = [text for text, _ in groupby(filter(None, (cell(row, position) for row in self._rows)))]
        return len(set(runs)) < len(runs) < 0.2 * len(self._rows)


def _holds_names(header: Header, position: int, stamps: list[str]) -> bool:
    """Tell names and numbers of strings from readings under a header such as "Inverter" or "Input"."""
    cells = header.cells(position)
    if not cells or _is_text(header, position):
        return bool(cells)
    if not all(re.fullmatch(r"\d+(\.\d\d?)*", text) for text in cells):
        return False
    recurring = 2 * len(set(cells)) <= len(cells)
    # Of a hundred strings at one time none recurs, but neither do the steps of a sweep under "Input".
    vague = {"input", "channel", "module"}.intersection(header.names[position].words)
    return recurring or (not vague and 2 * len(set(stamps)) <= len(stamps))


def _is_text(header: Header, position: int) -> bool:
    cells = header.cells(position)
    return bool(cells) and not any(
        is_number(text) or time_kind(text) or len(text) > 80 for text in set(cells)
    )


def _tells_apart(header: Header, positions: list[int], stamps: list[str]) -> bool:
    """Whether these columns name the same few things at each time, once each or in one run each."""
    names = [tuple(cell(row, at) for at in positions) for row in header.sample]
    runs = [(key, len(list(rows))) for key, rows in groupby(zip(stamps, names, strict=True))]
    at_each = Counter(stamp for (stamp, _), _ in runs)
    sizes = [size for _, size in runs[:-1]]  # the sample may end within the last
    if len(runs) != len(dict(runs)) or len(at_each) < 2 or max(sizes) > 2 * min(sizes):
        return False
    return 1 < len(set(names)) == max(at_each.values())


def _string_name(header: str, text: str) -> str:
    """Return a cell of such a column as a name: a short number takes the header's word, as in "String 3"."""
    words = name_parts(parse_name(header).words, "string")
    return f"{' '.join(words)} {text}".strip() if re.fullmatch(r"[\d.]{1,5}", text) else text
