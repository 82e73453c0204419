"""The one writer of a state folder."""

import json
import math
import sqlite3
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias, cast

from agent.config.tables import StorageSettings
from agent.messages.command import Command, CommandError, CommandHandler
from agent.messages.event import AlarmChange, AlarmEvent
from agent.messages.health import (
    AgentCondition,
    ArrayHealth,
    BrokerState,
    DeviceState,
    Health,
    Versions,
)
from agent.messages.verdict import Verdict
from agent.store import history, packing, retention
from agent.store.database import Database
from agent.store.facts import Facts, Mirror
from agent.store.history import EventRow, VerdictRow
from agent.store.lock import Lock, Marks
from agent.store.outbox import Outbox
from agent.store.queries import DAY, Queries
from agent.store.requests import CommandInbox, Listener, Unsaved
from agent.system.text import encode, plain
from models.diagnosis.types import Measurement
from models.plant.record import Key
from models.types import Floats

# Verdicts that were never sent, and verdicts or events that were never stored.
Loss: TypeAlias = Literal["telemetry", "history"]
# A daemon carries on from memory where the disk cannot be written, and a replay's events are marked.
Purpose: TypeAlias = Literal["daemon", "replay", "other"]

_DEFAULTS = StorageSettings()
_EXPIRY_PERIOD = 6 * 3600  # s, on the verdicts' clock
_MOST_UNSTORED = 1000  # events kept in memory for the history's sake alone


