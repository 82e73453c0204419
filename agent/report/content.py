"""What goes on the page. Whatever the site's size and age, the number of pictures and rows is bounded."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np

from agent.config.settings import ArraySettings, Site
from agent.messages.verdict import Verdict
from agent.report import charts, shade
from agent.report.canvas import Picture, picture
from agent.report.series import HEALTHY, OUTCOMES, Series, clock_seconds, gather
from agent.report.sweep import draw_current, draw_power
from agent.store.reader import Reader, Selection
from agent.views.alarms import AlarmRecord, past_alarms
from agent.views.explanation import ExplainedVerdict, Explainer
from agent.views.status import ArrayStatus, SiteStatus, site_status
from models.kinds import KINDS, SEVERITIES

MOST_CARDS = 20  # alarms with pictures
MOST_UNALARMED = 4  # faults without an alarm; a page with no alarm has room for one of each kind
MOST_PORTRAITS = 8  # arrays with pictures
MOST_ROWS = 500  # of a table
_RECENT = 48  # verdicts among which the best picture is sought
# A stray verdict or two in a long history is a passing cloud, but in a short file it is the point.
_STRAY_COUNT, _STRAY_SHARE = 3, 0.02  # verdicts, and their share of the conclusive ones
_PROGRESS_STEP = 5000  # verdicts between two updates of the progress bar


@dataclass(frozen=True)
class Card:
    """An alarm, or without one a kind of fault that was seen too briefly to raise any."""

    subject: str
    kind: str
    alarm: AlarmRecord | None
    evidence: ExplainedVerdict | None
    curves: tuple[Picture, ...]
    timeline: Picture | None = None
    outcomes: tuple[str, ...] = ()  # in the timeline
    verdicts: int = 0  # that show a fault without an alarm


@dataclass(frozen=True)
class ArrayRow:
    status: ArrayStatus
    counts: Mapping[str, int]  # verdicts by outcome
    alarms: int
    energy_lost: float  # Wh

    @property
    def daylight(self) -> dict[str, int]:
        return {what: count for what, count in self.counts.items() if what != "dark"}

    @property
    def faulty(self) -> int:
        return sum(count for what, count in self.counts.items() if what in KINDS)


@dataclass(frozen=True)
class Portrait:
    """An array's history in pictures."""

    row: ArrayRow
    settings: ArraySettings | None
    power: Picture | None
    has_medians: bool
    hours: Picture
    plane: Picture | None
    is_pca: bool  # or else the plane is that of Vmp and Imp
    latest: ExplainedVerdict | None
    curve: Picture | None
    shade: tuple[Picture, ...]  # by day and hour, and by the place of the sun


@dataclass(frozen=True)
class Report:
    status: SiteStatus
    span: tuple[datetime, datetime] | None  # of the verdicts
    alarms: Sequence[AlarmRecord]  # the active ones, then the past ones from the newest back
    cards: Sequence[Card]
    unalarmed: Sequence[Card]
    unshown_unalarmed: int
    arrays: Sequence[ArrayRow]
    portraits: Sequence[Portrait]

    @property
    def counts(self) -> Counter[str]:
        return sum((Counter(row.counts) for row in self.arrays), Counter())

    @property
    def energy_lost(self) -> float:
        return sum(alarm.energy_lost or 0.0 for alarm in self.alarms)


def compile_report(
    reader: Reader,
    site: Site | None,
    selection: Selection,
    warn: Callable[[str], None],
    progress: Callable[[float], None],
) -> Report:
    """`progress` is told the share that is done."""
    status = site_status(reader, site, selection)
    series = gather(_tracked(reader, selection, lambda share: progress(0.4 * share)))
    past = sorted(past_alarms(reader, selection), key=lambda alarm: alarm.since, reverse=True)
    alarms = [*status.alarms, *past]
    rows = _array_rows(status, series, alarms)
    faults = _unalarmed(reader, selection, series, alarms)

    painter = _Painter(reader, site, selection, series, Explainer(reader, site, warn))
    cards = [painter.alarm_card(alarm) for alarm in _worth_a_card(alarms)]
    progress(0.7)
    unalarmed = [
        painter.unalarmed_card(name, kind) for name, kind in faults[: MOST_UNALARMED if cards else len(KINDS)]
    ]
    portraits = [painter.portrait(row) for row in [row for row in rows if row.counts][:MOST_PORTRAITS]]
    ends = [end for each in series.values() for end in (each.first, each.last)]
    span = (min(ends), max(ends)) if ends else None
    return Report(status, span, alarms, cards, unalarmed, len(faults) - len(unalarmed), rows, portraits)


