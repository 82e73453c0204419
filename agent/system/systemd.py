"""The service's side of systemd's notification protocol."""

import math
import os
import socket
import time
from contextlib import suppress

from agent.system.text import printable


class Notifier:
    """Tells systemd how the daemon is. Outside a `Type=notify` unit it does nothing."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        limit = os.environ.get("WATCHDOG_USEC", "")
        self._period = int(limit) / 4e6 if limit.isdecimal() else math.inf
        self._fed = -math.inf

    def ready(self, status: str = "Running") -> None:
        self._send(f"READY=1\nSTATUS={printable(status)}")

    def status(self, text: str) -> None:
        self._send(f"STATUS={printable(text)}")

    def reloading(self) -> None:
        """Announce a reload; `ready` ends it."""
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def watchdog(self) -> None:
        """Report progress. It may be called at any rate."""
        now = time.monotonic()
        if math.isfinite(self._period) and now - self._fed >= self._period:
            self._fed = now
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.settimeout(1)
                channel.sendto(message.encode(), self._address)
