"""What waits for the broker. Alarm events and verdicts queue apart, so that neither holds up the other."""

import sqlite3
from collections.abc import Callable, Collection, Sequence

from agent.messages.health import Backlog
from agent.store.database import Database

BACKLOG = """
    SELECT (SELECT count(*) FROM event_outbox),
    (SELECT count(*) FROM verdict_outbox JOIN verdicts USING (id) WHERE id > ?)"""


class Outbox:
    """The store adds rows in its own transactions; the publisher retires them."""

    def __init__(self, database: Database) -> None:
        self.wake: Callable[[bool], None] = lambda _urgent: None  # tells the publisher of news
        self._database = database
        self._unstored: dict[int, str] = {}  # events that the disk has not taken yet
        self._delivered: set[int] = set()  # events whose rows could not be deleted yet
        # Rows of verdicts up to here go with the next transaction, which saves one write for each.
        self._verdicts_done = 0

    def events(self, after: int, limit: int) -> list[tuple[int, str]]:
        """Return the sequence and payload of each, oldest first."""
        with self._database.lock:
            stored = self._database.query(
                """SELECT sequence, payload FROM event_outbox CROSS JOIN events USING (sequence)
                WHERE sequence > ? ORDER BY sequence LIMIT ?""",
                [after, limit + len(self._delivered)],
            )
            rows = [*stored, *self._unstored.items()]
            return [row for row in rows if row[0] > after and row[0] not in self._delivered][:limit]

    def verdicts(self, limit: int) -> list[tuple[int, str, str]]:
        """Return the id, array and payload of each, oldest first."""
        return self._database.query(
            """SELECT id, array, payload FROM verdict_outbox CROSS JOIN verdicts USING (id)
            WHERE id > ? ORDER BY id LIMIT ?""",
            [self._verdicts_done, limit],
        )

    def retire_events(self, sequences: Collection[int]) -> None:
        """Forget events that the broker has accepted."""
        if sequences:
            with self._database.lock:
                self._delivered |= {number for number in sequences if not self._unstored.pop(number, None)}
                self.settle()

    def retire_verdicts(self, last: int) -> None:
        """Forget the verdicts up to and including this one."""
        with self._database.lock:
            self._verdicts_done = last

    def backlog(self) -> Backlog:
        with self._database.lock:
            [(events, verdicts)] = self._database.query(BACKLOG, [self._verdicts_done]) or [(0, 0)]
            events = max(0, events - len(self._delivered)) + len(self._unstored)
            return Backlog(events=events, verdicts=verdicts)

    def retained_topics(self) -> set[str]:
        """Return the topics on which a broker may still hold a message of ours."""
        return {topic for (topic,) in self._database.query("SELECT topic FROM retained")}

    def note_retained(self, added: Collection[str] = (), cleared: Collection[str] = ()) -> None:
        def work(connection: sqlite3.Connection) -> None:
            connection.executemany("INSERT OR IGNORE INTO retained VALUES (?)", zip(added))
            connection.executemany("DELETE FROM retained WHERE topic = ?", zip(cleared))

        if added or cleared:
            self._database.write(work)

    def settle(self) -> None:
        """Delete the rows of what has been retired."""
        with self._database.lock:
            if self._database.write(self._delete_retired):
                self._delivered.clear()

    def hold(self, sequence: int, payload: str) -> None:
        """Queue an event in memory, until `write` has been committed."""
        self._unstored[sequence] = payload

    def is_held(self, sequence: int) -> bool:
        return sequence in self._unstored

    def write(self, connection: sqlite3.Connection) -> None:
        """Add the held events to the caller's transaction, who then calls `committed`."""
        self._delete_retired(connection)
        if self._unstored:
            connection.executemany("INSERT OR IGNORE INTO event_outbox VALUES (?)", zip(self._unstored))

    def committed(self) -> None:
        self._unstored.clear()
        self._delivered.clear()

    def write_verdicts(self, connection: sqlite3.Connection, ids: Sequence[int], most: int) -> int:
        """Queue verdicts, and return how many were shed: beyond the limit, or pruned from history."""
        connection.executemany("INSERT OR IGNORE INTO verdict_outbox VALUES (?)", zip(ids))
        statement = "DELETE FROM verdict_outbox WHERE id < max(?, (SELECT min(id) FROM verdicts))"
        return connection.execute(statement, [ids[-1] - most + 1]).rowcount

    def _delete_retired(self, connection: sqlite3.Connection) -> None:
        if self._delivered:
            connection.executemany("DELETE FROM event_outbox WHERE sequence = ?", zip(self._delivered))
        connection.execute("DELETE FROM verdict_outbox WHERE id <= ?", [self._verdicts_done])
