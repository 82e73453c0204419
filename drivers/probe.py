"""Reads each device once and, where that fails, works out the likely cause."""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from operator import methodcaller
from pathlib import Path
from typing import Literal, TypeAlias

from drivers.catalog import Device
from drivers.driver import Rating
from drivers.failures import GarbledError, LinkLostError, MismatchError, PortCause, PortError, SilenceError
from drivers.links.ports import is_pseudo_terminal, parse_host
from drivers.readings import DeviceError, NotReadyError, OperatingPoint, Reading, SensorError, Sweep
from drivers.station import Station

Cause: TypeAlias = PortCause | Literal["baud", "unit_id", "no_answer", "wrong_profile", "sensor"]

_SEARCH_TIMEOUT = 0.3  # s
_LIKELY_UNITS = (1, 2, 3, 4, 5, 6, 7, 8)
_LIKELY_FORMATS = {
    "Modbus": ((9600, "N"), (19_200, "E"), (19_200, "N"), (9600, "E"), (38_400, "N"), (115_200, "N")),
    "OPET": ((200_000, "N"), (250_000, "N")),
}
_PORT_ADVICE: dict[PortCause, str] = {
    "permission": "This user lacks permission to open the port: add it to group dialout and log in again.",
    "missing_port": "The port does not exist: plug the adapter in, and find its name in /dev/serial/by-id/.",
    "port_in_use": "The port is in use by another program, perhaps the ivwatch service: stop that first.",
    "unreachable": "Check the host name and port number, and that the gateway has power and network.",
    "other": "Check that the path names a serial port, and that the adapter can run at this baud rate.",
}


@dataclass(frozen=True)
class Probe:
    """What one device gave, or why it did not."""

    name: str
    reading: Reading | None = None
    sweep: Sweep | None = None
    points: Mapping[str, OperatingPoint] = field(default_factory=dict)  # by input; "" for the whole device
    note: str | None = None
    error: str | None = None
    cause: Cause | None = None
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
            cause, advice = _diagnose(error, device, neighbours)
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

    if "tracer" in roles:
        try:
            result = replace(result, sweep=station.sweep(name))
        except NotReadyError as error:
            notes.append(f"It answers, but did not sweep: {error}")
    if "inverter" in roles:
        with tolerating():
            inputs: list[str] = station.use(name, lambda inverter: getattr(inverter, "inputs", list)())
            points = {key: station.operating_point(name, key or None) for key in inputs or [""]}
            result = replace(result, points=points)
    if roles & {"irradiance", "temperature"}:
        with tolerating():
            result = replace(result, reading=station.read(name))
    if failures and not (result.sweep or result.points or result.reading or notes):
        raise next((error for error in failures if isinstance(error, SensorError)), failures[0])
    notes += [part.flaw for part in (result.sweep, result.reading) if part and part.flaw]
    notes += map(str, failures)
    return replace(result, note="; ".join(notes) or None)


def _diagnose(error: DeviceError, device: Device, neighbours: list[Device]) -> tuple[Cause, str]:
    if isinstance(error, PortError):
        return error.cause, _PORT_ADVICE[error.cause]
    if isinstance(error, MismatchError):
        return "wrong_profile", f"Something answers, but not as {device.driver}: wrong profile or driver?"
    if isinstance(error, SensorError):
        return (
            "sensor",
            "It answers, so the link is right. Check the sensor's wiring, or for a wrong profile.",
        )
    if isinstance(error, LinkLostError):
        return (
            "port_in_use",
            "The link was cut: another program may be using the port, or the cable is loose.",
        )
    if isinstance(error, SilenceError | GarbledError):
        return _search(device, neighbours, garbled=isinstance(error, GarbledError))
    return "other", "See the device's own display or log."


def _search(device: Device, neighbours: list[Device], garbled: bool) -> tuple[Cause, str]:
    """Look for the device under other settings, with requests that change nothing."""
    settings = device.settings
    unit = settings.seat()[0]
    host = parse_host(device.port)
    wired = host is None and not is_pseudo_terminal(device.port)
    for baud, parity in _LIKELY_FORMATS.get(settings.protocol or "", ()) if wired else ():
        if (baud, parity) != (settings.baud, settings.parity) and _answers(device, baud=baud, parity=parity):
            return "baud", f'It answers with baud = {baud} and parity = "{parity}".'
    if garbled:
        where = "the gateway's serial side, and tcp:// against rtu+tcp://" if host else settings.serial_format
        return "baud", f"The reply is garbled: check baud rate and parity ({where}), and the wiring."
    if unit is not None:
        taken = {unit, *(other.settings.seat()[0] for other in neighbours)}
        for candidate in _LIKELY_UNITS:
            if candidate not in taken and _answers(device, unit=candidate):
                return "unit_id", f"Unit id {unit} is silent, but unit = {candidate} answers."
        if other := next((other for other in neighbours if _answers(other)), None):
            return "unit_id", f'"{other.name}" answers on this bus: check this one\'s unit id and power.'
    checks = "unit id, baud rate" if unit is not None else "baud rate"
    if host and settings.protocol == "Modbus":
        checks = f"tcp:// against rtu+tcp://, {checks}"
    return "no_answer", f"Nothing answers: check power, wiring (A and B may be swapped), {checks} and parity."


def _answers(device: Device, **changes: object) -> bool:
    settings = device.settings.model_copy(update={**changes, "timeout": _SEARCH_TIMEOUT})
    with Station({device.name: replace(device, settings=settings)}, may_interrupt=False) as station:
        try:
            if device.roles & {"irradiance", "temperature"}:
                station.read(device.name)
            elif "inverter" in device.roles:
                station.operating_point(device.name)
            else:
                # A tracer without ping() fails here, and is never made to sweep on a guess.
                station.use(device.name, methodcaller("ping"))
        except DeviceError as error:
            return isinstance(error, SensorError | MismatchError)
    return True
