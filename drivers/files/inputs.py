"""Finds a table's inputs: which voltage goes with which current. Names propose, and the numbers confirm.

1. Each column that is named like a voltage, a current or a power is a candidate.
2. A voltage that behaves like the grid's or a battery's drops out, with the current of the same name.
3. The rest are paired by what is left of their names, those that say DC first.
4. Voltage times current is held against the table's own powers, which shows a wrong current or unit.
5. A current that is the sum of others is a tracker's, and they are its strings.

Where the names give nothing, any two columns whose product is a third may be an input.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import count, permutations, product

import numpy as np

from drivers.files.datafile import NoTableError, shown
from drivers.files.header import DcInput, Header, TableColumn, best_named
from drivers.files.names import Rank
from drivers.files.numbers import POSSIBLE, Unit, is_list, split_unit
from drivers.files.plausibility import (
    HIGHEST_VOLTAGE,
    decades,
    factor,
    flowing,
    is_daylit,
    is_sum,
    is_sweep,
    is_whole,
    other_source,
    products,
    quantile,
)
from drivers.files.records import DataFileError, Floats
from drivers.files.text import Cells, cell, filled_on

_Tag = tuple[str, ...]

_MOST_AMPERES = 1000.0  # whole numbers above it, with no unit, are as likely milliamperes
_NOISE = 0.2  # A, which an input without a string may show
_MOST_TRIED = 30  # columns, where each is tried with each


def find_inputs(header: Header, titles: Sequence[Cells]) -> list[DcInput]:
    """`titles` are the rows above the header, the nearest first."""
    candidates = _candidates(header, titles)
    voltage, current = ([*_of_role(role, candidates), header.column(0)][0] for role in ("voltage", "current"))
    if _has_lists(voltage) or header.named("curve") or is_sweep(voltage.first, current.first):
        header.spread = header.sample  # sweeps show in their first rows what they are
    finder = _Finder(header, candidates)
    if header.options.voltage_column or header.options.current_column:
        return [finder.flagged()]
    # A day without sun shows nothing, and is read like the days before it.
    known, key = header.file.memory.inputs, (*header.texts, *(each.block for each in candidates))
    if (before := _under(header, known.get(key, []))) and not any(is_daylit(e.flow.sizes) for e in before):
        return before
    found = _declared_inputs(header)
    try:
        found += finder.guessed({each.flow.position for each in found})
    except DataFileError as error:
        if found:
            header.file.memory.tell(f"{error}. Only the site file's `columns` are read")
        elif not (found := _by_products(header)):
            raise
    if found[0].flow.guessed and any(is_daylit(each.flow.sizes) for each in found):
        known[key] = _under(Header([], [], header.file, 0), found)  # without this file's rows
    return found


def _under(header: Header, inputs: list[DcInput]) -> list[DcInput]:
    return [
        each._replace(voltage=replace(each.voltage, header=header), flow=replace(each.flow, header=header))
        for each in inputs
    ]


def _declared_inputs(header: Header) -> list[DcInput]:
    """Return an input for each array whose `columns` in the site file are in this table."""
    found = []
    for array, named in header.options.arrays.items():
        flow = "power" if "power" in named else "current"
        present = [role for role in ("voltage", flow) if header.find(split_unit(named[role])[0])]
        # One of the two under the plain form's name is chance; under any other, the second is misspelt.
        if len(present) == 2 or (present and named[present[0]].lower() != present[0]):
            voltage, current = (_declared(header, array, role)[0] for role in ("voltage", flow))
            light, heat = (_declared(header, array, role) if role in named else None for role in POSSIBLE)
            found.append(DcInput(voltage, current, (), array, light, heat))
    return found


def _declared(header: Header, array: str, role: str) -> tuple[TableColumn, ...]:
    text, unit = split_unit(header.options.arrays[array][role])
    if text.lower() == "none" and role in POSSIBLE:
        return ()
    found, key = header.find(text), f"the site file's arrays.{array}.columns.{role}"
    if not found:
        raise header.error(f"there is no column {shown(text)}, which {key} names. {header.listing(text)}")
    if len(found) > 1:
        numbers = " and ".join(str(each.position + 1) for each in found[:6])
        raise header.error(f"columns {numbers} are all called {shown(text)}; give the number in {key}")
    return (found[0].taken_as(role, unit),)


def _by_products(header: Header) -> list[DcInput]:
    """Find the inputs without the help of names, which still rule out the grid's and a battery's columns."""
    tried = [each for each in header.columns if not each.name.says("no array")][: 3 * _MOST_TRIED]
    found = [
        DcInput(tried[voltage].taken_as("voltage"), tried[current].taken_as("current", guessed=True))
        for voltage, current in products(dict(enumerate(each.sizes for each in tried)))
        if tried[voltage].role in ("", "voltage") and tried[current].role in ("", "current")
    ]
    if found:
        header.warn(
            "the names do not tell which columns are the inputs, so those whose product is a power are taken"
        )
    numbers = ["".join(re.findall(r"\d+", each.flow.name.text)[:1]) for each in found]
    if len(set(numbers) - {""}) < len(found):
        numbers = [str(number) for number in range(1, len(found) + 1)]
    return [
        each._replace(name=(f"PV{n}",) * (len(found) > 1)) for each, n in zip(found, numbers, strict=True)
    ]


def _has_lists(column: TableColumn) -> bool:
    return any(map(is_list, column.cells[:5]))


def _candidates(header: Header, titles: Sequence[Cells]) -> list[TableColumn]:
    """Return the columns that are named like a voltage, a current or a power."""
    found = [each for role in ("voltage", "current", "power") for each in header.measuring(role)]
    # Beside whole curves in cells, single voltages are their figures.
    lists = list(filter(_has_lists, found))
    found = lists + [each for each in found if all(each.role != other.role for other in lists)]
    # If the same headers come again for each inverter, the columns get its title or number.
    counts = Counter(name.text for name in header.names if name.text)
    again = [each for each in found if each.role == "voltage" and counts[each.name.text] > 1]
    if not again:
        return found
    most, numbers = max(counts[each.name.text] for each in again), count(1)
    opening = next(text for text in counts if counts[text] == most)
    numbered = [f"INV{next(numbers)}" if name.text == opening else "" for name in header.names]
    for row in [*titles, numbered]:
        blocks = filled_on([cell(row, at) for at in range(len(header.names))])
        if len({(blocks[e.position], e.name.text) for e in again if blocks[e.position]}) == len(again):
            break
    return [replace(each, block=blocks[each.position]) for each in found]


def _numbered_inputs(columns: list[TableColumn]) -> list[DcInput]:
    """Return the inputs that names tell apart; none for a table of one unnamed voltage and current."""
    everything = _paired(columns)
    marked = _paired([each for each in columns if each.name.is_dc])
    marked = marked or [pair for pair in everything if pair.voltage.name.is_dc or pair.flow.name.is_dc]
    found = [pair for pair in marked or everything if pair.flow.block or _is_numbered(pair.flow.tag)]
    if not found:
        # Words alone tell inputs apart in "east voltage", but not in "filtered current".
        found = [pair for pair in marked or everything if pair.voltage.tag == pair.flow.tag]
        if len(found) < 2 or any(pair.flow.name.rank(pair.flow.role) is not Rank.QUALIFIED for pair in found):
            return []
    if (len(found) == 1 and not marked) or len({pair.flow.tag for pair in found}) < len(found):
        return []
    found.sort(key=lambda pair: (_numbers(pair.flow.tag), pair.flow.position))
    return [pair._replace(name=_label(pair.voltage.tag, pair.flow.tag)) for pair in found]


def _paired(columns: list[TableColumn]) -> list[DcInput]:
    """Give each current its voltage, and each voltage that has none its power. Currents may share one."""
    voltages: dict[_Tag, list[TableColumn]] = defaultdict(list)
    for each in _of_role("voltage", columns):
        voltages[each.tag].append(each)
    pairs: list[DcInput] = []
    for flows in (_of_role("current", columns), _of_role("power", columns)):
        served, single = {pair.voltage.tag for pair in pairs}, voltages.keys() - {flow.tag for flow in flows}
        for flow in flows:
            found = [flow.tag] if flow.tag in voltages else _voltage_tags(flow.tag, voltages, single)
            if len(found) == 1 and len(voltages[found[0]]) == 1 and found[0] not in served:
                pairs.append(DcInput(voltages[found[0]][0], flow))
    return pairs


def _voltage_tags(tag: _Tag, every: Collection[_Tag], single: Collection[_Tag]) -> list[_Tag]:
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


def _label(voltage: _Tag, flow: _Tag) -> _Tag:
    """A bare number takes its word from the voltage, and failing that is a PV input."""
    tag = voltage if flow[-1].isdecimal() and _numbers(voltage) == _numbers(flow) else flow
    return tuple(f"PV{part}" if part.isdecimal() else part for part in tag)


def _of_role(role: str, columns: list[TableColumn]) -> list[TableColumn]:
    return [each for each in columns if each.role == role]


class _Finder:
    def __init__(self, header: Header, candidates: list[TableColumn]) -> None:
        self._header, self._candidates = header, candidates
        self._named = {(each.role, each.tag, each.name.is_dc): each for each in candidates}
        self._powers = [each for each in header.columns if each.name.may_be("power")]
        self._seen: list[str] = []  # why columns were not taken

    def flagged(self) -> DcInput:
        """Return the one input of which a flag names the voltage, the current or both."""
        voltages, flows = self._given("voltage"), self._given("current")
        own = (voltages or flows)[0]
        others = [each for each in self._candidates if (each.role == "voltage") != bool(voltages)]
        akin = [each for each in others if _numbers(each.tag) == _numbers(own.tag)]
        others = [each for each in akin if each.tag == own.tag] or akin or others
        found = self._single(voltages or self._best("voltage", others), flows, others)
        if found.voltage.position == found.flow.position:
            raise self._header.error(
                "voltage and current cannot be the same column; give another --current-column"
            )
        return found

    def _given(self, role: str) -> list[TableColumn]:
        if (flag := self._header.options.column(role)) is None:
            return []
        text, unit = split_unit(flag)
        if not (found := self._header.flagged(role, text)):
            raise self._missing(role)
        power = role == "current" and not unit and found[0].name.means("power")
        return [found[0].taken_as("power" if power else role, unit)]

    def guessed(self, taken: set[int]) -> list[DcInput]:
        """Return the inputs besides those whose currents are `taken` already."""
        columns = self._of_arrays()
        exact = [each for each in columns if not each.guessed]
        if {"voltage", "current"} <= {each.role for each in exact}:
            return [] if taken else [self._single(self._best("voltage", exact), [], exact)]
        pairs = _numbered_inputs(columns)
        if not pairs and not taken:
            pairs = [self._single(self._best("voltage", columns), [], columns)]
        pairs = [pair for pair in pairs if pair.flow.position not in taken]
        used = {each.position for pair in pairs for each in pair[:2]} | taken
        spare = [each for each in _of_role("current", columns) if each.position not in used]
        lone = [each for each in spare if _is_numbered(each.tag)]
        pairs = _with_strings([self._with_true_flow(pair, spare) for pair in pairs], lone)
        flows = {pair.flow for pair in pairs}
        if lone := [each for each in lone if each not in flows and each.name.is_dc]:
            self._header.warn(
                f"no voltage is known for {', '.join(each.shown for each in lone[:4])}"
                f"{', …' * (len(lone) > 4)}; to read such a string, give its array `columns` in the site file"
            )
        by_total = self._against_totals(pairs) if pairs else set()
        # An input without current cannot show its unit, and has that of the others.
        unit = Unit("current", min((self._scale(pair, by_total) for pair in pairs), default=1.0))
        return [
            pair._replace(flow=replace(pair.flow, unit=unit)) if _lacks_unit(pair.flow) else pair
            for pair in pairs
        ]

    def _of_arrays(self) -> list[TableColumn]:
        """Return the candidates without the grid's and a battery's."""
        flows, dropped = [each for each in self._candidates if each.role != "voltage"], set()
        for each in _of_role("voltage", self._candidates):
            # A table of nothing but voltage and current was made for ivwatch.
            if not flows or (each.name.rank("voltage") is Rank.EXACT and len(self._candidates) < 3):
                continue
            own = (self._named.get((role, each.tag, each.name.is_dc)) for role in ("current", "power"))
            flow = next(filter(None, own), flows[0])
            if why := other_source(each.sizes, flow.sizes, each.name.is_dc or not each.guessed):
                self._seen.append(f"{each.shown} is no array's voltage, since {why}")
                dropped.add((each.tag, each.name.is_dc))
                if each.name.is_dc:
                    self._header.warn(f"{self._seen[-1]}; if it is, name it with --voltage-column")
        return [each for each in self._candidates if (each.tag, each.name.is_dc) not in dropped]

    def _best(self, role: str, columns: list[TableColumn]) -> list[TableColumn]:
        """Keep the best named. That is whichever says DC, and above all PV."""
        found = _of_role(role, columns)
        worst = Rank.UNIT_ONLY if any(name.is_ac for name in self._header.names) else Rank.PLAIN
        found = [each for each in found if each.name.is_dc and each.name.rank(role) <= worst] or found
        found = [each for each in found if "pv" in each.name.words and each.name.rank(role) <= worst] or found
        return best_named(role, found)

    def _single(
        self, voltages: list[TableColumn], flows: list[TableColumn], rest: list[TableColumn]
    ) -> DcInput:
        """Choose one of the `voltages`, and one of the `flows` or else of the `rest`."""
        if not voltages:
            raise self._missing("voltage")
        if not (flows := flows or self._flows(rest, voltages[0].name.is_dc)):
            raise self._missing("current")
        pairs = [DcInput(*each) for each in product(voltages[:_MOST_TRIED], flows[:_MOST_TRIED])]
        if len(pairs) > 1:
            pairs = [pair for pair in pairs if _gives(pair.watts, self._powers)] or pairs
            pairs = [pair for pair in pairs if pair.voltage.tag == pair.flow.tag] or pairs
        self._header.only("voltage", (pair.voltage for pair in pairs))
        self._header.only("current", (pair.flow for pair in pairs))
        return pairs[0]

    def _flows(self, columns: list[TableColumn], is_dc: bool) -> list[TableColumn]:
        """A power stands in only where it cannot be the grid's. If it says DC, a current must too."""
        currents = self._best("current", columns)
        powers = [each for each in self._best("power", columns) if each.name.is_dc == is_dc]
        if is_dc:
            return [each for each in currents if each.name.is_dc] or powers or currents
        return (
            currents
            if any(name.is_ac or name.is_energy for name in self._header.names)
            else currents or powers
        )

    def _own_power(self, pair: DcInput) -> TableColumn | None:
        tag = pair.flow.tag if pair.name else pair.voltage.tag
        return self._named.get(("power", tag, pair.voltage.name.is_dc))

    def _with_true_flow(self, pair: DcInput, spare: list[TableColumn]) -> DcInput:
        """Find the current that gives the input's power. A charger's may be that into its battery."""
        if (power := self._own_power(pair)) is None:
            return pair
        if pair.flow == power:
            tried = (each for each in spare[:_MOST_TRIED] if _numbers(each.tag) == _numbers(power.tag))
            fitting = (each for each in tried if _gives(pair.voltage.sizes * each.sizes, [power]))
            return pair._replace(flow=next(fitting, power))
        if _gives(pair.watts, [power]):
            return pair
        others = [one for one in self._header.columns if one.name.may_be("voltage") and not one.name.is_dc]
        charges = any(_gives(each.sizes * pair.flow.sizes, [power]) for each in others[:_MOST_TRIED])
        return pair._replace(flow=power) if charges else pair

    def _against_totals(self, pairs: list[DcInput]) -> set[int | None]:
        """Return by what powers of ten all inputs together differ from the powers that follow them."""
        watts = np.sum([pair.watts * (not pair.is_sum) for pair in pairs], axis=0)
        ratios = [factor(watts, each.sizes) for each in self._powers[-_MOST_TRIED:]]
        found = {decades(ratio) for ratio in ratios if ratio > 0}
        unsaid = all(pair.voltage.name.is_dc and not (pair.flow.name.is_dc or pair.is_sum) for pair in pairs)
        if found == {None} and unsaid:
            voltage, flow = pairs[0][:2]
            self._seen.append(f"{flow.shown} times {voltage.shown} is not the table's power")
            raise self._missing("current")
        return found

    def _scale(self, pair: DcInput, by_total: set[int | None]) -> float:
        """Return the amperes in a current without a unit. Refuse what cannot be volts and amperes."""
        volts, amperes, power = pair.voltage.sizes, pair.flow.sizes, self._own_power(pair)
        if not pair.is_tracked:
            return 1.0
        usual = quantile(volts[flowing(amperes)], 0.5)
        if usual > HIGHEST_VOLTAGE and len(set(volts.tolist())) > 2:
            raise _unscaled(pair.voltage, f"is about {usual:g}, which no array has in V", "0.1V", "mV")
        if not _lacks_unit(pair.flow):
            return 1.0
        own = decades(factor(volts * amperes, power.sizes)) if power else None
        peak = quantile(amperes, 0.98) * is_whole(amperes)
        if own in (1, 2) and peak:
            seen = f"times {pair.voltage.shown} is {10**own} times the power"
            raise _unscaled(pair.flow, seen, f"{10.0**-own:g}A", "A")
        # A thousand times the power is as well amperes beside kilowatts, but those have decimals.
        if power and own == 3 and (power.has_unit or is_whole(power.sizes)):
            return 1e-3
        if peak <= _MOST_AMPERES or own == 0 or (own is None and 0 in by_total):
            return 1.0
        if own == 3 or 3 in by_total:
            return 1e-3
        raise _unscaled(pair.flow, f"goes up to {peak:g}", "mA", "A")

    def _missing(self, role: str) -> NoTableError:
        header = self._header
        others = [name for name in header.names if name.may_be(role) and (name.is_ac or name.says("battery"))]
        self._seen += [f"{shown(e.text)} is the {'grid' if e.is_ac else 'battery'}'s" for e in others[:1]]
        seen = "".join(f"{each}. " for each in self._seen[:3])
        cause = (
            f"no column holds the {role}. {seen}{header.listing()}. If one of them does, name it with "
            f"--{role}-column; if not, export the DC voltage and the DC current or power of each input"
            if self._candidates or others
            else f"no column is named as a voltage or a current. {header.listing()}. If two of them "
            "are, name them with --voltage-column and --current-column, or in the site file's `columns`; "
            "if not, export the DC voltage and current of each input"
        )
        return header.file.no_table(cause, header.line)


