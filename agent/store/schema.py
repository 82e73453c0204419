"""The database file: its tables, their version, and the ways to open it."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from agent.store.folder import StoreError, create, is_read_only

VERSION = 2
PAGE = 4096  # bytes; SQLite's default
APPLICATION = int.from_bytes(b"IVwa")

# Times are seconds since 1970 and serve only to filter: order is that of the ids, which no clock disturbs.
# The CHECKs let SQLite's own check find damage inside a row.
_TABLES = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL CHECK (json_valid(value))) WITHOUT ROWID;
CREATE TABLE verdicts (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, synchronised INTEGER NOT NULL,
    array TEXT NOT NULL, status TEXT NOT NULL, kinds TEXT NOT NULL, stc_power REAL, power_loss REAL,
    pca_x REAL, pca_y REAL, payload TEXT NOT NULL CHECK (json_valid(payload)));
CREATE INDEX verdicts_by_array ON verdicts (array);
CREATE INDEX verdicts_by_time ON verdicts (time);
CREATE TABLE sweeps (id INTEGER PRIMARY KEY, conditions TEXT NOT NULL, points BLOB NOT NULL);
CREATE TABLE daily (
    array TEXT NOT NULL, day INTEGER NOT NULL, stc_power REAL NOT NULL, power_loss REAL NOT NULL,
    count INTEGER NOT NULL, PRIMARY KEY (array, day)) WITHOUT ROWID;
CREATE TABLE events (
    sequence INTEGER PRIMARY KEY, time REAL NOT NULL, synchronised INTEGER NOT NULL,
    subject TEXT NOT NULL, kind TEXT NOT NULL, severity TEXT NOT NULL,
    episode INTEGER, payload TEXT NOT NULL CHECK (json_valid(payload)));
CREATE INDEX events_by_episode ON events (episode);
CREATE TABLE evidence (
    sequence INTEGER NOT NULL, id INTEGER NOT NULL, pca_x REAL, pca_y REAL,
    payload TEXT NOT NULL CHECK (json_valid(payload)), conditions TEXT NOT NULL, points BLOB NOT NULL,
    PRIMARY KEY (sequence, id));
CREATE TABLE alarms (
    subject TEXT NOT NULL, kind TEXT NOT NULL, episode INTEGER,
    payload TEXT NOT NULL CHECK (json_valid(payload)), PRIMARY KEY (subject, kind));
CREATE TABLE states (key TEXT PRIMARY KEY, text TEXT NOT NULL);
CREATE TABLE event_outbox (sequence INTEGER PRIMARY KEY);
CREATE TABLE verdict_outbox (id INTEGER PRIMARY KEY);
CREATE TABLE retained (topic TEXT PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE baselines (
    array TEXT NOT NULL, version INTEGER NOT NULL, time REAL NOT NULL, text TEXT NOT NULL,
    PRIMARY KEY (array, version));
CREATE TABLE requests (
    id INTEGER PRIMARY KEY AUTOINCREMENT, deadline REAL NOT NULL,
    command TEXT NOT NULL CHECK (json_valid(command)), accepted INTEGER, reply TEXT)
"""
# Version 2 adds the hourly record, which the pipeline then seeds from the verdicts.
_HOURS = """CREATE TABLE IF NOT EXISTS hours (
    array TEXT NOT NULL, day INTEGER NOT NULL, sums BLOB NOT NULL, PRIMARY KEY (array, day))"""
HAS_HOURS = "SELECT 1 FROM sqlite_master WHERE name = 'hours'"

# What is worth rescuing from a damaged file.
PRECIOUS = (
    "meta",
    "states",
    "alarms",
    "baselines",
    "events",
    "evidence",
    "event_outbox",
    "retained",
    "daily",
    "hours",
)
_HAS_OUR_TABLES = "SELECT 1 FROM sqlite_master WHERE name = 'verdict_outbox'"


class DamageError(sqlite3.DatabaseError):
    """Damage that SQLite itself does not notice."""

    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


def has_tables(connection: sqlite3.Connection, path: Path) -> bool:
    """Return whether the database is set up, or raise StoreError if this release must not touch it."""
    version, application, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if tables and not application and connection.execute(_HAS_OUR_TABLES).fetchone():
        raise DamageError("the file's header is damaged")
    if version > VERSION:
        raise StoreError(
            f"{path} was written by a newer ivwatch (schema {version}; this release knows {VERSION}). "
            "It is untouched: upgrade ivwatch, or give another --state"
        )
    if tables and application != APPLICATION:
        raise StoreError(f"{path} is not an ivwatch database. It is untouched: give another --state")
    return bool(tables)


