"""`ivwatch watch`: following the alarms of one site or many on a broker, through its outages."""

import threading
import uuid
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from agent.config.site import load_site
from agent.config.tables import MqttSettings
from agent.messages.health import Presence
from agent.messages.watch import ReceivedEvent, WatchNotice
from agent.mqtt.topics import ROOT
from agent.system.errors import JobError, UsageError
from agent.system.output import remark
from drivers.mqtt.connection import Received, connect, delays
from drivers.mqtt.login import BrokerError, LoginError

_Value = TypeVar("_Value")

_MOST_REMEMBERED = 50_000  # sites, events or alarms, of each


def choose_broker(config: Path | None, flags: Mapping[str, object]) -> tuple[MqttSettings, str | None]:
    """Return the broker's settings, and the site file's name for its site if one is used."""
    given = {key: value for key, value in flags.items() if value is not None}
    own, keys = None, {}
    if config or not given.keys() & {"host", "port"}:
        site = load_site(config)
        if not (site.mqtt or given.keys() & {"host", "port"}):
            raise UsageError(f"{site.path} has no [mqtt] table: add one, or name a broker with --host")
        own = site.name
        # The site's password is for the site's broker alone.
        if site.mqtt and given.get("host") in (None, site.mqtt.host):
            replaced = {"password_credential"} if "password_file" in given else set()
            keys = site.mqtt.model_dump(exclude_unset=True, exclude={"commands", *replaced})
    try:
        settings = MqttSettings.model_validate(keys | given)
    except ValidationError as error:
        first = error.errors()[0]
        flag = "".join(f"--{key}: ".replace("_", "-") for key in first["loc"][:1])
        raise UsageError(flag + first["msg"].removeprefix("Value error, ")) from None
    settings.check_files()
    remark(*settings.warnings())
    return settings, own


def follow(
    broker: MqttSettings, site: str | None, subject: str | None, stop: threading.Event
) -> Iterator[ReceivedEvent | WatchNotice]:
    """Yield events and notices until `stop` is set. None stands for every site, or every subject."""
    fleet, reached, cause = Fleet(site), False, ""

    def up() -> None:
        nonlocal reached, cause
        reached, cause = True, ""
        remark(f"Watching {site or 'every site'} on {broker.address}.")

    def down(error: BrokerError) -> None:
        nonlocal cause
        if isinstance(error, LoginError) and not reached:
            raise JobError(f"{broker.address}: {error}")
        if str(error) != cause:  # each trouble is told once
            cause = str(error)
            remark(f"{broker.address}: {error}; trying again.")

    for message in listen(broker, _subscriptions(site), stop, up, down):
        for entry in fleet.take(message):
            if isinstance(entry, WatchNotice) or subject in (None, entry.subject):
                yield entry
    if not reached:
        raise JobError(f"never reached the broker at {broker.address}: {cause or 'no answer in time'}")


def listen(
    settings: MqttSettings,
    topics: Sequence[str],
    stop: threading.Event,
    on_ready: Callable[[], object] | None = None,
    on_loss: Callable[[BrokerError], object] | None = None,
) -> Iterator[Received]:
    """Yield messages until `stop` is set. `on_ready` is called each time the subscriptions stand."""
    # Never the agent's own id: two clients with one id evict each other.
    client_id = f"ivwatch-watch-{uuid.uuid4().hex[:8]}"
    pauses = delays()
    while not stop.is_set():
        try:
            with closing(connect(settings.broker, client_id, None, stop.is_set)) as connection:
                for topic in topics:
                    if not connection.subscribe(topic):
                        raise LoginError(f"the broker does not allow subscribing to {topic}")
                    while connection.received:
                        yield connection.received.popleft()
                pauses = delays()
                if on_ready:
                    on_ready()
                while not stop.is_set():
                    connection.pump(0.2)
                    while connection.received:
                        yield connection.received.popleft()
        except BrokerError as error:
            if on_loss and not stop.is_set():
                on_loss(error)
            stop.wait(next(pauses))


