"""Reads each device once and, where that fails, has the likely cause worked out."""

import contextlib
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from drivers.advice import FailureCause, advise, list_inputs
from drivers.catalog import Device
from drivers.driver import Rating
from drivers.failures import MismatchError
from drivers.readings import DeviceError, NotReadyError, OperatingPoint, Reading, SensorError, Sweep
from drivers.station import Station


@dataclass(frozen=True)
class Probe:
    """What one device gave, or why it did not."""

    name: str
    reading: Reading | None = None
    sweep: Sweep | None = None
    points: Mapping[str, OperatingPoint] = field(default_factory=dict)  # by input; "" for the whole device
    note: str | None = None
    error: str | None = None
    cause: FailureCause | None = None
    advice: str | None = None

    @property
    def ok(self) -> bool:
        return self.error is None


def probe(
    devices: Mapping[str, Device],
    state: Path | None = None,
    ratings: Mapping[str, Rating] | None = None,
    names: Collection[str] | None = None,
    scan: bool = False,
) -> Iterator[Probe]:
    """Try each device, or those in `names`. A scan that interrupts production runs only with `scan`."""
    for name, device in devices.items():
        if names is not None and name not in names:
            continue
        try:
            with Station({name: device}, state, ratings, may_interrupt=scan) as station:
                result = _exercise(station, device)
        except DeviceError as error:
            neighbours = [d for d in devices.values() if d.bus == device.bus and d is not device]
            cause, advice = advise(error, device, neighbours)
            result = Probe(name, error=str(error), cause=cause, advice=advice)
        yield result


def _exercise(station: Station, device: Device) -> Probe:
    """Try every role. The array may need just one of them, so a device passes if any works."""
    name, roles = device.name, device.roles
    result = Probe(name)
    failures: list[DeviceError] = []
    notes: list[str] = []

    @contextlib.contextmanager
    def tolerating() -> Iterator[None]:
        try:
            yield
        except (SensorError, MismatchError) as error:
            failures.append(error)

    # The points come first, since a sweep throws the tracker off.
    if "inverter" in roles:
        with tolerating():
            result = replace(result, points=_read_inputs(station, name, notes))
    if "tracer" in roles:
        try:
            result = replace(result, sweep=station.sweep(name))
        except NotReadyError as error:
            notes.append(f"It answers, but did not sweep: {error}")
        except DeviceError as error:
            # Not every model of a make has its scan, and that matters only to an owner who has allowed it.
            if not result.points or getattr(device.settings, "scans_per_day", None) != 0:
                raise
            notes.append(f"It has no scan: {error}")
    if roles & {"irradiance", "temperature"}:
        with tolerating():
            result = replace(result, reading=station.read(name))
    if failures and not (result.sweep or result.points or result.reading or notes):
        raise next((error for error in failures if isinstance(error, SensorError)), failures[0])
    notes += [part.flaw for part in (result.sweep, result.reading) if part and part.flaw]
    notes += map(str, failures)
    return replace(result, note="; ".join(notes) or None)


def _read_inputs(station: Station, name: str, notes: list[str]) -> dict[str, OperatingPoint]:
    """Return the points of the inputs that this model has: a driver knows those of the largest."""
    poll = station.operating_points(name, list_inputs(station, name))
    notes += [str(error) for error in poll.values() if isinstance(error, SensorError)]
    points = {key or "": found for key, found in poll.items() if isinstance(found, OperatingPoint)}
    fitted = {key: p for key, p in points.items() if not (math.isnan(p.voltage) and math.isnan(p.current))}
    return fitted or points
