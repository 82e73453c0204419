"""From the evidence of sweeps to an array's alarms: one for each open case, and one for each wrong sensor."""

from collections.abc import Mapping
from datetime import datetime

from agent.alarms.alarm import NO_PRODUCTION, NO_VERDICT, SENSOR_FAULT, Alarm
from agent.alarms.book import AlarmBook
from agent.alarms.wording import fault_notice, outage_notice, sensor_notice, unjudged_notice
from agent.config.settings import ArraySettings
from agent.messages.event import AlarmChange
from models.diagnosis.types import Finding
from models.evidence.cases import FURTHER_LOSS, Case, Symptom
from models.evidence.memory import ArrayMemory, SensorTrust
from models.evidence.timing import HOUR, Delays, Latch, Moment
from models.kinds import KINDS, SENSORS, SEVERITIES, Sensor
from models.values import replace

# A shadow's cost swings as the sun moves, so only one that stays worse for this long is news.
_LASTING_SHADE = 3 * HOUR
_BEYOND_ACCEPTED = 0.08  # of the power


def follow_array(
    book: AlarmBook,
    array: ArraySettings,
    before: ArrayMemory,
    memory: ArrayMemory,
    moment: Moment,
    delays: Delays,
) -> list[AlarmChange]:
    """Bring an array's own alarms in line with its memory, which a measurement has changed from `before`."""
    active, outage, unjudged = book.alarms(array.name), memory.outage, memory.unjudged
    watched = outage.latch.on or unjudged.latch.on or NO_PRODUCTION in active or NO_VERDICT in active
    if before.shade.standing is memory.shade.standing and not (memory.cases or before.cases or watched):
        return []
    alarms = {kind: alarm for kind, alarm in active.items() if alarm.holders or alarm.origin}
    changes, earlier = [], before.conclusions()
    for kind, case in memory.conclusions().items():
        alarm = active.get(kind)
        if is_accepted(memory, kind, case.symptom.power_loss) and alarm is None:
            continue
        if not KINDS[kind].shaded:
            # Curves outrank points: a cause that they have named is not kept under another name.
            alarms = {name: each for name, each in alarms.items() if not _is_same_cause(each, case)}
        fresh = kind not in earlier or earlier[kind].symptom is not case.symptom
        if alarm is None or fresh:
            by_sensor = "irradiance" not in case.inferred
            notice = fault_notice(case.symptom, array.silence_recurring_shade, by_sensor)
            if alarm and alarm.announced and notice.silenced and not alarm.notice.silenced:
                # What was raised has ended, and only the accepted shade is left.
                changes += book.update(
                    array.name, {k: v for k, v in active.items() if k != kind}, moment.time
                )
                alarm = None
            alarm = (
                replace(alarm, notice=notice, origin=None)
                if alarm
                else Alarm(array.name, kind, moment.time, notice)
            )
        # The loss is the whole array's, and a second fault has its own alarm to tell of it.
        if case.confirmed and (fresh or kind in memory.cases) and not case.symptom.shared:
            wait = max(delays.raise_delay, _LASTING_SHADE * KINDS[kind].shaded)
            worse = alarm.worse.observe(_is_worse(alarm), moment.seconds, replace(delays, raise_delay=wait))
            alarm = replace(alarm, worse=worse)
        elif alarm.notice.recurring and alarm.known:
            alarm = replace(alarm, worse=Latch(), known=replace(alarm.known, recurring=True))
        alarms[kind] = replace(alarm, energy_lost=case.energy_lost, clearing=case.absent > 0)
    if outage.latch.on:
        notice = outage_notice(outage.has_voltage)
        alarm = active.get(NO_PRODUCTION) or Alarm(array.name, NO_PRODUCTION, moment.time, notice)
        alarms[NO_PRODUCTION] = replace(alarm, clearing=outage.latch.count > 0)
    if unjudged.latch.on and not is_accepted(memory, NO_VERDICT, None):
        alarm = active.get(NO_VERDICT) or Alarm(
            array.name, NO_VERDICT, moment.time, unjudged_notice(unjudged)
        )
        alarms[NO_VERDICT] = replace(alarm, clearing=unjudged.latch.count > 0)
    return changes + book.update(array.name, alarms, moment.time)


