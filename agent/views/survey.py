"""A survey's strings, worst first, each set against its sisters."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import NamedTuple, TextIO

import numpy as np

from agent.messages.verdict import Verdict
from agent.messages.words import ABSENT, counted, fault_words
from agent.sources.files import Recording
from agent.views.screen import Screen, TableCell
from models.curves.cleaning import BadSweepError, clean
from models.curves.curve import Curve
from models.kinds import SENSORS, Sensor

_NEIGHBOURS = 12  # the nearest in time, among strings that were swept one after another
_SAME_WEATHER = 1800.0  # s for which sweeps are compared without a sensor


class KeyFigure(NamedTuple):
    name: str
    field: str  # of KeyFigures
    sensors: tuple[Sensor, ...]  # with which it is compared at STC
    # The change for the worse that stands out: about five times the scatter of sound strings side by side
    limit: float
    digits: int | None = None  # after the point; None gives three in all


FIGURES = (
    KeyFigure("Voc", "voc", ("temperature",), -0.02, 1),
    KeyFigure("Isc", "isc", ("irradiance",), -0.1, 2),
    KeyFigure("fill factor", "fill_factor", SENSORS, -0.05, 3),
    # The slopes' correction needs no sensor: it goes by the sweep's own Isc.
    KeyFigure("Rs", "rs", (), 0.25),
    KeyFigure("Rsh", "rsh", (), -math.inf),  # sound strings differ tenfold
)
VOC, ISC, FILL, RS, RSH = FIGURES
_FACTORS = (VOC, ISC, FILL)  # of the power


@dataclass(frozen=True)
class StringSweep:
    name: str  # of its string
    recording: Recording
    verdict: Verdict

    @cached_property
    def curve(self) -> Curve | None:
        measurement = self.recording.measurement
        try:
            return clean(measurement.voltage, measurement.current)
        except BadSweepError:
            return None

    @property
    def seconds(self) -> float | None:
        return self.recording.measurement.seconds

    @property
    def is_dead(self) -> bool:
        """Whether it gave no curve for want of current, and not by a fault of the tracer."""
        verdict = self.verdict
        return verdict.measured is None and (bool(verdict.faults) or verdict.reason == "low_irradiance")

    def value(self, figure: KeyFigure) -> float | None:
        """Return a figure as it was measured."""
        if self.is_dead and figure in (VOC, ISC):
            measurement = self.recording.measurement
            points = np.abs(measurement.voltage if figure is VOC else measurement.current)
            return float(points[points < 1e6].max(initial=0.0))
        return getattr(self.verdict.measured, figure.field, None)

    def rated(self, figure: KeyFigure) -> float:
        array = self.recording.array.array
        sheet = array.module.datasheet
        if figure in (RS, RSH):
            return array.rated_ohms
        if figure is FILL:
            return sheet.pmp / (sheet.isc * sheet.voc)
        return sheet.voc * array.modules_per_string if figure is VOC else sheet.isc * array.strings

    def share(self, figure: KeyFigure, at_stc: bool) -> float | None:
        """Return a figure as a share of the datasheet's, so that unlike strings can be compared."""
        value = getattr(self.verdict.stc, figure.field) if at_stc else self.value(figure)
        return None if value is None else value / self.rated(figure)

    def is_corrected(self, figure: KeyFigure) -> bool:
        measurement, verdict = self.recording.measurement, self.verdict
        # A sensor that the curve contradicts is still listed as read.
        return bool(verdict.stc and verdict.reason != "bad_sensor") and all(
            measurement.reading(sensor) is not None and sensor not in verdict.inferred
            for sensor in figure.sensors
        )


