"""Puts an emulated device on a pseudo-terminal or a loopback socket, with faults on the wire if asked."""

import contextlib
import os
import select
import socket
import tempfile
import time
import tty
from abc import ABC, abstractmethod
from pathlib import Path
from threading import Event, Thread
from typing import ClassVar, Literal, Self, TypeAlias

WireFault: TypeAlias = Literal["silent", "late", "short", "corrupt", "wrong_function"]

_TICK = 0.02  # s between looks at whether the line was unplugged


class HangupError(Exception):
    """The line is gone, which ends the conversation."""


class Stream:
    """The device's end of a line."""

    def __init__(self, descriptor: int, unplugged: Event) -> None:
        os.set_blocking(descriptor, False)
        self._descriptor = descriptor
        self._unplugged = unplugged
        self._pending = b""

    def sleep(self, seconds: float) -> None:
        if self._unplugged.wait(seconds):
            raise HangupError

    def write(self, data: bytes) -> None:
        while data:
            self.sleep(0)
            if select.select([], [self._descriptor], [], _TICK)[1]:
                data = data[os.write(self._descriptor, data) :]

    def read(self, count: int, timeout: float = float("inf")) -> bytes:
        """Return `count` bytes, or fewer once the timeout is over."""
        deadline = time.monotonic() + timeout
        while len(self._pending) < count and self._fill(deadline):
            pass
        data, self._pending = self._pending[:count], self._pending[count:]
        return data

    def read_until(self, end: bytes, timeout: float = float("inf")) -> bytes | None:
        """Return what comes before `end`, or None once the timeout is over."""
        deadline = time.monotonic() + timeout
        while end not in self._pending:
            if not self._fill(deadline):
                return None
        line, _, self._pending = self._pending.partition(end)
        return line

    def _fill(self, deadline: float) -> bool:
        while (left := deadline - time.monotonic()) > 0:
            self.sleep(0)
            if select.select([self._descriptor], [], [], min(left, _TICK))[0]:
                if not (data := os.read(self._descriptor, 4096)):
                    raise HangupError
                self._pending += data
                return True
        return False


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


class Emulator(ABC):
    """One device, or several on a bus."""

    scheme: ClassVar[str] = "tcp"  # of its port, when it is served on a socket

    @abstractmethod
    def serve(self, stream: Stream) -> None:
        """Hold a conversation until the stream raises HangupError."""


class Line(ABC):
    """Serves an emulator within a `with` block. `port` is what a site file names."""

    port: str

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._unplugged = Event()
        self._thread: Thread | None = None

    def __enter__(self) -> Self:
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    @abstractmethod
    def plug(self) -> None:
        """Make the port appear, under the same name each time."""

    def unplug(self) -> None:
        """Make the port vanish, as when an adapter is pulled or a gateway loses power."""
        self._unplugged.set()
        if self._thread:
            self._thread.join()
            self._thread = None

    def _start(self, thread: Thread) -> None:
        self._unplugged.clear()
        self._thread = thread
        thread.start()

    def _converse(self, descriptor: int) -> None:
        with contextlib.suppress(HangupError, ConnectionError):
            self._emulator.serve(Stream(descriptor, self._unplugged))


class PseudoTerminal(Line):
    """A serial port, named by a link as those in /dev/serial/by-id are."""

    def __init__(self, emulator: Emulator) -> None:
        super().__init__(emulator)
        self._folder = tempfile.TemporaryDirectory(prefix="ivwatch-")
        self.port = str(Path(self._folder.name, "serial"))

    def __exit__(self, *_: object) -> None:
        self.unplug()
        self._folder.cleanup()

    def plug(self) -> None:
        device_end, host_end = os.openpty()
        tty.setraw(host_end)
        Path(self.port).symlink_to(os.ttyname(host_end))
        self._start(Thread(target=self._run, args=(device_end, host_end), daemon=True))

    def _run(self, device_end: int, host_end: int) -> None:
        # The host's end stays open here, or reading would fail whenever no driver has the port.
        try:
            self._converse(device_end)
        finally:
            Path(self.port).unlink()
            os.close(device_end)
            os.close(host_end)


class LoopbackServer(Line):
    """A Modbus TCP device, or a gateway that passes a serial line through."""

    def __init__(self, emulator: Emulator) -> None:
        super().__init__(emulator)
        self.number = 0

    def plug(self) -> None:
        listener = socket.create_server(("127.0.0.1", self.number))
        self.number = listener.getsockname()[1]
        self.port = f"{self._emulator.scheme}://127.0.0.1:{self.number}"
        self._start(Thread(target=self._accept, args=(listener,), daemon=True))

    def _accept(self, listener: socket.socket) -> None:
        clients: list[Thread] = []
        with listener:
            while not self._unplugged.is_set():
                if select.select([listener], [], [], _TICK)[0]:
                    clients = [client for client in clients if client.is_alive()]
                    clients.append(Thread(target=self._run, args=(listener.accept()[0],), daemon=True))
                    clients[-1].start()
        for client in clients:
            client.join()

    def _run(self, connection: socket.socket) -> None:
        with connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._converse(connection.fileno())
