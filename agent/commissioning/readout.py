"""`ivwatch probe`: what each device gives, as JSON or as lines to read.

An inverter that answers with 0 V in daylight fails too, since its input is dead or wrongly numbered.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from itertools import takewhile
from pathlib import Path
from typing import TextIO

from agent.alarms.alarm import NO_PRODUCTION
from agent.config.settings import ArraySettings, Site
from agent.sources.polling.devices import WAKING_LIGHT
from agent.store.opening import read_state
from agent.system.errors import IvwatchError, UsageError
from agent.system.output import write_lines, write_result
from drivers.catalog import Device
from drivers.probe import Probe, probe
from drivers.readings import DeviceError, OperatingPoint, Reading, Sweep
from drivers.station import Station
from drivers.validation import suggestion
from models.curves.cleaning import BadSweepError, clean
from models.curves.keypoints import key_points

_NO_VOLTAGE = 2.0  # V; an open input shows a little, and a single module in daylight over ten times as much
_HIGH_SUN = 10.0  # degrees; under any cloud, modules are near their full voltage by then
_NO_VOLTAGE_ADVICE = (
    "Check the input's number, that the driver fits this model, and the DC switch and the string's plugs. "
    "The inverter's own display tells which."
)

_UNITS = {
    "irradiance": "W/m²",
    "temperature": "°C",
    "isc": "A",
    "voc": "V",
    "pmp": "W",
    "voltage": "V",
    "current": "A",
}


@dataclass(frozen=True)
class _SweepFigures:
    points: int
    isc: float | None = None
    voc: float | None = None
    pmp: float | None = None
    flaw: str | None = None


def choose_devices(site: Site, names: list[str], array: str | None) -> set[str]:
    """Return the named devices and those of the array; with neither, all."""
    for name in names:
        if name not in site.devices:
            raise UsageError(f"{site.path} has no device {name!r}; {suggestion(name, site.devices)}")
    of_array = site.choose_array(array).devices.values() if array else ()
    chosen = {*names, *of_array} if names or array else set(site.devices)
    if not chosen:
        whose = f"array {array}" if array else "it"
        raise UsageError(
            f"{site.path}: {whose} has no devices to probe; add a table such as [devices.tracer]"
        )
    return chosen


def show_probes(out: TextIO, site: Site, state: Path, names: set[str], scan: bool, json: bool) -> list[str]:
    """Read each of these devices once and print the result. Return those that failed."""
    failed = []
    for found in probe(site.devices, state, site.ratings(), names, scan):
        device, result = site.devices[found.name], _with_voltage_checked(found, site, state)
        verdict = "FAILED" if not result.ok else "unconfirmed" if _lacks_voltage(result, site) else "ok"
        _write_json(out, device, result) if json else write_lines(out, *_lines(device, result, verdict))
        out.flush()
        if not result.ok:
            failed.append(result.name)
    return failed


def _lacks_voltage(result: Probe, site: Site) -> list[ArraySettings]:
    """Return the arrays whose input on this device is at 0 V."""
    return [array for array in site.arrays.values() if _is_dead(_point_of(array, result))]


def _with_voltage_checked(result: Probe, site: Site, state: Path) -> Probe:
    """Fail a device on which an array's input is at 0 V in daylight. Where the light is unknown, say so."""
    arrays = _lacks_voltage(result, site)
    if not arrays:
        return result
    text = f"0 V on the input of {', '.join(array.name for array in arrays)}"
    if sign := next((sign for array in arrays for sign in _signs_of_light(array, result, site, state)), None):
        return replace(
            result, error=f"{text}, although {sign}", cause="no_voltage", advice=_NO_VOLTAGE_ADVICE
        )
    note = f"{text}, which is right only in the dark: probe again by day"
    return replace(result, note="; ".join(filter(None, [result.note, note])))


def _point_of(array: ArraySettings, result: Probe) -> OperatingPoint | None:
    if array.inverter is None or array.inverter.name != result.name:
        return None
    channel, points = array.inverter.channel, result.points
    if len(points) == 1 and (channel is None or "" in points):
        return next(iter(points.values()))
    return points.get(channel or "")


