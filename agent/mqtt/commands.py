"""Commands that arrive over MQTT, from anyone whom the broker lets in."""

import time
from collections.abc import Callable, Collection

import structlog
from pydantic import BaseModel, Field, ValidationError

from agent.messages.command import (
    EVERY_SUBJECT,
    LARGEST_REQUEST,
    LONGEST_ID,
    Command,
    CommandError,
    CommandHandler,
    CommandRequest,
    Reply,
)
from agent.system.text import printable
from drivers.mqtt.connection import Received

log = structlog.get_logger()

_BURST = 10  # commands in a row; more than a person sends
_RATE = 1 / 6  # a second, once the burst is spent
_LARGEST_READ = 256 * 1024  # bytes in which an id is sought; on MQTT 5 nothing larger arrives


class _Allowance:
    """Limits how many commands are taken: a burst, and then a steady rate."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._left, self._counted_at = float(_BURST), clock()
        self._flooded = False

    def admits(self) -> bool:
        now = self._clock()
        self._left = min(_BURST, self._left + (now - self._counted_at) * _RATE)
        self._counted_at = now
        if self._left >= 1:
            self._flooded = self._flooded and self._left < _BURST
            self._left -= 1
            return True
        if not self._flooded:
            self._flooded = True
            log.warning(
                "commands_limited", cause=f"more than {_RATE * 60:.0f} a minute; the rest are dropped"
            )
        return False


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
        # Counted apart, so that rubbish does not crowd out an operator.
        self._good, self._bad = _Allowance(clock), _Allowance(clock)

    def receive(self, message: Received) -> Reply | None:
        """Return the reply, if the message deserves one."""
        # An empty payload is somebody removing a retained command.
        if not message.payload:
            return None
        if message.retained:
            if self._bad.admits():
                log.warning(
                    "command_ignored", cause="it is retained, and would run again at every connection"
                )
            return None
        try:
            request = _parse(message.payload)
        except CommandError as error:
            return self._refuse(_id_in(message.payload), error) if self._bad.admits() else None
        if not self._good.admits():
            return None
        try:
            accepted, text = True, self._carry_out(request)
            log.info("command_done", command=request.command, subject=request.subject, text=text)
        except CommandError as error:
            return self._refuse(request.id, error)
        except Exception:
            accepted, text = False, "the command failed; see the agent's log"
            log.exception("command_failed")
        return Reply(site=self._site, id=request.id, accepted=accepted, text=text)

    def _refuse(self, id: str | None, error: CommandError) -> Reply:
        log.warning("command_refused", cause=str(error))
        return Reply(site=self._site, id=id, accepted=False, text=str(error))

    def _carry_out(self, request: CommandRequest) -> str:
        subject = request.subject
        if subject not in self._arrays:
            if request.command in ("sweep", "accept"):
                raise CommandError(f"there is no array {subject!r}")
            if subject not in (*self._devices, self._site, EVERY_SUBJECT):
                raise CommandError(f"there is no array or device {subject!r}")
        note = request.note and printable(request.note)
        return self._handler(Command(request.command, subject, request.kind, request.seconds, note))


class _Identified(BaseModel):
    id: str = Field(max_length=LONGEST_ID)


def _id_in(payload: bytes) -> str | None:
    """Return the id of a command that is wrong in some other way, for its sender is waiting for it."""
    try:
        return _Identified.model_validate_json(payload[:_LARGEST_READ]).id
    except ValidationError:
        return None


def _parse(payload: bytes) -> CommandRequest:
    if len(payload) > LARGEST_REQUEST:
        raise CommandError(f"a command may have at most {LARGEST_REQUEST} bytes")
    try:
        return CommandRequest.model_validate_json(payload)
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"{str(key)[:40]}: " for key in first["loc"])
        raise CommandError(printable(place + first["msg"].removeprefix("Value error, "))) from None
