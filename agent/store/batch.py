"""Verdicts that wait to share one transaction, since a replay would spend most of its time on commits."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

from agent.config.tables import StorageSettings
from agent.store.history import VerdictRow

# Which verdicts somebody will read: all, those of sweeps and each day's last points, or none
Kept: TypeAlias = Literal["all", "sweeps", "none"]

_MOST = 5000  # verdicts; beyond this, the commit's share of the time is too small to measure
_PER_MEGABYTE = 10  # verdicts with their sweeps, so that a batch takes a small part of the state's limit


class Batch:
    """The pipeline holds it, so that no commit has these verdicts without the memory after them."""

    def __init__(self, limits: StorageSettings, kept: Kept = "all") -> None:
        self.size = min(_MOST, limits.max_backlog, int(limits.max_megabytes * _PER_MEGABYTE))
        self.kept = kept
        self._waiting: list[VerdictRow] = []
        self._taken = 0  # measurements since the last commit

    def defers(self, rows: Sequence[VerdictRow], measurements: int = 1) -> bool:
        """Take the verdicts for a later commit, unless the batch is full."""
        self._taken += measurements
        if self._taken >= self.size:
            return False
        self._waiting += rows
        return True

    def take(self) -> list[VerdictRow]:
        waiting, self._waiting, self._taken = self._waiting, [], 0
        return waiting
