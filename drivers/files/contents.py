"""What a table was found to hold, which the caller learns before its first record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple


class String(NamedTuple):
    """One of the things that a table measures: an input of an inverter, or a string that was swept."""

    parts: tuple[str, ...]  # of its name, the inverter first: ("INV-2", "PV1"); none if the table names none
    array: str  # the array whose `columns` in the site file it is read from, if any
    name: str  # the parts in which the table's strings differ
    in_use: bool  # it carries current at some time
    is_dead: bool = False  # it never does, but stands at open circuit while the others work
    is_sum: bool = False  # a tracker whose strings are in the table too, so that it would count twice

    @property
    def full_name(self) -> str:
        return " ".join(self.parts)


@dataclass(frozen=True)
class Contents:
    place: str
    strings: Sequence[String]
    is_log: bool  # its rows are operating points
    has_array_column: bool
    reading: str  # which columns were taken for what, in words; empty for the plain form


# Given a table's contents, returns the array of each string that is to be read, or None to leave that open.
Assign = Callable[[Contents], Mapping[String, str | None]]


def all_in_use(contents: Contents) -> dict[String, str | None]:
    """Read every string but a log's sums and its inputs with nothing on them, unless that is all of them."""
    strings = contents.strings
    live = [
        e for e in strings if ((e.in_use or e.is_dead) and not e.is_sum) or e.array or not contents.is_log
    ]
    return {each: each.array or None for each in live or strings}
