"""The baseline: how one array and its sensors really behave when healthy.

It is learnt on request and never changes by itself, so slow decay stays visible against it.
"""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypedDict, cast

import numpy as np

from models.curves.shape import BINS
from models.diagnosis.card import ArrayDescription, describe, differences
from models.diagnosis.decision import decide
from models.diagnosis.experience import Experience
from models.diagnosis.onnx_model import shipped
from models.diagnosis.regression import (
    BY_WEATHER,
    BY_WEATHER_AND_SUN,
    POINT_SIGMAS,
    SWEEP_SIGMAS,
    Regression,
    regress,
)
from models.diagnosis.screening import screen
from models.diagnosis.types import Measurement, Source
from models.errors import InputError
from models.features.observation import CURRENT, FILL, SHAPE, VOLTAGE, Observation, Weather
from models.physics.array import Array
from models.types import Floats
from models.versions import for_version

FORMAT = 2  # that is written; `READERS` has those that are read
ENOUGH = 200  # healthy measurements after which the daemon offers a baseline
_FEWEST = 5  # measurements: one more than the regression has weights for the weather
_MOST = 4000  # rows held while learning; longer records are thinned evenly
_FEWEST_TRUSTED = 0.3  # share that the datasheet must call healthy, for the regression to start from those
# A baseline comes with a warning beyond any of these:
_THIN_COUNT, _THIN_RANGE = 30, 1.3  # measurements, and highest over lowest irradiance: too few for slopes
_FAULTY_USED, _FAULTY_OFFERED = 0.2, 0.3  # shares that look faulty; passing shade accounts for less
_POWER_OFFSET = 0.12  # share of the datasheet's power; tolerance and sensors account for less
# Of each source: the places in a deviation, and how many of them are levels
_WIDTHS: dict[Source, tuple[int, int]] = {"curve": (SHAPE.start + BINS, 3), "operating_point": (2, 2)}
_NOUNS: dict[Source, str] = {"curve": "sweeps", "operating_point": "operating points"}


class BaselineError(InputError):
    """A baseline cannot be learnt or read. The message says why."""


class BaselineSummary(TypedDict, total=False):
    """Offsets from the datasheet and scatter are fractions, and absent where no sensor gave them."""

    count: int
    rejected: int
    irradiance: list[float]
    temperature: list[float]
    isc_offset: float
    isc_scatter: float
    voc_offset: float
    voc_scatter: float
    fill_factor_offset: float
    fill_factor_scatter: float
    imp_offset: float
    imp_scatter: float
    vmp_offset: float
    vmp_scatter: float
    warnings: list[str]


@dataclass(frozen=True)
class Baseline:
    array: ArrayDescription  # that it was learnt for
    regressions: Mapping[Source, Regression]
    count: int  # measurements that it rests on
    rejected: int  # those that were dark, unusable or unlike the rest
    irradiance: tuple[float, float]  # the range it has seen, W/m²
    temperature: tuple[float, float]  # °C
    warnings: tuple[str, ...]

    def applied(self, observation: Observation, seconds: float | None = None) -> Observation:
        """Return the observation set against this baseline, if it has seen that kind of measurement."""
        regression = self.regressions.get("curve" if observation.sweep else "operating_point")
        if regression is None:
            return observation
        return replace(observation, normal=regression.normal(observation.array, observation.weather, seconds))

    def summary(self) -> BaselineSummary:
        """Return the figures for people, taken in the middle of the weather seen."""
        middle = Weather(sum(self.irradiance) / 2, sum(self.temperature) / 2)
        figures = {}
        for source, regression in self.regressions.items():
            offsets, scatter = regression.as_seen(middle)
            names = ("isc", "voc", "fill_factor") if source == "curve" else ("imp", "vmp")
            bounds = SWEEP_SIGMAS if source == "curve" else POINT_SIGMAS
            for place, name in enumerate(names):
                if regression.sigmas[place]:
                    figures[f"{name}_offset"] = round(math.expm1(offsets[place]), 4)
                    figures[f"{name}_scatter"] = round(float(np.clip(scatter[place], *bounds[place])), 4)
        ranges = {"irradiance": list(self.irradiance), "temperature": list(self.temperature)}
        counts = {"count": self.count, "rejected": self.rejected}
        return cast(BaselineSummary, {**counts, **ranges, **figures, "warnings": list(self.warnings)})

    def to_json(self) -> str:
        def plain(part: object) -> object:
            return part.tolist() if isinstance(part, np.ndarray) else vars(part)

        return json.dumps({"format": FORMAT} | vars(self), allow_nan=False, default=plain)

    @classmethod
    def from_json(cls, text: str, array: Array) -> "Baseline":
        """Read any known format. Raises BaselineError if it is damaged, newer, or for another array."""
        try:
            stored = json.loads(text)
            read = for_version(READERS, stored["format"], f"the baseline has format {stored['format']}")
            baseline = read(stored)
            changes = differences(baseline.array, array)
        except InputError as error:
            raise BaselineError(str(error)) from error
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise BaselineError(f"the baseline is damaged ({error!r}): learn it again") from error
        if changes:
            raise BaselineError(f"the baseline was learnt for another array ({changes}): learn it again")
        return baseline


