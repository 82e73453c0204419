"""The account over any time: the record is fitted a month at a time, and its hours are summed into days."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from models.evidence.timing import HOUR
from models.plant.account import CAUSES, Books, book, missing_daylight
from models.plant.ageing import Levels
from models.plant.fitting import fit
from models.plant.layout import Plant
from models.plant.memory import InputMemory
from models.plant.model import PlantFit
from models.plant.record import Column, HourlyRecord
from models.plant.review import WINDOW
from models.plant.robust import only, ratio
from models.types import Floats, Indices

_MARGIN = 5  # days on either side of a month, which are fitted with it
_FAULTS = ("short_circuit", "series_resistance", "open_string")
_DRAWN = 0.08  # of an input's best hour; in less, a share that is lost says little
# What is summed besides the losses. Energies are in Wh.
SUMS = (
    "produced",
    "expected",
    "assumed",  # of the expected, what rests on an ordinary day's light
    "blind_days",  # without production, and without anything to say what that cost
    "missing_hours",  # of daylight
    "covered_hours",
    "witnessed_hours",  # in which a sister or a sensor showed the light
    "irradiation",  # Wh/m²
    "sensed",  # what was produced while that was measured
    *CAUSES,
    *_FAULTS,  # the parts of "fault" that points have named
)


@dataclass(frozen=True)
class Ledger:
    """One input's sums for each day."""

    days: Indices  # since 1970, on people's calendar
    sums: dict[str, Floats]
    shade: NDArray[np.float32]  # the share that it took, by day and hour of the plant's day; NaN in the dark
    midnight: int  # the hour of the day (UTC) at which those begin


def ledgers(
    plant: Plant,
    record: HourlyRecord,
    memories: Sequence[InputMemory],
    levels: Levels,
    midnight: int,
    hours: range,
    day_of: Callable[[Indices], Indices],
) -> list[Ledger]:
    """Return each input's account of these hours since 1970. `day_of` says in which day an hour lies."""
    first, last = day_of(np.array([hours[0], hours[-1]])).tolist()
    days = np.arange(first, last + 1)
    sums = {name: np.zeros((len(plant), len(days))) for name in SUMS}
    shade = np.full((len(plant), len(days), 24), np.nan, np.float32)
    for found, own in _months(plant, record, memories, midnight, hours):
        books = book(found, memories)
        numbers = books.hours.numbers
        chosen = own[:, None] & (numbers >= hours.start) & (numbers < hours.stop)
        place = day_of(numbers[chosen]) - first
        for name, values in _by_hour(found, books, memories).items():
            np.add.at(sums[name].T, place, values[:, chosen].T)
        lit = books.expected > _DRAWN * books.expected.max(axis=(1, 2), keepdims=True)
        shade[:, place, np.nonzero(chosen)[1]] = only(ratio(books.lost["shade"], books.expected), lit)[
            :, chosen
        ]
    within = np.clip(days - levels.first, 0, levels.produced.shape[1] - 1)
    for number, memory in enumerate(memories):
        for cause, lost in levels.slow_losses(number, memory).items():
            energy = np.expm1(lost[within]) * sums["produced"][number]
            sums[cause][number] += energy
            sums["expected"][number] += energy
    return [
        Ledger(days, {name: values[number] for name, values in sums.items()}, shade[number], midnight)
        for number in range(len(plant))
    ]


def _months(
    plant: Plant, record: HourlyRecord, memories: Sequence[InputMemory], midnight: int, hours: range
) -> Iterator[tuple[PlantFit, np.ndarray]]:
    """Yield the fit of some weeks, and which of its days it is to speak for.

    The months lie on a fixed grid, so that a day's figures do not depend on the period that is asked for.
    """
    assert record.span
    stride, (oldest, newest) = WINDOW - 2 * _MARGIN, record.span
    # Today's levels say nothing of other years.
    memories = [replace(each, levels={}) for each in memories]
    for month in range((hours.start - midnight) // 24 // stride, (hours[-1] - midnight) // 24 // stride + 1):
        stop = min(max((month + 1) * stride + _MARGIN, oldest + WINDOW), newest + 2)
        start = max(min(month * stride - _MARGIN, stop - WINDOW), oldest - 1)
        found = record.hours(plant.names, 24 * start + midnight, stop - start)
        yield fit(plant, found, memories), np.arange(start, stop) // stride == month


def _by_hour(found: PlantFit, books: Books, memories: Sequence[InputMemory]) -> dict[str, Floats]:
    hours, faults = books.hours, {kind: np.zeros(books.produced.shape) for kind in _FAULTS}
    for number, memory in enumerate(memories):
        for change in (each for each in memory.changes if each.kind in faults):
            faults[str(change.kind)][number] += books.by_change.get(id(change), 0.0)
    sensed = hours[Column.IRRADIATION_TIME] > 0.9 * hours.covered
    return {
        "produced": books.produced,
        "expected": books.expected,
        "assumed": books.assumed * books.expected,
        "blind_days": books.blind[..., None] * np.full(24, 1 / 24),
        "missing_hours": missing_daylight(found, books) / HOUR,
        "covered_hours": hours.covered / HOUR,
        "witnessed_hours": books.compared.astype(float),
        "irradiation": sensed * hours[Column.IRRADIATION] / HOUR,
        "sensed": sensed * (hours[Column.ENERGY] + hours[Column.HELD_ENERGY]) / HOUR,
        **{str(cause): lost for cause, lost in books.lost.items()},
        **faults,
    }
