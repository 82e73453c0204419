"""Gathers the rows of each sweep, wherever they lie in a file, in a temporary database.

No sweep is known to be whole before the file ends. SQLite keeps a fixed amount in memory and the rest in a
file without a name, so memory is flat in whatever order the rows come.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from drivers.files import limits
from drivers.files.numbers import Values
from drivers.files.origin import Origin

_SCHEMA = f"""
PRAGMA journal_mode = OFF;
CREATE TABLE sweeps (key TEXT UNIQUE, points INTEGER CHECK (points <= {limits.POINTS}));
CREATE TABLE pieces (
    key TEXT, line, array, curve, label, time, seconds, flaw, strange,
    voltage, current, irradiance, temperature
);
CREATE INDEX pieces_by_key ON pieces (key);
"""
_COUNT = "INSERT INTO sweeps VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET points = points + excluded.points"
_ADD = "INSERT INTO pieces VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_IN_ORDER = "SELECT pieces.* FROM sweeps CROSS JOIN pieces USING (key) ORDER BY sweeps.rowid, pieces.rowid"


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


class Spool:
    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.executescript(_SCHEMA)

    def __len__(self) -> int:
        return int(self._database.execute("SELECT count(*) FROM sweeps").fetchone()[0])

    def add(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            try:
                self._database.execute(_COUNT, (piece.key, len(piece.voltage)))
                self._database.execute(_ADD, (*piece[:-4], *(values.tobytes() for values in piece[-4:])))
            except sqlite3.IntegrityError as error:
                raise self._origin.error(
                    f"a sweep has more than the limit of {limits.POINTS:,} points; if these are several, "
                    "name the --time-column or --curve-column that tells them apart",
                    piece.line,
                ) from error
            except sqlite3.OperationalError as error:
                raise OSError(
                    f"no temporary space to read {self._origin.name}: {error}; set TMPDIR"
                ) from error

    def sweeps(self) -> Iterator[list[Piece]]:
        """Yield the pieces of each sweep, in the order in which the sweeps began."""
        for _, rows in groupby(self._database.execute(_IN_ORDER), itemgetter(0)):
            yield [Piece._make((*row[:-4], *map(np.frombuffer, row[-4:]))) for row in rows]

    def close(self) -> None:
        self._database.close()
