"""A byte stream that opens on first use, and again after it was lost."""

import contextlib
import errno
import os
import re
import select
import socket
import termios
import time
from dataclasses import dataclass
from threading import Event

import serial

from drivers.failures import GarbledError, LinkLostError, PortCause, PortError, SilenceError, excerpt
from drivers.links.ports import Host, is_pseudo_terminal, parse_host
from drivers.readings import NotReadyError

CONNECT_TIMEOUT = 3.0
WRITE_TIMEOUT = 3.0
MAX_LINE = 256 * 1024  # a Keithley's longest reply is 105 kB
_STOP_LATENCY = 0.1
_LINE_END = re.compile(rb"[\r\n]")
_SERIAL_CAUSES: dict[int | None, tuple[PortCause, str]] = {
    errno.EACCES: ("permission", "permission denied"),
    errno.EPERM: ("permission", "permission denied"),
    errno.ENOENT: ("missing_port", "no such port"),
    errno.ENODEV: ("missing_port", "no such port"),
    errno.ENXIO: ("missing_port", "no such port"),
    errno.EAGAIN: ("port_in_use", "in use by another program"),
    errno.EBUSY: ("port_in_use", "in use by another program"),
}


@dataclass(frozen=True)
class SerialFormat:
    """Speed and framing, always with eight data bits."""

    baud: int
    parity: str
    stop_bits: int

    def __str__(self) -> str:
        return f"{self.baud} 8{self.parity}{self.stop_bits}"


class Link:
    """One serial port, TCP connection or UDP peer. Every failure is a DeviceError."""

    def __init__(self, port: str, serial_format: SerialFormat, stop: Event) -> None:
        self.port = port
        self.host = parse_host(port)
        self._datagrams = self.host is not None and self.host.scheme == "udp"
        self._format = serial_format
        self._stop = stop
        self._stream: serial.Serial | socket.socket | None = None
        self._pending = bytearray()
        self._opened_at = 0.0
        self._unheard = False  # no byte has come on an old connection since `begin`
        self.repeatable = True  # False once the conversation has sent what must not be sent twice

    @property
    def is_open(self) -> bool:
        return self._stream is not None

    def is_interrupted(self) -> bool:
        """Say whether the agent is stopping."""
        return self._stop.is_set()

    def age(self) -> float:
        """Open the link if need be, and return for how many seconds it has been open."""
        self._opened()
        return time.monotonic() - self._opened_at

    def begin(self) -> None:
        """Mark the start of a conversation with a device, for `may_be_stale`."""
        self._unheard = self.host is not None and self.is_open
        self.repeatable = True

    def may_be_stale(self) -> bool:
        """Say whether the conversation began on an old connection, and not a byte came of it.

        Gateways and routers forget an idle connection without a word to either end.
        """
        return self._unheard

    def close(self) -> None:
        stream, self._stream = self._stream, None
        self._pending.clear()
        if stream is not None:
            with contextlib.suppress(OSError):
                stream.close()

    def transfer_time(self, characters: int) -> float:
        """Return the seconds that this many characters take on the serial line."""
        return characters * 11 / self._format.baud

    def pause(self, seconds: float) -> None:
        """Sleep, unless the agent is stopping."""
        if self._stop.wait(seconds) if seconds > 0 else self._stop.is_set():
            raise NotReadyError(f"{self.port}: interrupted")

    def send(self, data: bytes) -> None:
        """Write, even while the agent is stopping: outputs must still be switched off."""
        stream = self._opened()
        try:
            if isinstance(stream, socket.socket):
                stream.sendall(data)
            else:
                stream.write(data)
        except OSError as error:
            raise self._lost(str(error)) from error

    def receive(self, deadline: float) -> bytes:
        """Return the next bytes, or none if the monotonic clock reaches `deadline` first."""
        while (left := deadline - time.monotonic()) > 0:
            self.pause(0)
            if data := self._read(min(left, _STOP_LATENCY)):
                self._unheard = False
                return data
        return b""

    def read_line(self, deadline: float) -> str:
        """Return the next line that is not empty, whichever of CR and LF ends it."""
        searched = 0
        while True:
            if end := _LINE_END.search(self._pending, searched):
                line = self._pending[: end.start()].decode("latin-1")
                del self._pending[: end.start() + 1]
                if line:
                    return line
                searched = 0
                continue
            searched = len(self._pending)
            data = self.receive(deadline) if searched < MAX_LINE else b""
            if not data:
                partial = self._pending.decode("latin-1")
                self._pending.clear()
                if partial:
                    raise GarbledError(f"{self.port}: reply without a line end: {excerpt(partial)}")
                raise SilenceError(f"{self.port}: no answer")
            self._pending += data

    def discard(self) -> None:
        """Drop unread input. A link found dead is closed, so that the next use reopens it."""
        self._pending.clear()
        deadline = time.monotonic() + _STOP_LATENCY
        with contextlib.suppress(LinkLostError, PortError):
            while self.is_open and self._read(0) and time.monotonic() < deadline:
                pass

    def _read(self, timeout: float) -> bytes:
        stream = self._opened()
        try:
            if not select.select([stream], [], [], timeout)[0]:
                return b""
            data = os.read(stream.fileno(), 4096)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._lost(str(error)) from error
        if not data and not self._datagrams:
            raise self._lost("closed at the far end")
        return data

    def _lost(self, why: str) -> LinkLostError | PortError:
        # A dead port that stays open makes the adapter come back under another number.
        self.close()
        if self._datagrams:
            # Only the refusal of a datagram shows that nothing listens there.
            return PortError(f"{self.port}: cannot be reached ({why})", "unreachable")
        return LinkLostError(f"{self.port}: link lost ({why})")

    def _opened(self) -> serial.Serial | socket.socket:
        if self._stream is None:
            self._stream = self._connect(self.host) if self.host else self._open_serial()
            self._opened_at = time.monotonic()
        return self._stream

    def _connect(self, host: Host) -> socket.socket:
        try:
            if self._datagrams:
                return _datagram_socket(host)
            stream = socket.create_connection(host.address, CONNECT_TIMEOUT)
        except OSError as error:
            reason = error.strerror or str(error)
            raise PortError(f"{self.port}: cannot connect ({reason})", "unreachable") from error
        stream.settimeout(WRITE_TIMEOUT)
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            # Linux otherwise retransmits to a vanished gateway for a quarter of an hour.
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 20_000)
        return stream

    def _open_serial(self) -> serial.Serial:
        try:
            return serial.Serial(
                self.port,
                self._format.baud,
                # A pseudo-terminal rejects any other.
                parity="N" if is_pseudo_terminal(self.port) else self._format.parity,
                stopbits=self._format.stop_bits,
                write_timeout=WRITE_TIMEOUT,
                exclusive=True,
            )
        except (OSError, ValueError, termios.error) as error:
            fallback: tuple[PortCause, str] = (
                "other",
                f"not a serial port that does {self._format}: {error}",
            )
            cause, text = _SERIAL_CAUSES.get(getattr(error, "errno", None), fallback)
            raise PortError(f"{self.port}: {text}", cause) from error


def _datagram_socket(host: Host) -> socket.socket:
    """Return a socket that hears this peer alone. Of several addresses it takes IPv4, which dongles speak."""
    found = socket.getaddrinfo(*host.address, type=socket.SOCK_DGRAM)
    family, kind, protocol, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    stream = socket.socket(family, kind, protocol)
    try:
        stream.settimeout(WRITE_TIMEOUT)
        stream.connect(address)
    except OSError:
        stream.close()
        raise
    return stream
