"""Chooses the column for each role from the header, the first rows, the site file and the user's flags."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from drivers.files.clocks import TimeColumns, counts_up, elapsed_clock, find_clock
from drivers.files.datafile import shown
from drivers.files.header import DcInput, Header, TableColumn, best_named, pairs_column, shown_all
from drivers.files.inputs import carries, find_inputs
from drivers.files.names import Name, Rank, same_name
from drivers.files.numbers import AGREEMENT, POSSIBLE, Unit, is_list, split_unit
from drivers.files.plausibility import (
    FEWEST_POINTS,
    NO_TIME_OF_DAY,
    counter_scale,
    is_daylit,
    is_log,
    is_sweep,
    other_light,
    quantile,
)
from drivers.files.records import Floats, coded
from drivers.files.text import Cells, cell, column_of
from drivers.files.times import is_value, rough_seconds

# A sweep's current is in proportion to the light up to this share of its highest voltage.
_FLAT_PART = 0.6
_DRIFT = 0.04  # of the irradiance; a sensor's noise is well below it
_AROUND_A_SWEEP = ({"before", "after"}, {"start", "end"}, {"pre", "post"})
_MOST_COUNTERS = 60  # that are tried
_OF_INPUT = {"mppt", "input", "string", "strang", "channel"}


class Roles(NamedTuple):
    """Where a table keeps each thing."""

    inputs: list[DcInput]
    clock: TimeColumns
    strings: list[TableColumn]  # they name a row's inverter, input or string
    array: TableColumn | None
    curve: TableColumn | None
    label: TableColumn | None
    flaw: TableColumn | None
    only_points: bool  # each row is an operating point, even if its time is missing or comes again
    lists: bool  # a row is a sweep, with a list in a cell
    pairs: int | None  # a row is a sweep: this column counts the currents, then voltages, after it

    @property
    def row_is_sweep(self) -> bool:
        return self.lists or self.pairs is not None

    def in_words(self, keys: Sequence[tuple[str, str]], doubted: set[str]) -> str:
        """Say which columns and keys were taken for what, unless all have the plain form's names."""
        first, used = self.inputs[0], [one for each in self.inputs if not each.is_sum for one in each.columns]
        roles: dict[str, Sequence[TableColumn | None]] = {"time": self.clock.columns}
        for role in ("voltage", "current", "power", "irradiance", "temperature", ""):
            roles[role or "energy"] = [each for each in used if each.role == role and role not in doubted]
        device = "inverter" if first.name or first.array else "string"
        roles |= {"array": [self.array], device: self.strings, "curve": [self.curve]}
        taken = {role: list(dict.fromkeys(e.shown for e in columns if e)) for role, columns in roles.items()}
        taken |= {role: [f"{shown(key)} above the table"] for role, key in keys if not taken[role]}
        if all(names in ([], [repr(role)]) for role, names in taken.items()):
            return ""
        return "; ".join(
            f"{role} from {', '.join(names) if len(names) < 4 else f'{names[0]} to {names[-1]}'}"
            for role, names in taken.items()
            if names
        )


def choose_roles(header: Header, keys: Sequence[str] = (), titles: Sequence[Cells] = ()) -> Roles:
    """`keys` are those above the table, which a flag may name too; `titles` are the rows above it."""
    options, inputs = header.options, find_inputs(header, titles)
    first = inputs[0]
    lists = any(map(is_list, first.voltage.cells))
    sweeps = not lists and is_sweep(first.voltage.first, first.flow.first)
    declared = (options.arrays[each.array].get("time") for each in inputs if each.array)
    clock = find_clock(header, options.time_column or next(filter(None, declared), None), sweeps)
    curve, array, label = (_named(header, role) for role in ("curve", "array", "label"))
    flaw = next((each for each in header.columns if each.name.text.lower() == "flaw"), None)
    only_points = False
    if len(clock.columns) == 1 and counts_up(counter := clock.columns[0]):
        clock = elapsed_clock(counter)
        if curve is None and not clock.columns:
            only_points = not (lists or sweeps) and _is_untimed_log(inputs, counter.sizes)
            curve = _counter_as_curve(counter, only_points)
    elif curve is None:
        _doubt_points(header, clock, sweeps)
        if only_points := not (clock.columns or lists or sweeps) and _is_untimed_log(inputs, np.empty(0)):
            header.warn(NO_TIME_OF_DAY)
    one_sweep = not (lists or only_points) and len(set(_names(header.sample, [*clock.columns, curve]))) == 1
    light, heat = (_weather(header, role, inputs, keys, one_sweep) for role in POSSIBLE)
    inputs = [
        each._replace(
            irradiance=light if each.irradiance is None else each.irradiance,
            temperature=heat if each.temperature is None else each.temperature,
        )
        for each in inputs
    ]
    used = [curve, array, label, flaw, *clock.columns, *(one for each in inputs for one in each.columns)]
    taken = {each.position for each in used if each}
    strings = _strings(header, clock, first, array, taken) if options.array_column is None else []
    if array and (first.name or first.array):
        strings, array = [array, *strings], None  # beside numbered inputs it names their inverter
    if clock.columns and not (sweeps or lists):
        devices = _names(header.spread, [array, *strings])
        inputs = _with_counters(header, inputs, clock, devices)
        only_points = curve is None and first.flow.guessed and _is_timed_log(header, first, clock, devices)
    pairs = None if options.voltage_column else pairs_column(header.texts)
    return Roles(inputs, clock, strings, array, curve, label, flaw, only_points, lists, pairs)


