"""Gathers the rows of each sweep, wherever they lie in a file, in a temporary database.

No sweep is known to be whole before the file ends. SQLite keeps a fixed amount in memory and the rest in a
file without a name, so memory is flat in whatever order the rows come.
"""

import marshal
import pickle
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain, groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.files import limits
from drivers.files.columns import Input
from drivers.files.numbers import Values
from drivers.files.origin import Origin
from drivers.files.points import Coded
from drivers.files.shapes import FEWEST_POINTS, PAUSE

_SCHEMA = """
CREATE TABLE pieces (
    key TEXT, line, string, array, curve, stamp, strange, runs, voltage, current, irradiance, temperature,
    earliest, latest
);
CREATE TABLE sweeps (key TEXT PRIMARY KEY, first, scattered, line, points, seconds) WITHOUT ROWID;
CREATE TABLE log (keys, rows);
"""
_ADD = "INSERT INTO pieces VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
# Sorting at the end reads and writes in sequence; an index on the keys would seek for every piece.
_GATHER = """
INSERT INTO sweeps
SELECT key, min(rowid), max(rowid) - min(rowid) >= count(*), min(line), sum(length(voltage)) / 8,
    max(latest) - min(earliest)
FROM pieces GROUP BY key
"""
_FIELDS = (
    "key, pieces.line, string, array, curve, stamp, strange, runs, voltage, current, irradiance, temperature"
)
_AS_WRITTEN = f"SELECT {_FIELDS} FROM pieces ORDER BY rowid"
_SORTED = f"SELECT {_FIELDS} FROM pieces CROSS JOIN sweeps USING (key) ORDER BY first, pieces.rowid"
_WATCHED_SWEEPS = 1000
_KEYS_AT_ONCE = 500_000
_MIXER = 0x5851F42D4C957F2D  # any large odd number


class Run(NamedTuple):
    """Rows of a sweep that follow each other with one time."""

    rows: int
    line: int
    time: str  # as written
    seconds: float  # for finding the earliest time
    label: str
    flaw: str


class Piece(NamedTuple):
    """Some or all of the rows of one sweep."""

    key: str  # the same for all pieces of a sweep
    line: int
    string: int  # its number in the table
    array: str
    curve: str
    stamp: str  # the time above the table, as written
    strange: int  # voltages and currents that are text
    runs: list[Run]
    voltage: Values
    current: Values
    irradiance: Values
    temperature: Values

    @staticmethod
    def key_of(string: int, array: str, curve: str, seconds: float | None, part: str | int) -> str:
        return repr((string, array, curve, seconds, part))


