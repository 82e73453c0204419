"""What a step is, going by its shape: in which hours it shows, and how it goes with the current."""

import math
from dataclasses import dataclass

import numpy as np

from models.diagnosis.types import Finding
from models.kinds import Kind
from models.physics.array import Array
from models.plant.layout import HEAT
from models.plant.memory import Cause, Change
from models.plant.model import GOOD_KNOTS, PlantFit
from models.plant.robust import filled, mean, median, only, scatter
from models.plant.steps import BEFORE, Step
from models.types import Floats

COVERED = 0.35  # a drop of current so large shows in a day
_NEARLY_ALL = 0.8  # of the hours, that must show half of a step
_STEADY = 0.22  # of its size: the most that a steady step's hours scatter, beyond their usual
_DECISIVE = 6.0  # in doubt it is a short, which is the commoner
_FEWEST_HOURS = 8  # more than a shadow lasts
_UNSTEADY_DAYS = 5  # that a restless drop of voltage must last; snow has mostly slid off by then
# An array whose hours scatter also wanders, for days or for weeks, by so many times that scatter.
_FOR_DAYS, _FOR_WEEKS, _DOUBTFUL_DAYS = 4.5, 3.2, 6
_A_MODULE = 0.88  # a drop of so much of a module's voltage is no wandering
_SLIDES = 0.45  # a drop of voltage so large is more often snow on some rows than a short
_LEAST_UNSTEADY, _LEAST_RESISTANCE = 0.12, 0.025  # of the voltage
_DIFFUSE = 180.0  # W/m²; in less light there are no shadows, and a resistance does next to nothing
# A smaller drop of voltage is no short. The least is a bypass diode's, and with no reference a module's.
_PART_OF_A_DIODE, _PART_OF_A_MODULE = 0.62, 0.72
_WHOLE_STRINGS, _MOST_STRINGS = 0.03, 4  # a loss so near to whole strings, of so few, is no chance
_SNOW_AIR = 7.0  # °C; the air that the voltage implies, up to which snow can lie
_MILD_AIR = 22.0  # °C, at which the datasheet's usual voltage is reckoned


@dataclass(frozen=True)
class StepShape:
    """A step's hours, against a constant drop and against one in proportion to the current."""

    size: float
    amps: float | None  # the current at which it has that size, if it grows with the current
    decided: bool  # the hours tell those two apart
    steady: bool
    always: bool  # it is there at nearly every hour
    in_diffuse_light: bool  # it is there in such light too, as far as there was any
    hours: int
    days: int
    lit_hours: int


def shape_of(fit: PlantFit, step: Step) -> StepShape | None:
    panel, member = step.panel, step.member
    weights = np.where(np.isnan(step.deviation), 0.0, panel.weights[member])
    usual = _usual_scatter(step, weights)
    weights.reshape(-1)[: step.onset] = 0.0
    if (chosen := weights > 0).sum() < 3:
        return None
    drop, light, weight = step.deviation[chosen], panel.light[member][chosen], weights[chosen]
    noise = np.maximum(usual / np.sqrt(weight), 0.012 * (step.reference == "past"))
    size, amps, decided = _weighted_median(drop, np.sqrt(weight)), None, True
    expected = np.full(len(drop), size)
    if step.quantity == "voltage":
        current = filled(fit.hours.current[step.number][chosen])
        slope = _weighted_median(drop / np.maximum(current, 1e-6), weight * current)
        # By how much better, in squared standard deviations, the proportional drop fits
        better = _misfit(drop - expected, noise) - _misfit(drop - slope * current, noise)
        decided = abs(better) > _DECISIVE
        if better > _DECISIVE and light.max() > 2 * _DIFFUSE:
            weeks = fit.hours.current[step.number].ravel()
            amps = float(mean(weeks, weeks))  # that at which the energy is made
            size, expected = slope * amps, slope * current
    if size * step.size <= 0:
        return None
    shows = drop / np.where(expected == 0, size, expected) > 0.5
    # An hour whose scatter is as large as the drop can speak neither for it nor against it.
    telling = weight * np.minimum(np.abs(expected) / noise, 4.0) ** 2
    spread = _weighted_median(np.abs(drop - expected), np.sqrt(weight)) * 1.4826
    diffuse = light < _DIFFUSE
    return StepShape(
        size,
        amps,
        decided,
        spread < math.hypot(_STEADY * size, 2 * _weighted_median(noise, np.sqrt(weight))),
        bool(mean(shows.astype(float), telling) >= _NEARLY_ALL),
        amps is not None or diffuse.sum() < 3 or bool(median(drop[diffuse]) / size > 0.5),
        len(drop),
        int((chosen.sum(axis=1) >= 2).sum()),
        int((light > _DIFFUSE).sum()),
    )


