"""What an alarm says: what is wrong, how much, what it costs, how urgent it is, and what to do."""

from collections.abc import Mapping
from datetime import datetime

from agent.alarms.alarm import Alarm, Known, Notice
from agent.messages.words import duration, energy, figure, percent, watts
from agent.system.times import in_zone
from models.diagnosis.types import Reason
from models.evidence.cases import Symptom
from models.evidence.production import Unjudged
from models.kinds import KINDS, SEVERITIES, Kind, Sensor, Severity

LOSS_STEPS = (0.03, 0.10, 0.25)  # where minor, major and critical begin
_HARDLY_ANY = 0.005  # a loss that would be written as 0 %

RECURRING_ADVICE = (
    "Something casts a shadow at this hour: trim or move it if you can. To accept it, set "
    "silence_recurring_shade = true for this array in the site file."
)

_DIRT_ADVICE = "Look for dirt, leaves or snow on the modules, and clean them."

SENSOR_ADVICE: dict[Sensor | None, str] = {
    "irradiance": "Check that the irradiance sensor is clean, unshaded, connected and in the plane of the "
    "array. Until then, curves are judged by their shape alone.",
    "temperature": "Check that the temperature probe is connected and still fixed to the back of a module. "
    "Until then, a loss of voltage may go unnoticed.",
    None: "Check the device, and any probe wired to it. With the daemon stopped, `ivwatch probe` reads it.",
}

_REASON_ADVICE: dict[Reason, str] = {
    "low_irradiance": "Check the irradiance sensor, and min_irradiance in the site file.",
    "unstable_irradiance": "Check that the irradiance sensor is steady, and that sweeps are quick.",
    "bad_sweep": "With the daemon stopped, `ivwatch probe` shows what the tracer or inverter gives.",
    "bad_sensor": "Check the sensors, and the module and layout in the site file.",
    "not_tracking": "See whether the inverter is meant to limit its power, and check the site file's layout.",
    "uncertain": "Check the module and layout in the site file. If the array is sound, learn a baseline.",
}


def fault_advice(kind: Kind, by_sensor: bool) -> str:
    """Say what to do. Only a fault that was found `by_sensor` of irradiance can be that sensor's error."""
    return _DIRT_ADVICE if kind == "low_current" and not by_sensor else KINDS[kind].advice


def fault_notice(symptom: Symptom, silence_recurring: bool = False, by_sensor: bool = True) -> Notice:
    """Word one fault of a verdict."""
    finding, loss = symptom.finding, symptom.power_loss
    what = _fault(finding.kind, finding.extent)
    if finding.label:
        what += f" ({finding.label})"
    text = f"{what}{_cost(symptom)}."
    if finding.alternatives:
        *first, last = (KINDS[kind].noun for kind in finding.alternatives)
        text += f" It could also be {', '.join(first)}{' or ' if first else ''}{last}."
    detail = f" {symptom.detail}" if symptom.detail else ""
    if symptom.usual_hours:
        start, end = (in_zone(time) for time in symptom.usual_hours)
        text += (
            " This is recurring shade: it returns at the same hour each day,"
            f" from about {start:%H:%M} to {end:%H:%M %Z}.{detail}"
        )
        return Notice("warning", text, RECURRING_ADVICE, loss, recurring=True, silenced=silence_recurring)
    return Notice(_severity(symptom), text + detail, fault_advice(finding.kind, by_sensor), loss)


def outage_notice(has_voltage: bool, expected_power: float | None = None) -> Notice:
    what = "has voltage but carries next to no current" if has_voltage else "gives no power"
    if expected_power:
        text = f"The array {what}, though there is light for about {watts(expected_power)}."
    else:
        text = f"The array {what}, and that has lasted through a day."
    first = (
        "Look at the inverter's display and its AC breaker, then at this input's fuse."
        if has_voltage
        else "Check the DC isolator, the fuses and the connectors. Never part a connector under load."
    )
    return Notice("major", text, f"{first} In winter, look for snow first.", 1.0)


def inverter_notice(device: str, fault: str) -> Notice:
    return Notice(
        "major",
        f"Inverter {device} reports a fault: {_sentence(fault)}",
        "Look it up in the inverter's manual. Leave a ground, insulation or arc fault to an electrician.",
    )


def unjudged_notice(unjudged: Unjudged) -> Notice:
    reason, total = unjudged.commonest, sum(unjudged.counts.values())
    detail = unjudged.details.get(reason, "")
    text = (
        f"The array has gone through a day of good light without a verdict. Of {total} measurements, "
        f"{unjudged.counts.get(reason, 0)} were {reason}. {detail}"
    )
    return Notice(
        "minor", text, f"Until this is mended, a fault would go unnoticed. {_REASON_ADVICE[reason]}"
    )


