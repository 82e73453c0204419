"""What goes on the page. Whatever the site's size and age, the number of pictures and rows is bounded."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial

import numpy as np

from agent.config.settings import ArraySettings, Site
from agent.history.energy import Accounts, stored_watch
from agent.messages.energy import Account
from agent.messages.verdict import Verdict
from agent.report import charts, energy
from agent.report.canvas import Picture, picture
from agent.report.series import HEALTHY, OUTCOMES, VerdictSeries, clock_seconds, gather
from agent.report.summary import Summary
from agent.report.sweep import draw_current, draw_power
from agent.store.documents import Documents
from agent.store.reader import Reader, Selection
from agent.views.alarm_history import AlarmRecord, by_incident, past_alarms
from agent.views.explanation import ExplainedVerdict, Explainer
from agent.views.status import ArrayStatus, SiteStatus, site_status
from models.kinds import KINDS, SEVERITIES
from models.physics.datasheet import DatasheetError

MOST_CARDS = 20  # alarms with pictures
_MOST_UNALARMED = 4  # faults without an alarm; a page with no alarm has room for one of each kind
MOST_HISTORIES = 8  # arrays with pictures
MOST_ROWS = 500  # of a table
_RECENT = 48  # verdicts among which the best picture is sought
# A stray verdict or two in a long history is a passing cloud, but in a short file it is the point.
_STRAY_COUNT, _STRAY_SHARE = 3, 0.02  # verdicts, and their share of the conclusive ones
_FEWEST_HOURS = 2.0
_FEW_POINTS = 500  # of an array; so few show no days, and are pictured one by one as sweeps are


@dataclass(frozen=True)
class AlarmCard:
    """An alarm, or without one a kind of fault that was seen too briefly to raise any."""

    subject: str
    kind: str
    alarm: AlarmRecord | None
    evidence: ExplainedVerdict | None
    curves: tuple[Picture, ...]
    timeline: Picture | None = None
    outcomes: tuple[str, ...] = ()  # in the timeline
    verdicts: int = 0  # that show a fault without an alarm
    others: Sequence[AlarmRecord] = ()  # of the same incident
    course: Picture | None = None  # the weeks around it


@dataclass(frozen=True)
class ArrayRow:
    status: ArrayStatus
    counts: Mapping[str, int]  # verdicts by outcome, where they are pictured
    alarms: int
    account: Account | None

    @property
    def losses(self) -> dict[str, int]:
        """Wh by named cause, the largest first."""
        lost = [(cause, each) for cause, each in (self.account.lost if self.account else ()) if each]
        return dict(sorted((each for each in lost if each[0] != "unexplained"), key=lambda each: -each[1]))

    @property
    def faulty(self) -> int:
        return sum(count for what, count in self.counts.items() if what in KINDS)


@dataclass(frozen=True)
class ArrayHistory:
    """An array's history in pictures."""

    row: ArrayRow
    settings: ArraySettings | None
    energy: Picture | None
    causes: Sequence[str]  # that `energy` shows
    shade: tuple[Picture, ...]  # by day and hour, and by the place of the sun
    # Of its sweeps, or of a few points:
    power: Picture | None = None
    has_medians: bool = False
    hours: Picture | None = None
    slopes: Picture | None = None
    plane: Picture | None = None
    is_pca: bool = False  # or else the plane is that of Vmp and Imp
    latest: ExplainedVerdict | None = None
    curve: Picture | None = None


@dataclass(frozen=True)
class Report:
    status: SiteStatus
    span: tuple[datetime, datetime] | None  # of the measurements
    verdicts: int
    summary: Summary | None  # None without a site file, or with too little to account for
    energy: Picture | None
    causes: Sequence[str]  # that `energy` shows
    alarms: Sequence[AlarmRecord]  # the active ones, then the past ones from the newest back
    cards: Sequence[AlarmCard]
    unalarmed: Sequence[AlarmCard]
    unshown_unalarmed: int
    arrays: Sequence[ArrayRow]
    histories: Sequence[ArrayHistory]

    @property
    def work(self) -> list[list[AlarmRecord]]:
        """The active incidents, in the order in which to see to them."""
        return by_incident(each for each in self.alarms if each.active)

    @property
    def incidents(self) -> list[list[AlarmRecord]]:
        return by_incident(self.alarms)