def _usual_scatter(step: Step, weights: Floats) -> float:
    """Return how an hour of full weight scattered against the same references, before the step."""
    days = slice(max(step.day - 1 - BEFORE, 0), max(step.day - 1, 0))
    before = only(step.deviation * np.sqrt(weights), weights > 0.2)[days].ravel()
    enough = step.reference != "past" and np.isfinite(before).sum() >= _FEWEST_HOURS
    return max(step.hour_scatter, float(scatter(before)) if enough else 0.0)


def has_lasted(fit: PlantFit, step: Step, shape: StepShape) -> bool:
    """Say whether a step has been there for longer than a shadow, a cloud or a warm afternoon."""
    array = fit.plant.inputs[step.number].array
    like_strings = (
        step.quantity == "current" and of_current(array, shape.size, shape.steady, False)[2] == "fault"
    )
    # Snow can take just a string's share for a day.
    if (
        step.quantity == "current"
        and abs(shape.size) > COVERED
        and not (like_strings and is_cold(fit, step.day))
    ):
        return shape.always and shape.lit_hours >= 3 and shape.hours >= _FEWEST_HOURS / 2
    needed = 2 if step.reference != "past" and abs(shape.size) > 8 * step.error else 3
    if step.quantity == "voltage" and not _is_like_hardware(shape):
        needed = _UNSTEADY_DAYS
    elif step.quantity == "voltage" and abs(shape.size) < min(
        _FOR_DAYS * step.hour_scatter, 2 * _LEAST_RESISTANCE, _A_MODULE / array.modules_per_string
    ):
        needed = _DOUBTFUL_DAYS
    elif step.reference == "past" and shape.amps:  # a windless heat wave looks the same
        needed = _UNSTEADY_DAYS
    needed += step.quantity == "voltage" and not shape.decided and needed < _UNSTEADY_DAYS
    lit = shape.lit_hours >= 4 or (step.reference == "sisters" and shape.steady)
    return shape.always and lit and shape.hours >= _FEWEST_HOURS and shape.days >= needed


def name(fit: PlantFit, step: Step, shape: StepShape) -> Change | None:
    """Return a step as a change; None for a drop of voltage that is too small to be any fault."""
    array, began = fit.plant.inputs[step.number].array, fit.hours.first + step.onset
    change = Change(step.quantity, began, shape.size, None, step.reference, amps=shape.amps, heat=step.heat)
    if step.quantity == "temperature":
        change.kind, change.steady = "sensor_fault", False
    elif step.quantity == "irradiance" or shape.size > 0:
        pass  # a gain needs no alarm, and the checks of sensors tell of one that is dirty
    elif step.quantity == "current":
        change.steady = shape.steady and shape.size > -2 * COVERED - 0.1
        snow = (not shape.steady or shape.size < -COVERED) and is_cold(fit, step.day)
        change.kind, change.alternatives, change.cause = of_current(array, shape.size, shape.steady, snow)
        change.steady = change.cause == "fault" or (change.steady and not snow)
    elif not _is_like_hardware(shape):
        if shape.size > -_LEAST_UNSTEADY:
            return None
        change.kind, change.alternatives, change.steady = "partial_shading", ("short_circuit",), False
        change.cause = "snow" if shape.size < -_SLIDES and is_cold(fit, step.day) else "shade"
    elif shape.size > -max(_FOR_WEEKS * step.hour_scatter, _LEAST_RESISTANCE * bool(shape.amps)):
        return None
    elif shape.amps:
        change.kind, change.cause = "series_resistance", "fault"
        change.alternatives = () if shape.decided else ("short_circuit",)
    elif -math.expm1(shape.size) < least_short(array, step.reference == "past"):
        return None
    else:
        change.kind, change.cause = "short_circuit", "fault"
        change.alternatives = () if shape.decided else ("series_resistance",)
        change.size = in_whole_modules(array, shape.size) if step.reference == "past" else shape.size
    return change