def is_damage(error: sqlite3.Error) -> bool:
    """Return whether the file is at fault, rather than the disk or a lock."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # SQLite has no code of its own for a damaged format number in the header.
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or "unsupported file format" in str(error)


def first_damage(connection: sqlite3.Connection) -> str | None:
    """Check the whole file, and return SQLite's first finding."""
    try:
        finding: str = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
    except (sqlite3.Error, UnicodeDecodeError) as error:  # SQLite's message may quote a damaged name
        return str(error)
    return None if finding == "ok" else finding


def open_to_write(path: Path, exclusive: bool = False) -> sqlite3.Connection:
    """Open or create the database. An exclusive connection shuts readers out, but needs no disk space."""
    create(path)
    if not exclusive:
        with closing(_open_to_read(path)) as visitor:
            has_tables(visitor, path)
    connection = _connect(path.absolute().as_uri())
    try:
        if exclusive:
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        ready = has_tables(connection, path)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = NORMAL")
        # Deleted rows are no secret, and overwriting them wears the card.
        connection.execute("PRAGMA secure_delete = OFF")
        if not ready:
            with transaction(connection, durable=True):
                if not has_tables(connection, path):
                    _create_tables(connection)
        if not _is_current(connection):
            with transaction(connection, durable=True):
                _upgrade_tables(connection)
    except BaseException:
        connection.close()
        raise
    return connection


def open_alone(path: Path) -> sqlite3.Connection:
    """Open to read a database that nobody can be writing. That takes no lock and no shared memory."""
    if not (Path(f"{path}-wal").exists() and path.stat().st_size):
        return _open_to_read(path)
    connection = _connect(f"{path.absolute().as_uri()}?mode=ro&vfs=unix-none")
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    return connection


def open_as_visitor(path: Path) -> sqlite3.Connection:
    """Open to read, also on a read-only disk where the log's index is missing and cannot be made."""
    lacks_index = Path(f"{path}-wal").exists() and not Path(f"{path}-shm").exists()
    return open_alone(path) if lacks_index and is_read_only(path.parent) else _open_to_read(path)


def open_blank(fill: Callable[[sqlite3.Connection], object] = lambda _: None) -> sqlite3.Connection:
    """Return a database in memory that refuses to be written, once it has been filled."""
    connection = _connect(":memory:")
    _create_tables(connection)
    fill(connection)
    connection.execute("PRAGMA query_only = ON")
    return connection


@contextmanager
def transaction(connection: sqlite3.Connection, durable: bool = False) -> Iterator[sqlite3.Connection]:
    """Commit all or nothing. Every commit survives a crash; a durable one also survives a power cut."""
    if durable:
        connection.execute("PRAGMA synchronous = FULL")
    try:
        connection.execute("BEGIN IMMEDIATE")
        yield connection
        connection.execute("COMMIT")
    finally:
        if connection.in_transaction:
            connection.execute("ROLLBACK")
        if durable:
            connection.execute("PRAGMA synchronous = NORMAL")


def _open_to_read(path: Path) -> sqlite3.Connection:
    """Open without creating or changing any file, which needs no right to write in the folder."""
    # Without a write-ahead log nobody has it open, and a plain read-only connection would create one.
    # Beside a file that has been emptied, SQLite would delete the log.
    mode = "mode=ro" if Path(f"{path}-wal").exists() and path.stat().st_size else "immutable=1"
    return _connect(f"{path.absolute().as_uri()}?{mode}")


def _create_tables(connection: sqlite3.Connection) -> None:
    """Set up an empty database, inside the caller's transaction."""
    for statement in _TABLES.split(";"):
        connection.execute(statement)
    connection.execute(f"PRAGMA application_id = {APPLICATION}")
    _upgrade_tables(connection)


def _is_current(connection: sqlite3.Connection) -> bool:
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    return bool(version == VERSION and connection.execute(HAS_HOURS).fetchone())


def _upgrade_tables(connection: sqlite3.Connection) -> None:
    """Bring a database of any earlier version up to date, inside the caller's transaction."""
    connection.execute(_HOURS)
    connection.execute(f"PRAGMA user_version = {VERSION}")


def _connect(uri: str) -> sqlite3.Connection:
    connection = sqlite3.connect(uri, timeout=5, isolation_level=None, check_same_thread=False, uri=True)
    connection.text_factory = lambda data: data.decode(errors="replace")
    return connection
