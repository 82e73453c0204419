"""The messages that tell of alarms."""

from operator import not_
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, WithJsonSchema

from agent.messages.base import ClockFlag, Message, Part, Time, rounded
from models.kinds import Severity

MOST_PROBLEMS = 20  # alarms in one message, which must fit the packet size of any broker

EventName: TypeAlias = Literal["raised", "cleared", "acknowledged", "shelved", "unshelved"]
AlarmKind: TypeAlias = Annotated[
    str, Field(pattern=r"^[a-z_]+$", description="Such as short_circuit. Later releases may add kinds.")
]


class AlarmChange(Part):
    """What happened to an alarm, and its whole state afterwards. The store makes an event of it."""

    subject: str = Field(description="An array, a device or the site.")
    kind: AlarmKind
    event: EventName
    active: bool
    severity: Severity
    time: Time
    text: str
    advice: str
    acknowledged: bool = False
    shelved: bool = False
    until: Time | None = Field(default=None, description="When the shelf ends.")
    since: Time | None = Field(default=None, description="When the alarm was raised.")
    duration: float | None = Field(default=None, description="s")
    power_loss: float | None = None
    energy_lost: float | None = Field(default=None, description="Wh")
    note: str | None = Field(default=None, description="The operator's remark.")
    recurring: bool = Field(
        default=False, description="Shade that returns each day. Absent from events of the first release."
    )
    incident: str | None = Field(
        default=None,
        description="The same for events that have one cause, on several arrays or on several days. "
        "Absent from events of the first two releases.",
    )
    repeat: Annotated[bool, WithJsonSchema({"const": True})] = Field(
        default=False,
        exclude_if=not_,
        description="Present on an alarm that is raised for an incident of which people have been told.",
    )


class _Numbered(Message):
    id: str = Field(description="The same on every redelivery.")
    sequence: int = Field(ge=1, description="Rises by one for each event of the site.")
    site: str


class AlarmEvent(AlarmChange, _Numbered):
    """A change of an alarm, on ivwatch/<site>/events and ivwatch/<site>/alarms/<subject>/<kind>."""

    clock_unsynchronised: ClockFlag = False
    replayed: Annotated[bool, WithJsonSchema({"const": True})] = Field(
        default=False,
        exclude_if=not_,
        description="Present when it comes from recorded data, and is no news.",
    )

    @classmethod
    def of(
        cls,
        change: AlarmChange,
        id: str,
        sequence: int,
        site: str,
        synchronised: bool = True,
        replayed: bool = False,
    ) -> Self:
        """Give a change its place among the site's events, and round its numbers."""
        fields = vars(change) | {
            "id": id,
            "sequence": sequence,
            "site": site,
            "clock_unsynchronised": not synchronised,
            "replayed": replayed,
            "duration": rounded(change.duration, 3),
            "power_loss": rounded(change.power_loss, 4),
            "energy_lost": rounded(change.energy_lost, 2),
        }
        return cls.model_validate(fields)


class Problem(Part, from_attributes=True):
    subject: str
    kind: AlarmKind
    severity: Severity
    text: str


class Problems(Message):
    """Active alarms that are not shelved, for Home Assistant, on ivwatch/<site>/problems and
    ivwatch/<site>/problems/<array>."""

    problem: bool
    alarms: list[Problem] = Field(max_length=MOST_PROBLEMS)
