"""Whether the inputs that `probe` finds at 0 V are merely in the dark."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from agent.alarms.alarm import NO_PRODUCTION
from agent.config.settings import ArraySettings, Site
from agent.sources.polling.sleep import WAKING_LIGHT
from agent.store.opening import read_state
from agent.system.errors import IvwatchError
from drivers.probe import Probe
from drivers.readings import DeviceError, OperatingPoint
from drivers.station import Station

_NO_VOLTAGE = 2.0  # V; an open input shows a little, and a single module in daylight over ten times as much
_HIGH_SUN = 10.0  # degrees; under any cloud, modules are near their full voltage by then
_ADVICE = (
    "Check the input's number, that the driver fits this model, and the DC switch and the string's plugs. "
    "The inverter's own display tells which."
)


def lacks_voltage(result: Probe, site: Site) -> list[ArraySettings]:
    """Return the arrays whose input on this device is at 0 V."""
    return [array for array in site.arrays.values() if _is_dead(_point_of(array, result))]


def with_voltage_checked(result: Probe, site: Site, state: Path) -> Probe:
    """Fail a device on which an array's input is at 0 V in daylight. Where the light is unknown, say so."""
    arrays = lacks_voltage(result, site)
    if not arrays:
        return result
    text = f"0 V on the input of {', '.join(array.name for array in arrays)}"
    if sign := next((sign for array in arrays for sign in _signs_of_light(array, result, site, state)), None):
        return replace(result, error=f"{text}, although {sign}", cause="no_voltage", advice=_ADVICE)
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
