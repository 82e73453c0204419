"""The database's tables and their version."""

import sqlite3
from pathlib import Path

from agent.store.errors import StoreError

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


def create_tables(connection: sqlite3.Connection) -> None:
    """Set up an empty database, inside the caller's transaction."""
    for statement in _TABLES.split(";"):
        connection.execute(statement)
    connection.execute(f"PRAGMA application_id = {APPLICATION}")
    upgrade_tables(connection)


def is_current(connection: sqlite3.Connection) -> bool:
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    return bool(version == VERSION and connection.execute(HAS_HOURS).fetchone())


def upgrade_tables(connection: sqlite3.Connection) -> None:
    """Bring a database of any earlier version up to date, inside the caller's transaction."""
    connection.execute(_HOURS)
    connection.execute(f"PRAGMA user_version = {VERSION}")
