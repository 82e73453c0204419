"""A measurement set against the healthy array in the same weather: what every method takes features from."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from models.curves.cleaning import clean
from models.curves.curve import Curve
from models.curves.keypoints import KeyPoints, between_ends, key_points, maximum_power_point
from models.curves.quality import Quality, assess
from models.curves.shape import NODES, Shape
from models.curves.slopes import Slopes, end_slopes
from models.physics.array import Array, healthy_curve
from models.physics.datasheet import STC_IRRADIANCE, STC_TEMPERATURE, TECHNOLOGIES
from models.physics.peaks import PeakTable
from models.types import Floats

# The places in a deviation, which is the logarithm of measured over healthy. For a sweep CURRENT is of Isc,
# VOLTAGE of Voc, FILL of the fill factor and KNEE of Vmp/Voc. An operating point has only Imp and Vmp.
CURRENT, VOLTAGE, FILL, KNEE = range(4)
SHAPE = slice(4, None)  # the height above the healthy shape at each node; see models.curves.shape

INFERRED_TEMPERATURES = (-25.0, 80.0)  # °C; a voltage beyond these is not put down to the weather
_INFERRED_IRRADIANCES = (0.1, 1500.0)  # W/m²
_INFERENCE_ROUNDS = 3  # current is nearly linear in irradiance, and voltage in temperature
# Standard deviations of CURRENT (at STC), VOLTAGE and FILL from a datasheet; the shipped models learnt these.
_SWEEP_SCATTER, POINT_SCATTER = (0.04, 0.011, 0.02), (0.045, 0.022, 0.0)
_VOC_SHARE = 0.3  # of a thin film's scatter in Vmp, that shows in Voc too
REAR_LIGHT = 0.35  # the most that reaches a module's back, as over snow, as a share of what the sensor sees


@dataclass(frozen=True)
class Weather:
    irradiance: float  # W/m²
    temperature: float  # °C
    irradiance_inferred: bool = False
    temperature_inferred: bool = False

    @property
    def readings(self) -> tuple[float | None, float | None]:
        """The irradiance and temperature that sensors gave; None for what was inferred."""
        return (
            None if self.irradiance_inferred else self.irradiance,
            None if self.temperature_inferred else self.temperature,
        )


@dataclass(frozen=True)
class Normal:
    """How a healthy array deviates from its datasheet in one weather, with the standard deviations."""

    offset: Floats | float
    current: float
    voltage: float
    fill: float

    @classmethod
    def from_datasheet(cls, array: Array, irradiance: float, is_sweep: bool) -> "Normal":
        """Return what is usual for an array of which only the datasheet is known."""
        # Angle, spectrum and a sensor's offset all weigh more in dim light.
        dimness = math.sqrt(STC_IRRADIANCE / min(max(irradiance, 100.0), STC_IRRADIANCE))
        current, voltage, fill = _SWEEP_SCATTER if is_sweep else POINT_SCATTER
        technology = TECHNOLOGIES[array.module.datasheet.technology]
        film = technology.scatter + technology.weak_light_scatter * 2 * math.log(dimness)
        if is_sweep:
            return cls(0.0, current * dimness, voltage + _VOC_SHARE * film, fill + film)
        return cls(0.0, current * dimness, voltage + film, fill)


@dataclass(frozen=True)
class CleanSweep:
    """A cleaned curve with what was found in it."""

    curve: Curve
    keys: KeyPoints
    quality: Quality

    @cached_property
    def shape(self) -> Shape:
        return Shape.of(between_ends(self.curve, self.keys), self.keys.isc, self.keys.voc)

    @property
    def binned(self) -> tuple[Shape, float]:
        """The shape averaged in bins, and the noise that is left in each."""
        shape = self.shape.above(Shape(NODES, np.zeros(len(NODES))))
        return shape, self.quality.noise_in(len(shape.along))

    @cached_property
    def slopes(self) -> Slopes:
        return end_slopes(self.curve, self.keys, self.quality)

    @staticmethod
    def of(voltage: Floats, current: Floats) -> "CleanSweep":
        """Analyse a tracer's points. Raises BadSweepError if they are no curve."""
        return _analysed(np.asarray(voltage, float).tobytes(), np.asarray(current, float).tobytes())


# A sweep is analysed for its sisters, and again for its own verdict once theirs have come.
@lru_cache(maxsize=32)
def _analysed(voltage: bytes, current: bytes) -> CleanSweep:
    curve = clean(np.frombuffer(voltage), np.frombuffer(current))
    keys = key_points(curve)
    return CleanSweep(curve, keys, assess(curve, keys))


