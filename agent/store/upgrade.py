"""Documents of earlier versions, each rewritten as the next.

Version 1 spread an array's memory over several keys. Version 2 kept what operating points had shown with the
memory of sweeps; in version 3 that is the plant model's.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any, TypeAlias

from models.kinds import KINDS

_Json: TypeAlias = Any  # the old format has no types any more


_QUANTITIES = {"open_string": "current", "low_current": "current", "shunt_resistance": "current"}
_CAUSES = {"short_circuit": "fault", "partial_shading": "shade", "low_current": "soiling"}


def from_version_1(old: Mapping[str, _Json], unreadable: Callable[[str], None]) -> dict[str, _Json]:
    """Return the new documents by key."""
    new: dict[str, _Json] = defaultdict(dict)
    for key, value in old.items():
        section, _, name = key.partition("/")
        try:
            if section == "dozing":
                new[f"device/{name}"] = {"busy": {"": False}}
            elif section == "alarms":
                faults = {kind: each for kind, each in value.get("alarms", {}).items() if kind in KINDS}
                if faults:
                    new[f"array/{name}"]["cases"] = {kind: _case(alarm) for kind, alarm in faults.items()}
                new[key] = value | {
                    "alarms": {k: _alarm(each) for k, each in value.get("alarms", {}).items()}
                }
            else:
                part, convert = _PARTS[section]
                new[f"array/{name}"][part] = convert(value)
        except (ValueError, KeyError, TypeError, AttributeError):
            unreadable(key)
    return new


def _symptom(old: _Json) -> _Json:
    finding = {"kind": old["kind"], "confidence": 0.0, "alternatives": old.get("alternatives", [])}
    return {"finding": finding, "power_loss": old["notice"].get("power_loss")}


def _case(alarm: _Json) -> _Json:
    return alarm | {"symptom": _symptom(alarm)}  # its other fields have kept their names


def _alarm(old: _Json) -> _Json:
    notice = old["notice"] | {"recurring": "silence_recurring_shade" in old["notice"]["advice"]}
    worse = {"on": old.get("worse", {}).get("on", False)}
    return old | {"notice": notice, "clearing": old.get("absent", 0) > 0, "worse": worse}


def _run(old: _Json) -> _Json:
    latest = datetime.fromisoformat(old["time"]).timestamp()
    candidates = [
        each | {"symptom": _symptom(each["symptom"]), "began": latest - each["span"]}
        for each in old.get("candidates", [])
    ]
    return old | {"began": latest - old.get("span", 0.0), "candidates": candidates}


def _sensors(old: _Json) -> _Json:
    return {sensor: {"check": {"reading": value, "stuck": True}} for sensor, value in old["readings"].items()}


_PARTS: dict[str, tuple[str, Callable[[_Json], _Json]]] = {
    "run": ("run", _run),
    "shade": ("shade", dict),
    "stuck": ("sensors", _sensors),
}


def from_version_2(old: Mapping[str, _Json], unreadable: Callable[[str], None]) -> dict[str, _Json]:
    """Return the new documents by key. The weeks of each array's history are learnt again from the record."""
    new = {key: value for key, value in old.items() if not key.startswith("history/")}
    for key, memory in old.items():
        section, _, name = key.partition("/")
        try:
            if section == "array" and (standing := _shown_by_points(memory, old.get(f"alarms/{name}", {}))):
                new |= {f"{part}/{name}": value for part, value in standing.items()}
        except (ValueError, KeyError, TypeError, AttributeError):
            unreadable(key)
    return new


def _shown_by_points(memory: _Json, page: _Json) -> dict[str, _Json]:
    """Move an array's alarms from operating points to the plant model. Return its documents by section."""
    alarms, changes, conditions, points = page.get("alarms", {}), [], {}, {}
    cases = {
        kind: case
        for kind, case in memory.get("cases", {}).items()
        if case.get("source") == "operating_point"
    }
    found = [(quantity, each["case"], each["began"]) for quantity, each in memory.get("episodes", {}).items()]
    found += [(_QUANTITIES.get(kind, "voltage"), case, None) for kind, case in cases.items()]
    for quantity, case, began in found:
        kind = case["symptom"]["finding"]["kind"]
        if kind in alarms:
            changes.append(_change(quantity, case, began or int(_seconds(alarms[kind]) // 3600)))
            conditions[kind] = {"cause": changes[-1]["cause"], "reference": "sisters", "form": quantity}
            conditions[kind]["finding"] = case["symptom"]["finding"]
            conditions[kind]["began"] = 3600.0 * changes[-1]["began"]
    shade = memory.get("shade", {}).get("standing") or {}
    if shade.get("source") == "operating_point" and "partial_shading" in alarms.keys() - conditions.keys():
        hours = [datetime.fromisoformat(each).timestamp() for each in shade["symptom"]["usual_hours"]]
        conditions["partial_shading"] = {
            "cause": "shade",
            "hours": hours,
            "finding": shade["symptom"]["finding"],
        }
        memory = memory | {"shade": {}}
    if "no_production" in alarms and "latest_point" in memory:
        outage = memory.get("outage", {})
        conditions["no_production"] = {
            "cause": "outage",
            "form": "open" if outage.get("has_voltage") else "dead",
        }
        points = {"spell": outage | {"latch": {"on": True}}}
        memory = memory | {"outage": {}}
    if not conditions:
        return {}
    for kind, condition in conditions.items():
        alarm = alarms[kind]
        known = {"kind": kind, "began": _seconds(alarm), "energy_lost": alarm.get("energy_lost")}
        conditions[kind] = known | {"power_loss": alarm["notice"].get("power_loss")} | condition
        origin = {
            "began": conditions[kind]["began"],
            "cause": condition["cause"],
            "form": condition.get("form"),
        }
        alarms = alarms | {kind: alarm | {"origin": origin}}
    kept = {kind: case for kind, case in memory.get("cases", {}).items() if kind not in cases}
    return {
        "array": memory | {"cases": kept},
        "alarms": page | {"alarms": alarms},
        "input": {"changes": changes, "conditions": conditions, "has_points": True},
        "points": points,
    }


def _change(quantity: str, case: _Json, began: int) -> _Json:
    finding, loss = case["symptom"]["finding"], min(case["symptom"].get("power_loss") or 0.05, 0.95)
    kind = finding["kind"] if finding["kind"] in _CAUSES else "short_circuit"
    return {
        "quantity": quantity,
        "began": began,
        "size": math.log1p(-loss),
        "kind": finding["kind"],
        "reference": "sisters",
        "cause": _CAUSES[kind],
        "alternatives": finding.get("alternatives", []),
        "steady": kind != "partial_shading",
    }


def _seconds(alarm: _Json) -> float:
    return datetime.fromisoformat(alarm["since"]).timestamp()
