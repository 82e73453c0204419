"""All that is remembered of each input besides its record, so that a restart changes no conclusion.

These are stored formats. A new field needs a default; any other change needs a new version.
"""

from collections.abc import MutableMapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from models.diagnosis.types import Finding
from models.evidence.timing import Latch

# What can change: an array's current or voltage, or the reading of one of its sensors
Quantity: TypeAlias = Literal["current", "voltage", "irradiance", "temperature"]
# Why energy was lost, as the account names it
Cause: TypeAlias = Literal["outage", "fault", "shade", "limited", "soiling", "snow", "degradation"]
RECURRING: tuple[Cause, ...] = ("shade", "limited", "outage")
# What a change was measured against
Reference: TypeAlias = Literal["sisters", "sensor", "past", "sky", "datasheet"]


@dataclass
class Tally:
    """The energy that one cause has taken, in Wh."""

    settled: float = 0.0  # in the hours before `until`, which are no longer fitted again
    until: int = 0
    total: float | None = None  # None where it cannot be told


@dataclass
class Change:
    """A step in one quantity, which lasts until it is undone. An input's changes add up."""

    quantity: Quantity
    began: int  # hours since 1970
    size: float  # ln(after / before), so a loss is negative
    kind: str | None  # of its alarm; None for what needs none, such as a gain
    reference: Reference
    ended: int | None = None
    accepted: int | None = None  # the hour from which it is the array's nature
    amps: float | None = None  # for a drop that grows with the current: that at which it has this size
    cause: Cause | None = None
    alternatives: tuple[str, ...] = ()
    steady: bool = True  # or else it comes and goes within a day, as snow does
    note: str | None = None  # what else the operator should know, as sentences
    heat: float | None = None  # the warmth of the weather before it, where only the past shows it
    tally: Tally = field(default_factory=Tally)

    @property
    def open(self) -> bool:
        return self.ended is None and self.accepted is None


@dataclass
class Decline:
    """A loss that has come on over months. The signature follows it, so it is no `Change`."""

    began: int  # days since 1970; it is measured from the weeks that begin here
    cause: Cause
    ended: int | None = None


@dataclass(frozen=True)
class Condition:
    """Something that is wrong with an input now. Each has an alarm."""

    kind: str
    began: float  # s since 1970; when its cause did, which is before it was known
    cause: Cause | None = None
    power_loss: float | None = None
    energy_lost: float | None = None  # Wh
    finding: Finding | None = None  # for the kinds that a sweep can show too
    reference: Reference | None = None
    detail: str | None = None  # as sentences
    hours: tuple[float, float] | None = None  # s since 1970; the latest day's usual hours
    expected_power: float | None = None  # W
    form: str | None = None  # which of its kind's forms it has


@dataclass
class Signature:
    """What last night's fit expects of the input today, as logarithms against the common weather."""

    current: list[float]  # at each of the model's `LIGHT_KNOTS`, when sound
    voltage: list[float]
    current_scatter: float  # of an hour
    voltage_scatter: float
    heat: float  # the common weather's latest warmth
    irradiance: list[float] | None = None  # how its sensors read; None for one that is not known or believed
    temperature: list[float] | None = None
    # The open changes: of the current, of the voltage, and of the voltage for each ampere
    losses: tuple[float, float, float] = (0.0, 0.0, 0.0)
    accepted: tuple[float, float, float] = (0.0, 0.0, 0.0)  # those that are its nature
    shaded: tuple[int, ...] = ()  # hours of the day in UTC
    findings: tuple[tuple[Finding, float], ...] = ()  # the open faults, each with the share that it takes


@dataclass
class LatestPoint:
    time: float  # s since 1970
    voltage: float = 0.0  # 0 for what cannot be true
    current: float = 0.0
    gap: float = 0.0  # s since the point before
    irradiance: float | None = None
    flags: int = 0
    repeats: int = 0  # points in a row that were the same as this
    same_since: float = 0.0  # s
    counter: float | None = None  # Wh
    temperature: float | None = None


