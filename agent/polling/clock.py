"""The daemon's sense of time, which a demo or a simulation may replace."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

from agent.alarms.rules import Moment
from agent.clock import is_synchronised


def _wall() -> datetime:
    return datetime.now(UTC)


def _monotonic() -> float:
    return asyncio.get_running_loop().time()


@dataclass(frozen=True)
class Clock:
    """Stamps verdicts and measures alarm delays. The schedule runs on the event loop's own monotonic time."""

    now: Callable[[], datetime] = _wall
    seconds: Callable[[], float] = _monotonic
    synchronised: Callable[[], bool] = is_synchronised
    tick: float = 0.5  # s of the loop's time between the daemon's chores

    def moment(self) -> Moment:
        return Moment(self.now(), self.seconds())
