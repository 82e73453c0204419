"""Finding a lasting drop of voltage or current in an array's days, naming it, and finding its end.

A drop is sought against three references: the weeks before, which shows a sudden fault; the array's best
weeks, which shows a slow one; and the datasheet, which shows a large one that was always there.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from models.diagnosis.layout import other_length, other_strings
from models.diagnosis.types import Finding
from models.evidence.cases import Case, Symptom
from models.evidence.days.history import LONGEST_LOOK, History
from models.evidence.days.usual import Drop, Usual, drop_in, learn
from models.evidence.days.witnesses import (
    ALONE,
    FIRST_SISTER,
    LIGHT,
    OUTPUT,
    PROBE,
    SENSOR,
    TWIN_MISFIT,
    WITNESSES,
    Quantity,
)
from models.kinds import Kind
from models.physics.array import Array
from models.types import Floats

Reference: TypeAlias = Literal["recent", "best", "datasheet"]

# Standard deviations that a drop must reach, by the days that it has lasted. Days share their weather, so
# more of them help less than independent ones would.
_SIGMAS = {2: 4.0, 3: 3.0}
_SIGMAS_LATER = 2.7
_SPANS = (1, 2, 3, 4, 5, LONGEST_LOOK)  # the numbers of latest days that are tested
_FEWEST_HOURS = 6
_LIT_HOURS = 3
# A smaller drop of voltage is no short. The least that can be seen is a bypass diode, and alone a module.
_PART_OF_A_SHORT = 0.65
# Alone, the weather is the scatter. Hardly ever are three days 15 K warmer than the weeks before.
_SIGMAS_ALONE, _BEYOND_WEATHER = 2.3, 0.058
_SLIDES = 0.4  # a drop of voltage so large is more often snow on some rows than a short, so it must last too
_AGREES, _DENIES = 0.6, 0.35  # the shares of a drop that another witness must see to agree, and to deny it
_COVERED = 0.35  # a drop of current by which one day is enough, however unsteady: something lies on the array
_UNSTEADY_DAYS = 5  # that any other unsteady drop must last; snow has mostly slid off by then
_TOO_GOOD_VOLTAGE, _TOO_GOOD_LIGHT = 0.15, 1400.0  # no sound sister gives more: its layout is wrong
_WHOLE_STRINGS, _MOST_STRINGS = 0.025, 4  # a loss so near to whole strings, of so few, is no chance
_GONE, _STEP_BACK = 0.4, 0.7  # of a fault's size: what may be left of it, and how far the array must recover
_FORGOTTEN = 14  # days without a witness after which a fault can no longer be followed
_DAYS_FOR_SIZE = 3
_SAME_SEASON, _BACK = 14, 0.15  # alone, for so many days the old level still holds; a fault leaves this of it


@dataclass(frozen=True)
class Episode:
    """A lasting drop of one quantity. It keeps the name under which it was found."""

    case: Case
    began: int  # the first hour of its first day
    size: float
    light: float | None  # W/m²; for a drop that grows with the light, that at which it has this size
    references: dict[int, Usual]  # by witness: what it is measured against, frozen when it was found
    reference: Reference

    def size_at(self, light: Floats) -> Floats:
        return self.size * light / self.light if self.light else np.full_like(light, self.size)


class DayReview:
    """One look at an array's days, after the latest has ended."""

    def __init__(self, array: Array, history: History, sound: Mapping[int, Usual]) -> None:
        """`sound` has, by witness, what the datasheet or a baseline expects."""
        self._array, self._history, self._sound = array, history, sound
        self.days = [day.hours for day in history.days]
        spoke = np.isfinite(np.concatenate(self.days[-LONGEST_LOOK:])).sum(axis=0)
        self._columns = [column for column in WITNESSES if spoke[column]]
        self._usuals: dict[tuple[int, int], Usual | None] = {}

    def usuals(self) -> dict[int, Usual]:
        return {column: usual for column in self._columns if (usual := self._recent(column, 3))}

    def find(self, quantity: Quantity) -> Episode | None:
        """Return a new episode, if there is one."""
        columns = [column for column in self._columns if WITNESSES[column].quantity == quantity]
        for reference, span in self._looks(columns):
            usuals = {
                column: usual for column in columns if (usual := self._against(reference, column, span))
            }
            days = self.days[-span:]
            drops = {column: drop for column in usuals if (drop := drop_in(days, column, usuals[column]))}
            claims = [column for column, drop in drops.items() if self._is_fault(drop, column, reference)]
            for column in sorted(claims, key=lambda each: drops[each].error / drops[each].size):
                if agreeing := self._agreeing(column, drops, reference):
                    frozen = {each: usuals[each] for each in agreeing}
                    return self._begun(drops[column], column, frozen, reference, span)
        return None

    def follow(self, episode: Episode) -> Episode | None:
        """Return the episode after one more day, or None if it has ended."""
        within = [
            hours
            for day, hours in zip(self._history.days, self.days, strict=True)
            if day.first >= episode.began
        ]
        if not any(drop_in(self.days[-_FORGOTTEN:], *each) for each in episode.references.items()):
            return None
        if list(episode.references) == [ALONE] and episode.reference == "recent":
            size = self._size_by_steps(episode, within)
        else:
            size = self._size_by_level(episode, within)
        if size is None:
            return None
        episode = replace(episode, size=size)
        symptom, kind = episode.case.symptom, episode.case.symptom.kind
        finding = replace(symptom.finding, extent=self._extent(kind, size, episode.light))
        energy = (episode.case.energy_lost or 0.0) + self._energy(episode, self.days[-1:])
        symptom = replace(symptom, finding=finding, power_loss=-math.expm1(-size))
        return replace(episode, case=replace(episode.case, symptom=symptom, energy_lost=energy))

    def _size_by_level(self, episode: Episode, within: list[Floats]) -> float | None:
        def sizes(span: int) -> list[float]:
            grows = episode.light is not None
            drops = (drop_in(within[-span:], *each, grows) for each in episode.references.items())
            return sorted(
                drop.size * (episode.light or drop.light) / drop.light
                for drop in drops
                if drop and _SIGMAS_LATER * drop.error < episode.size
            )

        left = sizes(1 if episode.size > _COVERED else 2)
        least = min(episode.size, *(self._least(column, episode.reference) for column in episode.references))
        # Against the datasheet, a sound array keeps some of the misfit. A slow recovery must end it too.
        if left and left[len(left) // 2] < max(_GONE * episode.size, _AGREES * least):
            return None
        now = sizes(_DAYS_FOR_SIZE)
        return max(now[len(now) // 2], least) if now else episode.size

    def _size_by_steps(self, episode: Episode, within: list[Floats]) -> float | None:
        """Alone and without a probe the season moves the level, so only another step says anything."""
        latest, with_fault = within[-_DAYS_FOR_SIZE:], learn(within[:-_DAYS_FOR_SIZE], ALONE)
        level = drop_in(latest, ALONE, episode.references[ALONE], grows=False)
        if (
            len(within) <= _SAME_SEASON
            and level
            and len(latest) == _DAYS_FOR_SIZE
            and level.size < _BACK * episode.size
        ):
            return None
        drop = with_fault and len(within) > _SAME_SEASON and drop_in(latest, ALONE, with_fault, grows=False)
        recovered = drop and drop.always and drop.days > 1 and -drop.size > _STEP_BACK * episode.size
        return None if recovered else episode.size

    def _looks(self, columns: list[int]) -> Iterator[tuple[Reference, int]]:
        """Yield each reference and number of days that is worth testing, the latest day being low."""
        known = min(len(self.days), LONGEST_LOOK)
        spans: dict[Reference, list[int]] = {
            "recent": [span for span in _SPANS if span <= known],
            "best": [LONGEST_LOOK] * (known == LONGEST_LOOK),
            "datasheet": [span for span in _SPANS[:-1] if span <= known],
        }
        for reference in spans:
            if any(self._is_low_today(reference, column) for column in columns):
                yield from ((reference, span) for span in spans[reference])

    def _is_low_today(self, reference: Reference, column: int) -> bool:
        if usual := self._against(reference, column, 1):
            lost = usual.at(self.days[-1][:, LIGHT])[0] - self.days[-1][:, column]
            return bool(3 * (lost > self._least(column, reference) / 2).sum() > np.isfinite(lost).sum())
        return False

    def _against(self, reference: Reference, column: int, span: int) -> Usual | None:
        if reference == "recent":
            return self._recent(column, max(span, 3))
        if reference == "best":
            return self._history.best.get(column)
        if column >= FIRST_SISTER:
            hours = np.concatenate(self.days[-LONGEST_LOOK:])
            above = hours[:, ALONE] - hours[:, column - (column - FIRST_SISTER) % 2]
            too_high = 2 * (above > _TOO_GOOD_VOLTAGE).sum() > np.isfinite(above).sum()
            if too_high or hours[:, LIGHT].max() > _TOO_GOOD_LIGHT:
                return None
        return self._sound[column]

    def _recent(self, column: int, span: int) -> Usual | None:
        """Return what was usual before the last `span` days."""
        if (column, span) not in self._usuals:
            self._usuals[column, span] = self._history.usual(self.days[:-span], column)
        return self._usuals[column, span]

    def _least(self, column: int, reference: Reference) -> float:
        witness, sisters = WITNESSES[column], self._history.sisters
        least = {"recent": witness.step, "best": witness.drift, "datasheet": witness.misfit}[reference]
        twin = column >= FIRST_SISTER and sisters[(column - FIRST_SISTER) // 2] in self._history.twins
        if reference == "datasheet" and twin:
            least = TWIN_MISFIT[witness.quantity]
        if witness.quantity == "current":
            return least
        smallest = 1 / (self._array.modules_per_string if column == ALONE else self._array.groups_per_string)
        return max(least, _PART_OF_A_SHORT * smallest)

    def _is_fault(self, drop: Drop, column: int, reference: Reference) -> bool:
        chance = _SIGMAS.get(max(drop.days, 2), _SIGMAS_LATER) * drop.error
        if column == ALONE:
            chance = (
                min(_SIGMAS_ALONE * drop.error, _BEYOND_WEATHER)
                if drop.days > 2
                else max(chance, 2 * _BEYOND_WEATHER)
            )
        if (
            not drop.always
            or drop.lit_hours < _LIT_HOURS
            or drop.size < max(self._least(column, reference), chance)
        ):
            return False
        if WITNESSES[column].quantity == "current" and drop.size > _COVERED:
            return True
        if drop.grows and (column == ALONE or (column == PROBE and reference != "recent")):
            # A windless heat wave does the same, and so does a probe that has come loose.
            return drop.steady and drop.days >= _UNSTEADY_DAYS and column == ALONE
        needed = 2 + drop.grows if drop.steady and drop.size < _SLIDES else _UNSTEADY_DAYS
        return drop.hours >= _FEWEST_HOURS and drop.days >= needed

    def _agreeing(self, claimant: int, drops: Mapping[int, Drop], reference: Reference) -> list[int]:
        """Return the witnesses of a drop, unless as many that could have seen it deny it."""
        size, agree, deny = drops[claimant].size, [], 0
        for column, drop in drops.items():
            # Sisters may share a fault that a sensor shows. They do share the weather.
            may_deny = column < FIRST_SISTER or claimant not in (PROBE, SENSOR)
            able = max(self._least(column, reference), _SIGMAS_LATER * drop.error) < size
            if drop.size >= _AGREES * size:
                agree.append(column)
            elif drop.size < _DENIES * size and may_deny:
                # A probe that fails makes the voltage look low, without its having fallen.
                deny += able or (claimant, column, reference) == (PROBE, ALONE, "recent") or claimant == ALONE
        # The season would soon mislead the weakest witness, so it follows a fault only if no other can.
        return [column for column in agree if column != ALONE] or agree if len(agree) > deny else []

    def _begun(
        self, drop: Drop, column: int, frozen: dict[int, Usual], reference: Reference, span: int
    ) -> Episode:
        witness, loss = WITNESSES[column], -math.expm1(-drop.size)
        kind, *others = self._kinds(drop, witness.quantity)
        light = drop.light if drop.grows else None
        when = f"On {drop.days} days" if drop.days > 1 else "Through a day"
        how = f"{100 * loss:.0f} % below {witness.words}"
        detail = f"{when}, at nearly every hour, the {witness.quantity} was {how}."
        layout = None
        if reference == "datasheet" and drop.steady and len(self.days) <= LONGEST_LOOK:
            layout = (other_length if witness.quantity == "voltage" else other_strings)(self._array, 1 - loss)
            detail += f" It was so from the start, so the site file may be wrong. {layout}" if layout else ""
        elif reference == "best":
            detail += " It has come on slowly."
        finding = Finding(kind, 1.0, self._extent(kind, drop.size, light), tuple(others))
        # Points cannot show that a fault is dangerous, only that it is dear.
        symptom = Symptom(finding, loss, detail=detail, worst="major" if layout or others else "critical")
        episode = Episode(
            Case(symptom, "operating_point", confirmed=True),
            self._history.days[-span].first,
            drop.size,
            light,
            frozen,
            reference,
        )
        return replace(
            episode, case=replace(episode.case, energy_lost=self._energy(episode, self.days[-span:]))
        )

    def _kinds(self, drop: Drop, quantity: Quantity) -> list[Kind]:
        """Return the drop's kind, and then those that it cannot be told from."""
        if quantity == "voltage":
            if not drop.steady:
                return ["partial_shading", "short_circuit"]
            if drop.grows:
                return ["series_resistance"]
            return ["short_circuit"] if drop.light_varied else ["short_circuit", "series_resistance"]
        strings = self._array.strings
        lost = -math.expm1(-drop.size) * strings
        if strings == 1 or not drop.steady or lost < 1 - _WHOLE_STRINGS * strings:
            return ["low_current"]
        whole = strings <= _MOST_STRINGS and abs(lost - round(lost)) < _WHOLE_STRINGS * strings
        return (
            ["open_string", "low_current"]
            if whole and round(lost) < strings
            else ["low_current", "open_string"]
        )

    def _extent(self, kind: Kind, size: float, light: float | None) -> dict[str, float]:
        array, loss = self._array, -math.expm1(-size)
        match kind:
            case "short_circuit":
                diodes = max(round(loss * array.groups_per_string), 1)
                return {"modules": round(diodes / array.module.datasheet.groups, 2)}
            case "series_resistance" if light:
                return {"ohms": float(f"{loss * array.rated_ohms * 1000 / light:.2g}")}
            case "open_string":
                return {"strings": max(round(loss * array.strings), 1)}
            case "low_current":
                return {"fraction": round(loss, 3)}
        return {}

    def _energy(self, episode: Episode, days: list[Floats]) -> float:
        """Return the Wh that the drop took from these days."""
        hours, array = np.concatenate(days), self._array
        rated = array.module.datasheet.pmp * array.modules_per_string * array.strings
        return float(rated * hours[:, OUTPUT] @ np.expm1(episode.size_at(hours[:, LIGHT])))
