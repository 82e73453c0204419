"""Finds the files of a folder that are new or have changed, at a cost that old files do not add to.

Each look asks for the size and time of the newest entries, and of a few of the others in turn. A folder is
listed only when its own time has moved. Unlike inotify, this also works on a network share.
"""

import fcntl
import fnmatch
import os
import re
import signal
import stat
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from drivers.links.link import Link
from drivers.tracers.folder.ledger import FOLDER_SIZE, FileEntry, FileLedger

NEWEST = 100  # entries that every look checks
IN_TURN = 200  # of the other entries, which the looks check in turn
RECENT = 3600.0  # s; of the files that are there at the very first look, only those this young are new
RELIST = 60.0  # s between two listings of the folder itself: not every file system keeps a folder's time
REMEMBERED = 30 * 86_400.0  # s for which a missing file is known if it returns, as when a share was away
HELD_OPEN = 60.0  # s to wait for a writer that neither writes nor closes
UNENDED = 3  # times as long to wait for a text whose last line has no end
_AT_ONCE = 500  # names of a listing that are held in memory
_ROOT = b""


class Tree:
    """A folder and those below it. Nothing here writes to them."""

    def __init__(self, root: Path, patterns: Sequence[str], link: Link) -> None:
        """`link` is never opened: it only ends a long listing when the agent stops."""
        self._root = os.fsencode(root)
        self._wanted = re.compile(os.fsencode("|".join(map(fnmatch.translate, patterns))), re.IGNORECASE)
        self._link = link

    def locate(self, path: bytes) -> Path:
        return Path(os.fsdecode(self._full(path)))

    def root(self) -> FileEntry:
        """Return the watched folder itself, or raise OSError if it cannot be listed."""
        os.scandir(self._root).close()
        return _entry(_ROOT, os.stat(self._root))  # noqa: PTH116

    def examine(self, path: bytes) -> FileEntry | None:
        """Return a file or folder as it is now, or None if there is none."""
        try:
            status = os.stat(self._full(path))  # noqa: PTH116
        except OSError:
            return None
        return _entry(path, status) if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode) else None

    def may_read(self, path: bytes) -> bool:
        return os.access(self._full(path), os.R_OK)

    def listing(self, folder: bytes) -> Iterator[list[bytes]]:
        """Yield the paths of a folder's data files and folders, some at a time. Raises OSError."""
        prefix = folder + b"/" if folder else b""
        with os.scandir(self._full(folder)) as found:
            while some := list(islice(found, _AT_ONCE)):
                self._link.pause(0)
                yield [prefix + each.name for each in some if self._counts(each)]

    def walk(self) -> Iterator[FileEntry]:
        """Yield everything below the watched folder. A folder that cannot be listed stays empty."""
        folders = [_ROOT]
        while folders:
            with suppress(OSError):
                for paths in self.listing(folders.pop()):
                    for entry in filter(None, map(self.examine, paths)):
                        folders += [entry.path] * entry.is_folder
                        yield entry

    def _counts(self, found: "os.DirEntry[bytes]") -> bool:
        # Programs give such names to their locks, and to copies that are under way.
        if found.name.startswith((b".", b"~")):
            return False
        if found.is_dir(follow_symlinks=False):
            return True
        return bool(self._wanted.match(found.name)) and not (found.is_symlink() and os.path.isdir(found))  # noqa: PTH112

    def _full(self, path: bytes) -> bytes:
        return self._root + b"/" + path


