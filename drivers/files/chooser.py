"""Chooses the column for each role from the header, the first rows, the site file and the user's flags."""

import re
from collections.abc import Sequence

import numpy as np

from drivers.files.clocks import counts_up, elapsed_clock, find_clock
from drivers.files.columns import Clock, Columns, Input, cell, pairs_column, wanted
from drivers.files.counters import with_counters
from drivers.files.dialect import Row
from drivers.files.header import Header
from drivers.files.inputs import find_inputs
from drivers.files.numbers import Values, is_list
from drivers.files.plausibility import is_daylit, is_tracked, quantile
from drivers.files.shapes import FEWEST_POINTS, NO_TIME_OF_DAY, is_log, is_sweep
from drivers.files.strings import string_columns
from drivers.files.weather import weather_columns


def choose_columns(header: Header, keys: Sequence[str] = (), titles: Sequence[Row] = ()) -> Columns:
    """`keys` are those above the table, which a flag may name too; `titles` are the rows above it."""
    options = header.options
    inputs = find_inputs(header, titles)
    first = inputs[0]
    lists = any(map(is_list, header.cells(first.voltage.position)))
    sweeps = not lists and is_sweep(header.values(first.voltage), header.values(first.current))
    declared = (options.arrays[each.array].get("time") for each in inputs if each.array)
    clock = find_clock(header, options.time_column or next(filter(None, declared), None), sweeps)
    curve, array, label = (_named(header, role) for role in ("curve", "array", "label"))
    untimed = False
    if len(clock.positions) == 1 and counts_up(header, counter := clock.positions[0]):
        clock = elapsed_clock(header, counter)
        if curve is None and not clock.positions:
            untimed = not (lists or sweeps) and _is_log(header, inputs, header.numbers(counter))
            curve = _counter_as_curve(header, counter, untimed)
    elif curve is None:
        _doubt_points(header, clock, sweeps)
        if untimed := not (clock.positions or lists or sweeps) and _is_log(header, inputs):
            header.warn(NO_TIME_OF_DAY)
    one_sweep = (
        not (lists or untimed) and len({(clock.text(row), cell(row, curve)) for row in header.sample}) == 1
    )
    irradiance, temperature = (
        weather_columns(header, role, inputs, list(keys), one_sweep)
        if any(getattr(each, role) is None for each in inputs)
        else ()
        for role in ("irradiance", "temperature")
    )
    inputs = [
        each._replace(
            irradiance=irradiance if each.irradiance is None else each.irradiance,
            temperature=temperature if each.temperature is None else each.temperature,
        )
        for each in inputs
    ]
    flaw = next((at for at, name in enumerate(header.names) if name.text.lower() == "flaw"), None)
    strings: tuple[int, ...] = ()
    if options.array_column is None:
        taken = {
            curve,
            array,
            label,
            flaw,
            *clock.positions,
            *(c.position for e in inputs for c in e.columns),
        }
        strings = string_columns(header, clock, first, array, taken)
    if array is not None and (first.name or first.array):
        strings = (array, *strings)  # beside numbered inputs it names their inverter
        array = None
    only_points = untimed
    if clock.positions and not (sweeps or lists):
        devices = strings if array is None else (array, *strings)
        inputs = with_counters(header, inputs, clock, devices)
        only_points = curve is None and first.current.guessed and _is_timed_log(header, first, clock, devices)
    return Columns(
        tuple(inputs),
        tuple(name.text for name in header.names),
        clock=clock,
        array=array,
        strings=strings,
        curve=curve,
        label=label,
        flaw=flaw,
        only_points=only_points,
        lists=lists,
        pairs=None if options.voltage_column else pairs_column(header.texts),
    )


def _named(header: Header, role: str) -> int | None:
    if (flag := wanted(header.options, role)) is not None:
        return next(iter(header.flagged(role, flag)), None)
    return next(iter(header.only(role, header.best(role, header.candidates(role)))), None)


def _is_log(header: Header, inputs: list[Input], seconds: Values | None = None) -> bool:
    """Whether rows without a time are operating points, going by the input with the most current."""
    strongest = max(inputs, key=lambda each: np.nansum(header.numbers(each.current.position)))
    voltage, current = (header.numbers(column.position) for column in (strongest.voltage, strongest.current))
    slow = seconds is not None and quantile(np.abs(np.diff(seconds)), 0.5) >= 60  # no tracer takes so long
    return (
        len(voltage) >= FEWEST_POINTS and is_tracked(voltage, current) and (slow or is_log(voltage, current))
    )


def _is_timed_log(header: Header, first: Input, clock: Clock, devices: Sequence[int]) -> bool:
    """Whether this is a logger's day, in which rows that share a time are a stuck clock and no sweep."""
    voltage, current = (header.numbers(column.position) for column in (first.voltage, first.current))
    if clock.undated or not (is_tracked(voltage, current) and is_daylit(current)):
        return False
    moments = {(clock.text(row), *(cell(row, at) for at in devices)) for row in header.spread}
    return len(moments) > 0.8 * len(header.spread)


def _counter_as_curve(header: Header, position: int, of_log: bool) -> int | None:
    cells = header.cells(position)
    if 3 * len(set(cells)) <= len(cells) and not of_log:
        return position
    ask = 'which alarms need: give the time of the first row, as in --start "2026-06-01 05:30"'
    header.warn(
        f"{header.shown(position)} holds no dates, {ask if of_log else 'so it does not tell sweeps apart'}"
    )
    return None


def _doubt_points(header: Header, clock: Clock, sweeps: bool) -> None:
    """A tracer that stamps each point makes what reads as many operating points."""
    stamps = {clock.text(row) for row in header.sample[:10]}
    seconds = {re.sub(r"(:\d\d:\d\d)[.,]\d+", r"\1", stamp) for stamp in stamps}
    if len(stamps) > len(seconds) + 3 or (sweeps and len(stamps) > 5):
        header.warn(
            "the rows look like a sweep's, but each has its own time and so is an operating point; "
            "for sweeps give --curve-column, or --time-column none"
        )
