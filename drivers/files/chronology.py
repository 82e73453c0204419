"""Puts measurements in order of time, in a temporary database, so that memory stays flat.

Points are stored in pages, each within a span of four hours. Read back span by span, they need only be
sorted in blocks.
"""

import math
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from itertools import chain, groupby, pairwise
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from drivers.files.datafile import temporary_database
from drivers.files.records import ROW, Floats, LogPoints, Record, Tag

BLOCK = 45_000  # points

_SPAN, _DAY = 4 * 3600.0, 86400.0
_FAR, _FAR_FUTURE = 180, 1826  # days
_FEW = 0.02  # of the measurements

_KEYED = np.dtype([("key", np.float64), ("row", ROW)])


def in_time_order(
    parts: Iterable[Record | LogPoints], progress: Callable[[float], None]
) -> Iterator[Record | LogPoints]:
    """Read all the parts, then yield them oldest first. `progress` is given the share yielded.

    Equal times keep their order, with points before records, and the points of one time come together.
    What has no time stays behind what came before it.
    """
    numbers: dict[Tag, int] = {}
    with temporary_database("sort the files by time") as database:
        database.execute("CREATE TABLE pages (is_record, first REAL, size, page BLOB)")
        database.executemany("INSERT INTO pages VALUES (?, ?, ?, ?)", _pages(parts, numbers))
        database.execute("CREATE INDEX by_time ON pages (is_record, first)")
        (total,) = database.execute("SELECT sum(size) FROM pages").fetchone()
        query = "SELECT first, page FROM pages WHERE is_record = ? ORDER BY first, rowid"
        pages, records = database.execute(query, [False]), database.execute(query, [True])
        done = told = 0
        for part in _merged(_blocks(pages), records, list(numbers)):
            yield part
            done += 1 if isinstance(part, Record) else len(part.rows)
            if done - told > total // 1000:
                progress((told := done) / total)


def _pages(
    parts: Iterable[Record | LogPoints], numbers: dict[Tag, int]
) -> Iterator[tuple[bool, float, int, bytes]]:
    """Yield what is to be stored. All points' tags are numbered anew, in `numbers`."""
    latest = -math.inf
    for part in parts:
        if isinstance(part, Record):
            latest = part.time.timestamp() if part.time else latest
            yield True, latest, 1, pickle.dumps(part)
            continue
        keyed, seconds = np.empty(len(part.rows), _KEYED), np.append(latest, part.rows["seconds"])
        timed = np.where(np.isnan(seconds), 0, np.arange(len(seconds)))
        keyed["row"], keyed["key"] = part.rows, seconds[np.maximum.accumulate(timed)][1:]
        renumbered = np.array([numbers.setdefault(tag, len(numbers)) for tag in part.tags])
        keyed["row"]["tag"] = renumbered[part.rows["tag"]]
        latest, keyed = float(keyed["key"][-1]), _sorted([keyed.tobytes()])
        spans, starts = np.unique(np.floor(keyed["key"] / _SPAN), return_index=True)
        for span, (start, stop) in zip(spans.tolist(), pairwise([*starts.tolist(), len(keyed)]), strict=True):
            yield False, span, stop - start, keyed[start:stop].tobytes()


def _sorted(pages: list[bytes]) -> NDArray[np.void]:
    # As bytes they are joined much faster than field by field.
    keyed = np.frombuffer(b"".join(pages), _KEYED)
    return keyed.take(np.argsort(keyed["key"], kind="stable"))


def _blocks(pages: Iterable[tuple[float, bytes]]) -> Iterator[NDArray[np.void]]:
    """Yield the points in order, as many whole spans at a time as a block holds."""
    held: list[bytes] = []
    size = 0
    for _, run in groupby(pages, itemgetter(0)):
        span = b"".join(page for _, page in run)
        if size + len(span) > BLOCK * _KEYED.itemsize:
            yield _sorted(held)
            held, size = [], 0
        held.append(span)
        size += len(span)
    yield _sorted(held)


def _merged(
    blocks: Iterable[NDArray[np.void]], records: Iterator[tuple[float, bytes]], tags: list[Tag]
) -> Iterator[Record | LogPoints]:
    due = next(records, None)
    for block in blocks:
        keys, start = block["key"].copy(), 0
        while start < len(keys):
            if due and due[0] < keys[start]:
                yield pickle.loads(due[1])
                due = next(records, None)
                continue
            last = min(keys[start : start + BLOCK][-1], due[0] if due else math.inf)
            stop = int(keys.searchsorted(last, "right"))
            yield LogPoints(block["row"][start:stop], tags)
            start = stop
    yield from (pickle.loads(record) for _, record in chain([due] if due else [], records))


def without_strays(
    parts: Iterable[Record | LogPoints], progress: Callable[[float], None], warn: Callable[[str], None]
) -> Iterator[Record | LogPoints]:
    """As `in_time_order`, but set aside what a clock that was briefly wrong has dated far from the rest."""
    days: Counter[float] = Counter()

    def counted() -> Iterator[Record | LogPoints]:
        for part in parts:
            own = _days(part)
            found, counts = np.unique(own[~np.isnan(own)], return_counts=True)
            days.update(dict(zip(found.tolist(), counts.tolist(), strict=True)))
            yield part

    strays: list[list[float]] | None = None
    told: set[float] = set()
    for part in in_time_order(counted(), progress):
        strays = _stray_days(days) if strays is None else strays
        kept = np.ones(len(own := _days(part)), bool)
        for stray in strays:
            # One sweep of years ago is rather an earlier inspection.
            if (isinstance(part, LogPoints) or stray[0] > _today()) and (rows := np.isin(own, stray)).any():
                kept &= ~rows
                if stray[0] not in told:
                    told.add(stray[0])
                    first = part if isinstance(part, Record) else part.record(int(rows.argmax()))
                    size = sum(days[day] for day in stray)
                    warn(
                        f"Warning: {first.place}: set aside {size:,} measurement{'s' * (size > 1)} dated "
                        f"{first.time:%Y-%m-%d}, far from all others; if the date is right, read them alone"
                    )
        if kept.any():
            yield part if isinstance(part, Record) or kept.all() else part._replace(rows=part.rows[kept])


def _days(part: Record | LogPoints) -> Floats:
    if isinstance(part, Record):
        return np.array([part.time.timestamp() // _DAY if part.time else np.nan])
    seconds: Floats = part.rows["seconds"]
    return np.floor(seconds / _DAY)


def _today() -> float:
    return datetime.now(UTC).timestamp() / _DAY


def _stray_days(counts: Counter[float]) -> list[list[float]]:
    """Return the groups of days that lie far from all others, and are brief or else in the far future."""
    days = np.array(sorted(counts))
    groups = [group.tolist() for group in np.split(days, np.flatnonzero(np.diff(days) > _FAR) + 1)]
    if len(groups) < 2:
        return []
    sizes = [sum(counts[day] for day in group) for group in groups]
    # If all lie that far ahead, it may be this machine's clock that is wrong.
    future = limit if days[0] < (limit := _today() + _FAR_FUTURE) else math.inf
    return [
        group
        for group, size in zip(groups, sizes, strict=True)
        if group[0] > future or (len(group) <= 2 and size < _FEW * max(sizes))
    ]
