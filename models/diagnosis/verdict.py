"""What goes into a diagnosis and what comes out. Units are V, A, W, W/m², °C and seconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from models.kinds import Kind, Sensor
from models.types import Floats

Reason: TypeAlias = Literal[
    "low_irradiance", "unstable_irradiance", "bad_sweep", "bad_sensor", "not_tracking", "uncertain"
]
Status: TypeAlias = Literal["healthy", "fault", "inconclusive"]
Source: TypeAlias = Literal["curve", "operating_point"]

UNITS: dict[Sensor, str] = {"irradiance": "W/m²", "temperature": "°C"}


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
    # (voltage, current) at the same moment of other arrays with the same module, layout and weather
    sisters: tuple[tuple[float, float], ...] = ()

    @property
    def source(self) -> Source:
        return "operating_point" if len(self.voltage) == 1 else "curve"


@dataclass(frozen=True)
class Figures:
    """The key figures of a measurement. An operating point has no isc, voc or fill factor."""

    isc: float | None
    voc: float | None
    imp: float
    vmp: float
    pmp: float
    fill_factor: float | None


@dataclass(frozen=True)
class Finding:
    """One fault."""

    kind: Kind
    confidence: float
    extent: Mapping[str, float] = field(default_factory=dict)  # may lack what could not be fitted
    alternatives: tuple[Kind, ...] = ()  # kinds that this measurement cannot tell from `kind`
    label: str | None = None  # the class's own name, in a model that a user trained


@dataclass(frozen=True)
class Diagnosis:
    """The judgement of one measurement. No number in it is NaN or infinite."""

    source: Source
    status: Status
    reason: Reason | None = None
    detail: str | None = None  # the reason as a sentence, with the numbers behind it
    faults: tuple[Finding, ...] = ()  # costliest first
    irradiance: float | None = None
    temperature: float | None = None
    inferred: tuple[Sensor, ...] = ()  # which of those two came from the curve, for want of a sensor
    suspect: Sensor | None = None  # the sensor that this measurement contradicts
    power_loss: float | None = None
    expected_power: float | None = None  # of the healthy array in the same weather
    measured: Figures | None = None
    stc: Figures | None = None
    pca: tuple[float, float] | None = None  # the curve on the model's first two principal components