class FolderWatch:
    """Keeps the ledger in step with the folder, and says which file is to be read next."""

    def __init__(self, tree: Tree, ledger: FileLedger, settle: float) -> None:
        self._tree = tree
        self._ledger = ledger
        self._settle = settle
        self._turn = _ROOT
        self._listed_at = -RELIST

    def look(self) -> None:
        """Note what has changed. Raises OSError if the watched folder cannot be listed."""
        ledger, root = self._ledger, self._tree.root()
        known = ledger.get(_ROOT)
        if known is None:
            self._take_stock(root)
        elif _differs(root, known) or time.monotonic() - self._listed_at > RELIST:
            self._note(root, known)
            self._listed_at = time.monotonic()
        others = ledger.after(self._turn, IN_TURN)
        self._turn = others[-1].path if len(others) == IN_TURN else _ROOT
        for entry in {each.path: each for each in (*ledger.newest(NEWEST), *others)}.values():
            self._is_unchanged(entry)

    def next_whole(self) -> FileEntry | None:
        """Return the oldest file that waits and has stopped changing."""
        for entry in self._ledger.waiting(NEWEST):
            assert entry.noticed is not None
            quiet = time.monotonic() - entry.noticed
            if quiet < self._settle or not self._is_unchanged(entry):
                continue
            if entry.is_folder:
                # A file made within a tick of the last listing did not move the folder's time.
                self._ledger.put(entry._replace(noticed=None))
                self._list(entry.path)
            elif quiet >= self._patience(entry):
                return entry
        return None

    def expects_more(self) -> bool:
        return any(not entry.is_folder for entry in self._ledger.waiting(NEWEST))

    def _take_stock(self, root: FileEntry) -> None:
        """Enter all that is there as old, but for the latest few."""
        self._ledger.put(root)
        for entry in self._tree.walk():
            self._ledger.put(entry)
        for entry in self._ledger.newest(NEWEST):
            if entry.modified / 1e9 > time.time() - RECENT:
                self._ledger.put(entry._replace(noticed=time.monotonic()))
        self._listed_at = time.monotonic()

    def _is_unchanged(self, known: FileEntry) -> bool:
        """Say whether an entry is as the ledger has it, and if not, bring the ledger up to date."""
        found = self._tree.examine(known.path)
        if found is None:
            if known.gone is None:
                # One that was still to be read must count as changed when it returns.
                modified = known.modified if known.noticed is None else 0
                self._ledger.put(known._replace(gone=time.time(), noticed=None, modified=modified))
            elif time.time() - known.gone > REMEMBERED:
                self._ledger.forget(known.path)
            return False
        if known.gone is not None or _differs(found, known):
            self._note(found, known)
            return False
        if known.locked_out and self._tree.may_read(known.path):
            self._ledger.put(known._replace(noticed=time.monotonic(), locked_out=False))
            return False
        return True

    def _note(self, found: FileEntry, known: FileEntry | None) -> None:
        self._enter(found, known)
        if found.is_folder:
            self._list(found.path)

    def _enter(self, found: FileEntry, known: FileEntry | None) -> None:
        if not found.is_folder and (known is None or _differs(found, known)):
            known = self._ledger.under_another_name(found) or known
        if known is None:
            self._ledger.put(found._replace(noticed=time.monotonic()))
        else:
            noticed = time.monotonic() if _differs(found, known) else known.noticed
            self._ledger.put(found._replace(noticed=noticed, taken=known.taken, digest=known.digest))

    def _list(self, top: bytes) -> None:
        folders = [top]
        while folders:
            with suppress(OSError):
                for paths in self._tree.listing(folders.pop()):
                    for found in filter(None, map(self._tree.examine, self._ledger.absent(paths))):
                        self._enter(found, self._ledger.get(found.path))
                        folders += [found.path] * found.is_folder

    def _patience(self, entry: FileEntry) -> float:
        """Return for how long a file must have been quiet: longer, if it shows signs of being unfinished."""
        try:
            with self._tree.locate(entry.path).open("rb", buffering=0) as file:
                if _is_open_for_writing(file.fileno()):
                    return HELD_OPEN
                file.seek(max(entry.size - 2, 0))
                ended = file.read(2).rstrip(b"\0").endswith((b"\n", b"\r"))
        except OSError:
            return 0.0  # reading it will tell why
        return 0.0 if ended else UNENDED * self._settle


def _entry(path: bytes, status: os.stat_result) -> FileEntry:
    size = FOLDER_SIZE if stat.S_ISDIR(status.st_mode) else status.st_size
    # SQLite's integers have 63 bits and a sign.
    return FileEntry(path, size, max(0, min(status.st_mtime_ns, 2**63 - 1)), status.st_ino % 2**63)


def _differs(one: FileEntry, other: FileEntry) -> bool:
    return (one.size, one.modified) != (other.size, other.modified)


def _is_open_for_writing(descriptor: int) -> bool:
    """Ask for a lease, which Linux refuses while a writer has the file open. Only its owner may ask."""
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        # A writer that came just now would otherwise send SIGIO, which ends a process.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