def offline_notice(device: str, cause: str) -> Notice:
    return Notice(
        "major",
        f"Device {device} gives no usable answer: {_sentence(cause)}",
        "Check its power, cable and address. With the daemon stopped, `ivwatch probe` names the cause.",
    )


def sensor_notice(sensor: Sensor | None, device: str | None, cause: str, array: str | None = None) -> Notice:
    """Word a sensor fault that `array` shows. `sensor` is None where the device itself reports it."""
    name = (
        " ".join(word for word in ("The", sensor, "sensor", device) if word) if sensor else f"Device {device}"
    )
    shown = f", as array {array} shows" if array else ""
    return Notice("minor", f"{name} cannot be trusted{shown}: {_sentence(cause)}", SENSOR_ADVICE[sensor])


def worse_text(notice: Notice, known: Known) -> str:
    if known.recurring and not notice.recurring:
        return f"{notice.text} It has outlasted the shade that returns each day."
    return f"{notice.text} It has grown worse, from a loss of {percent(known.power_loss)}."


def cleared_text(alarm: Alarm, time: datetime, why: str | None = None) -> str:
    """Word the end of an alarm, with how long it lasted and what it cost."""
    lost = f", with about {energy(alarm.energy_lost)} lost" if alarm.energy_lost else ""
    because = f": {why}" if why else ""
    return f"Cleared after {duration(alarm.duration(time))}{lost}{because}. It was: {alarm.notice.text}"


def _severity(symptom: Symptom) -> Severity:
    finding, loss = symptom.finding, symptom.power_loss
    least, most = map(SEVERITIES.index, (KINDS[finding.kind].hazard, KINDS[finding.kind].worst))
    if finding.alternatives:
        # The hazard is only a possibility, so it alone wakes nobody at night.
        least = min(least, SEVERITIES.index("major"))
    by_loss = sum((loss or 0.0) >= step for step in LOSS_STEPS)
    limit = SEVERITIES.index("minor" if symptom.weak else symptom.worst)
    return SEVERITIES[min(max(least, min(by_loss, most)), limit)]


def _fault(kind: Kind, extent: Mapping[str, float]) -> str:
    modules, ohms, strings = extent.get("modules"), extent.get("ohms"), extent.get("strings")
    size = f" of about {figure(ohms)} Ω" if ohms else ""
    fraction = extent.get("fraction")
    sentences: dict[Kind, str] = {
        "partial_shading": _shade(extent),
        "short_circuit": _short(modules),
        "open_string": f"{strings:.0f} strings carry no current"
        if strings and round(strings) > 1
        else "A string carries no current",
        "series_resistance": f"An added resistance{size} is in series with the array",
        "shunt_resistance": f"A leakage path{size} lies across the array",
        "bypass_open": f"{_shade(extent)}, and the bypass diode there is open",
        "line_line": "Two strings are bridged",
        "low_current": f"The current is {percent(fraction) if fraction else 'too'} low for the light, "
        "as under dirt or snow",
        "unexplained": "The array is not healthy, in a way that matches no known fault",
    }
    return sentences[kind]


def _shade(extent: Mapping[str, float]) -> str:
    modules, depth = extent.get("modules"), extent.get("depth")
    if not modules:
        where = "Part of the array is"
    else:
        where = "Part of a module is" if modules < 0.9 else _modules(modules)
    return f"{where} shaded by about {percent(depth)}" if depth else f"{where} shaded"


def _short(modules: float | None) -> str:
    if not modules:
        return "A module or bypass diode is short-circuited"
    if modules < 0.9:
        diodes = "one bypass diode" if modules < 0.55 else "two bypass diodes"
        return f"About {modules:.2f} of a module is short-circuited, as by {diodes}"
    return f"{_modules(modules)} short-circuited"


def _modules(count: float) -> str:
    number = f"{round(count, 1):g}"
    return "About 1 module is" if number == "1" else f"About {number} modules are"


def _cost(symptom: Symptom) -> str:
    loss = symptom.power_loss
    if loss is None:
        return ""
    if loss < _HARDLY_ANY:
        return "; hardly any power is lost"
    watts = f" ({figure(loss * symptom.expected_power)} W)" if symptom.expected_power else ""
    shared = " with the array's other faults," if symptom.shared else ""
    return f";{shared} {percent(loss)} of power{watts} is lost"


def _sentence(text: str) -> str:
    text = text[0].lower() + text[1:] if text[1:2].islower() else text
    return text if text.endswith((".", "?")) else f"{text}."
