"""The present condition of a site: its arrays, its alarms and the agent itself."""

from dataclasses import dataclass
from datetime import UTC, datetime

from agent.alarms.alarm import STALE_DATA, STORAGE_FAULT, Shelf
from agent.config.settings import ArraySettings, Site
from agent.history.trend import noted_trend, why_no_trend
from agent.messages.base import SCHEMA
from agent.messages.health import Trend
from agent.messages.verdict import Verdict
from agent.messages.words import local
from agent.store.documents import Documents
from agent.store.reader import Overview, Reader, Selection, time_of
from agent.views.alarms import AlarmRecord, active_alarms, count_alarms, idle_shelves
from models.kinds import SEVERITIES


@dataclass(frozen=True)
class ArrayStatus:
    name: str
    verdict: Verdict | None  # the latest
    conclusive: Verdict | None  # the latest that was healthy or faulty, which at night is not the same
    baseline: str  # "learnt", "outdated", "offered" or "none"
    learnt: datetime | None
    trend: Trend | None
    no_trend: str | None  # why there is none
    shade: tuple[tuple[datetime, datetime], ...]  # the hours in which shade returns each day
    stale: bool = False  # its readings have stopped or repeat, so its last verdicts say nothing of now

    def shade_sentence(self) -> str | None:
        hours = " and ".join(f"{local(start)[11:]} to {local(end)[11:]}" for start, end in self.shade)
        return f"Recurring shade returns each day from about {hours}." if hours else None

    def payload(self) -> dict[str, object]:
        return {
            "verdict": self.verdict,
            "last_conclusive": self.conclusive,
            "baseline": {"state": self.baseline, "time": self.learnt},
            "trend": self.trend,
            "no_trend": self.no_trend,
            "stale": self.stale,
            "recurring_shade": [{"start": start, "end": end} for start, end in self.shade],
        }


@dataclass(frozen=True)
class SiteStatus:
    time: datetime
    overview: Overview
    arrays: tuple[ArrayStatus, ...]  # those that need a look come first
    alarms: tuple[AlarmRecord, ...]  # active
    shelves: tuple[Shelf, ...]  # with no alarm beneath them

    def headline(self) -> str:
        loud = [alarm for alarm in self.alarms if not alarm.quiet]
        words = count_alarms(loud, "active alarm") if loud else "no active alarm"
        if self.overview.unknown:
            words = f"the present state is unknown, since {self.overview.unknown}. As last stored: {words}"
        if loud:
            worst = max((each.severity for each in loud), key=SEVERITIES.index)
            words += f", the worst {worst}" if len(loud) > 1 else f", {worst}"
        if quiet := len(self.alarms) - len(loud):
            words += f"; {quiet} shelved or silenced"
        return words + "; trouble with the store" * self.untold_trouble

    @property
    def untold_trouble(self) -> bool:
        """Whether the store is in trouble with no alarm to say so, as when no daemon has run since."""
        told = any(alarm.kind == STORAGE_FAULT for alarm in self.alarms)
        return bool(self.overview.lost or self.overview.storage_problem) and not told

    def payload(self) -> dict[str, object]:
        overview = self.overview
        return {
            "schema": SCHEMA,
            "site": overview.site,
            "time": self.time,
            "running": overview.running,
            "unknown": overview.unknown,
            "settings": {"problem": overview.settings_problem},
            "arrays": {array.name: array.payload() for array in self.arrays},
            "alarms": [alarm.payload(overview.site) for alarm in self.alarms],
            "shelves": self.shelves,
            "devices": overview.devices,
            "broker": overview.broker,
            "backlog": overview.backlog,
            "dropped": overview.dropped,
            "disk": {
                "used": overview.used_bytes,
                "limit": overview.limit_bytes,
                "free": overview.free_bytes,
                "problem": overview.storage_problem,
                "set_aside": overview.set_aside,
                "lost": overview.lost,
            },
        }


def site_status(reader: Reader, site: Site | None, selection: Selection, former: bool = True) -> SiteStatus:
    """The site file, where there is one, adds the arrays that have not been measured yet.

    Without `former`, those that have left it are shown only if asked for, or while they have an alarm.
    """
    overview, latest = reader.overview(), reader.latest_verdicts()
    alarms = active_alarms(reader, overview, selection)
    documents = Documents(reader.states())
    if site and not former:
        kept = {*site.arrays, selection.subject, *(alarm.subject for alarm in alarms)}
        latest = {name: verdict for name, verdict in latest.items() if name in kept}
    arrays = [
        _array_status(reader, overview, site, name, latest.get(name), documents)
        for name in dict.fromkeys([*(site.arrays if site else ()), *latest])
        if selection.subject in (None, name)
    ]
    ranks = {subject: rank for rank, subject in enumerate(dict.fromkeys(alarm.subject for alarm in alarms))}
    arrays.sort(
        key=lambda array: (
            ranks.get(array.name, len(ranks)),
            not (array.conclusive and array.conclusive.faults),
            not (array.shade or (array.trend and array.trend.decaying)),
            array.verdict is None,
        )
    )
    shelves = idle_shelves(reader, selection)
    return SiteStatus(datetime.now(UTC), overview, tuple(arrays), tuple(alarms), tuple(shelves))


def _baseline_fits(reader: Reader, array: ArraySettings) -> bool:
    from agent.history.baselines import stored_baseline  # here, since it loads onnxruntime

    return stored_baseline(reader, array, lambda _: None) is not None


def _array_status(
    reader: Reader,
    overview: Overview,
    site: Site | None,
    name: str,
    verdict: Verdict | None,
    documents: Documents,
) -> ArrayStatus:
    memory, own = documents.arrays.get(name), documents.plant.inputs.get(name)
    conclusive = verdict
    if verdict and verdict.status == "inconclusive":
        found = reader.verdicts(Selection(name), ["healthy", "fault"], last=1)
        conclusive = next((each.verdict for each in found), None)
    baseline = reader.baseline(name)
    noted = overview.arrays.get(name)
    settings = site and site.arrays.get(name)
    outdated = baseline and settings and not _baseline_fits(reader, settings)
    offered = noted and noted.baseline == "offered"
    trend = noted_trend(own)
    shade = memory.shade.daily_hours(time_of(verdict)) if memory and verdict else []
    if own and not shade and (shadow := own.conditions.get("partial_shading")) and shadow.hours:
        shade = [(datetime.fromtimestamp(shadow.hours[0], UTC), datetime.fromtimestamp(shadow.hours[1], UTC))]
    return ArrayStatus(
        name,
        verdict,
        conclusive,
        "outdated" if outdated else "learnt" if baseline else "offered" if offered else "none",
        baseline.time if baseline else None,
        trend,
        None if trend else why_no_trend(own.days if own else 0),
        tuple(shade),
        bool(own and STALE_DATA in own.conditions),
    )