class Store(Queries):
    """Owns the state of one site, and may be used from any thread.

    What alarming needs is held in memory as well, so a failing disk costs history and nothing else.
    """

    def __init__(
        self,
        folder: Path,
        site: str,
        settings: StorageSettings = _DEFAULTS,
        publishing: bool = False,
        synchronised: Callable[[], bool] = lambda: True,
        wait: float = 2,
        purpose: Purpose = "other",
    ) -> None:
        self.site = site
        self.synchronised = synchronised
        self._replaying = purpose == "replay"
        self._owner = Lock(folder, wait, anyhow=purpose == "daemon")
        try:
            self._database = Database(folder, int(settings.max_megabytes * 1e6), anyhow=purpose == "daemon")
        except BaseException:
            self._owner.release()
            raise
        self.outbox = Outbox(self._database)
        self._inbox = CommandInbox(self._database)
        self._facts = Mirror("meta", ("key",), self._query("SELECT * FROM meta"))
        self._states = Mirror("states", ("key",), self._query("SELECT * FROM states"))
        self._alarms = Mirror("alarms", ("subject", "kind"), self._query("SELECT * FROM alarms"))
        self._latest = {array: (seconds, payload) for array, seconds, payload in self._latest_rows()}
        self._swept = set(self._latest)  # the arrays whose days may have sweeps to be summed up
        self._unstored: list[EventRow] = []
        self._days: dict[Key, Floats] = {}  # of the record, until the disk has taken them
        self._counters: dict[str, int] = {}
        self._generation = self._database.generation
        self._verdict_id = sum(last or 0 for (last,) in self._query("SELECT max(id) FROM verdicts"))
        self._measured_at: dict[str, float] = {}
        self._handler: CommandHandler | None = None
        self._listener = Listener(folder, self._unsaved, self._carry_out)
        self._pruning = False
        self._devices: dict[str, DeviceState] = {}
        self._announced: dict[str, object] = {}
        self._condition: tuple[object, AgentCondition] | None = None  # with what it was made from
        expected, found = self._owner.marks, self._marks()
        self._sequence = max(expected.sequence, found.sequence)
        self.identity = found.identity or expected.identity or uuid.uuid4().hex[:8]
        self._note_damage(None if self._database.blind else expected.missing_from(found))
        self._note("sequence", self._sequence)
        self._note("identity", self.identity)
        self._note("site", site)
        self.configure(settings, publishing)
        if not self.problem:
            self._owner.note(Marks(self._sequence, self.identity, found.baselines))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def problem(self) -> str | None:
        """Why the disk is not being written."""
        return self._database.problem

    @property
    def saved(self) -> bool:
        """Whether the disk has every event."""
        return not self._unstored

    @property
    def lost(self) -> str | None:
        """A sentence on what has been lost, until `forget_loss`."""
        lost: str | None = self._fact("lost", None)
        return lost

    def forget_loss(self) -> None:
        with self._database.lock:
            self._note("lost", None)

    def close(self) -> None:
        self._listener.close()
        with self._database.lock:
            self._save()
            self._database.close()
        self._owner.release()

    def configure(self, settings: StorageSettings, publishing: bool) -> None:
        """Apply new limits. With `publishing`, verdicts and events also enter the outbox."""
        with self._database.lock:
            self._settings, self._publishing = settings, publishing
            self._database.resize(int(settings.max_megabytes * 1e6))
            self._expired_at = -math.inf
            self._oversized = True
            self._note("limit_bytes", int(settings.max_megabytes * 1e6))
            if not publishing:
                self._announce("broker", None)
            self._save()

    def record(
        self,
        verdict: Verdict | None = None,
        measurement: Measurement | None = None,
        changes: Sequence[AlarmChange] = (),
        states: Mapping[str, str | None] | None = None,
    ) -> list[AlarmEvent]:
        """Store a verdict, the alarm changes that it caused and the rules' new state, all or nothing."""
        rows = [history.row_of(verdict, measurement)] if verdict else []
        return self.record_all(rows, [(0 if rows else None, change) for change in changes], states)

    def record_all(
        self,
        rows: Sequence[VerdictRow],
        changes: Sequence[tuple[int | None, AlarmChange]],
        states: Mapping[str, str | None] | None = None,
        days: Mapping[Key, Floats] | None = None,
    ) -> list[AlarmEvent]:
        """As `record`, with days of the hourly record. Each change comes with the row that caused it."""
        with self._database.lock:
            synchronised = self.synchronised()
            events = [self._number(change, synchronised) for _, change in changes]
            self._put_states(states or {})
            self._days |= days or {}
            rows = rows if synchronised else [history.unsynchronised(row) for row in rows]
            caused = [
                (row, event) for (row, _), event in zip(changes, events, strict=True) if row is not None
            ]
            self._save(rows, caused, synchronised)
            self._verdict_id += len(rows)
            self._latest |= {row.array: (row.seconds, row.payload) for row in rows}
            self._measured_at |= dict.fromkeys((row.array for row in rows), time.monotonic())
            if events:
                self._owner.note(self._owner.marks._replace(sequence=self._sequence))
        self.outbox.wake(bool(events))
        return events

    def days(self, array: str, start: int, stop: int) -> dict[int, Floats]:
        with self._database.lock:
            unsaved = {
                day: self._days[array, day] for day in range(start, stop) if (array, day) in self._days
            }
            return super().days(array, start, stop) | unsaved

    def extents(self) -> dict[str, tuple[int, int]]:
        with self._database.lock:
            extents = super().extents()
            for array, day in self._days:
                first, last = extents.get(array, (day, day))
                extents[array] = min(first, day), max(last, day)
            return extents

    def rename(self, old: str, new: str, states: Mapping[str, str | None]) -> None:
        """Give an array's history to its new name, along with the rules' `states` that say so."""
        with self._database.lock:
            for (subject, kind), (episode, payload) in list(self._alarms.rows.items()):
                if subject == old:
                    self._alarms.put((old, kind), None)
                    if episode or (new, kind) not in self._alarms.rows:
                        self._alarms.put(
                            (new, kind), (episode, encode(json.loads(payload) | {"subject": new}))
                        )
            self._put_states(states)
            self._commit(lambda connection: history.rename(connection, old, new))
            self._latest = {array: (seconds, payload) for array, seconds, payload in self._latest_rows()}

    def knows(self, array: str) -> bool:
        """Say whether anything is stored under this name."""
        with self._database.lock:
            return array in self._latest or any(
                key.partition("/")[2] == array for (key,) in self._states.rows
            )

    def states(self) -> dict[str, str]:
        """Return the alarm rules' state, as last recorded."""
        with self._database.lock:
            return {key: text for (key,), (text,) in self._states.rows.items()}

    def current(self) -> tuple[dict[str, str], list[str]]:
        """Return the payloads of each array's latest verdict, and of each alarm's latest event."""
        with self._database.lock:
            verdicts = {array: payload for array, (_, payload) in self._latest.items()}
            return verdicts, [payload for _, payload in self._alarms.rows.values()]

    def serve_commands(self, handler: CommandHandler) -> None:
        """Carry out the commands that other processes have submitted."""
        self._handler = handler
        self._inbox.serve(handler)

    def measured_at(self) -> dict[str, float]:
        """Return when each array last had a verdict in this run, on the monotonic clock."""
        with self._database.lock:
            return dict(self._measured_at)

    def device_states(self) -> Mapping[str, DeviceState]:
        return self._devices

    def baseline_versions(self) -> dict[str, int]:
        """Other processes save the baselines, so this is where the lock file learns of them."""
        with self._database.lock:
            versions, marks = super().baseline_versions(), self._owner.marks
            self._owner.note(marks._replace(baselines=max(marks.baselines, sum(versions.values()))))
            return versions

    def set_settings_problem(self, problem: str | None) -> None:
        self._announce("settings_problem", problem)

    def set_devices(self, devices: Mapping[str, DeviceState]) -> None:
        self._devices = dict(devices)
        self._announce("devices", self._devices)

    def set_arrays(self, arrays: Mapping[str, ArrayHealth]) -> None:
        """Say what is notable of each array besides its alarms, such as its baseline and trend."""
        self._announce("arrays", dict(arrays))

    def set_accounts(self, accounts: Mapping[str, str]) -> None:
        """Note each array's account of the latest whole day, as its message."""
        self._announce("accounts", dict(accounts))

    def accounts(self) -> dict[str, str]:
        with self._database.lock:
            if "accounts" not in self._announced:
                self._announced["accounts"] = self._fact("accounts", {})
            return cast(dict[str, str], self._announced["accounts"])

    def set_broker(self, broker: BrokerState) -> None:
        self._announce("broker", broker)

    def set_counters(self, **counters: int) -> None:
        self._counters = self._counters | counters

    def count_dropped(self, loss: Loss, count: int = 1) -> None:
        with self._database.lock:
            self._note(f"dropped_{loss}", self._fact(f"dropped_{loss}", 0) + count)

    def condition(self) -> AgentCondition:
        with self._database.lock:
            synchronised, problem = self.synchronised(), self._database.problem
            sources = synchronised, problem, dict(self._facts.rows)
            if self._condition is None or self._condition[0] != sources:
                self._condition = sources, self._all_facts().condition(synchronised, problem)
            return self._condition[1]

    def health(self, versions: Versions) -> Health:
        """Return the condition, with the figures that change all the time."""
        with self._database.lock:
            return Health(
                **vars(self.condition()),
                site=self.site,
                time=datetime.now(UTC).replace(microsecond=0),
                sequence=self._sequence,
                backlog=self.outbox.backlog(),
                dropped=self._all_facts().dropped,
                disk_free=self._database.free_bytes(),
                counters=self._counters,
                versions=versions,
            )

    def _query(self, statement: str, values: Sequence[Any] = ()) -> list[Any]:
        return self._database.query(statement, values)

    def _put_states(self, states: Mapping[str, str | None]) -> None:
        for key, text in states.items():
            self._states.put((key,), None if text is None else (text,))

    def _all_facts(self) -> Facts:
        return Facts.of((key, value) for (key,), (value,) in self._facts.rows.items())

    def _fact(self, key: str, default: Any) -> Any:
        row = self._facts.rows.get((key,))
        return json.loads(row[0]) if row else default

    def _note(self, key: str, value: object) -> None:
        self._facts.put((key,), (json.dumps(value),))

    def _announce(self, key: str, value: object) -> None:
        """Store a fact if it is news. Mostly it is not, and that must cost next to nothing."""
        with self._database.lock:
            if key not in self._announced or value != self._announced[key]:
                self._announced[key] = value
                self._note(key, plain(value))
                self._save()
                self.outbox.wake(True)

    def _note_damage(self, missing: str | None = None) -> None:
        damage, self._database.damage = self._database.damage, None
        if damage:
            self._note("set_aside", self._database.set_aside)
        if damage or missing:
            self._note("lost", " ".join(filter(None, [damage, missing])))

    def _unsaved(self) -> Unsaved | None:
        with self._database.lock:
            if not self.problem:
                return None
            self._note("storage_problem", self.problem)
            verdicts, alarms = self.current()
            return Unsaved(
                facts={key: value for (key,), (value,) in self._facts.rows.items()},
                states=self.states(),
                alarms=alarms,
                verdicts=verdicts,
                events={row.event.sequence: row.payload for row in self._unstored},
                backlog=self.outbox.backlog(),
            )

    def _carry_out(self, command: Command) -> str:
        if self._handler is None:
            raise CommandError("the ivwatch that is using the state takes no commands now; try again")
        return self._handler(command)

    def _number(self, change: AlarmChange, synchronised: bool) -> AlarmEvent:
        """Make the site's next event of a change, and queue it for the disk and the broker."""
        self._sequence += 1
        event = AlarmEvent.of(
            change, uuid.uuid4().hex, self._sequence, self.site, synchronised, self._replaying
        )
        alarm = (change.subject, change.kind)
        episode = self._alarms.rows.get(alarm, (None,))[0]
        if change.active and episode is None:
            episode = event.sequence
        row = EventRow(event, episode, event.encode())
        self._alarms.put(alarm, (episode if change.active else None, row.payload))
        self._note("sequence", self._sequence)
        self._unstored.append(row)
        if self._publishing:
            self.outbox.hold(event.sequence, row.payload)
        return event

    def _save(
        self,
        verdicts: Sequence[VerdictRow] = (),
        events: Sequence[tuple[int, AlarmEvent]] = (),
        synchronised: bool = True,
    ) -> None:
        """Write all that is unwritten; failing that, all but the verdicts. `events` name their rows."""
        if verdicts:
            if self._database.has_room() and self._commit(
                partial(self._write_history, verdicts, events, synchronised)
            ):
                self._database.recovered()
                if self._oversized and not self._pruning:
                    self._oversized = False
                    self._database.shrink()
                return
            self.count_dropped("history", len(verdicts))
        # A failure frees the reserve or replaces the file, so a second attempt has better odds.
        if not (self._commit() or self._commit()) and len(self._unstored) > _MOST_UNSTORED:
            spare = next((row for row in self._unstored if not self.outbox.is_held(row.event.sequence)), None)
            if spare:
                self._unstored.remove(spare)
                self.count_dropped("history")
        if self.problem:
            self._listener.start()

    def _commit(self, write_history: Callable[[sqlite3.Connection], None] | None = None) -> bool:
        mirrors = (self._facts, self._states, self._alarms)
        generation = self._database.generation
        self._note("storage_problem", None if write_history else self._database.problem)
        self._note_damage()

        # What the lock file vouches for must outlast a power cut, or it would be taken for lost.
        durable = bool(self._unstored or self._facts.changed & {("identity",), ("lost",)})

        # On a failing disk the record waits, like the verdicts, until there is room again.
        days = self._days if write_history or not self.problem else {}

        def work(connection: sqlite3.Connection) -> None:
            for row in self._unstored:
                history.add_event(connection, row)
            self.outbox.write(connection)
            self._alarms.write(connection, everything=generation != self._generation)
            packing.add_days(connection, days)
            if write_history:
                write_history(connection)
            for mirror in (self._facts, self._states):
                mirror.write(connection, everything=generation != self._generation)

        if not self._database.write(work, durable=durable):
            return False
        self._generation = generation
        self._unstored.clear()
        days.clear()
        self.outbox.committed()
        for mirror in mirrors:
            mirror.changed.clear()
        return True

    def _write_history(
        self,
        rows: Sequence[VerdictRow],
        events: Sequence[tuple[int, AlarmEvent]],
        synchronised: bool,
        connection: sqlite3.Connection,
    ) -> None:
        first = self._verdict_id + 1
        history.add_verdicts(connection, rows, first, synchronised)
        days: dict[str, float] = {}  # of each array's verdict before this one
        swept = self._swept.union(row.array for row in rows if row.stc_power >= 0)
        for row in (each for each in rows if each.array in swept) if swept else ():
            array, day = row.array, row.seconds // DAY
            if array not in days:
                days[array] = self._latest[array][0] // DAY if array in self._latest else day
            if days[array] != day:
                history.close_day(connection, array, int(days[array]))
                days[array] = day
        self._swept = swept
        for place, event in events:
            history.keep_evidence(connection, event, rows[place].array, first + place)
        row = rows[-1]
        due = synchronised and abs(row.seconds - self._expired_at) > _EXPIRY_PERIOD
        if due and not retention.expire(connection, self._settings, row.seconds):
            self._expired_at = row.seconds
        self._pruning = retention.make_room(connection, self._database.budget)
        if self._publishing and (
            shed := self.outbox.write_verdicts(
                connection, range(first, first + len(rows)), self._settings.max_backlog
            )
        ):
            self.count_dropped("telemetry", shed)
