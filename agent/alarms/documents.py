"""The alarm rules' memory, as versioned JSON documents that the store keeps by key."""

import functools
import json
from collections.abc import Mapping
from typing import Any, TypeVar, cast

import structlog
from pydantic import TypeAdapter

from agent.store.errors import StoreError

VERSION = 1

Value = TypeVar("Value")
log = structlog.get_logger()


class Documents:
    """Reads what was stored, and gathers changes for the store's next transaction."""

    def __init__(self, stored: Mapping[str, str]) -> None:
        self._stored = stored
        self._changed: dict[str, object] = {}

    def load(self, folder: str, kind: type[Value]) -> dict[str, Value]:
        """Return the documents under "folder/", by name."""
        found = {}
        for key, text in self._stored.items():
            head, _, name = key.partition("/")
            if head != folder:
                continue
            try:
                document = json.loads(text)
                if document["version"] > VERSION:
                    raise StoreError(f"the alarm state {key!r} was written by a newer ivwatch; upgrade")
                found[name] = _adapter(cast(Any, kind)).validate_python(document["value"])
            except (ValueError, KeyError, TypeError):
                # An alarm that is raised a second time does less harm than a daemon that will not start.
                log.warning("alarm_state_unreadable", key=key)
                self._changed[key] = None
        return found

    def put(self, folder: str, name: str, value: object) -> None:
        """Note a new value; None deletes the document."""
        self._changed[f"{folder}/{name}"] = value

    def take_changes(self) -> dict[str, str | None]:
        changed, self._changed = self._changed, {}
        return {key: None if value is None else _text(value) for key, value in changed.items()}


def _text(value: object) -> str:
    body = _adapter(cast(Any, type(value))).dump_python(value, mode="json", exclude_defaults=True)
    return json.dumps({"version": VERSION, "value": body}, separators=(",", ":"))


@functools.cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