@dataclass(frozen=True)
class SurveyRow:
    sweep: StringSweep
    sisters: Sequence[StringSweep]
    changes: dict[KeyFigure, float]  # from the sisters' median: -0.05 is 5 % below
    sweeps: int  # of this string
    faulty: int  # of those

    @cached_property
    def low(self) -> list[KeyFigure]:
        """The figures that stand out: too low, or for Rs too high."""
        return [figure for figure, change in self.changes.items() if change / figure.limit > 1]

    @property
    def troubles(self) -> str:
        """Those figures in words: "low Voc and Isc, high Rs"."""
        low = " and ".join(figure.name for figure in self.low if figure.limit < 0)
        high = " and ".join(figure.name for figure in self.low if figure.limit > 0)
        return ", ".join(filter(None, [low and f"low {low}", high and f"high {high}"]))

    @property
    def standing(self) -> str:
        """One of fault, low, inconclusive and healthy. A low string has no named fault, but stands out."""
        status = self.sweep.verdict.status
        return "low" if self.low and status != "fault" else status

    @property
    def one_by_one(self) -> bool:
        """Whether its sisters were swept at other moments, so that its verdict knows nothing of them."""
        now = self.sweep.seconds
        return bool(self.sisters) and (now is None or self.sisters[0].seconds != now)

    @property
    def loss(self) -> float | None:
        """The share of power lost: by its verdict, or by the figures that are low where that missed them."""
        # A high Rs costs what the fill factor lacks, however little that is.
        low = [each for each in _FACTORS if each in self.low or (each is FILL and RS in self.low)]
        verdict = self.sweep.verdict
        by_figures = 1 - math.prod(1 + min(self.changes.get(each, 0.0), 0.0) for each in low)
        if self.standing == "low":
            return by_figures
        # Weather that is inferred from a low Voc or Isc hides a part of the loss.
        hidden = self.one_by_one and verdict.inferred and any(each is not FILL for each in low)
        return max(verdict.power_loss or 0.0, by_figures) if hidden else verdict.power_loss

    @property
    def finding(self) -> str:
        verdict = self.sweep.verdict
        parts = [" and ".join(map(fault_words, verdict.faults))]
        if not verdict.faults:
            why = f"{verdict.reason}: {verdict.detail}" if verdict.reason else "healthy"
            parts = [self.troubles or why]
        others = dict.fromkeys(kind for fault in verdict.faults for kind in fault.alternatives)
        parts += [f"or {' or '.join(others)}" if others else "", self.history]
        return "; ".join(filter(None, parts))

    @property
    def history(self) -> str:
        return f"faulty in {self.faulty} of {self.sweeps} sweeps" if self.sweeps > 1 and self.faulty else ""

    @property
    def rank(self) -> tuple[int, int, float]:
        """The smaller, the worse."""
        if self.standing in ("fault", "low"):
            return 0, 0, -(self.loss or 0.0)
        # Strings that are as good as each other stay in the order in which they were swept.
        return 1 + (self.standing == "healthy"), -self.faulty, -round(self.loss or 0.0, 3)

    def sisters_value(self, figure: KeyFigure, sister: StringSweep) -> float | None:
        """Return a sister's figure as it would be with this string's layout and weather."""
        own = self.sweep
        at_stc = own.is_corrected(figure) and sister.is_corrected(figure)
        value, share, its = own.value(figure), own.share(figure, at_stc), sister.share(figure, at_stc)
        return its and its * (value / share if value and share else own.rated(figure))

    def cells(self, figure: KeyFigure) -> tuple[str, str]:
        """Return a figure as measured, and its change from the sisters."""
        value, change = self.sweep.value(figure), self.changes.get(figure)
        if figure.digits is None:
            shown = value and np.format_float_positional(value, 3, fractional=False, trim="-")
        else:
            shown = None if value is None else f"{value:.{figure.digits}f}"
        places = 1 if figure in _FACTORS else 0
        return str(shown or ABSENT), ABSENT if change is None else f"{100 * change:+z.{places}f} %"


def survey_rows(sweeps: Sequence[StringSweep]) -> list[SurveyRow]:
    """Return a row for each string, of its latest sweep that says anything, and the worst first."""
    in_order = sorted(sweeps, key=lambda each: each.seconds or 0.0)
    families: defaultdict[Hashable, list[StringSweep]] = defaultdict(list)
    strings: defaultdict[str, list[StringSweep]] = defaultdict(list)
    places = {}
    for each in in_order:
        family = families[_family(each)]
        places[id(each)] = len(family)
        family.append(each)
        strings[each.name].append(each)

    def candidates(own: list[StringSweep]) -> Iterator[SurveyRow]:
        faulty = sum(bool(each.verdict.faults) for each in own)
        for each in reversed(own):
            sisters = _sisters(families[_family(each)], places[id(each)])
            yield SurveyRow(each, sisters, _changes(each, sisters), len(own), faulty)

    rows = [
        next((row for row in candidates(own) if row.standing != "inconclusive"), None)
        or next(candidates(own))
        for own in strings.values()
    ]
    return sorted(rows, key=lambda row: row.rank)


