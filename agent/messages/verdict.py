"""The message that tells of one measurement."""

from datetime import datetime
from operator import not_
from typing import Annotated, Self, TypeAlias

from pydantic import Field, WithJsonSchema

from agent.messages.base import ClockFlag, Message, Part, Time, rounded
from agent.system.text import printable
from models.diagnosis.types import Diagnosis, Figures, Reason, Source, Status
from models.kinds import Kind, Sensor

# A count of strings stays a whole number, which is what a subscriber in a typed language expects.
_Number: TypeAlias = Annotated[int | float, WithJsonSchema({"type": "number"})]
IDLE_REASONS: tuple[Reason, ...] = ("low_irradiance", "not_tracking")  # the daemon stores few such verdicts


class Fault(Part):
    kind: Kind
    confidence: float = Field(json_schema_extra={"minimum": 0, "maximum": 1})
    extent: dict[str, _Number] = Field(description="Any of modules, depth, strings, ohms and fraction.")
    alternatives: tuple[Kind, ...] = Field(description="Kinds that this measurement cannot tell from kind.")
    label: str | None = Field(
        default=None, exclude_if=not_, description="The class's own name, in a model that a user trained."
    )


class KeyFigures(Part):
    isc: float | None = Field(description="A")
    voc: float | None = Field(description="V")
    imp: float = Field(description="A")
    vmp: float = Field(description="V")
    pmp: float = Field(description="W")
    fill_factor: float | None
    rs: float | None = Field(default=None, description="Ω: the slope at Voc, if a sweep shows it.")
    rsh: float | None = Field(default=None, description="Ω: the slope at Isc, if a sweep shows it.")


class Verdict(Message):
    """The judgement of one measurement, on ivwatch/<site>/verdicts/<array>."""

    site: str
    array: str
    time: Time | None = Field(description="Null for a file without times.")
    source: Source
    status: Status
    reason: Reason | None = Field(description="Why the verdict is inconclusive.")
    detail: str | None = Field(description="The reason as a sentence.")
    faults: tuple[Fault, ...] = Field(description="The costliest first.")
    irradiance: float | None = Field(description="W/m²")
    temperature: float | None = Field(description="°C")
    inferred: tuple[Sensor, ...] = Field(description="What came from the curve, for want of a sensor.")
    power_loss: float | None = Field(
        description="The fraction lost against the healthy array in the same weather."
    )
    expected_power: float | None = Field(description="W")
    measured: KeyFigures | None
    stc: KeyFigures | None
    clock_unsynchronised: ClockFlag = False
    curve: str | None = Field(
        default=None,
        exclude_if=lambda name: name is None,
        description="What its file calls the sweep, or its string or input.",
    )
    file: str | None = Field(
        default=None, exclude_if=lambda name: name is None, description="The data file that it is from."
    )
    pca: tuple[float, float] | None = Field(default=None, exclude=True)  # stored for the report, never sent

    @classmethod
    def of(
        cls,
        site: str,
        array: str,
        time: datetime | None,
        found: Diagnosis,
        curve: str | None = None,
        file: str | None = None,
    ) -> Self:
        """Give a diagnosis its place and time, and round its numbers."""
        fields = vars(found) | {
            "site": site,
            "array": array,
            "time": time,
            "status": found.status,
            "faults": [vars(fault) | {"confidence": round(fault.confidence, 3)} for fault in found.faults],
            "irradiance": rounded(found.irradiance, 1),
            "temperature": rounded(found.temperature, 2),
            "power_loss": rounded(found.power_loss, 4),
            "expected_power": rounded(found.expected_power, 4),
            "measured": found.measured and _rounded(found.measured),
            "stc": found.stc and _rounded(found.stc),
            "curve": curve,
            "file": file and printable(file),  # a path need not be valid text
        }
        return cls.model_validate(fields)

    @property
    def outcome(self) -> str:
        """The one word for it: its costliest fault, why it is inconclusive, or "healthy"."""
        return self.faults[0].kind if self.faults else self.reason or self.status

    @property
    def power(self) -> float | None:
        return self.measured.pmp if self.measured else None


class Readings(Message):
    """An array's present values, for Home Assistant, on ivwatch/<site>/readings/<array>. All are null once
    its measurements have stopped."""

    time: Time | None = Field(default=None, description="When they were last known to hold.")
    power: float | None = Field(default=None, description="W; 0 at night.")
    power_loss: float | None = None
    irradiance: float | None = Field(default=None, description="W/m²")
    temperature: float | None = Field(default=None, description="°C")
    energy_today: float | None = Field(
        default=None, description="Wh of DC since midnight, as far as it was measured."
    )
    verdict: str | None = Field(default=None, description="The costliest fault's kind, or else the status.")


def _rounded(figures: Figures) -> dict[str, float | None]:
    return {name: value and round(value, 4) for name, value in vars(figures).items()}
