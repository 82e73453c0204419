"""The way in: points go into the record, alarms that cannot wait are raised, and each night is a review."""

import copy
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from models.evidence.timing import DAY, HOUR, Delays
from models.plant import datasheet, sweeps
from models.plant.ageing import History, Levels
from models.plant.comparison import Expectations
from models.plant.conditions import follow_changes
from models.plant.course import Course, course_of, course_of_decline
from models.plant.layout import Plant
from models.plant.memory import Change, Condition, Decline, InputMemory, LatestPoint, Memories, PointMemory
from models.plant.points import Points
from models.plant.polls import Polls
from models.plant.record import HourlyRecord
from models.plant.review import WINDOW, review, review_trends
from models.plant.states import Assessor, Seen
from models.types import Floats, Mask

_TREND_DAYS = 7  # between two searches for slow losses
_FIRST_REVIEW = 12 * HOUR  # after the first point, by when it can be told where noon lies


@dataclass(frozen=True)
class Update:
    """An input's conditions after a point, or after the review that came before it."""

    row: int
    name: str
    conditions: Mapping[str, Condition]
    final: Mapping[str, float | None]  # Wh that those which have just ended have cost


class PlantWatch:
    """Follows a plant. Its only state is the record and the memories."""

    def __init__(
        self,
        plant: Plant,
        record: HourlyRecord,
        memories: Memories,
        delays: Delays,
        intervals: Floats | None = None,
    ) -> None:
        """`intervals` has the seconds between each input's points, as far as the site file says."""
        self.plant, self.record, self._site = plant, record, memories.site
        self._points = [memories.points.setdefault(name, PointMemory()) for name in plant.names]
        self.inputs = [memories.inputs.setdefault(name, InputMemory()) for name in plant.names]
        self._intervals = np.full(len(plant), 300.0) if intervals is None else intervals
        for number, memory in enumerate(self.inputs):
            latest, rating = self._points[number].latest, (float(plant.imp[number]), float(plant.vmp[number]))
            datasheet.rate(
                memory, (round(rating[0], 4), round(rating[1], 4)), int(latest.time // HOUR) if latest else 0
            )
        self._assessor = Assessor(plant, self._points)
        self._polls = Polls(plant, delays, self._site, self._points, self.inputs)
        self._histories = [History(section, record) for section in plant.sections]
        self._updates: list[Update] = []
        self._older: tuple[Assessor, HourlyRecord] | None = None
        self.expect = Expectations(plant, self.inputs)

    def expect_points_of(self, watched: Collection[int], traced: Collection[int]) -> None:
        """Say which inputs are absent when they give no points, and which have sweeps to speak for them."""
        self._polls.watched, self._polls.traced = watched, traced

    def is_older(self, points: Points) -> Mask:
        """Find the points that are no later than one which their input has had already."""
        latest = np.array([each.latest.time if each.latest else -np.inf for each in self._points])
        return np.asarray(points.time <= latest[points.which])

    def fill(self, points: Points) -> None:
        """Let older points fill the hours that the record lacks. They are not judged."""
        if self._older is None:
            self._older = Assessor(self.plant, [PointMemory() for _ in self.inputs]), HourlyRecord()
        assessor, scratch = self._older
        blank = Expectations(self.plant, [InputMemory() for _ in self.inputs])
        scratch.add(
            self.plant.names,
            points.which,
            points.time,
            assessor.assess(points, blank, self._intervals).terms(),
        )
        self.record.fill(scratch)
        scratch.drop_before(int(points.time[-1] // DAY))
        for history in self._histories:
            history.forget()

    def end_filling(self) -> None:
        """The next older points are of another log."""
        self._older = None

    def end_faults(self, number: int, hour: int) -> None:
        """End an input's open faults, since something better than points has shown that they are gone."""
        memory = self.inputs[number]
        for change in (each for each in memory.open_changes() if each.cause):
            change.ended = max(hour, change.began)
        follow_changes(self.plant.inputs[number].array, memory)

    @property
    def midnight(self) -> int:
        """The hour of the day (UTC) at which the plant's days begin, from -12 to 11."""
        return self._site.midnight or 0

    def spans(self) -> dict[str, tuple[int, int]]:
        """Return the first hour and the last of each input that has any record."""
        return {name: span for name in self.plant.names if (span := self.record.span_of(name))}

    def memories_of(self, section: Plant) -> list[InputMemory]:
        return [self.inputs[self.plant.numbers[name]] for name in section.names]

    def levels(self, until: int | None = None) -> dict[str, tuple[Levels, int]]:
        """Return, for each input, its section's daily levels before this day, and its number in there."""
        found: dict[str, tuple[Levels, int]] = {}
        first, last = self.record.span or (0, 0)
        for section, history in zip(self.plant.sections, self._histories, strict=True):
            levels = history.levels(
                self.memories_of(section), self.midnight, max(min(until or last + 2, last + 2), first + 1)
            )
            found |= {name: (levels, number) for number, name in enumerate(section.names)}
        return found

    def course(self, name: str, change: Change | Decline) -> Course | None:
        if isinstance(change, Decline):
            levels, number = self.levels()[name]
            return course_of_decline(levels, self.midnight, number, change)
        section = next(each for each in self.plant.sections if name in each.numbers)
        return course_of(
            section, self.record, self.memories_of(section), self.midnight, section.numbers[name], change
        )

    def refresh(self) -> None:
        """Take note of a signature that was changed from outside."""
        self.expect = Expectations(self.plant, self.inputs)

    def days_in(self, time: Floats) -> Iterator[slice]:
        """Split points where a review is due, which is made meanwhile. Take each part before the next."""
        start = 0
        while start < len(time):
            self._review_if_due(float(time[start]))
            stop = int(np.searchsorted(time, self._site.review_at or np.inf))
            yield slice(start, stop)
            start = stop

    def take(self, points: Points, skew: float = 0.0) -> tuple[Seen, list[Update]]:
        """Take points of one part of `days_in`. `skew` is the steady clock less the wall clock."""
        seen = self._assessor.assess(points, self.expect, self._intervals)
        for number in np.unique(points.which).tolist():
            if not self.inputs[number].has_points:
                self.inputs[number].has_points = True
                self._note(0, number)
        self.record.add(self.plant.names, points.which, points.time, seen.terms())
        self._polls.take(seen, skew, self._note)
        updates, self._updates = self._updates, []
        return seen, updates

    def _note(self, row: int, number: int) -> None:
        memory = self.inputs[number]
        self._updates.append(Update(row, self.plant.names[number], dict(memory.conditions), memory.final))
        memory.final = {}

    def take_maximum(self, number: int, point: LatestPoint) -> list[Update]:
        """Take the maximum of a sweep, for an input that has no points."""
        self._review_if_due(point.time)
        terms = sweeps.of_maximum(self._points[number], point, self._intervals[number])
        self.record.add_one(self.plant.names[number], point.time, terms)
        updates, self._updates = self._updates, []
        return updates

    def _review_if_due(self, now: float) -> None:
        site, due = self._site, self._site.review_at
        if due is not None and 0 < due - now <= 2 * DAY:
            return
        if due is None or due > now:  # the first point ever, or a clock that was set back
            site.review_at = now + _FIRST_REVIEW if site.midnight is None else self._next_midnight(now)
            return
        first_time = site.midnight is None
        self._find_midnight(int(due // HOUR))
        site.review_at = now + _FIRST_REVIEW if site.midnight is None else self._next_midnight(now)
        if site.midnight is None:
            return
        end = self._next_midnight(due - DAY + (0 if first_time else DAY / 4))
        end = int(min(end, self._next_midnight(now - DAY)) // HOUR)
        assert self.record.span
        days = min(WINDOW, (end - 24 * self.record.span[0]) // 24 + 1)
        if days < 1:
            return
        today = (end - site.midnight) // 24
        trends = abs(today - site.trend_day) >= _TREND_DAYS
        for section, history in zip(self.plant.sections, self._histories, strict=True):
            numbers = [self.plant.numbers[name] for name in section.names]
            judged = [number for number in numbers if self._is_judged(number, now)]
            if not judged:
                continue
            memories = [self.inputs[n] if n in judged else copy.deepcopy(self.inputs[n]) for n in numbers]
            review(section, self.record.hours(section.names, end - 24 * days, days), memories)
            if trends:
                review_trends(
                    section, history.levels(memories, site.midnight, today), memories, site.trend_day
                )
            for number in judged:
                outage, spell = (
                    self.inputs[number].conditions.get("no_production"),
                    self._points[number].spell,
                )
                if outage and spell and outage.energy_lost:
                    spell.energy_lost = outage.energy_lost
                self._note(0, number)
        site.trend_day = today if trends else site.trend_day
        self.expect = Expectations(self.plant, self.inputs)

    def _is_judged(self, number: int, now: float) -> bool:
        """An input whose own log has been read further only serves as a reference."""
        latest = self._points[number].latest
        return latest is not None and latest.time <= now

    def _next_midnight(self, after: float) -> float:
        assert self._site.midnight is not None
        return ((after - HOUR * self._site.midnight) // DAY + 1) * DAY + HOUR * self._site.midnight

    def _find_midnight(self, hour: int) -> None:
        """The plant's days begin opposite to the middle of its output, whatever the clock says."""
        site, section = self._site, self.plant.sections[0]
        if self.plant.location:
            noon = 12 - self.plant.location.longitude / 15
        elif site.midnight is not None and hour // 24 % 7 and all(each.compared for each in self.inputs):
            return
        else:
            hours = self.record.hours(section.names, hour - 24 * 7, 7)
            middle = (hours.produced.sum(axis=0) * np.exp(2j * np.pi * (hours.numbers + 0.5) / 24)).sum()
            if not abs(middle):
                return
            noon = float(np.angle(middle)) * 12 / np.pi
        if site.midnight is None or 1.5 < (noon - 12 - site.midnight) % 24 < 22.5:
            site.midnight = round(noon) % 24 - 12
