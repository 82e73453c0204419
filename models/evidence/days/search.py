"""Seeking a lasting drop of voltage or current in an array's latest days.

A drop is sought against three references: the weeks before, which shows a sudden fault; the array's best
weeks, which shows a slow one; and the datasheet, which shows a large one that was always there.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from models.evidence.days.episodes import COVERED, SIGMAS, Episode, Reference, begin
from models.evidence.days.history import LONGEST_LOOK, History
from models.evidence.days.usual import Drop, Usual, drop_in, light_for
from models.evidence.days.witnesses import (
    ALONE,
    FIRST_SISTER,
    LIGHT,
    PROBE,
    SENSOR,
    TWIN_MISFIT,
    WITNESSES,
    Quantity,
)
from models.physics.array import Array

_SPANS = (1, 2, 3, 4, 5, LONGEST_LOOK)  # the numbers of latest days that are tested
_SHORT_SPAN = 3  # up to here, they share one reference
# Standard deviations that a drop of so few days must reach. Days share their weather, so more of them help
# less than independent ones would.
_EARLY_SIGMAS = {1: 4.0, 2: 4.0, 3: 3.0}
# Alone, the weather is the scatter. Hardly ever are three days 15 K warmer than the weeks before.
_SIGMAS_ALONE, _BEYOND_WEATHER = 2.5, 0.064
# Alone, the heat is inferred from the current. Where some is lost, the cells are hotter than it suggests.
_HIDDEN_HEAT = 0.15
_FEWEST_HOURS, _LIT_HOURS = 6, 3  # that must show a drop: more than a shadow lasts, and some in daylight
_SMALL, _WELL_LEARNT = 0.15, 12  # dull days will do for a drop below this, after so many days of learning
# A smaller drop of voltage is no short. The least that can be seen is a bypass diode, and alone a module.
_PART_OF_A_SHORT = 0.65
_SLIDES = 0.4  # a drop of voltage so large is more often snow on some rows than a short
_UNSTEADY_DAYS = 5  # that such a drop, or an unsteady one, must last; snow has mostly slid off by then
_AGREES, _DENIES = 0.6, 0.35  # the shares of a drop that another witness must see to agree, and to deny it
_TOO_GOOD_VOLTAGE, _TOO_GOOD_LIGHT = 0.15, 1400.0  # no sound sister gives more: its layout is wrong


class Search:
    """One look at an array's days, after the latest has ended."""

    def __init__(self, array: Array, history: History, sound: Mapping[int, Usual]) -> None:
        """`sound` has, by witness, what the datasheet or a baseline expects."""
        self._array, self._history, self._sound = array, history, sound
        self.days = [day.hours for day in history.days]
        spoke = np.isfinite(np.concatenate(self.days[-LONGEST_LOOK:])).sum(axis=0)
        self._columns = [column for column in WITNESSES if spoke[column]]
        self._usuals: dict[tuple[int, int], Usual | None] = {}

    def usuals(self) -> dict[int, Usual]:
        return {column: usual for column in self._columns if (usual := self._recent(column, _SHORT_SPAN))}

    def find(self, quantity: Quantity, dimmed: float) -> Episode | None:
        """Return a new episode, if there is one. `dimmed` is the size of a known drop of current."""
        columns = [column for column in self._columns if WITNESSES[column].quantity == quantity]
        for reference, span in self._looks(columns):
            usuals = {
                column: usual for column in columns if (usual := self._against(reference, column, span))
            }
            # Only voltage is lost in proportion to the light. Where current is, the inverter is clipping.
            days, grows = self.days[-span:], None if quantity == "voltage" else False
            drops = {each: drop for each in usuals if (drop := drop_in(days, each, usuals[each], grows))}
            claims = [
                column
                for column, drop in drops.items()
                if self._is_fault(drop, column, usuals[column], reference, dimmed)
            ]
            for column in sorted(claims, key=lambda each: drops[each].error / drops[each].size):
                if agreeing := self._agreeing(column, drops, reference):
                    frozen = {each: usuals[each] for each in agreeing}
                    least = min(self._least(each, reference) for each in agreeing)
                    return begin(self._array, self._history, span, drops[column], frozen, reference, least)
        return None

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
            lost = usual.at(light_for(self.days[-1], column))[0] - self.days[-1][:, column]
            # A third of the hours at half the size: a loose test, which only saves the work of the others.
            return bool(3 * (lost > self._least(column, reference) / 2).sum() > np.isfinite(lost).sum())
        return False

    def _against(self, reference: Reference, column: int, span: int) -> Usual | None:
        if reference == "recent":
            return self._recent(column, max(span, _SHORT_SPAN))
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

    def _is_fault(self, drop: Drop, column: int, usual: Usual, reference: Reference, dimmed: float) -> bool:
        chance = _EARLY_SIGMAS.get(drop.days, SIGMAS) * drop.error
        if column == ALONE and drop.days < _SHORT_SPAN:
            chance = max(chance, 2 * _BEYOND_WEATHER)
        elif column == ALONE:
            known = usual.days >= _WELL_LEARNT  # fewer days have not shown what the weather can do
            chance = min(_SIGMAS_ALONE * drop.error, _BEYOND_WEATHER) if known else _BEYOND_WEATHER
        large = drop.size - _HIDDEN_HEAT * dimmed * (column == ALONE) >= max(
            self._least(column, reference), chance
        )
        # Snow makes days dull, but it takes more than a little and does not leave the sisters alone.
        plain = column >= FIRST_SISTER and drop.size < _SMALL and drop.steady and usual.days >= _WELL_LEARNT
        if not (large and drop.always and (plain or drop.lit_hours >= _LIT_HOURS)):
            return False
        if WITNESSES[column].quantity == "current" and drop.size > COVERED:
            return True
        if drop.grows and column == PROBE and reference != "recent":
            return False  # a probe that has come loose does the same
        if drop.grows and column == ALONE:  # and so does a windless heat wave
            return drop.steady and drop.days >= _UNSTEADY_DAYS
        needed = 2 + drop.grows if drop.steady and drop.size < _SLIDES else _UNSTEADY_DAYS
        return drop.hours >= _FEWEST_HOURS and drop.days >= needed

    def _agreeing(self, claimant: int, drops: Mapping[int, Drop], reference: Reference) -> list[int]:
        """Return the witnesses of a drop, the claimant first; none if as many others deny it."""
        size, agree, deny = drops[claimant].size, [claimant], 0
        for column, drop in drops.items():
            # Sisters share the weather, but they may also share a fault that a sensor shows.
            may_deny = column < FIRST_SISTER or claimant not in (PROBE, SENSOR)
            able = max(self._least(column, reference), SIGMAS * drop.error) < size
            # A probe that fails makes the voltage look low, without its having fallen.
            able |= claimant == ALONE or (claimant, column, reference) == (PROBE, ALONE, "recent")
            if drop.size >= _AGREES * size and column != claimant:
                agree.append(column)
            deny += drop.size < _DENIES * size and may_deny and able
        if len(agree) <= deny:
            return []
        # The season would soon mislead the weakest witness, so it follows a fault only if no other can.
        return [column for column in agree if column != ALONE] or agree
