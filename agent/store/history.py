"""Writing verdicts, sweeps and events: their rows, the batch in which they wait, and their statements."""

import math
import sqlite3
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Literal, NamedTuple, TypeAlias

from agent.config.tables import StorageSettings
from agent.messages.event import AlarmEvent
from agent.messages.verdict import Verdict
from agent.store.packing import pack
from agent.store.queries import DAY, POWER_OF_DAY, medians
from models.diagnosis.types import Measurement
from models.kinds import KINDS

_CURVES_PER_ALARM = 3  # enough to show that the fault was no single stray sweep
_LOOK_BACK = 20  # of the array's latest verdicts, among which those curves are sought
_ROWS_AT_ONCE = 64  # in one statement, which saves a third of the time
_TREND_IRRADIANCE = 400  # W/m²; in less light, the correction to STC is too uncertain

_LARGEST_BATCH = 5000  # verdicts; beyond this, the commit's share of the time is too small to measure
_PER_MEGABYTE = 10  # verdicts with their sweeps, so that a batch takes a small part of the state's limit


# Which verdicts somebody will read: all, those of sweeps and each day's last points, or none
Kept: TypeAlias = Literal["all", "sweeps", "none"]


class VerdictRow(NamedTuple):
    """A verdict that is ready to be stored.

    A figure that it lacks is NaN, which SQLite stores as NULL. Python takes several times as long to hand
    it a None, or `bytes` in place of a `bytearray`, and a log has millions.
    """

    seconds: float  # the time under which it is filed
    array: str
    status: str
    kinds: str  # each between commas
    stc_power: float  # of a sweep that shows it well
    power_loss: float
    pca_x: float
    pca_y: float
    payload: str
    measurement: tuple[str, bytearray] | None  # packed


@dataclass(frozen=True)
class EventRow:
    """An event that is ready to be stored."""

    event: AlarmEvent
    episode: int | None  # the sequence of the event that raised the alarm, while it lasts
    payload: str


class Batch:
    """Verdicts that wait to be committed together, as in a replay.

    The pipeline holds it, so that no commit has these verdicts without the memory after them.
    """

    def __init__(self, limits: StorageSettings, kept: Kept = "all") -> None:
        self.size = min(_LARGEST_BATCH, limits.max_backlog, int(limits.max_megabytes * _PER_MEGABYTE))
        self.kept = kept
        self._waiting: list[VerdictRow] = []
        self._taken = 0  # measurements since the last commit

    def defers(self, rows: Sequence[VerdictRow], measurements: int = 1) -> bool:
        """Take the verdicts for a later commit, unless the batch is full."""
        self._taken += measurements
        if self._taken >= self.size:
            return False
        self._waiting += rows
        return True

    def take(self) -> list[VerdictRow]:
        waiting, self._waiting, self._taken = self._waiting, [], 0
        return waiting


def row_of(verdict: Verdict, measurement: Measurement | None) -> VerdictRow:
    pca_x, pca_y = verdict.pca or (math.nan, math.nan)
    return VerdictRow(
        verdict.time.timestamp() if verdict.time else time.time(),
        verdict.array,
        verdict.status,
        "".join([f",{fault.kind}," for fault in verdict.faults]),
        verdict.stc.pmp if verdict.stc and _shows_power(verdict) else math.nan,
        math.nan if verdict.power_loss is None else verdict.power_loss,
        pca_x,
        pca_y,
        verdict.encode(),
        None if measurement is None else pack(measurement),
    )


def unsynchronised(row: VerdictRow) -> VerdictRow:
    """Return it with the mark of a clock that may be wrong."""
    verdict = Verdict.decode(row.payload).model_copy(update={"clock_unsynchronised": True})
    return row._replace(payload=verdict.encode())


