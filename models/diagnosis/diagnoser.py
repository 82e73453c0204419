"""The way from one measurement to its diagnosis: screen, classify, complete."""

import math
from dataclasses import dataclass
from pathlib import Path

from models.curves.correction import follow_model, follow_slopes
from models.curves.curve import Curve
from models.curves.keypoints import between_ends, maximum_power_point
from models.curves.shape import NODES, Shape
from models.diagnosis import points
from models.diagnosis.baseline import Baseline
from models.diagnosis.fitting import CurveFit
from models.diagnosis.onnx_model import Model, shipped
from models.diagnosis.screening import screen
from models.diagnosis.sister_sweeps import against_sisters, with_their_shape
from models.diagnosis.sweeps import classify_sweep, fit_sweep
from models.diagnosis.types import Diagnosis, Figures, Finding, Hints, Measurement
from models.features.observation import CURRENT, FILL, SHAPE, VOLTAGE, Observation
from models.kinds import KINDS, SENSORS, Kind
from models.physics.array import Array, healthy_curve
from models.physics.datasheet import STC_IRRADIANCE, STC_TEMPERATURE
from models.physics.peaks import peak_table
from models.values import replace

# In dim light a larger loss may still be the sensor's error. That is no fault, but must not clear an alarm.
_MOST_HEALTHY_LOSS = 0.17
_HIDDEN_LOSS = 0.005  # all that is left of a point's loss once the weather is inferred from that point
_ONE_HALF = 0.6  # of the power, with room for a sensor's error
_NO_HINTS = Hints()


@dataclass(frozen=True)
class Explanation:
    """The curves behind a diagnosis. For an operating point, `measured` and `stc` are that one point."""

    measured: Curve
    expected: Curve  # of the healthy array in the same weather
    fitted: Curve | None  # of the array with the faults that were found
    stc: Curve  # the measurement, corrected


