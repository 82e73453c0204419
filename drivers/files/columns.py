"""Where a table keeps each thing, and how a header is recognised."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

from drivers.files.dialect import Row
from drivers.files.names import Rank, parse_name
from drivers.files.options import ReadOptions
from drivers.files.units import Unit, find_unit


class Column(NamedTuple):
    position: int
    unit: Unit


@dataclass(frozen=True)
class Columns:
    voltage: Column
    current: Column
    irradiance: tuple[Column, ...] = ()  # two where it is read before and after the sweep
    temperature: tuple[Column, ...] = ()
    time: tuple[int, ...] = ()  # two for date and clock
    array: int | None = None
    curve: int | None = None
    label: int | None = None
    flaw: int | None = None
    zone: tzinfo | None = None  # where the header states one
    lists: bool = False  # a row is a sweep, with a list in a cell
    pairs: int | None = None  # a row is a sweep: this column counts the currents, then voltages, after it


def cell(row: Row, position: int | None) -> str:
    return row[position].strip() if position is not None and position < len(row) else ""


def is_padding(row: Row) -> bool:
    return not "".join(row).strip("0., ")


def wanted(options: ReadOptions, role: str) -> str | None:
    """Return what the user gave for `--ROLE-column`."""
    flag: str | None = getattr(options, f"{role}_column")
    return flag


def split_unit(flag: str) -> tuple[str, Unit | None]:
    """Split `3:mA` into column and unit."""
    name, _, tail = flag.rpartition(":")
    unit = find_unit(tail) if name else None
    return (name if unit else flag).strip(), unit


def same_name(one: str, other: str) -> bool:
    return one.casefold().split() == other.casefold().split()


def header_rank(header: Row, options: ReadOptions) -> Rank | None:
    """Say how surely a row is the header of a table of voltages and currents."""
    names = [parse_name(text) for text in header[:2000] if text.strip() and not text.strip()[0].isdigit()]
    found: list[tuple[Rank, int]] = []
    for role in ("voltage", "current"):
        flag = split_unit(wanted(options, role) or "")[0]
        ranks = [Rank.EXACT if same_name(name.text, flag) else name.rank(role) for name in names]
        taken = [at for _, at in found]
        ranked = [(rank, at) for at, rank in enumerate(ranks) if rank is not None and at not in taken]
        if not ranked:
            return None
        found.append(min(ranked))
    return Rank.PLAIN if pairs_column(header) is not None else max(found)[0]


def pairs_column(header: Row) -> int | None:
    filled = [at for at, text in enumerate(header) if text.strip()]
    return filled[-1] if filled and {"number", "pairs"} <= set(parse_name(header[filled[-1]]).words) else None
