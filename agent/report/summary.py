"""What the page opens with: how the plant is doing, where its energy went, and what cannot be known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from agent.alarms.alarm import CURTAILED, DEGRADATION, DROPOUTS, NO_PRODUCTION
from agent.config.site import layout_questions
from agent.history.energy import Accounts
from agent.messages.energy import Account
from agent.messages.words import counted, energy, money
from agent.system.times import in_zone
from agent.views.alarm_history import AlarmRecord
from models.kinds import KINDS

CAUSES = {
    "outage": "Outages",
    "fault": "Faults",
    "shade": "Shade",
    "limited": "Inverter limits",
    "soiling": "Dirt",
    "snow": "Snow",
    "degradation": "Ageing",
    "unexplained": "Unexplained",
}
_OF_KIND = {
    NO_PRODUCTION: ("outage",),
    DROPOUTS: ("outage",),
    CURTAILED: ("limited",),
    DEGRADATION: ("degradation", "soiling"),
    "partial_shading": ("shade",),
    "low_current": ("soiling", "snow"),
}
_NOTICEABLE = 0.0005  # of the expected; less is left out of the waterfall, with what is unexplained
_RAISED_WITHIN = timedelta(days=9)  # of its cause's beginning
_NAMED = 6  # arrays in a sentence


@dataclass(frozen=True)
class Bar:
    """One row of the waterfall. Its ends are shares of the axis."""

    key: str
    title: str
    energy: float  # Wh
    left: float
    right: float


@dataclass(frozen=True)
class Summary:
    """The plant's account over the report's period. Energies are in Wh."""

    accounts: Accounts
    arrays: dict[str, Account]  # of the whole period

    @property
    def produced(self) -> int:
        return sum(each.produced or 0 for each in self.arrays.values())

    @property
    def lost(self) -> dict[str, int]:
        """By cause, as far as it is known."""
        totals = dict.fromkeys(CAUSES, 0)
        for account in self.arrays.values():
            for cause, amount in account.lost:
                totals[cause] += amount or 0
        return totals

    @property
    def expected(self) -> int:
        return self.produced + sum(self.lost.values())

    @property
    def is_whole(self) -> bool:
        """Whether every array's expected energy is known."""
        return all(each.expected is not None or each.produced is None for each in self.arrays.values())

    @property
    def specific_yield(self) -> float:
        return self.produced / sum(self.accounts.site.arrays[name].array.rated_power for name in self.arrays)

    @property
    def performance_ratio(self) -> float | None:
        rated = {name: self.accounts.site.arrays[name].array.rated_power for name in self.arrays}
        sums = {
            name: self.accounts.ledgers[name].sums
            for name, each in self.arrays.items()
            if each.performance_ratio
        }
        ideal = sum(rated[name] * own["irradiation"].sum() / 1000 for name, own in sums.items())
        return float(sum(own["sensed"].sum() for own in sums.values()) / ideal) if ideal else None

    @property
    def availability(self) -> float | None:
        return 1 - self.lost["outage"] / self.expected if self.is_whole and self.expected else None

    @property
    def uncompared(self) -> list[str]:
        """The arrays that had neither a sister nor a sensor to show their light."""
        ledgers = self.accounts.ledgers
        return [name for name in self.arrays if not ledgers[name].sums["witnessed_hours"].any()]

    def worth(self, watt_hours: float | None) -> str | None:
        site = self.accounts.site
        return (
            None
            if site.price is None or watt_hours is None
            else money(site.price * watt_hours / 1000, site.currency)
        )

    def sentence(self) -> str:
        subject = next(iter(self.arrays)) if self.accounts.only else "The plant"
        words = f"{subject} produced {energy(self.produced)}"
        named = {cause: amount for cause, amount in self.lost.items() if cause != "unexplained"}
        worst = max(named, key=named.__getitem__)
        if not self.is_whole:
            return f"{words}. It stood still for days, and nothing shows what that cost."
        if len(self.uncompared) < len(self.arrays) and self.expected:
            words += f", {min(100 * self.produced / self.expected, 100):.0f} % of what it could have"
        if named[worst] < 10 * _NOTICEABLE * self.expected or not named[worst]:
            return f"{words}."
        worth = f", worth {self.worth(named[worst])}" if self.worth(0) else ""
        return f"{words}. The largest loss was to {CAUSES[worst].lower()}: {energy(named[worst])}{worth}."

    def waterfall(self) -> list[Bar]:
        """Return the steps from expected to produced. The axis is cut, since the losses are small."""
        lost = {cause: amount for cause, amount in self.lost.items() if amount > _NOTICEABLE * self.expected}
        lost.pop("unexplained", None)
        if not lost:
            return []
        lost["unexplained"] = self.expected - self.produced - sum(lost.values())
        levels = [self.expected]
        for amount in lost.values():
            levels.append(levels[-1] - amount)
        start = max(min(levels) - 0.6 * (max(levels) - min(levels)), 0)
        places = [(level - start) / (max(levels) - start) for level in levels]
        steps = (
            Bar(cause, CAUSES[cause], -amount, *sorted(places[number : number + 2]))
            for number, (cause, amount) in enumerate(lost.items())
        )
        first, last = (
            Bar("expected", "Expected", self.expected, 0, places[0]),
            Bar("produced", "Produced", self.produced, 0, places[-1]),
        )
        return [first, *steps, last]

    def within_period(self, alarm: AlarmRecord) -> AlarmRecord:
        """Return an alarm with only the energy that it took in the period."""
        (since, until), ledger = self.accounts.period, self.accounts.ledgers.get(alarm.subject)
        began = alarm.began or alarm.since - _RAISED_WITHIN * (alarm.kind in KINDS)
        beyond = (since and began < since) or (until and (alarm.cleared is None or alarm.cleared > until))
        if not (beyond and alarm.energy_lost):
            return alarm
        if ledger is None:
            return replace(alarm, energy_lost=None)
        first, last = (
            (in_zone(each).date() - date(1970, 1, 1)).days if each else 10**6
            for each in (began, alarm.cleared)
        )
        own = alarm.kind in ledger.sums and ledger.sums[alarm.kind].any()
        causes = (alarm.kind,) if own else _OF_KIND.get(alarm.kind, ("fault",))
        taken = sum(
            ledger.sums[cause][(ledger.days >= first) & (ledger.days <= last)].sum() for cause in causes
        )
        return replace(alarm, energy_lost=min(float(taken), alarm.energy_lost) or None)

    def limits(self) -> Iterator[str]:
        """Yield what these data cannot show, each with what would."""
        site, ledgers = self.accounts.site, self.accounts.ledgers
        yield from layout_questions(site)
        unsensed = [name for name in self.arrays if not ledgers[name].sums["irradiation"].any()]
        if alone := self.uncompared:
            yield (
                f"Nothing shows how much light {_some(alone)} had. Dirt, or any loss of current of less than "
                "a third, looks like cloud there, and is in none of these figures. An irradiance sensor in "
                "the same plane would show it, as would a second input with the same `plane`."
            )
        if beside := [name for name in unsensed if name not in alone]:
            who = "The arrays are" if len(beside) == len(self.arrays) else f"{_some(beside)} are"
            yield (
                f"{who} measured against each other, so what strikes all alike looks like the weather: dirt, "
                "thin snow, and most of an inverter's clipping. An irradiance sensor would show it, and give "
                "the performance ratio."
            )
        first = self.accounts.watch.inputs[0]
        if len(site.arrays) == 1 and first.has_points and not first.levels.get("temperature"):
            yield (
                "With one input and no temperature probe, a shorted bypass diode, or one module of fifteen "
                "or more, looks like a warm week. A probe on the back of a module would show it."
            )
        if (
            self.lost["soiling"]
            and len(unsensed) < len(self.arrays)
            and all(each.lost.soiling for each in self.arrays.values())
        ):
            yield (
                "Dirt on all arrays looks the same as an irradiance sensor that has drifted. Cleaning "
                "one array tells which."
            )
        if assumed := sum(each.assumed for each in self.arrays.values()):
            yield (
                f"For {energy(assumed)} of the outages nothing showed the light, and an ordinary day's "
                "stands in for it. Deep snow looks like an outage too."
            )
        if (missing := max(each.missing_hours for each in self.arrays.values())) >= 3:
            yield (
                f"Up to {missing:,.0f} hours of daylight have no data. They count neither as produced nor "
                "as lost."
            )
        ageing = [each.degradation for each in self.arrays.values() if each.degradation]
        if all(each.percent_per_year is None for each in ageing):
            yield max(ageing, key=lambda each: each.days).text


def _some(names: Sequence[str]) -> str:
    if len(names) > _NAMED:
        return f"{', '.join(names[:_NAMED])} and {counted(len(names) - _NAMED, 'more array')}"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
