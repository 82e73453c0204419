"""Whether the wall clock can be trusted: a Raspberry Pi starts with a stale time, until NTP answers."""

import ctypes
from pathlib import Path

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