def _is_dead(point: OperatingPoint | None) -> bool:
    return point is not None and point.voltage < _NO_VOLTAGE and not abs(point.current) > 0.5


def _signs_of_light(array: ArraySettings, result: Probe, site: Site, state: Path) -> Iterator[str]:
    for name, point in result.points.items():
        if point.voltage > _NO_VOLTAGE and point.current > 0.1:
            yield f"input {name} produces"
    if site.location and site.location.sun(datetime.now(UTC))[0] > _HIGH_SUN:
        yield "the sun is up"
    if array.irradiance:
        meter = array.irradiance.name
        with suppress(DeviceError), Station({meter: site.devices[meter]}) as station:
            if (light := station.read(meter).irradiance or 0.0) >= WAKING_LIGHT:
                yield f"{meter} reads {light:.0f} W/m²"
    with suppress(IvwatchError):
        active = {(each.subject, each.kind) for each in read_state(state).alarms() if each.active}
        if (array.name, NO_PRODUCTION) in active:
            yield f"there has been light: {array.name} has the alarm {NO_PRODUCTION}"


def _write_json(out: TextIO, device: Device, result: Probe) -> None:
    weather = _weather(result)
    write_result(
        out,
        device=device.name,
        driver=device.driver,
        port=device.port,
        ok=result.ok,
        irradiance=weather.irradiance,
        temperature=weather.temperature,
        sweep=result.sweep and _sweep(result.sweep),
        points=[{"input": name or None} | asdict(point) for name, point in result.points.items()],
        note=result.note,
        error=result.error,
        cause=result.cause,
        advice=result.advice,
    )


def _lines(device: Device, result: Probe, verdict: str) -> Iterator[str]:
    yield f"{device.name} ({device.driver} on {device.port}): {verdict}"
    details = [_figures(_weather(result))]
    if result.sweep:
        sweep = _sweep(result.sweep)
        details.append(f"sweep of {sweep.points} points: {_figures(sweep) or sweep.flaw}")
    details += _input_lines(result.points)
    yield from (f"  {detail}" for detail in (*details, result.note, result.error, result.advice) if detail)


def _input_lines(points: Mapping[str, OperatingPoint]) -> Iterator[str]:
    """Give each input a line, but only one to the row of idle inputs with which a large model's map ends."""
    names = list(points)
    idle = list(takewhile(lambda name: points[name].voltage == points[name].current == 0, names[:1:-1]))
    folded = len(idle) if len(idle) > 1 else 0
    for name in names[: len(names) - folded]:
        point = points[name]
        words = [_figures(point) or "no values", _state(point), "behind optimisers" * point.optimisers]
        yield f"{f'input {name}' if name else 'operating point'}: {', '.join(filter(None, words))}"
    if folded:
        yield f"inputs {idle[-1]} to {idle[0]}: 0 V and 0 A"


def _state(point: OperatingPoint) -> str:
    if point.fault:
        return f"not tracking, in fault: {point.fault}"
    if point.limited:
        return "not tracking, limited"
    return {True: "tracking", False: "not tracking", None: ""}[point.tracking]


def _weather(result: Probe) -> Reading:
    return result.reading or (result.sweep.weather if result.sweep else Reading())


def _sweep(sweep: Sweep) -> _SweepFigures:
    try:
        keys = key_points(clean(sweep.voltage, sweep.current))
    except BadSweepError as error:
        return _SweepFigures(len(sweep.voltage), flaw=sweep.flaw or str(error))
    isc, voc, pmp = (round(value, 4) for value in (keys.isc, keys.voc, keys.pmp))
    return _SweepFigures(len(sweep.voltage), isc, voc, pmp, sweep.flaw)


def _figures(measured: Reading | OperatingPoint | _SweepFigures) -> str:
    values = ((name, getattr(measured, name, None), unit) for name, unit in _UNITS.items())
    return ", ".join(
        f"{name} {value:.5g} {unit}"
        for name, value, unit in values
        if value is not None and math.isfinite(value)
    )