def _read(stored: Any) -> Baseline:
    """Read format 1, or format 2, whose regressions also have `sun` and `experience`."""
    (dimmest, brightest), (coldest, warmest) = stored["irradiance"], stored["temperature"]
    return Baseline(
        stored["array"],
        {source: _regression(source, parts) for source, parts in stored["regressions"].items()},
        int(stored["count"]),
        int(stored["rejected"]),
        (float(dimmest), float(brightest)),
        (float(coldest), float(warmest)),
        tuple(stored["warnings"]),
    )


READERS: dict[int, Callable[[Any], Baseline]] = {1: _read, 2: _read}  # from parsed JSON, by its format


def learn_baseline(
    array: Array, measurements: Iterable[Measurement], min_irradiance: float = 200.0
) -> Baseline:
    """Learn from measurements of which most are healthy. Raises BaselineError if too few can be used."""
    samples: dict[Source, _Sample] = {"curve": _Sample(), "operating_point": _Sample()}
    unusable: Counter[str] = Counter()
    for measurement in measurements:
        screened = screen(array, measurement, min_irradiance)
        if screened.observation is None or screened.reason:
            unusable[screened.reason or "without power"] += 1
        else:
            samples[measurement.source].add(screened.observation, measurement.seconds)
    total = unusable.total() + sum(sample.offered for sample in samples.values())
    regressions, warnings, weathers, count = {}, [], [], 0
    for source, sample in samples.items():
        if len(sample.rows) >= _FEWEST:
            weather, deviations = np.array(sample.weather), np.array(sample.rows)
            healthy = np.array([verdict is None for verdict in sample.verdicts])
            trusted = (
                healthy
                if healthy.sum() >= max(_FEWEST, _FEWEST_TRUSTED * len(healthy))
                else np.ones_like(healthy)
            )
            regressions[source], kept = regress(weather, deviations, trusted)
            warnings += _warnings(_NOUNS[source], sample.verdicts, kept, deviations)
            weathers.append(weather[kept])
            count += round(kept.mean() * sample.offered)
    if not regressions:
        causes = ", ".join(f"{number} {reason}" for reason, number in unusable.most_common())
        raise BaselineError(
            f"a baseline needs at least {_FEWEST} usable measurements at {min_irradiance:g} W/m² or more; "
            f"{total - unusable.total()} of these {total} are" + (f" ({causes})" if causes else "")
        )
    learnt_in = np.concatenate(weathers)
    irradiance, temperature = ((round(float(c.min()), 1), round(float(c.max()), 1)) for c in learnt_in.T[:2])
    if count < _THIN_COUNT or irradiance[1] < _THIN_RANGE * irradiance[0]:
        warnings.append(
            f"It rests on {count} measurements from {irradiance[0]:.0f} to {irradiance[1]:.0f} W/m², so in "
            f"other weather it tightens little. Learn it again after a few days of sun and cloud."
        )
    return Baseline(
        describe(array), regressions, count, total - count, irradiance, temperature, tuple(warnings)
    )


