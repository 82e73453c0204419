"""Changing a frozen dataclass on the path that every measurement takes."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dataclasses import replace
else:

    def replace(value, /, **changes):
        """As `dataclasses.replace`, in a tenth of the time. It calls neither __init__ nor __post_init__."""
        changed = object.__new__(type(value))
        changed.__dict__.update(value.__dict__, **changes)
        return changed


__all__ = ["replace"]
