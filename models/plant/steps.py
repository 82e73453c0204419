"""Finding a step in the members' latest days. `blame.py` says whose it is, and `naming.py` what."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from models.plant import blame
from models.plant.memory import Change, InputMemory, Quantity, Reference
from models.plant.model import GOOD_KNOTS, Panel, PlantFit
from models.plant.robust import filled, mean, median, only, quantile, ratio, scatter
from models.plant.shade import SUNLIT
from models.plant.sky import sky_of
from models.types import Floats, Mask

LONGEST_LOOK = 9  # days in which a step is sought
BEFORE = 10  # days that say what the level was; few, so that a slope is no step
# The least step that is a change. They leave room above what the sound plants of `benchmarks.plants` do.
LEAST: dict[Quantity, float] = {"current": 0.055, "voltage": 0.018, "irradiance": 0.1, "temperature": 0.035}
_LEAST_BY_SENSOR = 0.11  # a sensor and an array differ in angle and spectrum, and so from day to day
# The scatter of a day's level, until a member's own is known
_USUAL_SCATTER: dict[Quantity, float] = {
    "current": 0.012,
    "voltage": 0.005,
    "irradiance": 0.03,
    "temperature": 0.008,
}
_SIGMAS = 5.0  # a step must be so many times its error
_LEAST_SIGMAS = 3.0  # of one day's scatter, which is the least that those come to
_LARGEST_ERROR, _SUNNY_HOURS = 0.06, 3.0  # of a step with so many hours of full weight on either side
_LAGS = (1, 2, 3, 5, 7)  # days apart, whose differences give the scatter
_DULL = 0.6  # of the least step: the error of a level that only dull hours have shown
_SHARED_WEATHER = 0.3  # the part of a day's variance that the next days share
_AFTER_A_GAP = 2.5  # times the usual error, where a level is known only from memory
# The weather moves the voltage by 0.4 % a kelvin. These are the scatters of its step from some days to
# the next: the least, the most, and across a gap in the data.
_CALM_WEATHER, _RESTLESS_WEATHER, _WEATHER_AFTER_A_GAP, _WEATHER_DAYS = 0.0105, 0.0175, 0.05, 3
_WINTER_WEATHER = 0.016  # the least while days are short, when warm fronts follow calm weeks
_BEYOND_WEEKS = 1.3  # a step is this many times as large as its lead over all but the oddest fifth of days
# The clear sky: how far the season moves it in some days, its scatter, and the cost of each day below it
_SEASON, _ABOVE_CLEAR_SKY, _CLOUDY_DAY = 0.02, 0.025, 0.6
_LAGGED = 0.6  # of the least step: an array that ends up less far ahead of its sisters has only caught up


@dataclass(frozen=True)
class Step:
    """A member's step, and the hours that show it."""

    panel: Panel
    member: int
    size: float
    error: float
    day: int  # the first that shows it
    reference: Reference
    heat: float  # the common weather's level before it
    deviation: Floats  # by day and hour, from the member's level before it
    known_onset: int | None = None

    @property
    def number(self) -> int:
        return int(self.panel.inputs[self.member])

    @property
    def quantity(self) -> Quantity:
        return self.panel.quantity_of(self.member)

    @property
    def hour_scatter(self) -> float:
        return float(self.panel.hour_scatter[self.member])

    def dated(self, onset: int) -> "Step":
        return replace(self, known_onset=onset)

    @cached_property
    def onset(self) -> int:
        """The hour, counted from the fit's first, from which the deviations lie nearer to the step."""
        if self.known_onset is not None:
            return self.known_onset
        start = max(self.day - 1, 0)
        weights = self.panel.weights[self.member, start:].ravel()
        share = np.clip(filled(self.deviation[start:].ravel() / self.size), -0.5, 1.5)
        gain = np.cumsum(((share - 0.5) * weights)[::-1])[::-1][:48]
        first = int(np.flatnonzero(gain >= gain.max() - 1e-9)[-1])
        # What came between two hours that are far apart, as overnight, is dated in the middle.
        seen = np.flatnonzero(weights[:first])
        return 24 * start + ((first + int(seen[-1]) + 2) // 2 if len(seen) else first)


def steps_in(fit: PlantFit, panel: Panel, memories: Sequence[InputMemory]) -> Iterator[list[Step]]:
    """Yield the steps that each span of the latest days shows, the shortest span first."""
    days = np.flatnonzero(np.isfinite(panel.days).any(axis=0))[::-1][:LONGEST_LOOK].tolist()
    search = _Search(fit, panel, memories)
    for day in search.worth_a_look(days):
        if found := search.from_day(day):
            yield found


def steps_in_the_dark(fit: PlantFit, memories: Sequence[InputMemory]) -> Iterator[list[Step]]:
    """Yield the steps of voltage that came during weeks of snow or darkness, when no day could show them.

    The first sunny days are set against the remembered level. The longest span comes first.
    """
    panel = fit.site
    back = np.array([memories[number].compared for number in panel.inputs]) & ~is_followed(panel)
    if not back.any() or len(panel.common) <= 2 * BEFORE:
        return
    sunny = replace(panel, usable=panel.usable & (panel.light >= SUNLIT))
    days = np.flatnonzero((np.isfinite(sunny.days) & back[:, None]).any(axis=0))
    search = _Search(fit, sunny, memories, back)
    for day in days[-LONGEST_LOOK:-2].tolist():
        if found := [step for step in search.from_day(day) if back[step.member]]:
            yield found


def is_followed(panel: Panel) -> Mask:
    """Find the members that have had enough good days for their remembered level to follow them."""
    return np.asarray((panel.weights.sum(axis=2) > 1).sum(axis=1) > BEFORE)


def levels_around(panel: Panel, day: int, until: int | None = None) -> tuple[Floats, Floats]:
    """Return each member's level in the days before this one, and in those from it on."""
    return _latest(panel.days[:, :day], BEFORE), _level(panel, slice(day, until))


def weather_step(panel: Panel, day: int, days: int = _WEATHER_DAYS) -> tuple[float, float]:
    """Return the common weather's level before this day, and its step since."""
    levels = panel.common_days
    before = float(_latest(levels[None, :day], days)[0])
    return before, float(median(levels[day:])) - before


def _level(panel: Panel, days: slice) -> Floats:
    levels, weights = panel.days[:, days], np.minimum(panel.weights[:, days].sum(axis=2), 4.0)
    middle, reach = median(levels)[:, None], 2 * _USUAL_SCATTER[panel.quantity]
    return mean(np.clip(levels, middle - reach, middle + reach), weights)


def _latest(levels: Floats, count: int) -> Floats:
    """Return the median of each row's last so many values."""
    later = np.cumsum(np.isfinite(levels)[:, ::-1], axis=1)[:, ::-1]
    return median(only(levels, later <= count))


class _Search:
    def __init__(
        self, fit: PlantFit, panel: Panel, memories: Sequence[InputMemory], back: Mask | bool = False
    ) -> None:
        """The members that are `back` are set against their remembered level, and not their days before."""
        self._fit, self._panel, self._back = fit, panel, back
        members = range(len(panel.inputs))
        self._quantities = [panel.quantity_of(member) for member in members]
        self._memories = [memories[number] for number in panel.inputs]
        self._least = np.array([LEAST[quantity] for quantity in self._quantities])
        if panel.quantity == "current" and (~panel.sensor).sum() == 1:
            self._least = np.maximum(self._least, _LEAST_BY_SENSOR)
        self._hours = panel.weights.sum(axis=2)
        self._open = [
            memory.open_changes(quantity)
            for memory, quantity in zip(self._memories, self._quantities, strict=True)
        ]

    def _day_scatter(self, step_day: int = 0) -> Floats:
        """From the differences between days that are near each other, and on the same side of the step."""
        days = self._panel.days
        gap = np.full((len(days), max(_LAGS)), np.nan)
        split = np.concatenate([days[:, :step_day], gap, days[:, step_day:]], axis=1)
        apart = np.concatenate([split[:, lag:] - split[:, :-lag] for lag in _LAGS], axis=1)
        count = np.isfinite(days).sum(axis=1)
        usual = np.array([_USUAL_SCATTER[quantity] for quantity in self._quantities])
        own = filled(scatter(apart)) / np.sqrt(2)
        return np.asarray(np.sqrt((count * own**2 + 4 * usual**2) / (count + 4)))

    def worth_a_look(self, days: list[int]) -> list[int]:
        """Keep the days from which the members seem to have moved apart. Most nights there is none."""
        panel, found = self._panel, []
        levels = panel.days
        if panel.quantity == "voltage":  # the weather takes part with half its step
            levels = np.concatenate([levels, -panel.common_days[None] / 2])
        known = np.isfinite(levels)
        least = 0.85 * np.maximum(self._least, _LEAST_SIGMAS * self._day_scatter()).min()
        sums, counts = np.zeros((2, len(levels), levels.shape[1] + 1))
        sums[:, 1:], counts[:, 1:] = filled(levels).cumsum(axis=1), known.cumsum(axis=1)
        for day in days:
            start = max(day - BEFORE, 0)
            before = (sums[:, day] - sums[:, start]) / np.maximum(counts[:, day] - counts[:, start], 1)
            seen = counts[:, -1] - counts[:, day]
            steps = ((sums[:, -1] - sums[:, day]) / np.maximum(seen, 1) - before)[seen > 0]
            returned = ((counts[:, day] == counts[:, start]) & (seen > 0)).any()
            if day > 0 and ((returned and day > BEFORE) or steps.max() - steps.min() > least):
                found.append(day)
        return found

    def from_day(self, day: int) -> list[Step]:
        panel = self._panel
        before, after = levels_around(panel, day)
        earlier = np.where(self._back, 0, np.isfinite(panel.days[:, :day]).sum(axis=1))
        remembered = np.array([memory.compared for memory in self._memories])
        before = np.where(earlier > 0, before, only(-panel.drift, remembered))
        steps = after - before
        if not np.isfinite(steps).any():
            return []
        errors = self._errors(day, earlier)
        # A member is seen against the others, and so their error is its own as well.
        weights = np.isfinite(steps) / errors**2
        others = np.sqrt(ratio(np.ones(len(steps)), weights.sum() - weights - 1e-6))
        least = np.maximum(self._least, _SIGMAS * np.hypot(errors, filled(others)) * np.isfinite(others))
        by_voltage = panel.quantity == "voltage"
        # Most steps are too small whoever has stayed, which is quickly seen.
        shifts = np.append(-steps, weather_step(panel, day)[1] if by_voltage else np.nan)
        if not (np.abs(steps + shifts[:, None]) >= least).any():
            return []
        heat, weather, weather_cost = self._weather(day) if by_voltage else (0.0, *self._sky(day))
        days = int(np.isfinite(panel.days[:, day:]).any(axis=0).sum())
        found = blame.blame(
            steps,
            np.maximum(errors, least / 4),
            least,
            partial(self._change_cost, before=before, day=day),
            weather,
            weather_cost,
            patient=days < LONGEST_LOOK - 2 or np.isfinite(steps).sum() < 2,
            weather_may_stay=by_voltage,  # the light is never the same for days
        )
        if found is None:
            return []
        residual = panel.residual - before[:, None, None]
        if found.stayed.any():
            base = median(only(residual, panel.weights > 0)[found.stayed], axis=0)
            reference: Reference = "sensor" if panel.sensor[found.stayed].all() else "sisters"
        elif by_voltage:
            base, reference = weather_step(panel, day)[0] + found.weather - panel.common, "past"
        else:
            return []
        return [
            Step(panel, m, float(found.steps[m]), float(errors[m]), day, reference, heat, residual[m] - base)
            for m in np.flatnonzero(found.steps).tolist()
        ]

    def _errors(self, day: int, earlier: np.ndarray) -> Floats:
        """Return the error of each member's step."""
        seen = np.isfinite(self._panel.days[:, day:])
        days, hours = np.maximum(seen.sum(axis=1), 1), (self._hours[:, day:] * seen).sum(axis=1)
        of_days = _SHARED_WEATHER + (1 - _SHARED_WEATHER) / days + 1 / np.clip(earlier, 1, BEFORE)
        before = np.where(earlier > 0, self._hours[:, max(day - 2 * BEFORE, 0) : day].sum(axis=1), np.inf)
        few = 1 / np.maximum(hours, 0.02) + 1 / np.maximum(before, 0.02)
        # What dull days show is not what sunny ones would, and more of them do not mend that.
        dull = _DULL * self._least * (1 / (1 + hours) + 3 / (1 + before))
        variance = self._day_scatter(day) ** 2 * of_days + self._panel.hour_scatter**2 * few + dull**2
        errors = np.sqrt(variance) * np.where(earlier > 0, 1.0, _AFTER_A_GAP)
        # In a short record, snow that differs from day to day is itself most of the scatter.
        sunny = (hours >= _SUNNY_HOURS) & (before >= _SUNNY_HOURS) & (earlier > 0)
        return np.asarray(np.where(sunny, np.minimum(errors, _LARGEST_ERROR), errors))

    def _weather(self, day: int) -> tuple[float, float, Callable[[Floats], Floats]]:
        """The warmth is a member too. A step of it must show against its last days and its last weeks."""
        heat, near = weather_step(self._panel, day)
        levels = self._panel.common_days[:day]
        known = np.flatnonzero(np.isfinite(levels))
        weeks = levels[known[-3 * BEFORE :]]
        far = _BEYOND_WEEKS * (heat + near - float(quantile(weeks, 0.2 if near < 0 else 0.8)))
        sigma = _RESTLESS_WEATHER
        if len(known) >= BEFORE:
            recent = levels[known[-2 * BEFORE :]]
            calm = _WINTER_WEATHER if self._fit.short_days else _CALM_WEATHER
            sigma = float(np.clip(0.8 * recent.std(), calm, _RESTLESS_WEATHER))
        waited = day - known[-1] if len(known) else 0
        sigma = min(sigma * max(waited / _WEATHER_DAYS, 1.0) ** 0.5, _WEATHER_AFTER_A_GAP)

        def cost(step: Floats) -> Floats:
            other = step + far - near
            return np.asarray((np.minimum(np.abs(step), np.abs(other)) * (step * other > 0) / sigma) ** 2 / 2)

        return float(median(weeks[-BEFORE // 2 :])), near, cost

    def _sky(self, day: int) -> tuple[float, Callable[[Floats], Floats]]:
        """The light may fall short of the clear sky on any day, but never exceeds it."""
        sky = sky_of(self._panel, day)
        if sky is None or not sky.is_well_known(day):
            return np.nan, np.abs
        cloudy = _CLOUDY_DAY * np.isfinite(sky.levels[day:]).sum()

        def cost(level: Floats) -> Floats:
            chance = (np.maximum(np.abs(level) - _SEASON, 0.0) / _ABOVE_CLEAR_SKY) ** 2 / 2
            return np.minimum(chance, np.where(level > 0, blame.BEYOND, cloudy))

        return sky.brightest(slice(day, None)), cost

    def _change_cost(self, steps: Floats, before: Floats, day: int) -> Floats:
        panel = self._panel
        costs = np.where(steps < 0, blame.FALL, blame.BEYOND)
        # Where each array stood by its datasheet, which says how far it can rise.
        level = panel.by_light[:, GOOD_KNOTS].mean(axis=1) + before
        for member in np.flatnonzero(~panel.sensor).tolist():
            best = np.fmax.reduce(np.delete(level, member), initial=np.nan)
            ahead = level[member] + steps[:, member] - best
            caught_up = (steps[:, member] > 0) & (
                ahead < np.maximum(_LAGGED * LEAST[panel.quantity], 0.3 * steps[:, member])
            )
            renewed = (steps[:, member] > 0) & self._has_just_gained(member, day)
            costs[caught_up | renewed, member] = blame.CLEANED
        # A probe that comes off reads too cold, and a sensor that gets dirty too dark.
        usual = (steps > 0) == (panel.quantity == "voltage")
        costs = np.where(panel.sensor, np.where(usual, blame.SENSOR, blame.FALL + blame.CLEANED), costs)
        for member, changes in enumerate(self._open):
            sizes = [self._latest_size(member, each) for each in changes if each.steady]
            if (lost := -sum(min(size, 0.0) for size in sizes)) > 0:
                costs[(steps[:, member] > 0) & (steps[:, member] < 1.5 * lost), member] = blame.CLEANED
            for size in {*sizes, sum(sizes)}:
                costs[np.abs(steps[:, member] + size) < 0.4 * abs(size), member] = blame.MENDED
        return costs

    def _latest_size(self, member: int, change: Change) -> float:
        """Return what a change does to a day's level now. That of a resistance depends on the light."""
        if not change.amps:
            return change.size
        current, weights = (
            self._fit.hours.current[self._panel.inputs[member], -3:],
            self._panel.weights[member, -3:],
        )
        return float(change.size * filled(mean(current.ravel(), weights.ravel()) / change.amps, 1.0))

    def _has_just_gained(self, member: int, day: int) -> bool:
        """New modules raise current and voltage together."""
        lately, site = self._fit.hours.numbers[max(day - 2, 0), 0], self._fit.site
        if any(each.size > 0 and each.began >= lately for each in self._memories[member].open_changes()):
            return True
        if self._panel is site:
            return False
        before, after = levels_around(site, day)
        steps = (after - before)[~site.sensor]
        return bool(steps[self._panel.inputs[member]] - quantile(steps, 0.25) > 1.5 * LEAST["voltage"])
