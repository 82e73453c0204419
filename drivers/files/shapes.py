"""Tells from the numbers alone whether rows are one sweep, several, or a log of operating points."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.files.numbers import Values

NO_TIME_OF_DAY = (
    "these rows are no sweep, so each is taken as an operating point; they lack a time of day, "
    "which alarms need: if a column has it, name it with --time-column"
)
PAUSE = 90.0  # s; longer than any wait between two points of a tracer, even with times cut to the minute
FEWEST_POINTS = 8  # with fewer, a run of voltages may be chance
_TURN = 0.3  # of the range of voltage: going back by more ends a pass, and noise is far less
_NEAR_SHORT_CIRCUIT = 0.3  # of the highest voltage; no inverter draws current down there
_TRACKED = 0.6  # of the highest voltage, above which a tracker holds its array


def sweep_starts(voltage: Values) -> list[int]:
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


def _passes(volts: Values) -> list[tuple[int, int]]:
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


def _is_steady(volts: Values) -> bool:
    """Whether voltages go one way in steps. A reading that drops out makes one leap, and starts no sweep."""
    steps, span = np.abs(np.diff(volts)), abs(volts[-1] - volts[0])
    return bool(steps.sum() < 2 * span and steps.max() < 0.5 * span)


def is_sweep(voltage: Values, current: Values) -> bool:
    """Whether rows surely are from sweeps: the voltage moves in order, and current flows near zero volts."""
    volts, amperes = _known(voltage, current)
    if len(volts) < FEWEST_POINTS or not _near_short_circuit(volts, amperes).any():
        return False
    rises = np.sign(np.diff(volts))
    return bool(abs(rises.sum()) > 0.7 * max(int(np.count_nonzero(rises)), FEWEST_POINTS))


def is_log(voltage: Values, current: Values) -> bool:
    """Whether rows are operating points: their current follows the order of the rows, not the voltage."""
    volts, amperes = _known(voltage, current)
    if len(volts) < 3 or _near_short_circuit(volts, amperes).mean() > 0.02:
        return False
    if len(volts) < FEWEST_POINTS:
        return is_one_place(voltage, current) and _travel(volts) > 1.001 * float(np.ptp(volts))
    return _travel(amperes) < 0.7 * _travel(amperes[np.argsort(volts, kind="stable")])


def is_one_place(voltage: Values, current: Values) -> bool:
    """Whether all the voltages are ones at which a tracker might hold the same array."""
    volts, _ = _known(voltage, current)
    return not len(volts) or bool(volts.min() >= _TRACKED * volts.max())


def _known(voltage: Values, current: Values) -> tuple[Values, Values]:
    known = np.isfinite(voltage) & np.isfinite(current)
    return np.minimum(np.abs(voltage[known]), 1e12), np.minimum(np.abs(current[known]), 1e12)


def _near_short_circuit(volts: Values, amperes: Values) -> NDArray[np.bool_]:
    return (volts < _NEAR_SHORT_CIRCUIT * float(volts.max())) & (amperes > 0.5 * float(amperes.max()))


def _travel(values: Values) -> float:
    return float(np.abs(np.diff(values)).sum())
