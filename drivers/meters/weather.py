"""A reading from quantities that can fail one by one."""

from collections.abc import Callable
from typing import TypeVar

from drivers.readings import Reading, SensorError

PLAUSIBLE_IRRADIANCE = (-50.0, 2000.0)  # W/m²: a thermopile at night, and the sun at the edge of a cloud
_Source = TypeVar("_Source")


def read_weather(
    place: str, value: Callable[[_Source], float], irradiance: _Source | None, temperature: _Source | None
) -> Reading:
    """Return what `value` gives for each source, and why one is missing. With none, raise SensorError."""
    found, flaws = {}, []
    for name, source in (("irradiance", irradiance), ("temperature", temperature)):
        try:
            if source is not None:
                found[name] = value(source)
        except SensorError as error:
            flaws.append(f"no {name}: {error}")
    flaw = f"{place}: {'; '.join(flaws)}" if flaws else None
    if not found:
        raise SensorError(flaw)
    return Reading(found.get("irradiance"), found.get("temperature"), flaw)
