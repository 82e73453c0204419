"""From the plant model to an array's alarms: one for each of its conditions."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime

from agent.alarms.alarm import (
    DEGRADATION,
    DEVICE_OFFLINE,
    NO_PRODUCTION,
    SENSOR_FAULT,
    STALE_DATA,
    Alarm,
    Notice,
    RootCause,
)
from agent.alarms.book import AlarmBook
from agent.alarms.plant_wording import condition_notice
from agent.alarms.rules import is_accepted
from agent.config.settings import ArraySettings
from agent.messages.event import AlarmChange
from models.evidence.memory import ArrayMemory
from models.evidence.timing import Latch
from models.kinds import KINDS
from models.plant.memory import Condition

_OF_SENSORS = ("void", "loose_probe")  # these hold a `sensor_fault`, as other checks may too
_WORSE, _BY_AT_LEAST = 1.4, 0.02  # a loss that has grown by this factor, and this share of the power, is news
_NAMED = 5  # of the other arrays in an incident


def follow_conditions(
    book: AlarmBook,
    array: ArraySettings,
    conditions: Mapping[str, Condition],
    final: Mapping[str, float | None],
    sweeps: ArrayMemory,
    time: datetime,
) -> list[AlarmChange]:
    """Bring an array's alarms in line with its conditions. `final` has the cost of those that have ended."""
    changes = []
    for name in _OF_SENSORS:
        holder, condition = f"{array.name}/{name}", conditions.get(name)
        subject = array.meters.get("temperature", array.name) if name == "loose_probe" else array.name
        if book.holds(subject, SENSOR_FAULT, holder) != bool(condition):
            notice = condition_notice(condition, array) if condition else None
            changes += book.hold(subject, SENSOR_FAULT, holder, notice, time)
    active = book.alarms(array.name)
    alarms = {kind: alarm for kind, alarm in active.items() if alarm.origin is None}
    for kind, condition in conditions.items():
        if kind not in (*_OF_SENSORS, *alarms) and not _is_told_otherwise(book, array, condition, sweeps):
            alarms[kind] = _alarm(active.get(kind), array, condition, time)
    return changes + book.update(array.name, alarms, time, energies=final)


def name_the_others(changes: list[AlarmChange]) -> list[AlarmChange]:
    """Have the first event of an incident, which is all that a phone shows, name those raised with it."""
    others: dict[str | None, list[str]] = {}
    for change in changes:
        if change.repeat:
            others.setdefault(change.incident, []).append(change.subject)
    told = []
    for change in changes:
        if change.event == "raised" and not change.repeat and (names := others.pop(change.incident, None)):
            more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
            text = f"{change.text} The same holds for {', '.join(names[:_NAMED])}{more}."
            change = change.model_copy(update={"text": text})
        told.append(change)
    return told


def _is_told_otherwise(
    book: AlarmBook, array: ArraySettings, condition: Condition, sweeps: ArrayMemory
) -> bool:
    if condition.kind == STALE_DATA and condition.form == "absent":
        return array.inverter is not None and bool(
            book.alarms(array.inverter.name).keys() & {DEVICE_OFFLINE, SENSOR_FAULT}
        )
    if condition.kind in book.alarms(array.name):
        return False
    if condition.reference is None and is_accepted(sweeps, condition.kind, condition.power_loss):
        return True
    if condition.cause == "shade":
        return sweeps.traced
    # Curves show more than points, and a model of the user's own comes first too.
    return condition.finding is not None and any(not KINDS[kind].shaded for kind in sweeps.cases)


def _alarm(old: Alarm | None, array: ArraySettings, condition: Condition, time: datetime) -> Alarm:
    notice = condition_notice(condition, array)
    witnessed = condition.kind != NO_PRODUCTION or condition.expected_power is not None
    began = datetime.fromtimestamp(condition.began, UTC)
    origin = RootCause(began, condition.cause, condition.form, array.plane, witnessed)
    if old is None:
        return Alarm(array.name, condition.kind, time, notice, condition.energy_lost, origin=origin)
    alarm = replace(old, notice=notice, energy_lost=condition.energy_lost, origin=origin)
    if old.returned and old.origin and old.origin.form == "stop" and origin.form != "stop":
        # It was put down to a known incident, but the inverter has not come back.
        return replace(alarm, worse=Latch(True), incident=None, known=None, returned=False)
    return replace(alarm, worse=Latch(True)) if _is_worse(old, notice) else alarm


def _is_worse(alarm: Alarm, notice: Notice) -> bool:
    known, loss = alarm.known, notice.power_loss
    if known is None or loss is None or (notice.recurring and known.recurring) or alarm.kind == NO_PRODUCTION:
        return False
    if alarm.kind == DEGRADATION:  # which grows by its nature
        return loss > 2.5 * known.power_loss
    return (known.recurring and not notice.recurring) or loss > max(
        _WORSE * known.power_loss, known.power_loss + _BY_AT_LEAST
    )
