"""Days or years of the real daemon in moments: an event loop on simulated time, and devices as functions."""

import asyncio
import math
import selectors
from collections import Counter
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np

from agent.daemon import Daemon
from agent.store.reader import Reader
from agent.system.clock import Clock
from drivers.inverters.inputs import poll_each
from drivers.readings import DeviceError, OperatingPoint, Reading, Sweep
from models.physics.array import simulate
from models.physics.faults import HEALTHY
from tests.support.plant import ARRAY
from tests.support.sites import table

HOUR, DAY = 3600, 86400
MIDNIGHT = datetime(2026, 6, 1, tzinfo=UTC)
# Nothing is opened: SimulatedStation answers in their place.
DEVICES = (
    table("devices.tracer", driver="opet", port="/dev/simulated-0", unit=1)
    + table("devices.inverter", driver="sunspec", port="/dev/simulated-1", unit=1)
    + table("devices.refcell", driver="imt-si-rs485", port="/dev/simulated-2", unit=1)
    + table("devices.pt100", driver="pta9b01", port="/dev/simulated-3", unit=1)
)
SENSED = {"irradiance": "refcell", "temperature": "pt100"}


class SimulatedLoop(asyncio.SelectorEventLoop):
    """Jumps to the next timer instead of waiting, and runs a bus's calls at once instead of on its thread."""

    def __init__(self, start=0.0):
        self.seconds = start
        loop = self

        class Selector(selectors.DefaultSelector):
            def select(self, timeout=None):
                loop.seconds += timeout or 0
                return super().select(0)

        super().__init__(Selector())
        # A year of seconds as a float does not resolve the nanosecond that the loop would assume.
        self._clock_resolution = 1e-6

    def time(self):
        return self.seconds

    def run_in_executor(self, executor, function, *arguments):
        future = self.create_future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


@lru_cache(maxsize=512)
def _curve(irradiance, temperature, faults):
    return simulate(ARRAY, max(irradiance, 0.1), temperature, faults, points=100)


class SimulatedStation:
    """A clear day from 6 to 18 h, each day. A test replaces `faults`, `silent` or `reading` with its own."""

    def __init__(self, start=0.0):
        self.loop = SimulatedLoop(start)
        self.calls = Counter()
        self.sweep_times = []
        self.wall_offset = 0.0

    @property
    def seconds(self):
        return self.loop.seconds

    @property
    def hour(self):
        return self.seconds % DAY / HOUR

    def irradiance(self):
        return round(max(0.0, 1000 * math.sin(math.pi * (self.hour - 6) / 12)), 1)

    def temperature(self):
        return round(15 + 0.03 * self.irradiance(), 1)

    def faults(self, device, channel):
        return HEALTHY

    def silent(self, device):
        return False

    def reading(self, device):
        return Reading(self.irradiance(), self.temperature())

    def read(self, name):
        self._call(name)
        return self.reading(name)

    def sweep(self, name, channel=None):
        self._call(name)
        self.sweep_times.append(self.seconds)
        curve = _curve(self.irradiance(), self.temperature(), self.faults(name, channel))
        return Sweep(curve.voltage, curve.current)

    def operating_point(self, name, channel=None):
        self._call(name)
        curve = _curve(self.irradiance(), self.temperature(), self.faults(name, channel))
        best = int(np.argmax(curve.voltage * curve.current))
        return OperatingPoint(float(curve.voltage[best]), float(curve.current[best]), self.irradiance() > 20)

    def operating_points(self, name, channels):
        return poll_each(lambda channel: self.operating_point(name, channel), channels)

    def interrupt(self):
        pass

    def close(self):
        pass

    def run(self, site, state, seconds, on_verdict=None, tick=300.0, only=None):
        """Run the daemon for so long, and return the alarm events that its store then holds."""
        clock = Clock(self._now, self.loop.time, lambda: True, tick)
        self.daemon = Daemon(site, state, clock, lambda *_: self, on_verdict, only)
        self.loop.call_later(seconds, self.daemon.stop)
        try:
            self.loop.run_until_complete(self.daemon.run())
        finally:
            self.loop.close()
            self.loop = SimulatedLoop(self.seconds)
        return [event.model_dump() for event in Reader(state).events()]

    def _now(self):
        return MIDNIGHT + timedelta(seconds=round(self.seconds + self.wall_offset, 3))

    def _call(self, name):
        self.calls[name] += 1
        if self.silent(name):
            raise DeviceError(f"{name}: no reply")


def story(events):
    """Return each event as (event, subject, kind)."""
    return [(event["event"], event["subject"], event["kind"]) for event in events]
