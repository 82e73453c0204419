"""Operating points through the plant model and the alarms, with no store and no verdicts, for many trials."""

from dataclasses import replace

import numpy as np

from agent.alarms.book import AlarmBook
from agent.pipeline.points import PointBatch, PointPath
from agent.sources.files import DataFiles, FileDefaults
from agent.store.documents import Documents
from agent.store.queries import Queries
from drivers.files.options import ReadOptions
from models.plant.points import Points

DAY = 86400.0


class _Days(Queries):
    def __init__(self, days):
        self.stored = days

    def _query(self, statement, values=()):
        return []

    def extents(self):
        return {
            name: (min(days), max(days))
            for name in {name for name, _ in self.stored}
            for days in [[day for each, day in self.stored if each == name]]
        }

    def days(self, array, start, stop):
        return {day: self.stored[array, day] for day in range(start, stop) if (array, day) in self.stored}


class Bench:
    def __init__(self, site, states=None, days=None):
        self.site, self.states, self.store = site, dict(states or {}), _Days(dict(days or {}))
        self.documents = Documents(self.states)
        self.book = AlarmBook(self.documents.alarms)
        self.path = PointPath(site, self.store, self.documents, self.book, None)
        self.watch = self.path.watch

    def feed(self, points):
        """Return the changes of alarms."""
        changes = []
        for part in self.watch.days_in(points.time):
            _, found = self.path.take(PointBatch(points[part]), 0.0, None)
            changes += [change for _, change in found]
        return changes

    def restarted(self, site=None):
        """Return another that goes on from what this one would have stored, perhaps on another site file."""
        self.states = {
            key: text for key, text in (self.states | self.documents.take_changes()).items() if text
        }
        self.store.stored |= self.watch.record.take_changes()
        return Bench(site or self.site, self.states, self.store.stored)

    def active(self):
        return {(alarm.subject, alarm.kind) for alarm in self.book.active()}


def read_points(site, paths):
    """Return all the points of log files."""
    names, found = list(site.arrays), None
    with DataFiles(list(paths), site, FileDefaults(), ReadOptions()).read_history("Reading") as blocks:
        for block in blocks:
            which = np.array([names.index(each.name) for each in block.arrays])[block.array]
            weather = block.irradiance, block.temperature
            points = Points(
                which, block.seconds, block.voltage, block.current, *weather, 0 * which, np.nan * which
            )
            found = points if found is None else found + points
    return found


def part_of(site, points, names, sensors=True, planes=True):
    """Return the site and its points with only these inputs, and perhaps no sensors or common planes."""
    numbers = np.full(len(site.arrays), -1)
    numbers[[list(site.arrays).index(name) for name in names]] = range(len(names))
    kept = points[numbers[points.which] >= 0]
    blind = {} if sensors else {"irradiance": np.nan * kept.time, "temperature": np.nan * kept.time}
    arrays = {
        name: replace(site.arrays[name], plane=site.arrays[name].plane if planes else name) for name in names
    }
    return replace(site, arrays=arrays), replace(kept, which=numbers[kept.which], **blind)
