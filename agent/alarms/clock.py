"""Keeping the times of alarms and shelves true when the wall clock is set."""

from collections.abc import MutableMapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from agent.alarms.book import AlarmBook
from models.evidence.timing import Moment

_STEP = 2.0  # s; less may be no more than the pause between reading the two clocks
_KEY = "latest"


@dataclass(frozen=True)
class ClockReading:
    """The wall clock as it was last seen. This is a stored format."""

    time: datetime
    synchronised: bool


class WallClock:
    """Moves the book's times with each step of the wall clock, so that durations stay what they were.

    Times from before this run are different, since nothing tells how long the agent was stopped. A step back
    that is shorter than that pause may only undo an error made during it, and leaves them. And where a
    synchronised clock wrote them, they stand while a machine that has booted with a stale clock catches up.
    """

    def __init__(self, book: AlarmBook, stored: MutableMapping[str, ClockReading]) -> None:
        self._book, self._stored = book, stored
        self._last_run = stored.get(_KEY)
        self._inherited = book.beginnings()
        self._skew: float | None = None  # s of the wall clock less those of the steady one
        self._catching_up = False
        self._pause = timedelta.max  # between the last run and this one, by the wall clock

    def read(self, moment: Moment, synchronised: bool) -> None:
        """Take a reading of the clocks, and store it."""
        now, last = moment.time, self._last_run
        if self._skew is None:
            self._skew = now.timestamp() - moment.seconds
            if last:
                self._catching_up, self._pause = last.synchronised, now - last.time
        self.follow(moment)
        if synchronised:
            self._catching_up = False
        if last and not self._catching_up:
            self._last_run = None
            if now < last.time:
                self._book.move(now - last.time, lambda began: began > now)
        self._stored[_KEY] = ClockReading(now, synchronised)

    def follow(self, moment: Moment) -> None:
        """Notice a step between readings. Before the first, as throughout a replay, nothing moves."""
        if self._skew is None or abs(step := moment.time.timestamp() - moment.seconds - self._skew) < _STEP:
            return
        self._skew += step
        self._move(timedelta(seconds=round(step, 3)), moment.time)

    def _move(self, step: timedelta, now: datetime) -> None:
        def wrong(began: datetime) -> bool:
            if began not in self._inherited:
                return True
            return not self._catching_up and (step > timedelta(0) or -step > self._pause or began > now)

        self._book.move(step, wrong)
