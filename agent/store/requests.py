"""What other processes may write while a daemon owns the store: baselines, and commands for it."""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from agent.messages.command import Command, CommandError, CommandHandler
from agent.store.connections import open_to_write, transaction
from agent.store.database import Database
from agent.store.errors import StoreError
from agent.store.folder import DATABASE, unusable
from agent.store.live import NoAnswerError, ask_unsaved, send_command
from agent.store.lock import is_owned

_BASELINES_KEPT = 5
_LONGEST_WAIT = 60.0  # s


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
        return send_command(folder, command)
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


class CommandInbox:
    """The daemon's side of `submit`."""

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
