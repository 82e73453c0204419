"""Which verdicts are kept, and when they are written together with the events and memories that follow."""

from collections.abc import Callable, Sequence

import numpy as np

from agent.messages.event import AlarmChange, AlarmEvent
from agent.messages.verdict import IDLE_REASONS, Verdict
from agent.store.documents import Documents
from agent.store.history import Batch, VerdictRow
from agent.store.store import Store
from models.diagnosis.types import Source
from models.plant.points import Points
from models.plant.record import Key
from models.types import Floats, Indices

_FEW_POINTS = 2000  # so many have their verdicts even where a replay keeps only what a report needs


class Recorder:
    """Used under the pipeline's lock, whose arguments it has. `changed_days` takes those of the record."""

    def __init__(
        self,
        store: Store,
        documents: Documents,
        changed_days: Callable[[], dict[Key, Floats]],
        on_event: Callable[[AlarmEvent], None],
        on_verdict: Callable[[Verdict], None] | None,
        idle_stride: int,
        batch: Batch | None,
    ) -> None:
        self._store, self._documents, self._changed_days = store, documents, changed_days
        self._on_event, self._on_verdict = on_event, on_verdict
        self._idle_stride, self._batch = idle_stride, batch
        self._idle: dict[tuple[str, Source], tuple[str | None, int]] = {}
        self._points_taken = 0

    def forget_idleness(self) -> None:
        self._idle.clear()

    def without_repeats(self, rows: list[VerdictRow]) -> list[VerdictRow]:
        """Return the verdicts of points, less those that only repeat that an array is dark or idle."""
        if self._idle_stride == 1:
            return rows
        return [row for row in rows if not self.repeats_idleness(row.array, "operating_point", _reason(row))]

    def worth_a_verdict(self, points: Points) -> Indices:
        """Return the rows whose verdicts somebody will read."""
        kept, rows = self._batch.kept if self._batch else "all", np.arange(len(points))
        self._points_taken += len(points)
        if kept == "all" or (kept == "sweeps" and self._points_taken <= _FEW_POINTS):
            return rows
        if kept == "none":
            return rows[:0]
        # Each array's strongest point and its last
        strongest = np.lexsort((np.nan_to_num(points.current), points.which))
        latest = np.argsort(points.which, kind="stable")
        ends = np.append(np.diff(points.which[latest]) > 0, True)
        return np.union1d(strongest[ends], latest[ends])

    def repeats_idleness(self, name: str, source: Source, reason: str | None) -> bool:
        """Say whether a verdict only repeats that the array is dark or idle, and need not be kept."""
        before, count = self._idle.get((name, source), (None, 0))
        count = (count + 1) % self._idle_stride if reason in IDLE_REASONS and reason == before else 0
        self._idle[name, source] = reason, count
        return count > 0

    def commit(self, changes: list[AlarmChange], urgent: bool = False) -> None:
        self.commit_all([], [(None, change) for change in changes], urgent)

    def commit_all(
        self,
        rows: Sequence[VerdictRow],
        changes: Sequence[tuple[int | None, AlarmChange]],
        urgent: bool = False,
        measurements: int = 0,
        verdicts: Sequence[Verdict] | None = None,
    ) -> None:
        """Write one transaction. To spare the card, a change of memory alone waits unless it is `urgent`."""
        batch = self._batch
        deferred = batch and measurements and not changes and batch.defers(rows, measurements)
        if not deferred and (changes or rows or urgent or self._documents.urgent or (batch and measurements)):
            earlier = batch.take() if batch else []
            caused = [(row if row is None else row + len(earlier), change) for row, change in changes]
            states, days = self._documents.take_changes(), self._changed_days()
            for event in self._store.record_all([*earlier, *rows], caused, states, days):
                self._on_event(event)
        if self._on_verdict:
            for verdict in verdicts or (Verdict.model_validate_json(row.payload) for row in rows):
                self._on_verdict(verdict)


def _reason(row: VerdictRow) -> str | None:
    return next((each for each in IDLE_REASONS if f'"reason":"{each}"' in row.payload), None)
