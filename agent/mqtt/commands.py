"""Commands that arrive over MQTT, from anyone whom the broker lets in."""

import time
from collections.abc import Callable, Collection

import structlog
from pydantic import ValidationError

from agent.messages.command import (
    LARGEST_REQUEST,
    Command,
    CommandError,
    CommandHandler,
    CommandRequest,
    Reply,
)
from agent.mqtt.connection import Received
from agent.system.text import printable

log = structlog.get_logger()

_BURST = 10  # commands in a row; more than a person sends
_RATE = 1 / 6  # a second, once the burst is spent


class CommandDesk:
    """Checks and limits commands, and hands the good ones on."""

    def __init__(
        self,
        site: str,
        arrays: Collection[str],
        devices: Collection[str],
        handler: CommandHandler,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._site, self._arrays, self._devices = site, arrays, devices
        self._handler = handler
        self._clock = clock
        self._allowance, self._counted_at = float(_BURST), clock()
        self._flooded = False

    def receive(self, message: Received) -> Reply | None:
        """Return the reply, if the message deserves one."""
        # An empty payload is somebody removing a retained command.
        if not message.payload or not self._admit():
            return None
        if message.retained:
            log.warning("command_ignored", cause="it is retained, and would run again at every connection")
            return None
        request = None
        try:
            request = _parse(message.payload)
            accepted, text = True, self._carry_out(request)
            log.info("command_done", command=request.command, subject=request.subject, text=text)
        except CommandError as error:
            accepted, text = False, str(error)
            log.warning("command_refused", cause=text)
        except Exception:
            accepted, text = False, "the command failed; see the agent's log"
            log.exception("command_failed")
        return Reply(site=self._site, id=request.id if request else None, accepted=accepted, text=text)

    def _admit(self) -> bool:
        now = self._clock()
        self._allowance = min(_BURST, self._allowance + (now - self._counted_at) * _RATE)
        self._counted_at = now
        if self._allowance >= 1:
            self._flooded = self._flooded and self._allowance < _BURST
            self._allowance -= 1
            return True
        if not self._flooded:
            self._flooded = True
            log.warning(
                "commands_limited", cause=f"more than {_RATE * 60:.0f} a minute; the rest are dropped"
            )
        return False

    def _carry_out(self, request: CommandRequest) -> str:
        subject = request.subject
        if subject not in self._arrays:
            if request.command == "sweep":
                raise CommandError(f"there is no array {subject!r}")
            if subject not in self._devices:
                raise CommandError(f"there is no array or device {subject!r}")
        note = request.note and printable(request.note)
        return self._handler(Command(request.command, subject, request.kind, request.seconds, note))


def _parse(payload: bytes) -> CommandRequest:
    if len(payload) > LARGEST_REQUEST:
        raise CommandError(f"a command may have at most {LARGEST_REQUEST} bytes")
    try:
        return CommandRequest.model_validate_json(payload)
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"{str(key)[:40]}: " for key in first["loc"])
        raise CommandError(printable(place + first["msg"].removeprefix("Value error, "))) from None
