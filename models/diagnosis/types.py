"""What goes into a diagnosis and what comes out. Units are V, A, W, W/m², °C and seconds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from models.diagnosis.card import ModelClass
from models.kinds import Kind, Sensor
from models.types import Floats
from models.values import replace

if TYPE_CHECKING:
    from models.features.observation import CleanSweep, Observation

Reason: TypeAlias = Literal[
    "low_irradiance", "unstable_irradiance", "bad_sweep", "bad_sensor", "not_tracking", "uncertain"
]
Status: TypeAlias = Literal["healthy", "fault", "inconclusive"]
Source: TypeAlias = Literal["curve", "operating_point"]

UNITS: dict[Sensor, str] = {"irradiance": "W/m²", "temperature": "°C"}


class Sister(NamedTuple):
    """Another array's operating point of the same moment, scaled to what this array would give."""

    voltage: float
    current: float
    # These two are unused, but stored measurements have them in this place.
    key: str = ""
    twin: bool = False
    optimisers: bool = False  # only its power means anything


class SisterSweeps(NamedTuple):
    """What the sweeps of an array's sisters, of the same moment, lead one to expect of its own."""

    irradiance: float  # that their Isc implies
    temperature: float  # that their Voc implies
    current_scatter: float  # standard deviations of a sound array's Isc and Voc about theirs
    voltage_scatter: float
    shape: Sequence[float] = ()  # their deviation from their datasheets from FILL on; empty if all are shaded


@dataclass(frozen=True)
class Measurement:
    """A raw sweep or, with one voltage and one current, an operating point. NaN is allowed anywhere."""

    voltage: Floats
    current: Floats
    irradiance: float | None = None
    temperature: float | None = None
    irradiance_range: tuple[float, float] | None = None  # lowest and highest seen around the sweep
    flaw: str | None = None  # why the device or the file's reader distrusts it
    tracking: bool | None = None  # what the inverter says of itself
    seconds: float | None = None  # on any clock that is shared by this array's measurements
    sisters: tuple[Sister, ...] = ()  # the nearest first
    sister_sweeps: SisterSweeps | None = None
    limited: bool | None = None  # the inverter says why it takes less: it is curtailed, or in fault
    optimisers: bool | None = None  # the voltage is that of a fixed bus, and only the power is the modules'

    @property
    def source(self) -> Source:
        return "operating_point" if len(self.voltage) == 1 else "curve"

    def reading(self, sensor: Sensor) -> float | None:
        """Return a sensor's value, if it is a number."""
        value = self.irradiance if sensor == "irradiance" else self.temperature
        return value if value is not None and math.isfinite(value) else None

    def without(self, sensor: Sensor) -> "Measurement":
        if sensor == "irradiance":
            return replace(self, irradiance=None, irradiance_range=None)
        return replace(self, temperature=None)


@dataclass(frozen=True)
class Figures:
    """The key figures of a measurement. An operating point has no isc, voc, fill factor or slopes."""

    isc: float | None
    voc: float | None
    imp: float
    vmp: float
    pmp: float
    fill_factor: float | None
    rs: float | None = None  # Ω, the slope at Voc
    rsh: float | None = None  # Ω, the slope at Isc

    @classmethod
    def of_sweep(cls, sweep: "CleanSweep") -> "Figures | None":
        keys = sweep.keys
        return cls.of(keys.vmp, keys.imp, keys.isc, keys.voc, *sweep.slopes)

    @classmethod
    def of(
        cls,
        vmp: float,
        imp: float,
        isc: float = 0.0,
        voc: float = 0.0,
        rs: float | None = None,
        rsh: float | None = None,
    ) -> "Figures | None":
        """Return None if the power is no number."""
        vmp, imp, isc, voc = float(vmp), float(imp), float(isc), float(voc)
        if not math.isfinite(vmp * imp):
            return None
        if isc and voc:
            return cls(isc, voc, imp, vmp, vmp * imp, vmp * imp / (isc * voc), rs, rsh)
        return cls(None, None, imp, vmp, vmp * imp, None)


