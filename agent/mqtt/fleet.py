"""What a subscriber makes of the messages of one site or many: each event once, and what is amiss."""

from collections import OrderedDict, deque
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from agent.messages.base import SCHEMA, Payload
from agent.mqtt.connection import Received
from agent.mqtt.topics import ROOT
from agent.system.text import timestamp

Key = TypeVar("Key")
Value = TypeVar("Value")

_MOST_REMEMBERED = 50_000


class _Event(BaseModel):
    """Lenient towards other releases, and strict about what is printed."""

    model_config = ConfigDict(extra="allow", strict=True)

    id: str = Field(min_length=1, max_length=128)
    sequence: int = Field(ge=0, lt=2**63)
    subject: str = Field(max_length=128)
    kind: str = Field(pattern=r"^\w{1,64}$")
    event: str = Field(pattern=r"^\w{1,64}$")
    active: bool
    severity: str = Field(pattern=r"^\w{1,64}$")
    time: str = Field(pattern=r"^[0-9TZ:.+-]{10,40}$")
    text: str = ""
    advice: str = ""


class _Recent(Generic[Key, Value]):
    """A mapping that forgets its oldest entries, since anyone can publish new ids and sites without end."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Key, Value] = OrderedDict()

    def get(self, key: Key) -> Value | None:
        return self._entries.get(key)

    def put(self, key: Key, value: Value) -> None:
        self._entries[key] = value
        self._entries.move_to_end(key)
        if len(self._entries) > _MOST_REMEMBERED:
            self._entries.popitem(last=False)


@dataclass
class _Site:
    status: bytes | None = None
    sequence: int | None = None
    gaps: deque[range] = field(default_factory=lambda: deque(maxlen=100))
    spoke_foreign: bool = False


def subscriptions(site: str | None) -> list[str]:
    """Return the topic filters for a site, or for every site."""
    return [f"{ROOT}/{site or '+'}/{rest}" for rest in ("status", "alarms/+/+", "events")]


class Fleet:
    """Turns messages into the payloads to show: alarm events, and notices, which have a `notice` key."""

    def __init__(self, only: str | None = None) -> None:
        self._only = only
        self._sites: _Recent[str, _Site] = _Recent()
        self._seen: _Recent[tuple[str, str], bool] = _Recent()
        self._active: _Recent[tuple[str, str, str], bool] = _Recent()

    def take(self, message: Received) -> list[Payload]:
        root, name, what = [*message.topic.split("/"), "", ""][:3]
        # Some brokers also deliver what other clients subscribed to.
        if root != ROOT or self._only not in (None, name) or not message.payload:
            return []
        site = self._sites.get(name) or _Site()
        self._sites.put(name, site)
        if what == "status" and message.payload in (b"online", b"offline"):
            return _status(name, site, message.payload)
        # An alarm's topic tells what happened while nobody listened; the rest comes as events.
        if what not in ("status", "events") and not (what == "alarms" and message.retained):
            return []
        try:
            event = _Event.model_validate_json(message.payload)
        except ValidationError:
            reported, site.spoke_foreign = site.spoke_foreign, True
            return (
                []
                if reported
                else [_notice("foreign", name, f"ignoring what is not ours on {message.topic}")]
            )
        return self._event(name, site, event, live=what == "events")

    def _event(self, name: str, site: _Site, event: _Event, live: bool) -> list[Payload]:
        duplicate = bool(self._seen.get((name, event.id)))
        self._seen.put((name, event.id), True)
        notices = _follow(name, site, event.sequence, duplicate) if live else []
        alarm = (name, event.subject, event.kind)
        if duplicate or not (live or event.active or self._active.get(alarm)):
            return notices
        self._active.put(alarm, event.active)
        return [*notices, event.model_dump() | {"site": name}]


def _status(name: str, site: _Site, status: bytes) -> list[Payload]:
    changed, site.status = status != site.status, status
    kind: Literal["online", "offline"] = "online" if status == b"online" else "offline"
    return [_notice(kind, name, f"the agent is {kind}")] if changed else []


def _follow(name: str, site: _Site, sequence: int, duplicate: bool) -> list[Payload]:
    last = site.sequence
    if last is not None and sequence <= last and (duplicate or any(sequence in gap for gap in site.gaps)):
        return []
    site.sequence = sequence
    if last is None or sequence == last + 1:
        return []
    if sequence <= last:
        site.gaps.clear()
        text = f"the sequence went back from {last} to {sequence}: a new state folder, or a second agent"
        return [_notice("restart", name, text)]
    site.gaps.append(range(last + 1, sequence))
    missed = f"event {last + 1}" if sequence == last + 2 else f"events {last + 1} to {sequence - 1}"
    notice = _notice("gap", name, f"missed {missed}; `ivwatch log` on the site has them")
    return [notice | {"first": last + 1, "last": sequence - 1}]


def _notice(kind: Literal["online", "offline", "gap", "restart", "foreign"], site: str, text: str) -> Payload:
    now = timestamp(datetime.now(UTC).replace(microsecond=0))
    return {"schema": SCHEMA, "notice": kind, "site": site, "time": now, "text": text}
