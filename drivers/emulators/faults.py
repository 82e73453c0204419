"""Faults on the wire, for any emulator."""

from typing import Literal, TypeAlias

from drivers.emulators.lines import Stream

WireFault: TypeAlias = Literal["silent", "late", "short", "corrupt", "wrong_function"]


class WireFaults:
    """Spoils a device's replies."""

    def __init__(self) -> None:
        self.delay = 1.5  # s, of a late reply
        self.clear()

    def inject(self, fault: WireFault, times: int | None = None, after: int = 0) -> None:
        """Let `after` replies pass, then spoil `times` of them, or all until cleared."""
        self._plan: tuple[WireFault | None, float, int] = (
            fault,
            float("inf") if times is None else times,
            after,
        )

    def clear(self) -> None:
        self._plan = (None, 0, 0)

    def next(self) -> WireFault | None:
        """Return the fault that the next reply suffers."""
        fault, times, after = self._plan
        if after:
            self._plan = (fault, times, after - 1)
        elif times:
            self._plan = (fault, times - 1, 0)
            return fault
        return None

    def send(self, stream: Stream, reply: bytes, fault: WireFault | None) -> None:
        """Send a reply as `fault` leaves it. Making it one to another function is up to the protocol."""
        middle = len(reply) // 2
        if fault == "late":
            stream.sleep(self.delay)
        elif fault == "short":
            reply = reply[:middle]
        elif fault == "corrupt":
            reply = reply[:middle] + bytes([reply[middle] ^ 0x80]) + reply[middle + 1 :]
        if fault != "silent":
            stream.write(reply)