def _lacks_unit(flow: TableColumn) -> bool:
    return flow.role == "current" and not flow.has_unit


def _unscaled(column: TableColumn, seen: str, *units: str) -> DataFileError:
    flags = " or ".join(f"--{column.role}-column {column.position + 1}:{unit}" for unit in units)
    return column.header.error(
        f"{column.shown} {seen}; give its unit, as in {flags}, or for several inputs in the site "
        "file's `columns`"
    )


def _gives(watts: Floats, powers: list[TableColumn]) -> bool:
    return any(decades(factor(watts, each.sizes)) in (-3, 0, 3) for each in powers[:_MOST_TRIED])


def _with_strings(pairs: list[DcInput], lone: list[TableColumn]) -> list[DcInput]:
    """Add the `lone` currents that add up to an input's, and mark the inputs that are such sums."""
    families: dict[tuple[str, str], list[TableColumn]] = defaultdict(list)
    own = {pair.flow: pair for pair in pairs}
    for each in sorted([*own, *lone], key=lambda each: _numbers(each.tag)):
        families[each.block, re.sub(r"\d+", "#", " ".join(each.tag))].append(each)
    sums: set[DcInput] = set()
    dealt: set[TableColumn] = set()
    for upper, lower in permutations(list(families.values())[: 10 * _MOST_TRIED], 2):
        trackers = [own[each] for each in upper if each in own and each not in dealt]
        if not trackers or lower[0] in dealt or not _may_feed(lower, trackers, own.get(lower[0])):
            continue
        shares = _dealt(lower, trackers)
        # Strings with voltages of their own stand also for a tracker that is dead.
        sums.update(trackers if shares and lower[0] in own else shares.values())
        dealt.update(shares)
        for each, tracker in shares.items():
            own.setdefault(each, DcInput(tracker.voltage, each, _label(each.tag, each.tag)))
    return [pair._replace(is_sum=pair in sums) for pair in own.values()]


