"""What `ivwatch watch` prints."""

from datetime import UTC, datetime
from operator import not_
from typing import Literal

from pydantic import Field

from agent.messages.base import Message, Part, Time


class ReceivedEvent(Part, extra="allow", strict=True):
    """An alarm event from a broker: lenient towards other releases, and strict about what is printed."""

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
    site: str = ""
    replayed: bool = Field(default=False, exclude_if=not_)


class WatchNotice(Message):
    """What `ivwatch watch --json` prints between alarm events."""

    notice: Literal["online", "offline", "gap", "restart", "foreign"]
    site: str
    time: Time = Field(
        default_factory=lambda: datetime.now(UTC).replace(microsecond=0),
        description="On the subscriber's clock.",
    )
    text: str
    first: int | None = Field(
        default=None, exclude_if=not_, description="The first sequence number of a gap."
    )
    last: int | None = Field(default=None, exclude_if=not_, description="Its last.")
