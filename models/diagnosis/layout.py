"""Saying so when an array's output fits another layout than the site file's."""

from models.physics.array import Array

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


def other_strings(array: Array, current_ratio: float) -> str | None:
    """Return the sentence for a current that is so many times the expected, if whole strings explain it."""
    count = round(array.strings * current_ratio)
    whole = abs(array.strings * current_ratio - count) <= _WHOLE * max(count - 1, 1) ** 0.5
    if not whole or count in (0, array.strings) or 1 < current_ratio < _MORE_CURRENT:
        return None
    strings = f"{count} string{'s' * (count > 1)}"
    return f"This looks like {strings}, not {array.strings}: check strings and the module."
