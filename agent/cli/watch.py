"""`ivwatch watch`."""

import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.cli.options import ArrayName, Config, Json, Output, State, site_from
from agent.cli.output import open_output, remark, write_json
from agent.system.errors import JobError, UsageError

if TYPE_CHECKING:
    from agent.config.mqtt import MqttSettings
    from agent.mqtt.connection import BrokerError

_File = Annotated[Path | None, typer.Option(metavar="FILE", readable=False, help="As in [mqtt].")]


def watch(
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the site file's, or all with --host.")
    ] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Every site on the broker.")] = False,
    host: Annotated[
        str | None, typer.Option(metavar="NAME", help="The broker; then no site file is needed.")
    ] = None,
    port: Annotated[int | None, typer.Option(metavar="N", help="By default 1883, or 8883 with TLS.")] = None,
    username: Annotated[str | None, typer.Option(metavar="NAME", help="As in [mqtt].")] = None,
    password_file: _File = None,
    tls: Annotated[bool, typer.Option("--tls", help="Use TLS, and verify the broker.")] = False,
    ca_file: _File = None,
    cert_file: _File = None,
    key_file: _File = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", min=0, max=1e9, help="Stop after this many seconds.")
    ] = None,
    config: Config = None,
    state: State = None,
    array: ArrayName = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Show the alarms of one site, or of every site on a broker, as they happen.

    Active alarms come first. Each event shows once; gaps in the sequence and offline agents are flagged.

    Example: ivwatch watch --host broker.example --all
    """
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    from agent.config.names import check_name
    from agent.messages.watch import WatchNotice
    from agent.mqtt.fleet import Fleet, subscriptions
    from agent.mqtt.subscriber import listen
    from agent.views.lines import write_watched

    if site and everyone:
        raise UsageError("give --site or --all, not both")
    flags = {
        "host": host,
        "port": port,
        "username": username,
        "password_file": password_file,
        "tls": tls or None,
    }
    settings, own = _broker(
        config, flags | {"ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    )
    try:
        name = check_name(site) if site else None if everyone else own
    except ValueError as error:
        raise UsageError(f"--site: {error}") from None
    link = _Link(settings.address, name)
    fleet = Fleet(name)
    if duration is not None:
        timer = threading.Timer(duration, stop.set)
        timer.daemon = True
        timer.start()
    with open_output(output) as out:
        for message in listen(settings, subscriptions(name), stop, link.up, link.down):
            for entry in fleet.take(message):
                if isinstance(entry, WatchNotice) or array in (None, entry.subject):
                    write_json(out, entry) if json else write_watched(out, entry)
                    out.flush()
    if not link.reached:
        raise JobError(f"never reached the broker at {settings.address}: {link.cause or 'no answer in time'}")


class _Link:
    """Tells the user how the connection is, once for each change."""

    def __init__(self, address: str, site: str | None) -> None:
        self.reached = False
        self.cause: str | None = None
        self._address, self._site = address, site

    def up(self) -> None:
        self.reached, self.cause = True, None
        remark(f"Watching {self._site or 'every site'} on {self._address}.")

    def down(self, error: "BrokerError") -> None:
        from agent.mqtt.connection import LoginError

        if isinstance(error, LoginError) and not self.reached:
            raise JobError(f"{self._address}: {error}")
        if str(error) != self.cause:
            self.cause = str(error)
            remark(f"{self._address}: {error}; trying again.")


def _broker(config: Path | None, flags: dict[str, Any]) -> tuple["MqttSettings", str | None]:
    """Return the broker's settings, and the site file's name for its site if one is used."""
    from pydantic import ValidationError

    from agent.config.mqtt import MqttSettings
    from agent.mqtt.security import check_files

    given = {key: value for key, value in flags.items() if value is not None}
    own, keys = None, {}
    if config or not given.keys() & {"host", "port"}:
        site = site_from(config)
        if not (site.mqtt or given.keys() & {"host", "port"}):
            raise UsageError(f"{site.path} has no [mqtt] table: add one, or name a broker with --host")
        own = site.name
        # The site's password is for the site's broker alone.
        if site.mqtt and given.get("host") in (None, site.mqtt.host):
            replaced = {"password_credential"} if "password_file" in given else set()
            keys = site.mqtt.model_dump(exclude_unset=True, exclude={"commands", *replaced})
    try:
        settings = MqttSettings(**keys | given)
    except ValidationError as error:
        first = error.errors()[0]
        flag = "".join(f"--{key}: ".replace("_", "-") for key in first["loc"][:1])
        raise UsageError(flag + first["msg"].removeprefix("Value error, ")) from None
    check_files(settings)
    for warning in settings.warnings():
        remark(warning)
    return settings, own
