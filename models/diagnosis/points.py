"""Judging one operating point by itself, once it has passed screening.

This serves `diagnose`, the Python interface, and arrays with a model or a baseline of their own for points.
All other points are judged in batches by the plant model.
"""

import math
from dataclasses import replace as copied

import numpy as np

from models.curves.curve import line
from models.diagnosis.decision import NO_ANSWER, decide
from models.diagnosis.fitting import significant
from models.diagnosis.layout import other_length
from models.diagnosis.onnx_model import Model
from models.diagnosis.screening import contradicted
from models.diagnosis.types import Diagnosis, Finding, Hints, Measurement, TrackerPoint
from models.features.observation import CURRENT, VOLTAGE, Normal, Observation, Weather, observe_point
from models.kinds import Kind
from models.physics.array import Array, healthy_curve
from models.physics.circuit import voltage_at
from models.physics.peaks import PeakTable, peak_table, usual_temperature
from models.values import replace

_LIKE_SISTERS = 2.5  # standard deviations within which the model calls a point healthy, and is not asked
# The inferred temperatures that need no second look: from the coldest morning to a hot roof in full sun.
_COLDEST, _WARMEST_AIR, _HEATING, _HOTTEST = -20.0, 45.0, 0.03, 78.0  # °C, °C, K per W/m², °C
_BRIGHTEST = 1450.0  # W/m², at the edge of a cloud
# Of Vmp: this much more is beyond Voc, where there is no current; or beyond the coldest inferred weather.
_BEYOND_VOC, _BEYOND_COLDEST = 0.25, 0.12
_SISTERS_CURRENT, _SISTERS_VOLTAGE = 0.022, 0.008  # the scatter of sound strings side by side
_SOUND_SISTER = 3.0  # standard deviations within which a sister agrees with the sensors
_ABSORBED = 0.005  # a deviation so small is what inferred weather leaves of any fault
# A fault's trend with the light needs this many earlier points, over this range of ln(irradiance).
_TREND_POINTS, _TREND_RANGE = 5, 0.4
# About its line it may scatter by this much, and by this share of its slope, as no fault's is quite straight.
_TREND_SCATTER, _TREND_BEND = 0.02, 0.05
# A tracker on its way back to the maximum:
_SETTLED_AFTER = 30.0  # s; it has arrived between points that are further apart
_STILL_MOVING = 0.015  # of the voltage, from one point to the next
_STRIDE, _PACE = 0.06, 0.03  # of the voltage: the most that it moves at once, and more each second
_TOWARDS_VOC = 0.03  # above the healthy Vmp, where it restarts from
_SAME_LIGHT = 0.1  # a greater change of irradiance moves the point by itself
_ARRIVED = 0.1  # the probability of a fault below which a point is surely the maximum
_CLIMBING = 0.97  # of the last point's power


def by_power(measurement: Measurement, table: PeakTable) -> Measurement:
    """Return a point behind optimisers as the one that gives its power at the modules' own voltage."""
    power = abs(measurement.voltage.item() * measurement.current.item())
    if not 0 < power < math.inf:
        return measurement
    irradiance = min(max(table.irradiance_of(power / table.vmp), 1.0), _BRIGHTEST)
    temperature = measurement.reading("temperature")
    if temperature is None or not _COLDEST < temperature < _HOTTEST:
        temperature = usual_temperature(irradiance)
    voltage, _ = table.at(irradiance, temperature)
    return replace(measurement, voltage=np.array([voltage]), current=np.array([power / voltage]))


def inferred_weather(table: PeakTable, voltage: float, current: float) -> Weather | None:
    """Return the weather in which a point is the healthy maximum; None if that is no ordinary weather."""
    irradiance = table.irradiance_of(current)
    if not 0.1 < irradiance < _BRIGHTEST:
        return None
    temperature = usual_temperature(irradiance)
    for _ in range(2):  # the voltage is nearly linear in the temperature
        volts, amps = table.at(irradiance, temperature)
        temperature += (voltage - volts) / table.volts_per_kelvin
        if not _COLDEST < temperature < _HOTTEST:
            return None
    ordinary = temperature < _WARMEST_AIR + _HEATING * irradiance
    return Weather(irradiance * current / amps, temperature, True, True) if ordinary else None


