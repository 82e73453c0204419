"""What the drivers of inverters share: one poll for all inputs, and the meaning of a state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, TypeAlias

from drivers.readings import DeviceError, OperatingPoint

# "running" does not say whether the array is at its maximum power.
InverterState: TypeAlias = Literal["tracking", "running", "limited", "off", "fault"]
# By input, its point or why it has none. None stands for the device as a whole.
Poll: TypeAlias = dict[str | None, OperatingPoint | DeviceError]

UNNAMED_FAULT = "a fault that it does not name"
FULL_BATTERY = 97.0  # %; the charge tapers off from about here, and many batteries never show 100


class MultiInput(ABC):
    """An inverter that reads its inputs together, so that sisters are of one moment."""

    @abstractmethod
    def operating_points(self, channels: Sequence[str | None]) -> Poll:
        """Read these inputs at once. A failure of the whole device is raised."""

    def operating_point(self, channel: str | None = None) -> OperatingPoint:
        return point_of(self.operating_points([channel]), channel)


def poll_each(read: Callable[[str | None], OperatingPoint], channels: Iterable[str | None]) -> Poll:
    """Return what `read` gives for each input, so that one's failure costs the others nothing."""
    poll: Poll = {}
    for channel in channels:
        try:
            poll[channel] = read(channel)
        except DeviceError as error:
            poll[channel] = error
    return poll


def point_of(poll: Poll, channel: str | None) -> OperatingPoint:
    """Return one input's point, or raise its error."""
    found = poll[channel]
    if isinstance(found, DeviceError):
        raise found
    return found


def make_point(
    volts: float, amps: float, state: InverterState, fault: str | None = None, optimisers: bool = False
) -> OperatingPoint:
    """Return the point of an input in this state. `fault` names the fault, if that is the state."""
    return OperatingPoint(
        volts,
        amps,
        tracking=None if state == "running" else state == "tracking",
        limited=state == "limited",
        fault=(fault or UNNAMED_FAULT) if state == "fault" else None,
        optimisers=optimisers,
    )


def current_from_power(watts: float, volts: float) -> float:
    """Return the current, or NaN where the two do not give it. No power is no current at any voltage."""
    if watts == 0:
        return 0.0
    return watts / volts if volts > 0 else math.nan