def _tracked(reader: Reader, selection: Selection, progress: Callable[[float], None]) -> Iterator[Verdict]:
    end, _ = reader.last_ids()
    start = None
    for count, stored in enumerate(reader.verdicts(selection)):
        start = stored.id - 1 if start is None else start
        if count % _PROGRESS_STEP == 0 and stored.id <= end:
            progress((stored.id - start) / (end - start))
        yield stored.verdict


def _array_rows(
    status: SiteStatus, series: Mapping[str, Series], alarms: Sequence[AlarmRecord]
) -> list[ArrayRow]:
    """The arrays that were measured or had an alarm, those that need a look first."""
    raised = Counter(alarm.subject for alarm in alarms)
    energy: defaultdict[str, float] = defaultdict(float)
    for alarm in alarms:
        energy[alarm.subject] += alarm.energy_lost or 0.0
    rows = [
        ArrayRow(
            array,
            series[array.name].counts() if array.name in series else {},
            raised[array.name],
            energy[array.name],
        )
        for array in status.arrays
        if array.name in series or raised[array.name]
    ]
    active = {alarm.subject for alarm in status.alarms}
    return sorted(rows, key=lambda row: (row.status.name not in active, -row.energy_lost, -row.faulty))


def _unalarmed(
    reader: Reader, selection: Selection, series: Mapping[str, Series], alarms: Sequence[AlarmRecord]
) -> list[tuple[str, str]]:
    """Return each array and kind of fault that no alarm stands for under any name, the commonest first."""
    alarmed = {(alarm.subject, alarm.kind) for alarm in alarms}

    def covered(name: str, kind: str) -> bool:
        return (name, kind) in alarmed or any(
            (name, other) in alarmed
            for stored in reader.verdicts(replace(selection, subject=name, kind=kind), last=1)
            for fault in stored.verdict.faults
            for other in fault.alternatives
            if fault.kind == kind
        )

    found = [
        (name, kind)
        for name, each in series.items()
        for kind, count in each.faults.items()
        if count >= _more_than_strays(each) and not covered(name, kind)
    ]
    return sorted(found, key=lambda pair: -series[pair[0]].faults[pair[1]])


def _more_than_strays(series: Series) -> float:
    """Return the verdicts that make a fault worth showing. Operating points stray all the time."""
    share = _STRAY_SHARE * int(np.count_nonzero(series.outcome >= HEALTHY))
    return min(_STRAY_COUNT, share) if charts.has_places(series, series.plane) else share


def _worth_a_card(alarms: Sequence[AlarmRecord]) -> list[AlarmRecord]:
    """Choose the active alarms, then each different trouble once before any twice; keep their order."""
    seen: Counter[tuple[str, str, bool]] = Counter()
    ranks = []
    for place, alarm in enumerate(alarms):
        trouble = alarm.subject, alarm.kind, alarm.recurring
        repeats = seen[trouble]
        seen[trouble] += 1
        # Yesterday's shadow looks like today's.
        if not (repeats and alarm.recurring):
            ranks.append((not alarm.active, alarm.quiet, repeats, -SEVERITIES.index(alarm.severity), place))
    return [alarms[place] for place in sorted(rank[-1] for rank in sorted(ranks)[:MOST_CARDS])]


