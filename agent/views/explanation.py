"""Why the agent believes an alarm.

The evidence is one measurement, set against the healthy array in the same weather, or else the weeks of
operating points around the change that raised it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from agent.alarms.alarm import CURTAILED, DEGRADATION, DROPOUTS, NO_PRODUCTION, STALE_DATA
from agent.config.settings import ArraySettings, Site
from agent.history.energy import stored_watch
from agent.messages.verdict import Fault, Verdict
from agent.messages.words import ABSENT, local, percent, tolerated_loss, weather
from agent.store.documents import Documents
from agent.store.reader import Reader, Selection, StoredVerdict, time_of
from agent.views.alarm_history import AlarmRecord
from models.curves.curve import Curve
from models.curves.keypoints import maximum_power_point
from models.diagnosis.types import Measurement
from models.kinds import KINDS
from models.physics.array import Array, healthy_curve
from models.physics.datasheet import STC_TEMPERATURE, DatasheetError
from models.plant.course import Course
from models.plant.memory import Change, Decline
from models.plant.watch import PlantWatch

if TYPE_CHECKING:
    from models.diagnosis.diagnoser import Diagnoser

_ABSURD = 1e6  # V or A; instruments report overflow as 9.9e37

_FIGURES = {
    "isc": ("Isc", " A"),
    "voc": ("Voc", " V"),
    "imp": ("Imp", " A"),
    "vmp": ("Vmp", " V"),
    "pmp": ("Pmp", " W"),
    "fill_factor": ("FF", ""),
}
_REFERENCES = {
    "sisters": "the other inputs",
    "sensor": "the sensor",
    "past": "its own earlier days",
    "sky": "its earlier clear days",
    "datasheet": "the datasheet",
}
_FOUND_WITHIN = 24  # hours after its end in which a change can still be behind an alarm
_OF_SHADE = 48  # verdicts; several days of it
_SAME = 0.05  # of the expected power; a larger gap between then and now needs a word of explanation


@dataclass(frozen=True)
class Curves:
    measured: Curve  # a single point for an operating point
    expected: Curve | None = None  # of the healthy array in the same weather
    fitted: Curve | None = None  # of the array with the faults that were found


def curves_of(
    measurement: Measurement, verdict: Verdict, array: Array | None, diagnoser: "Diagnoser | None"
) -> Curves | None:
    """Return None only for a measurement without one usable point."""
    # A sensor that had an alarm was left out of the verdict, though its reading is stored.
    for sensor in verdict.inferred:
        measurement = measurement.without(sensor)
    if explanation := diagnoser and diagnoser.explain(measurement):
        return Curves(
            explanation.measured, explanation.expected, explanation.fitted if verdict.faults else None
        )

    # A dead array and a spoilt sweep have no analysis, and are worth a look all the more.
    usable = (np.abs(measurement.voltage) < _ABSURD) & (np.abs(measurement.current) < _ABSURD)
    if not usable.any():
        return None
    voltage, current = measurement.voltage[usable], measurement.current[usable]
    order = np.argsort(voltage, kind="stable")
    light = verdict.irradiance or 0.0
    heat = STC_TEMPERATURE if verdict.temperature is None else verdict.temperature
    known = light >= 1 and verdict.reason != "bad_sensor"
    expected = healthy_curve(array, light, heat) if array and known else None
    return Curves(Curve(voltage[order], current[order]), expected)


@dataclass(frozen=True)
class ComparedFigure:
    """One key figure, as measured and as expected."""

    key: str
    measured: float
    expected: float | None

    @property
    def name(self) -> str:
        return _FIGURES[self.key][0]

    @property
    def change(self) -> float | None:
        return self.measured / self.expected - 1 if self.expected else None

    def cells(self) -> tuple[str, str, str]:
        """Return measured, expected and their difference, as text."""
        scale = max(self.measured, self.expected or 0)
        digits = 0 if scale >= 100 else 1 if scale >= 20 else 2
        measured, expected = (
            ABSENT if value is None else f"{value:.{digits}f}{_FIGURES[self.key][1]}"
            for value in (self.measured, self.expected)
        )
        return measured, expected, ABSENT if self.change is None else f"{100 * self.change:+z.0f} %"


@dataclass(frozen=True)
class ExplainedVerdict:
    """A verdict, with its curves where the measurement is still kept."""

    verdict: Verdict
    kind: str | None = None  # the fault that it stands for
    curves: Curves | None = None
    last_healthy: datetime | None = None
    course: Course | None = None  # for what days of points have shown, which no single verdict does

    @property
    def fault(self) -> Fault | None:
        return next((fault for fault in self.verdict.faults if fault.kind == self.kind), None)

    def comparisons(self) -> list[ComparedFigure]:
        if self.course:
            return []
        expected: dict[str, float] = {}
        if curve := self.curves and self.curves.expected:
            isc, voc = float(curve.current[0]), float(curve.voltage[-1])
            vmp, imp = maximum_power_point(curve)
            expected = {"isc": isc, "voc": voc, "imp": imp, "vmp": vmp, "pmp": vmp * imp}
            expected["fill_factor"] = vmp * imp / (isc * voc)
        # The verdict's own figure is the one that its loss refers to.
        if self.verdict.expected_power:
            expected["pmp"] = self.verdict.expected_power
        measured = dict(self.verdict.measured or ())
        return [
            ComparedFigure(key, measured[key], expected.get(key))
            for key in _FIGURES
            if measured.get(key) is not None
        ]

    def sentences(self) -> list[str]:
        if self.course:
            return [_course_sentence(self.course)]
        verdict, fault = self.verdict, self.fault
        swept = verdict.source == "curve"
        when = f" of {local(verdict.time)}" if verdict.time else ""
        where = f", at {conditions}," if (conditions := weather(verdict)) else ""
        what = "is healthy" if verdict.status == "healthy" else f"is inconclusive ({verdict.reason})"
        if verdict.faults:
            # No measurement is certain, however a probability rounds.
            what = "shows " + " and ".join(
                f"{each.kind} with {percent(min(each.confidence, 0.99))} confidence"
                for each in verdict.faults
            )
        return [
            sentence
            for sentence in (
                f"The {'sweep' if swept else 'operating point'}{when}{where} {what}.",
                verdict.detail,
                tolerated_loss(verdict),
                fault and swept and KINDS[fault.kind].signature,
                fault
                and not swept
                and fault.alternatives
                and f"One point cannot tell it from {', '.join(fault.alternatives)}; a sweep shows more.",
                self._caveat(),
                self.last_healthy
                and f"Before the alarm, the array was last healthy at {local(self.last_healthy)}.",
            )
            if sentence
        ]

    def payload(self) -> dict[str, object]:
        figures = replace(self, course=None).comparisons()
        expected = {each.key: each.expected and round(each.expected, 4) for each in figures}
        days = self.course and _course_payload(self.course)
        return {
            "verdict": self.verdict,
            "expected": expected,
            "last_healthy": self.last_healthy,
            "days": days,
        }

    def _caveat(self) -> str | None:
        then, curve = self.verdict.expected_power, self.curves and self.curves.expected
        if curve and then and abs(curve.peak_power / then - 1) > _SAME:
            return (
                f"The verdict expected {then:.0f} W; the other expected figures are worked out afresh, with "
                f"today's site file and baseline, and come to {curve.peak_power:.0f} W."
            )
        return None


def measured_of(course: Course) -> str:
    """Return what was set against what, such as "voltage against the other inputs"."""
    quantity = "power" if course.slow else course.change.quantity
    if quantity == "temperature":
        return "voltage that the probe implies, against the arrays"
    reference = "the other inputs" if (course.reference, quantity) == ("datasheet", "current") else None
    return f"{quantity} against {reference or _REFERENCES[course.reference]}"


def _course_sentence(course: Course) -> str:
    before, after = course.around()
    when = local(datetime.fromtimestamp(3600 * course.change.began, UTC))[:10]
    if course.slow:
        return (
            f"Its measured {measured_of(course)} has moved by {100 * (after - before):+z.1f} % since {when}."
        )
    earlier = f"{100 * before:+z.1f} % in the days before {when}, and " if math.isfinite(before) else ""
    return (
        f"Its measured {measured_of(course)} was {earlier}{100 * after:+z.1f} % in the days from "
        f"{'then' if earlier else when}."
    )


def _course_payload(course: Course) -> dict[str, object]:
    days = zip(course.hours[:, 12].tolist(), course.by_day.tolist(), strict=True)
    return {
        "quantity": "power" if course.slow else course.change.quantity,
        "reference": course.reference,
        "began": datetime.fromtimestamp(3600 * course.change.began, UTC),
        "deviation": {
            local(datetime.fromtimestamp(noon, UTC))[:10]: round(level, 4)
            for noon, level in days
            if math.isfinite(level)
        },
    }


class Explainer:
    """Finds the measurement behind an alarm. Without a site file, only its power has an expected value."""

    def __init__(
        self, reader: Reader, documents: Documents, site: Site | None, warn: Callable[[str], None]
    ) -> None:
        self._reader = reader
        self._inputs = documents.plant.inputs
        self._site = site
        self._warn = warn
        self.watch: PlantWatch | None = None  # opened when first needed
        self._current: tuple[str, Diagnoser | None] | None = None

    def behind(self, alarm: AlarmRecord) -> ExplainedVerdict | None:
        """Return the latest measurement that shows an active alarm, or the one that raised a past one."""
        found, course = self._verdict_behind(alarm), self._course_behind(alarm)
        if course and not found:
            latest = next(self._reader.verdicts(Selection(alarm.subject), last=1), None)
            found = ExplainedVerdict(latest.verdict, alarm.kind) if latest else None
        return replace(found, course=course, curves=None) if found and course else found

    def _course_behind(self, alarm: AlarmRecord) -> Course | None:
        """Return the weeks around the change that raised an alarm, if it was one."""
        memory = self._inputs.get(alarm.subject)
        if not (memory and self._site and alarm.subject in self._site.arrays):
            return None
        raised = alarm.since.timestamp() / 3600
        own: list[Change | Decline] = [
            each
            for each in memory.changes
            if each.kind == alarm.kind
            and each.began <= raised
            and (each.ended or raised) > raised - _FOUND_WITHIN
        ]
        if alarm.kind == DEGRADATION:
            own += [each for each in memory.declines if each.began <= raised / 24 <= (each.ended or raised)]
        if not own or alarm.recurring or (alarm.active and alarm.began is None and alarm.kind in KINDS):
            return None
        try:
            self.watch = self.watch or stored_watch(self._reader, self._site)
        except DatasheetError:  # which `of` tells of
            return None
        course = self.watch.course(alarm.subject, own[-1])
        return course if course and math.isfinite(course.around()[1]) else None

    def _verdict_behind(self, alarm: AlarmRecord) -> ExplainedVerdict | None:
        kept = self._reader.evidence(alarm.sequence) if alarm.sequence else []
        if alarm.kind in (DROPOUTS, CURTAILED, STALE_DATA, DEGRADATION):
            return None  # no one measurement shows these
        if alarm.kind not in KINDS:
            # Without a sensor or a working sister, a dead input looks just like the night.
            shows = kept and (alarm.kind != NO_PRODUCTION or kept[-1].verdict.reason != "low_irradiance")
            return self.of(kept[-1]) if shows else None
        # What days of points have shown is raised after dark, by a measurement that does not show it.
        kept = [each for each in kept if any(fault.kind == alarm.kind for fault in each.verdict.faults)]
        if alarm.active or not kept:
            showing = Selection(alarm.subject, alarm.kind, until=alarm.cleared)
            # Shade that returns is best seen at its deepest, and not as it last lifted.
            recent = self._reader.verdicts(
                showing, last=_OF_SHADE if alarm.recurring else 1, measurements=True
            )
            kept += sorted(recent, key=lambda each: each.verdict.power_loss or 0.0)[-1:]
        if not kept:
            return None
        # Where a tracer and an inverter both watch the array, the curve says more.
        best = max(kept, key=lambda each: (bool(each.measurement), each.verdict.source == "curve", each.id))
        healthy = self._reader.verdicts(Selection(alarm.subject, "healthy", until=alarm.since), last=1)
        last_healthy = next((time_of(each.verdict) for each in healthy), None)
        return replace(self.of(best, alarm.kind), last_healthy=last_healthy)

    def of(self, stored: StoredVerdict, kind: str | None = None) -> ExplainedVerdict:
        verdict, measurement = stored.verdict, stored.measurement
        # A point without sensors was judged against its sisters, and lies on any curve that is drawn for it.
        if measurement is None or (
            verdict.source == "operating_point" and len(verdict.inferred) == 2 and verdict.faults
        ):
            return ExplainedVerdict(verdict, kind)
        settings = self._site.arrays.get(verdict.array) if self._site else None
        try:
            array, diagnoser = (settings.array, self._diagnoser(settings)) if settings else (None, None)
            return ExplainedVerdict(verdict, kind, curves_of(measurement, verdict, array, diagnoser))
        except DatasheetError as error:  # the module is fitted only now, and must not hide the alarm
            self._warn(f"No curve is expected of this array: {error}")
            return ExplainedVerdict(verdict, kind, curves_of(measurement, verdict, None, None))

    def _diagnoser(self, array: ArraySettings) -> "Diagnoser | None":
        # These load onnxruntime, which a site without alarms need not wait for.
        from agent.history.baselines import stored_baseline
        from models.diagnosis.onnx_model import ModelError

        name = array.name
        if self._current is None or self._current[0] != name:
            try:
                self._current = name, array.diagnoser(stored_baseline(self._reader, array, self._warn))
            except ModelError as error:
                self._warn(f"No fault is fitted for {name}: {error}")
                self._current = name, None
        return self._current[1]
