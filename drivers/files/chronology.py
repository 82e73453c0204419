"""Puts measurements in order of time, in a temporary database, so that memory stays flat.

Points are sorted in long runs, which are stored in pages. Read back by their first times, the pages merge:
whatever is earlier than the next page is final.
"""

import math
import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from drivers.files.points import ROW, Points, Tag
from drivers.files.records import Record
from drivers.files.spool import temporary_database

RUN = 100_000  # rows
PAGE = 2_000
BLOCK = 45_000

_DAY = 86400.0
_FAR, _FAR_FUTURE = 180, 1826  # days
_FEW = 0.02  # of the measurements

_KEYED = np.dtype([("key", np.float64), ("serial", np.int64), ("row", ROW)])
_Page = tuple[float, bool, int, bytes]  # its first time, whether it is a record, its size, and itself


def in_time_order(
    parts: Iterable[Record | Points], progress: Callable[[float], None]
) -> Iterator[Record | Points]:
    """Read all the parts, then yield them oldest first. `progress` is given the share yielded.

    Equal times keep their order, with points before records, and the points of one time come together.
    What has no time stays behind what came before it.
    """
    numbers: dict[Tag, int] = {}
    with temporary_database("sort the files by time") as database:
        database.execute("CREATE TABLE pages (first REAL, is_record, size, page BLOB)")
        database.executemany("INSERT INTO pages VALUES (?, ?, ?, ?)", _pages(parts, numbers))
        database.execute("CREATE INDEX by_time ON pages (first, is_record)")
        (total,) = database.execute("SELECT sum(size) FROM pages").fetchone()
        pages = database.execute("SELECT * FROM pages ORDER BY first, is_record, rowid")
        done = told = 0
        for part in _merged(pages, list(numbers)):
            yield part
            done += 1 if isinstance(part, Record) else len(part.rows)
            if done - told > total // 1000:
                progress((told := done) / total)


def without_strays(
    parts: Iterable[Record | Points], progress: Callable[[float], None], warn: Callable[[str], None]
) -> Iterator[Record | Points]:
    """As `in_time_order`, but set aside what a clock that was briefly wrong has dated far from the rest."""
    days: Counter[float] = Counter()

    def counted() -> Iterator[Record | Points]:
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
            if (isinstance(part, Points) or stray[0] > _today()) and (rows := np.isin(own, stray)).any():
                kept &= ~rows
                if stray[0] not in told:
                    told.add(stray[0])
                    first = part if isinstance(part, Record) else part.record(int(rows.argmax()))
                    count = sum(days[day] for day in stray)
                    warn(
                        f"Warning: {first.place}: set aside {count:,} measurement{'s' * (count > 1)} dated "
                        f"{first.time:%Y-%m-%d}, far from all others; if the date is right, read them alone"
                    )
        if kept.any():
            yield part if isinstance(part, Record) or kept.all() else part._replace(rows=part.rows[kept])


def _days(part: Record | Points) -> NDArray[np.float64]:
    if isinstance(part, Record):
        return np.array([part.time.timestamp() // _DAY if part.time else np.nan])
    seconds: NDArray[np.float64] = part.rows["seconds"]
    return np.floor(seconds / _DAY)


def _today() -> float:
    return time.time() / _DAY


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


def _pages(parts: Iterable[Record | Points], numbers: dict[Tag, int]) -> Iterator[_Page]:
    """Yield what is to be stored. All points' tags are numbered anew, in `numbers`."""
    latest, serial, stored = -math.inf, 0, 0
    run: list[NDArray[np.void]] = []
    for part in parts:
        if isinstance(part, Record):
            latest = part.time.timestamp() if part.time else latest
            yield latest, True, 1, pickle.dumps(part)
            continue
        keyed = np.empty(len(part.rows), _KEYED)
        keyed["row"], keyed["serial"] = part.rows, serial + np.arange(len(keyed))
        renumbered = np.array([numbers.setdefault(tag, len(numbers)) for tag in part.tags])
        keyed["row"]["tag"] = renumbered[part.rows["tag"]]
        seconds = np.append(latest, part.rows["seconds"])
        timed = np.where(np.isnan(seconds), 0, np.arange(len(seconds)))
        keyed["key"] = seconds[np.maximum.accumulate(timed)][1:]
        latest, serial = float(keyed["key"][-1]), serial + len(keyed)
        run.append(keyed)
        if serial - stored >= RUN:
            yield from _cut(_sorted(run))
            run, stored = [], serial
    yield from _cut(_sorted(run))


def _sorted(pieces: list[NDArray[np.void]]) -> NDArray[np.void]:
    # As bytes they are joined much faster than field by field.
    keyed = np.frombuffer(b"".join(piece.tobytes() for piece in pieces), _KEYED)
    return keyed.take(np.lexsort((keyed["serial"], keyed["key"])))


def _cut(keyed: NDArray[np.void]) -> Iterator[_Page]:
    for start in range(0, len(keyed), PAGE):
        page = keyed[start : start + PAGE]
        yield float(page["key"][0]), False, len(page), page.tobytes()


def _merged(pages: Iterable[_Page], tags: list[Tag]) -> Iterator[Record | Points]:
    held = np.empty(0, _KEYED)
    fresh: list[NDArray[np.void]] = []

    def release(before: float) -> Iterator[Points]:
        nonlocal held
        if fresh:
            held = _sorted([held, *fresh])
            fresh.clear()
        while len(held) and held["key"][0] < before:
            keys = held["key"]
            last = keys[min(int(keys.searchsorted(before)), BLOCK) - 1]
            stop = int(keys.searchsorted(last, "right"))
            block, held = held[:stop], held[stop:]
            yield Points(block["row"], tags)

    for first, is_record, _, page in pages:
        if is_record:
            yield from release(math.nextafter(first, math.inf))
            yield pickle.loads(page)
            continue
        if len(fresh) >= BLOCK // PAGE:
            yield from release(first)
        fresh.append(np.frombuffer(page, _KEYED))
    yield from release(math.inf)