def _named(header: Header, role: str) -> TableColumn | None:
    flag = header.options.column(role)
    found = best_named(role, header.named(role)) if flag is None else header.flagged(role, flag)
    return next(iter(header.only(role, found)), None)


def _names(rows: list[Cells], columns: Sequence[TableColumn | None]) -> list[tuple[str, ...]]:
    return [tuple(cell(row, each.position) for each in columns if each) for row in rows]


def _is_untimed_log(inputs: list[DcInput], seconds: Floats) -> bool:
    """Whether rows without a time are operating points, going by the input with the most current."""
    strongest = max(inputs, key=lambda each: np.nansum(each.flow.sizes))
    volts, amperes = strongest.voltage.sizes, strongest.flow.sizes
    slow = quantile(np.abs(np.diff(seconds)), 0.5) >= 60  # no tracer takes so long
    return len(volts) >= FEWEST_POINTS and strongest.is_tracked and (slow or is_log(volts, amperes))


def _is_timed_log(header: Header, first: DcInput, clock: TimeColumns, devices: list[tuple[str, ...]]) -> bool:
    """Whether this is a logger's day, in which rows that share a time are a stuck clock and no sweep."""
    if clock.undated or not (first.is_tracked and is_daylit(first.flow.sizes)):
        return False
    return len(set(zip(clock.texts(header.spread), devices, strict=True))) > 0.8 * len(devices)


def _counter_as_curve(counter: TableColumn, of_log: bool) -> TableColumn | None:
    if 3 * len(set(counter.cells)) <= len(counter.cells) and not of_log:
        return counter
    ask = 'which alarms need: give the time of the first row, as in --start "2026-06-01 05:30"'
    outcome = ask if of_log else "so it does not tell sweeps apart"
    counter.header.warn(f"{counter.shown} holds no dates, {outcome}")
    return None


def _doubt_points(header: Header, clock: TimeColumns, sweeps: bool) -> None:
    """A tracer that stamps each point makes what reads as many operating points."""
    stamps = set(clock.texts(header.sample[:10]))
    seconds = {re.sub(r"(:\d\d:\d\d)[.,]\d+", r"\1", stamp) for stamp in stamps}
    if len(stamps) > len(seconds) + 3 or (sweeps and len(stamps) > 5):
        header.warn(
            "the rows look like a sweep's, but each has its own time and so is an operating point; "
            "for sweeps give --curve-column, or --time-column none"
        )


def _weather(
    header: Header, role: str, inputs: list[DcInput], keys: Sequence[str], one_sweep: bool
) -> list[TableColumn]:
    """Return the columns whose median is the reading. A flag may instead name one of the `keys` above."""
    if all(getattr(each, role) is not None for each in inputs):
        return []
    if (flag := header.options.column(role)) is not None:
        text, unit = split_unit(flag)
        is_key = not header.find(text) and any(same_name(key, text) for key in keys)
        return [] if is_key else [each.taken_as(role, unit) for each in header.flagged(role, text)]
    plain = inputs[0].voltage.name.rank("voltage") is Rank.EXACT
    doubts = {
        each: None if plain and each.name.rank(role) is Rank.EXACT else _doubt(each, inputs, one_sweep)
        for each in header.measuring(role)
    }
    best = best_named(role, [each for each, doubt in doubts.items() if not doubt])
    if doubts and not best:
        each = next(iter(doubts))
        header.warn(
            f"{each.shown} is not taken as the {role}, since {doubts[each]}; "
            f"if it is the modules', name it with --{role}-column"
        )
    best = [replace(each, guessed=each.guessed or not plain) for each in best]
    return best if len(best) < 2 else _of_equals(header, role, best, len(inputs))


