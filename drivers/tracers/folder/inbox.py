"""Hands out the sweeps of a folder's new files, each once."""

import hashlib
import os
import sqlite3
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from drivers.deliveries import Delivery, ReadFile, as_sweep
from drivers.driver import Context
from drivers.failures import PortError
from drivers.files.options import ReadOptions
from drivers.files.reader import read_records
from drivers.files.records import DataFileError, Record
from drivers.readings import DeviceError, NotReadyError, SensorError, Sweep
from drivers.tracers.folder.ledger import FileEntry, FileLedger, is_damage, ledger_path
from drivers.tracers.folder.watch import FolderWatch, Tree

LARGEST_FILE = 4 * 2**20  # bytes; a sweep takes a few thousand
MOST_POINTS = 500_000  # in one file, which may be packed
MOST_SWEEPS = 5_000
_LOOK_PERIOD = 0.5  # s; a backlog is handed out without a look after each file


@dataclass
class _OpenFile:
    """A file that is being handed out, one moment at a time."""

    entry: FileEntry
    holder: bytes  # the file that holds the sweeps: another one, if this only describes them
    # Each delivery, with the count and the digest of the sweeps up to its end.
    steps: deque[tuple[Delivery, int, str]] = field(default_factory=deque)


class FolderInbox:
    """Reads the files that match `patterns`, once they have not changed for `settle` seconds."""

    def __init__(
        self, folder: Path, patterns: Sequence[str], settle: float, options: ReadOptions, context: Context
    ) -> None:
        self._folder = folder
        self._settle = settle
        self._options = options
        self._tree = Tree(folder, patterns, context.link)
        self._ledger_path = context.state and ledger_path(context.state, self._folder)
        self._opened: tuple[FileLedger, FolderWatch] | None = None
        self._file: _OpenFile | None = None
        self._next_look = 0.0

    def collect(self, read: ReadFile) -> Delivery:
        try:
            ledger, watch = self._open()
            self._book_taken(ledger)
            if self._file is None:
                self._look(watch)
                entry = watch.next_whole()
                self._file = entry and self._begin(entry, ledger, read)
            if self._file is None:
                self._next_look = 0.0
            delivery = self._file.steps[0][0] if self._file else Delivery()
            delivery.more = watch.expects_more()
            ledger.commit()
        except (sqlite3.Error, OSError) as error:
            raise self._ledger_failure(error) from error
        except DeviceError:
            self._drop_ledger()  # and with it a look that is half done
            raise
        return delivery

    def sweep(self, channel: str | None = None) -> Sweep:
        """Return the first sweep of the newest file."""
        try:
            self._tree.root()
        except OSError as error:
            raise self._unreadable(error) from error
        files = (entry for entry in self._tree.walk() if not entry.is_folder)
        newest = max(files, key=lambda entry: entry.modified, default=None)
        if newest is None:
            raise NotReadyError(f"{self._folder} holds no data file yet")
        try:
            return as_sweep(self._sweeps_in(newest, lambda path, options: read_records([path], options))[0])
        except DataFileError as error:
            raise SensorError(_printable(str(error))) from error

    def close(self) -> None:
        try:
            if self._opened:
                self._book_taken(self._opened[0])
        finally:
            self._drop_ledger()

    def _open(self) -> tuple[FileLedger, FolderWatch]:
        if self._ledger_path is None:
            raise DeviceError(f"{self._folder}: its files cannot be remembered without a state folder")
        if self._opened is None:
            ledger = FileLedger(self._ledger_path, time.monotonic())
            self._opened = ledger, FolderWatch(self._tree, ledger, self._settle)
        return self._opened

    def _drop_ledger(self) -> None:
        opened, self._opened = self._opened, None
        if opened:
            opened[0].close()

    def _ledger_failure(self, error: sqlite3.Error | OSError) -> DeviceError:
        self._drop_ledger()
        path = self._ledger_path
        assert path
        if isinstance(error, sqlite3.Error) and is_damage(error):
            path.replace(path.with_suffix(".damaged"))
            return SensorError(f"{path}, the list of the files that were read, was damaged and is begun anew")
        return DeviceError(f"{path}: no file is read, as it could not be remembered: {error}")

    def _look(self, watch: FolderWatch) -> None:
        if time.monotonic() >= self._next_look:
            try:
                watch.look()
            except OSError as error:
                raise self._unreadable(error) from error
            self._next_look = time.monotonic() + _LOOK_PERIOD

    def _unreadable(self, error: OSError) -> PortError:
        closed = isinstance(error, PermissionError)
        return PortError(f"{self._folder}: {error.strerror}", "permission" if closed else "missing_port")

    def _book_taken(self, ledger: FileLedger) -> None:
        """Enter in the ledger what the collector has taken since the last call."""
        file = self._file
        if file is None or not file.steps[0][0].taken:
            return
        delivery, taken, digest = file.steps[0]
        if len(file.steps) == 1:
            ledger.put(file.entry._replace(noticed=None))
        if delivery.sweeps:
            holder = ledger.get(file.holder) or FileEntry(file.holder, 0, 0, 0)
            ledger.put(holder._replace(taken=taken, digest=digest))
        ledger.commit()
        file.steps.popleft()
        self._file = file if file.steps else None

    def _begin(self, entry: FileEntry, ledger: FileLedger, read: ReadFile) -> _OpenFile:
        """Read a file. Sweeps that it held when it was last read are left out, so that it may grow."""
        try:
            sweeps = self._sweeps_in(entry, read)
        except DataFileError as error:
            entry = entry._replace(locked_out=not self._tree.may_read(entry.path))
            return _OpenFile(entry, entry.path, deque([(Delivery(problem=_printable(str(error))), 0, "")]))
        # An IV Swinger's run is three files, each of which reads as the same curve.
        holder = Path(sweeps[0].file or self._tree.locate(entry.path)).relative_to(self._folder)
        file = _OpenFile(entry, os.fsencode(holder))
        digests, before = list(_digests(sweeps)), ledger.get(file.holder) or entry
        done = before.taken if before.digest in digests[before.taken - 1 : before.taken] else 0
        age = max(time.time() - entry.modified / 1e9, 0.0)
        for sweep in sweeps:
            sweep.place, sweep.file = _printable(sweep.place), sweep.file and _printable(sweep.file)
        for _, group in groupby(sweeps[done:], lambda sweep: sweep.time or id(sweep)):
            moment = list(group)
            done += len(moment)
            file.steps.append((Delivery(moment, age=age), done, digests[done - 1]))
        if not file.steps:
            file.steps.append((Delivery(taken=True), done, ""))
        return file

    def _sweeps_in(self, entry: FileEntry, read: ReadFile) -> list[Record]:
        """Return a file's sweeps in order of time, or raise DataFileError."""
        path = self._tree.locate(entry.path)
        too_large = "is too much for the daemon; `ivwatch replay` reads it"
        if entry.size > LARGEST_FILE:
            raise DataFileError(f"{path}: over {LARGEST_FILE >> 20} MiB {too_large}")
        sweeps, points = [], 0
        try:
            for count, record in enumerate(read(path, self._options), 1):
                points += len(record.voltage)
                if points > MOST_POINTS or count > MOST_SWEEPS:
                    raise DataFileError(
                        f"{path}: over {MOST_POINTS} points or {MOST_SWEEPS} sweeps {too_large}"
                    )
                if len(record.voltage) != 1:
                    sweeps.append(record)
        except DataFileError:
            raise
        except Exception as error:
            # Whatever one file does to the reader, those after it must get their turn.
            raise DataFileError(f"{path}: cannot be read: {error!r}") from error
        if not sweeps:
            raise DataFileError(f"{path}: holds no sweep")
        return sorted(sweeps, key=lambda sweep: sweep.time.timestamp() if sweep.time else 0.0)


def _digests(sweeps: Iterable[Record]) -> Iterator[str]:
    """Yield a digest of the first sweep, one of the first two, and so on."""
    running = hashlib.sha256()
    for sweep in sweeps:
        running.update(sweep.voltage.astype("<f8").tobytes() + sweep.current.astype("<f8").tobytes())
        running.update(str(sweep.time and sweep.time.replace(tzinfo=None)).encode())
        yield running.hexdigest()[:16]


def _printable(text: str) -> str:
    """Replace the bytes of a file's name that are not UTF-8, which no message could carry."""
    return text.encode(errors="replace").decode()
