"""An array's verdicts as columns of numbers, which take 44 bytes a verdict however long the history is."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from agent.messages.verdict import Verdict
from agent.store.reader import time_of
from agent.system.times import in_zone
from models.kinds import KINDS

# What a verdict is drawn as. "dark" is inconclusive for want of light.
OUTCOMES: tuple[str, ...] = ("dark", "inconclusive", "healthy", *KINDS)
DARK, INCONCLUSIVE, HEALTHY = range(3)
_CODES = {outcome: code for code, outcome in enumerate(OUTCOMES)}
_COLUMNS = 9
_LEAST_FOR_SLOPES = 400.0  # W/m²; in less light `rs` is mostly the cells', and its correction mostly error


@dataclass(frozen=True)
class VerdictSeries:
    """NaN stands for what a verdict lacks."""

    seconds: NDArray[np.float64]  # as `clock_seconds` gives them
    outcome: NDArray[np.uint8]  # an index of OUTCOMES; of several faults, the costliest
    stc_power: NDArray[np.float32]
    loss: NDArray[np.float32]
    plane: NDArray[np.float32]  # two columns: the principal components
    point: NDArray[np.float32]  # two columns: Vmp and Imp at STC
    slopes: NDArray[np.float32]  # two columns: rs and rsh at STC, of sweeps in good light and without shade
    faults: Counter[str]  # the verdicts in which each kind appears

    def counts(self) -> dict[str, int]:
        tally = np.bincount(self.outcome, minlength=len(OUTCOMES))
        return {outcome: int(count) for outcome, count in zip(OUTCOMES, tally, strict=True) if count}


def clock_seconds(time: datetime) -> float:
    """Return the seconds since 1970 that people's clock showed, so that noon is drawn at noon."""
    offset = in_zone(time).utcoffset()
    return time.timestamp() + (offset.total_seconds() if offset else 0.0)


def gather(verdicts: Iterable[Verdict]) -> dict[str, VerdictSeries]:
    """Return each array's series, in one pass."""
    columns: defaultdict[str, _Columns] = defaultdict(_Columns)
    for verdict in verdicts:
        columns[verdict.array].add(verdict)
    return {name: each.series() for name, each in columns.items()}


class _Columns:
    def __init__(self) -> None:
        self._seconds = array("d")
        self._figures = array("f")
        self._faults: Counter[str] = Counter()

    def add(self, verdict: Verdict) -> None:
        time, stc = time_of(verdict), verdict.stc
        for fault in verdict.faults:
            self._faults[fault.kind] += 1
        dark = verdict.reason == "low_irradiance"
        outcome = verdict.faults[0].kind if verdict.faults else "dark" if dark else verdict.status
        power, *point = (stc.pmp, stc.vmp, stc.imp) if stc else (None, None, None)
        slopes = (stc.rs or None, stc.rsh or None) if stc and _has_true_slopes(verdict) else (None, None)
        figures = (power, verdict.power_loss, *(verdict.pca or (None, None)), *point, *slopes)
        self._figures.append(_CODES[outcome])
        self._figures.extend([math.nan if figure is None else figure for figure in figures])
        self._seconds.append(clock_seconds(time))

    def series(self) -> VerdictSeries:
        table = np.frombuffer(self._figures, np.float32).reshape(-1, _COLUMNS)
        return VerdictSeries(
            np.frombuffer(self._seconds),
            table[:, 0].astype(np.uint8),
            table[:, 1],
            table[:, 2],
            table[:, 3:5],
            table[:, 5:7],
            table[:, 7:9],
            self._faults,
        )


def _has_true_slopes(verdict: Verdict) -> bool:
    """A growing resistance is `uncertain` before it is a fault. Shade and dirt make slopes of their own."""
    covered = any(KINDS[fault.kind].shaded or fault.kind == "low_current" for fault in verdict.faults)
    bright = (verdict.irradiance or 0) >= _LEAST_FOR_SLOPES
    return verdict.reason in (None, "uncertain") and bright and not covered
