"""Gathers the rows of each sweep, wherever they lie in a file, in a temporary database.

No sweep is known to be whole before the file ends. SQLite keeps a fixed amount in memory and the rest in a
file without a name, so memory is flat in whatever order the rows come.
"""

import pickle
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, groupby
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
CREATE TABLE log (rows);
CREATE TABLE log_keys (key INTEGER);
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


class LogRows(NamedTuple):
    """Rows that each have a time of their own, as columns. Unless other rows share it, each is a point."""

    lines: Sequence[int]
    arrays: list[str]
    times: list[str]  # as written
    seconds: list[float]
    labels: list[str]
    flaws: list[str]
    values: Values  # voltage, current, irradiance and temperature, each with a value for every row

    def pieces(self) -> Iterator[Piece]:
        rows = zip(self.lines, self.arrays, self.labels, self.times, self.seconds, self.flaws, strict=True)
        for at, (line, array, label, time, seconds, flaw) in enumerate(rows):
            key = repr((array, seconds, ""))
            yield Piece(key, line, array, "", label, time, seconds, flaw, 0, *self.values[:, at : at + 1])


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
        self.is_log = True  # every row is an operating point, and `log` has them; otherwise `sweeps` has

    def fill(self, parts: Iterable[Piece | LogRows]) -> int:
        """Take in a whole file, and return how many items `log` or `sweeps` will yield."""
        parts, batches = iter(parts), 0
        for part in parts:
            if isinstance(part, Piece):
                return self._fill_sweeps(chain(self.log(), [part], parts))
            batches += 1
            self._database.execute("INSERT INTO log VALUES (?)", [pickle.dumps(part)])
            keys = map(hash, zip(part.arrays, part.seconds, strict=True))
            self._database.executemany("INSERT INTO log_keys VALUES (?)", zip(keys))
        shared = self._database.execute("SELECT 1 FROM log_keys GROUP BY key HAVING count(*) > 2 LIMIT 1")
        return self._fill_sweeps(self.log()) if shared.fetchone() else batches

    def log(self) -> Iterator[LogRows]:
        for (packed,) in self._database.execute("SELECT rows FROM log ORDER BY rowid"):
            yield pickle.loads(packed)

    def _fill_sweeps(self, parts: Iterable[Piece | LogRows]) -> int:
        self.is_log = False
        pieces = chain.from_iterable([part] if isinstance(part, Piece) else part.pieces() for part in parts)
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
