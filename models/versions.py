"""Choosing, by the version that a stored file names, the code that understands it."""

from collections.abc import Mapping
from typing import TypeVar

from models.errors import InputError

T = TypeVar("T")


def for_version(known: Mapping[int, T], version: int, found: str) -> T:
    """Return what serves a version, or raise InputError with a message that begins with `found`."""
    if version not in known:
        raise InputError(f"{found}, and this ivwatch reads {' and '.join(map(str, known))}: upgrade it")
    return known[version]
