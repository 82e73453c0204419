"""What other processes ask of a state's owner: to use a baseline, run a command, or tell its state.

They ask through the database or, once the owner's disk has failed, through a socket that it then opens. That
has a name in Linux's abstract namespace, which needs no file. So it has no permissions either, and each side
checks the other against those of the folder.
"""

import json
import os
import socket
import sqlite3
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

import structlog

from agent.messages.base import Part
from agent.messages.command import Command, CommandError, CommandHandler
from agent.messages.health import Backlog
from agent.store.database import Database
from agent.store.folder import DATABASE, StoreError, unusable
from agent.store.lock import is_owned
from agent.store.schema import open_to_write, transaction

_BASELINES_KEPT = 5
_LONGEST_WAIT = 60.0  # s for an answer through the database
_PATIENCE = 5.0  # s for an answer on the socket; the owner may be waiting on the disk itself
_LARGEST_REQUEST = 16_384  # bytes
_READ, _WRITE = 4, 2  # permission bits
_SO_PEERGROUPS = 59  # Python has no name for it

log = structlog.get_logger()


class NoAnswerError(StoreError):
    """The owner has had trouble with its disk, and cannot be reached."""


class Unsaved(Part):
    """What an owner whose disk fails holds in memory, in the form of the tables."""

    facts: dict[str, str]
    states: dict[str, str]
    alarms: list[str]
    verdicts: dict[str, str]  # the latest of each array
    events: dict[int, str]  # those that are not stored, by sequence
    backlog: Backlog


class _Request(Part):
    command: Command | None = None


class _Answer(Part):
    unsaved: Unsaved | None = None  # None while the disk has it all
    accepted: bool = True
    text: str = ""


def save_baseline(folder: Path, array: str, text: str) -> int:
    """Store an array's new baseline and return its version. A running daemon picks it up."""
    with _visit(folder) as connection:
        with transaction(connection, durable=True):
            last = connection.execute(
                "SELECT max(version) FROM baselines WHERE array = ?", [array]
            ).fetchone()[0]
            version: int = (last or 0) + 1
            connection.execute(
                "INSERT INTO baselines VALUES (?, ?, ?, ?)", [array, version, time.time(), text]
            )
            connection.execute(
                "DELETE FROM baselines WHERE array = ? AND version <= ?", [array, version - _BASELINES_KEPT]
            )
        # In the write-ahead log, one wrong bit anywhere before it would take it along.
        with suppress(sqlite3.Error):
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return version


def submit(folder: Path, command: Command, timeout: float = 10) -> str:
    """Have the running daemon carry out a command. Return its answer, or raise its CommandError."""
    failing = None
    with suppress(NoAnswerError):
        failing = ask_unsaved(folder)
    if failing:
        return _send_command(folder, command)
    # The monotonic clock is the same for every process, so a request that is left behind lapses.
    deadline = time.monotonic() + min(timeout, _LONGEST_WAIT)
    with _visit(folder) as connection:
        request = connection.execute(
            "INSERT INTO requests (deadline, command) VALUES (?, ?)", [deadline, json.dumps(asdict(command))]
        ).lastrowid
        try:
            while True:
                hopeless = time.monotonic() > deadline + 1 or not is_owned(folder)
                statement = "SELECT accepted, reply FROM requests WHERE id = ? AND reply NOT NULL"
                for accepted, reply in connection.execute(statement, [request]).fetchall():
                    if not accepted:
                        raise CommandError(reply)
                    return str(reply)
                if hopeless:
                    raise StoreError(f"the ivwatch that is using {folder} did not answer; try again")
                time.sleep(0.05)
        finally:
            connection.execute("DELETE FROM requests WHERE id = ?", [request])


def ask_unsaved(folder: Path) -> Unsaved | None:
    """Return what the owner has not been able to store, if anything; or raise NoAnswerError."""
    answer = _ask(folder, _Request())
    return answer.unsaved if answer else None


def _send_command(folder: Path, command: Command) -> str:
    """Have the owner carry out a command. Return its answer, or raise its CommandError."""
    answer = _ask(folder, _Request(command=command))
    if answer is None:
        raise NoAnswerError(f"the ivwatch that was using {folder} has stopped; try again")
    if not answer.accepted:
        raise CommandError(answer.text)
    return answer.text