def add_verdicts(
    connection: sqlite3.Connection, rows: Sequence[VerdictRow], first: int, synchronised: bool
) -> None:
    """Insert verdicts with their measurements. Their ids count from `first`."""
    _insert(
        connection,
        "INSERT INTO verdicts",
        f"(?, ?, {int(synchronised)}, ?, ?, ?, ?, ?, ?, ?, ?)",
        [(number, *row[:-1]) for number, row in enumerate(rows, first)],
    )
    _insert(
        connection,
        "INSERT OR REPLACE INTO sweeps",
        "(?, ?, ?)",
        [(number, *row.measurement) for number, row in enumerate(rows, first) if row.measurement],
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


def keep_evidence(connection: sqlite3.Connection, event: AlarmEvent, array: str, verdict: int) -> None:
    """Copy the curves that raised an alarm, or the one that cleared it, out of the reach of pruning.

    `verdict` is the id of the one that caused the event, and `array` is whose that was.
    """
    # An array's measurement says nothing about a silent device, but does about a sensor that it contradicts.
    if event.event not in ("raised", "cleared") or (event.subject != array and event.kind != "sensor_fault"):
        return
    connection.execute(
        """INSERT OR IGNORE INTO evidence
        SELECT :sequence, id, pca_x, pca_y, payload, conditions, points
        FROM (SELECT * FROM verdicts WHERE array = :array AND id <= :id ORDER BY id DESC LIMIT :recent)
        JOIN sweeps USING (id) WHERE id = :id OR instr(kinds, :kind) ORDER BY id DESC LIMIT :count""",
        {
            "sequence": event.sequence,
            "array": array,
            "id": verdict,
            "recent": _LOOK_BACK,
            "kind": f",{event.kind},",
            "count": _CURVES_PER_ALARM if event.event == "raised" else 1,
        },
    )


def close_day(connection: sqlite3.Connection, array: str, day: int) -> None:
    """Keep the day's medians, which outlive its verdicts."""
    if rows := connection.execute(POWER_OF_DAY, [array, day * DAY, (day + 1) * DAY]).fetchall():
        connection.execute(
            "INSERT OR REPLACE INTO daily VALUES (?, ?, ?, ?, ?)", [array, day, *medians(rows)]
        )


def rename(connection: sqlite3.Connection, old: str, new: str) -> None:
    """Give all history of an array to its new name. What that has already stays."""
    for table in ("hours", "daily", "baselines"):
        connection.execute(f"UPDATE OR IGNORE {table} SET array = ? WHERE array = ?", [new, old])
        connection.execute(f"DELETE FROM {table} WHERE array = ?", [old])
    for table, key in (("verdicts", "array"), ("events", "subject")):
        statement = f"""UPDATE {table} SET {key} = :new, payload = json_set(payload, '$.{key}', :new)
            WHERE {key} = :old"""
        connection.execute(statement, {"old": old, "new": new})


def _shows_power(verdict: Verdict) -> bool:
    """Say whether a verdict shows the array's own power: in good, measured light, with no sudden fault."""
    return (
        verdict.source == "curve"
        and verdict.status != "inconclusive"
        and verdict.power_loss is not None
        and not verdict.inferred
        and (verdict.irradiance or 0) >= _TREND_IRRADIANCE
        and not any(KINDS[fault.kind].sudden for fault in verdict.faults)
    )


def _insert(
    connection: sqlite3.Connection, command: str, places: str, rows: Sequence[tuple[object, ...]]
) -> None:
    whole = len(rows) - len(rows) % _ROWS_AT_ONCE
    if whole:
        parts = (rows[at : at + _ROWS_AT_ONCE] for at in range(0, whole, _ROWS_AT_ONCE))
        # The tables' CHECKs are there to find damage later, and would take a third of the time now.
        connection.execute("PRAGMA ignore_check_constraints = ON")
        try:
            connection.executemany(
                f"{command} VALUES {', '.join([places] * _ROWS_AT_ONCE)}",
                (list(chain.from_iterable(part)) for part in parts),
            )
        finally:
            connection.execute("PRAGMA ignore_check_constraints = OFF")
    connection.executemany(f"{command} VALUES {places}", rows[whole:])
