"""Knowing when not to judge: what is wrong with a measurement, before asking what is wrong with the array."""

import math

import numpy as np

from models.curves.cleaning import FEWEST_POINTS, BadSweepError
from models.diagnosis.layout import far_longer, other_length, other_strings
from models.diagnosis.types import UNITS, Diagnosis, Doubt, Figures, Finding, Measurement
from models.features.observation import (
    CURRENT,
    VOLTAGE,
    CleanSweep,
    Observation,
    observe_point,
    observe_sweep,
)
from models.kinds import SENSORS, Sensor
from models.physics.array import Array
from models.physics.datasheet import STC_IRRADIANCE
from models.physics.peaks import peak_table
from models.types import Floats
from models.values import replace

# W/m² and °C. A pyranometer reads below zero at night, and the edge of a cloud adds to the sun.
PLAUSIBLE: dict[Sensor, tuple[float, float]] = {
    "irradiance": (-200.0, 1800.0),
    "temperature": (-45.0, 100.0),
}
# How far an array must outdo its sensor before the sensor is blamed: as a logarithm, which is more than any
# module exceeds its datasheet by, and in standard deviations of what is normal for the array.
_EXCESS_CURRENT, _EXCESS_CURRENT_SIGMAS = 0.13, 4.5
_EXCESS_VOLTAGE, _EXCESS_VOLTAGE_SIGMAS = 0.04, 5.5
# At dusk the array may well get twice the sensor's light and this much more, if their planes differ.
_DUSK_MARGIN = 200.0  # W/m²

_ABSURD = 20.0  # times the array's rating; instruments report overflow as a huge number
_DARKEST = 1.0  # W/m²; below this the healthy array has no curve to compare with
_STEADY_LIGHT = 0.03  # the most that irradiance may change during a sweep
_DIM = 200.0  # W/m²; in less light a sensor's own noise is more than that share
_RISE = 0.012  # of Isc; in steady light the current only falls along a sweep
_NOISE = 0.045  # of Isc; more scatter hides the step of a shade
# For an array without power: currents are shares of the expected, and voltages of Voc at STC.
_NO_CURRENT, _FULL_CURRENT = 0.02, 0.7
_NO_VOLTAGE, _SOME_VOLTAGE, _LIT_VOLTAGE = 0.03, 0.3, 0.4
_STILL_A_CURVE = 0.1  # the scatter, as a share of Isc, up to which a tiny current is not just noise
_RUNNING = 0.45  # of Vmp; a sister with less is not running, and says nothing of the light
_POINT = Diagnosis("operating_point")


def screen(array: Array, measurement: Measurement, min_irradiance: float, observe: bool = True) -> Diagnosis:
    """Begin a diagnosis. It is inconclusive if it must not be judged, and faulty if there is no power at all.

    It has its observation wherever one can be made, whatever its status, unless a point is not to `observe`.
    """
    sheet, points = array.module.datasheet, len(measurement.voltage)
    rated = sheet.voc * array.modules_per_string, sheet.isc * array.strings
    doubt, reading = _implausible(measurement), measurement.reading("irradiance")
    observable = doubt is None and (reading is None or reading >= _DARKEST)
    if points == 1:
        volts, amps = abs(measurement.voltage.item()), abs(measurement.current.item())
        sweep, valid = None, int(volts < _ABSURD * rated[0] and amps < _ABSURD * rated[1])
        found, trouble = _point(array, measurement, volts, amps, bool(valid), observable and observe)
    else:
        voltage, current = np.abs(measurement.voltage), np.abs(measurement.current)
        chosen = (voltage < _ABSURD * rated[0]) & (current < _ABSURD * rated[1])
        volts, amps = _extremes(voltage[chosen], current[chosen], rated[0])
        (found, sweep, trouble), valid = _sweep(array, measurement, chosen, observable), int(chosen.sum())
    if doubt:
        return found.doubting(doubt)
    if valid < points and (layout := far_longer(array, measurement, _ABSURD * rated[0])):
        return found.inconclusive("bad_sweep", layout)

    most_current = amps / rated[1] if valid else 0.0
    implied = STC_IRRADIANCE * (sweep.keys.isc / rated[1] if sweep else most_current)
    if found.observation and reading is None:
        implied = found.observation.weather.irradiance
    elif points == 1:
        implied *= sheet.isc / sheet.imp
    beside = measurement.sister_sweeps.irradiance if measurement.sister_sweeps else found.sisters_light
    irradiance = max(implied, beside) if reading is None else reading
    if irradiance < max(min_irradiance, _DARKEST) and (reading is not None or valid):
        return _dark(found, implied, min_irradiance)
    if refused := _by_own_account(found, measurement):
        return refused
    share = most_current * STC_IRRADIANCE / max(irradiance, _DARKEST)
    if valid > points / 2 and (dead := _without_power(array, found, sweep, volts / rated[0], share, points)):
        if dead.reason and beside >= min_irradiance:  # the inverter runs, so this input is cut off
            fault = Finding("open_string", 1.0, {"strings": array.strings})
            return replace(found, faults=(fault,))
        if sweep and reading is None and (sisters := measurement.sister_sweeps):
            # The weather that a dead string itself implies is night, in which it would lose next to nothing.
            temperature = sisters.temperature if found.temperature is None else found.temperature
            return replace(dead, observation=observe_sweep(array, sweep, irradiance, temperature))
        return dead
    if trouble:
        return found.inconclusive("bad_sweep", trouble)
    return _by_quality(found, sweep) if sweep else found


