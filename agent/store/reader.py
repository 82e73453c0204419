"""Read-only access to a state folder, whether or not a daemon is running."""

import json
import shutil
import sqlite3
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar, get_args

from agent.messages.base import Message
from agent.messages.event import AlarmEvent
from agent.messages.health import Backlog
from agent.messages.verdict import Verdict
from agent.store import schema
from agent.store.facts import Facts
from agent.store.folder import DATABASE, LostStoreError, NoStoreError, StoreError, has_given_up, is_read_only
from agent.store.lock import Marks, is_owned, read_marks
from agent.store.outbox import BACKLOG
from agent.store.packing import unpack
from agent.store.queries import Queries
from agent.store.requests import NoAnswerError, Unsaved, ask_unsaved
from agent.store.schema import is_damage, open_as_visitor, open_blank
from models.diagnosis.types import Measurement, Status

_Stored = TypeVar("_Stored", bound=Message)

STATUSES: tuple[str, ...] = get_args(Status)
_CHUNK = 500  # rows
# The first release stored no `recurring`, and gave this advice for recurring shade alone. Never reword it.
_RELEASE_1_RECURRING = (
    "Something casts a shadow at this hour: trim or move it if you can. To accept it, set "
    "silence_recurring_shade = true for this array in the site file."
)


@dataclass(frozen=True)
class Selection:
    """The part of the history that is asked about. None leaves a side open."""

    subject: str | None = None  # an array or a device
    kind: str | None = None  # of a fault or an alarm, or a verdict's status
    since: datetime | None = None
    until: datetime | None = None

    def covers(self, subject: str, kind: str, time: datetime | None = None) -> bool:
        if time and ((self.since and time < self.since) or (self.until and time >= self.until)):
            return False
        return self.subject in (None, subject) and self.kind in (None, kind)


_ALL = Selection()


@dataclass(frozen=True)
class StoredVerdict:
    """A verdict, with what the store keeps beside it."""

    id: int  # rises in the order of storing
    verdict: Verdict
    measurement: Measurement | None = None  # where it was asked for and is still kept


class Overview(Facts):
    """The agent's own condition, as a visitor sees it."""

    running: bool
    backlog: Backlog
    used_bytes: int
    free_bytes: int
    unknown: str | None  # why the present may differ from what is stored


