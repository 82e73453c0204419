"""What an alarm says: what is wrong, how much, what it costs, how urgent it is, and what to do."""

from collections.abc import Mapping
from datetime import datetime

from agent.alarms.alarm import Alarm, Known, Notice
from agent.messages.words import duration, energy, figure, percent
from models.diagnosis.verdict import Diagnosis, Finding
from models.kinds import SEVERITIES, Kind, Sensor, Severity

LOSS_STEPS = (0.03, 0.10, 0.25)  # where minor, major and critical begin

# The least severity, which is the hazard's, and the most that lost power alone can bring.
SEVERITY_RANGE: dict[Kind, tuple[Severity, Severity]] = {
    "partial_shading": ("warning", "major"),
    "short_circuit": ("major", "critical"),
    "open_string": ("major", "critical"),
    "series_resistance": ("major", "critical"),
    "shunt_resistance": ("major", "critical"),
    "bypass_open": ("critical", "critical"),
    "line_line": ("critical", "critical"),
    "low_current": ("warning", "major"),
    "unexplained": ("minor", "critical"),
}

NAMES: dict[Kind, str] = {
    "partial_shading": "shade",
    "short_circuit": "a shorted module or bypass diode",
    "open_string": "an open string",
    "series_resistance": "added series resistance",
    "shunt_resistance": "a leakage path",
    "bypass_open": "an open bypass diode",
    "line_line": "a bridge between strings",
    "low_current": "soiling",
    "unexplained": "a fault of another kind",
}

ADVICE: dict[Kind, str] = {
    "partial_shading": "Look for shadows, leaves, droppings or snow on the modules. If there are none, look "
    "for cracked or hot cells with a thermal camera.",
    "short_circuit": "Compare the open-circuit voltage of each string, then of each module in the low one. "
    "A shorted bypass diode shows as a warm junction box; replace the diode or the module.",
    "open_string": "Check the string fuses, isolators and connectors with a clamp meter. Never part a "
    "connector under load.",
    "series_resistance": "Check connectors, terminals and fuse holders with a thermal camera while the array "
    "is producing. A resistive joint heats up and can start a fire.",
    "shunt_resistance": "Isolate the array and test its insulation. Look for damaged cable, water in "
    "junction boxes and a failed surge protector.",
    "bypass_open": "Remove the shade or disconnect the string now: unprotected shaded cells can burn. Then "
    "test the bypass diodes of the shaded modules and replace the open one.",
    "line_line": "Isolate the array and look for crushed or chewed cable where strings run together. Current "
    "can flow between strings even with the inverter off.",
    "low_current": "Look for dirt or snow on the modules. If they are clean, check that the irradiance "
    "sensor lies in their plane and is calibrated.",
    "unexplained": "Look at the curve with `ivwatch report`, and check that the site file has the right "
    "module and layout.",
}

RECURRING_ADVICE = (
    "Something casts a shadow at this hour: trim or move it if you can. To accept it, set "
    "silence_recurring_shade = true for this array in the site file."
)

SENSOR_ADVICE: dict[Sensor | None, str] = {
    "irradiance": "Check that the irradiance sensor is clean, unshaded, connected and in the plane of the "
    "array. Until then, curves are judged by their shape alone.",
    "temperature": "Check that the temperature probe is connected and still fixed to the back of a module. "
    "Until then, a loss of voltage may go unnoticed.",
    None: "Check the device and the wiring of its probe. With the daemon stopped, `ivwatch probe` reads it.",
}


def fault_notice(
    finding: Finding, diagnosis: Diagnosis, usual_hours: tuple[datetime, datetime] | None = None
) -> Notice:
    """Word one fault of a verdict. `usual_hours` marks shade as the kind that returns each day."""
    loss = diagnosis.power_loss
    what = _fault(finding.kind, finding.extent)
    if finding.label:
        what += f" ({finding.label})"
    text = f"{what}{_cost(diagnosis)}."
    if finding.alternatives:
        *first, last = (NAMES[kind] for kind in finding.alternatives)
        text += f" It could also be {', '.join(first)}{' or ' if first else ''}{last}."
    if usual_hours:
        start, end = (time.astimezone() for time in usual_hours)
        text += (
            " This is recurring shade: it returns at the same hour each day,"
            f" from about {start:%H:%M} to {end:%H:%M %Z}."
        )
        return Notice("warning", text, RECURRING_ADVICE, loss, recurring=True)
    return Notice(_severity(finding, loss), text, ADVICE[finding.kind], loss)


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
    return f"{notice.text} It has grown worse, from a loss of {percent(known.power_loss)}."


def cleared_text(alarm: Alarm, time: datetime, why: str | None = None) -> str:
    """Word the end of an alarm, with how long it lasted and what it cost."""
    lost = f", with about {energy(alarm.energy_lost)} lost" if alarm.energy_lost else ""
    because = f": {why}" if why else ""
    return f"Cleared after {duration(alarm.duration(time))}{lost}{because}. It was: {alarm.notice.text}"


def _severity(finding: Finding, loss: float | None) -> Severity:
    least, most = (SEVERITIES.index(name) for name in SEVERITY_RANGE[finding.kind])
    if finding.alternatives:
        # The hazard is only a possibility, so it alone wakes nobody at night.
        least = min(least, SEVERITIES.index("major"))
    by_loss = sum((loss or 0.0) >= step for step in LOSS_STEPS)
    return SEVERITIES[max(least, min(by_loss, most))]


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


def _cost(diagnosis: Diagnosis) -> str:
    loss = diagnosis.power_loss
    if loss is None:
        return ""
    if loss < 0.005:
        return "; hardly any power is lost"
    watts = f" ({figure(loss * diagnosis.expected_power)} W)" if diagnosis.expected_power else ""
    shared = " with the array's other faults," if len(diagnosis.faults) > 1 else ""
    return f";{shared} {percent(loss)} of power{watts} is lost"


def _sentence(text: str) -> str:
    text = text[0].lower() + text[1:] if text[1:2].islower() else text
    return text if text.endswith((".", "?")) else f"{text}."