def _of_equals(header: Header, role: str, columns: list[TableColumn], inputs: int) -> list[TableColumn]:
    """Choose among sensors that are named equally well."""
    one, other, *more = (set(each.name.words) for each in columns)
    if role == "irradiance" and not more and one ^ other in _AROUND_A_SWEEP:
        return columns
    names, values = shown_all(columns), np.array([each.first for each in columns])
    if not (np.fmax.reduce(values) - np.fmin.reduce(values) > AGREEMENT[role]).any():
        header.warn(
            f"{names} agree in the first rows; the first is used unless --{role}-column names another"
        )
        return columns[:1]
    if role == "temperature" and all(each.name.says("module") for each in columns):
        return columns
    if inputs == 1:
        header.only(role, columns)
    header.warn(f"{names} differ, so neither is used; give each array its own in the site file's `columns`")
    return []


def _doubt(sensor: TableColumn, inputs: list[DcInput], one_sweep: bool) -> str | None:
    """Say why a column is probably not the weather that the inputs have."""
    if sensor.role == "temperature":
        return _other_temperature(sensor.name, sensor.header)
    if one_sweep:
        return _other_trace(sensor, inputs[0])
    tried = [
        other_light(sensor.sizes, each.flow.sizes, sensor.has_unit)
        for each in inputs[:: len(inputs) // 8 + 1]
        if each.is_tracked and carries(each.flow.sizes)
    ]
    return tried[0] if tried and all(tried) else None


def _other_temperature(name: Name, header: Header) -> str | None:
    """Say what else a temperature probably is, going by the columns around it."""
    inverter = any(other.is_ac for other in header.names)
    has_light = any(np.nansum(each.sizes) for each in header.named("irradiance"))
    if inverter and not has_light:
        # Inverters call their own power stage a module.
        surely = name.says("module") and not {"module", "modul", "modulo", "mod"}.intersection(name.words)
        return None if surely or "pv" in name.words else "in an inverter's log it is the inverter's own"
    if name.says("module"):
        return None
    has_air = any(other.says("air") and other.may_be("temperature") for other in header.names)
    if any(other.says("weather station") for other in header.names) and not has_air:
        return "among a weather station's columns it is the air's"
    inverter |= not has_light and any(other.says("battery") or other.is_energy for other in header.names)
    return "in an inverter's log it may be the inverter's own" if inverter else None


def _other_trace(sensor: TableColumn, first: DcInput) -> str | None:
    """Say why an irradiance is not that of the sweep beside it: a flash tester lists several traces."""
    light, voltage, current = sensor.first, np.abs(first.voltage.first), np.abs(first.flow.first)
    known = np.isfinite(light + voltage + current) & (voltage + current > 0)  # zeros are padding
    if known.sum() < 5 or _drift(light[known]) < _DRIFT:
        return None
    between = sensor.header.columns[max(first.voltage.position, first.flow.position) + 1 : sensor.position]
    if sum(each.role == "voltage" for each in between) >= 2:
        return "it changes from row to row, and stands among the columns of other traces"
    flat = known & (voltage <= _FLAT_PART * voltage[known].max())
    if flat.sum() < 5 or not is_sweep(voltage, current) or _drift(light[flat]) < _DRIFT:
        return None
    follows = 3 * _drift(current[flat]) > _drift(light[flat])
    return None if follows else "it changes during the sweep and the current does not follow"


def _drift(values: Floats) -> float:
    return float(np.ptp(values) / max(np.abs(values).max(), 1e-9))


def _strings(
    header: Header,
    clock: TimeColumns,
    first: DcInput,
    array: TableColumn | None,
    taken: set[int],
) -> list[TableColumn]:
    """Return the columns that say which inverter, input or string a row is of."""
    texts = Counter(name.text for name in header.names)
    free = [one for one in header.columns[:200] if one.position not in taken and texts[one.name.text] == 1]
    stamps = clock.texts(header.sample)
    named = [each for each in free if each.name.names_string and _holds_names(each, stamps)]
    if not (clock.columns and free) or _tells_apart(_names(header.sample, named), stamps):
        return named
    worded = list(filter(_is_text, free))
    if found := [each for each in worded if _tells_apart(_names(header.sample, [each]), stamps)]:
        return list(dict.fromkeys([*named, found[0]]))
    if not first.is_tracked:
        return named
    seconds = rough_seconds(clock.texts(header.spread))

    def series(*columns: TableColumn) -> list[Floats]:
        names = coded(_names(header.spread, [array, *columns]))
        return [seconds[names.codes == code] for code in range(len(names.values))]

    if not any(map(_is_mixed, series())):
        # Where the header numbers the inputs, a column such as "MPPT" holds a mode.
        named = [each for each in named if not first.name or _OF_INPUT.isdisjoint(each.name.words)]
        return [each for each in named if not _is_state(column_of(header.spread, each.position))]
    if any(map(_is_mixed, series(*named))):
        counted = [each for each in free if not each.has_unit and "".join(each.cells).isdecimal()]
        named += islice((each for each in worded + counted if _are_devices(series(*named, each), seconds)), 1)
    return named


def _is_mixed(seconds: Floats) -> bool:
    """Whether a series of times goes over the same hours more than once."""
    steps = np.diff(seconds[~np.isnan(seconds)])
    return len(steps) > 3 and bool(np.mean(steps == 0) > 0.3 or np.abs(steps).sum() > 1.9 * abs(steps.sum()))


def _are_devices(series: list[Floats], seconds: Floats) -> bool:
    """Whether these are a few series that each span much of the time, and go over it once."""
    span = np.median(np.nan_to_num([abs(each[-1] - each[0]) for each in series]))
    long = len(series) * 4 <= len(seconds) and span > 0.5 * (quantile(seconds, 1.0) - quantile(seconds, 0.0))
    return bool(long) and not any(map(_is_mixed, series))


def _is_state(cells: list[str]) -> bool:
    """Whether one series of rows stays with a value for long, leaves it, and comes back to it."""
    runs = [text for text, _ in groupby(filter(None, map(str.strip, cells)))]
    return len(set(runs)) < len(runs) < 0.2 * len(cells)


def _holds_names(column: TableColumn, stamps: list[str]) -> bool:
    """Tell names and numbers of strings from readings under a header such as "Inverter" or "Input"."""
    if not (column.cells and all(re.fullmatch(r"\d+(\.\d\d?)*", text) for text in column.cells)):
        return _is_text(column)
    recurring = 2 * len(set(column.cells)) <= len(column.cells)
    # Of a hundred strings at one time none recurs, but neither do the steps of a sweep under "Input".
    vague = {"input", "channel", "module"}.intersection(column.name.words)
    return recurring or _is_text(column) or (not vague and 2 * len(set(stamps)) <= len(stamps))


def _is_text(column: TableColumn) -> bool:
    return bool(column.cells) and not any(is_value(text) or len(text) > 80 for text in set(column.cells))


def _tells_apart(names: list[tuple[str, ...]], stamps: list[str]) -> bool:
    """Whether the rows name the same few things at each time, once each or in one run each."""
    runs = [(key, len(list(rows))) for key, rows in groupby(zip(stamps, names, strict=True))]
    at_each = Counter(stamp for (stamp, _), _ in runs)
    sizes = [size for _, size in runs[:-1]]  # the sample may end within the last
    if len(runs) != len(dict(runs)) or len(at_each) < 2 or max(sizes) > 2 * min(sizes):
        return False
    return 1 < len(set(names)) == max(at_each.values())


def _with_counters(
    header: Header, inputs: list[DcInput], clock: TimeColumns, devices: list[tuple[str, ...]]
) -> list[DcInput]:
    """Give each input the column that counts its energy, or else that of its inverter's inputs together."""
    energies = (replace(each, unit=Unit("")) for each in header.columns if each.name.is_energy)
    if not (columns := list(islice(energies, _MOST_COUNTERS))):
        return inputs
    order = sorted(range(len(devices)), key=devices.__getitem__)
    steps = np.array([n > 0 and devices[at] == devices[order[n - 1]] for n, at in enumerate(order)])
    seconds = rough_seconds(clock.texts(header.spread))[order]
    # The largest is that of the inverter's whole life.
    columns.sort(key=lambda each: -np.nan_to_num(quantile(each.sizes, 0.5)))
    inverters: dict[tuple[str, ...], list[DcInput]] = defaultdict(list)
    for each in (each for each in inputs if not each.is_sum):
        inverters[each.name[:1] if len(each.name) > 1 else ()].append(each)
    found: dict[TableColumn, tuple[TableColumn]] = {}
    for members in inverters.values():
        # Inputs that are alike could swap their counters, so a name must give the input's number.
        groups = [([each], [one for one in columns if _same_numbers(one, each.flow)]) for each in members]
        for group, tried in [*groups, (members, columns)]:
            watts = np.sum([each.watts for each in group], axis=0)[order]
            for counter in (each for each in tried if each in columns):
                if scale := counter_scale(counter.sizes[order], watts, seconds, steps):
                    found = {each.flow: (replace(counter, unit=Unit("", scale)),) for each in group} | found
                    columns.remove(counter)
                    break
    return [each._replace(counter=found.get(each.flow, ())) for each in inputs]


def _same_numbers(one: TableColumn, other: TableColumn) -> bool:
    own, its = (list(filter(str.isdigit, each.name.words)) for each in (one, other))
    return bool(own) and own == its
