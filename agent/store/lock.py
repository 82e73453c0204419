"""The lock that gives a state folder one owner, and whose file says how much the database should hold."""

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from agent.messages.words import counted
from agent.store.folder import LOCK, StoreBusyError, adopt, create, is_service_trouble, unusable


class Marks(NamedTuple):
    """How far a store has got. Kept beside the database, they show when that has lost something."""

    sequence: int = 0  # of the last event
    identity: str | None = None
    baselines: int = 0  # the sum of the arrays' latest versions

    def missing_from(self, database: "Marks") -> str | None:
        """Return a sentence on what the database lacks, if anything."""
        parts = []
        if database.sequence < self.sequence:
            parts.append(f"the last {counted(self.sequence - database.sequence, 'alarm event')}")
        if database.baselines < self.baselines:
            parts.append("the latest baseline")
        if database.identity is None and (self.identity or parts):
            return "The database was found empty: its history, alarms and baselines are lost."
        return f"The database has lost {' and '.join(parts)}." if parts else None


def read_marks(folder: Path) -> Marks:
    return _read(folder)[1]


def is_owned(folder: Path) -> bool:
    """Return whether a daemon, or a replay, is at work in the folder."""
    for path in (folder, folder / LOCK):
        with suppress(OSError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                if not _take(descriptor, fcntl.LOCK_SH):
                    return True
            finally:
                os.close(descriptor)
    return False


class Lock:
    """Ownership of a state folder; the kernel ends it with the process.

    The folder itself is locked, which works on a read-only card, and so is the file, which is where the first
    release looks. Overwriting the file in place works on a full disk.
    """

    def __init__(self, folder: Path, wait: float, anyhow: bool = False) -> None:
        """With `anyhow`, a folder that cannot be written is taken all the same."""
        self._folder = folder
        self._held: list[int] = []
        # Even without a wait, outlast the glance of is_owned.
        self._deadline = time.monotonic() + max(wait, 0.1)
        try:
            self._acquire()
        except OSError as error:
            if not (anyhow and self._held and is_service_trouble(folder, error)):
                self.release()
                raise unusable(folder, error) from None
        self.marks = read_marks(folder)
        self._write()

    def note(self, marks: Marks) -> None:
        if marks != self.marks:
            self.marks = marks
            self._write()

    def release(self) -> None:
        while self._held:
            os.close(self._held.pop())

    def _acquire(self) -> None:
        folder = self._folder
        folder.mkdir(parents=True, exist_ok=True)
        self._hold(folder, os.O_RDONLY)
        with suppress(OSError):  # nothing is adopted from under the first release
            self._hold(folder / LOCK, os.O_RDONLY)
            os.close(self._held.pop())
        adopt(folder)
        create(folder / LOCK)
        self._hold(folder / LOCK, os.O_RDWR)

    def _hold(self, path: Path, mode: int) -> None:
        self._held.append(os.open(path, mode))
        while not _take(self._held[-1], fcntl.LOCK_EX):
            if time.monotonic() > self._deadline:
                self.release()
                process, _ = _read(self._folder)
                raise StoreBusyError(f"another ivwatch (process {process}) is already using {self._folder}")
            time.sleep(0.02)

    def _write(self) -> None:
        # The first release knows the first line alone.
        sequence, identity, baselines = self.marks
        text = f"{os.getpid():10} {sequence:20}\n{identity or '-':>10} {baselines:20}\n"
        with suppress(OSError):
            os.pwrite(self._held[-1], text.encode(), 0)


def _take(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _read(folder: Path) -> tuple[int, Marks]:
    """Return the last owner's process and its marks."""
    try:
        with (folder / LOCK).open("rb") as file:
            process, sequence, identity, baselines = [*file.read(64).decode("ascii").split(), "-", "0"][:4]
        known = identity if identity.isalnum() else None
        return int(process), Marks(int(sequence), known, int(baselines))
    except (OSError, ValueError):
        return 0, Marks()
