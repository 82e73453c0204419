"""Ranking the strings of a survey: each one's key figures against the median of its sisters'.

Strings that are swept one by one without sensors hide a short, or dirt, in their inferred weather. Their
diagnoses then name no fault, and only this comparison shows them as low.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from statistics import median
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from models.curves.cleaning import BadSweepError, clean
from models.curves.curve import Curve
from models.diagnosis.sisters import families, sisters_in_turn
from models.diagnosis.types import Diagnosis, Measurement
from models.kinds import SENSORS, Sensor
from models.physics.array import Array

_OVERFLOW = 1e6  # V or A; instruments write "not measured" as 9.9e37 and the like


class KeyFigure(NamedTuple):
    name: str
    field: str  # of Figures
    sensors: tuple[Sensor, ...]  # with which it is compared at STC
    # The change for the worse that stands out: about five times the scatter of sound strings side by side
    limit: float


FIGURES = VOC, ISC, FILL_FACTOR, RS, RSH = (
    KeyFigure("Voc", "voc", ("temperature",), -0.02),
    KeyFigure("Isc", "isc", ("irradiance",), -0.1),
    KeyFigure("fill factor", "fill_factor", SENSORS, -0.05),
    # The slopes' correction needs no sensor: it goes by the sweep's own Isc.
    KeyFigure("Rs", "rs", (), 0.25),
    KeyFigure("Rsh", "rsh", (), -math.inf),  # sound strings differ tenfold
)


@dataclass(frozen=True)
class StringSweep:
    """One diagnosed sweep of a named string."""

    name: str
    array: Array
    family: Hashable  # see models.diagnosis.sisters
    measurement: Measurement
    diagnosis: Diagnosis

    @cached_property
    def curve(self) -> Curve | None:
        try:
            return clean(self.measurement.voltage, self.measurement.current)
        except BadSweepError:
            return None

    def value(self, figure: KeyFigure) -> float | None:
        """Return a figure as it was measured. A dead string gives no curve, but has a Voc and an Isc."""
        found = self.diagnosis
        dead = found.measured is None and (bool(found.faults) or found.reason == "low_irradiance")
        if dead and figure in (VOC, ISC):
            points = np.abs(self.measurement.voltage if figure is VOC else self.measurement.current)
            return float(points[points < _OVERFLOW].max(initial=0.0))
        return getattr(found.measured, figure.field, None)

    def rated(self, figure: KeyFigure) -> float:
        array, sheet = self.array, self.array.module.datasheet
        if figure in (RS, RSH):
            return array.rated_ohms
        if figure is FILL_FACTOR:
            return sheet.pmp / (sheet.isc * sheet.voc)
        return sheet.voc * array.modules_per_string if figure is VOC else sheet.isc * array.strings

    def share(self, figure: KeyFigure, at_stc: bool) -> float | None:
        """Return a figure as a share of the datasheet's, so that unlike strings can be compared."""
        value = getattr(self.diagnosis.stc, figure.field) if at_stc else self.value(figure)
        return None if value is None else value / self.rated(figure)

    def is_corrected(self, figure: KeyFigure) -> bool:
        """Say whether a figure is known at STC from sensors, and not from inferred weather."""
        found = self.diagnosis
        # A sensor that the curve contradicts is still listed as read.
        return bool(found.stc and found.reason != "bad_sensor") and all(
            self.measurement.reading(sensor) is not None and sensor not in found.inferred
            for sensor in figure.sensors
        )


_Sweep = TypeVar("_Sweep", bound=StringSweep)