@dataclass(frozen=True)
class _Painter:
    reader: Reader
    site: Site | None
    selection: Selection
    series: Mapping[str, Series]
    explainer: Explainer

    def alarm_card(self, alarm: AlarmRecord) -> Card:
        evidence, series = self.explainer.behind(alarm), self.series.get(alarm.subject)
        card = Card(alarm.subject, alarm.kind, alarm, evidence, _curve_pictures(evidence))
        start = clock_seconds(alarm.since)
        end = start + alarm.duration
        if series is None or not (near := charts.around(series, start, end)).any():
            return card
        draw = partial(charts.draw_loss, series=series, start=start, end=end)
        return replace(
            card,
            timeline=picture(draw, f"The power that {alarm.subject} lost before and during the alarm"),
            outcomes=tuple(OUTCOMES[code] for code in np.unique(series.outcome[near])),
        )

    def unalarmed_card(self, name: str, kind: str) -> Card:
        evidence = self._latest(replace(self.selection, subject=name, kind=kind))
        return Card(
            name, kind, None, evidence, _curve_pictures(evidence), verdicts=self.series[name].faults[kind]
        )

    def portrait(self, row: ArrayRow) -> Portrait:
        name, since, until = row.status.name, self.selection.since, self.selection.until
        series, settings = self.series[name], self.site.arrays.get(name) if self.site else None
        days = [
            day
            for day in self.reader.daily_power(name)
            if not (since and day.day < since.date()) and not (until and day.day >= until.date())
        ]
        power = None
        if days or charts.has_places(series, series.point):
            draw = partial(
                charts.draw_stc_power,
                series=series,
                days=days,
                trend=row.status.trend,
                rated=rated_power(settings),
            )
            power = picture(draw, f"Power of {name} at STC over time", wide=True)
        is_pca, plane = charts.has_places(series, series.plane), None
        if is_pca or charts.has_places(series, series.point):
            text = (
                f"The sweeps of {name} in the PCA plane" if is_pca else f"The maximum power points of {name}"
            )
            plane = picture(partial(charts.draw_plane, series=series, is_pca=is_pca), text)
        hours = picture(
            partial(charts.draw_map, series=series), f"Verdicts on {name} by day and hour", wide=True
        )
        own = replace(self.selection, subject=name)
        latest = self._latest(own) or self._latest(own, ["inconclusive"])
        curve = _current_picture(latest) if latest else None
        return Portrait(
            row,
            settings,
            power,
            len(days) >= charts.LEAST_MEDIANS,
            hours,
            plane,
            is_pca,
            latest,
            curve,
            self._shade(name),
        )

    def _shade(self, name: str) -> tuple[Picture, ...]:
        series, location = self.series[name], self.site and self.site.location
        if not shade.has_shade(series):
            return ()
        year = picture(
            partial(shade.draw_shade_year, series=series), f"Shade on {name} by day and hour", True
        )
        if not location:
            return (year,)
        sky = partial(shade.draw_shade_sky, series=series, location=location)
        return year, picture(sky, f"Shade on {name} by the place of the sun", True)

    def _latest(
        self, selection: Selection, statuses: Sequence[str] = ("healthy", "fault")
    ) -> ExplainedVerdict | None:
        """Return the best picture of the latest outcome: a sweep before a point, and noon before dusk."""
        recent = list(self.reader.verdicts(selection, statuses, last=_RECENT, measurements=True))
        recent = [stored for stored in recent if stored.verdict.source == "curve"] or recent
        alike = [stored for stored in recent if stored.verdict.outcome == recent[-1].verdict.outcome]
        if not alike:
            return None
        best = max(alike, key=lambda each: (bool(each.measurement), each.verdict.irradiance or 0, each.id))
        return self.explainer.of(best, selection.kind)


def rated_power(settings: ArraySettings | None) -> float | None:
    array = settings and settings.array
    return array.rated_power if array else None


def _current_picture(evidence: ExplainedVerdict) -> Picture | None:
    text = f"Measured and expected I-V curve of {evidence.verdict.array}"
    return picture(partial(draw_current, curves=evidence.curves), text) if evidence.curves else None


def _curve_pictures(evidence: ExplainedVerdict | None) -> tuple[Picture, ...]:
    if not (evidence and evidence.curves and (current := _current_picture(evidence))):
        return ()
    draw = partial(draw_power, curves=evidence.curves, verdict=evidence.verdict)
    return current, picture(draw, f"Measured and expected P-V curve of {evidence.verdict.array}")