def in_whole_modules(array: Array, size: float) -> float:
    """Round a short that the weather blurs to the likeliest: one of whole modules."""
    count = array.modules_per_string
    return math.log1p(-min(max(round(-math.expm1(size) * count), 1), count - 0.5) / count)


def least_short(array: Array, alone: bool) -> float:
    return (
        _PART_OF_A_MODULE / array.modules_per_string if alone else _PART_OF_A_DIODE / array.groups_per_string
    )


def of_current(array: Array, size: float, steady: bool, snow: bool) -> tuple[Kind, tuple[Kind, ...], Cause]:
    """Return the kind of a drop of current, those that it cannot be told from, and its cause."""
    strings = array.strings
    lost = -math.expm1(size) * strings
    if strings > 1 and steady and lost > 1 - _WHOLE_STRINGS * strings:
        whole = strings <= _MOST_STRINGS and abs(lost - round(lost)) < _WHOLE_STRINGS * strings
        if whole and round(lost) < strings:
            return "open_string", ("low_current",), "fault"
        return "low_current", ("open_string",), "snow" if snow else "soiling"
    return "low_current", (), "snow" if snow else "soiling"


def is_cold(fit: PlantFit, day: int) -> bool:
    """Say whether snow can have lain since this day, by the probes or else by the voltages."""
    days = slice(max(day - 2, 0), None)
    if np.isfinite(probes := median(fit.hours.temperature[:, days], axis=0)).any():
        return bool(np.nanmin(probes) < _SNOW_AIR - 3)
    site = fit.site
    level = median(only(site.by_light[:, GOOD_KNOTS].mean(axis=1), ~site.sensor))
    warmth = np.fmax.reduce(site.common_days[days], initial=np.nan) + level
    # A datasheet may be off by as much as 15 K make, so short days count as well.
    return bool(_MILD_AIR + warmth / HEAT < (_MILD_AIR if fit.short_days else _SNOW_AIR))


def finding(array: Array, changes: list[Change]) -> Finding:
    """Return an input's changes of one kind as one fault."""
    first, size = changes[0], sum(each.size for each in changes)
    loss, extent = -math.expm1(size), {}
    match first.kind:
        case "short_circuit":
            diodes = max(round(loss * array.groups_per_string), 1)
            extent = {"modules": round(diodes / array.module.datasheet.groups, 2)}
        case "series_resistance":
            volts = array.module.datasheet.vmp * array.modules_per_string
            ohms = sum(-math.expm1(each.size) * volts / each.amps for each in changes if each.amps)
            extent = {"ohms": float(f"{ohms:.2g}")} if ohms else {}
        case "open_string":
            extent = {"strings": max(round(loss * array.strings), 1)}
        case "low_current":
            extent = {"fraction": round(loss, 3)}
    return Finding(first.kind, 1.0, extent, first.alternatives)  # type: ignore[arg-type]


def _is_like_hardware(shape: StepShape) -> bool:
    return shape.steady and shape.in_diffuse_light and shape.size > -_SLIDES


def _misfit(errors: Floats, noise: Floats) -> float:
    """Return the sum of squares, in which a stray hour counts for little."""
    return float((4 * np.log1p((errors / noise) ** 2 / 4)).sum())


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    sums = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(sums, sums[-1] / 2)])