def reference_sister(measurement: Measurement) -> tuple[float, float] | None:
    """Return the voltage and current that the middle sister leads one to expect, if that is more power."""
    voltage, current = abs(measurement.voltage.item()), abs(measurement.current.item())
    expected = []
    for sister in (each for each in measurement.sisters if each.voltage > 0 and each.current > 0):
        volts = voltage if sister.optimisers or measurement.optimisers else sister.voltage
        amps = sister.current * sister.voltage / volts
        expected.append((volts, amps))
    expected.sort(key=lambda each: each[0] * each[1])
    middle = expected[len(expected) // 2] if expected else None
    return middle if middle and middle[0] * middle[1] > voltage * current else None


def is_like(sister: tuple[float, float], voltage: float, current: float) -> bool:
    volts, amps = sister
    return (
        abs(voltage / volts - 1) < _LIKE_SISTERS * _SISTERS_VOLTAGE
        and abs(current / amps - 1) < _LIKE_SISTERS * _SISTERS_CURRENT
    )


def classify_point(screened: Diagnosis, measurement: Measurement, model: Model, hints: Hints) -> Diagnosis:
    """Name and size the fault of an operating point, against the sensors or else its sisters."""
    observation = screened.observation
    assert observation
    if observation.deviation[VOLTAGE] > (
        _BEYOND_COLDEST if observation.weather.temperature_inferred else _BEYOND_VOC
    ):
        detail = f"The voltage is more than these modules give in any weather. {_length(observation)}"
        return screened.inconclusive("uncertain", detail)
    alone = _classified(screened, observation, model, hints)
    before = hints.off_maximum
    arrived = alone.status == "healthy" and ((alone.decision or NO_ANSWER).fault_probability or 0) < _ARRIVED
    if before and not arrived and _recovering(before, measurement, observation):
        return screened.inconclusive("not_tracking", "The tracker is still seeking the maximum.")
    if doubt := contradicted(observation):
        return screened.doubting(doubt)
    readings, reference = observation.weather.readings, reference_sister(measurement)
    # A baseline with sensors is the finer reference, and knows how this string has always differed.
    if reference is None or (np.any(observation.normal.offset) and None not in readings):
        return alone
    sister = observe_point(observation.array, *reference, *readings, peak_table(observation.array))
    own = observation.vmp, observation.imp
    relative = against_sister(screened, observation.array, own, reference, sister.weather, model, hints)
    # What the sisters suffer too, such as snow, shows only against the sensors.
    limits = _SOUND_SISTER * np.array([sister.normal.current, sister.normal.voltage])
    sister_is_sound = bool((np.abs(sister.deviation) < limits).all())
    shows = relative.faults or relative.reason == "not_tracking"
    return relative if shows and (sister_is_sound or not alone.faults) else alone


def against_sister(
    screened: Diagnosis,
    array: Array,
    point: tuple[float, float],
    sister: tuple[float, float],
    weather: Weather,
    model: Model,
    hints: Hints,
) -> Diagnosis:
    """Classify a point in its sister's weather, with the sister's point as what is normal."""
    (volts, amps), light, heat = sister, weather.irradiance, weather.temperature
    vmp, imp = peak_table(array).at(light, heat)
    normal = Normal(np.log([amps / imp, volts / vmp]), _SISTERS_CURRENT, _SISTERS_VOLTAGE, 0.0)
    deviation, healthy = np.log([point[1] / imp, point[0] / vmp]), healthy_curve(array, light, heat)
    beside = Observation(array, Weather(light, heat), *point, None, healthy, (vmp, imp), deviation, normal)
    return _classified(replace(screened, by_sisters=True), beside, model, hints)


def as_power_fault(found: Diagnosis) -> Diagnosis:
    """Behind optimisers, all that is known of a fault is that power is missing."""
    if not (found.faults and found.decision and found.power_loss):
        return found
    confidence = min(sum(fault.confidence for fault in found.faults), 1.0)
    fault = Finding("low_current", confidence, {"fraction": round(found.power_loss, 3)}, ("partial_shading",))
    return replace(found, faults=(fault,))


def _length(observation: Observation) -> str:
    array, weather = observation.array, observation.weather
    temperature = (
        usual_temperature(weather.irradiance) if weather.temperature_inferred else weather.temperature
    )
    expected, _ = peak_table(array).at(weather.irradiance, temperature)
    return other_length(array, observation.vmp / expected) or "Check the module in the site file."


def _classified(screened: Diagnosis, observation: Observation, model: Model, hints: Hints) -> Diagnosis:
    trend = _trend(observation, hints)
    answer = model.classify(copied(observation, trend=trend) if trend else observation)
    decision = decide(model.card.classes, answer.probabilities) if answer else NO_ANSWER
    faults = tuple(replace(fault, extent=_extent(observation, fault.kind)) for fault in decision.findings)
    found = replace(screened, observation=observation, decision=decision, faults=faults)
    if decision.state:
        detail = "The point lies on the healthy curve, above its maximum: the inverter is limiting its power."
        return found.inconclusive("not_tracking", detail)
    return found if decision.label else found.inconclusive("uncertain", decision.why_unsure)


def follows_closely(before: TrackerPoint | None, now: Measurement) -> bool:
    """Say whether a tracker that was off the maximum may still be on its way back."""
    return (
        before is not None and now.seconds is not None and 0 <= now.seconds - before.seconds <= _SETTLED_AFTER
    )


def _recovering(before: TrackerPoint, now: Measurement, observation: Observation) -> bool:
    """Tell whether `now` continues a climb from a point at which the tracker was off the maximum.

    A tracker restarts from Voc and gains power step by step. A point that is elsewhere is judged for itself,
    or else one lost maximum would excuse every point for as long as the voltage is restless.
    """
    if now.seconds is None or not follows_closely(before, now):
        return False
    gap = now.seconds - before.seconds
    if now.irradiance and before.irradiance and abs(before.irradiance / now.irradiance - 1) > _SAME_LIGHT:
        return False
    step = abs(before.voltage / observation.vmp - 1)
    within_reach = step < _STRIDE + _PACE * gap or observation.deviation[VOLTAGE] > _TOWARDS_VOC
    climbing = observation.vmp * observation.imp > _CLIMBING * before.voltage * before.current
    return bool(step > _STILL_MOVING and within_reach and climbing)


def _trend(observation: Observation, hints: Hints) -> tuple[float, float] | None:
    """Return how the present fault's deviations go with the light, if it has lasted and they do so."""
    weather, normal = observation.weather, observation.normal
    if len(hints.fault_points) < _TREND_POINTS or None in weather.readings:
        return None
    light, *deviations = np.array(
        [*hints.fault_points, (math.log(weather.irradiance), *observation.deviation)]
    ).T
    if np.ptp(light) < _TREND_RANGE:
        return None
    slopes = []
    for values, sigma in zip(deviations, (normal.current, normal.voltage), strict=True):
        intercept, slope = line(light, values)
        if np.std(intercept + slope * light - values) > min(sigma, _TREND_SCATTER) + _TREND_BEND * abs(slope):
            return None
        slopes.append(slope)
    return slopes[0], slopes[1]


def _extent(observation: Observation, kind: Kind) -> dict[str, float]:
    """Return the size that a fault would have if it were of this kind, and the only one."""
    if np.abs(observation.deviation).max() < _ABSORBED:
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
