"""Writing verdicts, sweeps and events, inside the store's transaction."""

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from agent.messages.event import AlarmEvent
from agent.messages.verdict import Verdict
from agent.store.queries import DAY, POWER_OF_DAY, medians
from agent.store.sweeps import pack
from models.diagnosis.types import Measurement
from models.kinds import KINDS

_CURVES_PER_ALARM = 3  # enough to show that the fault was no single stray sweep
_LOOK_BACK = 20  # of the array's latest verdicts, among which those curves are sought
_TREND_IRRADIANCE = 400  # W/m²; in less light, the correction to STC is too uncertain


class VerdictRow(NamedTuple):
    """A verdict that is ready to be stored."""

    id: int
    verdict: Verdict
    measurement: Measurement | None
    payload: str
    seconds: float  # the time under which it is filed


@dataclass(frozen=True)
class EventRow:
    """An event that is ready to be stored."""

    event: AlarmEvent
    episode: int | None  # the sequence of the event that raised the alarm, while it lasts
    payload: str


def add_verdicts(connection: sqlite3.Connection, rows: Sequence[VerdictRow]) -> None:
    connection.executemany(
        "INSERT INTO verdicts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", map(_columns, rows)
    )
    connection.executemany(
        "INSERT OR REPLACE INTO sweeps VALUES (?, ?, ?)",
        [(row.id, *pack(row.measurement)) for row in rows if row.measurement is not None],
    )


def _columns(row: VerdictRow) -> tuple[object, ...]:
    verdict = row.verdict
    return (
        row.id,
        row.seconds,
        0 if verdict.clock_unsynchronised else 1,
        verdict.array,
        verdict.status,
        "".join([f",{fault.kind}," for fault in verdict.faults]),
        verdict.stc.pmp if verdict.stc and shows_trend(verdict) else None,
        verdict.power_loss,
        *(verdict.pca or (None, None)),
        row.payload,
    )


def close_day(connection: sqlite3.Connection, array: str, day: int) -> None:
    """Keep the day's medians, which outlive its verdicts."""
    if rows := connection.execute(POWER_OF_DAY, [array, day * DAY, (day + 1) * DAY]).fetchall():
        connection.execute(
            "INSERT OR REPLACE INTO daily VALUES (?, ?, ?, ?, ?)", [array, day, *medians(rows)]
        )


def add_event(connection: sqlite3.Connection, row: EventRow) -> None:
    event = row.event
    connection.execute(
        "INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        [
            event.sequence,
            event.time.timestamp(),
            not event.clock_unsynchronised,
            event.subject,
            event.kind,
            event.severity,
            row.episode,
            row.payload,
        ],
    )


def keep_evidence(connection: sqlite3.Connection, event: AlarmEvent, verdict: VerdictRow) -> None:
    """Copy the curves that raised an alarm, or the one that cleared it, out of the reach of pruning."""
    array = verdict.verdict.array
    # An array's measurement says nothing about a silent device, but does about a sensor that it contradicts.
    if event.event not in ("raised", "cleared") or (event.subject != array and event.kind != "sensor_fault"):
        return
    connection.execute(
        """INSERT OR IGNORE INTO evidence
        SELECT :sequence, id, pca_x, pca_y, payload, conditions, points
        FROM (SELECT * FROM verdicts WHERE array = :array ORDER BY id DESC LIMIT :recent)
        JOIN sweeps USING (id) WHERE id = :id OR instr(kinds, :kind) ORDER BY id DESC LIMIT :count""",
        {
            "sequence": event.sequence,
            "array": array,
            "id": verdict.id,
            "recent": _LOOK_BACK,
            "kind": f",{event.kind},",
            "count": _CURVES_PER_ALARM if event.event == "raised" else 1,
        },
    )


def shows_trend(verdict: Verdict) -> bool:
    """Slow decay shows in good, measured light, and a fault that comes in one step would hide it."""
    return (
        verdict.status != "inconclusive"
        and verdict.power_loss is not None
        and not verdict.inferred
        and (verdict.irradiance or 0) >= _TREND_IRRADIANCE
        and not any(KINDS[fault.kind].sudden for fault in verdict.faults)
    )
