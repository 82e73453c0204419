"""What one measurement can say against a weather sensor. What many can say is in models.evidence.sensors."""

import math

from models.diagnosis.layout import other_length, other_strings
from models.diagnosis.types import UNITS, Doubt, Measurement
from models.features.observation import CURRENT, VOLTAGE, Observation
from models.kinds import SENSORS, Sensor

# W/m² and °C. A pyranometer reads below zero at night, and the edge of a cloud adds to the sun.
PLAUSIBLE: dict[Sensor, tuple[float, float]] = {
    "irradiance": (-200.0, 1800.0),
    "temperature": (-45.0, 100.0),
}
# How far an array must outdo its sensor before the sensor is blamed: as a logarithm, which is more than any
# module exceeds its datasheet by, and in standard deviations of what is normal for the array.
_EXCESS_CURRENT, _EXCESS_CURRENT_SIGMAS = 0.13, 4.5
_EXCESS_VOLTAGE, _EXCESS_VOLTAGE_SIGMAS = 0.04, 5.5
# At dusk the array may well get twice the sensor's light and this much more, if their planes differ.
_DUSK_MARGIN = 200.0  # W/m²


def implausible(measurement: Measurement) -> Doubt | None:
    """Return the doubt about a reading that no weather gives."""
    for sensor in SENSORS:
        value, (low, high) = measurement.reading(sensor), PLAUSIBLE[sensor]
        if value is not None and not low <= value <= high:
            return Doubt(sensor, f"The {sensor} sensor reads {value:.4g} {UNITS[sensor]}, which cannot be.")
    return None


def falsely_dark(reading: float, implied: float) -> Doubt | None:
    """Return the doubt about a sensor that reads dusk while the current implies daylight, both in W/m²."""
    if implied < 2 * max(reading, 0) + _DUSK_MARGIN:
        return None
    detail = f"The sensor reads {reading:.0f} W/m², but the current is that of {implied:.0f} W/m²."
    return Doubt("irradiance", detail)


def contradicted(observation: Observation) -> Doubt | None:
    """Return the doubt about a sensor if the array does better than it allows, as no fault makes it do."""
    weather, normal = observation.weather, observation.normal
    current, voltage = observation.deviation[CURRENT], observation.deviation[VOLTAGE]
    most_current = max(_EXCESS_CURRENT, _EXCESS_CURRENT_SIGMAS * normal.current)
    if not weather.irradiance_inferred and current > most_current:
        layout = other_strings(observation.array, math.exp(current))
        return Doubt(
            "irradiance",
            f"The current is {math.expm1(current):.0%} above what {weather.irradiance:.0f} W/m² can give: "
            f"the irradiance sensor is shaded, dirty or stuck.{_or_layout(layout)}",
        )
    # Only a sweep can tell: an inverter that limits its power raises the voltage too.
    most_voltage = max(_EXCESS_VOLTAGE, _EXCESS_VOLTAGE_SIGMAS * normal.voltage)
    if observation.sweep and not weather.temperature_inferred and voltage > most_voltage:
        layout = other_length(observation.array, math.exp(voltage))
        return Doubt(
            "temperature",
            f"Voc is {math.expm1(voltage):.0%} above what {weather.temperature:.0f} °C can give: "
            f"the temperature probe reads too warm.{_or_layout(layout)}",
        )
    return None


def _or_layout(layout: str | None) -> str:
    return f" Or is the site file wrong? {layout}" if layout else ""


def probe_gap(observation: Observation) -> float:
    """Return by how many kelvin the probe reads below the temperature that a sweep's Voc implies."""
    array, deviation = observation.array, observation.deviation
    sheet = array.module.datasheet
    # A current that is off moves Voc as well, which is not the probe's doing.
    voltage = deviation[VOLTAGE] - deviation[CURRENT] * array.module.stc.ideality / sheet.voc
    share = math.expm1(voltage) * observation.healthy.voltage[-1] / (sheet.voc * array.modules_per_string)
    return float(share / (sheet.voc_coefficient / 100))
