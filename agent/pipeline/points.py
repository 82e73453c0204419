"""The way of operating points: checks of the sensors, the plant model, alarms, and a verdict for each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from itertools import groupby

import numpy as np

from agent.alarms import rules
from agent.alarms.book import AlarmBook
from agent.alarms.conditions import follow_conditions, name_the_others
from agent.config.settings import Site
from agent.history.record import open_watch
from agent.messages.event import AlarmChange
from agent.messages.verdict import Verdict
from agent.pipeline.rows import FileOrigin, point_rows
from agent.store.documents import Documents
from agent.store.history import VerdictRow, row_of
from agent.store.queries import Queries
from models.diagnosis.types import Diagnosis, Measurement
from models.evidence.memory import ArrayMemory, SensorTrust
from models.evidence.monitor import Monitor, is_traced
from models.evidence.sensors.points import check_sensor
from models.evidence.timing import DAY, HOUR, Moment
from models.kinds import KINDS, SENSORS, Sensor
from models.plant.memory import LatestPoint
from models.plant.points import Flag, Points, PointState
from models.plant.record import Column
from models.plant.robust import only
from models.plant.states import Seen
from models.plant.sweeps import of_losses
from models.plant.verdicts import Judge
from models.plant.watch import Update
from models.types import Indices

_BRIGHTEST = 20_000.0  # W/m²; a current that implies more is no reading
_LOST_TO = {"low_current": Column.SWEPT_SOILING, "partial_shading": Column.SWEPT_SHADE}


@dataclass(frozen=True)
class PointBatch:
    """Operating points as they were read. `which`, in them, counts the arrays of the site file."""

    points: Points
    origins: Sequence[FileOrigin] = ((None, None),)
    origin: Indices | None = None  # for each point, which of those it has; by default the first
    assumed: Mapping[Sensor, float] = field(default_factory=dict)  # for the verdicts of points that lack it

    def __getitem__(self, rows: slice | np.ndarray) -> "PointBatch":
        return replace(
            self, points=self.points[rows], origin=None if self.origin is None else self.origin[rows]
        )

    def origin_of(self, rows: Indices) -> list[FileOrigin]:
        return (
            [self.origins[0]] * len(rows)
            if self.origin is None
            else [self.origins[n] for n in self.origin[rows].tolist()]
        )


Act = tuple[int, Callable[[datetime], list[AlarmChange]]]  # a row, and what the alarms do after it


class PointPath:
    """Serves one site file. The pipeline holds the lock, and stores what this returns."""

    def __init__(
        self,
        site: Site,
        store: Queries,
        documents: Documents,
        book: AlarmBook,
        monitor: Callable[[str], Monitor],
    ) -> None:
        self._site, self._documents, self._book, self._monitor = site, documents, book, monitor
        self._arrays = list(site.arrays.values())
        self.watch = open_watch(store, site, documents.plant)
        self._judge = Judge(self.watch.plant)
        self._baselines = {name for name in site.arrays if store.baseline(name)}
        for name in self._baselines:  # its owner has said how it differs from the datasheet
            documents.plant.inputs[name].compared = True
        self.watched = set(range(len(self._arrays)))

    def take(
        self, readings: PointBatch, skew: float, judged: Callable[[Points], Indices] | None
    ) -> tuple[list[VerdictRow], list[tuple[int, AlarmChange]]]:
        """Take points of one day. Return the verdicts of those `judged`, and the changes after each."""
        points, names = readings.points, self.watch.plant.names
        present = np.unique(points.which).tolist()
        acts: list[Act] = []
        trusted, doubts = self._check_sensors(points, present, skew, acts)
        self.watch.expect_points_of(self.watched, self._traced(present, float(points.time[0]) + skew))
        seen, updates = self.watch.take(trusted, skew)
        acts += [(each.row, partial(self._follow, each)) for each in updates]
        self._documents.touch([names[number] for number in present], [each.name for each in updates])
        singly = self._judge_singly(readings, trusted, seen, present, skew, acts)

        changes: list[tuple[int, AlarmChange]] = []
        acts.sort(key=lambda act: act[0])
        for seconds, group in groupby(acts, lambda act: float(points.time[act[0]])):
            time, together = datetime.fromtimestamp(seconds, UTC), list(group)
            found = [
                (row, change) for row, act in together for change in (*self._book.expire(time), *act(time))
            ]
            changes += zip(
                (row for row, _ in found), name_the_others([each for _, each in found]), strict=True
            )
        if judged is None:
            return [], changes
        wanted = np.union1d(judged(points), [row for row, _ in changes]).astype(np.intp)
        rows = self._rows(readings, seen, wanted, doubts, skew)
        for place, row in enumerate(wanted.tolist() if singly else ()):
            rows[place] = singly.get(row, rows[place])
        return rows, [(int(np.searchsorted(wanted, row)), change) for row, change in changes]

    def take_sweep(
        self, name: str, moment: Moment, found: Diagnosis, measurement: Measurement, gap: float | None
    ) -> list[AlarmChange]:
        """Enter a sweep in the record: its losses and, for an array that has no points, its maximum."""
        watch, seconds = self.watch, moment.time.timestamp()
        number, memory = watch.plant.numbers[name], self._documents.plant.points[name]
        latest, changes = memory.latest, []
        if latest is None or seconds > latest.time + (0 if latest.flags & Flag.SWEPT else DAY):
            peak = found.measured if found.reason != "bad_sweep" else None
            dead = found.power_loss == 1 or (
                found.reason == "low_irradiance" and not peak and not measurement.flaw
            )
            irradiance, temperature = (
                None if found.suspect == each or each in found.inferred else measurement.reading(each)
                for each in SENSORS
            )
            voltage, current = (peak.vmp, peak.imp) if peak else (0.0, 0.0)
            flags = Flag.SWEPT + Flag.FLAWED * (not (peak or dead))
            point = LatestPoint(seconds, voltage, current, 0.0, irradiance, flags, temperature=temperature)
            updates = watch.take_maximum(number, point)
            changes = [change for each in updates for change in self._follow(each, moment.time)]
            self._documents.touch([name], [each.name for each in updates])
        elif latest.flags & Flag.SWEPT or seconds < latest.time - HOUR:
            return []  # it has been read before
        if found.reason is None and gap is not None:
            lost = {}
            if found.faults and found.power_loss and found.expected_power:
                column = _LOST_TO.get(found.faults[0].kind, Column.SWEPT_FAULT)
                lost[column] = found.power_loss * found.expected_power
            watch.record.add_one(name, seconds, of_losses(min(max(gap, 0.0), HOUR), lost))
        return name_the_others(changes)

    def end_changes(self, name: str, before: ArrayMemory, after: ArrayMemory, time: datetime) -> None:
        """Sweeps have shown that a fault has gone, which the points would take days to."""
        gone = [kind for kind in before.cases.keys() - after.cases.keys() if not KINDS[kind].shaded]
        if gone and not any(not KINDS[kind].shaded for kind in after.cases):
            self.watch.end_faults(self.watch.plant.numbers[name], int(time.timestamp() // HOUR))
            self._documents.touch([], [name])

    def _follow(self, update: Update, time: datetime) -> list[AlarmChange]:
        name = update.name
        if not self._documents.plant.inputs[name].has_points:
            return []
        sweeps = self._documents.arrays.get(name) or ArrayMemory()
        return follow_conditions(
            self._book, self._site.arrays[name], update.conditions, update.final, sweeps, time
        )

    def _traced(self, present: list[int], seconds: float) -> set[int]:
        """Note that these arrays have points, and return those of them whose sweeps speak for them."""
        traced, memories = set(), self._documents.arrays
        for number in present:
            array = self._arrays[number]
            memory = memories.get(array.name) or ArrayMemory()
            now = bool(array.tracer) if array.polled else is_traced(memory, seconds)
            if now != memory.traced or memory.latest_point is None:
                memories[array.name] = replace(
                    memory, traced=now, latest_point=memory.latest_point or seconds
                )
            if now or array.model:
                traced.add(number)
        return traced

    def _check_sensors(
        self, points: Points, present: list[int], skew: float, acts: list[Act]
    ) -> tuple[Points, dict[int, str]]:
        """Return the points without the readings that are not believed, and the rows that raise a doubt."""
        believed, memories = {}, self._documents.arrays
        doubts: dict[int, str] = {}
        light = self.watch.plant.light_of(points.which, np.abs(points.current))
        implied = only(light, (light < _BRIGHTEST) & ~points.has(Flag.OPTIMISERS))
        for sensor in SENSORS:
            values = believed[sensor] = getattr(points, sensor).copy()
            for number in present if np.isfinite(values).any() else ():
                rows, array = np.flatnonzero(points.which == number), self._arrays[number]
                if array.optimisers or np.isnan(values[rows]).all():
                    continue
                memory = memories.get(array.name) or ArrayMemory()
                found = check_sensor(
                    sensor,
                    memory.trust(sensor),
                    values[rows],
                    implied[rows],
                    points.time[rows] + skew,
                    array.array,
                    array.min_irradiance,
                    self._site.alarms,
                )
                values[rows[~found.believed]] = np.nan
                doubts |= {int(rows[row]): why for row, why in found.doubts.items()}
                for row, before, after in found.flips:
                    acts.append((int(rows[row]), self._sensor_act(number, sensor, before, after)))
                if found.trust != memory.trust(sensor):
                    memories[array.name] = replace(memory, sensors=memory.sensors | {sensor: found.trust})
        return replace(points, **believed), doubts

    def _sensor_act(
        self, number: int, sensor: Sensor, before: SensorTrust, after: SensorTrust
    ) -> Callable[[datetime], list[AlarmChange]]:
        array = self._arrays[number]

        def act(time: datetime) -> list[AlarmChange]:
            then = {**self._documents.arrays, array.name: ArrayMemory({sensor: after})}
            return rules.follow_sensors(self._book, array, ArrayMemory({sensor: before}), then, time)

        return act

    def _judge_singly(
        self,
        readings: PointBatch,
        trusted: Points,
        seen: Seen,
        present: list[int],
        skew: float,
        acts: list[Act],
    ) -> dict[int, VerdictRow]:
        """Judge one by one the points that need a model or a baseline of their own, or that end a case."""
        rows, memories, points = {}, self._documents.arrays, readings.points
        for number in present:
            array = self._arrays[number]
            memory = memories[array.name]
            left_over = bool(memory.cases) and not memory.traced
            if not (array.model or array.name in self._baselines or left_over or readings.assumed):
                continue
            monitor = self._monitor(array.name)
            baseline = monitor.diagnoser.baseline
            learnt = baseline is not None and "operating_point" in baseline.regressions
            if not (monitor.diagnoser.has_own_point_model or learnt or left_over or readings.assumed):
                continue
            own = np.flatnonzero((points.which == number) & (seen.state <= PointState.OFF))
            for row, (file, curve) in zip(own.tolist(), readings.origin_of(own), strict=True):
                time = datetime.fromtimestamp(points.time[row], UTC)
                moment, before = Moment(time, float(points.time[row]) + skew), monitor.memory
                measurement = _measurement(trusted, row, readings.assumed, moment.seconds, array.optimisers)
                found = monitor.take_point(measurement, moment)
                rows[row] = row_of(
                    Verdict.of(self._site.name, array.name, time, found, curve, file), measurement
                )
                if before.cases or monitor.memory.cases:
                    acts.append((row, self._case_act(number, before, monitor.memory, moment)))
            memories[array.name] = monitor.memory
        return rows

    def _case_act(
        self, number: int, before: ArrayMemory, after: ArrayMemory, moment: Moment
    ) -> Callable[[datetime], list[AlarmChange]]:
        return lambda _: rules.follow_array(
            self._book, self._arrays[number], before, after, moment, self._site.alarms
        )

    def _rows(
        self, readings: PointBatch, seen: Seen, wanted: Indices, doubts: Mapping[int, str], skew: float
    ) -> list[VerdictRow]:
        if not len(wanted):
            return []
        chosen, raw = (seen if len(wanted) == len(seen.state) else seen[wanted]), readings.points[wanted]
        places = {int(np.searchsorted(wanted, row)): why for row, why in doubts.items() if row in wanted}
        verdicts = self._judge.judge(chosen, self.watch.expect, places)
        for place in places:  # a reading that is contradicted is still shown
            verdicts.irradiance[place], verdicts.inferred[0][place] = raw.irradiance[place], False
        return point_rows(
            self._site.name,
            self.watch.plant.names,
            raw,
            chosen.state,
            verdicts,
            readings.origin_of(wanted),
            skew,
        )


def flags_of(
    tracking: bool | None, limited: bool | None, optimisers: bool | None, flawed: bool = False
) -> int:
    return (
        Flag.WAITING * (tracking is False)
        + Flag.LIMITED * bool(limited)
        + Flag.OPTIMISERS * bool(optimisers)
        + Flag.FLAWED * flawed
    )


def _measurement(
    points: Points, row: int, assumed: Mapping[Sensor, float], seconds: float, optimisers: bool
) -> Measurement:
    irradiance, temperature = (
        assumed.get(sensor) if np.isnan(value := getattr(points, sensor)[row]) else float(value)
        for sensor in SENSORS
    )
    flags = int(points.flags[row])
    return Measurement(
        points.voltage[row : row + 1],
        points.current[row : row + 1],
        irradiance,
        temperature,
        tracking=False if flags & Flag.WAITING else None,
        seconds=seconds,
        limited=bool(flags & Flag.LIMITED) or None,
        optimisers=optimisers or bool(flags & Flag.OPTIMISERS) or None,
    )
