"""Labelled measurements, screened as diagnosis screens them and turned into a method's features."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from models.diagnosis.card import ModelClass
from models.diagnosis.screening import screen
from models.diagnosis.types import Measurement
from models.features.methods import METHODS
from models.features.observation import Observation
from models.physics.array import Array
from models.training.conditions import SimulatedFault
from models.training.curricula import COMMON
from models.training.labels import in_order, label_of
from models.training.simulation import Simulation, UnseenError
from models.types import Floats

_WRITING = 1  # keeps the draws of `simulate` apart from those of `train` and `evaluate` with the same seed

Labelled = tuple[ModelClass, Measurement]


@dataclass
class Screener:
    """Passes what a model would be asked about, and counts the rest."""

    array: Array
    min_irradiance: float
    skipped: Counter[str] = field(default_factory=Counter)  # by cause
    labels: set[ModelClass] = field(default_factory=set)  # all that were met
    without_weather: int = 0  # of those that passed
    weathers: set[tuple[float, float]] = field(default_factory=set)  # up to two, to tell if it ever changed

    def observations(
        self, labelled: Iterable[Labelled], needs_sweep: bool = False
    ) -> Iterator[tuple[ModelClass, Observation]]:
        for label, measurement in labelled:
            self.labels.add(label)
            if needs_sweep and measurement.source != "curve":
                self.skipped["operating_point"] += 1
                continue
            screened = screen(self.array, measurement, self.min_irradiance)
            if screened.observation is None or screened.reason or screened.faults:
                self.skipped[screened.reason or "no_power"] += 1
                continue
            weather = screened.observation.weather
            self.without_weather += weather.irradiance_inferred or weather.temperature_inferred
            if len(self.weathers) < 2:
                self.weathers.add((weather.irradiance, weather.temperature))
            yield label, screened.observation

    @property
    def summary(self) -> str:
        return ", ".join(f"{count} {cause}" for cause, count in self.skipped.most_common())


@dataclass(frozen=True)
class Examples:
    classes: tuple[ModelClass, ...]
    features: Floats
    labels: np.ndarray  # places in `classes`

    @classmethod
    def of(cls, method: str, observations: Iterable[tuple[ModelClass, Observation]]) -> "Examples":
        extract, names, rows = METHODS[method].features, [], []
        for label, observation in observations:
            names.append(label)
            rows.append(extract(observation))
        classes = in_order(names)
        return cls(classes, np.array(rows), np.array([classes.index(name) for name in names], dtype=np.intp))

    def only(self, rows: np.ndarray) -> "Examples":
        return Examples(self.classes, self.features[rows], self.labels[rows])


def simulated(
    simulation: Simulation,
    counts: Sequence[tuple[SimulatedFault, int]],
    seed: tuple[int, ...],
    progress: Callable[[float], None] = lambda share: None,
    leave_out: Callable[[str], None] | None = None,
) -> Iterator[Labelled]:
    """Yield so many of each condition. With `leave_out`, one that does not show is reported and no error."""
    done, total = 0, sum(count for _, count in counts)
    for place, (condition, count) in enumerate(counts):
        repeats = [each for each, _ in counts[:place]].count(condition)
        try:
            batch: Iterable[Measurement] = simulation.measurements(condition, count, (*seed, repeats))
            for measurement in list(batch) if leave_out else batch:
                done += 1
                progress(done / total)
                yield condition.label, measurement
        except UnseenError:
            if leave_out is None:
                raise
            leave_out(f"{label_of(condition.label)} is left out: it hardly shows in this array.")


def samples(
    simulation: Simulation,
    faults: Sequence[str],
    count: int,
    seed: int,
    progress: Callable[[float], None],
    warn: Callable[[str], None],
) -> Iterator[Labelled]:
    """Return what `simulate` writes: `count` examples of each of these faults, or else of the common ones.

    A named fault that the array cannot have is refused at once, before anything is written.
    """
    named = [SimulatedFault.parse(text, simulation.array) for text in faults]
    if named:
        list(simulated(simulation, [(each, 1) for each in named], (seed, _WRITING)))
    counts = [(each, count) for each in named or COMMON.conditions(simulation.array)]
    return simulated(simulation, counts, (seed, _WRITING), progress, None if named else warn)