def compile_report(
    reader: Reader,
    site: Site | None,
    selection: Selection,
    warn: Callable[[str], None],
    progress: Callable[[float], None],
) -> Report:
    """Gather and draw what the page shows. `progress` is told the share that is done."""
    documents = Documents(reader.states())
    status, explainer = (
        site_status(reader, documents, site, selection),
        Explainer(reader, documents, site, warn),
    )
    summary = _summary(reader, site, selection, warn) if site else None
    explainer.watch = summary.accounts.watch if summary else None
    progress(0.3)
    series = gather(_pictured(reader, documents, selection))
    past = sorted(past_alarms(reader, selection), key=lambda alarm: alarm.since, reverse=True)
    alarms = [summary.within_period(each) if summary else each for each in (*status.alarms, *past)]
    rows = _array_rows(status, series, alarms, summary)
    faults = _unalarmed(reader, selection, series, alarms)
    progress(0.4)

    painter = _Painter(reader, site, selection, series, explainer, summary)
    incidents = {id(first): others for first, *others in by_incident(alarms)}
    firsts = [alarm for alarm in alarms if id(alarm) in incidents]
    cards = [painter.alarm_card(alarm, incidents[id(alarm)]) for alarm in _worth_a_card(firsts)]
    progress(0.7)
    unalarmed = [
        painter.unalarmed_card(name, kind)
        for name, kind in faults[: _MOST_UNALARMED if cards else len(KINDS)]
    ]
    # With only one array, its chart of energy would repeat the plant's.
    histories = [
        painter.array_history(row, with_energy=len(rows) > 1)
        for row in [row for row in rows if row.counts or row.account][:MOST_HISTORIES]
    ]
    count, span = _extent(reader, selection, summary)
    chart, causes = painter.energy(list(summary.arrays) if summary else [], "Energy produced and lost")
    return Report(
        status,
        span,
        count,
        summary,
        chart,
        causes,
        alarms,
        cards,
        unalarmed,
        len(faults) - len(unalarmed),
        rows,
        histories,
    )


def _summary(reader: Reader, site: Site, selection: Selection, warn: Callable[[str], None]) -> Summary | None:
    try:
        watch = stored_watch(reader, site)
    except DatasheetError as error:
        warn(f"There is no account of energy: {error}")
        return None
    accounts = Accounts(site, watch, (selection.since, selection.until), selection.subject)
    # A sweep or two stand for minutes, and say nothing of energy.
    if not any(each.sums["covered_hours"].sum() >= _FEWEST_HOURS for each in accounts.ledgers.values()):
        return None
    return Summary(accounts, {row.array: row for row in accounts.rows("all")})


def _extent(
    reader: Reader, selection: Selection, summary: Summary | None
) -> tuple[int, tuple[datetime, datetime] | None]:
    """Return how many verdicts there are, and the span of the record, which outlives them."""
    count, *times = reader.count(selection)
    ends = [each for each in times if each is not None]
    since, until = (None if each is None else each.timestamp() for each in (selection.since, selection.until))
    for first, last in summary.accounts.watch.spans().values() if summary else ():
        start, end = max(3600.0 * first, since or 0.0), min(3600.0 * last, until or math.inf)
        ends += [start, end] * (start <= end and not (ends and ends[0] - 86400 < start))
    if not ends:
        return count, None
    return count, (datetime.fromtimestamp(min(ends), UTC), datetime.fromtimestamp(max(ends), UTC))


def _pictured(reader: Reader, documents: Documents, selection: Selection) -> Iterator[Verdict]:
    """Yield the verdicts that are drawn one by one. A log's points are not: the record speaks for them."""
    for name in reader.latest_verdicts():
        own = replace(selection, subject=name)
        swept, memory = documents.arrays.get(name), documents.plant.inputs.get(name)
        logged = bool(
            memory and memory.has_points and (memory.signature or reader.count(own)[0] > _FEW_POINTS)
        )
        if selection.subject in (None, name) and not (logged and (swept is None or swept.latest is None)):
            yield from (each.verdict for each in reader.verdicts(own, sweeps_only=logged))


def _array_rows(
    status: SiteStatus,
    series: Mapping[str, VerdictSeries],
    alarms: Sequence[AlarmRecord],
    summary: Summary | None,
) -> list[ArrayRow]:
    """The arrays that were measured or had an alarm, those that need a look first."""
    raised, accounts = Counter(alarm.subject for alarm in alarms), summary.arrays if summary else {}
    rows = [
        ArrayRow(array, series[name].counts() if name in series else {}, raised[name], accounts.get(name))
        for array in status.arrays
        if (name := array.name) in series or raised[name] or name in accounts
    ]
    active = {alarm.subject for alarm in status.alarms}
    return sorted(
        rows, key=lambda row: (row.status.name not in active, -sum(row.losses.values()), -row.faulty)
    )


