"""Documents of version 1, which spread an array's memory over several keys, rewritten as version 2."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any, TypeAlias

from models.kinds import KINDS

_Json: TypeAlias = Any  # the old format has no types any more


def from_version_1(old: Mapping[str, _Json], unreadable: Callable[[str], None]) -> dict[str, _Json]:
    """Return the new documents by key."""
    new: dict[str, _Json] = defaultdict(dict)
    for key, value in old.items():
        folder, _, name = key.partition("/")
        try:
            if folder == "dozing":
                new[f"device/{name}"] = {"busy": {"": False}}
            elif folder == "alarms":
                faults = {kind: each for kind, each in value.get("alarms", {}).items() if kind in KINDS}
                if faults:
                    new[f"array/{name}"]["cases"] = {kind: _case(alarm) for kind, alarm in faults.items()}
                new[key] = value | {
                    "alarms": {k: _alarm(each) for k, each in value.get("alarms", {}).items()}
                }
            else:
                part, convert = _PARTS[folder]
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
