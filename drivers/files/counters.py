"""Finds a log's energy counters, which tell what was produced while the log has a gap."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from drivers.files.columns import Clock, Column, Input, cell
from drivers.files.header import Header
from drivers.files.numbers import Values
from drivers.files.plausibility import counter_scale, quantile
from drivers.files.times import rough_seconds
from drivers.files.units import Unit

_MOST_TRIED = 60  # counters


def with_counters(header: Header, inputs: list[Input], clock: Clock, devices: Sequence[int]) -> list[Input]:
    """Give each input the column that counts its energy, or else that of its inverter's inputs together."""
    columns = [at for at, name in enumerate(header.names) if name.is_energy][:_MOST_TRIED]
    if not columns:
        return inputs
    series = [tuple(cell(row, at) for at in devices) for row in header.spread]
    order = sorted(range(len(series)), key=series.__getitem__)
    steps = np.array([n > 0 and series[at] == series[order[n - 1]] for n, at in enumerate(order)])
    seconds = rough_seconds([clock.text(row) for row in header.spread])[order]
    # The largest is that of the inverter's whole life.
    columns.sort(key=lambda at: -np.nan_to_num(quantile(header.numbers(at), 0.5)))
    inverters: dict[tuple[str, ...], list[Input]] = defaultdict(list)
    for each in inputs:
        inverters[each.name[:1] if len(each.name) > 1 else ()] += [] if each.is_sum else [each]
    found: dict[Input, Column] = {}
    for members in inverters.values():
        # Inputs that are alike could swap their counters, so a name must give the input's number.
        groups = [([each], [at for at in columns if _is_of(header, at, each)]) for each in members]
        for group, tried in [*groups, (members, columns)]:
            watts = sum((_watts(header, each) for each in group), np.zeros(len(order)))[order]
            for at in tried:
                if scale := counter_scale(header.numbers(at)[order], watts, seconds, steps):
                    found = dict.fromkeys(group, Column(at, Unit("", scale))) | found
                    columns.remove(at)
                    break
    return [each._replace(counter=found.get(each)) for each in inputs]


def _is_of(header: Header, position: int, source: Input) -> bool:
    own, its = (
        [word for word in header.name(at).words if word.isdigit()]
        for at in (position, source.current.position)
    )
    return bool(own) and own == its


def _watts(header: Header, source: Input) -> Values:
    watts = np.ones(len(header.spread))
    for column in (source.current,) if source.current.unit.quantity == "power" else source[:2]:
        stated = header.name(column.position).unit
        watts *= header.numbers(column.position) * column.unit.scale / (stated.scale if stated else 1)
    return np.nan_to_num(watts)