def impossible_reading(sensor: Sensor, value: float) -> str:
    return f"The {sensor} sensor reads {value:.4g} {UNITS[sensor]}, which cannot be."


def excess_current(array: Array, reading: float, ratio: float) -> str:
    """Return the sentence for a current that is `ratio` times what a reading of irradiance allows."""
    return (
        f"The current is {ratio - 1:.0%} above what {reading:.0f} W/m² can give: "
        f"the irradiance sensor is shaded, dirty or stuck.{_or_layout(other_strings(array, ratio))}"
    )


def falsely_dark(reading: float, implied: float) -> Doubt | None:
    """Return the doubt about a sensor that reads dusk while the current implies daylight, both in W/m²."""
    if implied < 2 * max(reading, 0) + _DUSK_MARGIN:
        return None
    detail = f"The sensor reads {reading:.0f} W/m², but the current is that of {implied:.0f} W/m²."
    return Doubt("irradiance", detail)


def contradicted(observation: Observation) -> Doubt | None:
    """Return the doubt about a sensor if the array does better than it allows, as no fault makes it do."""
    weather, normal = observation.weather, observation.normal
    current, voltage = observation.deviation[CURRENT], observation.deviation[VOLTAGE]
    most_current = max(_EXCESS_CURRENT, _EXCESS_CURRENT_SIGMAS * normal.current)
    if not weather.irradiance_inferred and current > most_current:
        return Doubt("irradiance", excess_current(observation.array, weather.irradiance, math.exp(current)))
    # Only a sweep can tell: an inverter that limits its power raises the voltage too.
    most_voltage = max(_EXCESS_VOLTAGE, _EXCESS_VOLTAGE_SIGMAS * normal.voltage)
    if observation.sweep and not weather.temperature_inferred and voltage > most_voltage:
        layout = other_length(observation.array, math.exp(voltage))
        return Doubt(
            "temperature",
            f"Voc is {math.expm1(voltage):.0%} above what {weather.temperature:.0f} °C can give: "
            f"the temperature probe reads too warm.{_or_layout(layout)}",
        )
    return None


def probe_gap(observation: Observation) -> float:
    """Return by how many kelvin the probe reads below the temperature that a sweep's Voc implies."""
    array, deviation = observation.array, observation.deviation
    sheet = array.module.datasheet
    # A current that is off moves Voc as well, which is not the probe's doing.
    voltage = deviation[VOLTAGE] - deviation[CURRENT] * array.module.stc.ideality / sheet.voc
    share = math.expm1(voltage) * observation.healthy.voltage[-1] / (sheet.voc * array.modules_per_string)
    return float(share / (sheet.voc_coefficient / 100))


def _implausible(measurement: Measurement) -> Doubt | None:
    """Return the doubt about a reading that no weather gives."""
    for sensor in SENSORS:
        value, (low, high) = measurement.reading(sensor), PLAUSIBLE[sensor]
        if value is not None and not low <= value <= high:
            return Doubt(sensor, impossible_reading(sensor, value))
    return None


def _or_layout(layout: str | None) -> str:
    return f" Or is the site file wrong? {layout}" if layout else ""


