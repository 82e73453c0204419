"""What the evidence and the alarms remember, as versioned JSON documents that the store keeps by key."""

import json
from collections import UserDict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Generic, TypeVar

import structlog
from pydantic import TypeAdapter

from agent.alarms.book import Page
from agent.alarms.clock import ClockReading
from agent.alarms.devices import DeviceMemory
from agent.store.folder import StoreError
from agent.store.upgrade import from_version_1, from_version_2
from models.evidence.memory import ArrayMemory
from models.evidence.timing import Moment
from models.plant.memory import InputMemory, Memories, PlantMemory, PointMemory

VERSION = 3
_SITE = "site"

_Value = TypeVar("_Value")
log = structlog.get_logger()


class _Section(UserDict[str, _Value], Generic[_Value]):
    """The documents of one type, by name. It notes which have changed."""

    def __init__(self, kind: type[_Value]) -> None:
        super().__init__()
        self._kind = kind
        self.changed: set[str] = set()

    def __setitem__(self, name: str, value: _Value) -> None:
        if self.data.get(name) is not value:
            self.data[name] = value
            self.changed.add(name)

    def __delitem__(self, name: str) -> None:
        del self.data[name]
        self.changed.add(name)

    @cached_property
    def _adapter(self) -> TypeAdapter[_Value]:
        return TypeAdapter(self._kind)

    def load(self, name: str, value: object, upgraded: bool) -> None:
        (self if upgraded else self.data)[name] = self._adapter.validate_python(value)

    def take_changes(self, section: str) -> dict[str, str | None]:
        names, self.changed = self.changed, set()
        return {f"{section}/{name}": self._text(name) for name in names}

    def _text(self, name: str) -> str | None:
        if name not in self.data:
            return None
        value = self._adapter.dump_json(self.data[name], exclude_defaults=True).decode()
        return f'{{"version":{VERSION},"value":{value}}}'


class Documents:
    """Reads what was stored, and gathers the changes for the store's next transaction."""

    def __init__(self, stored: Mapping[str, str]) -> None:
        self.alarms, self.arrays = _Section(Page), _Section(ArrayMemory)
        self.devices, self.clock = _Section(DeviceMemory), _Section(Moment)
        self.wall_clock = _Section(ClockReading)
        self._sites, self._points, self._inputs = (
            _Section(PlantMemory),
            _Section(PointMemory),
            _Section(InputMemory),
        )
        self._sections: dict[str, _Section[Any]] = {
            "alarms": self.alarms,
            "array": self.arrays,
            "device": self.devices,
            "clock": self.clock,
            "wall": self.wall_clock,
            "plant": self._sites,
            "points": self._points,
            "input": self._inputs,
        }
        self._dropped: set[str] = set()
        old: dict[int, dict[str, Any]] = {1: {}, 2: {}}
        for key, text in stored.items():
            try:
                document = json.loads(text)
                if document["version"] > VERSION:
                    raise StoreError(f"the alarm state {key!r} was written by a newer ivwatch; upgrade")
                if document["version"] < VERSION:
                    old[document["version"]][key] = document["value"]
                else:
                    self._load(key, document["value"])
            except (ValueError, KeyError, TypeError):
                self._drop(key)
        self._dropped |= old[1].keys() | old[2].keys()
        for key, value in from_version_2(from_version_1(old[1], self._drop) | old[2], self._drop).items():
            try:
                self._load(key, value, upgraded=True)
            except (ValueError, KeyError):
                self._drop(key)
        self.plant = Memories(self._sites.data.setdefault(_SITE, PlantMemory()), self._points, self._inputs)

    def touch(self, points: Iterable[str], inputs: Iterable[str]) -> None:
        """Note that these memories of the plant model, which are changed in place, must be stored."""
        self._inputs.changed.update(inputs)
        self._points.changed.update(points, self._inputs.changed)
        self._sites.changed.add(_SITE)

    @property
    def urgent(self) -> bool:
        """Whether more has changed than moves on with every measurement."""
        return bool(self.alarms.changed or self._inputs.changed)

    def rename(self, old: str, new: str) -> None:
        """Hand an array's memories to its new name."""
        sections: tuple[_Section[Any], ...] = (self.arrays, self._points, self._inputs)
        for section in sections:
            if old in section:
                section[new] = section.pop(old)

    def take_changes(self) -> dict[str, str | None]:
        """Return the text of each document changed since the last call; None for one that is gone."""
        changes: dict[str, str | None] = dict.fromkeys(self._dropped)
        self._dropped.clear()
        for name, section in self._sections.items():
            changes |= section.take_changes(name)
        return changes

    def _load(self, key: str, value: object, upgraded: bool = False) -> None:
        head, _, name = key.partition("/")
        self._sections[head].load(name, value, upgraded)

    def _drop(self, key: str) -> None:
        # An alarm that is raised a second time does less harm than a daemon that will not start.
        log.warning("alarm_state_unreadable", key=key)
        self._dropped.add(key)
