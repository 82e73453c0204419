"""A site's devices in use: opened on demand, one link to a bus, and cheap to poll when dead."""

import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event, Lock
from typing import Self, TypeVar, cast

from drivers.catalog import Device
from drivers.deliveries import Delivery, Inbox, ReadFile
from drivers.driver import Bus, Context, Driver, Rating
from drivers.failures import LinkLostError, RestingError, SilenceError
from drivers.inverters.inputs import MultiInput, Poll, point_of, poll_each
from drivers.links.link import Link
from drivers.readings import (
    DeviceError,
    Inverter,
    Meter,
    NotReadyError,
    OperatingPoint,
    Reading,
    SensorError,
    Sweep,
    Tracer,
)

PATIENCE = 3  # failures in a row before a device is left alone for a while
MAX_REST_RATIO = 6  # so a dead device takes a seventh of its bus's time
MAX_REST = 60.0  # s
_Result = TypeVar("_Result")


@dataclass
class _Slot:
    settings: Driver
    context: Context
    lock: Lock  # of the bus
    instance: object = None
    failures: int = 0
    retry_at: float = 0.0
    last_error: str = ""

    def attempt(self, action: Callable[[object], _Result]) -> _Result:
        """Run `action`, and once more on a new connection if the old one seems to have been dropped."""
        link = self.context.link
        link.begin()
        try:
            return action(self.instance)
        except (SilenceError, LinkLostError):
            if not link.may_be_stale():
                raise
            link.close()
            # A dead device must not cost its bus two timeouts at every poll.
            if self.failures or not link.repeatable:
                raise
        return action(self.instance)

    def failed(self, error: DeviceError, cost: float) -> None:
        """Rest in proportion to what the attempt cost the bus: a missing adapter is retried at once."""
        self.failures += 1
        self.last_error = str(error)
        if self.failures >= PATIENCE:
            ratio = min(2 * (self.failures - PATIENCE + 1), MAX_REST_RATIO)
            self.retry_at = time.monotonic() + min(cost * ratio, MAX_REST)


class Station:
    """Every device of a site. Its methods raise DeviceError and nothing else.

    `state` is the folder that keeps the count of scans; `ratings` holds, by tracer, the array on it.
    """

    def __init__(
        self,
        devices: Mapping[str, Device],
        state: Path | None = None,
        ratings: Mapping[str, Rating] | None = None,
        may_interrupt: bool = True,
    ) -> None:
        self._stop = Event()
        self._slots: dict[str, _Slot] = {}
        buses: dict[str, tuple[Bus, Lock]] = {}
        for name, device in devices.items():
            if device.bus not in buses:
                buses[device.bus] = Bus(Link(device.port, device.settings.serial_format, self._stop)), Lock()
            bus, lock = buses[device.bus]
            context = Context(name, bus, state, (ratings or {}).get(name), may_interrupt)
            self._slots[name] = _Slot(device.settings, context, lock)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def read(self, name: str) -> Reading:
        """Return a meter's values, with its gains and offsets applied."""
        settings = self._slots[name].settings
        return self.use(name, lambda meter: calibrated(cast(Meter, meter).read(), settings))

    def sweep(self, name: str, channel: str | None = None) -> Sweep:
        def traced(tracer: object) -> Sweep:
            sweep = cast(Tracer, tracer).sweep(channel)
            return replace(sweep, weather=calibrated(sweep.weather, self._slots[name].settings))

        return self.use(name, traced)

    def collect(self, name: str, read: ReadFile) -> Delivery:
        """Return what a tracer that delivers has next. See `calibrated` for the weather in it."""
        return self.use(name, lambda inbox: cast(Inbox, inbox).collect(read))

    def operating_point(self, name: str, channel: str | None = None) -> OperatingPoint:
        return self.use(name, lambda inverter: cast(Inverter, inverter).operating_point(channel))

    def operating_points(self, name: str, channels: Sequence[str | None]) -> Poll:
        """Read these inputs in one poll. It fails as a whole only if none of them gives a point."""

        def polled(inverter: object) -> Poll:
            if isinstance(inverter, MultiInput):
                poll = inverter.operating_points(channels)
            else:
                poll = poll_each(cast(Inverter, inverter).operating_point, channels)
            if all(isinstance(found, DeviceError) for found in poll.values()):
                point_of(poll, channels[0])
            return poll

        return self.use(name, polled)

    def use(self, name: str, action: Callable[[object], _Result]) -> _Result:
        """Run `action` on the opened device, as the sole user of its bus."""
        slot = self._slots[name]
        with slot.lock:
            slot.context.link.pause(0)
            started = time.monotonic()
            if started < slot.retry_at:
                raise RestingError(slot.last_error)
            try:
                if slot.instance is None:
                    slot.instance = slot.settings.open(slot.context)
                result = slot.attempt(action)
            except (SensorError, NotReadyError):
                slot.failures = 0
                raise
            except DeviceError as error:
                slot.failed(error, time.monotonic() - started)
                raise
            except Exception as error:
                # A bug in one driver, which may be a user's own, must not end the polling of the rest.
                wrapped = DeviceError(f"{slot.settings.port}: the driver failed: {error!r}")
                slot.failed(wrapped, time.monotonic() - started)
                raise wrapped from error
            slot.failures = 0
            return result

    def interrupt(self) -> None:
        """End every wait, now and from now on, with NotReadyError. Safe from any thread."""
        self._stop.set()

    def close(self) -> None:
        """Interrupt what is running, let each device make itself safe, and release the ports."""
        self.interrupt()
        for slot in self._slots.values():
            with slot.lock, contextlib.suppress(Exception):
                instance, slot.instance = slot.instance, None
                if hasattr(instance, "close"):
                    instance.close()
        for slot in self._slots.values():
            with slot.lock:
                slot.context.link.close()


def calibrated(reading: Reading, settings: Driver) -> Reading:
    """Apply a device's gains and offsets."""
    irradiance, temperature = reading.irradiance, reading.temperature
    if irradiance is not None:
        irradiance = irradiance * settings.irradiance_gain + settings.irradiance_offset
    if temperature is not None:
        temperature = temperature * settings.temperature_gain + settings.temperature_offset
    return Reading(irradiance, temperature, reading.flaw)
