"""The hourly record of a state, which for one of an earlier release is made from its stored verdicts."""

from collections.abc import Collection

import numpy as np

from agent.config.settings import Site
from agent.store.queries import Queries
from models.plant.memory import LatestPoint, Memories
from models.plant.points import Flag, Points
from models.plant.record import HourlyRecord
from models.plant.watch import PlantWatch
from models.types import Floats


def open_watch(store: Queries, site: Site, memories: Memories) -> PlantWatch:
    """Return the watch on a site with the store's record. Whatever that lacks is among its changes."""
    # Until the daemon has renamed an array in the store, its days are under the old name.
    former = {name: each.formerly for name, each in site.arrays.items() if each.formerly}

    def load(name: str, start: int, stop: int) -> dict[int, Floats]:
        earlier = store.days(former[name], start, stop) if name in former else {}
        return earlier | store.days(name, start, stop)

    for name, old in former.items():
        if old in memories.inputs and name not in memories.inputs:
            memories.inputs[name] = memories.inputs.pop(old)
        if old in memories.points and name not in memories.points:
            memories.points[name] = memories.points.pop(old)
    intervals = np.array(
        [each.point_interval if each.inverter else each.interval for each in site.arrays.values()]
    )
    stored = store.extents()
    extents = {
        name: (min(first for first, _ in own), max(last for _, last in own))
        for name in site.arrays
        if (own := [stored[each] for each in (name, former.get(name)) if each in stored])
    }
    watch = PlantWatch(site.plant(), HourlyRecord(load, extents), memories, site.alarms, intervals)
    if not stored:
        numbers = watch.plant.numbers | {old: watch.plant.numbers[name] for name, old in former.items()}
        _seed(store, watch, memories, numbers)
    return watch


def _seed(store: Queries, watch: PlantWatch, memories: Memories, numbers: dict[str, int]) -> None:
    has_points: Collection[str] = {name for name in numbers if store.has_points(name)}
    for rows in store.measured():
        kept = [
            (numbers[name], time, voltage, current, light, heat, Flag.SWEPT * swept, None)
            for name, time, swept, voltage, current, light, heat in rows
            if name in numbers and (name in has_points) != bool(swept)
        ]
        if not kept:
            continue
        points = Points.of_rows(sorted(kept, key=lambda row: row[1]))
        watch.fill(points)
        for number in np.unique(points.which).tolist():
            name, own = watch.plant.names[number], points[points.which == number]
            memories.points[name].latest = LatestPoint(float(own.time[-1]), flags=Flag.FLAWED)
            memories.inputs[name].has_points = not own.flags.all()
    watch.end_filling()
