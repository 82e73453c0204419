"""The owner's connection, which outlasts a damaged file, a full disk and a read-only one.

A damaged file is set aside, and what can be read of it goes into a new one.
"""

import os
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import structlog

from agent.store import schema
from agent.store.folder import (
    DATABASE,
    RESERVE,
    StoreError,
    aside_name,
    copy,
    create,
    is_service_trouble,
    move_database,
    remove_database,
    unusable,
)
from agent.store.schema import first_damage, is_damage, open_alone, open_blank, open_to_write, transaction

_DAMAGED_KEPT = 2
# The parts of SQLite's header that are the same in each of our files, by their offset. One wrong byte among
# them makes SQLite refuse a file whose every row is intact.
_HEADER = {
    0: b"SQLite format 3\0" + schema.PAGE.to_bytes(2) + bytes([2, 2, 0, 64, 32, 32]),
    44: (4).to_bytes(4),  # the format of the schema
    52: bytes(4) + (1).to_bytes(4) + schema.VERSION.to_bytes(4) + bytes(4),  # no auto-vacuum; UTF-8
    68: schema.APPLICATION.to_bytes(4) + bytes(20),
}
_PAGE_COUNT = 28  # its offset; at zero, SQLite goes by the size of the file

_REOPEN_PAUSE = 60.0  # s between attempts to leave a makeshift connection, since each checks the whole file

log = structlog.get_logger()


class Database:
    """Runs queries and transactions without raising. Hold `lock` to make several of them one step."""

    def __init__(self, folder: Path, limit: int, anyhow: bool = False) -> None:
        """With `anyhow`, a file that cannot be written is no error. A full disk never is."""
        self.lock = threading.RLock()
        self.path = folder / DATABASE
        self.problem: str | None = None  # why history is not being kept
        self.set_aside: str | None = None  # the name of the last damaged file
        self.damage: str | None = None  # what became of that file, as a sentence
        self.blind = False  # the file cannot be read, so what it lacks cannot be told
        self.generation = 0  # rises when the file is replaced
        self._reserve = folder / RESERVE
        self._limit = limit
        self._makeshift = False  # the connection is a stand-in, until the file can be opened properly
        self._reopen_at = 0.0
        self._closed = False
        self._connection = self._open_at_start(anyhow)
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
            if self._may_reopen():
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

    def _open_at_start(self, anyhow: bool) -> sqlite3.Connection:
        try:
            return self._open_checked()
        except (sqlite3.Error, OSError) as error:
            folder, full = self.path.parent, self.free_bytes() <= self._reserve_size
            if not (full or (anyhow and is_service_trouble(folder, error))):
                if isinstance(error, OSError):
                    raise unusable(folder, error) from None
                raise StoreError(f"cannot open {self.path}: {error}") from None
            self._report(error)
        return self._open_anyhow()

    def _open_checked(self) -> sqlite3.Connection:
        # SQLite would quietly open it for reading alone, and stay so for good.
        create(self.path)
        os.close(os.open(self.path, os.O_RDWR))
        if not self.path.stat().st_size and Path(f"{self.path}-wal").exists():
            return self._replace("the file is empty")
        connection = _open_if_sound(open_to_write, self.path)
        return self._replace(connection) if isinstance(connection, str) else connection

    def _open_anyhow(self) -> sqlite3.Connection:
        """Return the best connection that can be had: a proper one, one for us alone, or one to read."""
        self._makeshift = self.blind = False
        with suppress(sqlite3.Error, OSError):
            return self._open_checked()
        self._makeshift = True
        writable = os.access(self.path, os.W_OK) and os.access(self.path.parent, os.W_OK)
        with suppress(sqlite3.Error, OSError):
            opener = partial(open_to_write, exclusive=True) if writable else _open_with_tables
            if not isinstance(connection := _open_if_sound(opener, self.path), str):
                return connection
        self.blind = True
        return open_blank(partial(_rescue, self.path))

    def _may_reopen(self) -> bool:
        ready = self._makeshift and time.monotonic() >= self._reopen_at and self.has_room()
        return ready and os.access(self.path.parent, os.W_OK)

    def _reopen(self) -> None:
        self._connection.close()
        self._connection = self._open_anyhow()
        self._reopen_at = time.monotonic() + _REOPEN_PAUSE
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
        self.problem = self.problem or str(getattr(error, "strerror", None) or error)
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
        _forget_old_damage(folder)
        aside, mended = aside_name(folder, "corrupt"), folder / "ivwatch.mended.db"
        move_database(self.path, aside)
        copied = _copy_with_sound_header(aside, mended)
        whole = copied and _is_whole(mended)
        if whole:
            move_database(mended, self.path)
        connection = open_to_write(self.path)
        rows = None if whole else _rescue(mended if copied else aside, connection)
        remove_database(mended)
        self.set_aside = aside.name
        self.damage = f"The database was damaged, and has been set aside as {aside.name}. " + (
            "Its header could be mended, and its history is kept."
            if whole
            else "Its verdicts are lost; what could be read of alarms, events and baselines is kept."
        )
        log.error(
            "database_corrupt", path=self.path, cause=cause, moved_to=aside, mended=whole, rows_rescued=rows
        )
        return connection


def _open_if_sound(opener: Callable[[Path], sqlite3.Connection], path: Path) -> sqlite3.Connection | str:
    """Return a connection to an undamaged database, or else the damage."""
    try:
        connection = opener(path)
    except (sqlite3.Error, UnicodeDecodeError) as error:  # SQLite's message may quote a damaged name
        if isinstance(error, sqlite3.Error) and not is_damage(error):
            raise
        return str(error)
    if damage := first_damage(connection):
        connection.close()
    return damage or connection


def _open_with_tables(path: Path) -> sqlite3.Connection:
    with ExitStack() as stack:
        connection = stack.enter_context(closing(open_alone(path)))
        if not schema.has_tables(connection, path):
            raise schema.DamageError("the file is empty")
        stack.pop_all()
    return connection


def _is_whole(path: Path) -> bool:
    with suppress(sqlite3.Error, StoreError):
        if not isinstance(connection := _open_if_sound(_open_with_tables, path), str):
            connection.close()
            return True
    return False


def _forget_old_damage(folder: Path) -> None:
    """Make way for one more damaged file."""
    earlier = sorted(folder.glob("ivwatch.corrupt-*.db"), key=lambda path: path.stat().st_ctime_ns)
    for old in earlier[: len(earlier) + 1 - _DAMAGED_KEPT]:
        remove_database(old)


def _copy_with_sound_header(damaged: Path, target: Path) -> bool:
    """Copy the database if its header needs mending, and return whether that was done."""
    with damaged.open("rb") as file:
        found = file.read(schema.PAGE)
    page = bytearray(found.ljust(schema.PAGE, b"\0"))
    for offset, data in _HEADER.items():
        page[offset : offset + len(data)] = data
    if page == found:
        return False
    page[_PAGE_COUNT : _PAGE_COUNT + 4] = bytes(4)
    try:
        remove_database(target)
        copy(damaged, target)
        with target.open("r+b") as file:
            file.write(page)
        if Path(f"{damaged}-wal").exists():
            copy(Path(f"{damaged}-wal"), Path(f"{target}-wal"))
    except OSError:  # there is no room for a copy
        remove_database(target)
        return False
    return True


def _rescue(damaged: Path, connection: sqlite3.Connection) -> int:
    """Copy the rows that are worth it into a new database, and return how many there were."""
    unreadable = (sqlite3.Error, OSError, UnicodeDecodeError)
    with suppress(*unreadable), closing(open_alone(damaged)) as source, transaction(connection, True):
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
