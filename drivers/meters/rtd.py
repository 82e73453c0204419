"""Platinum resistance thermometers, by the Callendar-Van Dusen equation with the IEC 60751 constants."""

import math

A, B, C = 3.9083e-3, -5.775e-7, -4.183e-12
PLAUSIBLE = (-50.0, 105.0)  # °C; on a module, anything else is a broken or shorted probe


def resistance(temperature: float, r0: float = 100.0) -> float:
    """Return the resistance [Ω] at `temperature` [°C] of a probe that has `r0` at 0 °C."""
    return r0 * (1 + A * temperature + B * temperature**2 + _cold_term(temperature))


def temperature(ohms: float, r0: float = 100.0) -> float:
    """Return the temperature [°C], or NaN outside the equation's -200 to 850 °C."""
    if not resistance(-200.01, r0) <= ohms <= resistance(850.01, r0):
        return math.nan
    # From 0 °C up the equation is a quadratic. Below, its last term is small, and is corrected for in turns.
    celsius = 0.0
    for _ in range(12):  # each gains a digit
        rise = ohms / r0 - 1 - _cold_term(celsius)
        celsius = 2 * rise / (A + math.sqrt(A**2 + 4 * B * rise))
    return celsius


def _cold_term(celsius: float) -> float:
    return C * (celsius - 100) * celsius**3 if celsius < 0 else 0.0
