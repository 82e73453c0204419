"""Puts records in order of time, in a temporary database, so that memory stays flat."""

import math
import pickle
from collections.abc import Callable, Iterable, Iterator

from drivers.files.records import Record
from drivers.files.spool import temporary_database


def in_time_order(records: Iterable[Record], progress: Callable[[float], None]) -> Iterator[Record]:
    """Read all the records, then yield them oldest first. `progress` is given the share yielded.

    Equal times keep their order, and a record with no time stays behind the one before it.
    """

    def rows() -> Iterator[tuple[float, bytes]]:
        seconds = -math.inf
        for record in records:
            seconds = record.time.timestamp() if record.time else seconds
            yield seconds, pickle.dumps(record)

    with temporary_database("sort the files by time") as database:
        database.execute("CREATE TABLE records (seconds REAL, record BLOB)")
        database.execute("CREATE INDEX by_time ON records (seconds)")
        total = database.executemany("INSERT INTO records VALUES (?, ?)", rows()).rowcount
        ordered = database.execute("SELECT record FROM records ORDER BY seconds, rowid")
        for done, (packed,) in enumerate(ordered, 1):
            yield pickle.loads(packed)
            progress(done / total)