def is_accepted(memory: ArrayMemory, kind: str, loss: float | None) -> bool:
    """Say whether the owner has accepted this fault, and it has not grown since."""
    return kind in memory.accepted and (loss or 0.0) < memory.accepted[kind] + _BEYOND_ACCEPTED


def _is_same_cause(alarm: Alarm, case: Case) -> bool:
    hardware = alarm.origin is not None and alarm.origin.cause in ("fault", "soiling")
    return hardware and abs((alarm.notice.power_loss or 0.0) - case.symptom.loss) < 0.3 * case.symptom.loss


def _is_worse(alarm: Alarm) -> bool:
    known, loss = alarm.known, alarm.notice.power_loss
    if known and known.recurring and not alarm.notice.recurring:
        return True
    if known is None or loss is None or loss < known.power_loss + FURTHER_LOSS:
        return False
    # An alarm that still waits for someone, and is no more urgent, gains nothing by being repeated.
    return alarm.acknowledged or SEVERITIES.index(alarm.notice.severity) > SEVERITIES.index(known.severity)


def follow_sensors(
    book: AlarmBook,
    array: ArraySettings,
    before: ArrayMemory,
    memories: Mapping[str, ArrayMemory],
    time: datetime,
) -> list[AlarmChange]:
    """Have an array hold, or let go, the alarm of each sensor in which its trust has changed since `before`.

    A sensor has one alarm, under its device's name, however many arrays it serves.
    """
    changes = []
    for sensor, trust in memories[array.name].sensors.items():
        if trust.wrong.on == before.trust(sensor).wrong.on:
            continue
        holder, device = _holder(array.name, sensor), array.meters.get(sensor)
        if trust.wrong.on:
            readings = before.trust(sensor).check.reading, trust.check.reading
            sharing = (
                name for name, other in memories.items() if other.trust(sensor).check.reading in readings
            )
            # A data file names no device. There, arrays that contradict the same readings share a sensor.
            shared = (subject for name in sharing if (subject := _held_by(book, name, sensor)))
            subject = device or (None if array.polled else next(shared, None)) or array.name
            notice = sensor_notice(sensor, device, trust.why or "", array.name if device else None)
            changes += book.hold(subject, SENSOR_FAULT, holder, notice, time)
        elif held := _held_by(book, array.name, sensor):
            changes += book.hold(held, SENSOR_FAULT, holder, None, time)
    return changes


def may_hold(array: ArraySettings, subject: str) -> set[str]:
    """Return the holders by which an array, as it is set up now, can keep this subject's sensor alarm."""
    unnamed = array.name if array.polled else subject
    holders = {
        _holder(array.name, sensor) for sensor in SENSORS if array.meters.get(sensor, unnamed) == subject
    }
    holders |= {f"{array.name}/void"} if subject == array.name else set()
    return holders | (
        {f"{array.name}/loose_probe"} if _holder(array.name, "temperature") in holders else set()
    )


def in_line_with(book: AlarmBook, array: str, memory: ArrayMemory) -> ArrayMemory:
    """Return the memory with a case for each of the array's alarms, and distrust of just the sensors held.

    They can differ once a site file has changed, or where the stored memory could not be read.
    """
    cases, sensors = dict(memory.cases), dict(memory.sensors)
    for kind in KINDS.keys() & book.alarms(array).keys() - memory.conclusions().keys():
        if (alarm := book.alarms(array)[kind]).origin is None:
            cases[kind] = Case(
                Symptom(Finding(kind, 0.0), alarm.notice.power_loss), energy_lost=alarm.energy_lost
            )
    for sensor in SENSORS:
        if (held := bool(_held_by(book, array, sensor))) != memory.trust(sensor).wrong.on:
            sensors[sensor] = replace(memory.trust(sensor), wrong=Latch(True)) if held else SensorTrust()
    outage, dead = memory.outage, book.alarms(array).get(NO_PRODUCTION)
    if dead and not dead.origin and not outage.latch.on:
        outage = replace(outage, latch=Latch(True))
    return replace(memory, cases=cases, sensors=sensors, outage=outage)


def _holder(array: str, sensor: Sensor) -> str:
    return f"{array}/{sensor}"


def _held_by(book: AlarmBook, array: str, sensor: Sensor) -> str | None:
    """Return the subject of the alarm that an array holds against a sensor."""
    return next((alarm.subject for alarm in book.active() if _holder(array, sensor) in alarm.holders), None)
