"""The small tables that live in memory, and what the agent notes of itself in one of them."""

import json
import sqlite3
from collections.abc import Iterable
from itertools import islice
from typing import Any, Self, TypeAlias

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

_TableRow: TypeAlias = tuple[Any, ...]


class Mirror:
    """A table that is held in memory, by key. Only the rows that changed are written."""

    def __init__(self, table: str, keys: tuple[str, ...], rows: Iterable[_TableRow]) -> None:
        self._table = table
        self._match = " AND ".join(f"{key} = ?" for key in keys)
        self.rows = {row[: len(keys)]: row[len(keys) :] for row in rows}
        self.changed: set[_TableRow] = set()

    def put(self, key: _TableRow, values: _TableRow | None) -> None:
        """Set a row, or delete it with None."""
        if self.rows.get(key) != values:
            self.changed.add(key)
            if values is None:
                del self.rows[key]
            else:
                self.rows[key] = values

    def write(self, connection: sqlite3.Connection, everything: bool) -> None:
        """Add the changes to the caller's transaction, who clears `changed` once it is committed."""
        for key in self.changed | self.rows.keys() if everything else self.changed:
            if key in self.rows:
                row = key + self.rows[key]
                connection.execute(
                    f"INSERT OR REPLACE INTO {self._table} VALUES (?{',?' * (len(row) - 1)})", row
                )
            else:
                connection.execute(f"DELETE FROM {self._table} WHERE {self._match}", key)


class Facts(Part):
    """The table `meta`. With no daemon running, devices and broker are as it last saw them."""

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
