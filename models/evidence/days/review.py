"""The end of a day: what it does to an array's episodes, and what is learnt from it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from models.diagnosis.baseline import Baseline
from models.diagnosis.layout import other_length, other_strings
from models.evidence.days.episodes import Episode, follow
from models.evidence.days.history import History
from models.evidence.days.record import Day
from models.evidence.days.search import Search
from models.evidence.days.usual import Usual
from models.evidence.days.witnesses import ALONE, OUTPUT, PROBE, SENSOR, WITNESSES, Quantity
from models.features.observation import CURRENT, VOLTAGE, observe_point
from models.physics.array import Array
from models.physics.peaks import peak_table, usual_temperature
from models.types import Floats

Episodes: TypeAlias = dict[Quantity, Episode]

_DATASHEET_LIGHT = (280.0, 550.0, 1000.0)  # W/m²; in much less, offsets of meters and sensors outweigh it
_HIDES_VOLTAGE = 0.25  # under something that takes this much of the current, the voltage means nothing
# What no sound array gives for hours: so much more voltage than expected without a probe and with one, while
# it is not held back, and so many times its rated power.
_TOO_HIGH_ALONE, _TOO_HIGH_BY_PROBE, _HELD_BACK, _TOO_STRONG = 0.24, 0.08, -0.1, 1.45
_FULL_SUN = 0.9  # of its rated power, at the top of a clear day


def expected_when_sound(array: Array, baseline: Baseline | None) -> dict[int, Usual]:
    """Return, by witness, what the datasheet expects of an array, or its baseline where it has one."""
    offsets = np.zeros((len(_DATASHEET_LIGHT), 2))
    for row, light in enumerate(_DATASHEET_LIGHT if baseline else ()):
        weather = light, usual_temperature(light)
        observation = observe_point(array, *peak_table(array).at(*weather), *weather)
        offsets[row] = baseline.applied(observation).offset if baseline else 0.0
    return {
        column: Usual(
            _DATASHEET_LIGHT,
            tuple(offsets[:, VOLTAGE if witness.quantity == "voltage" else CURRENT].tolist()),
            (witness.scatter,) * len(_DATASHEET_LIGHT),
            witness.day_scatter,
        )
        for column, witness in WITNESSES.items()
    }


def end_day(
    array: Array, history: History, episodes: Episodes, day: Day, sound: Mapping[int, Usual], may_open: bool
) -> tuple[History, Episodes]:
    """Return the history and the episodes after one more day."""
    history = history.with_day(day)
    search = Search(array, history, sound)
    after: Episodes = {}
    quantities: tuple[Quantity, ...] = ("current", "voltage")
    for quantity in quantities:
        covered = any(covers(each.get("current")) for each in (episodes, after))
        before, dimmed = episodes.get(quantity), after["current"].size if "current" in after else 0.0
        if (
            episode := follow(before, array, history, search.days)
            if before
            else may_open and not covered and search.find(quantity, dimmed)
        ):
            after[quantity] = episode
        elif before:
            spoilt = [
                column for column, each in WITNESSES.items() if each.quantity == quantity or covers(before)
            ]
            history = history.without(spoilt, before.began)
    history = history.with_learnt(search.usuals(), set(quantities) - after.keys() - episodes.keys())
    layout = other_layout(array, search.days)
    return replace(history.without_lost_sisters(search.days), layout=layout), after


def covers(episode: Episode | None) -> bool:
    """Say whether so much current is lost that something must lie on the array."""
    return (
        episode is not None and episode.size > _HIDES_VOLTAGE and episode.case.symptom.kind == "low_current"
    )


def other_layout(array: Array, days: list[Floats]) -> str | None:
    """Return the sentence for an array that gives more than it can. Less is an episode, as any fault is."""
    today = days[-1]
    by_probe = today[today[:, SENSOR] > _HELD_BACK, PROBE]
    for deviations, limit in ((by_probe, _TOO_HIGH_BY_PROBE), (today[:, ALONE], _TOO_HIGH_ALONE)):
        # Every hour, since an inverter that limits its power raises the voltage for some.
        if len(known := deviations[np.isfinite(deviations)]) > 2 and known.min() > limit:
            return other_length(array, math.exp(np.median(known)))
    strongest = np.sort(np.concatenate([day[:, OUTPUT] for day in days]))[-2:].min()
    if strongest > _TOO_STRONG:
        return other_strings(array, max(round(array.strings * strongest / _FULL_SUN), 2) / array.strings)
    return None
