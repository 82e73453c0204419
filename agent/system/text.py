"""Values as text: strict JSON, times, and what is safe on a terminal."""

import json
import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from datetime import UTC, datetime
from typing import Any


def encode(value: object) -> str:
    """Return one line of strict JSON."""
    return json.dumps(plain(value), separators=(",", ":"), allow_nan=False)


def plain(value: Any) -> Any:
    """Return the value in JSON's own types, with None for NaN and infinity."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [plain(item) for item in value]
    if isinstance(value, datetime):
        return timestamp(value)
    if hasattr(value, "model_dump"):  # messages
        return plain(value.model_dump())
    if is_dataclass(value):
        return plain(vars(value))
    if hasattr(value, "tolist"):  # numpy's scalars and arrays
        return plain(value.tolist())
    return str(value)


def printable(text: str) -> str:
    """Return the text without the characters that steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def timestamp(time: datetime) -> str:
    """Return RFC 3339 in UTC, with a fraction only where the time has one."""
    spec = "milliseconds" if time.microsecond >= 1000 else "seconds"
    return time.astimezone(UTC).isoformat(timespec=spec).replace("+00:00", "Z")
