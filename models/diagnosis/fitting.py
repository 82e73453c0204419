"""How large each fault is: the physical model fitted to a sweep, starting from the classifier's answer."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from models.curves.curve import Curve
from models.curves.keypoints import between_ends
from models.curves.shape import NODES, Shape
from models.diagnosis.fault_model import NAMES, FaultModel
from models.diagnosis.least_squares import Unknown, Values, minimise
from models.features.observation import CURRENT, SHAPE, VOLTAGE, Observation
from models.kinds import KINDS, Kind
from models.physics.circuit import first_quadrant
from models.physics.datasheet import STC_IRRADIANCE, STC_TEMPERATURE
from models.types import Floats

_MODEL_ERROR = 0.004  # in the shape's height; neighbouring bins share it, so it is not the tracer's noise
# Misfits at which no more strings, and no second shade, are tried
_GOOD_ENOUGH = 0.0025
_ONE_SHADE_WILL_DO = 0.009
_CLEARLY_BETTER = 0.7  # of the cost; a further string or shade always fits a little better
_NARROW = 0.2  # of a string's length; a narrower step gives no slope to follow until it is nearly in place
_REAL_LOSS = 2.5  # standard deviations of Isc, beyond which its loss is not put down to the sensor
_MOST_PLACES = 3  # of the leading fault that are tried, since each costs a whole fit
# Standard deviations of the gains in current and voltage where no sensor holds them: next to free
_UNSENSED_CURRENT, _UNSENSED_VOLTAGE = 0.3, 0.06
_REACH = 6  # standard deviations by which a tolerance may be stretched
_BREAKDOWNS = (-3, -4.5, -6.5, -10, -15, -22, -30)  # V, from back-contact cells to the toughest
_SHADES = tuple(kind for kind, row in KINDS.items() if row.shaded)


@dataclass(frozen=True)
class Fit:
    extents: dict[Kind, dict[str, float]]
    costs: dict[Kind, float]  # the share of the healthy power that mending each would bring back
    cost: float  # the sum of squares, with what it asks of the tolerances
    misfit: float  # root mean square in the shape's height, as a share of Isc and Voc
    curve: Curve  # in the measured weather
    healthy: Curve  # the same with the faults mended: it keeps the errors of sensors and datasheet
    stc: Curve
    in_weather: Callable[[float, float], Curve]  # at any other irradiance and temperature


def fit_faults(observation: Observation, kinds: tuple[Kind, ...]) -> Fit:
    """Return the faults of these kinds that explain the sweep best."""
    problem = _Problem(observation, kinds)
    values, cost = problem.solve()
    scale = np.exp(observation.offset)

    def curve(model: FaultModel, mended: Iterable[Kind] = ()) -> Curve:
        gone = {name for kind in mended for name in problem.names(kind)}
        left = model.curve({name: value for name, value in values.items() if name not in gone})
        return first_quadrant(left).scaled(scale[VOLTAGE], scale[CURRENT])

    faulty, healthy = curve(problem.model), curve(problem.model, kinds)
    gains = {kind: curve(problem.model, [kind]).peak_power - faulty.peak_power for kind in kinds}
    return Fit(
        {kind: _extent(observation, kind, values, "low_current" in kinds) for kind in kinds},
        {kind: gain / healthy.peak_power for kind, gain in gains.items()},
        cost,
        problem.misfit(values),
        faulty,
        healthy,
        curve(FaultModel(observation.array, STC_IRRADIANCE, STC_TEMPERATURE)),
        lambda irradiance, temperature: curve(FaultModel(observation.array, irradiance, temperature)),
    )


class _Problem:
    """The search for one sweep. Values go by the names of models.diagnosis.fault_model."""

    def __init__(self, observation: Observation, kinds: tuple[Kind, ...]) -> None:
        assert observation.sweep is not None
        self._observation, self._kinds, keys = observation, kinds, observation.sweep.keys
        self.model = FaultModel(
            observation.array, observation.weather.irradiance, observation.weather.temperature
        )
        # What the baseline knows to be normal is taken out of the sweep, leaving an array to its datasheet.
        offset = observation.offset
        self._isc, self._voc = keys.isc / math.exp(offset[CURRENT]), keys.voc / math.exp(offset[VOLTAGE])
        measured = Shape.of(between_ends(observation.sweep.curve, keys), keys.isc, keys.voc)
        self._shape = measured.above(Shape(NODES, offset[SHAPE]))
        quality = observation.sweep.quality
        self._noise = quality.noise / math.sqrt(max(quality.points / len(self._shape.along), 1))
        self._sigma = math.hypot(_MODEL_ERROR, self._noise)
        self._lost = -math.expm1(observation.deviation[CURRENT])
        # Shade that reaches every group lowers Isc as well.
        self._all_in_shade = (
            "partial_shading" in kinds
            and not {"low_current", "open_string"} & set(kinds)
            and self._lost > _REAL_LOSS * observation.normal.current
        )

    def names(self, kind: Kind) -> tuple[str, ...]:
        return NAMES[kind] + (("loss",) if kind == "partial_shading" and self._all_in_shade else ())

    def solve(self) -> tuple[Values, float]:
        unknowns = self._tolerances()
        values = dict.fromkeys(unknowns, 0.0)
        if not {"low_current", "open_string", "bypass_open"} & set(self._kinds) and not self._all_in_shade:
            values["gain"] = float(self._observation.deviation[CURRENT])
        starts: dict[Kind, list[Values]] = {}
        for kind in self._kinds:
            more, starts[kind] = self._starts(kind)
            unknowns |= more
            values |= starts[kind][0]
        leading = next((kind for kind in (*_SHADES, "short_circuit") if kind in starts), self._kinds[0])
        # A fault in more strings looks much like a deeper one in fewer, so it has to fit clearly better.
        cost = math.inf
        for start in self._placed(values, starts.pop(leading), starts.values()):
            trial, trial_cost = minimise(self._residuals, unknowns, start)
            if trial_cost < _CLEARLY_BETTER * cost:
                values, cost = trial, trial_cost
            if leading in _SHADES and self.misfit(values) < _GOOD_ENOUGH:
                break
        if leading in _SHADES and values["width"] < _NARROW and self.misfit(values) > _GOOD_ENOUGH:
            moved = self._best(values, [{}, *_grid(depth=np.linspace(0.1, 0.98, 12).tolist())])
            if moved != values:
                values, cost = minimise(self._residuals, unknowns, moved)
        if "partial_shading" in self._kinds and self.misfit(values) > _ONE_SHADE_WILL_DO:
            wider = unknowns | {"width2": Unknown(0.0, 1.0, 0.01), "depth2": unknowns["depth"]}
            del wider["soft"]  # the knee is settled, and is the dearest unknown to vary
            trial, trial_cost = minimise(self._residuals, wider, self._best(values, _second_shades(values)))
            if trial_cost < _CLEARLY_BETTER * cost:
                values, cost, unknowns = trial, trial_cost, wider
        if "short" in values:  # diodes short whole, and what is left over is the sensor's error
            groups = self._observation.array.groups_per_string
            whole = min(max(round(values["short"] * groups), 1), max(groups - 1, 0.5)) / groups
            del unknowns["short"]
            values, cost = minimise(self._residuals, unknowns, values | {"short": whole})
        return values, cost

    def misfit(self, values: Values) -> float:
        errors = self._residuals(values) * self._sigma
        return math.sqrt(max(float(errors @ errors) / len(errors) - self._noise**2, 0.0))

    def _residuals(self, values: Values) -> Floats:
        model = Shape.of(self.model.curve(values), self._isc, self._voc)
        return (model.at(self._shape.along) - self._shape.height) / self._sigma

    def _placed(
        self, values: Values, leading: list[Values], others: Iterable[list[Values]]
    ) -> Iterator[Values]:
        """Yield the best start for each place of the leading fault: in one string first, then in several."""
        places: dict[tuple[float, ...], list[Values]] = {}
        for start in leading:
            place = (start.get("strings", 1) > 1, start.get("short_in", 0), start.get("short_all", 0))
            width = start["width"] if "no_diode" in start else 0
            places.setdefault((*place, width), []).append(start)
        for _, candidates in sorted(places.items())[:_MOST_PLACES]:
            start = placed = self._best(values, candidates)
            for starts in others:
                start = self._best(start, starts)
            yield start if start == placed else self._best(start, candidates)

    def _best(self, values: Values, starts: Iterable[Values]) -> Values:
        return min((values | start for start in starts), key=self.misfit)

    def _tolerances(self) -> dict[str, Unknown]:
        normal, weather = self._observation.normal, self._observation.weather
        sigmas = {
            "gain": _UNSENSED_CURRENT if weather.irradiance_inferred else normal.current,
            "volts": _UNSENSED_VOLTAGE if weather.temperature_inferred else normal.voltage,
            # Each of these three moves the fill factor by about its usual scatter.
            "soft": 4 * normal.fill,
            "ohms": 0.6 * normal.fill,
            "leak": 0.5 * normal.fill,
        }
        # A tolerance that acts just as a fault does would only take a share of that fault.
        twins = {"loss": "gain", "series": "ohms", "shunt": "leak"}
        taken = {twins.get(name) for kind in self._kinds for name in self.names(kind)}
        return {
            name: Unknown(-_REACH * sigma, _REACH * sigma, 0.02 if name == "soft" else 0.002, sigma)
            for name, sigma in sigmas.items()
            if name not in taken
        }

    def _starts(self, kind: Kind) -> tuple[dict[str, Unknown], list[Values]]:
        """Return what a kind adds to the unknowns, and values to start from, the likeliest first."""
        array, loss = self._observation.array, {"loss": Unknown(0.0, 0.999, 0.002)}
        lost = min(max(self._lost, 0.0), 0.999)
        lower = -math.expm1(self._observation.deviation[VOLTAGE])
        widths = [w for w in (lower, 1.5 * lower, 2.2 * lower, 0.1, 0.33, 0.6) if 0.005 < w < 0.95]
        match kind:
            case "open_string":
                return {}, [{"open": min(max(round(lost * array.strings), 1), array.strings - 1)}]
            case "low_current":
                return loss, [{"loss": lost}]
            case "series_resistance":
                return {"series": Unknown(1e-4, 50, 0.002)}, [{"series": x} for x in (0.2, 0.06, 0.45, 1)]
            case "shunt_resistance":
                return {"shunt": Unknown(1e-4, 50, 0.002)}, [{"shunt": x} for x in (0.1, 0.03, 0.3)]
            case "short_circuit":
                spreads = (0, 1) if array.strings > 1 and "partial_shading" not in self._kinds else (0,)
                starts = [{"short": x, "short_all": spread} for spread in spreads for x in widths]
                return {"short": Unknown(0.002, 0.97, 0.004)}, starts
            case "line_line" if array.strings > 1:
                unknowns = {"gap": Unknown(0.005, 0.97, 0.005), "bridge": Unknown(0.02, 0.98, 0.03)}
                return unknowns, _grid(gap=widths, bridge=(0.2, 0.5, 0.8))
            case "partial_shading" | "bypass_open":
                unknowns, starts = self._shade_starts(kind)
                if self._all_in_shade:
                    edge = {"width": 1.0, "depth": max(lost, 0.02), "cells": -1.6, "strings": array.strings}
                    starts = [start | {"loss": lost} for start in starts]
                    return unknowns | loss, [*starts, edge | {"loss": 0.0, "short_in": 0}]
                return unknowns, starts
        return {}, [{}]

    def _shade_starts(self, kind: Kind) -> tuple[dict[str, Unknown], list[Values]]:
        array, sheet = self._observation.array, self._observation.array.module.datasheet
        group, one_cell = 1 / array.groups_per_string, -math.log(max(sheet.series_cells / sheet.groups, 1.3))
        unknowns = {"depth": Unknown(0.01, 1.0, 0.004), "cells": Unknown(one_cell, 0.0, 0.2)}
        depths = (0.15, 0.35, 0.55, 0.75, 0.93)
        if kind == "bypass_open":
            # Width and breakdown voltage act only as their product, so the width stays as it starts.
            widths = {group, 1 / array.modules_per_string} - ({1.0} if group < 1 else set())
            # Breakdown lets some current past the shade, so the depth is that of the loss in Isc or more.
            least = min(max(self._lost * array.strings, 0.05), 0.97)
            deeper = [least + (1 - least) * share for share in (0, 0.1, 0.3, 0.5, 0.7, 0.9)]
            starts = _grid(width=widths, depth=deeper, cells=(0,), breakdown=_BREAKDOWNS)
            starts += _grid(width=(group,), depth=depths, cells=(one_cell,), breakdown=(-6, -18))
            unknowns["breakdown"] = Unknown(-60, -2, 0.2)
            return unknowns, [start | {"no_diode": 1, "strings": 1} for start in starts]
        # A width below one group is a cell that breaks down before the group's diode conducts.
        unknowns["width"] = Unknown(0.1 * group, 1.0, 0.004)
        whole = {max(round(width / group), 1) * group for width in (0.04, 0.09, 0.18, 0.33, 0.55, 0.8)}
        widths = {width for width in whole if width < 0.99} | ({0.1} if group > 0.15 else set())
        strings = {1, min(2, array.strings), (array.strings + 1) // 2, array.strings}
        places = (0, array.strings - 1) if "short_circuit" in self._kinds and array.strings > 1 else (0,)
        return unknowns, _grid(width=widths, depth=depths, strings=strings, cells=(-0.3,), short_in=places)


def _grid(**axes: Iterable[float]) -> list[Values]:
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*map(sorted, axes.values()))]


def _second_shades(values: Values) -> Iterator[Values]:
    """Split the shade that was found in two, or put another beside it."""
    width, depth = values["width"], values["depth"]
    for apart in (0.08, 0.2):
        deeper, lighter = min(depth + apart, 0.99), max(depth - apart, 0.02)
        yield {"width": width / 2, "width2": width / 2, "depth": deeper, "depth2": lighter}
    yield from _grid(width2=((1 - width) / 5, (1 - width) / 2), depth2=(0.1, 0.3, 0.55, 0.85))


def _extent(observation: Observation, kind: Kind, values: Values, soiled: bool) -> dict[str, float]:
    array = observation.array
    match kind:
        case "partial_shading" | "bypass_open":
            groups = (values["width"] + values.get("width2", 0)) * array.groups_per_string
            groups = min(max(round(groups), 1), array.groups_per_string) * values["strings"]
            deepest = max(values["depth"], values["depth2"] if values.get("width2", 0) > 0.01 else 0)
            if not soiled and "loss" in values:
                groups, deepest = (
                    array.groups_per_string * array.strings,
                    1 - (1 - deepest) * (1 - values["loss"]),
                )
            return {"modules": round(groups / array.module.datasheet.groups, 2), "depth": round(deepest, 2)}
        case "short_circuit":
            strings = array.strings if values["short_all"] else 1
            return {"modules": round(values["short"] * array.modules_per_string * strings, 2)}
        case "open_string":
            return {"strings": max(values["open"], 1)}
        case "series_resistance":
            return {"ohms": significant(values["series"] * array.rated_ohms)}
        case "shunt_resistance":
            return {"ohms": significant(array.rated_ohms / values["shunt"])}
        case "low_current":
            return {"fraction": round(values["loss"], 3)}
    return {}


def significant(ohms: float) -> float:
    """Round to three digits."""
    return float(f"{ohms:.3g}")