def _subscriptions(site: str | None) -> list[str]:
    """Return the topic filters for a site, or for every site."""
    return [f"{ROOT}/{site or '+'}/{rest}" for rest in ("status", "alarms/+/+", "events")]


@dataclass
class _Numbering:
    sequence: int | None = None
    gaps: deque[range] = field(default_factory=lambda: deque(maxlen=100))


@dataclass
class _Site:
    status: Presence | None = None
    live: _Numbering = field(default_factory=_Numbering)
    replayed: _Numbering = field(default_factory=_Numbering)  # a replay counts its events by itself
    spoke_foreign: bool = False


class Fleet:
    """Turns messages into what to show: alarm events, and notices."""

    def __init__(self, only: str | None = None) -> None:
        self._only = only
        self._sites: OrderedDict[str, _Site] = OrderedDict()
        self._seen: OrderedDict[tuple[str, str], bool] = OrderedDict()
        self._active: OrderedDict[tuple[str, str, str], bool] = OrderedDict()

    def take(self, message: Received) -> Sequence[ReceivedEvent | WatchNotice]:
        root, name, what = [*message.topic.split("/"), "", ""][:3]
        # Some brokers also deliver what other clients subscribed to.
        if root != ROOT or self._only not in (None, name) or not message.payload:
            return []
        site = _remember(self._sites, name, self._sites.get(name) or _Site())
        if what == "status" and message.payload in (b"online", b"offline"):
            status: Presence = "online" if message.payload == b"online" else "offline"
            changed, site.status = status != site.status, status
            return [WatchNotice(notice=status, site=name, text=f"the agent is {status}")] if changed else []
        # An alarm's topic tells what happened while nobody listened; the rest comes as events.
        if what not in ("status", "events") and not (what == "alarms" and message.retained):
            return []
        try:
            event = ReceivedEvent.model_validate_json(message.payload)
        except ValidationError:
            reported, site.spoke_foreign = site.spoke_foreign, True
            text = f"ignoring what is not ours on {message.topic}"
            return [] if reported else [WatchNotice(notice="foreign", site=name, text=text)]
        return self._event(name, site, event, live=what == "events")

    def _event(
        self, name: str, site: _Site, event: ReceivedEvent, live: bool
    ) -> Sequence[ReceivedEvent | WatchNotice]:
        duplicate = bool(self._seen.get((name, event.id)))
        _remember(self._seen, (name, event.id), True)
        numbering = site.replayed if event.replayed else site.live
        notices = _check_sequence(name, numbering, event.sequence, duplicate) if live else []
        alarm = (name, event.subject, event.kind)
        if duplicate or not (live or event.active or self._active.get(alarm)):
            return notices
        _remember(self._active, alarm, event.active)
        return [*notices, event.model_copy(update={"site": name})]


def _check_sequence(name: str, numbering: _Numbering, sequence: int, duplicate: bool) -> list[WatchNotice]:
    """Note an event's number, and return a notice if some were missed or the count began again."""
    last = numbering.sequence
    if (
        last is not None
        and sequence <= last
        and (duplicate or any(sequence in gap for gap in numbering.gaps))
    ):
        return []
    numbering.sequence = sequence
    if last is None or sequence == last + 1:
        return []
    if sequence <= last:
        numbering.gaps.clear()
        text = f"the sequence went back from {last} to {sequence}: a new state folder, or a second agent"
        return [WatchNotice(notice="restart", site=name, text=text)]
    numbering.gaps.append(range(last + 1, sequence))
    missed = f"event {last + 1}" if sequence == last + 2 else f"events {last + 1} to {sequence - 1}"
    text = f"missed {missed}; `ivwatch log` on the site has them"
    return [WatchNotice(notice="gap", site=name, text=text, first=last + 1, last=sequence - 1)]


def _remember(memory: OrderedDict[Any, _Value], key: object, value: _Value) -> _Value:
    """Add an entry and forget the oldest, since anyone can publish new ids and sites without end."""
    memory[key] = value
    memory.move_to_end(key)
    if len(memory) > _MOST_REMEMBERED:
        memory.popitem(last=False)
    return value
