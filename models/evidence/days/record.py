"""Operating points gathered into hours, and hours into days, small enough to be stored at every poll."""

import base64
from dataclasses import dataclass
from statistics import median

import numpy as np

from models.evidence.days.witnesses import LIGHT, WIDTH, Sample
from models.evidence.timing import HOUR
from models.types import Floats
from models.values import replace

_SAMPLE_GAP = 270.0  # s; faster polling tells no more of an hour
_NIGHT = 4  # hours without light that end a day; no storm is that dark for so long
_DULL = 60.0  # W/m²
_STORED = np.dtype("<f2")  # three digits


@dataclass(frozen=True)
class Day:
    """The medians of each hour that had light."""

    first: int  # hours since 1970, UTC
    packed: str

    @property
    def hours(self) -> Floats:
        """A row for each hour: a sample with NaN for what is missing, and last the hours since `first`."""
        return np.frombuffer(base64.b64decode(self.packed), _STORED).reshape(-1, WIDTH + 1).astype(np.float64)

    @classmethod
    def of(cls, first: int, hours: Floats) -> "Day":
        return cls(first, base64.b64encode(hours.astype(_STORED).tobytes()).decode())


@dataclass(frozen=True)
class Today:
    """The day that is being gathered. It goes by the wall clock, as the sun does."""

    first: int  # hours since 1970, UTC
    hours: tuple[Sample, ...] = ()  # as in a Day
    latest: float = 0.0  # s since 1970; when the last sample was taken
    samples: tuple[Sample, ...] = ()  # of that hour

    def is_over(self, seconds: float) -> bool:
        """Say whether night has fallen, the midnight sun has gone round, or the clock has gone far back."""
        return seconds - self.latest >= _NIGHT * HOUR or not -1 <= seconds / HOUR - self.first < 24

    def wants(self, seconds: float) -> bool:
        return seconds - self.latest >= _SAMPLE_GAP

    def with_sample(self, sample: Sample, seconds: float) -> "Today":
        if seconds // HOUR == self.latest // HOUR or not self.samples:
            return replace(self, latest=seconds, samples=(*self.samples, sample))
        return Today(self.first, self._all_hours(), seconds, (sample,))

    def day(self) -> Day | None:
        """Return None for a day that is too short or dark to tell anything."""
        hours = np.array(self._all_hours(), dtype=np.float64)
        return Day.of(self.first, hours) if len(hours) > 1 and hours[:, LIGHT].max() > _DULL else None

    def _all_hours(self) -> tuple[Sample, ...]:
        known = (
            [value for value in column if value is not None] for column in zip(*self.samples, strict=True)
        )
        # A witness that spoke for only a few of the points was shaded or asleep for the rest.
        medians = (round(median(each), 4) if 3 * len(each) >= len(self.samples) else None for each in known)
        return (*self.hours, (*medians, self.latest // HOUR - self.first))
