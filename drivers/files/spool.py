"""Gathers the rows of each sweep, wherever they lie in a file, in a temporary database.

No sweep is known to be whole before the file ends. SQLite keeps a fixed amount in memory and the rest in a
file without a name, so memory is flat in whatever order the rows come.
"""

import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from drivers.files import limits
from drivers.files.numbers import Values
from drivers.files.origin import Origin

_SCHEMA = """
CREATE TABLE pieces (
    key TEXT, line, array, curve, label, time, seconds, flaw, strange,
    voltage, current, irradiance, temperature
);
CREATE TABLE sweeps (key TEXT PRIMARY KEY, first, scattered, line, points) WITHOUT ROWID;
"""
_ADD = "INSERT INTO pieces VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
# Sorting at the end reads and writes in sequence; an index on the keys would seek for every piece.
_GATHER = """
INSERT INTO sweeps
SELECT key, min(rowid), max(rowid) - min(rowid) >= count(*), min(line), sum(length(voltage)) / 8
FROM pieces GROUP BY key
"""
_AS_WRITTEN = "SELECT * FROM pieces ORDER BY rowid"
_SORTED = "SELECT pieces.* FROM pieces CROSS JOIN sweeps USING (key) ORDER BY first, pieces.rowid"
_WATCHED_SWEEPS = 1000


class Piece(NamedTuple):
    """Some or all of the rows of one sweep."""

    key: str  # the same for all pieces of a sweep
    line: int
    array: str
    curve: str
    label: str
    time: str  # as written
    seconds: float  # for finding the earliest time
    flaw: str
    strange: int  # voltages and currents that are text
    voltage: Values
    current: Values
    irradiance: Values
    temperature: Values


@contextmanager
def temporary_database(purpose: str) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect("", check_same_thread=False)) as database:
        try:
            database.execute("PRAGMA journal_mode = OFF")
            yield database
        except sqlite3.OperationalError as error:
            raise OSError(f"no temporary space to {purpose}: {error}; set TMPDIR") from error


class Spool:
    def __init__(self, database: sqlite3.Connection, origin: Origin) -> None:
        self._origin = origin
        self._database = database
        self._database.executescript(_SCHEMA)

    def fill(self, pieces: Iterable[Piece]) -> int:
        """Take in a whole file, and return the number of its sweeps."""
        self._database.executemany(_ADD, self._rows(pieces))
        self._database.execute(_GATHER)
        count, points, line = self._database.execute(
            "SELECT count(*), max(points), line FROM sweeps"
        ).fetchone()
        self._check_size(points or 0, line)
        return int(count)

    def sweeps(self) -> Iterator[list[Piece]]:
        """Yield the pieces of each sweep, in the order in which the sweeps began."""
        (scattered,) = self._database.execute("SELECT max(scattered) FROM sweeps").fetchone()
        ordered = self._database.execute(_SORTED if scattered else _AS_WRITTEN)
        for _, rows in groupby(ordered, itemgetter(0)):
            yield [Piece._make((*row[:-4], *map(np.frombuffer, row[-4:]))) for row in rows]

    def _rows(self, pieces: Iterable[Piece]) -> Iterator[tuple[object, ...]]:
        # Counting the latest sweeps as they come refuses an endless one long before the file ends.
        points: Counter[str] = Counter()
        for piece in pieces:
            if len(points) > _WATCHED_SWEEPS:
                points.clear()
            points[piece.key] += len(piece.voltage)
            self._check_size(points[piece.key], piece.line)
            yield (*piece[:-4], *map(np.ndarray.tobytes, piece[-4:]))

    def _check_size(self, points: int, line: int) -> None:
        if points > limits.POINTS:
            raise self._origin.error(
                f"a sweep has more than the limit of {limits.POINTS:,} points; if these are several, "
                "name the --time-column or --curve-column that tells them apart",
                line,
            )
