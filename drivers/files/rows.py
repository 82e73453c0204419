"""Turns rows of data into numbers, each with its string and its group, and checks what all of them show.

A group is the rows of one string that share a curve, or else a time. Whether it is a sweep or an operating
point is not asked here, since its last row may be the file's last.
"""

import math
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial
from itertools import chain, groupby, islice, product, zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.files.datafile import DataFile, shown
from drivers.files.header import DcInput, TableColumn
from drivers.files.names import name_parts
from drivers.files.numbers import POSSIBLE, AmbiguousNumberError, Numbers, list_items
from drivers.files.plausibility import (
    FEWEST_POINTS,
    HIGHEST_VOLTAGE,
    Mask,
    is_no_reading,
    is_reading,
    is_whole,
)
from drivers.files.records import ROW, Coded, EnergyMeter, Floats, String, coded
from drivers.files.roles import Roles
from drivers.files.sections import Section
from drivers.files.text import Cells, RowBatch, cell, column_of, filled_on
from drivers.files.times import Calendar, dated, from_iso, time_kind

MOST_POINTS = 100_000  # in one sweep
# `tag` is the number of a row's kind. `moment` orders rows also if they have only a clock, and is inf if they
# have no time. `dimmest` and `brightest` are of its irradiances, and `texts` counts what is no number.
MEASURED = np.dtype([*ROW.descr, *((name, float) for name in ("moment", "dimmest", "brightest", "texts"))])
MeasuredRows = NDArray[np.void]
_Read = tuple[Floats, list[int]]  # a column's values, NaN for none, and the indices of its texts

_MOST_STRINGS = 100_000  # in one table
_MOST_READINGS = 2000  # of a list of irradiances or temperatures
_MIXER = 0x5851F42D4C957F2D  # any large odd number
_SUNS = 2.0  # an irradiance that never passes this in W/m², while current flows, is in kW/m²
_FLOWING = 0.5  # A
_TRICKLE = 0.05  # A; a power without a unit that never gives more is not in watts
# Of the table's highest current. An empty input shows up to 0.1 A of noise beside strings of 10 A.
_IN_USE = 0.02
_NOISE = 0.15  # A
_OVERFLOW = 1e6  # A; instruments report it as a huge number
_LEAST_VOLTAGE = 15.0  # of a module in daylight
_SAME_VOLTAGE = 0.02  # two strings on one tracker differ by less


class RowKind(NamedTuple):
    """What the texts of a row say of one of its inputs. Many rows are of one kind."""

    string: int  # its number in the table
    array: str
    label: str
    flaw: str
    zone: tzinfo | None
    meter: EnergyMeter | None


class NumberBatch(NamedTuple):
    values: MeasuredRows  # by row and input
    groups: NDArray[np.int64]  # for each row, a hash that only the rows of its group share
    curves: Coded[str]
    times: Coded[str] | None  # as written, unless they are in ISO 8601, so that `seconds` are final
    above: str  # the time above the table, as written


