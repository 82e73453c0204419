"""Platinum resistance thermometers, by the Callendar-Van Dusen equation with the IEC 60751 constants."""

import math

A, B, C = 3.9083e-3, -5.775e-7, -4.183e-12
PLAUSIBLE = (-50.0, 105.0)  # °C; on a module, anything else is a broken or shorted probe


def resistance(temperature: float, r0: float = 100.0) -> float:
    """Return the resistance [Ω] at `temperature` [°C] of a probe that has `r0` at 0 °C."""
    cold = C * (temperature - 100) * temperature**3 if temperature < 0 else 0.0
    return r0 * (1 + A * temperature + B * temperature**2 + cold)


def temperature(ohms: float, r0: float = 100.0) -> float:
    """Return the temperature [°C], or NaN outside the equation's -200 to 850 °C."""
    from scipy.optimize import brentq  # here, since reading a site file imports this module

    try:
        return float(brentq(lambda celsius: resistance(celsius, r0) - ohms, -200.01, 850.01))
    except ValueError:
        return math.nan
