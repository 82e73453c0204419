"""Finds a table's inputs: which voltage goes with which current, and the columns that name a row's string."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from drivers.files.columns import Column, Input, cell, split_unit
from drivers.files.header import Header
from drivers.files.names import Rank, name_parts, parse_name
from drivers.files.numbers import is_list, is_number
from drivers.files.origin import shown
from drivers.files.times import time_kind

_Tag = tuple[str, ...]  # what is left of a header without quantity and unit: ("Sys1", "Str2")


class _Tagged(NamedTuple):
    role: str
    position: int
    tag: _Tag


def declared_inputs(header: Header) -> list[Input]:
    """Return an input for each array whose `columns` in the site file are in this table."""
    found = []
    for array, named in header.options.arrays.items():
        flow = "power" if "power" in named else "current"
        present = [role for role in ("voltage", flow) if header.find(split_unit(named[role])[0])]
        # One of the two under the plain form's name is chance; under any other, the second is misspelt.
        if len(present) == 2 or (present and named[present[0]].lower() != present[0]):
            voltage, current = (_declared(header, array, named, role)[0] for role in ("voltage", flow))
            irradiance, temperature = (
                _declared(header, array, named, role) if role in named else None
                for role in ("irradiance", "temperature")
            )
            found.append(Input(voltage, current, irradiance, temperature, (), array))
    return found


def _declared(header: Header, array: str, named: Mapping[str, str], role: str) -> tuple[Column, ...]:
    text, unit = split_unit(named[role])
    if text.lower() == "none" and role in ("irradiance", "temperature"):
        return ()
    found = header.find(text)
    key = f"the site file's arrays.{array}.columns.{role}"
    if not found:
        raise header.error(f"there is no column {shown(text)}, which {key} names. {header.listing(text)}")
    if len(found) > 1:
        numbers = " and ".join(str(at + 1) for at in found[:6])
        raise header.error(f"columns {numbers} are all called {shown(text)}; give the number in {key}")
    return (header.column(role, found[0], unit),)


def numbered_inputs(header: Header, titles: Sequence[str], taken: set[int]) -> list[Input]:
    """Pair voltages with currents, or else powers, by the rest of their names.

    Return none for a table of one unnamed voltage and current. `titles` is the row above the header, and
    the currents in `taken` are read already.
    """
    columns = [
        _Tagged(role, at, header.names[at].tag(role))
        for role in ("voltage", "current", "power")
        for at in header.measuring(role)
    ]
    # Beside whole curves in cells, single voltages are their figures.
    columns = [each for each in columns if any(map(is_list, header.cells(each.position)[:2]))] or columns
    ranks = {each.position: header.names[each.position].rank(each.role) for each in columns}
    if {"voltage", "current"} <= {each.role for each in columns if ranks[each.position] is Rank.EXACT}:
        return []
    blocks = _in_blocks(header, columns, titles)
    pairs = _pairs(blocks or columns)
    marked = [pair for pair in pairs if any(header.names[each.position].is_dc for each in pair)]
    numbered = [pair for pair in marked or pairs if _is_numbered(pair[1].tag)]
    if blocks:
        numbered = marked or pairs
    elif not numbered:
        # Words alone tell inputs apart in "east voltage", but not in "filtered current".
        numbered = [pair for pair in marked or pairs if pair[0].tag == pair[1].tag]
        if len(numbered) < 2 or any(ranks[current.position] is not Rank.QUALIFIED for _, current in numbered):
            return []
    elif len(numbered) == 1 and not marked:
        return []
    if any(count > 1 for count in Counter(current.tag for _, current in numbered).values()):
        return []
    used = {each.position for pair in numbered for each in pair} | taken
    if lone := [
        e for e in columns if e.role == "current" and e.position not in used and _is_string(header, e)
    ]:
        header.warn(
            f"no voltage is known for {', '.join(header.shown(each.position) for each in lone[:4])}"
            f"{', …' * (len(lone) > 4)}; to read such a string, give its array `columns` in the site file"
        )
    return [
        Input(
            header.column("voltage", voltage.position, guessed=True),
            header.column(current.role, current.position, guessed=True),
            name=_label(voltage.tag, current.tag),
        )
        for voltage, current in sorted(numbered, key=lambda pair: (_numbers(pair[1].tag), pair[1].position))
        if current.position not in taken
    ]


def _in_blocks(header: Header, columns: list[_Tagged], titles: Sequence[str]) -> list[_Tagged]:
    """If the same headers come again for each inverter, return the columns with its title or number."""
    counts = Counter(name.text for name in header.names if name.text)
    if not any(counts[header.names[each.position].text] > 1 for each in columns if each.role == "voltage"):
        return []
    opening = next(text for text in counts if counts[text] == max(counts.values()))
    starts = [at for at, name in enumerate(header.names) if name.text == opening]
    found = [
        next(filter(None, (cell(list(titles), at) for at in range(start, before, -1))), "")
        for before, start in zip([-1, *starts], starts, strict=False)
    ]
    if len(set(found) - {""}) < len(starts):
        found = [f"INV{number}" for number in range(1, len(starts) + 1)]
    return [
        each._replace(tag=(found[max(sum(start <= each.position for start in starts) - 1, 0)], *each.tag))
        for each in columns
    ]


def _pairs(columns: list[_Tagged]) -> list[tuple[_Tagged, _Tagged]]:
    """Return (voltage, current or power). Several currents may share a voltage."""
    voltages: dict[_Tag, list[_Tagged]] = defaultdict(list)
    for each in columns:
        if each.role == "voltage":
            voltages[each.tag].append(each)
    pairs: list[tuple[_Tagged, _Tagged]] = []
    for role in ("current", "power"):
        flows = [each for each in columns if each.role == role]
        served = {voltage.tag for voltage, _ in pairs}
        single = [tag for tag in voltages if tag not in {flow.tag for flow in flows}]
        for flow in flows:
            tags = [flow.tag] if flow.tag in voltages else _voltage_tags(flow.tag, list(voltages), single)
            if len(tags) == 1 and len(voltages[tags[0]]) == 1 and tags[0] not in served:
                pairs.append((voltages[tags[0]][0], flow))
    return pairs


def _voltage_tags(tag: _Tag, every: list[_Tag], single: list[_Tag]) -> list[_Tag]:
    """Return the voltages that a current may belong to, if none has its very tag."""
    numbers = _numbers(tag)
    if not _is_numbered(tag):
        return []
    # "Sys1 Vdc" for "Sys1 Str2 Idc", and the only voltage for all currents.
    within = [other for other in every if set(other) < set(tag) and (other or len(every) == 1)]
    # "MPPT1 voltage" for "String 1.2 current".
    above = [other for other in every if (own := _numbers(other)) and own == numbers[:-1]]
    # "PV1 voltage" for "Current 1"; but where MPPT1 has its own current, string 1 may be on any tracker.
    alike = [other for other in single if _numbers(other) == numbers]
    longest = max(map(len, within), default=0)
    return [other for other in within if len(other) == longest] or above or alike


def _numbers(tag: _Tag) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d{1,9}", " ".join(tag))]


def _is_numbered(tag: _Tag) -> bool:
    return any(len(part) == 1 or re.search(r"\d", part) for part in tag)


def _is_string(header: Header, column: _Tagged) -> bool:
    return header.names[column.position].is_dc and _is_numbered(column.tag)


def _label(voltage: _Tag, current: _Tag) -> _Tag:
    """A bare number takes its word from the voltage, and failing that is a PV input."""
    if current[-1].isdecimal() and _numbers(voltage) == _numbers(current):
        current = voltage
    return tuple(f"PV{part}" if part.isdecimal() else part for part in current)


def string_columns(header: Header, time: Sequence[int], taken: set[int | None]) -> tuple[int, ...]:
    """Return the columns that say which inverter, input or string a row is of."""
    texts = Counter(name.text for name in header.names)
    free = [at for at, name in enumerate(header.names[:200]) if at not in taken and texts[name.text] == 1]
    stamps = [tuple(cell(row, at) for at in time) for row in header.sample]
    named = [at for at in free if header.names[at].names_string and _holds_names(header, at, stamps)]
    if time and not _tells_apart(header, named, stamps):
        named += [at for at in free if _is_text(header, at) and _tells_apart(header, [at], stamps)][:1]
    return tuple(named)


def _holds_names(header: Header, position: int, stamps: list[tuple[str, ...]]) -> bool:
    """Tell names and numbers of strings from readings under a header such as "Inverter" or "Input"."""
    cells = header.cells(position)
    if not cells or _is_text(header, position):
        return bool(cells)
    if not all(re.fullmatch(r"\d+(\.\d\d?)*", text) for text in cells):
        return False
    recurring = 2 * len(set(cells)) <= len(cells)
    # Of a hundred strings at one time none recurs, but neither do the steps of a sweep under "Input".
    vague = {"input", "channel", "module"}.intersection(header.names[position].words)
    return recurring or (not vague and 2 * len(set(stamps)) <= len(stamps))


def _is_text(header: Header, position: int) -> bool:
    cells = header.cells(position)
    return bool(cells) and not any(
        is_number(text) or time_kind(text) or len(text) > 80 for text in set(cells)
    )


def _tells_apart(header: Header, positions: list[int], stamps: list[tuple[str, ...]]) -> bool:
    """Whether these columns name the same few things at each time, once each or in one run each."""
    names = [tuple(cell(row, at) for at in positions) for row in header.sample]
    runs = [(key, len(list(rows))) for key, rows in groupby(zip(stamps, names, strict=True))]
    at_each = Counter(stamp for (stamp, _), _ in runs)
    sizes = [size for _, size in runs[:-1]]  # the sample may end within the last
    if len(runs) != len(dict(runs)) or len(at_each) < 2 or max(sizes) > 2 * min(sizes):
        return False
    return 1 < len(set(names)) == max(at_each.values())


def string_name(header: str, text: str) -> str:
    """Return a cell of such a column as a name: a short number takes the header's word, as in "String 3"."""
    words = name_parts(parse_name(header).words, "string")
    return f"{' '.join(words)} {text}".strip() if re.fullmatch(r"[\d.]{1,5}", text) else text
