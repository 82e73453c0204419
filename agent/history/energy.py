"""The energy account of a site by array and period, and each array's rate of ageing."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from agent.config.settings import Site
from agent.history.record import open_watch
from agent.messages.energy import Account, Ageing, Lost
from agent.messages.health import Trend
from agent.store.documents import Documents
from agent.store.reader import Reader
from agent.system.times import Period, in_zone
from models.evidence.timing import HOUR
from models.plant.account import CAUSES
from models.plant.ageing import DAYS_NEEDED, YEAR, Levels, Rate
from models.plant.ledger import Ledger, ledgers
from models.plant.memory import InputMemory
from models.plant.watch import PlantWatch
from models.types import Indices, Mask

By: TypeAlias = Literal["day", "month", "year", "all"]

_EPOCH = date(1970, 1, 1)
_UNITS = {"day": "D", "month": "M", "year": "Y"}
_ENOUGH_LIGHT = 50.0  # Wh/m²; with less, a performance ratio is the sensor's offset


def noted_trend(memory: InputMemory | None) -> Trend | None:
    """Return the trend as the plant model last found it, which it does once a week."""
    return trend_of(Rate(*memory.rate), memory.days) if memory and memory.rate else None


def trend_of(found: Rate, days: int) -> Trend:
    rate, uncertainty = 100 * found.rate, 100 * found.uncertainty
    digits, decaying = 2 if uncertainty < 0.1 else 1, rate + uncertainty < 0
    figure = f"{rate:+z.{digits}f} ± {uncertainty:.{digits}f} % a year over {days / YEAR:.1f} years"
    text = (
        f"Power is decaying: {figure}." if decaying else f"No decay can be told from the scatter: {figure}."
    )
    basis = "the irradiance sensor, which may drift too" if found.by_sensor else "the clearest days"
    return Trend(
        percent_per_year=round(rate, 2),
        uncertainty=round(uncertainty, 2),
        days=days,
        decaying=decaying,
        text=f"{text} It is measured year on year, against {basis}.",
    )


def why_no_trend(days: int) -> str:
    """`days` lie between the array's first bright day and its last."""
    if days >= DAYS_NEEDED:
        return "A rate of ageing needs most seasons of two years, and this record has too many gaps."
    return f"A rate of ageing needs two years of data: {DAYS_NEEDED - days} more days."


def stored_watch(reader: Reader, site: Site) -> PlantWatch:
    """Return the plant model as a state has it. Nothing that is done with it is stored."""
    return open_watch(reader, site, Documents(reader.states()).plant)


