"""What an alarm says of a condition that the plant model has found."""

from dataclasses import replace
from datetime import UTC, datetime

from agent.alarms.alarm import CURTAILED, DEGRADATION, DROPOUTS, NO_PRODUCTION, NO_VERDICT, STALE_DATA, Notice
from agent.alarms.wording import SENSOR_ADVICE, fault_notice, outage_notice
from agent.config.settings import ArraySettings
from agent.messages.words import local, percent
from agent.system.times import in_zone
from models.evidence.cases import Symptom
from models.plant.memory import Condition, Reference

_AGAINST: dict[Reference, str] = {
    "sisters": "what the other inputs lead one to expect",
    "sensor": "what the sensor leads one to expect",
    "past": "that of the days before, in the same light",
    "sky": "that of earlier clear days",
    "datasheet": "the datasheet's",
}
_UNNOTICED = "Until this is mended, a fault would go unnoticed."


def condition_notice(condition: Condition, array: ArraySettings) -> Notice:
    if condition.finding:
        return _fault(condition, array)
    if condition.kind == NO_PRODUCTION:
        return outage_notice(condition.form != "dead", condition.expected_power)
    return _OTHERS[condition.kind](condition)


def _fault(condition: Condition, array: ArraySettings) -> Notice:
    finding, loss = condition.finding, condition.power_loss
    assert finding
    if condition.form == "turned":
        text = (
            f"Each day {_hours(condition)} the current is about {percent(loss)} low, more so from hour to "
            "hour, while the voltage is right. The likely cause is another orientation than its sisters have."
        )
        advice = (
            "See whether a tracker is stuck or a mount has moved. If the array faces another way by "
            "design, give it a `plane` of its own in the site file."
        )
        return Notice("minor", text, advice, loss)
    detail = [condition.detail]
    if condition.reference:
        when = f"Since {local(_time(condition.began))[:10]}"
        detail.insert(0, f"{when}, the {condition.form} has been below {_AGAINST[condition.reference]}.")
    if condition.cause == "snow":
        detail.append("It is cold enough for snow.")
    elif condition.reference == "sensor" and condition.form == "current":
        detail.append("An irradiance sensor that reads too high would look the same.")
    # With no other input and no sensor to bear it out, nobody is woken at night.
    sure = condition.reference in ("sisters", "sensor") and not finding.alternatives and not condition.detail
    hours = condition.hours and (_time(condition.hours[0]), _time(condition.hours[1]))
    symptom = Symptom(
        finding,
        loss,
        condition.expected_power,
        usual_hours=hours,
        detail=" ".join(filter(None, detail)),
        worst="minor" if condition.cause == "snow" else "critical" if sure else "major",
    )
    notice = fault_notice(symptom, array.silence_recurring_shade, by_sensor=condition.reference == "sensor")
    if hours:
        where = f" {condition.detail}" if condition.detail else ""
        text = (
            "Part of the array is shaded. This is recurring shade: it returns at the same hour each day, "
            f"{_hours(condition)}, and then takes about {percent(loss)} of the power.{where}"
        )
        return replace(notice, text=text)
    return notice


def _dropouts(condition: Condition) -> Notice:
    return Notice(
        "minor",
        f"The inverter stops again and again in daylight: {condition.detail}, mostly {_hours(condition)}.",
        "Read the inverter's log of events. Stops in strong sun are usually a grid voltage that is too high, "
        "which is for the grid operator, or an inverter that overheats. If it is switched off on purpose, as "
        "at negative prices, `ivwatch accept` ends this alarm.",
    )


def _curtailed(condition: Condition) -> Notice:
    return Notice(
        "warning",
        f"The inverter takes less than the array could give: {condition.detail}, mostly {_hours(condition)}.",
        "An export limit or a full battery does this, and the array is sound. If it is meant to, `ivwatch "
        "accept` ends this alarm; else check the inverter's settings and its cooling.",
    )


def _stale(condition: Condition) -> Notice:
    since = local(_time(condition.began), zone=True)
    text = (
        f"The array's voltage and current have not changed at all since {since}, so they are no readings."
        if condition.form == "frozen"
        else f"The array has had no reading since {since}, while the site's other readings go on."
    )
    return Notice(
        "minor", text, f"{_UNNOTICED} Check the logger and its link, and that the inverter is running."
    )


def _degradation(condition: Condition) -> Notice:
    since = f"{in_zone(_time(condition.began)):%B %Y}"
    text = f"The array has slowly lost about {percent(condition.power_loss)} of its power since {since}"
    if condition.cause == "soiling":
        text += ", in current alone and faster than modules age, as under dirt or a growing tree."
        return Notice(
            "warning",
            text,
            "Clean the modules, and see whether anything has grown to shade them.",
            condition.power_loss,
        )
    text += f", faster than modules should age. {condition.detail or ''}"
    advice = (
        "Have the string's I-V curve traced, and the modules looked at with a thermal camera. Keep this "
        "record for a claim under the power warranty."
    )
    return Notice("warning", text.strip(), advice, condition.power_loss)


def _unjudged(condition: Condition) -> Notice:
    if condition.form == "idle":
        text = (
            "For days of good light the array has never been at its maximum power point, and so has had "
            "no verdict."
        )
        return Notice("minor", text, f"{_UNNOTICED} See whether the inverter is meant to limit its power.")
    advice = (
        "Correct the site file, or the wiring. If the array has new modules, `ivwatch accept` takes them in."
    )
    return Notice("minor", condition.detail or "", advice)


def _void(condition: Condition) -> Notice:
    if condition.form == "reversed":
        return Notice(
            "major",
            "The current flows backwards, into the array. Either its meter has been turned round, or other "
            "strings are feeding this one.",
            "Measure it with a DC clamp meter. A string that is fed by others has lost much of its voltage, "
            "and can burn: have it isolated.",
        )
    text = (
        "The voltage or current of this input cannot be true, as when a device sends its code for no value."
    )
    return Notice(
        "minor", text, f"{_UNNOTICED} Check the inverter or logger, and the column or register that is read."
    )


def _loose_probe(condition: Condition) -> Notice:
    since = local(_time(condition.began))[:10]
    loose = ", as one does that has come off the module" * (condition.form == "cold")
    text = (
        f"The temperature probe cannot be trusted: since {since} it reads too {condition.form} for the "
        f"voltage{loose}."
    )
    return Notice("minor", text, SENSOR_ADVICE["temperature"])


_OTHERS = {
    DROPOUTS: _dropouts,
    CURTAILED: _curtailed,
    STALE_DATA: _stale,
    DEGRADATION: _degradation,
    NO_VERDICT: _unjudged,
    "void": _void,
    "loose_probe": _loose_probe,
}


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def _hours(condition: Condition) -> str:
    assert condition.hours
    start, end = (in_zone(_time(each)) for each in condition.hours)
    return f"from about {start:%H:%M} to {end:%H:%M %Z}"
