"""Verdicts that wait to share one transaction, since a replay would spend most of its time on commits."""

from typing import TypeAlias

from agent.config.tables import StorageSettings
from agent.messages.verdict import Verdict
from agent.store.history import shows_trend
from models.diagnosis.types import Diagnosis, Measurement

Judged: TypeAlias = tuple[Verdict, Measurement | None]

_MOST = 500  # verdicts; beyond this, the commit's share of the time is too small to measure
_PER_MEGABYTE = 10  # verdicts with their sweeps, so that a batch takes a small part of the state's limit


class Batch:
    """The pipeline holds it, so that no commit has these verdicts without the memory after them."""

    def __init__(self, limits: StorageSettings, trend_only: bool = False) -> None:
        """With `trend_only`, nobody will read the history, and only what the trend needs is stored."""
        self.size = min(_MOST, limits.max_backlog, int(limits.max_megabytes * _PER_MEGABYTE))
        self._trend_only = trend_only
        self._waiting: list[Judged] = []

    def ignores(self, found: Diagnosis) -> bool:
        """Say whether a diagnosis need not even become a verdict, since it cannot count for the trend."""
        return self._trend_only and bool(found.reason or found.inferred)

    def defers(self, verdict: Verdict, measurement: Measurement | None) -> bool:
        """Take the verdict for a later commit, unless the batch is full."""
        if self._trend_only:
            if not shows_trend(verdict):
                return True
            measurement = None
        if len(self._waiting) + 1 >= self.size:
            return False
        self._waiting.append((verdict, measurement))
        return True

    def take(self) -> list[Judged]:
        waiting, self._waiting = self._waiting, []
        return waiting
