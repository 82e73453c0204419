"""The hourly record in the database: one row for each array and day."""

import sqlite3
import zlib
from collections.abc import Iterable, Mapping

import numpy as np

from models.plant.record import WIDTH, Key
from models.types import Floats

_SUM = np.dtype("<f8")


def add_days(connection: sqlite3.Connection, days: Mapping[Key, Floats]) -> None:
    """Each is the 24 hours of the first column, then those of the next, compressed."""
    rows = ((*key, zlib.compress(sums.T.astype(_SUM).tobytes(), 3)) for key, sums in days.items())
    connection.executemany("INSERT OR REPLACE INTO hours VALUES (?, ?, ?)", rows)


def unpack_days(rows: Iterable[tuple[int, bytes]]) -> dict[int, Floats]:
    """A day that is damaged within, which SQLite cannot notice, counts as not measured."""
    days = {}
    for day, packed in rows:
        try:
            columns = np.frombuffer(zlib.decompress(packed), _SUM).reshape(-1, 24)[:WIDTH]
        except (zlib.error, ValueError, TypeError):
            continue
        days[day] = np.zeros((24, WIDTH))
        days[day][:, : len(columns)] = columns.T
    return days