def _family(sweep: StringSweep) -> Hashable:
    """Strings are compared if they get the same light, or if a sensor tells each one's."""
    array = sweep.recording.array
    if array.plane:
        return "plane", array.plane
    sensed = sweep.recording.measurement.reading("irradiance") is not None
    return ("module", array.module) if sensed else ("array", array.name)


def _sisters(family: Sequence[StringSweep], place: int) -> list[StringSweep]:
    """Return the other strings' sweeps of the same moment or, if there are none, the nearest in time."""
    own = family[place]

    def usable(others: Sequence[StringSweep]) -> list[StringSweep]:
        return [
            each
            for each in others
            if each.name != own.name and each.verdict.measured and each.verdict.reason in (None, "uncertain")
        ]

    if (now := own.seconds) is not None:
        start, stop = (bisect_left(family, at, key=lambda each: each.seconds or 0.0) for at in (now, now + 1))
        if together := usable(family[start:stop]):
            return together
    start = max(0, min(place - _NEIGHBOURS // 2, len(family) - _NEIGHBOURS - 1))
    near = usable(family[start : start + _NEIGHBOURS + 1])
    if now is None or own.is_corrected(FILL):
        return near
    return [each for each in near if abs((each.seconds or 0.0) - now) <= _SAME_WEATHER]


def _changes(own: StringSweep, sisters: Sequence[StringSweep]) -> dict[KeyFigure, float]:
    changes = {}
    for figure in FIGURES:
        corrected = [each for each in sisters if each.is_corrected(figure)]
        at_stc = own.is_corrected(figure) and bool(corrected)
        theirs = [
            share for each in (corrected if at_stc else sisters) if (share := each.share(figure, at_stc))
        ]
        if theirs and (share := own.share(figure, at_stc)) is not None:
            changes[figure] = share / median(theirs) - 1
    if own.verdict.reason in ("bad_sweep", "unstable_irradiance"):
        return {}  # its figures are not the string's
    # A cloud darkens one sweep of a series, and a sensor says so. Otherwise a dark string is a dead one.
    if own.verdict.reason == "low_irradiance" and own.recording.measurement.reading("irradiance") is not None:
        return {}
    return changes


def sum_up(rows: Sequence[SurveyRow]) -> str:
    counts = Counter(row.standing for row in rows)
    words = {
        "fault": "faulty",
        "low": "low beside their sisters",
        "inconclusive": "inconclusive",
        "healthy": "healthy",
    }
    parts = [f"{counts[standing]:,} {word}" for standing, word in words.items() if counts[standing]]
    return f"{counted(len(rows), 'string')}: {', '.join(parts)}."


def cautions(rows: Sequence[SurveyRow]) -> list[str]:
    """Return what the reader of the table should know of how it was made."""
    notes = []
    if (sweeps := sum(row.sweeps for row in rows)) > len(rows):
        notes.append(f"Of {sweeps:,} sweeps, each string's latest conclusive one is shown.")
    if alone := sum(not row.sisters for row in rows):
        notes.append(
            f"No sister was found for {counted(alone, 'string')}. Sisters are swept at about the same time, "
            "and share an array or a `plane` in the site file."
        )
    if any(row.one_by_one and row.sweep.recording.measurement.irradiance is None for row in rows):
        notes.append(
            "Strings that were swept one after another without an irradiance are compared as they were "
            "measured, so a low Isc may be a cloud."
        )
    return notes


def write_survey(out: TextIO, rows: Sequence[SurveyRow]) -> None:
    lines: list[list[TableCell]] = []
    for row in rows:
        line: list[TableCell] = [row.sweep.name, ABSENT if row.loss is None else f"{100 * row.loss:z.1f} %"]
        for figure in FIGURES:
            value, change = row.cells(figure)
            line += [value, (change, "bad" if figure in row.low else "")]
        lines.append([*line, (row.finding, "warning" if row.standing == "low" else row.standing)])
    figures = [word for title in ("Voc V", "Isc A", "FF", "Rs Ω", "Rsh Ω") for word in (title, "sisters")]
    Screen(out).table(["string", "loss", *figures, "finding"], lines, f"<>{'>' * len(figures)}<")
