"""What all messages share."""

from typing import Any, TypeAlias

SCHEMA = 1

Payload: TypeAlias = dict[str, Any]


def clock_flag(synchronised: bool) -> Payload:
    """Return the key that marks a payload whose time may be wrong."""
    return {} if synchronised else {"clock_unsynchronised": True}


def rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
