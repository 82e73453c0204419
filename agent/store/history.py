"""Writing verdicts, sweeps and events, inside the store's transaction."""

import sqlite3
import time
from dataclasses import dataclass

from agent.messages.event import AlarmEvent
from agent.messages.verdict import Verdict
from agent.store.queries import DAY, POWER_OF_DAY, medians
from agent.store.sweeps import pack
from models.diagnosis.verdict import Diagnosis, Measurement
from models.kinds import KINDS

_CURVES_PER_ALARM = 3
_TREND_IRRADIANCE = 400  # W/m²


@dataclass(frozen=True)
class VerdictRow:
    """A verdict that is ready to be stored."""

    id: int
    verdict: Verdict
    measurement: Measurement | None
    synchronised: bool
    payload: str
    seconds: float


@dataclass(frozen=True)
class EventRow:
    """An event that is ready to be stored."""

    event: AlarmEvent
    episode: int | None  # the sequence of the event that raised the alarm, while it lasts
    payload: str


def seconds_of(verdict: Verdict) -> float:
    """Return the time under which a verdict is filed."""
    return verdict.time.timestamp() if verdict.time else time.time()


def add_verdict(connection: sqlite3.Connection, row: VerdictRow) -> None:
    found = row.verdict.diagnosis
    connection.execute(
        "INSERT INTO verdicts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        [
            row.id,
            row.seconds,
            row.synchronised,
            row.verdict.array,
            found.status,
            "".join(f",{fault.kind}," for fault in found.faults),
            _number(found.stc.pmp) if found.stc and _shows_trend(found) else None,
            _number(found.power_loss),
            *map(_number, found.pca or (None, None)),
            row.payload,
        ],
    )
    if row.measurement is not None:
        connection.execute("INSERT OR REPLACE INTO sweeps VALUES (?, ?, ?)", [row.id, *pack(row.measurement)])


def close_day(connection: sqlite3.Connection, array: str, day: int) -> None:
    """Keep the day's medians, which outlive its verdicts."""
    if rows := connection.execute(POWER_OF_DAY, [array, day * DAY, (day + 1) * DAY]).fetchall():
        connection.execute(
            "INSERT OR REPLACE INTO daily VALUES (?, ?, ?, ?, ?)", [array, day, *medians(rows)]
        )


def add_event(connection: sqlite3.Connection, row: EventRow) -> None:
    event, change = row.event, row.event.change
    connection.execute(
        "INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        [
            event.sequence,
            change.time.timestamp(),
            event.synchronised,
            change.subject,
            change.kind,
            change.severity,
            row.episode,
            row.payload,
        ],
    )


def keep_evidence(connection: sqlite3.Connection, event: AlarmEvent, verdict: VerdictRow) -> None:
    """Copy the curves that raised an alarm, or the one that cleared it, out of the reach of pruning."""
    change, array = event.change, verdict.verdict.array
    # An array's measurement says nothing about a silent device, but does about a sensor that it contradicts.
    if change.event not in ("raised", "cleared") or (
        change.subject != array and change.kind != "sensor_fault"
    ):
        return
    connection.execute(
        """INSERT OR IGNORE INTO evidence
        SELECT :sequence, id, pca_x, pca_y, payload, conditions, points
        FROM (SELECT * FROM verdicts WHERE array = :array ORDER BY id DESC LIMIT 20) JOIN sweeps USING (id)
        WHERE id = :id OR instr(kinds, :kind) ORDER BY id DESC LIMIT :count""",
        {
            "sequence": event.sequence,
            "array": array,
            "id": verdict.id,
            "kind": f",{change.kind},",
            "count": _CURVES_PER_ALARM if change.event == "raised" else 1,
        },
    )


def _shows_trend(found: Diagnosis) -> bool:
    """Slow decay shows in good, measured light, and a fault that comes in one step would hide it."""
    return (
        found.status != "inconclusive"
        and found.power_loss is not None
        and not found.inferred
        and (found.irradiance or 0) >= _TREND_IRRADIANCE
        and not any(KINDS[fault.kind].sudden for fault in found.faults)
    )


def _number(value: float | None) -> float | None:
    """SQLite would keep a numpy float32 as a blob."""
    return None if value is None else float(value)
