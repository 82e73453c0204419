"""What the numbers show columns and rows to be: an array's or the grid's, a sweep or a log.

Each function takes the same rows of a few columns, with NaN for what is missing. Too few rows show nothing.
"""

import math
from collections.abc import Mapping
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from drivers.files.records import Floats

Mask = NDArray[np.bool_]

HIGHEST_VOLTAGE = 2000.0  # arrays are built for 1500 V at most
_HIGHEST_CURRENT = 20_000.0
_FEWEST_ROWS = 12
# What a register of 16 or 32 bits holds for "no reading", in any of the usual scales.
_NO_READING = [(2**bits - less) / 10**k for bits in (15, 16, 31, 32) for less in (0, 1) for k in range(4)]
_BATTERIES = ((11, 15.5), (22, 31), (44, 60))  # V
_GRIDS = ((100, 135), (200, 260), (265, 290), (370, 425), (460, 500))
NO_TIME_OF_DAY = (
    "these rows are no sweep, so each is taken as an operating point; they lack a time of day, "
    "which alarms need: if a column has it, name it with --time-column"
)
FEWEST_POINTS = 8  # with fewer, a run of voltages may be chance
_TURN = 0.3  # of the range of voltage: going back by more ends a pass, and noise is far less
_NEAR_SHORT_CIRCUIT = 0.3  # of the highest voltage; no inverter draws current down there
_TRACKED = 0.6  # of the highest voltage, above which a tracker holds its array


def is_no_reading(values: Floats) -> Mask:
    sizes = np.abs(values)
    found: Mask = sizes > 32
    found[found] = np.isin(np.minimum(sizes[found], 1e12).round(3), _NO_READING)
    return found


def is_reading(voltage: Floats, current: Floats) -> Mask:
    """Return the points that an array can have given."""
    return (
        (np.abs(voltage) < HIGHEST_VOLTAGE) & (np.abs(current) < _HIGHEST_CURRENT) & ~is_no_reading(current)
    )


def quantile(values: Floats, share: float) -> float:
    known = np.sort(values[~np.isnan(values)])
    return float(known[round(share * (len(known) - 1))]) if len(known) else math.nan


def flowing(flow: Floats, share: float = 0.02) -> Mask:
    """Return the rows in which a current or power passes that share of its usual highest."""
    return flow > share * quantile(flow[flow > 0], 0.95)


def is_whole(values: Floats) -> bool:
    return not (values % 1 > 0).any()


def factor(one: Floats, other: Floats) -> float:
    """Return how many times `other` is in `one`, or NaN unless they rise and fall together."""
    rows = flowing(one, 0.2) & ~np.isnan(other)
    if rows.sum() < 3:
        return math.nan
    ratios = one[rows] / np.maximum(other[rows], 1e-12)
    usual = quantile(ratios, 0.5)
    return usual if quantile(np.abs(ratios / usual - 1), 0.7) < 0.1 and usual < 1e9 else math.nan


def decades(ratio: float) -> int | None:
    """Return the power of ten that a ratio of two powers is, give or take an inverter's losses."""
    if not 0 < ratio < math.inf:
        return None
    nearest = round(math.log10(ratio))
    return nearest if 0.9 < ratio / 10.0**nearest < 1.2 else None


def is_tracked(voltage: Floats, flow: Floats) -> bool:
    """Whether the voltage stays in one place while current flows, which in a sweep it does not."""
    volts = voltage[flowing(flow, 0.2)]
    return len(volts) >= 3 and quantile(volts, 0.15) > _TRACKED * quantile(volts, 0.85)


def other_source(voltage: Floats, flow: Floats, said_dc: bool) -> str | None:
    """Say whose voltage this is, and how that shows, if it is the grid's or a battery's.

    An array's is gone at night, low at dawn, and falls again as the sun heats the modules. Theirs is there at
    all hours, and rises a little with the current that is fed in.
    """
    lit, strong = flowing(flow) & (voltage > 0), flowing(flow, 0.3) & (voltage > 0)
    if not _varies(flow[lit]):
        return None
    low, usual, high = (quantile(voltage[lit], share) for share in (0.03, 0.5, 0.97))
    battery, grid = (any(least <= usual <= most for least, most in each) for each in (_BATTERIES, _GRIDS))
    spread, rises = (high - low) / usual, correlation(voltage[strong], flow[strong]) > 0.5
    if not (battery or grid) or spread > 0.25:
        return None
    dark = voltage[flow == 0]
    all_night = len(dark) > 0.25 * len(flow) and np.mean(np.abs(dark / usual - 0.96) < 0.1) > 0.95
    steady = (spread < 0.05 and rises) if said_dc else (spread < 0.04 or (spread < 0.1 and rises))
    if not (steady or (all_night and (rises or not said_dc))):
        return None
    return f"it stays between {low:.0f} and {high:.0f} V, like {'a battery' if battery else 'the grid'}'s"


