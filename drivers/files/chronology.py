"""Puts measurements in order of time, in a temporary database, so that memory stays flat."""

import marshal
import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, tzinfo

from drivers.files.points import Moment, Source
from drivers.files.records import Record
from drivers.files.spool import temporary_database


def in_time_order(
    parts: Iterable[Record | Moment], progress: Callable[[float], None]
) -> Iterator[Record | Moment]:
    """Read all the parts, then yield them oldest first. `progress` is given the share yielded.

    Equal times keep their order, and a part with no time stays behind the one before it.
    """
    # Pickling a moment costs several times as much as its points, so what moments share is kept here.
    shared: dict[tuple[Source, tzinfo | None], int] = {}

    def rows() -> Iterator[tuple[float, int, bytes]]:
        seconds = -math.inf
        for part in parts:
            seconds = part.time.timestamp() if part.time else seconds
            if isinstance(part, Moment) and part.time:
                number = shared.setdefault((part.source, part.time.tzinfo), len(shared))
                yield seconds, number, marshal.dumps(part.points)
            else:
                yield seconds, -1, pickle.dumps(part)

    with temporary_database("sort the files by time") as database:
        database.execute("CREATE TABLE parts (seconds REAL, shared INTEGER, part BLOB)")
        total = database.executemany("INSERT INTO parts VALUES (?, ?, ?)", rows()).rowcount
        by_number, step = list(shared), total // 1000 + 1
        ordered = database.execute("SELECT * FROM parts ORDER BY seconds, rowid")
        for done, (seconds, number, packed) in enumerate(ordered, 1):
            if number < 0:
                yield pickle.loads(packed)
            else:
                source, zone = by_number[number]
                yield Moment(source, datetime.fromtimestamp(seconds, zone), marshal.loads(packed))
            if done % step == 0:
                progress(done / total)
