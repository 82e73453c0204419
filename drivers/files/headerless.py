"""Names the columns of a table without a header, where its numbers leave only one way to read it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drivers.files.columns import cell
from drivers.files.dialect import Row
from drivers.files.numbers import Numbers, Values, is_list, is_number, list_items
from drivers.files.options import ReadOptions
from drivers.files.origin import Origin
from drivers.files.reshaping import PLAIN_FORM
from drivers.files.times import time_kind
from drivers.files.units import POSSIBLE, Unit

_WIDEST = 16  # columns of numbers; with more, a row is likely a sweep and no flag would help


def guess_columns(rows: Sequence[Row], options: ReadOptions, origin: Origin, line: int) -> ReadOptions:
    """Return `options` with the columns numbered, in the order time, voltage, current and so on."""
    first = rows[0]
    times = [at for at in (0, 1) if _is_time(cell(first, at), at, len(first))]
    numeric = [at for at in range(min(len(first), 200)) if at not in times and _is_numeric(rows[:20], at)]
    roles = _roles([_values(rows, at) for at in numeric[:5]])
    # A workbook's other sheets may hold what is wanted.
    refusal = origin.error if origin.sheet is None else origin.no_table
    if roles is None and len(numeric) > _WIDEST:
        raise refusal(
            f"has {len(numeric)} columns of numbers and no header. If two of them are voltage and current, "
            f"number them with --voltage-column and --current-column; if not, make it {PLAIN_FORM}",
            line,
        )
    if roles is None or options.voltage_column or options.current_column:
        raise refusal(
            "there is no header, and the numbers do not show which column is which; give their numbers "
            "with --voltage-column and --current-column, and with --time-column, --irradiance-column "
            "and --temperature-column if there are such",
            line,
        )
    numbers = {role: str(at + 1) for role, at in zip(roles, numeric, strict=False)}
    return replace(
        options,
        voltage_column=numbers["voltage"],
        current_column=numbers["current"],
        irradiance_column=options.irradiance_column or numbers.get("irradiance"),
        temperature_column=options.temperature_column or numbers.get("temperature"),
        time_column=options.time_column or "+".join(str(at + 1) for at in times) or None,
    )


def _is_numeric(rows: Sequence[Row], position: int) -> bool:
    return any(is_number(cell(row, position)) or is_list(cell(row, position)) for row in rows)


def _is_time(text: str, position: int, width: int) -> bool:
    if is_number(text):
        # Five digits are a spreadsheet's day, but as well a voltage in mV.
        return position == 0 and width > 2 and len(text.split(".")[0]) > 8 and time_kind(text) is not None
    return time_kind(text) is not None


def _values(rows: Sequence[Row], position: int) -> Values:
    cells = [cell(row, position) for row in rows]
    if is_list(cells[0]):
        cells = list_items(cells[0])
    numbers = Numbers("comma" if any("," in text and "." not in text for text in cells) else "point")
    return np.clip(np.nan_to_num(numbers.column(cells, Unit(""))[0]), -1e12, 1e12)


def _roles(columns: list[Values]) -> tuple[str, ...] | None:
    if len(columns) < 2:
        return None
    voltage, current, *others = columns
    # A module has more volts than amperes. Anything else is a cell, milliamperes, or the other order.
    if np.abs(voltage).max() <= np.abs(current).max():
        return None
    if not others or _is_power(others[0], voltage, current):
        return ("voltage", "current")
    counts_rows = len(voltage) > 2 and (np.diff(voltage) == 1).all()
    if len(others) == 2 and not counts_rows and _is_weather(*others):
        return ("voltage", "current", "irradiance", "temperature")
    return None


def _is_power(power: Values, voltage: Values, current: Values) -> bool:
    if not len(power) == len(voltage) == len(current):
        return False
    return bool(np.abs(power - voltage * current).max() <= 0.02 * np.abs(power).max())


def _is_weather(irradiance: Values, temperature: Values) -> bool:
    return all(
        low <= np.percentile(values, 10) and np.percentile(values, 90) <= high
        for values, (low, high) in zip((irradiance, temperature), POSSIBLE.values(), strict=True)
    )
