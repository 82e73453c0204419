"""How real devices and gateways treat a TCP connection. Each wraps the emulator that is behind it."""

import struct
import time

from drivers.emulators.lines import Emulator


class Wrapper(Emulator):
    def __init__(self, inner):
        self.inner = inner
        self.scheme = inner.scheme
        self.connections = 0


def swallow(stream):
    while True:
        stream.read(1)


class DeafAtFirst(Wrapper):
    """Huawei and FoxESS: a request in the first `seconds` is lost, and the connection stays dead."""

    def __init__(self, inner, seconds=1.0):
        super().__init__(inner)
        self.seconds = seconds

    def serve(self, stream):
        self.connections += 1
        if stream.read(1, self.seconds):
            swallow(stream)
        self.inner.serve(stream)


class Impatient(Wrapper):
    """One Huawei EMMA: it hangs up on a client that says nothing at first."""

    def serve(self, stream):
        if first := stream.read(1, 0.2):
            self.inner.serve(Tapped(stream, first=first))


class WrongLength(Wrapper):
    """GoodWe and some Sungrow: the length in the Modbus TCP header is off by `error`."""

    def __init__(self, inner, error):
        super().__init__(inner)
        self.error = error

    def serve(self, stream):
        def spoil(reply):
            return reply[:4] + struct.pack(">H", len(reply) - 6 + self.error) + reply[6:]

        self.inner.serve(Tapped(stream, on_write=spoil))


class Forgetful(Wrapper):
    """A gateway that drops a connection after `idle` seconds, and tells nobody."""

    def __init__(self, inner, idle):
        super().__init__(inner)
        self.idle = idle

    def serve(self, stream):
        self.connections += 1
        last = time.monotonic()

        def on_traffic(data):
            nonlocal last
            if time.monotonic() - last > self.idle:
                swallow(stream)
            last = time.monotonic()
            return data

        self.inner.serve(Tapped(stream, on_traffic, on_traffic))


class Tapped:
    """A stream whose bytes pass through functions, and which may have had its first byte read."""

    def __init__(self, stream, on_read=bytes, on_write=bytes, first=b""):
        self._stream, self._on_read, self._on_write, self._first = stream, on_read, on_write, first
        self.sleep = stream.sleep

    def read(self, count, *timeout):
        first, self._first = self._first, b""
        return self._on_read(first + self._stream.read(count - len(first), *timeout))

    def read_until(self, *arguments):
        return self._on_read(self._stream.read_until(*arguments))

    def write(self, data):
        self._stream.write(self._on_write(data))
