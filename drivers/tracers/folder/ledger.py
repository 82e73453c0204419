"""What is known of a folder's files, in a database of its own in the state folder.

It is on disk so that it outlives the process, and so that memory does not grow with the folder.
"""

import hashlib
import os
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from drivers.readings import DeviceError

VERSION = 1
FOLDER_SIZE = -1  # stands for the size of an entry that is a folder
_SCHEMA = f"""
CREATE TABLE entries (
    path BLOB PRIMARY KEY, size INTEGER, modified INTEGER, inode INTEGER, noticed REAL, gone REAL,
    taken INTEGER, digest TEXT, locked_out INTEGER
) WITHOUT ROWID;
CREATE INDEX by_age ON entries (modified);
CREATE INDEX waiting ON entries (modified) WHERE noticed IS NOT NULL;
PRAGMA user_version = {VERSION};
"""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class FileEntry(NamedTuple):
    """A file or a folder, as it was last seen."""

    path: bytes  # from the watched folder, whose own is empty
    size: int
    modified: int  # ns
    inode: int
    noticed: float | None = None  # when it was seen to change, on the monotonic clock; None once dealt with
    gone: float | None = None  # when it was first missed, in Unix time
    taken: int = 0  # how many of its sweeps have been judged
    digest: str = ""  # of those sweeps
    locked_out: bool = False  # it could not be opened, and is read once it can

    @property
    def is_folder(self) -> bool:
        return self.size == FOLDER_SIZE


def ledger_path(state: Path, folder: Path) -> Path:
    """It is named after the folder, so that a device can be renamed without its files being read again."""
    return state / "folders" / f"{hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]}.db"


def is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE


class FileLedger:
    """The files that were seen or read. Methods raise sqlite3.Error, and changes need a `commit`."""

    def __init__(self, path: Path, now: float) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._db = sqlite3.connect(path, check_same_thread=False)
        try:
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > VERSION:
                raise DeviceError(f"{path} has format {version}, from a later release of ivwatch")
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
            if not version:
                self._db.executescript(f"BEGIN; {_SCHEMA} COMMIT")
            # The monotonic clock of an earlier run means nothing now.
            self._db.execute("UPDATE entries SET noticed = ? WHERE noticed IS NOT NULL", [now])
        except BaseException:
            self._db.close()
            raise

    def commit(self) -> None:
        self._db.commit()

    def close(self) -> None:
        """Drop what is not committed."""
        self._db.close()

    def put(self, entry: FileEntry) -> None:
        self._db.execute("REPLACE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", entry)

    def forget(self, path: bytes) -> None:
        self._db.execute("DELETE FROM entries WHERE path = ?", [path])

    def get(self, path: bytes) -> FileEntry | None:
        return next(iter(self._select("WHERE path = ?", path)), None)

    def absent(self, paths: Sequence[bytes]) -> list[bytes]:
        """Return those of the paths that are unknown, or were gone."""
        query = f"SELECT path FROM entries WHERE gone IS NULL AND path IN ({','.join('?' * len(paths))})"
        present = {path for (path,) in self._db.execute(query, paths)}
        return [path for path in paths if path not in present]

    def under_another_name(self, entry: FileEntry) -> FileEntry | None:
        """Return the entry that this file had before it was moved."""
        same = "WHERE modified = ? AND size = ? AND inode = ? LIMIT 1"
        return next(iter(self._select(same, entry.modified, entry.size, entry.inode)), None)

    def newest(self, count: int) -> list[FileEntry]:
        return self._select("WHERE gone IS NULL ORDER BY modified DESC LIMIT ?", count)

    def after(self, path: bytes, count: int) -> list[FileEntry]:
        return self._select("WHERE path > ? ORDER BY path LIMIT ?", path, count)

    def waiting(self, count: int) -> list[FileEntry]:
        """Return the entries that are still to be dealt with, the oldest first."""
        return self._select("WHERE noticed IS NOT NULL ORDER BY modified, path LIMIT ?", count)

    def _select(self, clause: str, *values: object) -> list[FileEntry]:
        return list(map(FileEntry._make, self._db.execute(f"SELECT * FROM entries {clause}", values)))