class RowReader:
    """Reads the batches of one table, remembering what blank cells carry on from."""

    def __init__(self, calendar: Calendar, dates: Calendar, file: DataFile) -> None:
        self.calendar, self.dates = calendar, dates  # of the rows, and of the lines above them
        self.columns, self.strings = _ColumnReader(file), Strings(file)
        self._file = file
        self.accented = ""  # the first name of a curve that is not in ASCII
        self._devices: dict[int, str] = {}  # the last name in each column of strings
        self._above = ("", "", "")  # array, curve and time of the last row
        self._curve_written_once = False

    def read(self, batch: RowBatch, section: Section) -> NumberBatch:
        roles, lines, above = section.roles, np.array(batch.lines), section.preamble.time
        arrays, names, labels, flaws = (
            column_of(batch.rows, each.position) if each else [""] * len(lines)
            for each in (roles.array, roles.curve, roles.label, roles.flaw)
        )
        devices = [self._device(batch, each) for each in roles.strings]
        clocks = roles.clock.texts(batch.rows)
        apart = slice(None) if roles.only_points else self._carry([arrays, names, clocks, *devices], roles)
        times, moments, zones = self._times(clocks, lines, section)
        texts = _coded_rows([zones, arrays, labels, flaws, *devices])
        kinds = np.array([self.strings.number(each, roles) for each in texts.values])
        values = np.zeros((len(lines), len(roles.inputs)), MEASURED)
        values["tag"], values["line"] = kinds[texts.codes], lines[:, None]
        values["moment"] = values["seconds"] = moments[:, None]

        written, codes = _coded_rows([names])
        curves = [_tidy(name) for (name,) in written]
        # A repeated header parts sweeps only where nothing else tells them apart.
        day = hash(above) if roles.clock.undated and not section.day else 0
        by_time = np.where(np.isinf(moments), section.number, moments.view(np.int64) + day)
        by_curve = np.array([hash((curve, above)) if curve else 0 for curve in curves])[codes]
        by_string = np.array([hash(self.strings.kinds[kind][:2]) for kind in kinds[:, 0]])[texts.codes]
        groups = by_string * _MIXER + np.where(by_curve, by_curve, by_time)
        groups[apart] = lines[apart]
        curves = [curve or section.preamble.curve for curve in curves]
        self.accented = self.accented or next((curve for curve in curves if not curve.isascii()), "")

        if roles.row_is_sweep:
            values = self._listed_points(batch, section, values)
            rows = np.searchsorted(lines, values["line"][:, 0])
            groups, codes, times = lines[rows], codes[rows], Coded(times.values, times.codes[rows])
        else:
            self._measure(batch, section, values)
        crowded = FEWEST_POINTS * len(times.values) * len(kinds) <= len(lines) and not roles.only_points
        swept = roles.row_is_sweep or (crowded and time_kind(times.values[0]) == "moment")
        self.strings.note(values.T, swept=swept)
        final = from_iso(tuple(times.values))
        return NumberBatch(values, groups, Coded(curves, codes), None if final else times, above)

    def _device(self, batch: RowBatch, column: TableColumn) -> list[str]:
        cells = filled_on(column_of(batch.rows, column.position), self._devices.get(column.position, ""))
        self._devices[column.position] = cells[-1]
        return cells

    def _times(
        self, clocks: list[str], lines: NDArray[np.int64], section: Section
    ) -> tuple[Coded[str], Floats, list[tzinfo | None]]:
        """Return each row's time as text and as a moment, and its zone."""
        texts, codes = coded(clocks)
        texts, above = dated(texts, section.day), None
        times = self.calendar.note(texts, lines[np.unique(codes, return_index=True)[1]])
        if not all(times):
            (above,) = self.dates.note([section.preamble.time], [lines[0]])
        moments = np.array([time.timestamp() if time else math.inf for time in times])
        zones = np.array([either.tzinfo if (either := time or above) else None for time in times], object)
        return Coded(texts, codes), moments[codes], zones[codes].tolist()

    def _carry(self, columns: list[list[str]], roles: Roles) -> list[int]:
        """Fill in the array, curve and time that only a sweep's first row has. Return the rows of none."""
        _, curves, times, *_ = columns
        if roles.row_is_sweep:
            return []
        # Without blanks, only the end of the batch matters: the next may carry on from it.
        stop = max(len(times) - 2, 0) if all(map(str.strip, set(curves if roles.curve else times))) else 0
        apart, single = [], None  # the device of the run above, if that was one row
        for written, run in groupby(zip(*(cells[stop:] for cells in columns), strict=True)):
            start, stop = stop, stop + (size := len(list(run)))
            (array, curve, time), device = map(_tidy, written[:3]), written[3:]
            array_above, curve_above, time_above = self._above
            same, lone = array in ("", array_above), size == 1 and single == device and stop < len(times)
            single = device if size == 1 else None
            # Among a device's operating points a row without a time stands alone, and continues nothing.
            if lone and same and time_above and not (time or roles.curve):
                apart.append(start)
                continue
            if curve:
                self._curve_written_once = size == 1
            elif not time or (self._curve_written_once and time == time_above and same):
                array, curve, time = array or array_above, curve_above, time_above
            self._above = (array, curve, time)
            for cells, text in zip(columns, self._above, strict=False):
                cells[start:stop] = [text] * size
        return apart

    def _measure(self, batch: RowBatch, section: Section, values: MeasuredRows) -> None:
        """Fill in the numbers, but for the points of a row that is a sweep."""
        inputs, lists = section.roles.inputs, section.roles.row_is_sweep
        columns = dict.fromkeys(chain(*(each.columns[2:] if lists else each.columns for each in inputs)))
        cells = {each: _readings(column_of(batch.rows, each.position), lists) for each in columns}
        self.columns.numbers.learn(chain(*cells.values()))
        read = {each: [self.columns.read(one, each, batch.lines) for one in cells[each]] for each in cells}
        for source, own in zip(inputs, values.T, strict=True):
            light, heat, counts = (
                [numbers for each in sensors or () for numbers, _ in read[each]]
                for sensors in (source.irradiance, source.temperature, source.counter)
            )
            own["irradiance"] = _median(light, section.preamble.irradiance)
            own["temperature"] = _median(heat, section.preamble.temperature)
            own["counter"] = _median(counts, None)
            light = light or [own["irradiance"]]
            own["dimmest"], own["brightest"] = np.fmin.reduce(light), np.fmax.reduce(light)
            if not lists:
                _fill_points(own, source, read[source.voltage][0], read[source.flow][0])

    def _listed_points(self, batch: RowBatch, section: Section, values: MeasuredRows) -> MeasuredRows:
        """Return a row for each point of the sweeps that are one row each."""
        pairs, places = section.roles.pairs, list(product(batch.rows, section.roles.inputs))
        lists = [_lists(row, source, pairs) for row, source in places]
        self.columns.numbers.learn(chain(*lists))
        self._measure(batch, section, values)
        sweeps = []
        for (row, source), (volts, flows), own in zip(places, lists, values.reshape(-1, 1), strict=True):
            line, flaw = int(own["line"][0]), _list_flaw(volts, flows)
            check_points(max(len(volts), len(flows)), line, self._file)
            convert = partial(self.columns.convert, lines=[line])
            # With fewer than two rows it would be lost, or pass for an operating point.
            sweep = np.repeat(own, size := max(min(len(volts), len(flows)), 2))
            volts, flows = ([*cells, "", ""][:size] for cells in (volts, flows))
            _fill_points(sweep, source, convert(volts, source.voltage), convert(flows, source.flow))
            # No header says that currents come first, so the row's own Vmp must bear it out.
            if pairs is not None and not flaw:
                vmp, _ = convert([cell(row, source.voltage.position)], source.voltage)
                flaw = (
                    ""
                    if (sweep["voltage"] >= vmp).any()
                    else "its points do not reach the Vmp that it states"
                )
            sweep["tag"] = self.strings.flawed(own["tag"][0], flaw)
            sweeps.append(sweep.tobytes())
        return joined(sweeps).reshape(-1, 1)


