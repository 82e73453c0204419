"""The questions that the store's owner and its readers both ask."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from statistics import median
from typing import Any

from agent.store import schema
from agent.store.lock import Marks
from agent.store.packing import unpack_days
from models.types import Floats

DAY = 86_400  # s

# The measurements that count towards an array's power on one day (UTC).
POWER_OF_DAY = """
    SELECT stc_power, power_loss FROM verdicts INDEXED BY verdicts_by_time
    WHERE array = ? AND time >= ? AND time < ? AND stc_power IS NOT NULL"""
# Each step is one look-up in the index, where DISTINCT would read all of it.
_LATEST_VERDICTS = """
    WITH RECURSIVE names (name) AS (
        SELECT min(array) FROM verdicts
        UNION ALL SELECT (SELECT min(array) FROM verdicts WHERE array > name) FROM names WHERE name NOT NULL)
    SELECT array, time, payload FROM names
    JOIN verdicts ON id = (SELECT max(id) FROM verdicts WHERE array = name)"""
_MEASURED = """
    SELECT id, array, time, json_extract(payload, '$.source') = 'curve',
    json_extract(payload, '$.measured.vmp'), json_extract(payload, '$.measured.imp'),
    CASE WHEN NOT instr(json_extract(payload, '$.inferred'), 'irr')
        THEN json_extract(payload, '$.irradiance') END,
    CASE WHEN NOT instr(json_extract(payload, '$.inferred'), 'tem')
        THEN json_extract(payload, '$.temperature') END
    FROM verdicts WHERE id > ? AND synchronised ORDER BY id LIMIT 20000"""


@dataclass(frozen=True)
class StoredBaseline:
    """An array's baseline as it was saved. The version rises with each new one."""

    version: int
    time: datetime
    text: str


@dataclass(frozen=True)
class DailyPower:
    """The medians of an array's sweeps in good light on one day (UTC), sudden faults left out."""

    day: date
    stc_power: float  # W
    power_loss: float
    count: int


def medians(rows: Sequence[tuple[float, float]]) -> tuple[float, float, int]:
    """Return a row of the daily table from the rows of POWER_OF_DAY."""
    return median(row[0] for row in rows), median(row[1] for row in rows), len(rows)


class Queries(ABC):
    """Read access to baselines and the hourly record."""

    @abstractmethod
    def _query(self, statement: str, values: Sequence[Any] = ()) -> list[Any]: ...

    def baseline(self, array: str) -> StoredBaseline | None:
        statement = "SELECT version, time, text FROM baselines WHERE array = ? ORDER BY version DESC LIMIT 1"
        for version, time, text in self._query(statement, [array]):
            # A version with no text marks a baseline as forgotten.
            return StoredBaseline(version, datetime.fromtimestamp(time, UTC), text) if text else None
        return None

    def baseline_versions(self) -> dict[str, int]:
        return dict(self._query("SELECT array, max(version) FROM baselines GROUP BY array"))

    def _marks(self) -> Marks:
        """Return how far the database has got."""
        facts = dict(self._query("SELECT key, value FROM meta WHERE key IN ('sequence', 'identity')"))
        last = [number or 0 for (number,) in self._query("SELECT max(sequence) FROM events")]
        return Marks(
            max([json.loads(facts.get("sequence", "0")), *last]),
            json.loads(facts.get("identity", "null")),
            sum(Queries.baseline_versions(self).values()),
        )

    def healthy_count(self, array: str) -> int:
        """Return how many healthy measurements are stored, from which a baseline could be learnt."""
        statement = """
            SELECT count(*) FROM verdicts JOIN sweeps USING (id)
            WHERE array = ? AND status = 'healthy' AND id >= (SELECT min(id) FROM sweeps)"""
        return sum(count for (count,) in self._query(statement, [array]))

    def extents(self) -> dict[str, tuple[int, int]]:
        """Return each array's first day in the hourly record, and its last."""
        statement = "SELECT array, min(day), max(day) FROM hours GROUP BY array"
        return (
            {array: (first, last) for array, first, last in self._query(statement)} if self._has_hours else {}
        )

    def days(self, array: str, start: int, stop: int) -> dict[int, Floats]:
        statement = "SELECT day, sums FROM hours WHERE array = ? AND day >= ? AND day < ?"
        return unpack_days(self._query(statement, [array, start, stop]) if self._has_hours else ())

    @cached_property
    def _has_hours(self) -> bool:
        return bool(self._query(schema.HAS_HOURS))

    def has_points(self, array: str) -> bool:
        statement = """SELECT 1 FROM verdicts
            WHERE array = ? AND json_extract(payload, '$.source') = 'operating_point' LIMIT 1"""
        return bool(self._query(statement, [array]))

    def measured(self) -> Iterator[list[tuple[Any, ...]]]:
        """Yield, in chunks, each verdict's array, time, whether it is a sweep's, Vmp, Imp and sensors."""
        last = 0
        while rows := self._query(_MEASURED, [last]):
            yield [row[1:] for row in rows]
            last = rows[-1][0]

    def daily_power(self, array: str) -> list[DailyPower]:
        """Return every day with such a measurement, oldest first; the last may be unfinished."""
        statement = "SELECT day, stc_power, power_loss, count FROM daily WHERE array = ?"
        days = {day: figures for day, *figures in self._query(statement, [array])}
        for (time,) in self._query(
            "SELECT time FROM verdicts WHERE array = ? ORDER BY id DESC LIMIT 1", [array]
        ):
            day = int(time // DAY)
            if rows := self._query(POWER_OF_DAY, [array, day * DAY, (day + 1) * DAY]):
                days[day] = list(medians(rows))
        return [DailyPower(date(1970, 1, 1) + timedelta(day), *days[day]) for day in sorted(days)]

    def _latest_rows(self) -> list[tuple[str, float, str]]:
        return self._query(_LATEST_VERDICTS)
