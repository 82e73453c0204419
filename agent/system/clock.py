"""The daemon's clocks. A Raspberry Pi starts with a stale wall clock, until NTP answers."""

import ctypes
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from models.evidence.timing import Moment

_TIMESYNCD_FLAG = Path("/run/systemd/timesync/synchronized")
# The kernel's bound on the clock's error starts at this ceiling, and grows back to it without NTP.
_NO_BOUND = 16_000_000  # µs
_LIBC = ctypes.CDLL(None)


class _Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("rest", ctypes.c_byte * 256),
    )


def is_synchronised() -> bool:
    """Return whether a time service keeps the clock, or systemd-timesyncd has set it since boot."""
    state = _Timex()  # with no modes set, the call only reads
    if hasattr(_LIBC, "adjtimex") and _LIBC.adjtimex(ctypes.byref(state)) >= 0 and state.maxerror < _NO_BOUND:
        return True
    return _TIMESYNCD_FLAG.exists()


def _wall() -> datetime:
    return datetime.now(UTC)


@dataclass(frozen=True)
class Clock:
    """Stamps verdicts and measures alarm delays. The schedule runs on the event loop's own monotonic time."""

    now: Callable[[], datetime] = _wall
    seconds: Callable[[], float] | None = time.monotonic  # None where `now` itself never jumps
    synchronised: Callable[[], bool] = is_synchronised
    tick: float = 0.5  # s of the loop's time between the daemon's looks for a command or a signal

    def moment(self) -> Moment:
        now = self.now()
        return Moment(now, self.seconds() if self.seconds else now.timestamp())
