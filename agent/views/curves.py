"""The curves that show a verdict: as many of measured, expected and fitted as can be had."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from agent.messages.verdict import Verdict
from models.curves.curve import Curve
from models.diagnosis.types import Measurement
from models.physics.array import Array, healthy_curve
from models.physics.datasheet import STC_TEMPERATURE

if TYPE_CHECKING:
    from models.diagnosis.diagnoser import Diagnoser

_ABSURD = 1e6  # V or A; instruments report overflow as 9.9e37


@dataclass(frozen=True)
class Curves:
    measured: Curve  # a single point for an operating point
    expected: Curve | None = None  # of the healthy array in the same weather
    fitted: Curve | None = None  # of the array with the faults that were found


def curves_of(
    measurement: Measurement, verdict: Verdict, array: Array | None, diagnoser: "Diagnoser | None"
) -> Curves | None:
    """Return None only for a measurement without one usable point."""
    # A sensor that had an alarm was left out of the verdict, though its reading is stored.
    for sensor in verdict.inferred:
        measurement = measurement.without(sensor)
    if explanation := diagnoser and diagnoser.explain(measurement):
        return Curves(
            explanation.measured, explanation.expected, explanation.fitted if verdict.faults else None
        )

    # A dead array and a spoilt sweep have no analysis, and are worth a look all the more.
    usable = (np.abs(measurement.voltage) < _ABSURD) & (np.abs(measurement.current) < _ABSURD)
    if not usable.any():
        return None
    voltage, current = measurement.voltage[usable], measurement.current[usable]
    order = np.argsort(voltage, kind="stable")
    light = verdict.irradiance or 0.0
    heat = STC_TEMPERATURE if verdict.temperature is None else verdict.temperature
    known = light >= 1 and verdict.reason != "bad_sensor"
    expected = healthy_curve(array, light, heat) if array and known else None
    return Curves(Curve(voltage[order], current[order]), expected)