@dataclass(frozen=True)
class RankedString(Generic[_Sweep]):
    """A string by one of its sweeps, with that sweep's sisters."""

    sweep: _Sweep
    sisters: Sequence[_Sweep]
    changes: dict[KeyFigure, float]  # from the sisters' median: -0.05 is 5 % below
    sweeps: int  # of this string
    faulty: int  # of those

    @cached_property
    def low(self) -> list[KeyFigure]:
        """The figures that stand out: too low, or for Rs too high."""
        return [figure for figure, change in self.changes.items() if change / figure.limit > 1]

    @property
    def standing(self) -> str:
        """One of fault, low, inconclusive and healthy. A low string has no named fault, but stands out."""
        status = self.sweep.diagnosis.status
        return "low" if self.low and status != "fault" else status

    @property
    def stands_out(self) -> bool:
        return self.standing in ("fault", "low")

    @property
    def one_by_one(self) -> bool:
        """Whether its sisters were swept at other moments, so that its diagnosis knows nothing of them."""
        now = self.sweep.measurement.seconds
        return bool(self.sisters) and (now is None or self.sisters[0].measurement.seconds != now)

    @property
    def loss(self) -> float | None:
        """The share of power lost: by its diagnosis, or by the low figures where that missed them."""
        # A high Rs costs what the fill factor lacks, however little that is.
        blamed = [*self.low, FILL_FACTOR] if RS in self.low else self.low
        factors = [each for each in (VOC, ISC, FILL_FACTOR) if each in blamed]
        by_figures = 1 - math.prod(1 + min(self.changes.get(each, 0.0), 0.0) for each in factors)
        if self.standing == "low":
            return by_figures
        # Weather that is inferred from a low Voc or Isc hides a part of the loss.
        found = self.sweep.diagnosis
        hidden = self.one_by_one and found.inferred and (VOC in factors or ISC in factors)
        return max(found.power_loss or 0.0, by_figures) if hidden else found.power_loss

    @property
    def rank(self) -> tuple[int, int, float]:
        """The smaller, the worse."""
        if self.stands_out:
            return 0, 0, -(self.loss or 0.0)
        # Strings that are as good as each other stay in the order in which they were swept.
        return 1 + (self.standing == "healthy"), -self.faulty, -round(self.loss or 0.0, 3)

    def sisters_value(self, figure: KeyFigure, sister: StringSweep) -> float | None:
        """Return a sister's figure as it would be with this string's layout and weather."""
        own = self.sweep
        at_stc = own.is_corrected(figure) and sister.is_corrected(figure)
        value, share, its = own.value(figure), own.share(figure, at_stc), sister.share(figure, at_stc)
        return its and its * (value / share if value and share else own.rated(figure))


def rank_strings(sweeps: Sequence[_Sweep]) -> list[RankedString[_Sweep]]:
    """Return each string by its latest sweep that says anything, the worst string first."""
    in_order = sorted(sweeps, key=lambda each: each.measurement.seconds or 0.0)
    sisters: dict[int, list[_Sweep]] = {}
    for numbers in families({number: each.family for number, each in enumerate(in_order)}):
        sisters |= zip(numbers, _sisters([in_order[number] for number in numbers]), strict=True)
    strings: defaultdict[str, list[int]] = defaultdict(list)
    for number, each in enumerate(in_order):
        strings[each.name].append(number)

    def latest_first(numbers: list[int]) -> Iterator[RankedString[_Sweep]]:
        faulty = sum(bool(in_order[number].diagnosis.faults) for number in numbers)
        for number in reversed(numbers):
            own, others = in_order[number], sisters.get(number, [])
            yield RankedString(own, others, _changes(own, others), len(numbers), faulty)

    ranked = []
    for numbers in strings.values():
        conclusive = (each for each in latest_first(numbers) if each.standing != "inconclusive")
        ranked.append(next(chain(conclusive, latest_first(numbers))))
    return sorted(ranked, key=lambda each: each.rank)


def _sisters(family: Sequence[_Sweep]) -> Iterator[list[_Sweep]]:
    """Yield the sisters of each of a family's sweeps, which are in order of time."""
    times = [each.measurement.seconds for each in family]
    usable = [
        bool(each.diagnosis.measured) and each.diagnosis.reason in (None, "uncertain") for each in family
    ]
    for place, own in enumerate(family):

        def of_another_string(other: int, name: str = own.name) -> bool:
            return usable[other] and family[other].name != name

        places = sisters_in_turn(place, times, of_another_string, own.is_corrected(FILL_FACTOR))
        yield [family[other] for other in places]


def _changes(own: StringSweep, sisters: Sequence[StringSweep]) -> dict[KeyFigure, float]:
    reason = own.diagnosis.reason
    # A cloud darkens one sweep of a series, and a sensor says so. Otherwise a dark string is a dead one.
    clouded = reason == "low_irradiance" and own.measurement.reading("irradiance") is not None
    if clouded or reason in ("bad_sweep", "unstable_irradiance"):
        return {}  # its figures are not the string's
    changes = {}
    for figure in FIGURES:
        corrected = [each for each in sisters if each.is_corrected(figure)]
        at_stc = own.is_corrected(figure) and bool(corrected)
        theirs = [
            share for each in (corrected if at_stc else sisters) if (share := each.share(figure, at_stc))
        ]
        if theirs and (share := own.share(figure, at_stc)) is not None:
            changes[figure] = share / median(theirs) - 1
    return changes