def check_points(points: int, line: int, file: DataFile) -> None:
    if points > MOST_POINTS:
        raise file.error(
            f"a sweep has more than the limit of {MOST_POINTS:,} points; if these are several, "
            "name the --time-column or --curve-column that tells them apart, or give --curve-column "
            "none if its names come again and again",
            line,
        )


def joined(pieces: Iterable[bytes]) -> MeasuredRows:
    # As bytes they are joined much faster than field by field.
    return np.frombuffer(bytearray().join(pieces), MEASURED)


def _coded_rows(columns: list[list[Any]]) -> Coded[tuple[Any, ...]]:
    """As `coded` for the rows of some columns, but quick where at most one of them varies."""
    varying = [cells for cells in columns if cells.count(cells[0]) < len(cells)]
    if len(varying) > 1:
        return coded(list(zip(*columns, strict=True)))
    codes = coded(varying[0]).codes if varying else np.zeros(len(columns[0]), np.intp)
    firsts = np.unique(codes, return_index=True)[1]
    return Coded([tuple(cells[at] for cells in columns) for at in firsts], codes)


def _tidy(name: str) -> str:
    """An accent may be typed as part of its letter or after it, and a name is the same either way."""
    return unicodedata.normalize("NFC", name.strip())


def _readings(cells: list[str], lists: bool) -> list[list[str]]:
    """Return a column. Where its cells may be `lists`, return as many as the longest has readings."""
    if not lists:
        return [cells]
    items = (list_items(text) if text.lstrip().startswith("[") or ";" in text else [text] for text in cells)
    return list(map(list, islice(zip_longest(*items, fillvalue=""), _MOST_READINGS)))


