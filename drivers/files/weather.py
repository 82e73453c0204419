"""Chooses the columns of irradiance and temperature, and leaves out those that are something else."""

import numpy as np

from drivers.files.columns import Column, Input, split_unit, wanted
from drivers.files.header import Header
from drivers.files.names import Rank
from drivers.files.numbers import Values
from drivers.files.plausibility import is_tracked, other_light, quantile
from drivers.files.shapes import is_sweep
from drivers.files.units import AGREEMENT, Quantity

# A sweep's current is in proportion to the light up to this share of its highest voltage.
_FLAT_PART = 0.6
_DRIFT = 0.04  # of the irradiance; a sensor's noise is well below it


def weather_columns(
    header: Header, role: Quantity, inputs: list[Input], keys: list[str], one_sweep: bool
) -> tuple[Column, ...]:
    """Return the columns whose median is the reading. A flag may instead name one of the `keys` above."""
    if (flag := wanted(header.options, role)) is not None:
        text, unit = split_unit(flag)
        if not header.find(text) and any(key.casefold().split() == text.casefold().split() for key in keys):
            return ()
        return tuple(header.column(role, at, unit) for at in header.flagged(role, text))
    plain = header.name(inputs[0].voltage.position).rank("voltage") is Rank.EXACT
    believed, doubts = [], []
    for at in header.measuring(role):
        if plain and header.names[at].rank(role) is Rank.EXACT:
            doubt = None
        elif role == "temperature":
            doubt = _other_temperature(header, at)
        else:
            doubt = _other_light(header, at, inputs[0]) if one_sweep else _other_course(header, at, inputs)
        if doubt:
            doubts.append(f"{header.shown(at)} is not taken as the {role}, since {doubt}")
        else:
            believed.append(at)
    if doubts and not believed:
        header.warn(f"{doubts[0]}; if it is the modules', name it with --{role}-column")
    best = header.best(role, believed)
    columns = [
        header.column(role, at)._replace(guessed=not plain or header.names[at].text != role) for at in best
    ]
    if len(columns) < 2 or (role == "irradiance" and _before_and_after(header, columns)):
        return tuple(columns)
    names = " and ".join(header.shown(column.position) for column in columns[:6])
    if _agree(header, columns, AGREEMENT[role]):
        header.warn(
            f"{names} agree in the first rows; the first is used unless --{role}-column names another"
        )
        return (columns[0],)
    if role == "temperature" and all(header.names[column.position].is_of_module for column in columns):
        return tuple(columns)
    if len(inputs) > 1:
        header.warn(
            f"{names} differ, so neither is used; give each array its own in the site file's `columns`"
        )
        return ()
    header.only(role, [column.position for column in columns])
    return ()


def _other_temperature(header: Header, position: int) -> str | None:
    """Say what else a temperature probably is, going by the columns around it."""
    name, others = header.names[position], header.names
    inverter = any(other.is_ac for other in others)
    has_light = any(np.nansum(header.numbers(at)) for at in header.candidates("irradiance"))
    if inverter and not has_light:
        # Inverters call their own power stage a module.
        surely = name.is_of_module and not {"module", "modul", "modulo", "mod"}.intersection(name.words)
        return None if surely or "pv" in name.words else "in an inverter's log it is the inverter's own"
    if name.is_of_module:
        return None
    if any(other.is_of_weather_station for other in others) and not any(other.is_of_air for other in others):
        return "among a weather station's columns it is the air's"
    inverter |= not has_light and any(other.is_of_battery or other.is_energy for other in others)
    return "in an inverter's log it may be the inverter's own" if inverter else None


def _other_course(header: Header, position: int, inputs: list[Input]) -> str | None:
    """Say why a column of a log is not the light that its inputs get."""
    light, tried = header.numbers(position), []
    for each in inputs[:: len(inputs) // 8 + 1]:
        voltage, current = (header.numbers(column.position) for column in (each.voltage, each.current))
        if is_tracked(voltage, current) and quantile(current, 0.98) > 0.2:
            tried.append(other_light(light, current, header.names[position].unit is not None))
    return tried[0] if tried and all(tried) else None


def _other_light(header: Header, position: int, first: Input) -> str | None:
    """Say why an irradiance is not that of the sweep beside it: a flash tester lists several traces."""
    light = header.values(header.column("irradiance", position))
    voltage, current = np.abs(header.values(first.voltage)), np.abs(header.values(first.current))
    known = np.isfinite(light + voltage + current) & (voltage + current > 0)  # zeros are padding
    if known.sum() < 5 or _spread(light[known]) < _DRIFT:
        return None
    between = header.names[max(first.voltage.position, first.current.position) + 1 : position]
    if sum(name.unit is not None and name.unit.quantity == "voltage" for name in between) >= 2:
        return "it changes from row to row, and stands among the columns of other traces"
    flat = known & (voltage <= _FLAT_PART * voltage[known].max())
    if flat.sum() < 5 or not is_sweep(voltage, current) or _spread(light[flat]) < _DRIFT:
        return None
    follows = 3 * _spread(current[flat]) > _spread(light[flat])
    return None if follows else "it changes during the sweep and the current does not follow"


def _spread(values: Values) -> float:
    return float(np.ptp(values) / max(np.abs(values).max(), 1e-9))


def _agree(header: Header, columns: list[Column], within: float) -> bool:
    values = np.array([header.values(column) for column in columns])
    return not (np.fmax.reduce(values) - np.fmin.reduce(values) > within).any()


def _before_and_after(header: Header, columns: list[Column]) -> bool:
    one, other, *more = (set(header.names[column.position].words) for column in columns)
    return not more and one ^ other in ({"before", "after"}, {"start", "end"}, {"pre", "post"})
