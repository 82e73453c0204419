"""The way from one array's measurements to their diagnoses."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from models.curves.correction import follow_model
from models.curves.curve import Curve
from models.curves.keypoints import between_ends, maximum_power_point
from models.curves.shape import NODES, Shape
from models.diagnosis.baseline import Baseline
from models.diagnosis.judgement import Judgement
from models.diagnosis.onnx_model import Model, shipped
from models.diagnosis.points import PointJudge
from models.diagnosis.screening import Screened, screen
from models.diagnosis.sweeps import SweepJudge
from models.diagnosis.verdict import Diagnosis, Figures, Finding, Measurement
from models.features.observation import CURRENT, FILL, SHAPE, VOLTAGE, Observation
from models.kinds import Kind, Sensor
from models.physics.array import Array, healthy_curve
from models.physics.datasheet import STC_IRRADIANCE, STC_TEMPERATURE

_MOST_HEALTHY_LOSS = 0.17


@dataclass(frozen=True)
class Explanation:
    """The curves behind a diagnosis. For an operating point, `measured` and `stc` are that one point."""

    measured: Curve
    expected: Curve  # of the healthy array in the same weather
    fitted: Curve | None  # of the array with the faults that were found
    stc: Curve  # the measurement, corrected


class Diagnoser:
    """Judges one array. It remembers recent measurements: feed it in order, from one thread at a time."""

    def __init__(
        self,
        array: Array,
        min_irradiance: float = 200.0,
        model: Path | None = None,
        baseline: Baseline | None = None,
    ) -> None:
        """Raises ModelError if the model is damaged or is not for this array."""
        self._array, self._min_irradiance, self._baseline = array, min_irradiance, baseline
        own = Model(model, array) if model else None
        # A model of operating points serves sweeps as well, through their maximum power point.
        self._sweep_model = own or shipped("curve")
        self._point_model = own if own and not own.method.needs_sweep else shipped("point")
        self._sweeps, self._points = self._judges()
        self._at_stc = healthy_curve(array, STC_IRRADIANCE, STC_TEMPERATURE)
        self._stc_peak = maximum_power_point(self._at_stc)

    def diagnose(self, measurement: Measurement) -> Diagnosis:
        """Return the diagnosis; whatever the numbers are, one is returned."""
        screened, judgement = self._judged(measurement, self._sweeps, self._points)
        faults = (screened.outage,) if screened.outage else judgement.findings if judgement else ()
        reason = screened.reason or (judgement.reason if judgement else None)
        diagnosis = Diagnosis(
            measurement.source,
            "inconclusive" if reason else "fault" if faults else "healthy",
            reason,
            screened.detail,
            faults if self._array.module.datasheet.bypass_diodes else _without_diodes(faults),
            screened.irradiance,
            screened.temperature,
            suspect=screened.suspect,
            measured=_measured(measurement, screened),
        )
        if judgement:
            diagnosis = self._completed(diagnosis, judgement)
        elif screened.outage and screened.irradiance:
            temperature = STC_TEMPERATURE if screened.temperature is None else screened.temperature
            expected = healthy_curve(self._array, screened.irradiance, temperature).peak_power
            diagnosis = replace(diagnosis, expected_power=expected)
        return replace(diagnosis, power_loss=_power_loss(diagnosis))

    def explain(self, measurement: Measurement) -> Explanation | None:
        """Return the curves for a picture, or None if there is nothing to compare. History plays no part."""
        _, judgement = self._judged(measurement, *self._judges())
        if judgement is None:
            return None
        observation, fit = judgement.observation, judgement.fit
        measured = (
            between_ends(observation.sweep.curve, observation.sweep.keys)
            if observation.sweep
            else Curve.point(observation.vmp, observation.imp)
        )
        return Explanation(
            measured,
            fit.healthy if fit else _expected(observation),
            fit.curve if fit else None,
            self._corrected(judgement),
        )

    def _judges(self) -> tuple[SweepJudge, PointJudge]:
        return SweepJudge(self._sweep_model, self._baseline), PointJudge(self._point_model, self._baseline)

    def _judged(
        self, measurement: Measurement, sweeps: SweepJudge, points: PointJudge
    ) -> tuple[Screened, Judgement | None]:
        screened = screen(self._array, measurement, self._min_irradiance)
        observation = screened.observation
        if measurement.source == "operating_point" and (screened.outage or screened.reason == "not_tracking"):
            points.lost_maximum(measurement)
        if observation is None:
            return screened, None
        if screened.reason or screened.outage:
            return screened, Judgement(self._baseline.applied(observation) if self._baseline else observation)
        if observation.sweep:
            return screened, _unless_far_short(sweeps.judge(observation, measurement.seconds))
        return screened, _unless_far_short(points.judge(observation, measurement))

    def _completed(self, diagnosis: Diagnosis, judgement: Judgement) -> Diagnosis:
        observation, weather, doubt = judgement.observation, judgement.observation.weather, judgement.doubt
        # A sensor that the measurement contradicts still has its reading shown.
        lacking: dict[Sensor, bool] = {
            "irradiance": diagnosis.irradiance is None,
            "temperature": diagnosis.temperature is None,
        }
        stc = self._corrected(judgement)
        if observation.sweep:
            vmp, imp = maximum_power_point(stc)
            here, there = self._models(judgement)
            isc = observation.sweep.keys.isc * there.current[0] / here.current[0]
            figures = _figures(
                vmp, imp, isc, observation.sweep.keys.voc * there.voltage[-1] / here.voltage[-1]
            )
        else:
            figures = _figures(stc.voltage[0], stc.current[0])
        return replace(
            diagnosis,
            detail=diagnosis.detail or judgement.detail,
            irradiance=weather.irradiance if lacking["irradiance"] else diagnosis.irradiance,
            temperature=weather.temperature if lacking["temperature"] else diagnosis.temperature,
            inferred=tuple(sensor for sensor, lacks in lacking.items() if lacks),
            suspect=doubt.sensor if doubt else diagnosis.suspect,
            expected_power=_expected_power(judgement),
            stc=figures,
            pca=judgement.plane,
        )

    def _models(self, judgement: Judgement) -> tuple[Curve, Curve]:
        """Return the best model of the array as it is, in the measured weather and at STC."""
        fit = judgement.fit
        return (fit.curve, fit.stc) if fit else (judgement.observation.healthy, self._at_stc)

    def _corrected(self, judgement: Judgement) -> Curve:
        observation = judgement.observation
        if observation.sweep:
            return follow_model(observation.sweep.curve, observation.sweep.keys, *self._models(judgement))
        (vmp, imp), (stc_vmp, stc_imp) = observation.healthy_peak, self._stc_peak
        return Curve.point(observation.vmp * stc_vmp / vmp, observation.imp * stc_imp / imp)


def _unless_far_short(judgement: Judgement) -> Judgement:
    """In dim light a large loss may be the sensor's error. That is no fault, but must not clear an alarm."""
    observation = judgement.observation
    loss = 1 - observation.vmp * observation.imp / observation.expected_power
    if judgement.findings or judgement.reason or loss < _MOST_HEALTHY_LOSS:
        return judgement
    detail = f"The power is {loss:.0%} low, which the errors of sensors and datasheet could just explain."
    return replace(judgement, reason="uncertain", detail=detail)