def _light_on_sisters(array: Array, measurement: Measurement) -> float:
    """Return the irradiance [W/m²] that the sisters' middle power implies; 0 if none of them works."""
    sheet = array.module.datasheet
    # An inverter that is starting up reports odd currents at a low voltage.
    least = _RUNNING * sheet.vmp * array.modules_per_string
    sisters = [each for each in measurement.sisters if each.voltage > least or each.optimisers]
    if not (powers := sorted([each.voltage * each.current for each in sisters if each.current > 0])):
        return 0.0
    return STC_IRRADIANCE * powers[len(powers) // 2] / array.rated_power


def _extremes(voltage: Floats, current: Floats, rated_voc: float) -> tuple[float, float]:
    """Return a sweep's highest voltage, and the most current that the light gives.

    That is the current at the lower voltages. A tracer with a supply of its own drives the cells past Voc,
    where they conduct even at night.
    """
    volts = float(voltage.max(initial=0.0))
    lower = current[voltage <= max(volts / 2, _NO_VOLTAGE * rated_voc)]
    return volts, float((lower if len(lower) else current).max(initial=0.0))


def _point(
    array: Array, measurement: Measurement, voltage: float, current: float, valid: bool, observe: bool
) -> tuple[Diagnosis, str | None]:
    """Return the diagnosis with its key figures and observation, and why the point cannot be used."""
    weather = measurement.reading("irradiance"), measurement.reading("temperature")
    usable = valid and voltage * current > 0
    seen = observe_point(array, voltage, current, *weather, peak_table(array)) if usable and observe else None
    found = replace(
        _POINT,
        irradiance=weather[0],
        temperature=weather[1],
        measured=Figures.of(voltage, current),
        sisters_light=_light_on_sisters(array, measurement),
        observation=seen,
    )
    return found, None if usable else "The operating point lacks a usable voltage or current."


def _sweep(
    array: Array, measurement: Measurement, valid: np.ndarray, observe: bool
) -> tuple[Diagnosis, CleanSweep | None, str | None]:
    """Return the diagnosis with its key figures and observation, and the clean sweep or why there is none."""
    weather = measurement.reading("irradiance"), measurement.reading("temperature")
    found = Diagnosis("curve", irradiance=weather[0], temperature=weather[1])
    try:
        sweep = CleanSweep.of(measurement.voltage[valid], measurement.current[valid])
    except BadSweepError as error:
        return found, None, str(error)
    measured = Figures.of_sweep(sweep)
    observation = observe_sweep(array, sweep, *weather) if observe else None
    return replace(found, measured=measured, observation=observation), sweep, None


def _dark(found: Diagnosis, implied: float, min_irradiance: float) -> Diagnosis:
    reading = found.irradiance
    if reading is None:
        detail = f"The current is that of {implied:.0f} W/m², too dark to judge."
    elif doubt := falsely_dark(reading, implied):
        return replace(found.doubting(doubt), reason="bad_sensor" if reading < 0 else "low_irradiance")
    else:
        detail = f"{reading:.0f} W/m² is below the {min_irradiance:g} needed to judge."
    return found.inconclusive("low_irradiance", detail)


def _by_own_account(found: Diagnosis, measurement: Measurement) -> Diagnosis | None:
    """Refuse a measurement that its own devices distrust."""
    if flaw := measurement.flaw:
        return found.inconclusive("bad_sweep", flaw[0].upper() + flaw[1:].rstrip(".") + ".")
    if measurement.tracking is False:
        return found.inconclusive("not_tracking", "The inverter reports that it is not tracking the maximum.")
    span = measurement.irradiance_range
    if span and abs(span[1] - span[0]) > _STEADY_LIGHT * max(*span, _DIM):
        moved = (
            f"The irradiance moved between {min(span):.0f} and {max(span):.0f} W/m² during the measurement."
        )
        return found.inconclusive("unstable_irradiance", moved)
    return None


def _without_power(
    array: Array, found: Diagnosis, sweep: CleanSweep | None, voltage: float, current: float, points: int
) -> Diagnosis | None:
    """Judge an array that gives no current or no voltage in good light; None for any other."""
    if current >= _NO_CURRENT:
        if voltage >= _NO_VOLTAGE or current < _FULL_CURRENT or 1 < points < FEWEST_POINTS:
            return None
        fault = Finding("short_circuit", 1.0, {"modules": float(array.modules_per_string)})
    elif sweep and sweep.quality.noise < _STILL_A_CURVE and voltage > _LIT_VOLTAGE:  # as under snow
        fault = Finding("low_current", 1.0, {"fraction": round(1 - current, 3)})
    elif points == 1 and voltage > _SOME_VOLTAGE:
        idle = "There is voltage but no current: the inverter is not running."
        return found.inconclusive("not_tracking", idle)
    else:
        fault = Finding("open_string", 1.0, {"strings": array.strings})
    return replace(found, faults=(fault,))


def _by_quality(found: Diagnosis, sweep: CleanSweep) -> Diagnosis:
    quality = sweep.quality
    if quality.clipped:
        detail = (
            f"The current is clipped at {sweep.curve.current.max():.4g} A, the end of the tracer's range."
        )
        return found.inconclusive("bad_sweep", detail)
    if quality.noise > _NOISE:
        return found.inconclusive("bad_sweep", f"The current scatters by {quality.noise:.0%} of Isc.")
    if quality.rise > _RISE:
        detail = f"The current rises by {quality.rise:.1%} of Isc along the sweep, so the light was changing."
        return found.inconclusive("unstable_irradiance", detail)
    return found
