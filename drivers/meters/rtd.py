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
    if not resistance(-200.01, r0) <= ohms <= resistance(850.01, r0):
        return math.nan
    t = (-A + math.sqrt(A**2 - 4 * B * (1 - ohms / r0))) / (2 * B)
    if t < 0:
        # The quartic term has no handy inverse; Newton's method starts within 3 K.
        for _ in range(3):
            t -= (resistance(t, r0) - ohms) / (r0 * (A + 2 * B * t + C * (4 * t - 300) * t**2))
    return t