def _without_diodes(faults: tuple[Finding, ...]) -> tuple[Finding, ...]:
    """Plain shade on modules that have no bypass diodes gives the curve of shade over an open one."""
    plain: dict[Kind, Kind] = {"bypass_open": "partial_shading"}
    found: dict[Kind, Finding] = {}
    for fault in faults:
        kind, *others = dict.fromkeys(plain.get(k, k) for k in (fault.kind, *fault.alternatives))
        found.setdefault(kind, replace(fault, kind=kind, alternatives=tuple(others)))
    return tuple(found.values())


def _measured(measurement: Measurement, screened: Screened) -> Figures | None:
    if screened.sweep:
        keys = screened.sweep.keys
        return _figures(keys.vmp, keys.imp, keys.isc, keys.voc)
    if measurement.source == "operating_point":
        return _figures(abs(measurement.voltage[0]), abs(measurement.current[0]))
    return None


def _figures(vmp: float, imp: float, isc: float | None = None, voc: float | None = None) -> Figures | None:
    vmp, imp = float(vmp), float(imp)
    if not math.isfinite(vmp * imp):
        return None
    if isc and voc:
        return Figures(float(isc), float(voc), imp, vmp, vmp * imp, float(vmp * imp / (isc * voc)))
    return Figures(None, None, imp, vmp, vmp * imp, None)


def _power_loss(diagnosis: Diagnosis) -> float | None:
    if diagnosis.reason:
        return None
    if diagnosis.measured is None or diagnosis.expected_power is None:
        return 1.0  # only an outage is conclusive without them
    loss = max(1 - diagnosis.measured.pmp / diagnosis.expected_power, 0.0)
    # A user's model can know a fault by its point alone, while the weather inferred from it hides the cost.
    hidden = (
        diagnosis.faults and diagnosis.source == "operating_point" and diagnosis.inferred and loss < 0.005
    )
    return None if hidden else loss


def _expected_power(judgement: Judgement) -> float:
    """A fit has seen how far off the sensors are, which keeps their error out of a fault's cost."""
    observation, fit = judgement.observation, judgement.fit
    return fit.healthy.peak_power * math.exp(observation.offset[FILL]) if fit else observation.expected_power


def _expected(observation: Observation) -> Curve:
    healthy, offset = observation.healthy, observation.offset
    isc, voc = healthy.current[0] * math.exp(offset[CURRENT]), healthy.voltage[-1] * math.exp(offset[VOLTAGE])
    shape = Shape.of_model(healthy)
    if observation.sweep:
        shape = Shape(shape.along, shape.height + Shape(NODES, offset[SHAPE]).at(shape.along))
    return shape.curve(isc, voc)
