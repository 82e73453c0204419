"""What is learnt of an array from its latest weeks of operating points."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from models.diagnosis.types import Difference, Sister
from models.evidence.days.record import Day
from models.evidence.days.usual import BINS, Usual, learn
from models.evidence.days.witnesses import ALONE, FIRST_SISTER, MOST_SISTERS, WITNESSES, Quantity
from models.types import Floats

USUAL_DAYS = 20  # from which the usual is learnt: few enough to follow the season, and enough for a median
LONGEST_LOOK = 7  # days in which a drop is sought; they are not yet part of the usual
_OLDEST = 60 * 24  # hours; after a longer gap the season is another
_BEST_AFTER = 12  # days that it takes to say what an array's best weeks were
_BETTER_THAN_BEST = 0.01  # an array cannot improve by more: beyond that, it is the witness that has a fault
# One point scatters twice as far as an hour's median. The point model knows these ranges of scatter.
_POINT_FACTOR, _CURRENT_SCATTER, _VOLTAGE_SCATTER = 2.0, (0.022, 0.08), (0.008, 0.025)
_BIN_MIDDLES = np.array([75.0, 130.0, 230.0, 400.0, 620.0, 880.0])  # W/m²


@dataclass(frozen=True)
class History:
    """It changes once a day."""

    setup: str = ""  # the module and layout that it was learnt for
    sisters: tuple[str, ...] = ()  # their keys, in the order of their columns; "" for a free one
    twins: tuple[str, ...] = ()  # those of them that have the same module and layout
    days: tuple[Day, ...] = ()
    best: dict[int, Usual] = field(default_factory=dict)  # by witness; it never falls, so slow faults show
    differences: tuple[dict[str, Difference], ...] = ()  # from each sister, in each bin of light
    good_hours: tuple[float | None, ...] = ()  # each witness of shade in the best hours of the last day
    layout: str | None = None  # the sentence, while the output fits another layout

    def with_sisters(self, sisters: tuple[Sister, ...]) -> "History":
        """Return it with a column for each of the nearest sisters, as far as there is room."""
        if all(sister.key in self.sisters for sister in sisters):
            return self
        keys, twins = [*self.sisters, *[""] * MOST_SISTERS][:MOST_SISTERS], list(self.twins)
        for sister in sisters:
            if sister.key not in keys and "" in keys:
                keys[keys.index("")] = sister.key
                twins += [sister.key] * sister.twin
        return self if tuple(keys) == self.sisters else replace(self, sisters=tuple(keys), twins=tuple(twins))

    def with_day(self, day: Day) -> "History":
        kept = [each for each in self.days if 0 < day.first - each.first < _OLDEST]
        return replace(self, days=(*kept[1 - USUAL_DAYS - LONGEST_LOOK :], day))

    def without(self, columns: list[int], since: int) -> "History":
        """Forget what these witnesses said from that hour on, so that a past fault is not learnt as usual."""
        days = []
        for day in self.days:
            hours = day.hours
            hours[:, columns] = np.nan
            days.append(Day.of(day.first, hours) if day.first >= since else day)
        return replace(self, days=tuple(days))

    def usual(self, days: list[Floats], column: int) -> Usual | None:
        """Return what is usual in these days, but no more than the array can be expected to keep up."""
        usual, best = learn(days[-USUAL_DAYS:], column), self.best.get(column)
        if usual and best and (excess := _excess(usual, best)) > 0:
            return usual.lowered(excess)
        return usual

    def with_learnt(self, usuals: dict[int, Usual], sound: set[Quantity]) -> "History":
        """Take on what is usual now. `sound` has the quantities that have no fault."""
        best = dict(self.best)
        for column, usual in usuals.items():
            ripe = column != ALONE and WITNESSES[column].quantity in sound and usual.days >= _BEST_AFTER
            if ripe and (column not in best or usual.above(best[column]) > 0):
                best[column] = usual
        differences = self.differences if len(sound) < 2 else _differences(self.sisters, usuals)
        return replace(self, best=best, differences=differences)

    def without_lost_sisters(self, days: list[Floats]) -> "History":
        """Free the column of a sister that has left the site file, or has given nothing for weeks."""
        for index, key in enumerate(self.sisters):
            columns = FIRST_SISTER + 2 * index, FIRST_SISTER + 2 * index + 1
            if key and len(days) > USUAL_DAYS and all(np.isnan(day[:, columns]).all() for day in days):
                best = {column: usual for column, usual in self.best.items() if column not in columns}
                return replace(
                    self, best=best, sisters=tuple("" if each == key else each for each in self.sisters)
                )
        return self

    def difference(self, irradiance: float) -> dict[str, Difference]:
        """Return how the array usually differs from each sister in this light."""
        return self.differences[bisect_left(BINS, irradiance)] if self.differences else {}


def _excess(usual: Usual, best: Usual) -> float:
    """Return how far the usual lies above both the best weeks and the datasheet."""
    excess = min(usual.above(best), median(usual.deviation))
    return 0.0 if math.isnan(excess) or excess < _BETTER_THAN_BEST else excess


def _differences(sisters: tuple[str, ...], usuals: dict[int, Usual]) -> tuple[dict[str, Difference], ...]:
    found: tuple[dict[str, Difference], ...] = tuple({} for _ in _BIN_MIDDLES)
    for index, key in enumerate(sisters):
        voltage, current = (usuals.get(FIRST_SISTER + 2 * index + place) for place in (0, 1))
        if current is None:
            continue
        amps, amps_scatter = current.at(_BIN_MIDDLES)
        volts, volts_scatter = voltage.at(_BIN_MIDDLES) if voltage else np.zeros((2, len(_BIN_MIDDLES)))
        scatters = (
            np.clip(_POINT_FACTOR * amps_scatter, *_CURRENT_SCATTER),
            np.clip(_POINT_FACTOR * volts_scatter, *_VOLTAGE_SCATTER),
        )
        for by_key, row in zip(
            found, np.nan_to_num([amps, volts, *scatters]).T.round(4).tolist(), strict=True
        ):
            by_key[key] = Difference(*row)
    return found
