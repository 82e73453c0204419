"""What an operator asks of the agent."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, Self, TypeAlias

from pydantic import ConfigDict, Field, model_validator

from agent.messages.base import Message, Part
from agent.system.errors import UsageError

LONGEST_SHELF = timedelta(days=366)
LARGEST_REQUEST = 2048  # bytes
LONGEST_NOTE = 500  # characters
LONGEST_ID = 64  # characters
EVERY_SUBJECT = "*"  # for `acknowledge`; no name can be this

Action: TypeAlias = Literal["sweep", "acknowledge", "shelve", "unshelve", "accept"]


@dataclass(frozen=True)
class Command:
    """What an operator asks for, at the command line or over MQTT."""

    action: Action
    subject: str
    kind: str | None = None  # None for every alarm of the subject
    seconds: float | None = None  # how long to shelve
    note: str | None = None


class CommandRequest(Part, extra="forbid", strict=True, allow_inf_nan=False):
    """A request to the agent, on ivwatch/<site>/commands; at most 2048 bytes."""

    model_config = ConfigDict(
        json_schema_extra={
            "if": {"properties": {"command": {"const": "shelve"}}},
            "then": {"required": ["seconds"], "properties": {"seconds": {"type": "number"}}},
            "else": {"properties": {"seconds": {"type": "null"}}},
        }
    )

    command: Action
    subject: str = Field(
        max_length=64, description="An array, a device or the site; to acknowledge, * for all."
    )
    kind: str | None = Field(
        None, pattern=r"^[a-z_]{1,64}$", description="By default every alarm of the subject."
    )
    seconds: float | None = Field(
        None, gt=0, le=LONGEST_SHELF.total_seconds(), description="How long to shelve."
    )
    note: str | None = Field(None, max_length=LONGEST_NOTE)
    id: str | None = Field(None, max_length=LONGEST_ID, description="Repeated in the reply.")

    @model_validator(mode="after")
    def _shelves_end(self) -> Self:
        if (self.command == "shelve") != (self.seconds is not None):
            raise ValueError("shelve needs seconds, and no other command takes them")
        return self


class Reply(Message):
    """The answer to a command, on ivwatch/<site>/replies."""

    site: str
    id: str | None = Field(description="The command's; null if it had none that could be read.")
    accepted: bool
    text: str


class CommandError(UsageError):
    """A command is refused. The message tells the operator why."""


# Carries out a command and says what it did, or raises CommandError.
CommandHandler: TypeAlias = Callable[[Command], str]
