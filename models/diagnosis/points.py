"""Judging an operating point that has passed screening."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from models.curves.numerics import line
from models.diagnosis.baseline import Baseline
from models.diagnosis.decision import decide
from models.diagnosis.fitting import significant
from models.diagnosis.judgement import Judgement, unsure
from models.diagnosis.light import LightWatch
from models.diagnosis.onnx_model import Model
from models.diagnosis.recovery import recovering
from models.diagnosis.sensors import contradicted
from models.diagnosis.verdict import Measurement
from models.features.observation import CURRENT, VOLTAGE, Normal, Observation, observe_point
from models.kinds import Kind
from models.physics.circuit import voltage_at

_SISTER_SIGMAS = (0.022, 0.008)  # of current and voltage, between healthy strings side by side


class PointJudge:
    def __init__(self, model: Model, baseline: Baseline | None) -> None:
        self._model, self._baseline = model, baseline
        self._light = LightWatch()
        self._episode: deque[tuple[float, ...]] = deque(maxlen=96)  # ln G and the two deviations
        self._off_maximum: Measurement | None = None

    def lost_maximum(self, measurement: Measurement) -> None:
        """Note a point at which the tracker was not at work, so that its way back is taken for no fault."""
        self._off_maximum = measurement

    def judge(self, observation: Observation, measurement: Measurement) -> Judgement:
        own = self._baseline.applied(observation) if self._baseline else observation
        if (
            self._off_maximum
            and recovering(self._off_maximum, measurement, own)
            and not self._is_healthy(own)
        ):
            judgement = Judgement(
                own, reason="not_tracking", detail="The tracker is still seeking the maximum."
            )
        elif doubt := contradicted(own):
            judgement = Judgement(own, reason="bad_sensor", detail=doubt.detail, doubt=doubt)
        else:
            judgement = self._with_sisters(own, own is not observation, measurement)
        self._off_maximum = None
        if judgement.reason == "not_tracking":
            self.lost_maximum(measurement)
        elif judgement.findings:
            self._episode.append(
                (math.log(judgement.observation.weather.irradiance), *judgement.observation.deviation)
            )
        elif not judgement.reason:
            self._episode.clear()
        return judgement

    def _is_healthy(self, observation: Observation) -> bool:
        alone = self._classified(observation)
        return not alone.findings and not alone.reason

    def _with_sisters(
        self, observation: Observation, has_baseline: bool, measurement: Measurement
    ) -> Judgement:
        seconds, sisters = measurement.seconds, measurement.sisters
        alone = self._classified(observation)
        if alone.reason != "not_tracking" and (
            excuse := self._light.excuse(observation, alone.findings, seconds)
        ):
            alone = Judgement(observation, reason="uncertain", detail=excuse)
        g, t = observation.weather.readings
        working = sorted((s for s in sisters if min(s) > 0 and math.isfinite(math.prod(s))), key=math.prod)
        # A baseline with sensors is the finer reference, and knows how this string has always differed.
        if not working or (has_baseline and g is not None and t is not None):
            return alone
        sister = observe_point(observation.array, *working[len(working) // 2], g, t)
        if sister.vmp * sister.imp <= observation.vmp * observation.imp:
            return alone
        beside = observe_point(
            observation.array,
            observation.vmp,
            observation.imp,
            sister.weather.irradiance,
            sister.weather.temperature,
        )
        relative = self._classified(
            replace(beside, normal=Normal(sister.raw_deviation, *_SISTER_SIGMAS, 0.0))
        )
        # What the sisters suffer too, such as snow, shows only against the sensors.
        sister_is_well = bool(
            (np.abs(sister.deviation) < [3 * sister.normal.current, 3 * sister.normal.voltage]).all()
        )
        if (relative.findings or relative.reason == "not_tracking") and (
            sister_is_well or not alone.findings
        ):
            inferred = replace(sister.weather, irradiance_inferred=False, temperature_inferred=False)
            return replace(relative, observation=replace(relative.observation, weather=inferred))
        return alone

    def _classified(self, observation: Observation) -> Judgement:
        answer = self._model.classify(replace(observation, trend=self._trend(observation)))
        decision = decide(self._model.card.classes, answer.probabilities) if answer else None
        if decision is None or decision.label is None:
            return unsure(observation, decision)
        if decision.state:
            detail = (
                "The point lies on the healthy curve, above its maximum: the inverter is limiting its power."
            )
            return Judgement(observation, reason="not_tracking", detail=detail)
        return Judgement(
            observation, tuple(replace(f, extent=_extent(observation, f.kind)) for f in decision.findings)
        )

    def _trend(self, observation: Observation) -> tuple[float, float] | None:
        """Return how the present fault's deviations go with the light, if it has lasted and they do so."""
        if (
            len(self._episode) < 5
            or observation.weather.irradiance_inferred
            or observation.weather.temperature_inferred
        ):
            return None
        light, *deviations = np.array(
            [*self._episode, (math.log(observation.weather.irradiance), *observation.deviation)]
        ).T
        if np.ptp(light) < 0.4:
            return None
        slopes = []
        for values, sigma in zip(
            deviations, (observation.normal.current, observation.normal.voltage), strict=True
        ):
            intercept, slope = line(light, values)
            if np.std(intercept + slope * light - values) > min(sigma, 0.02) + 0.05 * abs(slope):
                return None
            slopes.append(slope)
        return slopes[0], slopes[1]


def _extent(observation: Observation, kind: Kind) -> dict[str, float]:
    """Return the size that a fault would have if it were of this kind, and the only one."""
    if np.abs(observation.deviation).max() < 0.005:
        return {}  # inferred weather has absorbed it
    array, scale = observation.array, np.exp(observation.offset)
    healthy = observation.healthy.scaled(scale[VOLTAGE], scale[CURRENT])
    less_current, less_voltage = (-math.expm1(value) for value in observation.deviation)
    groups = array.module.datasheet.groups
    bypassed = round(max(round(less_voltage * array.groups_per_string), 1) / groups, 2)
    match kind:
        case "short_circuit":
            return {"modules": bypassed}
        case "partial_shading" | "bypass_open":
            # Either the shaded groups are bypassed, or they hold the current down; a point shows only one.
            if less_voltage > less_current:
                return {"modules": bypassed}
            return {"depth": round(less_current, 2)}
        case "open_string":
            return {"strings": min(max(round(less_current * array.strings), 1), array.strings)}
        case "series_resistance":
            drop = voltage_at(healthy, np.array([observation.imp]))[0] - observation.vmp
            return {"ohms": significant(drop / observation.imp)} if drop > 0 else {}
        case "shunt_resistance":
            leak = healthy.current_at(np.array([observation.vmp]))[0] - observation.imp
            return {"ohms": significant(observation.vmp / leak)} if leak > 0 else {}
        case "low_current":
            return {"fraction": round(max(less_current, 0.0), 3)}
    return {}
