"""Opening the database, for its owner and for visitors."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from agent.store import schema
from agent.store.folder import create, is_read_only


def is_damage(error: sqlite3.Error) -> bool:
    """Return whether the file is at fault, rather than the disk or a lock."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # SQLite has no code of its own for a damaged format number in the header.
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or "unsupported file format" in str(error)


def open_to_read(path: Path) -> sqlite3.Connection:
    """Open without creating or changing any file, which needs no right to write in the folder."""
    # Without a write-ahead log nobody has it open, and a plain read-only connection would create one.
    # Beside a file that has been emptied, SQLite would delete the log.
    mode = "mode=ro" if Path(f"{path}-wal").exists() and path.stat().st_size else "immutable=1"
    return _connect(f"{path.absolute().as_uri()}?{mode}")


def open_to_write(path: Path, exclusive: bool = False) -> sqlite3.Connection:
    """Open or create the database. An exclusive connection shuts readers out, but needs no disk space."""
    create(path)
    if not exclusive:
        with closing(open_to_read(path)) as visitor:
            schema.has_tables(visitor, path)
    connection = _connect(path.absolute().as_uri())
    try:
        if exclusive:
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        ready = schema.has_tables(connection, path)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = NORMAL")
        # Deleted rows are no secret, and overwriting them wears the card.
        connection.execute("PRAGMA secure_delete = OFF")
        if not ready:
            with transaction(connection, durable=True):
                if not schema.has_tables(connection, path):
                    schema.create_tables(connection)
        if not schema.is_current(connection):
            with transaction(connection, durable=True):
                schema.upgrade_tables(connection)
    except BaseException:
        connection.close()
        raise
    return connection


def open_alone(path: Path) -> sqlite3.Connection:
    """Open to read a database that nobody can be writing. That takes no lock and no shared memory."""
    if not (Path(f"{path}-wal").exists() and path.stat().st_size):
        return open_to_read(path)
    connection = _connect(f"{path.absolute().as_uri()}?mode=ro&vfs=unix-none")
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    return connection


def open_as_visitor(path: Path) -> sqlite3.Connection:
    """Open to read, also on a read-only disk where the log's index is missing and cannot be made."""
    lacks_index = Path(f"{path}-wal").exists() and not Path(f"{path}-shm").exists()
    return open_alone(path) if lacks_index and is_read_only(path.parent) else open_to_read(path)


def open_blank(fill: Callable[[sqlite3.Connection], object] = lambda _: None) -> sqlite3.Connection:
    """Return a database in memory that refuses to be written, once it has been filled."""
    connection = _connect(":memory:")
    schema.create_tables(connection)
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


def _connect(uri: str) -> sqlite3.Connection:
    connection = sqlite3.connect(uri, timeout=5, isolation_level=None, check_same_thread=False, uri=True)
    connection.text_factory = lambda data: data.decode(errors="replace")
    return connection