def products(columns: Mapping[int, Floats]) -> list[tuple[int, int]]:
    """Return the columns that are an array's voltage and current: a third is their product, in W or kW."""
    fits: list[tuple[float, int, int, int]] = []
    for current, amperes in columns.items():
        lit, strong = flowing(amperes), flowing(amperes, 0.3)
        if not _varies(amperes[lit]):
            continue
        usual = {at: quantile(values[strong], 0.5) for at, values in columns.items()}
        for voltage in (at for at in columns if _is_arrays(columns[at], amperes, lit, strong)):
            watts = (columns[voltage] * amperes)[strong]
            for power, scale in product(columns.keys() - {voltage, current}, (1, 1000)):
                if abs(usual[power] * scale / (usual[voltage] * usual[current]) - 1) < 0.15:
                    misses = np.abs(columns[power][strong] * scale / np.maximum(watts, 1e-9) - 1)
                    fits.append((quantile(misses, 0.7), voltage, current, power))
    found: list[tuple[int, int]] = []
    taken: set[int] = set()
    for _, voltage, current, power in sorted(fit for fit in fits if fit[0] < 0.02):
        if taken.isdisjoint((voltage, current, power)):
            taken.update((voltage, current, power))
            found.append((voltage, current))
    return sorted(found)


def _is_arrays(voltage: Floats, flow: Floats, lit: Mask, strong: Mask) -> bool:
    """Whether a column moves as only an array's voltage does, with nothing else to vouch for it."""
    if not 10 < (usual := quantile(voltage[strong], 0.5)) < HIGHEST_VOLTAGE:
        return False
    spread = (quantile(voltage[lit], 0.97) - quantile(voltage[lit], 0.03)) / usual
    supply = any(least <= usual <= most for least, most in _BATTERIES + _GRIDS)
    steady = quantile(voltage[strong], 0.1) > 0.75 * quantile(voltage[strong], 0.9)
    return steady and spread > 0.03 and not (supply and correlation(voltage[strong], flow[strong]) > -0.3)


def is_daylit(flow: Floats) -> bool:
    return _varies(flow[flowing(flow)])


def _varies(flow: Floats) -> bool:
    """Whether a current or power goes from dim to bright."""
    return len(flow) >= _FEWEST_ROWS and quantile(flow, 0.05) < 0.3 * quantile(flow, 0.95)


def correlation(one: Floats, other: Floats) -> float:
    """Return it for the rows that have both; NaN if they are few, or either stands still."""
    rows = ~np.isnan(one + other)
    if rows.sum() < _FEWEST_ROWS / 2 or not (np.ptp(one[rows]) and np.ptp(other[rows])):
        return math.nan
    with np.errstate(all="ignore"):
        return float(np.corrcoef(one[rows], other[rows])[0, 1])


def other_light(light: Floats, flow: Floats, has_unit: bool) -> str | None:
    """Say why this is not the irradiance, if the current goes from dim to bright and it does not."""
    lit = flowing(flow) & ~np.isnan(light)
    if not (_varies(flow[lit]) and light[lit].any()):
        return None
    if not correlation(light[lit], flow[lit]) > 0.3:
        return "it does not rise and fall with the current"
    # Below 2 it is in kW/m², which is told of any table.
    return "it stays below 120, like a percentage" if not has_unit and 2 <= light[lit].max() < 120 else None


def is_sum(total: Floats, parts: list[Floats]) -> bool:
    return bool(parts) and abs(factor(total, np.nansum(parts, axis=0)) - 1) < 0.06


def counter_scale(counter: Floats, power: Floats, seconds: Floats, steps: Mask) -> float | None:
    """Return the Wh in one count, if the column counts this power's energy and is never reset.

    `steps` marks the rows that have the same input as the row before them.
    """
    counter = np.where(counter > 0, counter, np.nan)  # a sleeping inverter gives zeros
    hours, counts = np.diff(seconds) / 3600, np.diff(counter)
    counts, hours = counts * np.sign(hours), np.abs(hours)  # the newest may come first
    energy = hours * (power[1:] + power[:-1]) / 2
    near = steps[1:] & (hours > 0) & (hours <= 1.01) & ~np.isnan(counts + energy)
    if (counts[near] > 0).sum() < 5 or not energy[near].sum() > 0:
        return None
    scale = decades(energy[near].sum() / max(counts[near].sum(), 1e-12))
    # A count of hours may add up to the same by chance, but does not run faster in the sun.
    sunny = near & (power[1:] > quantile(power[1:][near], 0.5))
    if scale is None or abs(counts[sunny].sum() * 10.0**scale / energy[sunny].sum() - 1) > 0.2:
        return None
    # One of the day starts again each night, so over a gap it tells nothing.
    known = ~np.isnan(counter)
    series, moved = np.cumsum(~steps)[known], np.diff(seconds[known])
    same = np.diff(series) == 0
    falls = (np.diff(counter[known]) * np.sign(moved))[same] < 0
    overnight = (np.abs(moved[same]) > 6 * 3600).any() or np.ptp(seconds[known]) > 86400
    old = quantile(counter, 0.02) * 10.0**scale > 24 * quantile(power, 0.98)
    return 10.0**scale if old or (overnight and not falls.any()) else None


