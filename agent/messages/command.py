"""What an operator asks of the agent."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, TypeAlias

from agent.system.errors import UsageError

LONGEST_SHELF = timedelta(days=366)

LONGEST_NOTE = 500  # characters

Action: TypeAlias = Literal["sweep", "acknowledge", "shelve", "unshelve"]


@dataclass(frozen=True)
class Command:
    """What an operator asks for, at the command line or over MQTT."""

    action: Action
    subject: str
    kind: str | None = None  # None for every alarm of the subject
    seconds: float | None = None  # how long to shelve
    note: str | None = None


class CommandError(UsageError):
    """A command is refused. The message tells the operator why."""


# Carries out a command and says what it did, or raises CommandError.
CommandHandler: TypeAlias = Callable[[Command], str]
