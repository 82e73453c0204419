"""Saying so when an array's output fits another layout than the site file's."""

import numpy as np

from models.diagnosis.types import Measurement
from models.physics.array import Array, healthy_curve
from models.physics.datasheet import STC_IRRADIANCE, STC_TEMPERATURE

_HIGHEST_VOLTAGE = 2000.0  # V; no string is built for more, so above it is an overflow or another unit
_WHOLE = 0.25  # strings by which a count may miss a whole number, as sensors and datasheets are off
_MORE_CURRENT = 1.3  # times the expected; less is a dirty sensor sooner than another string


def other_length(array: Array, voltage_ratio: float) -> str | None:
    """Return the sentence for a voltage that is so many times the expected; None if the layout fits best."""
    count = max(round(array.modules_per_string * voltage_ratio), 1)
    if count == array.modules_per_string:
        return None
    modules = f"{count} module{'s' * (count > 1)}"
    return (
        f"This looks like {modules}, not {array.modules_per_string}: check modules_per_string and the module."
    )


def far_longer(array: Array, measurement: Measurement, limit: float) -> str | None:
    """Return the sentence for voltages above `limit` [V] that are a real string's, and no overflow."""
    known = np.isfinite(measurement.voltage) & np.isfinite(measurement.current)
    voltage, current = np.abs(measurement.voltage[known]), np.abs(measurement.current[known])
    # An overflow is the same number again and again.
    beyond = np.unique(voltage[voltage >= limit])
    if 5 * len(beyond) < max(len(voltage), 1) or beyond[-1] > _HIGHEST_VOLTAGE:
        return None
    sheet = array.module.datasheet
    if measurement.source == "operating_point":
        return other_length(array, beyond[-1] / sheet.vmp / array.modules_per_string)
    light = STC_IRRADIANCE * min(max(current.max() / sheet.isc / array.strings, 0.1), 1.2)
    heat = measurement.reading("temperature")
    healthy = healthy_curve(array, light, STC_TEMPERATURE if heat is None else heat)
    return other_length(array, beyond[-1] / healthy.voltage[-1])


def other_strings(array: Array, current_ratio: float) -> str | None:
    """Return the sentence for a current that is so many times the expected, if whole strings explain it."""
    count = round(array.strings * current_ratio)
    whole = abs(array.strings * current_ratio - count) <= _WHOLE * max(count - 1, 1) ** 0.5
    if not whole or count in (0, array.strings) or 1 < current_ratio < _MORE_CURRENT:
        return None
    strings = f"{count} string{'s' * (count > 1)}"
    return f"This looks like {strings}, not {array.strings}: check strings and the module."
