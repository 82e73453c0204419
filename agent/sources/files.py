"""Data files as a stream of measurements, each with its array, its weather and its sister strings."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import get_args

from agent.config.settings import ArraySettings, Site
from agent.sources.placement import Placement, name_words, some
from agent.sources.sisters import scaled_to, sisters
from agent.system.errors import UsageError
from agent.system.output import progress, remark
from drivers.files.chronology import in_time_order
from drivers.files.options import ReadOptions
from drivers.files.points import as_records
from drivers.files.reader import read_parts, total_bytes
from drivers.files.records import DataFileError, Record
from drivers.readings import OperatingPoint
from drivers.validation import suggestion
from models.diagnosis.sister_sweeps import Sibling, expected_from
from models.diagnosis.types import Measurement
from models.kinds import Sensor
from models.values import replace

_MOST_SCANNED = 1000  # sweeps of one moment that are held together
_BEFORE_SORTING = 0.2  # of the progress bar; the work on the sorted records is the slower part


@dataclass(frozen=True)
class FileDefaults:
    """What the command line says of the files."""

    array: ArraySettings | None = None  # takes the records that name no array, and leaves out the others'
    irradiance: float | None = None  # where a record has none
    temperature: float | None = None


@dataclass(slots=True)  # not frozen, since one is built for each row
class Recording:
    array: ArraySettings
    record: Record
    measurement: Measurement

    @property
    def measured(self) -> list[Sensor]:
        """The sensors whose values the file holds."""
        values: dict[Sensor, float | None] = {
            "irradiance": self.record.irradiance,
            "temperature": self.record.temperature,
        }
        return [sensor for sensor, value in values.items() if value is not None]


def recordings(
    records: Iterable[Record], site: Site, selection: FileDefaults, warn: Callable[[str], None]
) -> Iterator[Recording]:
    """Yield the selected records in their order.

    One whose array is not known raises DataFileError, or is told to `warn` if another array was selected.
    """
    others: set[str] = set()
    found = inputs = False
    for group in _simultaneous(_placed(records, site, selection, others.add), len(site.arrays)):
        for recording in _with_sisters(group, selection.array) if len(group) > 1 else group:
            if selection.array is None or recording.array is selection.array:
                found = True
                yield recording
            else:
                others.add(recording.array.name)
                inputs = bool(recording.record.string)
    if selection.array and others and not found:
        raise DataFileError(
            f"the files' array column never says {selection.array.name!r}, only {some(sorted(others))}; "
            "to ignore that column, give --array-column none"
            if not inputs
            else f"the files have no input for {selection.array.name!r}, only {some(sorted(others))}"
        )
    if unknown := others - site.arrays.keys():
        warn(f"passed over the rows of arrays that {site.path} does not have: {some(sorted(unknown))}")


def _with_overruled(records: Iterable[Record], defaults: FileDefaults) -> Iterator[Record]:
    """Pass the records on, and say so where a file's own weather wins over a flag."""
    waiting = [sensor for sensor in get_args(Sensor) if getattr(defaults, sensor) is not None]
    for record in records:
        for sensor in [each for each in waiting if getattr(record, each) is not None]:
            waiting.remove(sensor)
            remark(
                f"{record.place}: --{sensor} is ignored where a file has its own, as here "
                f"({getattr(record, sensor):g}); to overrule that, add --{sensor}-column none"
            )
        yield record


def _placed(
    records: Iterable[Record], site: Site, selection: FileDefaults, skipped: Callable[[str], None]
) -> Iterator[Recording]:
    default = selection.array or (next(iter(site.arrays.values())) if len(site.arrays) == 1 else None)
    # No array can be called "Logger-1/INV-1", but "logger1-inv1" is surely meant.
    spelt = {words: each for name, each in site.arrays.items() if len(words := name_words(name)) > 1}
    for record in records:
        array = site.arrays.get(record.array) if record.array else default
        if array is None and record.array and spelt:
            array = spelt.get(name_words(record.array))
        if array is None and record.array and selection.array:
            skipped(record.array)
        elif array is None and record.array:
            known = suggestion(record.array, site.arrays)
            raise DataFileError(f"{record.place}: {site.path} has no array {record.array!r}; {known}")
        elif array is None:
            raise DataFileError(
                f"{record.place}: there is no array column, and {site.path} has several arrays: "
                f"name one with --array ({', '.join(list(site.arrays)[:20])})"
            )
        else:
            yield Recording(array, record, _measurement(record, selection, array))


def _measurement(record: Record, selection: FileDefaults, array: ArraySettings) -> Measurement:
    return Measurement(
        record.voltage,
        record.current,
        selection.irradiance if record.irradiance is None else record.irradiance,
        selection.temperature if record.temperature is None else record.temperature,
        record.irradiance_range,
        record.flaw,
        seconds=record.time.timestamp() if record.time else None,
        optimisers=array.optimisers or None,
    )