@dataclass(frozen=True)
class Finding:
    """One fault."""

    kind: Kind
    confidence: float
    extent: Mapping[str, float] = field(default_factory=dict)  # may lack what could not be fitted
    alternatives: tuple[Kind, ...] = ()  # kinds that this measurement cannot tell from `kind`
    label: str | None = None  # the class's own name, in a model that a user trained


@dataclass(frozen=True)
class Doubt:
    """Why a sensor is not believed."""

    sensor: Sensor
    detail: str


class TrackerPoint(NamedTuple):
    """An operating point at which the inverter was not at the maximum."""

    seconds: float
    voltage: float
    current: float
    irradiance: float | None


@dataclass(frozen=True)
class Hints:
    """What earlier measurements say about this one. A diagnosis itself remembers nothing."""

    doubt: Doubt | None = None  # a sweep is judged without this sensor
    probe_verified: bool = False  # the temperature probe has been shown not to be loose
    off_maximum: TrackerPoint | None = None  # the point before this one
    # The faulty points up to this one: ln(irradiance), and the deviations of current and voltage
    fault_points: tuple[tuple[float, float, float], ...] = ()


@dataclass(frozen=True)
class Decision:
    """What a model makes of one measurement."""

    label: ModelClass | None  # None where the model is unsure
    findings: tuple[Finding, ...]  # without extents
    fault_probability: float | None  # None where the model gives no finite answer
    odds: Mapping[ModelClass, float] = field(default_factory=dict)  # of the faulty classes, unless ruled out

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return self.label.kinds if self.label else ()

    @property
    def state(self) -> str | None:
        return self.label.state if self.label else None

    @property
    def why_unsure(self) -> str:
        if self.fault_probability is None:
            return "The model gives no finite answer for this measurement."
        return (
            f"A fault is {self.fault_probability:.0%} likely: too little to name it, too much to rule it out."
        )


@dataclass(frozen=True)
class Diagnosis:
    """The outcome of one measurement: inconclusive with a reason, faulty with faults, and otherwise healthy.

    Screening begins it, classifying names its faults, and completing adds their sizes and costs. No number
    in it is NaN or infinite.
    """

    source: Source
    reason: Reason | None = None
    detail: str | None = None  # the reason as a sentence, with the numbers behind it
    faults: tuple[Finding, ...] = ()  # costliest first
    irradiance: float | None = None
    temperature: float | None = None
    inferred: tuple[Sensor, ...] = ()  # which of those two came from the curve, for want of a sensor
    doubt: Doubt | None = None  # about the sensor that this measurement contradicts
    power_loss: float | None = None
    expected_power: float | None = None  # of the healthy array in the same weather
    measured: Figures | None = None
    stc: Figures | None = None
    pca: tuple[float, float] | None = None  # the curve on the model's first two principal components
    sisters_light: float = 0.0  # W/m² that the sisters' power implies, for a point; 0 if none of them works
    by_sisters: bool = False  # judged against its sisters, and not against the sensors
    probe_gap: float | None = None  # K by which the probe reads below what Voc implies; needs a plain curve
    # The working, for the next step and for the evidence
    observation: "Observation | None" = field(default=None, compare=False, repr=False)
    decision: Decision | None = field(default=None, compare=False, repr=False)  # once it is classified

    @property
    def status(self) -> Status:
        return "inconclusive" if self.reason else "fault" if self.faults else "healthy"

    @property
    def suspect(self) -> Sensor | None:
        return self.doubt.sensor if self.doubt else None

    def inconclusive(self, reason: Reason, detail: str) -> "Diagnosis":
        return replace(self, reason=reason, detail=detail, faults=(), power_loss=None)

    def doubting(self, doubt: Doubt) -> "Diagnosis":
        """Return it as inconclusive, because of a sensor."""
        return replace(self.inconclusive("bad_sensor", doubt.detail), doubt=doubt)
