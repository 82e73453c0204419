"""Time as the evidence sees it, and the delays that every rule shares."""

from dataclasses import dataclass
from datetime import datetime

HOUR, DAY = 3600.0, 86400.0  # s


@dataclass(frozen=True)
class Moment:
    """A time on two clocks: the wall clock names it, and one that never jumps measures the delays."""

    time: datetime
    seconds: float


@dataclass(frozen=True)
class Delays:
    """How much evidence raises and clears an alarm."""

    raise_after: int = 3
    raise_delay: float = 60.0
    clear_after: int = 3

    def met(self, count: int, span: float, patience: int = 1) -> bool:
        """Say whether `count` observations over `span` seconds are enough to raise an alarm."""
        # Spans are sums of floats, and 0.1 + 0.7 must reach 0.8.
        return count >= self.raise_after * patience and span >= self.raise_delay - 1e-6


@dataclass(frozen=True)
class Latch:
    """A yes-or-no condition behind the raise and clear delays."""

    on: bool = False
    count: int = 0  # observations in a row that disagree with `on`
    began: float = 0.0  # s; when the first of those was

    def observe(self, bad: bool, seconds: float, delays: Delays) -> "Latch":
        """Return the latch after one more observation."""
        if bad == self.on:
            return Latch(self.on) if self.count else self
        count, began = self.count + 1, min(self.began, seconds) if self.count else seconds
        flips = delays.met(count, seconds - began) if bad else count >= delays.clear_after
        return Latch(bad) if flips else Latch(self.on, count, began)

    @property
    def troubled(self) -> bool:
        """Whether it is on, or on its way there."""
        return self.on or self.count > 0