def _median(sensors: list[Floats], stated: float | None) -> Floats | float:
    """Return one reading for each row: that of its sensors, or else the one `stated` above the table."""
    if np.isnan(sensors).all():
        return math.nan if stated is None else stated
    with warnings.catch_warnings(action="ignore"):  # of rows in which all are missing
        return sensors[0] if len(sensors) == 1 else np.nanmedian(sensors, axis=0)


def _fill_points(rows: MeasuredRows, source: DcInput, voltages: _Read, flows: _Read) -> None:
    """A power is divided by its voltage. No power is no current, whatever the voltage."""
    (voltage, texts), (current, more_texts) = voltages, flows
    if source.flow.role == "power":
        with np.errstate(all="ignore"):
            current = np.where(current == 0, 0.0, current / voltage)
        current[np.isinf(current)] = np.nan
    rows["voltage"], rows["current"] = voltage, current
    rows["texts"][texts] += 1
    rows["texts"][more_texts] += 1


def _lists(row: Cells, source: DcInput, pairs: int | None) -> tuple[Cells, Cells]:
    if pairs is None:
        return list_items(cell(row, source.voltage.position)), list_items(cell(row, source.flow.position))
    stated, values = cell(row, pairs), row[pairs + 1 :]
    size = int(stated) if stated.isdecimal() and len(stated) < 9 else 0
    return values[size : 2 * size], values[:size]


def _list_flaw(voltages: list[str], currents: list[str]) -> str:
    if len(voltages) != len(currents):
        return f"it lists {len(voltages)} voltages and {len(currents)} currents"
    if len(voltages) < 2:
        return "it lists no curve"
    return "its lists were shortened with '...'" if "..." in map(str.strip, voltages) else ""


@dataclass
class _Extent:
    """What a column that was guessed has held so far."""

    highest: float = -math.inf
    possible: int = 0  # values, without zeros: those of a night say nothing
    impossible: int = 0
    fractions: bool = False


class _ColumnReader:
    """Reads the measured columns of one table, and checks that they can be what they were taken for."""

    def __init__(self, file: DataFile) -> None:
        self.numbers, self._file = Numbers(file.options.decimal), file
        self._texts: dict[str, tuple[str, int] | None] = {}  # each role's first, until a number comes
        self._extents: dict[TableColumn, _Extent] = defaultdict(_Extent)

    def convert(self, cells: list[str], column: TableColumn, lines: Sequence[int]) -> _Read:
        try:
            return self.numbers.column(cells, column.unit)
        except AmbiguousNumberError as error:
            raise self._file.error(str(error), lines[min(cells.index(error.cell), len(lines) - 1)]) from error

    def read(self, cells: list[str], column: TableColumn, lines: Sequence[int]) -> _Read:
        """As `convert`, and remember what came of it."""
        values, texts = self.convert(cells, column, lines)
        if len(known := values[~np.isnan(values)]):
            self._texts[column.role] = None
        elif texts and column.role:  # without a counter the table is as good
            self._texts.setdefault(column.role, (cells[texts[0]], lines[texts[0]]))
        watched = column.guessed and column.role in (*POSSIBLE, "power")
        if watched and len(known := known[~is_no_reading(known)]):
            extent, (low, high) = self._extents[column], POSSIBLE.get(column.role, (-math.inf, math.inf))
            inside = known[(low <= known) & (known <= high)]
            extent.highest = max(extent.highest, float(known.max()))
            extent.possible += int(np.count_nonzero(inside))
            extent.impossible += len(known) - len(inside)
            extent.fractions |= not is_whole(known)
        return values, texts

    def check(self, highest_current: float) -> set[str]:
        """Refuse a table whose measurements cannot be such, and return the weather that is not believed."""
        for role, first in self._texts.items():
            if first:
                cause = f"the {role} column holds no numbers but text such as {shown(first[0])}"
                flag = "current" if role == "power" else role
                raise self._file.error(f"{cause}; name another with --{flag}-column", first[1])
        doubted, flows = set(), highest_current > _FLOWING
        for column, extent in self._extents.items():
            role, unstated = column.role, not column.has_unit
            if role == "power" and unstated and extent.fractions and 0 < highest_current < _TRICKLE:
                raise self._file.error(
                    f"{column.shown} states no unit and is too small for watts; put ':kW' "
                    "or ':W' after its name, in --current-column or the site file's `columns`"
                )
            if role == "power" or role in doubted:
                continue
            dim = role == "irradiance" and 0 < extent.highest < _SUNS and flows and unstated
            if flows and not (extent.possible or extent.impossible):
                doubted.add(role)  # it is 0 throughout: a socket without a sensor
            elif extent.impossible > 4 * extent.possible or dim:
                doubted.add(role)
                unit, example = ("W/m²", "kW/m2") if role == "irradiance" else ("°C", "K")
                self._file.warn(
                    f"{column.shown} is not taken as the {role}, since its values, up to {extent.highest:g}, "
                    f"cannot be that in {unit}; if it is, give its unit as in "
                    f"--{role}-column {column.position + 1}:{example}"
                )
        return doubted


