"""Finds a table's inputs: which voltage goes with which current. Names propose, and the numbers confirm.

1. Each column that is named like a voltage, a current or a power is a candidate.
2. A voltage that behaves like the grid's or a battery's drops out, with the current of the same name.
3. The rest are paired by what is left of their names, those that say DC first.
4. Voltage times current is held against the table's own powers, which shows a wrong current or unit.
5. A current that is the sum of others is a tracker's, and they are its strings.

Where the names give nothing, any two columns whose product is a third may be an input.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations, product

import numpy as np

from drivers.files import plausibility
from drivers.files.columns import Column, Input, split_unit, wanted
from drivers.files.dialect import Row
from drivers.files.header import Header
from drivers.files.names import Rank
from drivers.files.numbers import Values, is_list
from drivers.files.origin import shown
from drivers.files.pairing import (
    Candidate,
    InputPair,
    candidates,
    is_numbered,
    label,
    numbered_pairs,
    tag_numbers,
)
from drivers.files.plausibility import decades, factor, is_daylit, is_whole, quantile
from drivers.files.records import DataFileError
from drivers.files.shapes import is_sweep
from drivers.files.units import Unit

_MOST_AMPERES = 1000.0  # whole numbers above it, with no unit, are as likely milliamperes
_NOISE = 0.2  # A, which an input without a string may show
_MOST_TRIED = 30  # columns, where each is tried with each


def find_inputs(header: Header, titles: Sequence[Row]) -> list[Input]:
    """`titles` are the rows above the header, the nearest first."""
    finder = _Finder(header, titles)
    if header.options.voltage_column or header.options.current_column:
        return [finder.flagged()]
    # A day without sun shows nothing, and is read like the days before it.
    known, key = header.origin.memory.inputs, (*header.texts, *finder.blocks)
    if key in known and not any(is_daylit(header.numbers(each.current.position)) for each in known[key]):
        return known[key]
    found = _declared_inputs(header)
    try:
        found += finder.guessed({each.current.position for each in found})
    except DataFileError as error:
        if found:
            header.origin.listener(f"{error}. Only the site file's `columns` are read")
        elif not (found := _by_products(header)):
            raise
    if found[0].current.guessed and any(is_daylit(header.numbers(each.current.position)) for each in found):
        known[key] = found
    return found


def _by_products(header: Header) -> list[Input]:
    """Find the inputs without the help of names, which still rule out the grid's and a battery's columns."""
    tried = [at for at, name in enumerate(header.names) if not name.is_not_the_arrays][: 3 * _MOST_TRIED]
    volts, amperes = (
        {at for at in tried if _has_unit_of(header, at, role)} for role in ("voltage", "current")
    )
    found = plausibility.products({at: header.numbers(at) for at in tried})
    pairs = [(voltage, current) for voltage, current in found if voltage in volts and current in amperes]
    numbers = [re.findall(r"\d+", header.names[current].text)[:1] for _, current in pairs]
    if not all(numbers) or len({*map(tuple, numbers)}) < len(pairs):
        numbers = [[str(number)] for number in range(1, len(pairs) + 1)]
    if pairs:
        header.warn(
            "the names do not tell which columns are the inputs, so those whose product is a power are taken"
        )
    return [
        Input(
            header.column("voltage", voltage),
            header.column("current", current, guessed=True),
            name=(f"PV{number}",) * (len(pairs) > 1),
        )
        for (voltage, current), (number,) in zip(pairs, numbers, strict=True)
    ]


def _has_unit_of(header: Header, position: int, role: str) -> bool:
    return (header.names[position].unit or Unit(role)).quantity == role


def _declared_inputs(header: Header) -> list[Input]:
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


class _Finder:
    def __init__(self, header: Header, titles: Sequence[Row]) -> None:
        self._header = header
        self._candidates = found = candidates(header, titles)
        first = [next((e.position for e in found if e.role == role), 0) for role in ("voltage", "current")]
        lists = any(map(is_list, header.cells(first[0])[:5]))
        if (
            lists
            or header.candidates("curve")
            or is_sweep(*(header.values(Column(at, Unit(""))) for at in first))
        ):
            header.spread = header.sample  # sweeps show in their first rows what they are
        self.blocks = [each.block for each in found]
        self._named = {(each.role, each.tag, each.is_dc): each for each in self._candidates}
        self._powers = [at for at, name in enumerate(header.names) if name.may_be("power")]
        self._seen: list[str] = []  # why columns were not taken

    def flagged(self) -> Input:
        """Return the one input of which a flag names the voltage, the current or both."""
        header, given = self._header, {}
        for role in ("voltage", "current"):
            if (flag := wanted(header.options, role)) is not None:
                text, unit = split_unit(flag)
                at = next(iter(header.flagged(role, text)), None)
                if at is None:
                    raise self._missing(role)
                power = role == "current" and not unit and header.name(at).rank("power") is not None
                given[role] = header.column("power" if power else role, at, unit)
        if len(given) == 1:
            ((role, column),) = given.items()
            name = header.name(column.position)
            own = Candidate(role, column.position, name.tag(column.unit.quantity), Rank.EXACT, name.is_dc)
            others = [each for each in self._candidates if (each.role == "voltage") != (role == "voltage")]
            akin = [each for each in others if tag_numbers(each.tag) == tag_numbers(own.tag)]
            pair = self._single([own, *([each for each in akin if each.tag == own.tag] or akin or others)])
            given = {"voltage": self._column(pair.voltage), "current": self._column(pair.flow)} | given
        if given["voltage"].position == given["current"].position:
            raise header.error("voltage and current cannot be the same column; give another --current-column")
        return Input(given["voltage"], given["current"])

    def guessed(self, taken: set[int]) -> list[Input]:
        """Return the inputs besides those whose currents are `taken` already."""
        columns = self._of_arrays()
        exact = [each for each in columns if self._header.names[each.position].text == each.role]
        plain = {"voltage", "current"} <= {each.role for each in exact}
        pairs = [] if plain else numbered_pairs(columns)
        if not pairs and not taken:
            pairs = [self._single(exact if plain else columns)]
        pairs = [pair for pair in pairs if pair.flow.position not in taken]
        if plain:
            return [Input(self._column(pair.voltage), self._column(pair.flow)) for pair in pairs]
        used = {each.position for pair in pairs for each in pair[:2]} | taken
        spare = [each for each in columns if each.role == "current" and each.position not in used]
        pairs = [self._with_true_flow(pair, spare) for pair in pairs]
        pairs, trackers = self._with_strings(pairs, [each for each in spare if is_numbered(each.tag)])
        used |= {pair.flow.position for pair in pairs}
        if lone := [e for e in spare if e.position not in used and e.is_dc and is_numbered(e.tag)]:
            self._header.warn(
                f"no voltage is known for {', '.join(self._shown(each) for each in lone[:4])}"
                f"{', …' * (len(lone) > 4)}; to read such a string, give its array `columns` in the site file"
            )
        by_total = self._against_totals(pairs, trackers)
        # An input without current cannot show its unit, and has that of the others.
        scale = min((self._scale(pair, by_total) for pair in pairs), default=1.0)
        found = []
        for pair in pairs:
            flow = self._column(pair.flow)
            if pair.flow.role == "current" and not flow.has_unit:
                flow = flow._replace(unit=Unit("current", scale))
            found.append(Input(self._column(pair.voltage), flow, name=pair.name, is_sum=pair in trackers))
        return found

    def _against_totals(self, pairs: list[InputPair], trackers: set[InputPair]) -> set[int | None]:
        """Return by what powers of ten all inputs together differ from the powers that follow them."""
        watts = self._watts(pair for pair in pairs if pair not in trackers)
        ratios = [factor(watts, self._header.numbers(at)) for at in self._powers[-_MOST_TRIED:]]
        found = {decades(ratio) for ratio in ratios if ratio > 0}
        if (
            found == {None}
            and not trackers
            and all(pair.voltage.is_dc and not pair.flow.is_dc for pair in pairs)
        ):
            voltage, flow, _ = pairs[0]
            self._seen.append(f"{self._shown(flow)} times {self._shown(voltage)} is not the table's power")
            raise self._missing("current")
        return found

    def _of_arrays(self) -> list[Candidate]:
        """Return the candidates without the grid's and a battery's."""
        flows = [each for each in self._candidates if each.role != "voltage"]
        dropped = set()
        for each in self._candidates:
            # A table of nothing but voltage and current was made for ivwatch.
            if each.role != "voltage" or not flows or (each.rank is Rank.EXACT and len(self._candidates) < 3):
                continue
            own = (self._named.get((role, each.tag, each.is_dc)) for role in ("current", "power"))
            flow = self._values(next(filter(None, own), flows[0]))
            said = each.is_dc or self._header.names[each.position].text == "voltage"
            if why := plausibility.other_source(self._values(each), flow, said):
                self._seen.append(f"{self._shown(each)} is no array's voltage, since {why}")
                dropped.add((each.tag, each.is_dc))
                if each.is_dc:
                    self._header.warn(f"{self._seen[-1]}; if it is, name it with --voltage-column")
        return [each for each in self._candidates if (each.tag, each.is_dc) not in dropped]

    def _single(self, columns: list[Candidate]) -> InputPair:
        """Choose the one voltage and the one current of a table whose names number no inputs."""
        voltages = self._best(columns, "voltage")
        if not voltages:
            raise self._missing("voltage")
        flows = self._best(columns, "current")
        powers = [each for each in self._best(columns, "power") if each.is_dc == voltages[0].is_dc]
        # A power stands in only where it cannot be the grid's. If it says DC, so must a current to beat it.
        if voltages[0].is_dc:
            flows = [each for each in flows if each.is_dc] or powers or flows
        elif not any(name.is_ac or name.is_energy for name in self._header.names):
            flows = flows or powers
        if not flows:
            raise self._missing("current")
        pairs = [InputPair(*each) for each in product(voltages[:_MOST_TRIED], flows[:_MOST_TRIED])]
        if len(pairs) > 1:
            pairs = [pair for pair in pairs if self._gives(self._watts([pair]), self._powers)] or pairs
            pairs = [pair for pair in pairs if pair.voltage.tag == pair.flow.tag] or pairs
        self._header.only("voltage", list(dict.fromkeys(pair.voltage.position for pair in pairs)))
        self._header.only("current", list(dict.fromkeys(pair.flow.position for pair in pairs)))
        return pairs[0]

    def _best(self, columns: list[Candidate], role: str) -> list[Candidate]:
        """Keep the best named. That is whichever says DC, and above all PV."""
        names = self._header.names
        found = [each for each in columns if each.role == role]
        worst = Rank.UNIT_ONLY if any(name.is_ac for name in names) else Rank.PLAIN
        found = [each for each in found if each.is_dc and each.rank <= worst] or found
        found = [e for e in found if "pv" in self._header.name(e.position).words and e.rank <= worst] or found
        best = self._header.best(role, [each.position for each in found])
        return [each for each in found if each.position in best]

    def _with_true_flow(self, pair: InputPair, spare: list[Candidate]) -> InputPair:
        """Find the current that gives the input's power. A charger's may be that into its battery."""
        header, volts, power = self._header, self._values(pair.voltage), self._own_power(pair)
        if power is None:
            return pair
        if pair.flow == power:
            tried = (each for each in spare[:_MOST_TRIED] if tag_numbers(each.tag) == tag_numbers(power.tag))
            fitting = (each for each in tried if self._gives(volts * self._values(each), [power.position]))
            return pair._replace(flow=next(fitting, power))
        if self._gives(self._watts([pair]), [power.position]):
            return pair
        others = [at for at, name in enumerate(header.names) if name.may_be("voltage") and not name.is_dc]
        watts = (header.numbers(at) * self._values(pair.flow) for at in others[:_MOST_TRIED])
        return (
            pair._replace(flow=power) if any(self._gives(each, [power.position]) for each in watts) else pair
        )

    def _own_power(self, pair: InputPair) -> Candidate | None:
        tag = pair.flow.tag if pair.name else pair.voltage.tag
        return self._named.get(("power", tag, pair.voltage.is_dc))

    def _gives(self, watts: Values, powers: list[int]) -> bool:
        ratios = (factor(watts, self._header.numbers(at)) for at in powers[:_MOST_TRIED])
        return any(decades(ratio) in (-3, 0, 3) for ratio in ratios)

    def _with_strings(
        self, pairs: list[InputPair], lone: list[Candidate]
    ) -> tuple[list[InputPair], set[InputPair]]:
        """Return the pairs with the `lone` currents that add up to one, and those that are such sums."""
        families: dict[tuple[str, str], list[Candidate]] = defaultdict(list)
        own = {pair.flow: pair for pair in pairs}
        for each in sorted([*own, *lone], key=lambda each: tag_numbers(each.tag)):
            families[each.block, re.sub(r"\d+", "#", " ".join(each.tag))].append(each)
        sums: set[InputPair] = set()
        dealt: set[Candidate] = set()
        for upper, lower in permutations(list(families.values())[: 10 * _MOST_TRIED], 2):
            trackers = [own[each] for each in upper if each in own and each not in dealt]
            if not trackers or lower[0] in dealt or not _may_feed(lower, trackers, own.get(lower[0])):
                continue
            shares = self._dealt(lower, trackers)
            # Strings with voltages of their own stand also for a tracker that is dead.
            sums.update(trackers if shares and lower[0] in own else shares.values())
            dealt.update(shares)
            for each, tracker in shares.items():
                own.setdefault(each, InputPair(tracker.voltage, each, label(each.tag, each)))
        return list(own.values()), sums

    def _dealt(self, strings: list[Candidate], trackers: list[InputPair]) -> dict[Candidate, InputPair]:
        """Deal the strings out to the trackers in their order, if each tracker's then add up to it."""
        amperes = [self._values(each) for each in strings]
        shares: dict[Candidate, InputPair] = {}
        for tracker in trackers:
            total, rest = self._values(tracker.flow), amperes[len(shares) :]
            if tracker.flow.role == "power":
                total = total / np.maximum(self._values(tracker.voltage), 1)
            if _carries(total):
                sizes = [len(strings) // len(trackers), *range(1, min(len(rest), _MOST_TRIED) + 1)]
                size = next((size for size in sizes if plausibility.is_sum(total, rest[:size])), None)
                if size is None:
                    return {}
                shares |= dict.fromkeys(strings[len(shares) : len(shares) + size], tracker)
        return {} if any(map(_carries, amperes[len(shares) :])) else shares

    def _scale(self, pair: InputPair, by_total: set[int | None]) -> float:
        """Return the amperes in a current without a unit. Refuse what cannot be volts and amperes."""
        volts, amperes, power = self._values(pair.voltage), self._values(pair.flow), self._own_power(pair)
        if not plausibility.is_tracked(volts, amperes):
            return 1.0
        usual = quantile(volts[plausibility.flowing(amperes)], 0.5)
        if usual > plausibility.HIGHEST_VOLTAGE and len(set(volts.tolist())) > 2:
            raise self._unscaled(pair.voltage, f"is about {usual:g}, which no array has in V", "0.1V", "mV")
        if pair.flow.role != "current" or self._column(pair.flow).has_unit:
            return 1.0
        own = decades(factor(volts * amperes, self._values(power))) if power else None
        peak = quantile(amperes, 0.98) * is_whole(amperes)
        if own in (1, 2) and peak:
            seen = f"times {self._shown(pair.voltage)} is {10**own} times the power"
            raise self._unscaled(pair.flow, seen, f"{10.0**-own:g}A", "A")
        # A thousand times the power is as well amperes beside kilowatts, but those have decimals.
        if power and own == 3 and (self._column(power).has_unit or is_whole(self._values(power))):
            return 1e-3
        if peak <= _MOST_AMPERES or own == 0 or (own is None and 0 in by_total):
            return 1.0
        if own == 3 or 3 in by_total:
            return 1e-3
        raise self._unscaled(pair.flow, f"goes up to {peak:g}", "mA", "A")

    def _watts(self, pairs: Iterable[InputPair]) -> Values:
        total = np.zeros(len(self._header.spread))
        for pair in pairs:
            watts = self._values(pair.flow) * (
                self._values(pair.voltage) if pair.flow.role == "current" else 1
            )
            total += np.nan_to_num(watts)
        return total

    def _values(self, column: Candidate) -> Values:
        return self._header.numbers(column.position)

    def _column(self, column: Candidate) -> Column:
        return self._header.column(column.role, column.position, guessed=True)

    def _shown(self, column: Candidate) -> str:
        return self._header.shown(column.position)

    def _missing(self, role: str) -> Exception:
        others = [
            name for name in self._header.names if name.may_be(role) and (name.is_ac or name.is_of_battery)
        ]
        self._seen += [
            f"{shown(name.text)} is the {'grid' if name.is_ac else 'battery'}'s" for name in others[:1]
        ]
        if not (self._candidates or others):
            return self._header.error(
                f"no column is named as a voltage or a current. {self._header.listing()}. If two of them "
                "are, name them with --voltage-column and --current-column, or in the site file's `columns`; "
                "if not, export the DC voltage and current of each input",
                no_table=True,
            )
        seen = "".join(f"{each}. " for each in self._seen[:3])
        return self._header.error(
            f"no column holds the {role}. {seen}{self._header.listing()}. If one of them does, name it with "
            f"--{role}-column; if not, export the DC voltage and the DC current or power of each input",
            no_table=True,
        )

    def _unscaled(self, column: Candidate, seen: str, *units: str) -> Exception:
        flags = " or ".join(f"--{column.role}-column {column.position + 1}:{unit}" for unit in units)
        return self._header.error(
            f"{self._shown(column)} {seen}; give its unit, as in {flags}, or for several inputs in the site "
            "file's `columns`"
        )


def _carries(current: Values) -> bool:
    return quantile(current, 0.98) > _NOISE


def _may_feed(strings: list[Candidate], trackers: list[InputPair], first: InputPair | None) -> bool:
    """Whether names allow these to be the trackers' strings: two inputs may add up to a third by chance."""
    said, also = (any(part.startswith("Str") for part in each.tag) for each in (strings[0], trackers[0].flow))
    shared = first is None or first.voltage == trackers[0].voltage
    more = len(strings) > len(trackers)
    return strings[0].block == trackers[0].flow.block and ((said and not also) or (shared and more))
