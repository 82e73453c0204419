"""What the agent notes of itself in the table `meta`: one row of JSON for each field."""

import json
from collections.abc import Iterable
from itertools import islice
from typing import Self

from pydantic import Field

from agent.messages.base import Part
from agent.messages.health import (
    MOST_LISTED,
    AgentCondition,
    ArrayHealth,
    BrokerState,
    ClockState,
    DeviceState,
    Dropped,
    SettingsState,
    StorageState,
)


class Facts(Part):
    """With no daemon running, devices and broker are as it last saw them."""

    site: str | None = None
    devices: dict[str, DeviceState] = Field(default_factory=dict)
    arrays: dict[str, ArrayHealth] = Field(default_factory=dict)  # of those with something to say
    broker: BrokerState | None = None  # None without [mqtt]
    dropped_telemetry: int = 0
    dropped_history: int = 0
    limit_bytes: int | None = None
    storage_problem: str | None = None
    set_aside: str | None = None  # the last damaged database
    lost: str | None = None  # what has been lost, as a sentence, until someone acknowledges it
    settings_problem: str | None = None  # why the site file is not in force

    @classmethod
    def of(cls, rows: Iterable[tuple[str, str]], **more: object) -> Self:
        return cls.model_validate({key: json.loads(value) for key, value in rows} | more)

    @property
    def dropped(self) -> Dropped:
        return Dropped(telemetry=self.dropped_telemetry, history=self.dropped_history)

    def condition(self, synchronised: bool, problem: str | None) -> AgentCondition:
        devices = sorted(self.devices.items(), key=lambda item: item[1].online is not False)
        return AgentCondition(
            devices=dict(devices[:MOST_LISTED]),
            devices_offline=sum(state.online is False for _, state in devices),
            arrays=dict(islice(self.arrays.items(), MOST_LISTED)),
            clock=ClockState(synchronised=synchronised),
            storage=StorageState(problem=problem, set_aside=self.set_aside),
            settings=SettingsState(problem=self.settings_problem),
        )