class Strings:
    """Numbers the strings and the kinds of row as they appear, and keeps a tally of each kind's readings."""

    def __init__(self, file: DataFile) -> None:
        self.kinds: list[RowKind] = []
        self.peaks = np.zeros(0)  # A
        self._file = file
        self._numbers: dict[RowKind, int] = {}
        self._strings: dict[tuple[tuple[str, ...], str, bool], int] = {}
        self._spellings: dict[str, str] = {}
        self._sums: dict[str, Floats] = defaultdict(lambda: np.zeros(0))

    def number(self, texts: tuple[Any, ...], roles: Roles) -> list[int]:
        """Return each input's kind, given a row's zone, array, label and flaw, and its device's names."""
        zone, (array, label, flaw) = texts[0], map(_tidy, texts[1:4])
        device, numbers = tuple(filter(None, map(self._name, roles.strings, texts[4:]))), []
        for source in roles.inputs:
            key = ((*device, *source.name), source.array, source.is_sum)
            if self._strings.setdefault(key, len(self._strings)) == _MOST_STRINGS:
                raise self._file.error(
                    f"names more than the limit of {_MOST_STRINGS:,} strings; if that column holds "
                    "something else, give --array-column none"
                )
            # All inputs of one device that have the same counter get the same meter, in any file.
            meters = (self._file.memory.meters[array, device, each.position] for each in source.counter)
            kind = RowKind(self._strings[key], array, label, flaw, zone, next(meters, None))
            numbers.append(self._number(kind))
        return numbers

    def flawed(self, number: int, flaw: str) -> int:
        return self._number(self.kinds[number]._replace(flaw=self.kinds[number].flaw or flaw))

    def _number(self, kind: RowKind) -> int:
        if self._numbers.setdefault(kind, len(self.kinds)) == len(self.kinds):
            self.kinds.append(kind)
        return self._numbers[kind]

    def _name(self, column: TableColumn, text: str) -> str:
        """A short number takes the header's word, as in "String 3". Typed again, case may differ."""
        if re.fullmatch(r"[\d.]{1,5}", text):
            text = " ".join([*name_parts(column.name.words, "string"), text])
        text = unicodedata.normalize("NFKC", text)
        return self._spellings.setdefault(text.casefold().rstrip("."), text)

    def note(self, values: MeasuredRows, *, swept: bool) -> None:
        """Take in a batch, by input and row. Sweeps only show that their string is in use."""
        kinds, voltage, current = values["tag"].ravel(), values["voltage"].copy(), values["current"].copy()
        volts, amperes = np.abs(voltage), np.abs(current)
        if not swept:
            # The same number for both, such as -1, stands for an input that the inverter lacks.
            void = (voltage == current) | is_no_reading(amperes) | is_no_reading(volts)
            amperes[void | (amperes > _OVERFLOW)] = np.nan
        self.peaks = self._grown(self.peaks)
        np.fmax.at(self.peaks, kinds, amperes.ravel())
        if swept:
            return
        flows, lit = amperes > _NOISE, (volts > _LEAST_VOLTAGE) & (volts < HIGHEST_VOLTAGE)
        working, real = lit & flows, is_reading(voltage, current)
        shared = _shares_tracker(volts, working) | _shares_tracker(volts[::-1], working[::-1])[::-1]
        idle = lit & (amperes <= _NOISE) & ~shared
        sums = {
            "forward": flows & (current > 0),
            "backward": flows & (current < 0),
            "amperes": np.where(flows, amperes, 0),
            "polarity": np.where(flows, np.sign(np.nan_to_num(voltage)), 0),
            "working": working,
            "working volts": np.where(working, volts, 0),
            "idle": idle,
            "idle volts": np.where(idle, volts, 0),
            "watts": np.abs(np.where(real, voltage, 0) * np.where(real, current, 0)),
        }
        for name, each in sums.items():
            more = np.bincount(kinds, each.ravel(), len(self.kinds))
            self._sums[name] = self._grown(self._sums[name]) + more

    def _grown(self, tally: Floats) -> Floats:
        return np.append(tally, np.zeros(len(self.kinds) - len(tally)))

    def _summed(self, codes: NDArray[np.intp], *names: str) -> list[Floats]:
        return [np.bincount(codes, self._grown(self._sums[name])).astype(np.float64) for name in names]

    def signs(self) -> NDArray[np.int64]:
        """Return for each kind -1 for a voltage and for a current that is negative throughout, and else 1.

        That is the logger's convention. A current that was positive before, or is weak beside the others'
        positive ones, really flows backwards.
        """
        strings, positive = list(self._strings), self._file.memory.positive
        series = coded([(kind.string, kind.array) for kind in self.kinds])
        names = [(strings[string][0], array) for string, array in series.values]
        up, down, amperes, polarity = self._summed(series.codes, "forward", "backward", "amperes", "polarity")
        forward = up > 0.01 * down
        positive.update(names[at] for at in np.flatnonzero(forward))
        least = 0.2 * np.median(amperes[forward] / up[forward]) if forward.any() else 0.0
        backwards = (amperes > least * down) & [name not in positive for name in names]
        return np.where([polarity < -0.9 * (up + down), backwards], -1, 1)[:, series.codes]

    def found(self) -> list[String]:
        """Return the strings by number, and add what each has logged to its meter."""
        keys, codes = list(self._strings), np.array([kind.string for kind in self.kinds])
        for kind, watts in zip(self.kinds, self._sums["watts"].tolist(), strict=False):
            if kind.meter:
                kind.meter.logged[keys[kind.string][0]] += watts
        peaks = np.zeros(len(keys))
        np.fmax.at(peaks, codes, self.peaks)
        # One wild reading must not make all the other strings look empty.
        live = peaks > _IN_USE * (np.median(peaks[peaks >= 1.0]) if peaks.max() >= 1.0 else peaks.max())
        # An input that has a voltage for as long as the others work has modules on it.
        *working, idle, idle_volts = self._summed(codes, "working", "working volts", "idle", "idle volts")
        rows, volts = (np.median(each[live]) if live.any() else 0.0 for each in working)
        dead = ~live & (idle > 0.5 * rows) & (idle_volts * rows >= 0.25 * volts * idle)
        common = set.intersection(*(set(parts) for parts, *_ in keys))
        names = [" ".join([part for part in parts if part not in common] or parts[-1:]) for parts, *_ in keys]
        return [
            String(parts, array, names[at], bool(live[at]), bool(dead[at]), is_sum)
            for at, (parts, array, is_sum) in enumerate(keys)
        ]


def _shares_tracker(volts: Floats, working: Mask) -> Mask:
    """Where an input has the voltage of the last working one before it. An empty socket of a tracker has."""
    last = np.maximum.accumulate(np.where(working, np.arange(len(volts))[:, None], 0))
    theirs = np.take_along_axis(np.where(working, volts, np.nan), last, axis=0)
    shared: Mask = np.abs(volts - theirs) < _SAME_VOLTAGE * theirs
    return shared
