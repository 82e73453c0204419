"""The owner's connection, which outlasts a damaged file and a full disk."""

import os
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import structlog

from agent.store import schema
from agent.store.connections import is_damage, open_blank, open_to_read, open_to_write, transaction
from agent.store.errors import StoreError
from agent.store.folder import DATABASE, create, unusable

log = structlog.get_logger()

_DAMAGED_KEPT = 2


class Database:
    """Runs queries and transactions without raising. Hold `lock` to make several of them one step."""

    def __init__(self, folder: Path, limit: int) -> None:
        self.lock = threading.RLock()
        self.path = folder / DATABASE
        self.problem: str | None = None  # why history is not being kept
        self.set_aside: str | None = None  # the name of the last damaged file
        self.generation = 0  # rises when the file is replaced
        self._reserve = folder / "reserve"
        self._limit = limit
        self._makeshift = False
        self._closed = False
        self._connection = self._open_at_start()
        self.resize(limit)

    @property
    def budget(self) -> int:
        """The bytes that the tables may take, so that the folder stays within its limit."""
        return self._limit - 2 * self._log_size - self._reserve_size

    @property
    def _log_size(self) -> int:
        return min(4_000_000, self._limit // 8)

    @property
    def _reserve_size(self) -> int:
        return min(1_000_000, self._limit // 8)

    def resize(self, limit: int) -> None:
        """Set the limit of the folder's size, in bytes."""
        with self.lock:
            self._limit = limit
            self.query(f"PRAGMA wal_autocheckpoint = {self._log_size // schema.PAGE}")
            self.query(f"PRAGMA journal_size_limit = {self._log_size + self._log_size // 4}")
            self._lay_reserve()

    def has_room(self) -> bool:
        """Return whether history may be written. The last free space is left to the alarms."""
        return self.problem is None or self.free_bytes() > 4 * self._reserve_size

    def free_bytes(self) -> int:
        try:
            return shutil.disk_usage(self.path.parent).free
        except OSError:
            return 0

    def query(self, statement: str, values: Sequence[Any] = ()) -> list[Any]:
        """Return the rows, or none if they cannot be read."""
        with self.lock:
            try:
                return [] if self._closed else self._connection.execute(statement, values).fetchall()
            except sqlite3.Error as error:
                self._handle(error)
                return []

    def write(self, work: Callable[[sqlite3.Connection], object], durable: bool = False) -> bool:
        """Run `work` in a transaction, and return whether it was committed."""
        with self.lock:
            if self._closed:
                return False
            if self._makeshift and self.has_room():
                self._reopen()
                return False  # the caller's picture of the file is out of date
            try:
                with transaction(self._connection, durable):
                    work(self._connection)
            except sqlite3.Error as error:
                self._handle(error)
                return False
            return True

    def recovered(self) -> None:
        """Note that history has been written again."""
        if self.problem:
            self.problem = None
            self._lay_reserve()
            log.info("storage_recovered", path=self.path)

    def shrink(self) -> None:
        """Give space back after the limit was lowered. Otherwise free pages are simply used again."""
        pages = self.query("PRAGMA page_count")
        if pages and pages[0][0] * schema.PAGE > self._limit and self.free_bytes() > 3 * self._limit:
            self.query("VACUUM")
            self.query("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        with self.lock:
            self._closed = True
            self._connection.close()

    def _open_at_start(self) -> sqlite3.Connection:
        if self.path.exists() and not os.access(self.path, os.R_OK | os.W_OK):
            raise unusable(self.path.parent, PermissionError(13, f"no permission to write {DATABASE}"))
        try:
            return self._open_checked()
        except (sqlite3.Error, OSError) as error:
            if self.free_bytes() > self._reserve_size:
                raise StoreError(f"cannot open {self.path}: {error}") from None
            self._report(error)
        return self._open_anyhow()

    def _open_checked(self) -> sqlite3.Connection:
        try:
            connection = open_to_write(self.path)
            try:
                finding = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
            except sqlite3.Error as error:
                finding = str(error)
            if finding == "ok":
                return connection
            connection.close()
        except (sqlite3.Error, UnicodeDecodeError) as error:  # SQLite's message may quote a damaged name
            if isinstance(error, sqlite3.Error) and not is_damage(error):
                raise
            finding = str(error)
        return self._replace(finding)

    def _open_anyhow(self) -> sqlite3.Connection:
        self._makeshift = False
        with suppress(sqlite3.Error, OSError):
            return self._open_checked()
        self._makeshift = True
        with suppress(sqlite3.Error, OSError):
            return open_to_write(self.path, exclusive=True)
        return open_blank()

    def _reopen(self) -> None:
        self._connection.close()
        self._connection = self._open_anyhow()
        self.generation += 1
        self.resize(self._limit)

    def _handle(self, error: sqlite3.Error) -> None:
        if is_damage(error) and not self._makeshift:
            self._connection.close()
            try:
                self._connection = self._replace(str(error))
            except (sqlite3.Error, OSError) as failure:
                self._report(failure)
                self._connection, self._makeshift = open_blank(), True
            self.generation += 1
            self.resize(self._limit)
        else:
            self._report(error)
            # After a checkpoint the write-ahead log is reused from its start, which needs no new space.
            with suppress(sqlite3.Error):
                self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _report(self, error: Exception) -> None:
        if self.problem is None:
            log.error("storage_failing", path=self.path, cause=str(error), effect="alarms go on, history not")
        self.problem = self.problem or str(error)
        with suppress(OSError):
            self._reserve.unlink()

    def _lay_reserve(self) -> None:
        """Claim space that is given up for the alarms when the disk fills."""
        if self.problem is None:
            with suppress(OSError):
                create(self._reserve)
                with self._reserve.open("r+b") as file:
                    file.truncate(self._reserve_size)
                    os.posix_fallocate(file.fileno(), 0, self._reserve_size)

    def _replace(self, cause: str) -> sqlite3.Connection:
        """Set the damaged file aside, and return a new one with what could be rescued."""
        folder = self.path.parent
        earlier = sorted(folder.glob("ivwatch.corrupt-*.db"), key=lambda path: path.stat().st_ctime_ns)
        for old in earlier[: len(earlier) + 1 - _DAMAGED_KEPT]:
            for part in folder.glob(f"{old.name}*"):
                part.unlink()
        aside = folder / f"ivwatch.corrupt-{time.strftime('%Y%m%dT%H%M%S')}-{os.urandom(2).hex()}.db"
        for suffix in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{aside}{suffix}")
        connection = open_to_write(self.path)
        rescued = _rescue(aside, connection)
        self.set_aside = aside.name
        log.error("database_corrupt", path=self.path, cause=cause, moved_to=aside, rows_rescued=rescued)
        return connection


def _rescue(damaged: Path, connection: sqlite3.Connection) -> int:
    unreadable = (sqlite3.Error, UnicodeDecodeError)
    with suppress(*unreadable), closing(open_to_read(damaged)) as source, transaction(connection, True):
        # With this, SQLite reads what is left of a truncated file.
        source.execute("PRAGMA writable_schema = ON")
        for table in schema.PRECIOUS:
            # From both ends, to reach the rows on either side of the damage.
            for order in ("ASC", "DESC"):
                with suppress(*unreadable):
                    for row in source.execute(f"SELECT * FROM {table} ORDER BY 1 {order}"):
                        connection.execute(
                            f"INSERT OR IGNORE INTO {table} VALUES (?{',?' * (len(row) - 1)})", row
                        )
        connection.execute("DELETE FROM event_outbox WHERE sequence NOT IN (SELECT sequence FROM events)")
    return connection.total_changes
