"""Puts emulated devices and their drivers on a line, for tests."""

import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from drivers.catalog import read_devices
from drivers.emulators.lines import Emulator, PseudoTerminal
from drivers.failures import SilenceError
from drivers.readings import DeviceError
from drivers.station import Station

# For tests that wait a timeout out. Their emulators answer within milliseconds.
SHORT = 0.3


def module(isc=8.6, voc=37.5):
    """Return the source of a plain diode curve."""
    voltage = np.linspace(0, voc, 400)
    current = isc * (1 - np.exp((voltage - voc) / (0.05 * voc)))
    return lambda: (voltage, current)


def assert_on_curve(sweep, source, amps):
    assert sweep.flaw is None
    assert sweep.current == pytest.approx(np.interp(sweep.voltage, *source()), abs=amps)


def valid_devices(tables, folder=Path()):
    devices, mistakes = read_devices(tables, folder)
    assert mistakes == []
    return devices


@contextmanager
def connected(emulator, driver, line=PseudoTerminal, state=None, rating=None, **keys):
    """Yield a station whose one device, "it", is the emulator."""
    with line(emulator) as wire:
        devices = valid_devices({"it": {"driver": driver, "port": wire.port, **keys}})
        with Station(devices, state, {"it": rating} if rating else None) as station:
            yield station


def eventually(action, seconds=30):
    """Return the first result of `action` that is true and not a DeviceError."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if result := action():
                return result
            assert time.monotonic() < deadline
        except DeviceError:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.02)


class Script(Emulator):
    """Answers exactly these requests with exactly these bytes, and knows no protocol."""

    def __init__(self, replies):
        self.replies = replies
        self.heard = []

    def serve(self, stream):
        request = b""
        while True:
            request += stream.read(1)
            if request in self.replies:
                self.heard.append(request)
                stream.write(self.replies[request])
                request = b""


class CannedLink:
    """A link on which every request is followed by the next of `replies`, and silence costs no time."""

    port = "canned"
    host = None
    is_open = True

    def __init__(self, replies):
        self._replies = iter(replies)
        self._pending = b""

    def send(self, data):
        self._pending = next(self._replies, b"")

    def receive(self, deadline):
        data, self._pending = self._pending, b""
        return data

    def read_line(self, deadline):
        line, end, self._pending = self._pending.partition(b"\n")
        if not end:
            raise SilenceError("canned: no answer")
        return line.decode("latin-1")

    def transfer_time(self, characters):
        return 0.0

    def pause(self, seconds=0.0):
        pass

    discard = close = pause