class LogRows(NamedTuple):
    """Rows that each have a time of their own, as columns. Unless other rows share it, each is a point."""

    lines: NDArray[np.int64]
    arrays: Coded[str]
    labels: Coded[str]
    flaws: Coded[str]
    times: Coded[str]  # as written
    seconds: Values
    inputs: tuple[Input, ...]
    strings: NDArray[np.intp]  # for each input, the number of each row's string
    values: Values  # for each input: voltage, current, irradiance, temperature and counter, for each row

    def keys(self) -> NDArray[np.int64]:
        """Return for each row a hash of its array, string and time."""
        arrays = np.array(list(map(hash, self.arrays.values)))[self.arrays.codes]
        keys: NDArray[np.int64] = (arrays + self.strings[0] * _MIXER) * _MIXER + self.seconds.view(np.int64)
        return keys

    def pieces(self) -> Iterator[Piece]:
        for at, (line, seconds) in enumerate(zip(self.lines.tolist(), self.seconds.tolist(), strict=True)):
            array = self.arrays.at(at)
            runs = [Run(1, line, self.times.at(at), seconds, self.labels.at(at), self.flaws.at(at))]
            for string, values in zip(self.strings[:, at].tolist(), self.values, strict=True):
                key = Piece.key_of(string, array, "", seconds, "")
                yield Piece(key, line, string, array, "", "", 0, runs, *values[:4, at : at + 1])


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
        self.repeats: float | None = None  # the share of rows that repeat a time; None if they are sweeps

    def fill(self, parts: Iterable[Piece | LogRows]) -> int:
        """Take in a whole file, and return how many items `log` or `sweeps` will yield."""
        parts, batches, rows = iter(parts), 0, 0
        for part in parts:
            if isinstance(part, Piece):
                return self._fill_sweeps(chain(self.log(), [part], parts))
            batches, rows = batches + 1, rows + len(part.lines)
            self._database.execute(
                "INSERT INTO log VALUES (?, ?)", [part.keys().tobytes(), pickle.dumps(part)]
            )
        times, most = self._count_keys(rows) if rows else (0, 0)
        if not times or most > 2:
            return self._fill_sweeps(self.log())
        self.repeats = 1 - times / rows
        return batches

    def _count_keys(self, rows: int) -> tuple[int, int]:
        """Return how many different keys the log has, and how often the commonest comes."""
        different = most = 0
        shares = rows // _KEYS_AT_ONCE + 1
        for share in range(shares):
            batches = (
                np.frombuffer(blob, np.int64) for (blob,) in self._database.execute("SELECT keys FROM log")
            )
            taken = np.concatenate([keys[keys % 1_000_003 % shares == share] for keys in batches])
            counts = np.unique(taken, return_counts=True)[1]
            different, most = different + len(counts), counts.max(initial=most)
        return different, most

    def log(self) -> Iterator[LogRows]:
        for (packed,) in self._database.execute("SELECT rows FROM log ORDER BY rowid"):
            yield pickle.loads(packed)

    def _fill_sweeps(self, parts: Iterable[Piece | LogRows]) -> int:
        self.is_log = False
        pieces = chain.from_iterable([part] if isinstance(part, Piece) else part.pieces() for part in parts)
        self._database.executemany(_ADD, self._rows(pieces))
        self._database.execute(_GATHER)
        count, points, line, rows = self._database.execute(
            "SELECT count(*), max(points), line, sum(points) FROM sweeps"
        ).fetchone()
        if count and points < FEWEST_POINTS and rows <= 2 * count:
            self.repeats = 1 - count / max(rows, count)
        self._check_size(points or 0, line)
        return int(count)

    def reuses_names(self) -> bool:
        """Whether the rows of some curve lie too far apart in time to be surely one sweep."""
        return bool(self._database.execute("SELECT max(seconds) > ? FROM sweeps", [PAUSE]).fetchone()[0])

    def sweeps(self) -> Iterator[list[Piece]]:
        """Yield the pieces of each sweep, in the order in which the sweeps began."""
        (scattered,) = self._database.execute("SELECT max(scattered) FROM sweeps").fetchone()
        ordered = self._database.execute(_SORTED if scattered else _AS_WRITTEN)
        for _, rows in groupby(ordered, itemgetter(0)):
            yield [
                Piece._make(
                    (*row[:-5], list(map(Run._make, marshal.loads(row[-5]))), *map(np.frombuffer, row[-4:]))
                )
                for row in rows
            ]

    def _rows(self, pieces: Iterable[Piece]) -> Iterator[tuple[object, ...]]:
        # Counting the latest sweeps as they come refuses an endless one long before the file ends.
        points: Counter[str] = Counter()
        for piece in pieces:
            if len(points) > _WATCHED_SWEEPS:
                points.clear()
            points[piece.key] += len(piece.voltage)
            self._check_size(points[piece.key], piece.line)
            runs, seconds = marshal.dumps(list(map(tuple, piece.runs))), [run.seconds for run in piece.runs]
            yield (*piece[:-5], runs, *map(np.ndarray.tobytes, piece[-4:]), min(seconds), max(seconds))

    def _check_size(self, points: int, line: int) -> None:
        if points > limits.POINTS:
            raise self._origin.error(
                f"a sweep has more than the limit of {limits.POINTS:,} points; if these are several, "
                "name the --time-column or --curve-column that tells them apart, or give --curve-column "
                "none if its names come again and again",
                line,
            )
