"""A lasting drop in an array's days: its name, its size and cost from day to day, and its end."""

import math
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from models.diagnosis.layout import other_length, other_strings
from models.diagnosis.types import Finding
from models.evidence.cases import Case, Symptom
from models.evidence.days.history import LONGEST_LOOK, History
from models.evidence.days.usual import Drop, Usual, drop_in, learn
from models.evidence.days.witnesses import ALONE, LIGHT, OUTPUT, WITNESSES, Quantity
from models.kinds import Kind
from models.physics.array import Array
from models.physics.datasheet import STC_IRRADIANCE
from models.types import Floats

Reference: TypeAlias = Literal["recent", "best", "datasheet"]

SIGMAS = 2.7  # standard deviations at which a witness can see a drop that lasts
COVERED = 0.35  # a drop of current so large comes and goes in a day: something lies on the array
_HALF = 0.7  # half of the voltage or more goes at once under snow, and hardly ever by shorts
_WHOLE_STRINGS, _MOST_STRINGS = 0.025, 4  # a loss so near to whole strings, of so few, is no chance
# A fault has gone when this much of its size is left, or of the least size that is raised.
_GONE, _GONE_OF_LEAST = 0.4, 0.6
_FORGOTTEN = 14  # days without a witness after which a fault can no longer be followed
_DAYS_FOR_SIZE = 3
# Alone, the old level holds for so many days, and a fault has gone when so little of it is left. Later the
# season has moved the level, and it takes a step back of this share.
_SAME_SEASON, _BACK, _STEP_BACK = 14, 0.15, 0.7