class Diagnoser:
    """Judges the measurements of one array, each by itself. It remembers nothing."""

    def __init__(
        self,
        array: Array,
        min_irradiance: float = 200.0,
        model: Path | None = None,
        baseline: Baseline | None = None,
    ) -> None:
        """Raises ModelError if the model is damaged or is not for this array."""
        self.array, self.min_irradiance, self.baseline = array, min_irradiance, baseline
        own = Model(model, array) if model else None
        # A model of operating points serves sweeps as well, through their maximum power point.
        self._sweep_model = own or shipped("curve")
        self._point_model = own if own and not own.method.needs_sweep else shipped("point")
        self._at_stc = healthy_curve(array, STC_IRRADIANCE, STC_TEMPERATURE)
        self._stc_peak = maximum_power_point(self._at_stc)
        self._at_rating = Figures.of(*self._stc_peak)
        self.peaks = peak_table(array)
        self.has_own_point_model = self._point_model is own

    def diagnose(self, measurement: Measurement) -> Diagnosis:
        """Return the diagnosis; whatever the numbers are, one is returned."""
        return self.complete(self.classify(measurement), measurement)

    def classify(self, measurement: Measurement, hints: Hints = _NO_HINTS) -> Diagnosis:
        """Screen a measurement and name its faults. This is the cheap half, which the evidence may repeat."""
        if measurement.source == "curve":
            return self._classified(measurement, hints)
        point = points.by_power(measurement, self.peaks) if measurement.optimisers else measurement
        return self._without_sensors(point, hints) or self._classified(point, hints)

    def _without_sensors(self, point: Measurement, hints: Hints) -> Diagnosis | None:
        """Judge an ordinary point of a log by table, and ask the model only if it is unlike its sisters.

        Alone, a point in inferred weather deviates by nothing. None is returned for any other point.
        """
        if point.irradiance is not None or point.temperature is not None:
            return None
        if self.baseline or self.has_own_point_model or points.follows_closely(hints.off_maximum, point):
            return None
        found = screen(self.array, point, self.min_irradiance, observe=False)
        if found.measured is None or found.faults:
            return None
        own = found.measured.vmp, found.measured.imp
        weather = points.inferred_weather(self.peaks, *own)
        sister = None if found.reason else points.reference_sister(point)
        if sister and not points.is_like(sister, *own):
            beside = points.inferred_weather(self.peaks, *sister)
            if beside is None:
                return None
            relative = points.against_sister(found, self.array, own, sister, beside, self._point_model, hints)
            if relative.faults or relative.reason == "not_tracking":
                return relative
        if weather is None:
            return found if found.reason else None
        return replace(
            found,
            irradiance=weather.irradiance,
            temperature=weather.temperature,
            inferred=SENSORS,
            expected_power=found.measured.pmp,
            stc=self._at_rating,
        )

    def _classified(self, measurement: Measurement, hints: Hints) -> Diagnosis:
        found = screen(self.array, measurement, self.min_irradiance)
        if (by_datasheet := found.observation) is None:
            return found
        # The published methods take no notice of what is normal, and so have no use for sisters.
        sisters = measurement.sister_sweeps if self._sweep_model.method.name == "general" else None
        learnt = bool(self.baseline and found.source in self.baseline.regressions)

        def against_normal(observation: Observation) -> Observation:
            if self.baseline and learnt:
                return self.baseline.applied(observation, measurement.seconds)
            return with_their_shape(observation, sisters) if sisters else observation

        found = replace(found, observation=against_normal(by_datasheet))
        if found.status != "healthy":
            return found
        if found.source == "operating_point":
            return points.classify_point(found, measurement, self._point_model, hints)
        alone = classify_sweep(found, self._sweep_model, against_normal, hints)
        return against_sisters(alone, by_datasheet, sisters, self._sweep_model, learnt) if sisters else alone

    def complete(self, found: Diagnosis, measurement: Measurement) -> Diagnosis:
        """Fit the faults that `classify` named, and add their cost and the figures at STC."""
        found = self._completed(found)
        if measurement.optimisers and found.source == "operating_point":
            measured = Figures.of(abs(measurement.voltage.item()), abs(measurement.current.item()))
            return replace(points.as_power_fault(found), measured=measured)
        return found

    def _completed(self, found: Diagnosis) -> Diagnosis:
        found, fit = self._fitted(found)
        if found.observation:
            found = self._with_figures(found, found.observation, fit)
        elif found.faults and found.irradiance:
            temperature = STC_TEMPERATURE if found.temperature is None else found.temperature
            expected = healthy_curve(self.array, found.irradiance, temperature).peak_power
            found = replace(found, expected_power=expected)
        loss = _power_loss(found)
        if found.status == "healthy" and loss and loss >= _MOST_HEALTHY_LOSS:
            why = (
                f"The power is {loss:.0%} low, which the errors of sensors and datasheet could just explain."
            )
            return found.inconclusive("uncertain", why)
        faults = found.faults if self.array.module.datasheet.bypass_diodes else _without_diodes(found.faults)
        if self.array.module.datasheet.half_cut and found.source == "curve":
            faults = tuple(_or_half_shaded(fault, loss) for fault in faults)
        return replace(found, faults=faults, power_loss=loss)

    def fit(self, measurement: Measurement) -> tuple[Diagnosis, CurveFit | None]:
        """Return the faults of a sweep, and the array that was fitted with them if they explain it."""
        return self._fitted(self._classified(measurement, _NO_HINTS))

    def explain(self, measurement: Measurement) -> Explanation | None:
        """Return the curves for a picture, or None if there is nothing to compare."""
        if measurement.optimisers and measurement.source == "operating_point":
            measurement = points.by_power(measurement, self.peaks)
        found, fit = self._fitted(self._classified(measurement, _NO_HINTS))
        if (observation := found.observation) is None:
            return None
        sweep = observation.sweep
        return Explanation(
            between_ends(sweep.curve, sweep.keys) if sweep else Curve.point(observation.vmp, observation.imp),
            fit.healthy if fit else _expected(observation),
            fit.curve if fit else None,
            self._corrected(observation, fit)[0],
        )

    def _fitted(self, found: Diagnosis) -> tuple[Diagnosis, CurveFit | None]:
        if not (found.source == "curve" and found.observation and found.decision):
            return found, None
        # A user's model may have been taught faults that are smaller than any proof.
        fit, prove = None, self._sweep_model is shipped("curve")
        if not found.reason:
            found, fit = fit_sweep(found, found.observation, found.decision, prove)
        # Without the sensor that is in doubt, a curve can show a fault but cannot show health.
        return found.doubting(found.doubt) if found.doubt and not found.faults else found, fit

    def _with_figures(self, found: Diagnosis, observation: Observation, fit: CurveFit | None) -> Diagnosis:
        # A fit has seen how far off the sensors are, which keeps their error out of a fault's cost.
        fitted_power = fit and fit.healthy.peak_power * math.exp(observation.offset[FILL])
        weather = observation.weather
        return replace(
            found,
            # A sensor that the measurement contradicts still has its reading shown.
            irradiance=weather.irradiance if found.irradiance is None else found.irradiance,
            temperature=weather.temperature if found.temperature is None else found.temperature,
            inferred=tuple(sensor for sensor in SENSORS if getattr(found, sensor) is None),
            expected_power=fitted_power or observation.expected_power,
            stc=self._corrected(observation, fit)[1],
        )

    def _corrected(self, observation: Observation, fit: CurveFit | None) -> tuple[Curve, Figures | None]:
        """Return the measurement at STC, and its key figures there."""
        if sweep := observation.sweep:
            # The best model of the array as it is, in the measured weather and at STC
            here, there = (fit.curve, fit.stc) if fit else (observation.healthy, self._at_stc)
            curve = follow_model(sweep.shape, sweep.keys, here, there)
            isc = sweep.keys.isc * there.current[0] / here.current[0]
            voc = sweep.keys.voc * there.voltage[-1] / here.voltage[-1]
            slopes = follow_slopes(sweep.slopes, sweep.keys, here, there, fit.leak_ohms if fit else math.inf)
            return curve, Figures.of(*maximum_power_point(curve), isc, voc, *slopes)
        (vmp, imp), (stc_vmp, stc_imp) = observation.healthy_peak, self._stc_peak
        peak = observation.vmp * stc_vmp / vmp, observation.imp * stc_imp / imp
        return Curve.point(*peak), Figures.of(*peak)


