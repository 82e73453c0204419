"""What meters share: plausible values, a reading whose quantities can fail one by one, and the Pt100."""

import math
from collections.abc import Callable
from typing import TypeVar

from drivers.readings import Reading, SensorError

PLAUSIBLE_TEMPERATURE = (-50.0, 105.0)  # °C; on a module, anything else is a broken or shorted probe
PLAUSIBLE_IRRADIANCE = (-50.0, 2000.0)  # W/m²: a thermopile at night, and the sun at the edge of a cloud
# The Callendar-Van Dusen equation of a platinum resistance thermometer (RTD), such as a Pt100.
A, B, C = 3.9083e-3, -5.775e-7, -4.183e-12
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


def rtd_resistance(temperature: float, r0: float = 100.0) -> float:
    """Return the resistance [Ω] at `temperature` [°C] of a probe that has `r0` at 0 °C."""
    return r0 * (1 + A * temperature + B * temperature**2 + _cold_term(temperature))


def rtd_temperature(ohms: float, r0: float = 100.0) -> float:
    """Return the temperature [°C], or NaN outside the equation's -200 to 850 °C."""
    if not rtd_resistance(-200.01, r0) <= ohms <= rtd_resistance(850.01, r0):
        return math.nan
    # From 0 °C up the equation is a quadratic. Below, its last term is small, and is corrected for in turns.
    celsius = 0.0
    for _ in range(12):  # each gains a digit
        rise = ohms / r0 - 1 - _cold_term(celsius)
        celsius = 2 * rise / (A + math.sqrt(A**2 + 4 * B * rise))
    return celsius


def _cold_term(celsius: float) -> float:
    return C * (celsius - 100) * celsius**3 if celsius < 0 else 0.0
