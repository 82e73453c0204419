"""Judging a sweep against its sisters' sweeps of the same moment.

The sisters stand in for the sensors, since their Isc and Voc tell the weather. They stand in for a baseline
too: the shape that they share is that of the modules, the cables and the instrument, and no string's fault.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.curves.curve import MAD_TO_SIGMA, median
from models.diagnosis.decision import decide
from models.diagnosis.onnx_model import Model, shipped
from models.diagnosis.screening import screen
from models.diagnosis.sweeps import classified
from models.diagnosis.types import Diagnosis, Finding, Hints, Measurement, SisterSweeps
from models.features.observation import FILL, VOLTAGE, Normal, Observation, observe_sweep
from models.kinds import KINDS
from models.physics.array import Array
from models.types import Floats

# Standard deviations of Isc and Voc between sisters. On commercial roofs they are 0.022 and 0.004; these
# leave room for dirtier and more draughty ones. Modules of another type add their own tolerance.
_SAME_MODULE, _OTHER_MODULE = (0.033, 0.006), (0.045, 0.011)
_WIDEST_CURRENT = 0.08  # where the light changed from one sister's sweep to the next
_DIMMEST = 50.0  # W/m²; in less light a sweep says little
_LESS_CURRENT, _LESS_FILL = 0.1, 0.03  # a sister so far below the others is no measure of a sound string
_OUT_OF_RANGE = 0.01  # of Voc: what no inferred temperature absorbs is a fault, or a wrong layout
_SHORT_OF_SENSOR = 2.0  # standard deviations, from which the sisters have a loss in common
_SHARED_FAULT = 8.5  # standard deviations of the fill factor: more than cables and tolerance take from all


@dataclass(frozen=True)
class ComparableSweep:
    """One sweep as its sisters see it: against its datasheet, in the weather that it implies."""

    observation: Observation
    shaded: bool

    @classmethod
    def of(cls, array: Array, measurement: Measurement) -> "ComparableSweep | None":
        """Return None if the sweep tells nothing of the weather."""
        found = screen(array, replace(measurement, irradiance=None, temperature=None), _DIMMEST)
        observation, model = found.observation, shipped("curve")
        if (
            found.status != "healthy"
            or not observation
            or abs(observation.deviation[VOLTAGE]) > _OUT_OF_RANGE
        ):
            return None
        if (answer := model.classify(observation)) is None:
            return None
        kinds = decide(model.card.classes, answer.probabilities).kinds
        return cls(observation, any(KINDS[kind].shaded or kind == "unexplained" for kind in kinds))

    @property
    def light(self) -> float:
        return math.log(self.observation.weather.irradiance)

    @property
    def fill(self) -> float:
        return float(self.observation.deviation[FILL])


def expected_from(
    array: Array, own: ComparableSweep | None, sisters: Sequence[ComparableSweep]
) -> SisterSweeps | None:
    """Return the middle of the sisters that look sound; None if there is none.

    Faults only ever take away, so of two middle sisters the better counts, as does the array's own sweep.
    """
    if not sisters:
        return None
    light = _upper_median([each.light for each in sisters])
    changing = median(np.abs([each.light - light for each in sisters])) if len(sisters) > 2 else 0.0
    lit = [each for each in sisters if each.light > max(light, own.light if own else light) - _LESS_CURRENT]
    if not lit:
        return None
    shapes = [each for each in lit if not each.shaded]
    if shapes:
        fill = max(_upper_median([each.fill for each in shapes]), own.fill if own else -math.inf)
        shapes = [each for each in shapes if each.fill > fill - _LESS_FILL]
    rows = [each.observation.deviation[FILL:] for each in shapes]
    alike = all(each.observation.array.module.datasheet == array.module.datasheet for each in lit)
    current, voltage = _SAME_MODULE if alike else _OTHER_MODULE
    return SisterSweeps(
        round(math.exp(light), 1),
        round(-_upper_median([-each.observation.weather.temperature for each in lit]), 2),
        round(min(max(current, MAD_TO_SIGMA * changing), _WIDEST_CURRENT), 4),
        voltage,
        _middle_row(rows).round(4).tolist() if rows else (),
    )


def with_their_shape(observation: Observation, sisters: SisterSweeps) -> Observation:
    """Return an observation in which the shape that the sisters share is normal.

    The scatter stays the datasheet's: their cables differ, and so does what an inverter makes up of each.
    """
    if not sisters.shape:
        return observation
    offset = np.concatenate([np.zeros(FILL), sisters.shape])
    return replace(observation, normal=replace(observation.normal, offset=offset))


def against_sisters(
    alone: Diagnosis, by_datasheet: Observation, sisters: SisterSweeps, model: Model, has_baseline: bool
) -> Diagnosis:
    """Judge a sweep again, in the weather of its sisters, and return the diagnosis that knows more."""
    array, sweep = by_datasheet.array, by_datasheet.sweep
    assert sweep
    # A baseline with sensors is the finer reference, and knows how this string has always differed.
    if has_baseline and None not in by_datasheet.weather.readings:
        return alone
    beside = with_their_shape(observe_sweep(array, sweep, sisters.irradiance, sisters.temperature), sisters)
    # What the sisters suffer too, such as snow, shows only against the sensors.
    theirs, usual = by_datasheet.raw_deviation - beside.raw_deviation, by_datasheet.normal
    limits = -_SHORT_OF_SENSOR * np.array([usual.current, usual.voltage])
    sensed = np.array([reading is not None for reading in by_datasheet.weather.readings])
    if (sensed & (theirs[:FILL] < limits)).any():
        return alone
    offset = beside.offset
    offset[:FILL] = np.maximum(beside.raw_deviation[:FILL], 0.0)  # to be better than they are is no fault
    normal = Normal(offset, sisters.current_scatter, sisters.voltage_scatter, beside.normal.fill)
    relative = classified(
        replace(alone, by_sisters=True), replace(beside, normal=normal), model, Hints(probe_verified=True)
    )
    if has_baseline:  # which has the last word on the shape
        return relative if any(KINDS[fault.kind].sensor for fault in relative.faults) else alone
    if relative.faults:
        return relative
    if offset[FILL] < -_SHARED_FAULT * usual.fill:
        detail = (
            f"Its sisters lack the same {-math.expm1(offset[FILL]):.0%} of the fill factor, so no one "
            "joint is to blame: check what they share, and cable_ohms and the module in the site file."
        )
        unexplained = (Finding("unexplained", 1.0),)
        return replace(alone, observation=by_datasheet, decision=None, faults=unexplained, detail=detail)
    return alone if _is_healthy(alone) or not _is_healthy(relative) else relative


def _is_healthy(found: Diagnosis) -> bool:
    return bool(found.decision and found.decision.label and found.decision.label.healthy)


def _middle_row(rows: Sequence[Floats]) -> Floats:
    """Return the median of each column; np.median takes several times as long for so few rows."""
    ordered = np.sort(rows, axis=0)
    middle: Floats = (ordered[len(rows) // 2] + ordered[(len(rows) - 1) // 2]) / 2
    return middle


def _upper_median(values: Sequence[float]) -> float:
    return sorted(values)[len(values) // 2]
