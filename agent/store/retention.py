"""Keeping history within its limits of age and size, inside the store's transaction."""

import math
import sqlite3

from agent.config.tables import StorageSettings
from agent.store.queries import DAY
from agent.store.schema import PAGE

# Rows removed in one transaction, so that a lowered limit does not hold up the alarms.
_MOST_ROWS = 5000
_MOST_STEPS = 50  # of up to 100 rows each, which comes to the same
# When space is short, sweeps reach back this fraction as far as verdicts do.
_SWEEP_SHARE = 0.25
_CONFIRMATIONS = 3  # earlier verdicts that must lead up to a time before anything is aged by it
_APART = 3600.0  # s, at least, between them
_ACTIVE = "(SELECT episode FROM alarms WHERE episode NOT NULL)"


def expire(connection: sqlite3.Connection, settings: StorageSettings, now: float) -> bool:
    """Remove what is too old, and return whether more is left to remove.

    A row stamped by an unsynchronised clock has no known age, and goes when a later one does.
    """
    now, removed = _confirmed_time(connection, now), []
    for table, days in (
        ("sweeps", min(settings.sweep_days, settings.verdict_days)),
        ("verdicts", settings.verdict_days),
    ):
        cutoff = now - days * DAY
        last = connection.execute(
            "SELECT id FROM verdicts WHERE time < ? AND synchronised ORDER BY time DESC LIMIT 1", [cutoff]
        ).fetchone()
        if last:
            removed.append(
                connection.execute(
                    f"""DELETE FROM {table} WHERE id IN (
                    SELECT old.id FROM {table} AS old CROSS JOIN verdicts AS dated ON dated.id = old.id
                    WHERE old.id <= ? AND dated.time < ? ORDER BY old.id LIMIT {_MOST_ROWS})""",
                    [last[0], cutoff],
                ).rowcount
            )
    cutoff = now - settings.event_days * DAY
    removed.append(
        _remove_events(
            connection,
            "time < :cutoff AND sequence <= "
            "(SELECT max(sequence) FROM events WHERE time < :cutoff AND synchronised)",
            {"cutoff": cutoff, "count": _MOST_ROWS},
        )
    )
    return _MOST_ROWS in removed


def _confirmed_time(connection: sqlite3.Connection, now: float) -> float:
    """Return `now`, or the time before the clock leapt: one row dated 2062 would make all history old."""
    earlier = now
    for _ in range(_CONFIRMATIONS):
        found = connection.execute(
            "SELECT time FROM verdicts WHERE time <= ? AND synchronised ORDER BY time DESC LIMIT 1",
            [earlier - _APART],
        ).fetchone()
        if found is None:
            return -math.inf
        earlier = found[0]
    return now if now - earlier <= _CONFIRMATIONS * DAY else earlier


def make_room(connection: sqlite3.Connection, budget: int) -> bool:
    """Remove the least valuable rows while the tables exceed `budget` bytes; return whether any went.

    Routine sweeps and verdicts go first, then the curves behind past alarms, then past events.
    """
    steps = 0
    while steps < _MOST_STEPS and _used(connection) > budget:
        count = max(8, min(100, budget // 100_000))
        if not (
            _thin_routine(connection, count)
            or _thin_evidence(connection, count // 8)
            or _remove_events(connection, "TRUE", {"count": count})
        ):
            break
        steps += 1
    return steps > 0


def _used(connection: sqlite3.Connection) -> int:
    pages, free = (
        connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count")
    )
    return int((pages - free) * PAGE)


def _thin_routine(connection: sqlite3.Connection, count: int) -> bool:
    first, last, first_sweep = connection.execute(
        "SELECT (SELECT min(id) FROM verdicts), (SELECT max(id) FROM verdicts), (SELECT min(id) FROM sweeps)"
    ).fetchone()
    # The newest rows stay: they are the status, and the evidence for the next alarm.
    if first is None or last - first < 4 * count:
        return False
    if first_sweep is not None and last - first_sweep > max(2 * count, _SWEEP_SHARE * (last - first)):
        connection.execute("DELETE FROM sweeps WHERE id < ?", [first_sweep + count])
    else:
        for table in ("sweeps", "verdicts"):
            connection.execute(f"DELETE FROM {table} WHERE id < ?", [first + count])
    return True


def _thin_evidence(connection: sqlite3.Connection, count: int) -> bool:
    statement = f"""
        DELETE FROM evidence WHERE rowid IN (
        SELECT rowid FROM evidence WHERE sequence NOT IN {_ACTIVE} ORDER BY sequence LIMIT ?)"""
    return connection.execute(statement, [count]).rowcount > 0


def _remove_events(connection: sqlite3.Connection, condition: str, values: dict[str, float]) -> int:
    # Events that wait for the broker, and those of active alarms, are never removed.
    chosen = f"""
        SELECT sequence FROM events WHERE {condition} AND coalesce(episode, 0) NOT IN {_ACTIVE}
        AND sequence < (SELECT coalesce(min(sequence), 1 << 62) FROM event_outbox)
        ORDER BY sequence LIMIT :count"""
    connection.execute(f"DELETE FROM evidence WHERE sequence IN ({chosen})", values)
    return connection.execute(f"DELETE FROM events WHERE sequence IN ({chosen})", values).rowcount