@dataclass(frozen=True)
class Episode:
    """A lasting drop of one quantity. It keeps the name under which it was found."""

    case: Case
    began: int  # the first hour of its first day
    size: float
    light: float | None  # W/m²; for a drop that grows with the light, that at which it has this size
    references: dict[int, Usual]  # by witness: what it is measured against, frozen when it was found
    reference: Reference
    least: float = 0.0  # the least drop that those witnesses raise

    @property
    def alone(self) -> bool:
        """Whether only the array's own current is its witness."""
        return list(self.references) == [ALONE]

    def size_at(self, light: Floats) -> Floats:
        return self.size * light / self.light if self.light else np.full_like(light, self.size)

    def size_in(self, days: list[Floats]) -> float | None:
        """Return the size in these days, by the middle of the witnesses that could have seen it."""
        drops = (drop_in(days, *each, self.light is not None) for each in self.references.items())
        sizes = sorted(
            drop.size * (self.light or drop.light) / drop.light
            for drop in drops
            if drop and SIGMAS * drop.error < self.size
        )
        return sizes[len(sizes) // 2] if sizes else None

    def charged(self, array: Array, days: list[Floats]) -> "Episode":
        """Return it with the energy that it took from these days."""
        hours = np.concatenate(days)
        lost = float(array.rated_power * hours[:, OUTPUT] @ np.expm1(self.size_at(hours[:, LIGHT])))
        return replace(self, case=replace(self.case, energy_lost=(self.case.energy_lost or 0.0) + lost))


def begin(
    array: Array,
    history: History,
    span: int,
    drop: Drop,
    witnesses: dict[int, Usual],
    reference: Reference,
    least: float,
) -> Episode:
    """Name a drop that the last `span` days have shown."""
    witness, loss = WITNESSES[next(iter(witnesses))], -math.expm1(-drop.size)
    kind, *others = _kinds(array, drop, witness.quantity, reference)
    light = drop.light if drop.grows else None
    when = f"On {drop.days} days" if drop.days > 1 else "Through a day"
    detail = (
        f"{when}, at nearly every hour, the {witness.quantity} was {100 * loss:.0f} % below {witness.words}."
    )
    layout = None
    if reference == "datasheet" and drop.steady and len(history.days) <= LONGEST_LOOK:
        layout = (other_length if witness.quantity == "voltage" else other_strings)(array, 1 - loss)
        detail += f" It was so from the start, so the site file may be wrong. {layout}" if layout else ""
    elif reference == "best":
        detail += " It has come on slowly."
    finding = Finding(kind, 1.0, _extent(array, kind, drop.size, light), tuple(others))
    symptom = Symptom(finding, loss, detail=detail, worst="major" if layout or others else "critical")
    case, days = Case(symptom, "operating_point", confirmed=True), history.days[-span:]
    episode = Episode(case, days[0].first, drop.size, light, witnesses, reference, min(least, drop.size))
    return episode.charged(array, [day.hours for day in days])


def follow(episode: Episode, array: Array, history: History, days: list[Floats]) -> Episode | None:
    """Return the episode after one more of the history's `days`, or None if it has ended."""
    if not any(drop_in(days[-_FORGOTTEN:], *each) for each in episode.references.items()):
        return None
    within = [hours for day, hours in zip(history.days, days, strict=True) if day.first >= episode.began]
    if episode.alone and episode.reference == "recent":
        return None if _has_stepped_back(episode, within) else episode.charged(array, days[-1:])
    # Against the datasheet a sound array keeps some of the misfit, and a slow recovery must end it too.
    gone = max(_GONE * episode.size, _GONE_OF_LEAST * episode.least)
    latest = [within[-1:]] if episode.size > COVERED else [within[-1:], within[-2:-1], within[-2:]]
    left = [size for each in latest if (size := episode.size_in(each)) is not None]
    if left and min(left) < gone:
        return None if max(left) < gone else episode
    episode = replace(episode, size=max(episode.size_in(within[-_DAYS_FOR_SIZE:]) or episode.size, gone))
    symptom = episode.case.symptom
    finding = replace(symptom.finding, extent=_extent(array, symptom.kind, episode.size, episode.light))
    symptom = replace(symptom, finding=finding, power_loss=-math.expm1(-episode.size))
    return replace(episode, case=replace(episode.case, symptom=symptom)).charged(array, days[-1:])


def _has_stepped_back(episode: Episode, within: list[Floats]) -> bool:
    latest, before = within[-_DAYS_FOR_SIZE:], within[:-_DAYS_FOR_SIZE]
    if len(within) <= _SAME_SEASON:
        level = drop_in(latest, ALONE, episode.references[ALONE], grows=False)
        return bool(before and level and level.size < _BACK * episode.size)
    with_fault = learn(before, ALONE)
    drop = with_fault and drop_in(latest, ALONE, with_fault, grows=False)
    return bool(drop and drop.always and drop.days > 1 and -drop.size > _STEP_BACK * episode.size)


def _kinds(array: Array, drop: Drop, quantity: Quantity, reference: Reference) -> list[Kind]:
    """Return the drop's kind, and then those that it cannot be told from."""
    if quantity == "voltage":
        if not drop.steady or (drop.size > _HALF and reference != "datasheet"):
            return ["partial_shading", "short_circuit"]
        if drop.grows:
            return ["series_resistance"]
        return ["short_circuit"] if drop.light_varied else ["short_circuit", "series_resistance"]
    strings = array.strings
    lost = -math.expm1(-drop.size) * strings
    if strings == 1 or not drop.steady or lost < 1 - _WHOLE_STRINGS * strings:
        return ["low_current"]
    whole = strings <= _MOST_STRINGS and abs(lost - round(lost)) < _WHOLE_STRINGS * strings
    return (
        ["open_string", "low_current"] if whole and round(lost) < strings else ["low_current", "open_string"]
    )


def _extent(array: Array, kind: Kind, size: float, light: float | None) -> dict[str, float]:
    loss = -math.expm1(-size)
    match kind:
        case "short_circuit":
            diodes = max(round(loss * array.groups_per_string), 1)
            return {"modules": round(diodes / array.module.datasheet.groups, 2)}
        case "series_resistance" if light:
            return {"ohms": float(f"{loss * array.rated_ohms * STC_IRRADIANCE / light:.2g}")}
        case "open_string":
            return {"strings": max(round(loss * array.strings), 1)}
        case "low_current":
            return {"fraction": round(loss, 3)}
    return {}
