"""What the daemon learns of its arrays over weeks: when a baseline can be had, and whether power decays."""

import shlex
from collections.abc import Callable, Iterable
from typing import Literal

import structlog

from agent.messages.health import ArrayHealth, Trend
from agent.messages.verdict import Verdict
from agent.store.store import Store
from models.diagnosis.baseline import ENOUGH

_REVIEW_PERIOD = 3600.0  # s between looks at the trends, which the plant model renews once a week

log = structlog.get_logger()


class Review:
    """Tells of both in the log, once, and in the health message."""

    def __init__(
        self, store: Store, has_baseline: Callable[[str], bool], trend: Callable[[str], Trend | None]
    ) -> None:
        self._store = store
        self._has_baseline, self._trend = has_baseline, trend
        self._arrays: list[str] = []
        self._healthy: dict[str, int] = {}
        self._offered: set[str] = set()
        self._trends: dict[str, Trend | None] = {}
        self._next_review = 0.0
        self._stale = True

    def note(self, verdict: Verdict) -> None:
        name = verdict.array
        if verdict.status != "healthy" or name in self._offered or self._has_baseline(name):
            return
        self._healthy[name] = (
            self._healthy[name] + 1 if name in self._healthy else self._store.healthy_count(name)
        )
        if self._healthy[name] >= ENOUGH:
            self._offered.add(name)
            self._stale = True
            log.info(
                "baseline_offered",
                array=name,
                advice="Enough healthy measurements are stored for a baseline, which finds smaller faults. "
                f"If the array is sound, run: ivwatch baseline --array {shlex.quote(name)}",
            )

    def restart(self, arrays: Iterable[str]) -> None:
        """Look at every array afresh, since the site or a baseline has changed."""
        self._arrays, self._next_review, self._stale = list(arrays), 0.0, True

    def work(self, now: float) -> None:
        if now >= self._next_review:
            self._next_review = now + _REVIEW_PERIOD
            for name in self._arrays:
                self._review(name)
        if self._stale:
            self._stale = False
            self._store.set_arrays({name: entry for name in self._arrays if (entry := self._entry(name))})

    def _review(self, name: str) -> None:
        old, new = self._trends.get(name), self._trend(name)
        self._trends[name] = new
        self._stale |= new != old
        if new and new.decaying and not (old and old.decaying):
            log.warning("slow_decay", array=name, text=new.text)

    def _entry(self, name: str) -> ArrayHealth | None:
        baseline: Literal["in_use", "offered", "none"] = (
            "in_use" if self._has_baseline(name) else "offered" if name in self._offered else "none"
        )
        trend = self._trends.get(name)
        if baseline == "none" and trend is None:
            return None
        return ArrayHealth(baseline=baseline, trend=trend)