@dataclass
class Spell:
    """An input's time without current. It is an alarm while the latch is on."""

    latch: Latch = field(default_factory=Latch)
    none_since: float | None = None  # s on the steady clock
    faint_since: float | None = None  # s; since when it has had no more than a faint current
    offset: float = 0.0  # the lowest current of that time, as a share of the rated
    by_day: float = 0.0  # s of it that were daylight
    in_light: float = 0.0  # s of it without current in known light
    began: float | None = None  # s since 1970; the first point that should have had current
    has_voltage: bool = False
    alone: bool = False  # another input has worked meanwhile
    energy_lost: float | None = None  # Wh


@dataclass
class PointRun:
    """Points in a row that lie alike above or below what is expected."""

    began: float  # s since 1970
    seconds: float  # the same on the steady clock
    lowest: tuple[float, float]  # of the deviations of current and voltage
    highest: tuple[float, float]
    count: int = 1
    plain: bool = True  # it came from one point to the next


@dataclass
class PointMemory:
    """What changes with each point."""

    latest: LatestPoint | None = None
    forward: bool = False  # it has had a positive current, so a negative one is no convention
    lit_clock: float = 0.0  # `PlantMemory.lit_clock` at its latest reading
    daylight: int = 0  # a bit for each hour of the day (UTC) in which it has produced
    spell: Spell | None = None
    void: Latch = field(default_factory=Latch)
    run: PointRun | None = None
    as_expected: bool = False  # its latest point was
    restless_from: float | None = None  # s; when it last strayed and came back by itself


@dataclass
class InputMemory:
    """What changes once a day, or with an alarm."""

    conditions: dict[str, Condition] = field(default_factory=dict)  # by kind
    changes: list[Change] = field(default_factory=list)  # all that it has ever had
    declines: list[Decline] = field(default_factory=list)
    tallies: dict[str, Tally] = field(default_factory=dict)  # by kind, for conditions that are no change
    # Each quantity's level against the common weather. It stands still while a change of it is open.
    levels: dict[Quantity, float] = field(default_factory=dict)
    rating: tuple[float, float] | None = None  # the Imp and Vmp that those levels refer to
    compared: bool = False  # with its datasheet, which is done once
    signature: Signature | None = None
    accepted_at: int | None = None  # hours since 1970; what began before is its nature
    # Its last year, by weeks since 1970: days with data, and the Wh produced and lost to each of `RECURRING`
    weeks: dict[int, tuple[float, ...]] = field(default_factory=dict)
    rate: tuple[float, float, bool] | None = None  # of ageing, as `ageing.Rate` has it
    days: int = 0  # between its first bright day and its last
    final: dict[str, float | None] = field(default_factory=dict)  # Wh, of conditions that have just ended
    has_points: bool = False  # or else its record is of sweeps alone

    def yearly(self, cause: Cause | None = None) -> float | None:
        """Return the Wh produced in a year like its last, or lost to a cause that keeps returning."""
        days = sum(week[0] for week in self.weeks.values())
        place = 1 if cause is None else 2 + RECURRING.index(cause)
        return 365 * sum(week[place] for week in self.weeks.values()) / days if days else None

    def open_changes(self, quantity: Quantity | None = None) -> list[Change]:
        return [each for each in self.changes if each.open and quantity in (None, each.quantity)]


@dataclass
class PlantMemory:
    review_at: float | None = None  # s since 1970
    midnight: int | None = None  # the hour of the day (UTC) at which the plant's days begin
    lit_clock: float = 0.0  # s for which any input has been at work
    lit_at: float | None = None  # s since 1970; when one last was
    trend_day: int = 0  # days since 1970; when slow losses were last sought


@dataclass
class Memories:
    """The site's own, and each input's by its name."""

    site: PlantMemory = field(default_factory=PlantMemory)
    points: MutableMapping[str, PointMemory] = field(default_factory=dict)
    inputs: MutableMapping[str, InputMemory] = field(default_factory=dict)