class CommandInbox:
    """The owner's side of the commands that come through the database."""

    def __init__(self, database: Database) -> None:
        self._database = database
        # An answer may fail to be written, and no command may run twice.
        self._served: set[tuple[int, float]] = set()

    def serve(self, handler: CommandHandler) -> None:
        now = time.monotonic()
        waiting = self._database.query(
            "SELECT id, deadline, command FROM requests WHERE reply IS NULL AND deadline BETWEEN ? AND ?",
            [now, now + _LONGEST_WAIT],
        )
        self._served = {served for served in self._served if served[1] >= now}
        for request, deadline, command in waiting:
            if (request, deadline) not in self._served:
                self._served.add((request, deadline))
                self._answer(request, Command(**json.loads(command)), handler)

    def _answer(self, request: int, command: Command, handler: CommandHandler) -> None:
        try:
            accepted, reply = True, handler(command)
        except CommandError as error:
            accepted, reply = False, str(error)
        statement = "UPDATE requests SET accepted = ?, reply = ? WHERE id = ?"
        reply = reply.encode(errors="replace").decode()
        self._database.write(lambda connection: connection.execute(statement, [accepted, reply, request]))


class Listener:
    """The owner's side of the socket, on a thread of its own."""

    def __init__(
        self, folder: Path, unsaved: Callable[[], Unsaved | None], carry_out: Callable[[Command], str]
    ) -> None:
        self._folder, self._unsaved, self._carry_out = folder, unsaved, carry_out
        self._socket = socket.socket(socket.AF_UNIX)
        self._thread = threading.Thread(target=self._serve, name="listener", daemon=True)
        self._spent = False

    def start(self) -> None:
        """Only the first call counts, and none after `close`."""
        if self._spent:
            return
        self._spent = True
        try:
            self._socket.bind(_address(self._folder))
            self._socket.listen()
        except OSError as error:
            log.warning("status_unavailable", cause=error.strerror, effect="`status` can only read the disk")
        else:
            self._thread.start()

    def close(self) -> None:
        self._spent = True
        if self._thread.is_alive():
            self._socket.shutdown(socket.SHUT_RDWR)  # ends the wait in accept
            self._thread.join()
        self._socket.close()

    def _serve(self) -> None:
        with suppress(OSError):
            while True:
                peer, _ = self._socket.accept()
                with peer, suppress(OSError, ValueError):
                    peer.settimeout(1)
                    with peer.makefile("rb") as stream:
                        request = _Request.model_validate_json(stream.readline(_LARGEST_REQUEST))
                    if _may(peer, self._folder, _READ):
                        peer.sendall(self._answer(peer, request).encode().encode())

    def _answer(self, peer: socket.socket, request: _Request) -> _Answer:
        if request.command is None:
            return _Answer(unsaved=self._unsaved())
        try:
            if not _may(peer, self._folder, _WRITE):
                raise CommandError(f"no permission to write in {self._folder}; join its group")
            return _Answer(text=self._carry_out(request.command))
        except CommandError as error:
            return _Answer(accepted=False, text=str(error))


@contextmanager
def _visit(folder: Path) -> Iterator[sqlite3.Connection]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with closing(open_to_write(folder / DATABASE)) as connection:
            yield connection
    except OSError as error:
        raise unusable(folder, error) from None
    except sqlite3.Error as error:
        if "readonly" in str(error):
            raise unusable(folder, PermissionError(13, f"no permission to write {DATABASE}")) from None
        raise StoreError(f"cannot write {folder / DATABASE}: {error}") from None


def _ask(folder: Path, request: _Request) -> _Answer | None:
    """Return None if there is no socket."""
    with suppress(OSError, ValueError), socket.socket(socket.AF_UNIX) as owner:
        owner.settimeout(_PATIENCE)
        try:
            owner.connect(_address(folder))
        except (ConnectionRefusedError, FileNotFoundError):
            return None
        if _may(owner, folder, _WRITE):
            owner.sendall(request.encode().encode() + b"\n")
            with owner.makefile("rb") as stream:
                return _Answer.decode(stream.read())
    raise NoAnswerError(f"the ivwatch that is using {folder} did not answer; try again")


def _address(folder: Path) -> str:
    """The same by whatever path, and from within the service's own mounts."""
    found = folder.stat()
    return f"\0ivwatch-{found.st_dev}-{found.st_ino}"


def _may(peer: socket.socket, folder: Path, right: int) -> bool:
    """Return whether the process at the other end has this right in the folder."""
    _, user, group = struct.unpack("iII", peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    found = folder.stat()
    if user in (0, found.st_uid, os.geteuid()) or found.st_mode & right:
        return True
    groups = memoryview(peer.getsockopt(socket.SOL_SOCKET, _SO_PEERGROUPS, 1024)).cast("I")
    return found.st_gid in (group, *groups) and bool(found.st_mode & right << 3)
