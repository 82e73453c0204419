"""Following the alarms on a broker, for `ivwatch watch`."""

import threading
from collections.abc import Iterator, Mapping
from pathlib import Path

from pydantic import ValidationError

from agent.config.mqtt import MqttSettings
from agent.config.site import load_site
from agent.messages.watch import ReceivedEvent, WatchNotice
from agent.mqtt.connection import BrokerError, LoginError
from agent.mqtt.fleet import Fleet, subscriptions
from agent.mqtt.security import check_files
from agent.mqtt.subscriber import listen
from agent.system.errors import JobError, UsageError
from agent.system.output import remark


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

    for message in listen(broker, subscriptions(site), stop, up, down):
        for entry in fleet.take(message):
            if isinstance(entry, WatchNotice) or subject in (None, entry.subject):
                yield entry
    if not reached:
        raise JobError(f"never reached the broker at {broker.address}: {cause or 'no answer in time'}")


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
    check_files(settings)
    remark(*settings.warnings())
    return settings, own