@dataclass(frozen=True)
class Accounts:
    """The account of a period, which is worked out once and can then be summed in any way."""

    site: Site
    watch: PlantWatch
    period: Period = (None, None)
    only: str | None = None  # array

    @cached_property
    def ledgers(self) -> dict[str, Ledger]:
        """By array, for those that have any record, in the order of the site file."""
        found: dict[str, Ledger] = {}
        watch, spans = self.watch, self.watch.spans()
        since, until = (None if each is None else each.timestamp() / HOUR for each in self.period)
        if not spans:
            return {}
        start = max(min(first for first, _ in spans.values()), -np.inf if since is None else np.ceil(since))
        stop = min(max(last for _, last in spans.values()) + 1, np.inf if until is None else np.ceil(until))
        for section in watch.plant.sections if start < stop else ():
            if self.only in (None, *section.names):
                memories = watch.memories_of(section)
                levels, hours = self.levels[section.names[0]][0], range(int(start), int(stop))
                own = ledgers(section, watch.record, memories, levels, watch.midnight, hours, _local_days)
                found |= dict(zip(section.names, own, strict=True))
        for name in found.keys() & spans.keys():  # before it was first measured, nothing was missed
            found[name].sums["missing_hours"][found[name].days < _local_days(np.array(spans[name][:1]))] = 0.0
        return {
            name: found[name]
            for name in self.site.arrays
            if name in found and name in spans and self.only in (None, name)
        }

    @cached_property
    def levels(self) -> dict[str, tuple[Levels, int]]:
        until = self.period[1]
        return self.watch.levels(None if until is None else int(until.timestamp() // 86400) + 1)

    def rows(self, by: By) -> Iterator[Account]:
        """Yield each period's accounts, the oldest period first."""
        for start, end, chosen in self.periods(by):
            for name, ledger in self.ledgers.items():
                sums = {key: float(values[chosen].sum()) for key, values in ledger.sums.items()}
                yield self._account(name, start, end, sums, by == "all")

    def periods(self, by: By) -> Iterator[tuple[date, date, Mask]]:
        """Yield each period's first day, the day after its last, and which of the ledgers' days it has."""
        if not self.ledgers:
            return
        days = next(iter(self.ledgers.values())).days
        if by == "all":
            yield _date(days[0]), _date(days[-1] + 1), days == days
            return
        units = days.astype("datetime64[D]").astype(f"datetime64[{_UNITS[by]}]")
        since, until = self.period
        for unit in np.unique(units):
            start, end = (each.astype("datetime64[D]").item() for each in (unit, unit + 1))
            start = max(start, in_zone(since).date()) if since else start
            end = min(end, (in_zone(until) - timedelta(seconds=1)).date() + timedelta(1)) if until else end
            yield start, end, units == unit

    def ageing(self, name: str) -> Ageing:
        levels, number = self.levels[name]
        if since := self.period[0]:
            levels = levels.since(int(since.timestamp() // 86400))
        days = levels.days(number)
        if rate := levels.rate(number):
            return Ageing(**vars(trend_of(rate, days)))
        return Ageing(
            percent_per_year=None, uncertainty=None, days=days, decaying=False, text=why_no_trend(days)
        )

    def _account(self, name: str, start: date, end: date, sums: Mapping[str, float], whole: bool) -> Account:
        rated, price = self.site.arrays[name].array.rated_power, self.site.price
        measured, known = sums["covered_hours"] > 0 or sums["produced"] > 0, sums["blind_days"] < 0.5
        produced, expected = round(sums["produced"]), round(sums["expected"])
        lost: dict[str, int | None] = {cause: round(sums[cause]) for cause in CAUSES}
        lost["unexplained"] = expected - produced - sum(each or 0 for each in lost.values())
        for cause in self._unseen(name, sums):
            lost[cause] = lost[cause] or None
        if not (measured and known):
            lost = dict.fromkeys(lost) if not measured else lost | {"outage": None, "unexplained": None}
        closed = measured and known
        return Account(
            site=self.site.name,
            array=name,
            start=start,
            end=end,
            produced=produced if measured else None,
            expected=expected if closed else None,
            lost=Lost(**lost),
            cost=round(price * (expected - produced) / 1000, 2) if closed and price is not None else None,
            missing_hours=round(sums["missing_hours"], 1),
            specific_yield=round(produced / rated, 2) if measured else None,
            performance_ratio=(
                round(sums["sensed"] / rated / (sums["irradiation"] / 1000), 3)
                if sums["irradiation"] > _ENOUGH_LIGHT
                else None
            ),
            availability=round(1 - sums["outage"] / sums["expected"], 4) if closed and expected > 0 else None,
            assumed=round(sums["assumed"]),
            degradation=self.ageing(name) if whole else None,
        )

    def _unseen(self, name: str, sums: Mapping[str, float]) -> list[str]:
        """Return the causes of which these data could not have shown a loss that they do not show."""
        unseen = [] if self._has_rate[name] else ["degradation"]
        if not sums["irradiation"]:
            unseen.append("limited")  # an inverter clips all of its inputs alike
        if not sums["witnessed_hours"] and not sums["irradiation"]:
            unseen += ["soiling", "snow", "shade"]
        return unseen

    @cached_property
    def _has_rate(self) -> dict[str, bool]:
        return {name: levels.rate(number) is not None for name, (levels, number) in self.levels.items()}


def day_period(day: date) -> Period:
    start = datetime(day.year, day.month, day.day)
    return in_zone(start), in_zone(start + timedelta(1))


def _date(day: np.integer) -> date:
    return _EPOCH + timedelta(int(day))


def _local_days(hours: Indices) -> Indices:
    """Return the day, on people's calendar, in which the middle of each hour lies."""
    days, places = np.unique(hours // 24, return_inverse=True)
    offsets = np.array([_offset(day) for day in days.tolist()])
    return np.asarray((hours + 0.5 + offsets[places]) // 24).astype(np.intp)


def _offset(day: int) -> float:
    offset = in_zone(datetime.fromtimestamp(86400 * day + 43200, UTC)).utcoffset()
    return offset.total_seconds() / HOUR if offset else 0.0