@dataclass(frozen=True)
class Observation:
    array: Array
    weather: Weather
    vmp: float  # V
    imp: float  # A
    sweep: CleanSweep | None  # None for an operating point
    healthy: Curve  # by the datasheet, in this weather
    healthy_peak: tuple[float, float]  # its Vmp and Imp
    raw_deviation: Floats  # from the datasheet
    normal: Normal
    # For an operating point: the slopes of its two deviations against ln(irradiance), where history has them
    trend: tuple[float, float] | None = None
    deviation: Floats = field(init=False)  # from normal

    def __post_init__(self) -> None:
        deviation = self.raw_deviation - self.normal.offset
        # Weather that was inferred from a quantity has already absorbed that quantity's offset.
        if self.weather.irradiance_inferred:
            deviation[CURRENT] = self.raw_deviation[CURRENT]
        elif (bifaciality := self.array.module.datasheet.bifaciality) and deviation[CURRENT] > 0:
            deviation[CURRENT] = max(deviation[CURRENT] - math.log1p(REAR_LIGHT * bifaciality), 0.0)
        if self.weather.temperature_inferred:
            deviation[VOLTAGE] = self.raw_deviation[VOLTAGE]
        object.__setattr__(self, "deviation", deviation)

    @property
    def offset(self) -> Floats:
        """The part of the deviation from the datasheet that is normal for this array."""
        return self.raw_deviation - self.deviation

    @property
    def expected_power(self) -> float:
        """Of the healthy array in this weather [W]."""
        return math.prod(self.healthy_peak) * math.exp(self.offset[: FILL + 1].sum())


def observe_sweep(
    array: Array, sweep: CleanSweep, irradiance: float | None, temperature: float | None
) -> Observation:
    """Set a sweep against the datasheet. Weather that is None is inferred from Isc and Voc."""
    keys = sweep.keys
    weather = _weather(array, keys.isc, keys.voc, irradiance, temperature, at_peak=False)
    healthy = healthy_curve(array, weather.irradiance, weather.temperature)
    isc, voc = healthy.current[0], healthy.voltage[-1]
    vmp, imp = _peak(healthy)
    levels = [
        keys.isc / isc,
        keys.voc / voc,
        keys.fill_factor * isc * voc / (vmp * imp),
        keys.vmp * voc / (keys.voc * vmp),
    ]
    above = sweep.shape.above(Shape.of_model(healthy))
    deviation = np.concatenate([np.log(levels), above.at(NODES)])
    normal = Normal.from_datasheet(array, weather.irradiance, is_sweep=True)
    return Observation(array, weather, keys.vmp, keys.imp, sweep, healthy, (vmp, imp), deviation, normal)


def observe_point(
    array: Array,
    voltage: float,
    current: float,
    irradiance: float | None,
    temperature: float | None,
    peaks: PeakTable | None = None,
) -> Observation:
    """Set an operating point with positive voltage and current against the datasheet.

    The array's `peaks` infer missing weather sooner, where one array has many points.
    """
    weather = _weather(array, current, voltage, irradiance, temperature, at_peak=True, peaks=peaks)
    healthy = healthy_curve(array, weather.irradiance, weather.temperature)
    blind = irradiance is None and temperature is None
    vmp, imp = peaks.at(weather.irradiance, weather.temperature) if peaks and blind else _peak(healthy)
    deviation = np.log([current / imp, voltage / vmp])
    normal = Normal.from_datasheet(array, weather.irradiance, is_sweep=False)
    return Observation(array, weather, voltage, current, None, healthy, (vmp, imp), deviation, normal)


def _peak(healthy: Curve) -> tuple[float, float]:
    """Return Vmp, kept above zero, and Imp. A hot module may have no voltage left in the dark."""
    vmp, imp = maximum_power_point(healthy)
    return max(vmp, 1e-9), imp


def _weather(
    array: Array,
    current: float,
    voltage: float,
    irradiance: float | None,
    temperature: float | None,
    at_peak: bool,
    peaks: PeakTable | None = None,
) -> Weather:
    """Return the weather, with what is None inferred from Isc and Voc, or from Imp and Vmp if `at_peak`."""
    if irradiance is not None and temperature is not None:
        return Weather(irradiance, temperature)
    sheet, inferred = array.module.datasheet, (irradiance is None, temperature is None)
    volts_per_kelvin = sheet.voc * array.modules_per_string * sheet.voc_coefficient / 100
    if irradiance is None:
        rated = array.strings * (sheet.imp if at_peak else sheet.isc)
        irradiance = _within(current / rated * STC_IRRADIANCE, _INFERRED_IRRADIANCES)
    temperature = STC_TEMPERATURE if temperature is None else temperature
    for _ in range(_INFERENCE_ROUNDS):
        if peaks:
            volts, amps = peaks.at(irradiance, temperature)
        else:
            curve = healthy_curve(array, irradiance, temperature)
            volts, amps = maximum_power_point(curve) if at_peak else (curve.voltage[-1], curve.current[0])
        if inferred[0]:
            irradiance = _within(irradiance * current / amps, _INFERRED_IRRADIANCES)
        if inferred[1]:
            temperature = _within(temperature + (voltage - volts) / volts_per_kelvin, INFERRED_TEMPERATURES)
    return Weather(irradiance, temperature, *inferred)


def _within(value: float, bounds: tuple[float, float]) -> float:
    return float(min(max(value, bounds[0]), bounds[1]))
