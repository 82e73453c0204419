"""Chooses the column for each role from the header, the first rows, the site file and the user's flags."""

import re
from collections.abc import Sequence

from drivers.files.clocks import counts_up, find_clock
from drivers.files.columns import Clock, Column, Columns, Input, cell, pairs_column, split_unit, wanted
from drivers.files.header import Header
from drivers.files.inputs import declared_inputs, numbered_inputs, string_columns
from drivers.files.names import Rank
from drivers.files.numbers import is_list
from drivers.files.shapes import is_sweep
from drivers.files.weather import weather_columns


def choose_columns(header: Header, keys: Sequence[str] = (), titles: Sequence[str] = ()) -> Columns:
    """`keys` are those above the table, which a flag may name too; `titles` is the row above the header."""
    options = header.options
    inputs = _inputs(header, titles)
    first = inputs[0]
    lists = any(map(is_list, header.cells(first.voltage.position)))
    sweeps = not lists and is_sweep(header.values(first.voltage), header.values(first.current))
    declared = (options.arrays[each.array].get("time") for each in inputs if each.array)
    clock = find_clock(header, options.time_column or next(filter(None, declared), None), sweeps)
    curve, array, label = (_named(header, role) for role in ("curve", "array", "label"))
    if len(clock.positions) == 1 and counts_up(header, counter := clock.positions[0]):
        clock, curve = Clock(), _counter_as_curve(header, counter) if curve is None else curve
    elif curve is None:
        _doubt_points(header, clock, sweeps)
    one_sweep = not lists and len({(clock.text(row), cell(row, curve)) for row in header.sample}) == 1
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
        strings = string_columns(header, clock.positions, taken)
    if array is not None and (first.name or first.array):
        strings = (array, *strings)  # beside numbered inputs it names their inverter
        array = None
    return Columns(
        tuple(inputs),
        tuple(name.text for name in header.names),
        clock=clock,
        array=array,
        strings=strings,
        curve=curve,
        label=label,
        flaw=flaw,
        lists=lists,
        pairs=None if options.voltage_column else pairs_column(header.texts),
    )


def _inputs(header: Header, titles: Sequence[str]) -> list[Input]:
    if not (header.options.voltage_column or header.options.current_column):
        declared = declared_inputs(header)
        taken = {each.current.position for each in declared}
        numbered = numbered_inputs(header, titles, taken)
        if declared or numbered:
            return declared + numbered
    voltage = _measured(header, "voltage")
    current = _measured(header, "current")
    if voltage and not current and header.options.current_column is None:
        current = _power(header, voltage)
    if not (voltage and current):
        role = "current" if voltage else "voltage"
        raise header.error(
            f"no column holds the {role}. {header.listing()}. If one of them does, name it with "
            f"--{role}-column; if not, export the DC voltage and the DC current or power of each input",
            no_table=True,
        )
    if voltage.position == current.position:
        raise header.error("voltage and current cannot be the same column")
    return [Input(voltage, current)]


def _measured(header: Header, role: str) -> Column | None:
    if (flag := wanted(header.options, role)) is not None:
        text, unit = split_unit(flag)
        found = header.flagged(role, text)
        power = found and role == "current" and not unit and header.name(found[0]).rank("power") is not None
        return header.column("power" if power else role, found[0], unit) if found else None
    candidates = header.measuring(role)
    # Beside a whole curve in a cell, a single voltage is one of its figures.
    listed = [at for at in candidates if any(map(is_list, header.cells(at)[:5]))]
    exact = any(header.names[at].rank(role) is Rank.EXACT for at in candidates)
    # In an inverter's log, a voltage that does not say DC is the grid's.
    if not exact and any(name.is_ac for name in header.names):
        candidates = [at for at in candidates if header.names[at].is_dc] or candidates
    best = header.best(role, listed or candidates)
    # A charge controller logs "PV voltage" and "Load voltage".
    found = header.only(role, [at for at in best if "pv" in header.names[at].words] or best)
    return header.column(role, found[0], guessed=True) if found else None


def _power(header: Header, voltage: Column) -> Column | None:
    """Return the power that stands in for the current. In an inverter's log, both must say DC."""
    says_dc = header.name(voltage.position).is_dc
    if not says_dc and any(name.is_ac or name.is_energy for name in header.names):
        return None
    candidates = [at for at in header.measuring("power") if header.names[at].is_dc or not says_dc]
    found = header.only("current", header.best("power", candidates))
    return header.column("power", found[0], guessed=True) if found else None


def _named(header: Header, role: str) -> int | None:
    if (flag := wanted(header.options, role)) is not None:
        return next(iter(header.flagged(role, flag)), None)
    return next(iter(header.only(role, header.best(role, header.candidates(role)))), None)


def _counter_as_curve(header: Header, position: int) -> int | None:
    cells = header.cells(position)
    if 3 * len(set(cells)) <= len(cells):
        return position
    header.warn(f"{header.shown(position)} holds no dates, so it does not tell sweeps apart")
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
