"""The files of a state folder, and the lock that gives it one owner."""

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from agent.store.errors import StoreBusyError, StoreError

DATABASE = "ivwatch.db"
_LOCK = "lock"


def create(path: Path) -> None:
    """Create a missing file with the permissions of its folder, which the service shares with operators."""
    with suppress(FileExistsError):
        descriptor = os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600)
        with suppress(OSError):  # FAT has no permissions
            os.fchmod(descriptor, path.parent.stat().st_mode & 0o664)
        os.close(descriptor)


def unusable(folder: Path, error: OSError) -> StoreError:
    """Return the error to show for a folder that cannot be written."""
    hint = "; join its group or give another --state" if isinstance(error, PermissionError) else ""
    return StoreError(f"cannot use the state folder {folder}: {error.strerror}{hint}")


def is_owned(folder: Path) -> bool:
    """Return whether a daemon, or a replay, is at work in the folder."""
    try:
        with (folder / _LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


class Lock:
    """Ownership of a state folder; the kernel ends it with the process.

    The file also holds the last sequence number, so that none is given twice when the database is lost
    or cannot be written. Overwriting it in place works on a full disk.
    """

    def __init__(self, folder: Path, wait: float) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            create(folder / _LOCK)
            self._descriptor = os.open(folder / _LOCK, os.O_RDWR)
        except OSError as error:
            raise unusable(folder, error) from None
        # Even without a wait, outlast the glance of is_owned.
        deadline = time.monotonic() + max(wait, 0.1)
        while not self._take():
            if time.monotonic() > deadline:
                process, _ = self._read()
                self.release()
                raise StoreBusyError(f"another ivwatch (process {process}) is already using {folder}")
            time.sleep(0.02)
        self.note(self.sequence)

    @property
    def sequence(self) -> int:
        return self._read()[1]

    def note(self, sequence: int) -> None:
        with suppress(OSError):
            os.pwrite(self._descriptor, b"%10d %20d\n" % (os.getpid(), sequence), 0)

    def release(self) -> None:
        os.close(self._descriptor)

    def _take(self) -> bool:
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def _read(self) -> tuple[int, int]:
        try:
            process, sequence = map(int, os.pread(self._descriptor, 32, 0).split())
        except (OSError, ValueError):
            return 0, 0
        return process, sequence
