"""What a probed device gave, as JSON and as lines to read."""

import math
from collections.abc import Iterator
from dataclasses import asdict

from agent.messages.base import Payload
from drivers.catalog import Device
from drivers.probe import Probe
from drivers.readings import Reading, Sweep
from models.curves.cleaning import BadSweepError, clean
from models.curves.keypoints import key_points

_UNITS = {
    "irradiance": "W/m²",
    "temperature": "°C",
    "isc": "A",
    "voc": "V",
    "pmp": "W",
    "voltage": "V",
    "current": "A",
}


def probe_payload(device: Device, result: Probe) -> Payload:
    weather = result.reading or (result.sweep.weather if result.sweep else Reading())
    return {
        "schema": 1,
        "device": device.name,
        "driver": device.driver,
        "port": device.port,
        "ok": result.ok,
        "irradiance": weather.irradiance,
        "temperature": weather.temperature,
        "sweep": result.sweep and _sweep(result.sweep),
        "points": [{"input": name or None} | asdict(point) for name, point in result.points.items()],
        "note": result.note,
        "error": result.error,
        "cause": result.cause,
        "advice": result.advice,
    }


def probe_lines(payload: Payload) -> Iterator[str]:
    outcome = "ok" if payload["ok"] else "FAILED"
    yield f"{payload['device']} ({payload['driver']} on {payload['port']}): {outcome}"
    details = [_figures(payload)]
    if sweep := payload["sweep"]:
        details.append(f"sweep of {sweep['points']} points: {_figures(sweep) or sweep['flaw']}")
    for point in payload["points"]:
        name = f"input {point['input']}" if point["input"] else "operating point"
        details.append(
            f"{name}: {_figures(point) or 'no values'}{', not tracking' * (point['tracking'] is False)}"
        )
    details += [payload[key] for key in ("note", "error", "advice")]
    yield from (f"  {detail}" for detail in details if detail)


def _sweep(sweep: Sweep) -> Payload:
    payload: Payload = {
        "points": len(sweep.voltage),
        "isc": None,
        "voc": None,
        "pmp": None,
        "flaw": sweep.flaw,
    }
    try:
        keys = key_points(clean(sweep.voltage, sweep.current))
    except BadSweepError as error:
        return payload | {"flaw": sweep.flaw or str(error)}
    return payload | {name: round(getattr(keys, name), 4) for name in ("isc", "voc", "pmp")}


def _figures(payload: Payload) -> str:
    values = ((name, payload.get(name), unit) for name, unit in _UNITS.items())
    return ", ".join(
        f"{name} {value:.5g} {unit}"
        for name, value, unit in values
        if value is not None and math.isfinite(value)
    )
