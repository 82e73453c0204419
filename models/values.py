"""Changing a frozen dataclass on the path that every measurement takes."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dataclasses import replace
else:
    _new, _set = object.__new__, object.__setattr__

    def replace(value, /, **changes):
        """As `dataclasses.replace`, in a tenth of the time. It calls neither __init__ nor __post_init__."""
        changed = _new(type(value))
        _set(changed, "__dict__", value.__dict__ | changes)
        return changed


__all__ = ["replace"]
