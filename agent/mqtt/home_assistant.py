"""Home Assistant's MQTT discovery: a device for the site, and one for each array."""

from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import TypeAlias

from agent.messages.event import MOST_PROBLEMS, AlarmEvent, Problem, Problems
from agent.mqtt.topics import Topics, slug
from agent.system.text import encode
from models.kinds import KINDS

_Keys: TypeAlias = Mapping[str, object]  # of Home Assistant's configuration


def birth_topic(prefix: str) -> str:
    """Return the topic on which Home Assistant says `online` when it has started."""
    return f"{prefix}/status"


def discovery(prefix: str, topics: Topics, arrays: Iterable[str]) -> dict[str, str]:
    """Return the discovery payloads by topic."""
    release = version("ivwatch")
    site = f"ivwatch-{slug(topics.site)}"
    backlog = {"name": "Undelivered events", "state_class": "measurement", "entity_category": "diagnostic"}
    devices: dict[str, tuple[_Keys, dict[str, _Keys]]] = {
        site: (
            {"name": f"ivwatch {topics.site}", "model": "ivwatch agent", "sw_version": release},
            {
                "problem": _problem(topics.problems()),
                "backlog": _sensor(topics.health, "value_json.backlog.events", backlog),
            },
        )
    }
    for array in arrays:
        device = {"name": f"{topics.site} {array}", "model": "PV array", "via_device": site}
        devices[f"{site}-{slug(array)}"] = (device, _array_components(topics, array))
    return {
        f"{prefix}/device/{identity}/config": encode(
            {
                "device": {"identifiers": [identity], **device},
                "origin": {"name": "ivwatch", "sw_version": release},
                "availability_topic": topics.status,
                "qos": 1,
                "components": {
                    key: {"unique_id": f"{identity}-{key}", **part} for key, part in components.items()
                },
            }
        )
        for identity, (device, components) in devices.items()
    }


def problems(topics: Topics, arrays: Iterable[str], alarms: Iterable[AlarmEvent]) -> dict[str, str]:
    """Return by topic whether the site and each array need attention, given each alarm's latest event."""
    urgent = [Problem.model_validate(alarm) for alarm in alarms if alarm.active and not alarm.shelved]
    groups = {topics.problems(): urgent}
    groups |= {topics.problems(array): [one for one in urgent if one.subject == array] for array in arrays}
    return {
        topic: Problems(problem=bool(group), alarms=group[:MOST_PROBLEMS]).encode()
        for topic, group in groups.items()
    }


def _array_components(topics: Topics, array: str) -> dict[str, _Keys]:
    verdict = topics.verdict(array)

    def number(name: str, expression: str, unit: str, digits: int, device_class: str | None = None) -> _Keys:
        keys = {"name": name, "unit_of_measurement": unit, "state_class": "measurement"}
        keys |= {"device_class": device_class} if device_class else {}
        return _sensor(verdict, expression, keys | {"suggested_display_precision": digits})

    loss = "(100 * value_json.power_loss) | round(1) if value_json.power_loss is not none else none"
    return {
        "power": number("Power", "value_json.measured.pmp if value_json.measured else none", "W", 0, "power"),
        "loss": number("Power loss", loss, "%", 0),
        "irradiance": number("Irradiance", "value_json.irradiance", "W/m²", 0, "irradiance"),
        "temperature": number("Module temperature", "value_json.temperature", "°C", 1, "temperature"),
        "verdict": _sensor(
            verdict,
            "value_json.faults[0].kind if value_json.faults else value_json.status",
            {
                "name": "Verdict",
                "device_class": "enum",
                "options": ["healthy", "inconclusive", "fault", *KINDS],
            },
        ),
        "problem": _problem(topics.problems(array)),
    }


def _sensor(topic: str, expression: str, keys: _Keys) -> _Keys:
    return {"platform": "sensor", "state_topic": topic, "value_template": f"{{{{ {expression} }}}}", **keys}


def _problem(topic: str) -> _Keys:
    return {
        "platform": "binary_sensor",
        "name": "Problem",
        "device_class": "problem",
        "state_topic": topic,
        "value_template": "{{ 'ON' if value_json.problem else 'OFF' }}",
        "json_attributes_topic": topic,
        "json_attributes_template": "{{ {'alarms': value_json.alarms} | tojson }}",
    }