class _Sample:
    """An even selection of bounded size from any number of observations."""

    def __init__(self) -> None:
        self.weather: list[tuple[float, float, float]] = []  # with the seconds, or NaN
        self.rows: list[Floats] = []
        self.verdicts: list[str | None] = []  # what the datasheet alone makes of each; None if nothing
        self.offered = 0
        self._stride = 1

    def add(self, observation: Observation, seconds: float | None) -> None:
        self.offered += 1
        if (self.offered - 1) % self._stride:
            return
        model = shipped("curve" if observation.sweep else "point")
        answer = model.classify(observation)
        if answer is None:
            return
        label = decide(model.card.classes, answer.probabilities).label
        row = observation.raw_deviation.copy()
        row[[CURRENT, VOLTAGE]] += np.where(
            [observation.weather.irradiance_inferred, observation.weather.temperature_inferred], np.nan, 0
        )
        weather = observation.weather
        self.weather.append(
            (weather.irradiance, weather.temperature, math.nan if seconds is None else seconds)
        )
        self.rows.append(row)
        self.verdicts.append(None if label is None or label.healthy else label.name)
        if len(self.rows) == _MOST:
            self.weather, self.rows, self.verdicts = self.weather[::2], self.rows[::2], self.verdicts[::2]
            self._stride *= 2


def _warnings(noun: str, verdicts: list[str | None], kept: np.ndarray, deviations: Floats) -> list[str]:
    found = []
    learnt = Counter(verdict for verdict, used in zip(verdicts, kept, strict=True) if used and verdict)
    everything = Counter(verdict for verdict in verdicts if verdict)
    power = math.expm1(float(np.median(np.nansum(deviations[kept, : FILL + 1], axis=1))))
    if learnt.total() > _FAULTY_USED * kept.sum():
        found.append(
            f"The {noun} look faulty: by the datasheet, {learnt.total() / kept.sum():.0%} of those used "
            f"show {learnt.most_common(1)[0][0]}. A baseline would hide that."
        )
    elif everything.total() > _FAULTY_OFFERED * len(verdicts):
        found.append(
            f"{everything.total() / len(verdicts):.0%} of the {noun} look faulty, most often with "
            f"{everything.most_common(1)[0][0]}, and were left out. Check the array."
        )
    elif abs(power) > _POWER_OFFSET:
        found.append(
            f"The {noun} give {abs(power):.0%} {'more' if power > 0 else 'less'} power than the datasheet, "
            f"which may be a fault. Check the array, the sensors and the site file."
        )
    return found


def _regression(source: Source, parts: Mapping[str, Any]) -> Regression:
    def numbers(values: object, *shape: int) -> Floats:
        """A size of -1 is any."""
        found = np.array(values, dtype=np.float64)
        fits = all(size in (-1, real) for size, real in zip(shape, found.shape, strict=True))
        if not (fits and np.isfinite(found).all()):
            raise ValueError(f"the numbers for {_NOUNS[source]} are incomplete")
        return found

    (width, levels), count, sun, experience = _WIDTHS[source], BY_WEATHER, None, None
    if seen := parts.get("experience"):
        count, sun, days = BY_WEATHER_AND_SUN, numbers(parts["sun"], 3), numbers(seen["days"], -1)
        moments = numbers(seen["moments"], -1, 5 if len(days) else 2)
        experience = Experience(moments, days, float(numbers(seen["variety"])))
    return Regression(
        numbers(parts["weights"], count, width),
        numbers(parts["covariances"], levels, count, count),
        numbers(parts["sigmas"], levels),
        sun,
        experience,
    )
