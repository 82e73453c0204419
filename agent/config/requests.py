"""What an array asks of its devices."""

from dataclasses import dataclass
from typing import Literal

from agent.config.settings import ArraySettings, DeviceRef


@dataclass(frozen=True)
class Request:
    """One question to one device. Arrays with an equal request share its answer."""

    what: Literal["read", "sweep", "point", "collect"]
    device: str
    channel: str | None = None

    @property
    def name(self) -> str:
        """What tells it from the device's other requests."""
        return f"{self.what}:{self.channel or ''}"


def reading(use: DeviceRef) -> Request:
    return Request("read", use.name)


def sweep(use: DeviceRef) -> Request:
    return Request("sweep", use.name, use.channel)


def point(use: DeviceRef) -> Request:
    return Request("point", use.name, use.channel)


def collection(device: str) -> Request:
    """Ask a tracer that delivers what it has. Whether that was any good counts under its `sweep` request."""
    return Request("collect", device)


def requests_of(array: ArraySettings) -> list[Request]:
    """Return all that polling this array asks. Meters alone give nothing to judge, so they are not read."""
    uses = [
        (sweep, array.tracer),
        (point, array.inverter),
        (reading, array.irradiance),
        (reading, array.temperature),
    ]
    return [request(use) for request, use in uses if use and array.polled]
