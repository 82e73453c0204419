"""What devices deliver, and the protocols that a driver implements."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray


class DeviceError(Exception):
    """A device gave no usable answer. The message names the device's port and the cause."""


class SensorError(DeviceError):
    """The device answers, but its value is void or out of range, as with a broken probe."""


class NotReadyError(DeviceError):
    """The device is well but will not sweep now: it must rest, or has used the day's scans."""


@dataclass(frozen=True)
class Reading:
    """Weather from one meter; None for what it does not measure."""

    irradiance: float | None = None  # W/m², in the plane of the array
    temperature: float | None = None  # °C, of the module
    flaw: str | None = None  # why a quantity that it does measure is None


@dataclass(frozen=True)
class Sweep:
    """An I-V curve as the tracer gave it, in any order."""

    voltage: NDArray[np.float64]  # V
    current: NDArray[np.float64]  # A
    flaw: str | None = None  # why the tracer itself distrusts this sweep, such as "current clipped"
    weather: Reading = Reading()  # from the tracer's own sensors

    @classmethod
    def failed(cls, flaw: str) -> "Sweep":
        """Return a sweep that gave no points."""
        return cls(np.empty(0), np.empty(0), flaw)


@dataclass(frozen=True)
class OperatingPoint:
    """Where an inverter or load holds the array; NaN where it gives no value."""

    voltage: float  # V
    current: float  # A
    tracking: bool | None = None  # False when throttled, starting or asleep; None when it does not say
    limited: bool = False  # it holds its power down on purpose, perhaps to nothing
    fault: str | None = None  # the fault that it reports of itself, in words, such as "ground fault"
    optimisers: bool = False  # the voltage is that of a fixed bus, and only the power is the modules'


@runtime_checkable
class Meter(Protocol):
    """Measures irradiance, temperature or both."""

    def read(self) -> Reading:
        """Return the present values, or raise DeviceError."""


@runtime_checkable
class Tracer(Protocol):
    """Sweeps I-V curves."""

    def sweep(self, channel: str | None = None) -> Sweep:
        """Sweep once, or raise DeviceError. `channel` is what follows the colon in `tracer = "name:2"`."""


@runtime_checkable
class Inverter(Protocol):
    """Holds an array at an operating point."""

    def operating_point(self, channel: str | None = None) -> OperatingPoint:
        """Return the DC point, or raise DeviceError. `channel` is the input in `inverter = "name:2"`."""
