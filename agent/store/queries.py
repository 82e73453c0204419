"""The questions that the store's owner and its readers both ask."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from statistics import median
from typing import Any

from agent.store.lock import Marks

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


@dataclass(frozen=True)
class StoredBaseline:
    """An array's baseline as it was saved. The version rises with each new one."""

    version: int
    time: datetime
    text: str


@dataclass(frozen=True)
class DailyPower:
    """The medians of an array's measurements in good light on one day (UTC), sudden faults left out."""

    day: date
    stc_power: float  # W
    power_loss: float
    count: int


def medians(rows: Sequence[tuple[float, float]]) -> tuple[float, float, int]:
    """Return a row of the daily table from the rows of POWER_OF_DAY."""
    return median(row[0] for row in rows), median(row[1] for row in rows), len(rows)


class Queries(ABC):
    """Read access to baselines and trends."""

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