def _simultaneous(stream: Iterable[Recording], most: int) -> Iterator[list[Recording]]:
    """Group the measurements of one kind that follow each other with one time."""
    group: list[Recording] = []
    for recording in stream:
        time = recording.record.time
        if group and (
            time != group[0].record.time or recording.measurement.source != group[0].measurement.source
        ):
            yield group
            group = []
        group.append(recording)
        if time is None or len(group) >= (_MOST_SCANNED if _is_scanned(recording) else most):
            yield group
            group = []
    if group:
        yield group


def _is_scanned(recording: Recording) -> bool:
    """Whether it is the sweep of a named string, of which one array may stand for many at one moment."""
    record = recording.record
    named = record.string or (record.curve and not record.curve.isdigit())
    # At midnight the time is only a date, and the sweeps may be hours apart.
    timed = record.time and record.time.time() != datetime.min.time()
    return bool(recording.measurement.source == "curve" and named and timed)


def _with_sisters(group: list[Recording], only: ArraySettings | None) -> list[Recording]:
    def light(each: Recording) -> float | ArraySettings | None:
        return each.array if each.record.irradiance is None and _is_scanned(each) else each.record.irradiance

    found = sisters({index: (each.array, light(each)) for index, each in enumerate(group)})
    if group[0].measurement.source == "curve":
        wanted = {index: family for index, family in found.items() if only in (None, group[index].array)}
        return _with_sister_sweeps(group, wanted)
    points = [OperatingPoint(each.record.voltage.item(), each.record.current.item()) for each in group]
    result = list(group)
    for index, family in found.items():
        each = group[index]
        beside = scaled_to(each.array, [(group[other].array, points[other]) for other in family])
        result[index] = Recording(each.array, each.record, replace(each.measurement, sisters=beside))
    return result


def _with_sister_sweeps(group: list[Recording], families: dict[int, list[int]]) -> list[Recording]:
    needed = {member for index, family in families.items() if family for member in (index, *family)}
    siblings = {index: Sibling.of(group[index].array.array, group[index].measurement) for index in needed}
    result = list(group)
    for index, family in families.items():
        each, others = group[index], [sibling for other in family if (sibling := siblings[other])]
        beside = expected_from(each.array.array, siblings.get(index), others)
        result[index] = Recording(each.array, each.record, replace(each.measurement, sister_sweeps=beside))
    return result


@dataclass(frozen=True)
class DataFiles:
    paths: list[Path]
    site: Site
    defaults: FileDefaults
    options: ReadOptions

    @property
    def array(self) -> ArraySettings:
        """The array that is meant where no file can say: the selected one, or the site's only one."""
        return self.defaults.array or self.site.choose_array(None)

    @property
    def inputs(self) -> list[Path]:
        """The files that --output must not replace."""
        return [*self.paths, self.site.path]

    @contextmanager
    def read(
        self,
        label: str,
        *,
        bar: bool = True,
        by_time: bool = False,
        mixing: bool = False,
        adopt: Callable[[Iterator[Record]], Iterator[Record]] | None = None,
    ) -> Iterator[Iterator[Recording]]:
        """Yield the stream of the files' measurements, with a progress bar for as long as it is read.

        With `mixing`, several inputs of a log may share an array, as swept strings always may. Their
        records' `curve` and `string` tell them apart. `adopt` may give records to other arrays.
        """
        declared = {name: each.columns for name, each in self.site.arrays.items() if each.columns}
        options = dataclasses.replace(self.options, arrays=declared)
        place = Placement(self.site, self.defaults.array, mixing, remark)
        size = max(total_bytes(self.paths), 1)
        reading = _BEFORE_SORTING if by_time else 1.0
        with progress(label, shown=bar) as done:
            parts = read_parts(self.paths, options, lambda count: done(reading * count / size), remark, place)
            if by_time:
                parts = in_time_order(parts, lambda share: done(reading + (1 - reading) * share))
            records = adopt(as_records(parts)) if adopt else as_records(parts)
            if (self.defaults.irradiance, self.defaults.temperature) != (None, None):
                records = _with_overruled(records, self.defaults)
            yield recordings(records, self.site, self.defaults, remark)

    @contextmanager
    def read_first_array(self, label: str) -> Iterator[tuple[ArraySettings, Iterator[Recording]]]:
        """Yield the array of the first measurement, and the whole stream."""
        with self.read(label) as stream:
            first = next(stream, None)
            if first is None:
                raise UsageError(f"there is no measurement in {', '.join(map(str, self.paths))}")
            yield first.array, chain([first], stream)
