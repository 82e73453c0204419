"""How large each fault is: the physical model fitted to a sweep, starting from the classifier's answer."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from models.curves.curve import Curve
from models.curves.shape import NODES, Shape
from models.diagnosis.fault_model import (
    FINE_DEPTHS,
    NAMES,
    SEEP,
    STEPS,
    FaultModel,
    Starts,
    further_unknowns,
    grid,
)
from models.diagnosis.least_squares import Unknown, Unknowns, minimise
from models.features.observation import CURRENT, SHAPE, VOLTAGE, Observation
from models.kinds import KINDS, Kind
from models.physics.circuit import first_quadrant
from models.physics.datasheet import STC_IRRADIANCE, STC_TEMPERATURE
from models.types import Floats

_MODEL_ERROR = 0.004  # in the shape's height; neighbouring bins share it, so it is not the tracer's noise
NOISE_MISFIT = 0.0025  # nothing is left to explain, so no other place of a shade is tried
_ONE_SEEN = 0.005  # the misfit at which a single step that was read off the sweep needs no search for another
_ENOUGH_STEPS = 0.012  # that at which several do not, and at which no further step is tried
_CLEARLY_BETTER = 0.7  # of the cost; a further string or shade always fits a little better
_NARROW = 0.2  # of a string's length; a narrower step gives no slope to follow until it is nearly in place
_FADED = 0.06  # a depth at which a shade that was sought is all but gone
_REAL_LOSS = 2.5  # standard deviations of Isc, beyond which its loss is not put down to the sensor
_MOST_PLACES = 3  # of the leading fault that are tried, since each costs a whole fit
# Standard deviations of the gains in current and voltage where no sensor holds them: next to free
_UNSENSED_CURRENT, _UNSENSED_VOLTAGE = 0.3, 0.06
_REACH = 6  # standard deviations by which a tolerance may be stretched
_REACH_IN_SHADE = 3  # for those of the knee and the slopes, which would otherwise stand in for shallow steps
# The standard deviations of those three, in units of the fill factor's: each moves it by about that much.
_KNEE_TOLERANCES = {"soft": 4.0, "ohms": 0.6, "leak": 0.5}
# Of the healthy power: what one diode misses of a sound module's fill factor, in full light and in dim light
_BEND_AT_STC, _MOST_BEND = 0.012, 0.04
_STEP, _SOFT_STEP = 0.002, 0.02  # for the derivatives of the tolerances
_THINNEST = 0.01  # of a string; a narrower step says nothing of the shade's depth
_ROW_CELLS = 2  # of a group, that a shadow covers which passes through it
LEDGE_FROM = 0.45  # along the shape: nearer to Voc, a capacitive tracer can leave a ledge
_SHADES = tuple(kind for kind, row in KINDS.items() if row.shaded)


@dataclass(frozen=True)
class EquivalentShade:
    """The least shadow that gives, over sound diodes, the curve of shade over an open one.

    Shaded cells take a reverse voltage from the string. A sound diode allows its group no more than the
    group's own voltage of that, so the same cells, spread over enough groups, make the very same circuit.
    """

    modules: float  # that it reaches
    area: float  # that it covers, in modules


@dataclass(frozen=True)
class CurveFit:
    extents: dict[Kind, dict[str, float]]
    costs: dict[Kind, float]  # the share of the healthy power that mending each would bring back
    cost: float  # the sum of squares, with what it asks of the tolerances
    unknowns: int  # the sizes of faults that were free to vary
    misfit: float  # root mean square in the shape's height, as a share of Isc and Voc
    knee_misfit: float  # the same without the part near Voc
    curve: Curve  # in the measured weather
    healthy: Curve  # what the faults are costed against; see `_reference`
    equivalent_shade: EquivalentShade | None  # of an open diode
    stc: Curve
    in_weather: Callable[[float, float], Curve]  # at any other irradiance and temperature

    @property
    def leak_ohms(self) -> float:
        return self.extents.get("shunt_resistance", {}).get("ohms", math.inf)


def fit_faults(observation: Observation, kinds: tuple[Kind, ...], seeping: bool = False) -> CurveFit:
    """Return the faults of these kinds that explain the sweep best.

    With `seeping`, shaded cells may pass any current in reverse, which takes longer to fit.
    """
    problem = _Problem(observation, kinds)
    values, cost, unknowns = problem.solve(seeping)
    scale = np.exp(observation.offset)

    def curve(model: FaultModel, mended: Iterable[Kind] = ()) -> Curve:
        gone = {name for kind in mended for name in problem.names(kind)}
        left = model.curve({name: value for name, value in values.items() if name not in gone})
        return first_quadrant(left).scaled(scale[VOLTAGE], scale[CURRENT])

    faulty = curve(problem.model)
    healthy = _reference(observation, kinds, faulty, curve(problem.model, kinds))
    gains = {kind: curve(problem.model, [kind]).peak_power - faulty.peak_power for kind in kinds}
    return CurveFit(
        {kind: _extent(observation, kind, values, "low_current" in kinds) for kind in kinds},
        {kind: gain / healthy.peak_power for kind, gain in gains.items()},
        cost,
        unknowns,
        problem.misfit(values),
        problem.misfit(values, LEDGE_FROM),
        faulty,
        healthy,
        _equivalent_shade(observation, values) if "bypass_open" in kinds else None,
        curve(FaultModel(observation.array, STC_IRRADIANCE, STC_TEMPERATURE)),
        lambda irradiance, temperature: curve(FaultModel(observation.array, irradiance, temperature)),
    )


def _reference(observation: Observation, kinds: tuple[Kind, ...], faulty: Curve, mended: Curve) -> Curve:
    """Return the healthy curve. Its Isc and Voc are the measured ones, with what the faults took put back.

    That keeps the sensors' errors out of a fault's cost. Its shape is the datasheet's, and hardly the fit's:
    where a fault bends the curve, the tolerances take a part of that, and would hide its cost. Only a fault
    that merely scales the curve cannot do so.
    """
    assert observation.sweep is not None
    if all(KINDS[kind].sensor for kind in kinds):
        return mended
    keys, fitted, usual = observation.sweep.keys, Shape.of_model(mended), Shape.of_model(observation.healthy)
    bend = abs(fitted.curve(1.0, 1.0).peak_power / usual.curve(1.0, 1.0).peak_power - 1)
    most = min(_BEND_AT_STC * STC_IRRADIANCE / observation.weather.irradiance, _MOST_BEND)
    height = usual.height + (fitted.at(usual.along) - usual.height) * most / max(bend, most)
    return Shape(usual.along, height).curve(
        keys.isc * mended.current[0] / faulty.current[0], keys.voc * mended.voltage[-1] / faulty.voltage[-1]
    )


def _equivalent_shade(observation: Observation, values: Unknowns) -> EquivalentShade:
    array, sheet = observation.array, observation.array.module.datasheet
    group_cells = sheet.series_cells / sheet.groups
    cells = math.exp(values["cells"]) * group_cells * values["width"] * array.groups_per_string
    cell_volts = float(observation.healthy.voltage[-1]) / (array.groups_per_string * group_cells)
    groups = min(cells * (1 - values["breakdown"] / cell_volts) / group_cells, array.groups_per_string)
    return EquivalentShade(
        max(round(groups), 1) / sheet.groups, max(cells, _ROW_CELLS * groups) / sheet.series_cells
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
        self._shape = observation.sweep.shape.above(Shape(NODES, offset[SHAPE]))
        self._noise = observation.sweep.quality.noise_in(len(self._shape.along))
        self._sigma = math.hypot(_MODEL_ERROR, self._noise)
        # Shade that reaches every group lowers Isc as well.
        self._all_in_shade = (
            "partial_shading" in kinds
            and not {"low_current", "open_string"} & set(kinds)
            and -math.expm1(observation.deviation[CURRENT]) > _REAL_LOSS * observation.normal.current
        )
        self._starts = Starts(observation, kinds, self._shape, self._all_in_shade)

    def names(self, kind: Kind) -> tuple[str, ...]:
        return NAMES[kind] + (("loss",) if kind == "partial_shading" and self._all_in_shade else ())

    def solve(self, seeping: bool) -> tuple[Unknowns, float, int]:
        unknowns = self._tolerances()
        values = dict.fromkeys(unknowns, 0.0)
        if not {"low_current", "open_string", "bypass_open"} & set(self._kinds) and not self._all_in_shade:
            values["gain"] = float(self._observation.deviation[CURRENT])
        starts: dict[Kind, list[Unknowns]] = {}
        for kind in self._kinds:
            more, starts[kind] = self._starts.of(kind)
            unknowns |= more
            values |= starts[kind][0]
        if not starts:
            return *self._minimised(unknowns, values), 0
        values, cost = self._placed_best(values, unknowns, starts)
        if seeping:
            unknowns |= {"seep": SEEP}
            values, cost = self._minimised(unknowns, self._best(values, self._starts.seeping(values)))
        if "partial_shading" in self._kinds:
            values, cost = self._with_steps(values, cost, unknowns)
        if "short" in values:  # diodes short whole, and what is left over is the sensor's error
            groups = self._observation.array.groups_per_string
            whole = min(max(round(values["short"] * groups), 1), max(groups - 1, 0.5)) / groups
            del unknowns["short"]
            values, cost = self._minimised(unknowns, values | {"short": whole})
        sizes = (unknowns | further_unknowns(values)).keys() - self._tolerances().keys()
        # Open strings are read off Isc as a loss of light is, and Voc decides between them. Without a probe
        # it cannot, and the dead string, which matters more, keeps its lead.
        counted = "open" in values and not self._observation.weather.temperature_inferred
        return values, cost, len(sizes) + counted

    def misfit(self, values: Unknowns, up_to: float = math.inf) -> float:
        errors = self._residuals(values)[: max(self._shape.along.searchsorted(up_to), 1)] * self._sigma
        return math.sqrt(max(float(errors @ errors) / len(errors) - self._noise**2, 0.0))

    def _placed_best(
        self, values: Unknowns, unknowns: dict[str, Unknown], starts: dict[Kind, list[Unknowns]]
    ) -> tuple[Unknowns, float]:
        """Fit each place of the leading fault. Steps that the sweep shows are tried before any search."""
        leading = next((kind for kind in (*_SHADES, "short_circuit") if kind in starts), self._kinds[0])
        seen = self._starts.as_seen(self._noise) if leading == "partial_shading" else []
        others = [starts[kind] for kind in starts if kind != leading]
        best, cost = values, math.inf
        for candidates in filter(None, (seen, starts[leading])):
            for start in self._placed(values, candidates, others):
                trial, trial_cost = self._minimised(unknowns, start)
                # A fault in more strings looks much like a deeper one in fewer: it must fit clearly better.
                if trial_cost < _CLEARLY_BETTER * cost:
                    best, cost = trial, trial_cost
                if leading in _SHADES and self.misfit(best) < NOISE_MISFIT:
                    return best, cost
            # Another fault shifts what is read of a single step.
            enough = _ENOUGH_STEPS if further_unknowns(best) else 0 if others else _ONE_SEEN
            if candidates is seen and self.misfit(best) < enough:
                break
        if leading == "partial_shading" and best["depth"] < _FADED and self.misfit(best) > _ONE_SEEN:
            # A narrow step that starts at the wrong depth fades away instead of moving.
            trial, trial_cost = self._minimised(unknowns, self._best(values, self._starts.narrow()))
            best, cost = (trial, trial_cost) if trial_cost < _CLEARLY_BETTER * cost else (best, cost)
        if leading in _SHADES and not further_unknowns(best) and best["width"] < _NARROW:
            moved = self._best(best, [{}, *grid(depth=FINE_DEPTHS)])
            if moved != best:
                return self._minimised(unknowns, moved)
        return best, cost

    def _minimised(self, unknowns: dict[str, Unknown], start: Unknowns) -> tuple[Unknowns, float]:
        if further := further_unknowns(start):
            unknowns = unknowns | further
            del unknowns["soft"]  # the dearest to vary, and steps leave little of the knee
        return minimise(self._residuals, unknowns, start)

    def _with_steps(
        self, values: Unknowns, cost: float, unknowns: dict[str, Unknown]
    ) -> tuple[Unknowns, float]:
        """Add steps that have no clear corner, one at a time, for as long as each fits clearly better."""
        for count in range(sum(width in values for width, _ in STEPS), len(STEPS)):
            if self.misfit(values) < _ENOUGH_STEPS:
                break
            start = self._best(values, self._starts.further_step(values, count, self._residuals(values)))
            trial, trial_cost = self._minimised(unknowns, start)
            if trial_cost > _CLEARLY_BETTER * cost:
                break
            values, cost = trial, trial_cost
        return values, cost

    def _residuals(self, values: Unknowns) -> Floats:
        model = Shape.of(self.model.curve(values), self._isc, self._voc)
        return (model.at(self._shape.along) - self._shape.height) / self._sigma

    def _placed(
        self, values: Unknowns, leading: list[Unknowns], others: Iterable[list[Unknowns]]
    ) -> Iterator[Unknowns]:
        """Yield the best start for each place of the leading fault: in one string first, then in several."""
        places: dict[tuple[float, ...], list[Unknowns]] = {}
        for start in leading:
            place = (start.get("strings", 1) > 1, start.get("short_in", 0), start.get("short_all", 0))
            width = start["width"] if "no_diode" in start else 0
            places.setdefault((*place, width), []).append(start)
        for _, candidates in sorted(places.items())[:_MOST_PLACES]:
            start = placed = self._best(values, candidates)
            for starts in others:
                start = self._best(start, starts)
            yield start if start == placed else self._best(start, candidates)

    def _best(self, values: Unknowns, starts: Iterable[Unknowns]) -> Unknowns:
        return min((values | start for start in starts), key=self.misfit)

    def _tolerances(self) -> dict[str, Unknown]:
        normal, weather = self._observation.normal, self._observation.weather
        sigmas = {
            "gain": _UNSENSED_CURRENT if weather.irradiance_inferred else normal.current,
            "volts": _UNSENSED_VOLTAGE if weather.temperature_inferred else normal.voltage,
        } | {name: share * normal.fill for name, share in _KNEE_TOLERANCES.items()}
        knee_reach = _REACH_IN_SHADE if "partial_shading" in self._kinds else _REACH
        reach = {
            name: sigma * (knee_reach if name in _KNEE_TOLERANCES else _REACH)
            for name, sigma in sigmas.items()
        }
        # A tolerance that acts just as a fault does would only take a share of that fault.
        same_effect = {"loss": "gain", "series": "ohms", "shunt": "leak"}
        taken = {same_effect.get(name) for kind in self._kinds for name in self.names(kind)}
        return {
            name: Unknown(-reach[name], reach[name], _SOFT_STEP if name == "soft" else _STEP, sigma)
            for name, sigma in sigmas.items()
            if name not in taken
        }


def _extent(observation: Observation, kind: Kind, values: Unknowns, soiled: bool) -> dict[str, float]:
    array = observation.array
    match kind:
        case "partial_shading" | "bypass_open":
            groups = sum(values.get(width, 0) for width, _ in STEPS) * array.groups_per_string
            groups = min(max(round(groups), 1), array.groups_per_string) * values["strings"]
            deepest = max([values["depth"], *(values[d] for w, d in STEPS if values.get(w, 0) > _THINNEST)])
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
