"""Pairs voltages with currents by what is left of their names without quantity and unit."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

from drivers.files.columns import cell
from drivers.files.dialect import Row
from drivers.files.header import Header
from drivers.files.names import Rank
from drivers.files.numbers import is_list

_Tag = tuple[str, ...]  # what is left of a header without quantity and unit: ("Sys1", "Str2")


class Candidate(NamedTuple):
    role: str
    position: int
    tag: _Tag
    rank: Rank
    is_dc: bool  # its name says so
    block: str = ""  # its inverter, where the same headers come again for each


class InputPair(NamedTuple):
    voltage: Candidate
    flow: Candidate  # the current, or else the power
    name: _Tag = ()


def candidates(header: Header, titles: Sequence[Row]) -> list[Candidate]:
    """Return the columns that are named like a voltage, a current or a power."""
    found = [
        Candidate(role, at, name.tag(role), name.rank(role) or Rank.EXACT, name.is_dc)
        for role in ("voltage", "current", "power")
        for at in header.measuring(role)
        for name in [header.names[at]]
    ]
    # Beside whole curves in cells, single voltages are their figures.
    lists = [each for each in found if any(map(is_list, header.cells(each.position)[:5]))]
    found = lists + [each for each in found if all(each.role != other.role for other in lists)]
    return _in_blocks(header, found, titles)


def _in_blocks(header: Header, columns: list[Candidate], titles: Sequence[Row]) -> list[Candidate]:
    """If the same headers come again for each inverter, give the columns its title or number."""
    counts = Counter(name.text for name in header.names if name.text)
    again = [e.position for e in columns if e.role == "voltage" and counts[header.names[e.position].text] > 1]
    if not again:
        return columns
    most = max(counts[header.names[at].text] for at in again)
    opening = next(text for text in counts if counts[text] == most)
    numbers = count(1)
    numbered = [f"INV{next(numbers)}" if name.text == opening else "" for name in header.names]
    for row in [*titles, numbered]:
        blocks = list(_filled(row, len(header.names)))
        if len({(blocks[at], header.names[at].text) for at in again if blocks[at]}) == len(again):
            break
    return [
        each._replace(tag=(block, *each.tag), block=block) if (block := blocks[each.position]) else each
        for each in columns
    ]


def _filled(row: Row, width: int) -> Iterator[str]:
    """A title holds until the next, as merged cells leave it."""
    title = ""
    for at in range(width):
        yield (title := cell(row, at) or title)


def numbered_pairs(columns: list[Candidate]) -> list[InputPair]:
    """Return the inputs that names tell apart; none for a table of one unnamed voltage and current."""
    everything = _pairs(columns)
    marked = _pairs([each for each in columns if each.is_dc])
    marked = marked or [pair for pair in everything if pair.voltage.is_dc or pair.flow.is_dc]
    found = [pair for pair in marked or everything if pair.flow.block or is_numbered(pair.flow.tag)]
    if not found:
        # Words alone tell inputs apart in "east voltage", but not in "filtered current".
        found = [pair for pair in marked or everything if pair.voltage.tag == pair.flow.tag]
        if len(found) < 2 or any(pair.flow.rank is not Rank.QUALIFIED for pair in found):
            return []
    elif len(found) == 1 and not marked:
        return []
    if len({pair.flow.tag for pair in found}) < len(found):
        return []
    found.sort(key=lambda pair: (tag_numbers(pair.flow.tag), pair.flow.position))
    return [pair._replace(name=label(pair.voltage.tag, pair.flow)) for pair in found]


def _pairs(columns: list[Candidate]) -> list[InputPair]:
    """Give each current its voltage, and each voltage that has none its power. Currents may share one."""
    voltages: dict[_Tag, list[Candidate]] = defaultdict(list)
    for each in columns:
        if each.role == "voltage":
            voltages[each.tag].append(each)
    pairs: list[InputPair] = []
    for role in ("current", "power"):
        flows = [each for each in columns if each.role == role]
        served, tags = {pair.voltage.tag for pair in pairs}, {flow.tag for flow in flows}
        single = [tag for tag in voltages if tag not in tags]
        for flow in flows:
            found = [flow.tag] if flow.tag in voltages else _voltage_tags(flow.tag, list(voltages), single)
            if len(found) == 1 and len(voltages[found[0]]) == 1 and found[0] not in served:
                pairs.append(InputPair(voltages[found[0]][0], flow))
    return pairs


def _voltage_tags(tag: _Tag, every: list[_Tag], single: list[_Tag]) -> list[_Tag]:
    """Return the voltages that a current may belong to, if none has its very tag."""
    numbers = tag_numbers(tag)
    if not is_numbered(tag):
        return []
    # "Sys1 Vdc" for "Sys1 Str2 Idc", and the only voltage for all currents.
    within = [other for other in every if set(other) < set(tag) and (other or len(every) == 1)]
    # "MPPT1 voltage" for "String 1.2 current".
    above = [other for other in every if (own := tag_numbers(other)) and own == numbers[:-1]]
    # "PV1 voltage" for "Current 1"; but where MPPT1 has its own current, string 1 may be on any tracker.
    alike = [other for other in single if tag_numbers(other) == numbers]
    longest = max(map(len, within), default=0)
    return [other for other in within if len(other) == longest] or above or alike


def tag_numbers(tag: _Tag) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d{1,9}", " ".join(tag))]


def is_numbered(tag: _Tag) -> bool:
    return any(len(part) == 1 or re.search(r"\d", part) for part in tag)


def label(voltage: _Tag, flow: Candidate) -> _Tag:
    """A bare number takes its word from the voltage, and failing that is a PV input."""
    tag = voltage if flow.tag[-1].isdecimal() and tag_numbers(voltage) == tag_numbers(flow.tag) else flow.tag
    return tuple(f"PV{part}" if part.isdecimal() else part for part in tag)
