"""The messages that tell of the agent itself."""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from agent.messages.base import Count, Message, Part, Time

MOST_LISTED = 100  # devices, and arrays; the message must fit the packet size of any broker

Presence: TypeAlias = Annotated[
    Literal["online", "offline"],
    Field(description="The text on ivwatch/<site>/status, which is not quoted as JSON."),
]


@dataclass(frozen=True)
class DeviceState:
    online: Annotated[bool | None, Field(description="Null until it has been asked.")]
    detail: str | None = None


ASLEEP = DeviceState(False, "asleep")  # silent, as an inverter is at night


class Trend(Part):
    """The straight line through an array's daily power."""

    percent_per_year: float = Field(description="Of the healthy power; negative is decay.")
    uncertainty: float = Field(description="Half the 95 % interval, in the same unit.")
    days: int
    decaying: bool
    text: str


class ArrayHealth(Part):
    baseline: Literal["in_use", "offered", "none"]
    trend: Trend | None


class ClockState(Part):
    synchronised: bool


class StorageState(Part):
    problem: str | None = Field(description="Why history is not being kept.")
    set_aside: str | None = Field(description="The file name of the last damaged database.")


class SettingsState(Part):
    problem: str | None = Field(
        description="Why the site file is refused, and the last good one is in force."
    )


class BrokerState(Part):
    address: str
    connected: bool
    protocol: str | None
    problem: str | None


class Backlog(Part):
    events: Count
    verdicts: Count


class Dropped(Part):
    telemetry: Count = Field(description="Verdicts never sent.")
    history: Count = Field(description="Verdicts or events never stored.")


class Versions(Part):
    ivwatch: str
    onnxruntime: str
    python: str
    mqtt: str


class AgentCondition(Part):
    """The part of the health message whose change is news."""

    devices: dict[str, DeviceState] = Field(description="At most 100, those that are offline first.")
    devices_offline: Count
    arrays: dict[str, ArrayHealth] = Field(
        description="Baseline and trend, for at most 100 arrays that have something to say."
    )
    clock: ClockState
    storage: StorageState
    settings: SettingsState


class Health(AgentCondition, Message):
    """The agent's own condition, on ivwatch/<site>/health."""

    site: str
    time: Time
    sequence: Count = Field(description="Of the latest event.")
    backlog: Backlog
    dropped: Dropped
    disk_free: Count = Field(description="bytes")
    counters: dict[str, Count] = Field(
        description="Since the daemon started, such as cycles and missed_cycles."
    )
    versions: Versions
