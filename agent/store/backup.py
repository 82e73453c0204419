"""A state as one file, and back again. The file is the database itself, so it has the database's format."""

import fcntl
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from agent.store import schema
from agent.store.folder import (
    DATABASE,
    StoreBusyError,
    StoreError,
    aside_name,
    create,
    move_database,
    remove_database,
)
from agent.store.lock import Lock, Marks, is_owned
from agent.store.schema import first_damage, open_alone, open_as_visitor, open_to_write, transaction
from agent.system.errors import UsageError


def back_up(folder: Path, target: Path) -> None:
    """Write the state as it is at one moment, also beside a daemon. An old `target` goes only on success."""
    with _in_turn(target.parent), _draft(target) as draft:
        with _failing(f"cannot back {folder} up to {target}"):
            draft.touch()
            _copy(open_as_visitor(folder / DATABASE), draft)
        draft.replace(target)


def restore(source: Path, folder: Path) -> Path | None:
    """Make a backup, or another state folder's database, this folder's. Return where its own has gone."""
    file = source / DATABASE if source.is_dir() else source
    if not file.is_file():
        raise UsageError(f"there is no backup at {file}")
    if source.is_dir() and is_owned(source):
        raise UsageError(f"an ivwatch is using {source}: stop it, or restore from `ivwatch backup`")
    _check(file)
    try:
        lock = Lock(folder, wait=0)
    except StoreBusyError as error:
        raise StoreBusyError(f"{error}; stop it first, as with `sudo systemctl stop ivwatch`") from None
    path = folder / DATABASE
    try:
        with _draft(path) as draft, _failing(f"cannot restore {file} to {folder}"):
            create(draft)
            _copy(open_alone(file), draft)
            sequence = _take_over(draft, lock.marks.sequence)
            aside = aside_name(folder, "replaced") if path.exists() else None
            move_database(path, aside) if aside else remove_database(path)
            draft.replace(path)
        lock.note(Marks(sequence))
    finally:
        lock.release()
    return aside


def _check(file: Path) -> None:
    try:
        with closing(open_alone(file)) as connection:
            damage = first_damage(connection) if schema.has_tables(connection, file) else "it is empty"
    except (sqlite3.Error, UnicodeDecodeError) as error:
        damage = str(error)
    except StoreError as error:
        damage = str(error).partition(". It is untouched")[0]
    if damage:
        raise UsageError(f"{file} cannot be restored: {damage}. Nothing was changed")


def _copy(source: sqlite3.Connection, target: Path) -> None:
    with closing(source), closing(sqlite3.connect(target)) as copy:
        source.backup(copy)
        if damage := first_damage(copy):
            raise sqlite3.DatabaseError(f"the database is damaged ({damage})")
    with target.open("rb") as file:
        os.fsync(file.fileno())


def _take_over(path: Path, sequence: int) -> int:
    """Have the copy go on after this sequence, so that no number is given twice; return its own then."""
    with closing(open_to_write(path)) as connection, transaction(connection, durable=True):
        for (value,) in connection.execute("SELECT value FROM meta WHERE key = 'sequence'").fetchall():
            sequence = max(sequence, json.loads(value))
        connection.execute("INSERT OR REPLACE INTO meta VALUES ('sequence', ?)", [json.dumps(sequence)])
        connection.execute("DELETE FROM requests")
    return sequence


@contextmanager
def _in_turn(folder: Path) -> Iterator[None]:
    """Wait for any other backup into this folder, since two to one name would share their draft."""
    with ExitStack() as stack:
        with suppress(OSError):  # a folder that cannot be opened is reported when the draft is made
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    """Yield a name beside the target, and leave nothing under it."""
    draft = target.with_name(f".{target.name}.part")
    with suppress(OSError):
        remove_database(draft)
    try:
        yield draft
    finally:
        with suppress(OSError):
            remove_database(draft)


@contextmanager
def _failing(what: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise StoreError(f"{what}: {getattr(error, 'strerror', None) or error}") from None
