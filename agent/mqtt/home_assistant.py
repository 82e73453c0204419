"""What Home Assistant gets: a device for the site and one for each array, and their present values.

Unlike an array's latest verdict, these values lapse when its measurements stop.
"""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Self, TypeAlias, get_args

from agent.config.settings import ArraySettings
from agent.messages.command import EVERY_SUBJECT
from agent.messages.event import MOST_PROBLEMS, AlarmEvent, EventName, Problem, Problems
from agent.messages.health import ASLEEP
from agent.messages.verdict import IDLE_REASONS, Readings, Verdict
from agent.mqtt.topics import Topics, slug
from agent.store.store import Store
from agent.system.text import encode
from agent.system.times import in_zone
from models.kinds import KINDS
from models.plant.record import Column

_MISSED = 3  # intervals without a verdict, after which the last is stale: one failed poll is no news
_SHORTEST_LIFE = 10.0  # s; a sweep itself can take a few
_LATE = 10  # s by which the publisher may be late in renewing a message
_NIGHT = 20.0  # W/m²; below it an array gives under 2 % of its rating, and its inverter stops


_UNKNOWN = Readings()
_SLEEPING = Readings(power=0.0, verdict="inconclusive")

_Keys: TypeAlias = Mapping[str, object]  # of Home Assistant's configuration

# An event can arrive twice, so the entity holds each against its last, which Home Assistant keeps through a
# restart. A later time counts as well as a higher number, since a new state folder numbers from 1 again.
_ONCE = (
    "{% set last = this.attributes if this is defined else {} %}"
    "{% if value_json.sequence > last.get('sequence', 0)"
    " or as_timestamp(value_json.time) > as_timestamp(last.get('time'), 0) %}"
    "{{ dict(value_json, event_type=value_json.event) | tojson }}{% endif %}"
)


@dataclass(frozen=True)
class Pace:
    """How often an array is measured, and by which devices."""

    interval: float = 300.0  # s
    devices: tuple[str, ...] = ()
    idle_stride: int = 1  # of verdicts that it is dark or idle, one in so many is stored

    @classmethod
    def of(cls, array: ArraySettings, idle_stride: int = 1) -> Self:
        interval = array.point_interval if array.inverter else array.interval
        return cls(interval, tuple(use.name for use in (array.tracer, array.inverter) if use), idle_stride)

    @property
    def life(self) -> float:
        """The seconds for which a verdict stands for the present."""
        return max(_MISSED * self.interval, _SHORTEST_LIFE)

    @property
    def expiry(self) -> int:
        """The seconds after which a subscriber that hears nothing should drop the values."""
        return round(self.life) + _LATE


def birth_topic(prefix: str) -> str:
    """Return the topic on which Home Assistant says `online` when it has started."""
    return f"{prefix}/status"


def identifier(site: str) -> str:
    """Return the id of the site's device. An array's is this, a hyphen, and its own name."""
    return f"ivwatch-{slug(site)}"


def discovery(prefix: str, topics: Topics, paces: Mapping[str, Pace], commands: bool) -> dict[str, str]:
    """Return the discovery payloads by topic. The buttons need `commands`."""

    def button(name: str, subject: str) -> dict[str, _Keys]:
        press = encode({"command": "acknowledge", "subject": subject})
        keys = {"platform": "button", "name": name, "command_topic": topics.commands, "payload_press": press}
        return {"acknowledge": keys} if commands else {}

    release, site = version("ivwatch"), identifier(topics.site)
    backlog = {"name": "Undelivered events", "state_class": "measurement", "entity_category": "diagnostic"}
    devices: dict[str, tuple[_Keys, dict[str, _Keys]]] = {
        site: (
            {"name": f"ivwatch {topics.site}", "model": "ivwatch agent", "sw_version": release},
            {
                "problem": _problem(topics.problems()),
                "backlog": _sensor(topics.health, "value_json.backlog.events", backlog),
                "alarm": _event(topics.announcements),
                **button("Acknowledge all", EVERY_SUBJECT),
            },
        )
    }
    for array, pace in paces.items():
        device = {"name": f"{topics.site} {array}", "model": "PV array", "via_device": site}
        components = _array_components(topics, array, pace) | button("Acknowledge", array)
        devices[f"{site}-{slug(array)}"] = (device, components)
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


