"""Knowing when not to judge: what is wrong with a measurement, before asking what is wrong with the array."""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.curves.cleaning import FEWEST_POINTS, BadSweepError
from models.diagnosis.sensors import Doubt, implausible
from models.diagnosis.verdict import Finding, Measurement, Reason
from models.features.observation import CleanSweep, Observation, observe_point, observe_sweep
from models.kinds import Sensor
from models.physics.array import Array
from models.physics.datasheet import STC_IRRADIANCE

_STEADY_LIGHT = 0.03  # the most that irradiance may change during a sweep
_RISE = 0.012  # of Isc
_NOISE = 0.045  # of Isc
_NO_CURRENT = 0.02  # of the expected
_NO_VOLTAGE = 0.03  # of Voc at STC
_ABSURD = 20.0  # times the array's rating


@dataclass(frozen=True)
class Screened:
    """With a reason, the measurement is inconclusive. With a finding, the array gives no power at all."""

    irradiance: float | None  # the finite readings
    temperature: float | None
    sweep: CleanSweep | None = None
    observation: Observation | None = None  # wherever it can be made, whatever the reason
    reason: Reason | None = None
    detail: str | None = None
    suspect: Sensor | None = None
    outage: Finding | None = None

    def refused(self, reason: Reason, detail: str) -> "Screened":
        return replace(self, reason=reason, detail=detail)

    def doubted(self, doubt: Doubt) -> "Screened":
        return replace(self, reason="bad_sensor", detail=doubt.detail, suspect=doubt.sensor)


def screen(array: Array, measurement: Measurement, min_irradiance: float) -> Screened:
    """Analyse a measurement as far as it allows, and say if it must not be judged."""
    g, t = (
        x if x is not None and math.isfinite(x) else None
        for x in (measurement.irradiance, measurement.temperature)
    )
    doubt = implausible(g, t)
    sheet = array.module.datasheet
    # As shares of Voc and Isc at STC
    voltage = np.abs(measurement.voltage) / (sheet.voc * array.modules_per_string)
    current = np.abs(measurement.current) / (sheet.isc * array.strings)
    valid = (voltage < _ABSURD) & (current < _ABSURD)
    result, trouble = _analysed(array, measurement, valid, Screened(g, t), sensors_work=doubt is None)
    if doubt:
        return result.doubted(doubt)
    most_current = float(current[valid].max(initial=0.0))
    light = _light_on_array(array, result, most_current)
    if g is not None and g < max(min_irradiance, 1.0):
        return _dark(result, g, light, min_irradiance)
    if g is None and valid.any() and light < max(min_irradiance, 1.0):
        return result.refused(
            "low_irradiance", f"The current is that of {light:.0f} W/m², too dark to judge."
        )
    if measurement.flaw:
        return result.refused("bad_sweep", _sentence(measurement.flaw))
    if measurement.tracking is False:
        return result.refused("not_tracking", "The inverter reports that it is not tracking the maximum.")
    if unsteady := _unsteady(measurement.irradiance_range):
        return result.refused("unstable_irradiance", unsteady)
    if valid.sum() > len(valid) / 2:
        suns = (light if g is None else g) / STC_IRRADIANCE
        if dead := _without_power(
            array, result, float(voltage[valid].max()), most_current / suns, len(valid)
        ):
            return dead
    return result.refused("bad_sweep", trouble) if trouble else _by_quality(result)


def _analysed(
    array: Array, measurement: Measurement, valid: np.ndarray, result: Screened, sensors_work: bool
) -> tuple[Screened, str | None]:
    """Add the sweep and the observation where they can be made; otherwise also return why not."""
    g, t = result.irradiance, result.temperature
    observable = sensors_work and (g is None or g >= 1)
    if measurement.source == "curve":
        try:
            sweep = CleanSweep.of(measurement.voltage[valid], measurement.current[valid])
        except BadSweepError as error:
            return result, str(error)
        return replace(
            result, sweep=sweep, observation=observe_sweep(array, sweep, g, t) if observable else None
        ), None
    voltage, current = abs(float(measurement.voltage[0])), abs(float(measurement.current[0]))
    if not valid[0] or voltage * current == 0:
        return result, "The operating point lacks a usable voltage or current."
    return replace(
        result, observation=observe_point(array, voltage, current, g, t) if observable else None
    ), None


def _light_on_array(array: Array, result: Screened, most_current: float) -> float:
    """Return the irradiance [W/m²] that the current implies."""
    if result.observation and result.observation.weather.irradiance_inferred:
        return result.observation.weather.irradiance
    if result.sweep:
        return STC_IRRADIANCE * result.sweep.keys.isc / (array.module.datasheet.isc * array.strings)
    return STC_IRRADIANCE * most_current


def _dark(result: Screened, reading: float, light: float, min_irradiance: float) -> Screened:
    dark = result.refused(
        "low_irradiance", f"{reading:.0f} W/m² is below the {min_irradiance:g} needed to judge."
    )
    if light < 2 * max(reading, 0) + 200:
        return dark
    doubt = Doubt(
        "irradiance", f"The sensor reads {reading:.0f} W/m², but the current is that of {light:.0f} W/m²."
    )
    return result.doubted(doubt) if reading < 0 else replace(dark, detail=doubt.detail, suspect=doubt.sensor)


def _unsteady(span: tuple[float, float] | None) -> str | None:
    if span and abs(span[1] - span[0]) > _STEADY_LIGHT * max(*span, 200.0):
        return (
            f"The irradiance moved between {min(span):.0f} and {max(span):.0f} W/m² during the measurement."
        )
    return None


def _without_power(
    array: Array, result: Screened, voltage: float, current: float, points: int
) -> Screened | None:
    """Judge an array that gives no current or no voltage in good light. Both are shares of the expected."""
    if current >= _NO_CURRENT:
        if voltage >= _NO_VOLTAGE or current < 0.7 or 1 < points < FEWEST_POINTS:
            return None
        extent = {"modules": float(array.modules_per_string)}
        return replace(result, outage=Finding("short_circuit", 1.0, extent))
    if result.sweep and result.sweep.quality.noise < 0.1 and voltage > 0.4:  # a whole curve, as under snow
        return replace(result, outage=Finding("low_current", 1.0, {"fraction": round(1 - current, 3)}))
    if points == 1 and voltage > 0.3:
        return result.refused("not_tracking", "There is voltage but no current: the inverter is not running.")
    return replace(result, outage=Finding("open_string", 1.0, {"strings": array.strings}))


def _by_quality(result: Screened) -> Screened:
    if result.sweep is None:
        return result
    quality = result.sweep.quality
    if quality.clipped:
        amps = result.sweep.curve.current.max()
        return result.refused(
            "bad_sweep", f"The current is clipped at {amps:.4g} A, the end of the tracer's range."
        )
    if quality.noise > _NOISE:
        return result.refused("bad_sweep", f"The current scatters by {quality.noise:.0%} of Isc.")
    if quality.rise > _RISE:
        detail = f"The current rises by {quality.rise:.1%} of Isc along the sweep, so the light was changing."
        return result.refused("unstable_irradiance", detail)
    return result


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:].rstrip(".") + "."
