"""Time as the evidence sees it, and the delays that every rule shares."""

from dataclasses import dataclass
from datetime import datetime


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