def _without_diodes(faults: tuple[Finding, ...]) -> tuple[Finding, ...]:
    """Plain shade on modules that have no bypass diodes gives the curve of shade over an open one."""
    plain: dict[Kind, Kind] = {"bypass_open": "partial_shading"}
    found: dict[Kind, Finding] = {}
    for fault in faults:
        kind, *others = dict.fromkeys(plain.get(k, k) for k in (fault.kind, *fault.alternatives))
        found.setdefault(kind, replace(fault, kind=kind, alternatives=tuple(others)))
    return tuple(found.values())


def _or_half_shaded(fault: Finding, loss: float | None) -> Finding:
    """Shade on one half of every half-cut module leaves no step: it only takes up to half the current."""
    if KINDS[fault.kind].sensor != "irradiance" or (loss or 0) > _ONE_HALF:
        return fault
    return replace(fault, alternatives=tuple(dict.fromkeys((*fault.alternatives, "partial_shading"))))


def _power_loss(found: Diagnosis) -> float | None:
    if found.reason:
        return None
    if found.measured is None or found.expected_power is None:
        return 1.0  # only an array without power is judged without them
    loss = max(1 - found.measured.pmp / found.expected_power, 0.0)
    # A user's model can know a fault by its point alone, while the weather inferred from it hides the cost.
    hidden = found.faults and found.source == "operating_point" and found.inferred and loss < _HIDDEN_LOSS
    return None if hidden else loss


def _expected(observation: Observation) -> Curve:
    healthy, offset = observation.healthy, observation.offset
    isc, voc = healthy.current[0] * math.exp(offset[CURRENT]), healthy.voltage[-1] * math.exp(offset[VOLTAGE])
    shape = Shape.of_model(healthy)
    if observation.sweep:
        shape = Shape(shape.along, shape.height + Shape(NODES, offset[SHAPE]).at(shape.along))
    return shape.curve(isc, voc)
