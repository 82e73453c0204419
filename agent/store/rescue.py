"""Getting what can be got out of a damaged database."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from agent.store import schema
from agent.store.connections import open_alone, transaction
from agent.store.folder import copy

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


def first_damage(connection: sqlite3.Connection) -> str | None:
    """Check the whole file, and return SQLite's first finding."""
    try:
        finding: str = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
    except (sqlite3.Error, UnicodeDecodeError) as error:  # SQLite's message may quote a damaged name
        return str(error)
    return None if finding == "ok" else finding


def forget_old_damage(folder: Path) -> None:
    """Make way for one more damaged file."""
    earlier = sorted(folder.glob("ivwatch.corrupt-*.db"), key=lambda path: path.stat().st_ctime_ns)
    for old in earlier[: len(earlier) + 1 - _DAMAGED_KEPT]:
        remove(old)


def remove(path: Path) -> None:
    """Delete a database with its write-ahead log."""
    for suffix in ("", "-wal", "-shm", "-journal"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def copy_with_sound_header(damaged: Path, target: Path) -> bool:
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
        remove(target)
        copy(damaged, target)
        with target.open("r+b") as file:
            file.write(page)
        if Path(f"{damaged}-wal").exists():
            copy(Path(f"{damaged}-wal"), Path(f"{target}-wal"))
    except OSError:  # there is no room for a copy
        remove(target)
        return False
    return True


def rescue(damaged: Path, connection: sqlite3.Connection) -> int:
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