def sweep_starts(voltage: Floats) -> list[int]:
    """Return the first row of each sweep in rows that go through the voltages several times, else [0].

    Once up and once down is one sweep, which tracers make to cancel a module's capacitance.
    """
    rows = np.flatnonzero(np.isfinite(voltage))
    volts = np.clip(voltage[rows], -1e12, 1e12)
    if len(volts) < 2 * FEWEST_POINTS or _travel(volts) <= 1.5 * np.ptp(volts):
        return [0]
    passes = _passes(volts)
    rising = [volts[last] > volts[first] for first, last in passes]
    covered = sum(last - first + 1 for first, last in passes)
    if len(passes) < 2 or covered < 0.8 * len(volts) or rising in ([True, False], [False, True]):
        return [0]
    starts = [0]
    for (_, end), (start, _) in pairwise(passes):
        # The points between two passes go with the nearer; the fly-back is the largest step among them.
        step = int(np.abs(np.diff(volts[end : start + 1])).argmax()) if start > end else 0
        starts.append(int(rows[end + step + 1]))
    return starts


def _passes(volts: Floats) -> list[tuple[int, int]]:
    """Return the first and last index of each steady run up or down."""
    turn, values = _TURN * float(np.ptp(volts)), volts.tolist()
    turns, lowest, highest, direction = [], 0, 0, 0
    for at, value in enumerate(values):
        lowest = at if value < values[lowest] else lowest
        highest = at if value > values[highest] else highest
        if direction <= 0 and value - values[lowest] > turn:
            turns.append(lowest)
            direction, highest = 1, at
        elif direction >= 0 and values[highest] - value > turn:
            turns.append(highest)
            direction, lowest = -1, at
    turns.append(highest if direction > 0 else lowest)
    return [
        (first, last)
        for first, last in pairwise(turns)
        if last - first + 1 >= FEWEST_POINTS and _is_steady(volts[first : last + 1])
    ]


def _is_steady(volts: Floats) -> bool:
    """Whether voltages go one way in steps. A reading that drops out makes one leap, and starts no sweep."""
    steps, span = np.abs(np.diff(volts)), abs(volts[-1] - volts[0])
    return bool(steps.sum() < 2 * span and steps.max() < 0.5 * span)


def is_sweep(voltage: Floats, current: Floats) -> bool:
    """Whether rows surely are from sweeps: the voltage moves in order, and current flows near zero volts."""
    volts, amperes = _known(voltage, current)
    if len(volts) < FEWEST_POINTS or not _near_short_circuit(volts, amperes).any():
        return False
    rises = np.sign(np.diff(volts))
    return bool(abs(rises.sum()) > 0.7 * max(int(np.count_nonzero(rises)), FEWEST_POINTS))


def is_log(voltage: Floats, current: Floats) -> bool:
    """Whether rows are operating points: their current follows the order of the rows, not the voltage."""
    volts, amperes = _known(voltage, current)
    if len(volts) < 3 or _near_short_circuit(volts, amperes).mean() > 0.02:
        return False
    if len(volts) < FEWEST_POINTS:
        return is_one_place(voltage, current) and _travel(volts) > 1.001 * float(np.ptp(volts))
    return _travel(amperes) < 0.7 * _travel(amperes[np.argsort(volts, kind="stable")])


def is_one_place(voltage: Floats, current: Floats) -> bool:
    """Whether all the voltages are ones at which a tracker might hold the same array."""
    volts, _ = _known(voltage, current)
    return not len(volts) or bool(volts.min() >= _TRACKED * volts.max())


def _known(voltage: Floats, current: Floats) -> tuple[Floats, Floats]:
    known = np.isfinite(voltage) & np.isfinite(current)
    return np.minimum(np.abs(voltage[known]), 1e12), np.minimum(np.abs(current[known]), 1e12)


def _near_short_circuit(volts: Floats, amperes: Floats) -> Mask:
    return (volts < _NEAR_SHORT_CIRCUIT * float(volts.max())) & (amperes > 0.5 * float(amperes.max()))


def _travel(values: Floats) -> float:
    return float(np.abs(np.diff(values)).sum())
