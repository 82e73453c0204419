"""The files of a state folder, and why one cannot be used."""

import errno
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from agent.system.errors import JobError

DATABASE = "ivwatch.db"
LOCK = "lock"
RESERVE = "reserve"
_MOUNTS = Path("/proc/self/mountinfo")


class StoreError(JobError):
    """The message names the folder or file, and the cause."""


class StoreBusyError(StoreError):
    """Another process owns the state."""


class NoStoreError(StoreError):
    """Nothing has been stored there yet."""


class LostStoreError(NoStoreError):
    """Something was stored there, and is gone."""


def create(path: Path) -> None:
    """Create a missing file with the permissions of its folder, which the service shares with operators."""
    with suppress(FileExistsError):
        descriptor = os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600)
        with suppress(OSError):  # FAT has no permissions
            folder = path.parent.stat()
            os.fchmod(descriptor, folder.st_mode & 0o664)
            if os.geteuid() == 0:  # under sudo, the file is still for the folder's owner
                os.fchown(descriptor, folder.st_uid, folder.st_gid)
        os.close(descriptor)


def unusable(folder: Path, error: OSError) -> StoreError:
    """Return the error to show for a folder that cannot be written."""
    hint = "; join its group or give another --state" if isinstance(error, PermissionError) else ""
    return StoreError(f"cannot use the state folder {folder}: {error.strerror}{hint}")


def is_service_trouble(folder: Path, error: Exception) -> bool:
    """Return whether the disk or the files are at fault, and not a user who has no business in the folder."""
    if not folder.is_dir():
        return False
    denied = isinstance(error, OSError) and error.errno == errno.EACCES
    return not denied or folder.stat().st_uid == os.geteuid()


def is_read_only(folder: Path) -> bool:
    """Return whether the folder takes no writes, be it only as it is mounted here."""
    return bool(os.statvfs(folder).f_flag & os.ST_RDONLY) or has_given_up(folder)


def has_given_up(folder: Path) -> bool:
    """Return whether the file system takes no writes through any mount, as after errors of a worn card."""
    device = folder.stat().st_dev
    number = f"{os.major(device)}:{os.minor(device)}"
    with suppress(OSError):
        for mount in map(str.split, _MOUNTS.read_text(errors="replace").splitlines()):
            # Newer kernels leave an ext4 that has failed mounted for writing, and add the second word.
            if mount[2:3] == [number] and {"ro", "emergency_ro"} & set(mount[-1].split(",")):
                return True
    return False


def adopt(folder: Path) -> None:
    """Replace files that another user has put in our folder, as `sudo cp` does, with copies of our own."""
    for path in (*folder.glob(f"{DATABASE}*"), folder / LOCK, folder / RESERVE):
        draft = path.with_name(f".{path.name}.part")
        with suppress(OSError):
            if path.stat().st_uid != os.geteuid() and not os.access(path, os.W_OK):
                try:
                    copy(path, draft)
                    draft.replace(path)
                finally:
                    draft.unlink(missing_ok=True)


def copy(source: Path, target: Path) -> None:
    """Copy a file's content, and flush it to the card."""
    create(target)
    with source.open("rb") as old, target.open("wb") as new:
        shutil.copyfileobj(old, new)
        new.flush()
        os.fsync(new.fileno())


def move_database(path: Path, target: Path) -> None:
    """Rename a database that nobody has open, with its write-ahead log."""
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{target}{suffix}")


def remove_database(path: Path) -> None:
    """Delete a database with its write-ahead log."""
    for suffix in ("", "-wal", "-shm", "-journal"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def aside_name(folder: Path, why: str) -> Path:
    return folder / f"ivwatch.{why}-{time.strftime('%Y%m%dT%H%M%S')}-{os.urandom(2).hex()}.db"