def _array_components(topics: Topics, array: str, pace: Pace) -> dict[str, _Keys]:
    def reading(expression: str, keys: _Keys) -> _Keys:
        return _sensor(topics.readings(array), expression, {**keys, "expire_after": pace.expiry})

    def number(name: str, expression: str, unit: str, digits: int, device_class: str | None = None) -> _Keys:
        keys = {"name": name, "unit_of_measurement": unit, "state_class": "measurement"}
        keys |= {"device_class": device_class} if device_class else {}
        return reading(expression, keys | {"suggested_display_precision": digits})

    def kilowatt_hours(name: str, topic: str, value: str, keys: _Keys) -> _Keys:
        common = {
            "name": name,
            "device_class": "energy",
            "unit_of_measurement": "kWh",
            "suggested_display_precision": 2,
        }
        return _sensor(
            topic, f"({value}) / 1000 if {value.split()[0]} is not none else none", {**common, **keys}
        )

    # A day's account comes after its end, and then replaces the last.
    daily = {
        "state_class": "total",
        "last_reset_value_template": "{{ value_json.start ~ 'T00:00:00+00:00' }}",
    }
    lost = "value_json.expected - value_json.produced"
    loss = "(100 * value_json.power_loss) | round(1) if value_json.power_loss is not none else none"
    return {
        "power": number("Power", "value_json.power", "W", 0, "power"),
        "loss": number("Power loss", loss, "%", 0),
        "energy": kilowatt_hours(
            "Energy today",
            topics.readings(array),
            "value_json.energy_today",
            {"state_class": "total_increasing"},
        ),
        "produced": kilowatt_hours("Energy yesterday", topics.energy(array), "value_json.produced", daily),
        "lost": kilowatt_hours("Energy lost yesterday", topics.energy(array), lost, daily),
        "irradiance": number("Irradiance", "value_json.irradiance", "W/m²", 0, "irradiance"),
        "temperature": number("Module temperature", "value_json.temperature", "°C", 1, "temperature"),
        "verdict": reading(
            "value_json.verdict",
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


def _event(topic: str) -> _Keys:
    return {
        "platform": "event",
        "name": "Alarm",
        "state_topic": topic,
        "event_types": get_args(EventName),
        "value_template": _ONCE,
    }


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


class Dashboard:
    """Makes each array's readings. While they hold with no new verdict, as at night, they are renewed."""

    def __init__(self, store: Store, topics: Topics, paces: Mapping[str, Pace]) -> None:
        self._store, self._paces = store, paces
        self._topics = {array: topics.readings(array) for array in paces}
        self._started = time.monotonic()
        self._made: dict[str, tuple[object, str]] = {}  # each array's message, with what it was made from
        self._verdicts: dict[str, tuple[str, Readings, bool]] = {}  # payload, its readings, and whether idle

    def state(self, verdicts: Mapping[str, str]) -> dict[str, str]:
        """Return the payloads by topic, given those of the latest verdicts."""
        now, measured, devices = time.monotonic(), self._store.measured_at(), self._store.device_states()
        for array, pace in self._paces.items():
            age = now - measured.get(array, self._started)
            readings, idle = (
                self._of_verdict(array, verdicts[array]) if array in measured else (_UNKNOWN, False)
            )
            if age > pace.life + idle * (pace.idle_stride - 1) * pace.interval:
                readings = _UNKNOWN
            if pace.devices and all(devices.get(name) == ASLEEP for name in pace.devices):
                readings = _SLEEPING
            # Twice in a life is often enough for a subscriber's expiry.
            renewals = 0 if readings is _UNKNOWN else age // (pace.life / 2)
            source = measured.get(array), id(readings), renewals
            if array not in self._made or self._made[array][0] != source:
                stamped = datetime.now(UTC)
                stamp = (
                    {}
                    if readings is _UNKNOWN
                    else {"time": stamped, "energy_today": self._energy_today(array, stamped)}
                )
                self._made[array] = source, readings.model_copy(update=stamp).encode()
        return {topic: self._made[array][1] for array, topic in self._topics.items()}

    def _energy_today(self, array: str, now: datetime) -> float | None:
        midnight = in_zone(in_zone(now).replace(hour=0, minute=0, second=0, microsecond=0, tzinfo=None))
        day, hour = divmod(math.ceil(midnight.timestamp() / 3600), 24)
        days = self._store.days(array, day, day + 3)
        joules = [
            sums[hour * (each == day) :, [Column.ENERGY, Column.HELD_ENERGY]].sum()
            for each, sums in days.items()
        ]
        return round(float(sum(joules)) / 3600, 1) if joules else None

    def _of_verdict(self, array: str, payload: str) -> tuple[Readings, bool]:
        if array not in self._verdicts or self._verdicts[array][0] != payload:
            verdict = Verdict.model_validate_json(payload)
            self._verdicts[array] = payload, _readings(verdict), verdict.reason in IDLE_REASONS
        return self._verdicts[array][1:]


def _readings(verdict: Verdict) -> Readings:
    power = verdict.power
    if power is None and verdict.reason == "low_irradiance" and (verdict.irradiance or 0) < _NIGHT:
        power = 0.0
    return Readings(
        power=power and max(power, 0.0),
        power_loss=verdict.power_loss,
        irradiance=verdict.irradiance,
        temperature=verdict.temperature,
        verdict=verdict.faults[0].kind if verdict.faults else verdict.status,
    )
