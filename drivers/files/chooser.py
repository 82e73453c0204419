"""Chooses the column for each role from the header, the first rows and the user's flags."""

import re
from collections import Counter
from collections.abc import Sequence

from drivers.files.columns import (
    Column,
    Columns,
    cell,
    is_padding,
    pairs_column,
    same_name,
    split_unit,
    wanted,
)
from drivers.files.dialect import Row
from drivers.files.names import Name, Rank, parse_name
from drivers.files.numbers import Numbers, is_list, is_missing, is_number
from drivers.files.options import ReadOptions
from drivers.files.origin import Origin, shown
from drivers.files.times import time_kind, zone_in
from drivers.files.units import AGREEMENT, Quantity, Unit


class Chooser:
    """Picks from one header. `keys` are those above the table, which a flag may name as well."""

    def __init__(
        self,
        header: Row,
        sample: Sequence[Row],
        keys: Sequence[str],
        options: ReadOptions,
        origin: Origin,
        line: int,
    ) -> None:
        self._header = header
        self._names = [parse_name(text) for text in header]
        # Rows of padding would outvote the real ones.
        self._sample = [row for row in sample if not is_padding(row)] or sample
        self._keys = keys
        self._options = options
        self._origin = origin
        self._line = line

    def choose(self) -> Columns:
        voltage, current = self._required("voltage"), self._required("current")
        if voltage.position == current.position:
            raise self._origin.error("voltage and current cannot be the same column", self._line)
        time, curve = self._time(), self._named("curve")
        if len(time) == 1 and self._counts_up(counter := min(time)):
            time, curve = (), self._counter_as_curve(counter) if curve is None else curve
        elif curve is None:
            self._doubt_points(time, voltage.position)
        return Columns(
            voltage,
            current,
            irradiance=self._measured("irradiance"),
            temperature=self._measured("temperature"),
            time=time,
            array=self._named("array"),
            curve=curve,
            label=self._named("label"),
            flaw=next((at for at, name in enumerate(self._names) if name.text.lower() == "flaw"), None),
            zone=next(filter(None, (zone_in(self._name(at).text) for at in time)), None),
            lists=any(map(is_list, self._cells(voltage.position))),
            pairs=None if self._options.voltage_column else pairs_column(self._header),
        )

    def _name(self, position: int) -> Name:
        return self._names[position] if position < len(self._names) else parse_name("")

    def _cells(self, position: int) -> list[str]:
        return [text for row in self._sample if not is_missing(text := cell(row, position))]

    def _required(self, role: Quantity) -> Column:
        found = self._measured(role)
        if not found:
            raise self._origin.error(
                f"no column holds the {role}; name one with --{role}-column. {self._listing()}", self._line
            )
        return found[0]

    def _measured(self, role: Quantity) -> tuple[Column, ...]:
        flag = wanted(self._options, role)
        if flag is not None:
            name, unit = split_unit(flag)
            return tuple(self._with_unit(role, at, unit) for at in self._flagged(role, name))
        candidates = [at for at in self._candidates(role) if self._holds_numbers(role, at)]
        # Beside a whole curve in a cell, a single voltage is one of its figures.
        listed = [at for at in candidates if role not in AGREEMENT and any(map(is_list, self._cells(at)[:5]))]
        best = self._best(role, listed or candidates)
        if role != "irradiance" or not self._before_and_after(best):
            best = self._only(role, self._first_if_agreed(role, best))
        return tuple(self._with_unit(role, at, None) for at in best)

    def _holds_numbers(self, role: str, position: int) -> bool:
        cells = self._cells(position)
        exact = self._names[position].rank(role) is Rank.EXACT
        return exact or not cells or any(is_number(text) or is_list(text) for text in cells)

    def _first_if_agreed(self, role: Quantity, positions: list[int]) -> list[int]:
        if role not in AGREEMENT or len(positions) < 2:
            return positions
        columns = [self._with_unit(role, at, None) for at in positions]
        numbers = Numbers(self._options.decimal or "point")
        for row in self._sample:
            values = [numbers.read(cell(row, column.position), column.unit) for column in columns]
            known = [value for value in values if value is not None]
            if known and max(known) - min(known) > AGREEMENT[role]:
                return positions
        names = " and ".join(shown(self._names[at].text) for at in positions[:6])
        self._origin.warn(
            f"{names} agree in the first rows; the first is used unless --{role}-column names another",
            self._line,
        )
        return positions[:1]

    def _before_and_after(self, positions: list[int]) -> bool:
        if len(positions) != 2:
            return False
        one, other = (set(self._names[at].words) for at in positions)
        return one ^ other in ({"before", "after"}, {"start", "end"}, {"pre", "post"})

    def _with_unit(self, role: Quantity, position: int, unit: Unit | None) -> Column:
        name = self._name(position)
        unit = unit or name.unit or Unit(role)
        if unit.quantity != role:
            raise self._origin.error(
                f"the unit of {shown(name.text or str(position + 1))} is not one of {role}; "
                f"give the right one after a colon in --{role}-column",
                self._line,
            )
        return Column(position, unit)

    def _named(self, role: str) -> int | None:
        flag = wanted(self._options, role)
        if flag is not None:
            return next(iter(self._flagged(role, flag)), None)
        return next(iter(self._only(role, self._best(role, self._candidates(role)))), None)

    def _time(self) -> tuple[int, ...]:
        flag = self._options.time_column
        if flag is not None:
            whole = any(same_name(name.text, flag) for name in self._names)
            return tuple(
                at for part in ([flag] if whole else flag.split("+")) for at in self._flagged("time", part)
            )
        candidates = self._candidates("time")
        kinds = {at: self._time_kind(at) for at in candidates}
        moments, dates, clocks = (
            self._best("time", [at for at in candidates if kinds[at] == kind])
            for kind in ("moment", "date", "clock")
        )
        if moments:
            return tuple(self._only("time", moments))
        if not clocks:
            self._refuse_hidden_clock(dated=bool(dates))
        if dates or clocks:
            return (*self._only("time", dates), *self._only("time", clocks))
        if self._names and self._names[0].unit is None and self._time_kind(0) == "moment":
            # The index of a data frame has no name. Digits alone could be anything.
            return () if is_number(self._cells(0)[0]) else (0,)
        return tuple(filter(self._is_time_word, candidates))[:1]

    def _refuse_hidden_clock(self, *, dated: bool) -> None:
        """Without its clock, a day's sweeps would run together into one."""
        for at, name in enumerate(self._names):
            beside_date = dated and name.words == ("time",) and name.unit is None
            if (beside_date and self._cells(at) and self._time_kind(at) is None) or name.words == ("hour",):
                raise self._origin.error(
                    f"{shown(name.text)} holds no clock like 11:05:00; write it so, or say what tells "
                    "sweeps apart with --curve-column and give --time-column none",
                    self._line,
                )

    def _is_time_word(self, position: int) -> bool:
        """Whether the name is so plain that unreadable times in its column are an error."""
        words = set(self._names[position].words)
        return words <= {"time", "stamp", "timestamp", "datetime", "date"}

    def _time_kind(self, position: int) -> str | None:
        kinds = Counter(map(time_kind, self._cells(position)[:50]))
        if 2 * kinds[None] >= kinds.total() or self._counts_up(position):
            return None
        return next(kind for kind in ("moment", "date", "clock") if kinds[kind])

    def _counts_up(self, position: int) -> bool:
        """Whether a column holds seconds or a count since some start, which are no dates."""
        cells = self._cells(position)[:50]
        numbers = [text for text in cells if is_number(text)]
        if 2 * len(numbers) <= len(cells):
            return False
        if self._name(position).unit is not None and all(len(text.split(".")[0]) < 9 for text in numbers):
            return True
        return 2 * sum(time_kind(text) is None for text in numbers) > len(numbers)

    def _counter_as_curve(self, position: int) -> int | None:
        cells = self._cells(position)
        if 3 * len(set(cells)) <= len(cells):
            return position
        name = shown(self._name(position).text)
        self._origin.warn(f"{name} holds no dates, so it does not tell sweeps apart", self._line)
        return None

    def _doubt_points(self, time: tuple[int, ...], voltage: int) -> None:
        """A tracer that stamps each point makes what reads as many operating points."""
        stamps = [" ".join(cell(row, at) for at in time) for row in self._sample[:10]]
        seconds = {re.sub(r"(:\d\d:\d\d)[.,]\d+", r"\1", stamp) for stamp in stamps}
        if len(set(stamps)) > len(seconds) + 3 and is_number(cell(self._sample[0], voltage)):
            self._origin.warn(
                "the times differ by parts of a second, so each row is an operating point; "
                "for sweeps give --curve-column, or --time-column none if it is one",
                self._line,
            )

    def _candidates(self, role: str) -> list[int]:
        return [at for at, name in enumerate(self._names) if name.rank(role) is not None]

    def _best(self, role: str, positions: list[int]) -> list[int]:
        """Keep the best named, and of those the ones that hold anything."""
        ranks = {at: self._names[at].rank(role) or Rank.EXACT for at in positions}
        best = [at for at in positions if ranks[at] == min(ranks.values())]
        return best if len(best) < 2 else [at for at in best if self._cells(at)] or best[:1]

    def _only(self, role: str, positions: list[int]) -> list[int]:
        if len(positions) > 1:
            names = " and ".join(f"{shown(self._names[at].text)} (column {at + 1})" for at in positions[:6])
            raise self._origin.error(
                f"the {role} column is ambiguous: {names} could each be it; choose with --{role}-column",
                self._line,
            )
        return positions

    def _flagged(self, role: str, flag: str) -> list[int]:
        if flag.lower() == "none":
            return []
        found = [at for at, name in enumerate(self._names) if same_name(name.text, flag)]
        # The unit may have been joined on from the row below the header.
        found = found or [
            at for at, name in enumerate(self._names) if same_name(name.text.split("[")[0], flag)
        ]
        if found:
            return self._only(role, found)
        width = max(len(row) for row in [self._header, *self._sample])
        if flag.isdecimal() and len(flag) < 9 and 1 <= int(flag) <= width:
            return [int(flag) - 1]
        if role in ("irradiance", "temperature") and any(same_name(key, flag) for key in self._keys):
            return []
        raise self._origin.error(f"there is no --{role}-column {shown(flag)}. {self._listing()}", self._line)

    def _listing(self) -> str:
        if not self._header:
            return f"The columns have no header and are numbered 1 to {max(map(len, self._sample))}"
        return "The columns are " + ", ".join(map(shown, self._header[:40]))
