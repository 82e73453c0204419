"""The ways in which a device gives no usable answer, told apart for retries and for probing."""

from typing import Literal, TypeAlias

from drivers.readings import DeviceError

PortCause: TypeAlias = Literal["permission", "missing_port", "port_in_use", "unreachable", "login", "other"]


class PortError(DeviceError):
    """The serial port or the connection cannot be opened."""

    def __init__(self, message: str, cause: PortCause) -> None:
        super().__init__(message)
        self.cause = cause


class LinkLostError(DeviceError):
    """An open port vanished, or the peer hung up."""


class SilenceError(DeviceError):
    """Nothing came back in time."""


class GatewayError(SilenceError):
    """A Modbus TCP gateway or a Wi-Fi stick answers that the unit behind it does not."""


class GarbledError(DeviceError):
    """Bytes came back, but not a whole and valid answer to the request."""


class MismatchError(DeviceError):
    """The device answers properly, but is not what the driver or profile expects."""


class WrongStickError(DeviceError):
    """A Solarman stick answers, but has another serial number than the one given."""

    def __init__(self, message: str, serial: int) -> None:
        super().__init__(message)
        self.serial = serial


class RestingError(DeviceError):
    """It failed lately, and was not asked this time. The message is that of its last failure."""


def excerpt(reply: str) -> str:
    """Quote the start of a reply, with control characters made harmless."""
    return ascii(reply[:60]) + ("..." if len(reply) > 60 else "")