class Reader(Queries):
    """Creates and changes nothing. It holds no connection between queries, so it may be kept for long.

    Where a running daemon cannot write, the present comes from its memory, as it was when this was made.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / DATABASE
        self._unsaved: Unsaved | None = None
        self._unanswered = False
        if is_owned(folder):
            try:
                self._unsaved = ask_unsaved(folder)
            except NoAnswerError:
                self._unanswered = True
        self._query("SELECT 1")

    def states(self) -> dict[str, str]:
        """Return the alarm rules' state."""
        if self._unsaved:
            return self._unsaved.states
        return dict(self._query("SELECT key, text FROM states"))

    def last_ids(self) -> tuple[int, int]:
        """Return the last verdict's id and the last event's sequence, as of one moment; 0 for none."""
        [(verdict, event)] = self._query("SELECT max(id), (SELECT max(sequence) FROM events) FROM verdicts")
        return verdict or 0, max([event or 0, *(self._unsaved.events if self._unsaved else ())])

    def overview(self) -> Overview:
        folder = self._path.parent
        rows = list(self._unsaved.facts.items()) if self._unsaved else self._query("SELECT * FROM meta")
        running, facts = is_owned(folder), Facts.of(rows)
        broker, lost, unknown = facts.broker, facts.lost, None
        if running and self._unanswered:
            unknown = "the daemon does not answer"
        elif not self._unsaved and (has_given_up if running else is_read_only)(folder):
            unknown = "the disk is read-only"
        if not running:
            lost = read_marks(folder).missing_from(self._marks()) or lost
        [(events, verdicts)] = self._query(BACKLOG, [0])
        if broker and not running:
            broker = broker.model_copy(update={"connected": False})
        elif broker and broker.connected and not broker.problem:
            # The row of the verdict last delivered lingers until the next write.
            verdicts = max(0, verdicts - 1)
        used = 0
        for path in folder.glob(f"{DATABASE}*"):
            with suppress(FileNotFoundError):
                used += path.stat().st_size
        backlog, free = Backlog(events=events, verdicts=verdicts), shutil.disk_usage(folder).free
        return Overview.of(
            rows,
            running=running,
            broker=broker,
            backlog=self._unsaved.backlog if self._unsaved else backlog,
            used_bytes=used,
            free_bytes=free,
            lost=lost,
            unknown=unknown,
        )

    def latest_verdicts(self) -> dict[str, Verdict]:
        """Return each array's last verdict."""
        stored = {array: payload for array, _, payload in self._latest_rows()}
        latest = self._unsaved.verdicts if self._unsaved else stored
        return {array: _decoded(Verdict, payload) for array, payload in latest.items()}

    def verdicts(
        self,
        selection: Selection = _ALL,
        statuses: Collection[str] | None = None,
        *,
        after: int = 0,
        last: int | None = None,
        measurements: bool = False,
        sweeps_only: bool = False,
    ) -> Iterator[StoredVerdict]:
        """Yield verdicts in the order of storing: those with an id above `after`, or only the `last` few."""
        if statuses is not None and not statuses:  # spare SQLite a search of every row
            return
        kind = selection.kind
        filters = {"array = ?": selection.subject} | _among("status", statuses) | _period(selection)
        filters |= {"status = ?": kind} if kind in STATUSES else {"instr(kinds, ?)": kind and f",{kind},"}
        filters |= {"instr(payload, ?)": '"source":"curve"' if sweeps_only else None}
        columns = "payload, pca_x, pca_y" + (", conditions, points" if measurements else "")
        source = "verdicts" + (" LEFT JOIN sweeps USING (id)" if measurements else "")
        for row in self._scan("id", columns, source, filters, after, last):
            yield _verdict(*row)

    def count(self, selection: Selection = _ALL) -> tuple[int, float | None, float | None]:
        """Return how many verdicts an array has in a period, and the times of the first and last."""
        given = _given({"array = ?": selection.subject} | _period(selection))
        statement = (
            f"SELECT count(*), min(time), max(time) FROM verdicts WHERE {' AND '.join([*given, 'TRUE'])}"
        )
        [(count, first, last)] = self._query(statement, list(given.values()))
        return count, first, last

    def measurements(self, array: str, status: str | None = None) -> Iterator[Measurement]:
        """Yield the array's stored measurements, oldest first."""
        filters = {"array = ?": array, "status = ?": status}
        for _, *stored in self._scan("id", "conditions, points", "verdicts JOIN sweeps USING (id)", filters):
            if measurement := _measurement(*stored):
                yield measurement

    def events(
        self,
        selection: Selection = _ALL,
        severities: Collection[str] | None = None,
        *,
        after: int = 0,
        last: int | None = None,
    ) -> Iterator[AlarmEvent]:
        """Yield alarm events in order: those with a sequence above `after`, or only the `last` few."""
        filters = _of_alarm(selection) | _among("severity", severities) | _period(selection)
        stored = (_event(row[1]) for row in self._scan("sequence", "payload", "events", filters, after, last))
        if not self._unsaved:
            yield from stored
            return
        found = {event.sequence: event for event in stored}
        for event in map(_event, self._unsaved.events.values()):
            graded = severities is None or event.severity in severities
            if event.sequence > after and graded and selection.covers(event.subject, event.kind, event.time):
                found[event.sequence] = event
        yield from deque((found[number] for number in sorted(found)), last)

    def alarms(self) -> list[AlarmEvent]:
        """Return the latest event of every alarm that has had one, active or not, in order."""
        stored = [payload for (payload,) in self._query("SELECT payload FROM alarms")]
        events = map(_event, self._unsaved.alarms if self._unsaved else stored)
        return sorted(events, key=lambda event: event.sequence)

    def episodes(self, selection: Selection = _ALL, last: int | None = None) -> Iterator[list[AlarmEvent]]:
        """Yield the events of each alarm that was active at any moment of the period, in order of raising."""
        overlaps = """(episode IN (SELECT episode FROM alarms)
            OR (SELECT max(time) FROM events AS later WHERE later.episode = events.episode) >= ?)"""
        filters = {"(sequence = episode) = ?": True} | _of_alarm(selection) | _period(selection, overlaps)
        # A payload is one line.
        gather = (
            "(SELECT group_concat(payload, char(10)) FROM events AS own WHERE own.episode = events.episode)"
        )
        for _, payloads in self._scan("sequence", gather, "events", filters, last=last):
            yield sorted(map(_event, payloads.split("\n")), key=lambda event: event.sequence)

    def evidence(self, sequence: int) -> list[StoredVerdict]:
        """Return the measurements behind a `raised` or `cleared` event, oldest first."""
        statement = """SELECT id, payload, pca_x, pca_y, conditions, points
            FROM evidence WHERE sequence = ? ORDER BY id"""
        return [_verdict(*row) for row in self._query(statement, [sequence])]

    def _scan(
        self,
        key: str,
        columns: str,
        source: str,
        filters: dict[str, Any],
        after: int = 0,
        last: int | None = None,
    ) -> Iterator[Any]:
        """Yield rows in chunks, since one long read would keep the daemon from reusing its log."""
        given = _given(filters)
        where = " AND ".join([*given, f"{key} > ?"])
        if last is not None:
            statement = f"SELECT {key} FROM {source} WHERE {where} ORDER BY {key} DESC LIMIT 1 OFFSET ?"
            for (before,) in self._query(statement, [*given.values(), after, last]):
                after = before
        statement = f"SELECT {key}, {columns} FROM {source} WHERE {where} ORDER BY {key} LIMIT {_CHUNK}"
        while rows := self._query(statement, [*given.values(), after]):
            yield from rows
            if len(rows) < _CHUNK:
                return
            after = rows[-1][0]

    def _query(self, statement: str, values: Sequence[Any] = ()) -> list[Any]:
        try:
            return self._query_file(statement, values)
        except StoreError:
            if not self._unsaved:
                raise
        # There is no history then, but the daemon has told of the present.
        with closing(open_blank()) as connection:
            return connection.execute(statement, values).fetchall()

    def _query_file(self, statement: str, values: Sequence[Any]) -> list[Any]:
        try:
            try:
                return self._ask(statement, values)
            except sqlite3.Error:
                # A daemon that starts or stops at this moment changes how the file must be opened.
                return self._ask(statement, values)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            damaged = not isinstance(error, sqlite3.Error) or is_damage(error)
            hint = "; the daemon sets it aside when it next starts" if damaged else ""
            raise StoreError(f"cannot read {self._path}: {error}{hint}") from None
        except OSError as error:
            raise StoreError(f"cannot read {self._path}: {error.strerror}") from None

    def _ask(self, statement: str, values: Sequence[Any]) -> list[Any]:
        folder = self._path.parent
        if self._path.exists():
            with closing(open_as_visitor(self._path)) as connection:
                if schema.has_tables(connection, self._path):
                    return connection.execute(statement, values).fetchall()
        if not is_owned(folder) and (lost := read_marks(folder).missing_from(Marks())):
            raise LostStoreError(f"{folder}: {lost} `ivwatch restore` brings a backup back")
        raise NoStoreError(f"nothing is stored in {folder} yet; is --state the daemon's folder?")