def _unalarmed(
    reader: Reader, selection: Selection, series: Mapping[str, VerdictSeries], alarms: Sequence[AlarmRecord]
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


def _more_than_strays(series: VerdictSeries) -> float:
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
    series: Mapping[str, VerdictSeries]
    explainer: Explainer
    summary: Summary | None

    def energy(self, names: Sequence[str], text: str) -> tuple[Picture | None, Sequence[str]]:
        """Return the picture of these arrays' energy together, and the causes that it shows."""
        accounts = self.summary.accounts if self.summary else None
        ledgers = [accounts.ledgers[name] for name in names if name in accounts.ledgers] if accounts else []
        if not (accounts and ledgers) or len(ledgers[0].days) < 2:
            return None, ()
        draw = partial(energy.draw_energy, accounts=accounts, ledgers=ledgers)
        chart = picture(draw, f"{text}, by {energy.period_of(accounts)}", wide=True)
        return chart, energy.visible_causes(ledgers)

    def alarm_card(self, alarm: AlarmRecord, others: Sequence[AlarmRecord]) -> AlarmCard:
        evidence, series = self.explainer.behind(alarm), self.series.get(alarm.subject)
        card = AlarmCard(alarm.subject, alarm.kind, alarm, evidence, _curve_pictures(evidence), others=others)
        if evidence and evidence.course:
            text = f"The measurements of {alarm.subject} in the weeks around the change"
            return replace(
                card, course=picture(partial(energy.draw_course, course=evidence.course), text, True)
            )
        if series is None:
            # One point, of an outage or in shade, adds nothing to what the alarm says.
            return replace(card, evidence=None, curves=())
        start = clock_seconds(alarm.since)
        end = start + alarm.duration
        if not (near := charts.around(series, start, end)).any():
            return card
        draw = partial(charts.draw_loss, series=series, start=start, end=end)
        return replace(
            card,
            timeline=picture(draw, f"The power that {alarm.subject} lost before and during the alarm"),
            outcomes=tuple(OUTCOMES[code] for code in np.unique(series.outcome[near])),
        )

    def unalarmed_card(self, name: str, kind: str) -> AlarmCard:
        evidence = self._latest(replace(self.selection, subject=name, kind=kind))
        return AlarmCard(
            name, kind, None, evidence, _curve_pictures(evidence), verdicts=self.series[name].faults[kind]
        )

    def array_history(self, row: ArrayRow, with_energy: bool) -> ArrayHistory:
        name, since, until = row.status.name, self.selection.since, self.selection.until
        settings = self.site.arrays.get(name) if self.site else None
        chart, causes = self.energy([name] * with_energy, f"Energy of {name}")
        array_history = ArrayHistory(row, settings, chart, causes, self._shade(name))
        if (series := self.series.get(name)) is None:
            return array_history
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
                rated=settings.array.rated_power if settings else None,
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
        return replace(
            array_history,
            power=power,
            has_medians=len(days) >= charts.LEAST_MEDIANS,
            hours=hours,
            slopes=charts.slopes_picture(series),
            plane=plane,
            is_pca=is_pca,
            latest=latest,
            curve=curve,
        )

    def _shade(self, name: str) -> tuple[Picture, ...]:
        location = self.site and self.site.location
        ledger = self.summary and self.summary.accounts.ledgers.get(name)
        samples = (
            energy.swept_shade(self.series[name])
            if name in self.series
            else ledger and energy.shade_samples(ledger)
        )
        if not samples:
            return ()
        year = picture(
            partial(energy.draw_shade_year, samples=samples), f"Shade on {name} by day and hour", True
        )
        if not location:
            return (year,)
        sky = partial(energy.draw_shade_sky, samples=samples, location=location)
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


def _current_picture(evidence: ExplainedVerdict) -> Picture | None:
    text = f"Measured and expected I-V curve of {evidence.verdict.array}"
    return picture(partial(draw_current, curves=evidence.curves), text) if evidence.curves else None


def _curve_pictures(evidence: ExplainedVerdict | None) -> tuple[Picture, ...]:
    if not (evidence and evidence.curves and (current := _current_picture(evidence))):
        return ()
    draw = partial(draw_power, curves=evidence.curves, verdict=evidence.verdict)
    return current, picture(draw, f"Measured and expected P-V curve of {evidence.verdict.array}")