def _may_feed(strings: list[TableColumn], trackers: list[DcInput], first: DcInput | None) -> bool:
    """Whether names allow these to be the trackers' strings: two inputs may add up to a third by chance."""
    said, also = (any(part.startswith("Str") for part in each.tag) for each in (strings[0], trackers[0].flow))
    shared = first is None or first.voltage == trackers[0].voltage
    more = len(strings) > len(trackers)
    return strings[0].block == trackers[0].flow.block and ((said and not also) or (shared and more))


def _dealt(strings: list[TableColumn], trackers: list[DcInput]) -> dict[TableColumn, DcInput]:
    """Deal the strings out to the trackers in their order, if each tracker's then add up to it."""
    amperes = [each.sizes for each in strings]
    shares: dict[TableColumn, DcInput] = {}
    for tracker in trackers:
        total, rest = tracker.flow.sizes, amperes[len(shares) :]
        if tracker.flow.role == "power":
            total = total / np.maximum(tracker.voltage.sizes, 1)
        if carries(total):
            sizes = [len(strings) // len(trackers), *range(1, min(len(rest), _MOST_TRIED) + 1)]
            size = next((size for size in sizes if is_sum(total, rest[:size])), None)
            if size is None:
                return {}
            shares |= dict.fromkeys(strings[len(shares) : len(shares) + size], tracker)
    return {} if any(map(carries, amperes[len(shares) :])) else shares


def carries(current: Floats) -> bool:
    return quantile(current, 0.98) > _NOISE