def time_of(entry: Verdict | AlarmEvent) -> datetime:
    """Return the time of what was stored."""
    assert entry.time, "only `diagnose`, which stores nothing, gives verdicts without a time"
    return entry.time


def _decoded(kind: type[_Stored], payload: str, **more: object) -> _Stored:
    try:
        return kind.decode(payload, **more)
    except (ValueError, TypeError):
        raise StoreError(f"a stored record is damaged, or from a newer ivwatch: {payload[:120]!r}") from None


def _event(payload: str) -> AlarmEvent:
    event = _decoded(AlarmEvent, payload)
    if "recurring" not in event.model_fields_set and event.advice == _RELEASE_1_RECURRING:
        return event.model_copy(update={"recurring": True})
    return event


def _given(filters: dict[str, Any]) -> dict[str, Any]:
    """Return the SQL conditions that have a value to ask for."""
    return {condition: value for condition, value in filters.items() if value is not None}


def _among(column: str, values: Collection[str] | None) -> dict[str, Any]:
    return {
        f"{column} IN (SELECT value FROM json_each(?))": None if values is None else json.dumps(list(values))
    }


def _of_alarm(selection: Selection) -> dict[str, Any]:
    return {"subject = ?": selection.subject, "kind = ?": selection.kind}


def _period(selection: Selection, begun: str = "+time >= ?") -> dict[str, Any]:
    # The plus keeps SQLite off the index on time, with which it would sort every match for each chunk.
    since, until = selection.since, selection.until
    return {begun: since and since.timestamp(), "+time < ?": until and until.timestamp()}


def _verdict(number: int, payload: str, x: float | None, y: float | None, *sweep: Any) -> StoredVerdict:
    pca = None if x is None or y is None else (x, y)
    return StoredVerdict(number, _decoded(Verdict, payload, pca=pca), _measurement(*sweep) if sweep else None)


def _measurement(conditions: str | None, points: bytes) -> Measurement | None:
    """A sweep that is damaged within, which SQLite cannot notice, counts as no longer kept."""
    try:
        return None if conditions is None else unpack(conditions, points)
    except (ValueError, KeyError, TypeError):
        return None
