"""Data files as a stream of measurements, each with its array, its weather and its sister strings."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import chain, groupby
from pathlib import Path
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from agent.config.settings import ArraySettings, Site
from agent.sources.daylight import with_daylight_checked
from agent.sources.placement import Placement, name_words, some
from agent.system.errors import UsageError
from agent.system.output import progress, remark
from drivers.files.chronology import without_strays
from drivers.files.options import ReadOptions
from drivers.files.reader import read_parts, total_bytes
from drivers.files.records import DataFileError, LogPoints, Record, as_records, coded
from drivers.validation import suggestion
from models.diagnosis.sister_sweeps import ComparableSweep, expected_from
from models.diagnosis.sisters import family_of, sisters_at_once
from models.diagnosis.types import Measurement, Sister
from models.kinds import Sensor
from models.values import replace

_MOST_SCANNED = 1000  # sweeps of one moment that are held together
_BY_HEAT = 0.2  # the most that temperature moves a voltage from its rating
_BEFORE_SORTING = 0.2  # of the progress bar; the work on the sorted records is the slower part


@dataclass(frozen=True)
class FileDefaults:
    """What the command line says of the files."""

    array: ArraySettings | None = None  # takes the records that name no array, and leaves out the others'
    irradiance: float | None = None  # where a record has none
    temperature: float | None = None


@dataclass(slots=True)  # not frozen, since one is built for each row
class Recording:
    """A record of a file, with the array that it is of and the measurement that it gives."""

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


@dataclass(frozen=True)
class LogBlock:
    """Operating points of any arrays, oldest first, as columns. Those of one time are never in two blocks."""

    arrays: Sequence[ArraySettings]
    array: NDArray[np.intp]  # for each row, an index into `arrays`
    seconds: NDArray[np.float64]  # since 1970; NaN where the file gives no time
    voltage: NDArray[np.float64]  # NaN for none, here and below
    current: NDArray[np.float64]
    irradiance: NDArray[np.float64]  # the file's own, without what the flags say
    temperature: NDArray[np.float64]
    origins: Sequence[tuple[str | None, str | None]]  # file and curve, as a Record has them
    origin: NDArray[np.intp]  # for each row, an index into `origins`
    flaws: Mapping[int, str]  # by row, for the few that have one
    counter: NDArray[np.float64] | None = None  # Wh; the log's own rising count of that input's energy


class _Selector:
    """Finds each measurement's array, and keeps those of the selected one.

    One whose array is not known raises DataFileError, or is told to `warn` if another array was selected.
    """

    def __init__(self, site: Site, defaults: FileDefaults, warn: Callable[[str], None]) -> None:
        self._site, self._defaults, self._warn = site, defaults, warn
        self._default = defaults.array or (
            next(iter(site.arrays.values())) if len(site.arrays) == 1 else None
        )
        # No array can be called "Logger-1/INV-1", but "logger1-inv1" is surely meant.
        self._spelt = {
            words: each for name, each in site.arrays.items() if len(words := name_words(name)) > 1
        }
        self._overruled = [sensor for sensor in get_args(Sensor) if getattr(defaults, sensor) is not None]
        self._others: set[str] = set()
        self._found = self._inputs = False

    def recordings(self, records: Iterable[Record]) -> Iterator[Recording]:
        for group in _simultaneous(self._placed(records), len(self._site.arrays)):
            for each in _with_sisters(group, self._defaults.array) if len(group) > 1 else group:
                if self._is_selected(each.array, each.record.string):
                    yield each

    def blocks(self, parts: Iterable[LogPoints]) -> Iterator[LogBlock]:
        for points in parts:
            for sensor in list(self._overruled):
                for row in np.flatnonzero(~np.isnan(points.rows[sensor]))[:1]:
                    self._tell_overruled(points.record(row))
            numbers, firsts, kinds = np.unique(points.rows["tag"], return_index=True, return_inverse=True)
            tags = [points.tags[number] for number in numbers]
            arrays: dict[int, ArraySettings] = {}
            for kind in np.argsort(firsts).tolist():
                array = self._named(tags[kind].array) or self._unknown(points.record(firsts[kind]))
                if array and self._is_selected(array, tags[kind].string):
                    arrays[kind] = array
            if not arrays:
                continue
            place = np.full(len(tags), -1)  # of each kind among those that are kept
            place[list(arrays)] = np.arange(len(arrays))
            kept = place[kinds] >= 0
            kinds, tags = place[kinds[kept]], [tags[kind] for kind in arrays]
            names = coded([array.name for array in arrays.values()])
            origins = coded([(tag.file, tag.curve) for tag in tags])
            flawed = np.flatnonzero(np.array([bool(tag.flaw) for tag in tags])[kinds]).tolist()
            seconds, voltage, current, irradiance, temperature, counter = (
                points.rows[name][kept]
                for name in ("seconds", "voltage", "current", "irradiance", "temperature", "counter")
            )
            counter *= np.array([tag.meter.share(tag.string) if tag.meter else np.nan for tag in tags])[kinds]
            yield LogBlock(
                [self._site.arrays[name] for name in names.values],
                names.codes[kinds],
                seconds,
                voltage,
                current,
                irradiance,
                temperature,
                origins.values,
                origins.codes[kinds],
                {row: tags[kinds[row]].flaw or "" for row in flawed},
                None if np.isnan(counter).all() else counter,
            )

    def finish(self) -> None:
        chosen, others = self._defaults.array, sorted(self._others)
        if chosen and others and not self._found:
            raise DataFileError(
                f"the files have no input for {chosen.name!r}, only {some(others)}"
                if self._inputs
                else f"the files' array column never says {chosen.name!r}, only {some(others)}; "
                "to ignore that column, give --array-column none"
            )
        if unknown := [name for name in others if name not in self._site.arrays]:
            self._warn(
                f"passed over the rows of arrays that {self._site.path} does not have: {some(unknown)}"
            )

    def _placed(self, records: Iterable[Record]) -> Iterator[Recording]:
        for record in records:
            if self._overruled:
                self._tell_overruled(record)
            if array := self._named(record.array) or self._unknown(record):
                yield Recording(array, record, _measurement(record, self._defaults, array))

    def _named(self, name: str | None) -> ArraySettings | None:
        return self._site.arrays.get(name) or self._spelt.get(name_words(name)) if name else self._default

    def _unknown(self, record: Record) -> ArraySettings | None:
        site = self._site
        if not record.array:
            raise DataFileError(
                f"{record.place}: there is no array column, and {site.path} has several arrays: "
                f"name one with --array ({', '.join(list(site.arrays)[:20])})"
            )
        if not self._defaults.array:
            known = suggestion(record.array, site.arrays)
            raise DataFileError(f"{record.place}: {site.path} has no array {record.array!r}; {known}")
        self._others.add(record.array)
        return None

    def _is_selected(self, array: ArraySettings, string: tuple[str, ...]) -> bool:
        if self._defaults.array is None or array is self._defaults.array:
            self._found = True
            return True
        self._others.add(array.name)
        self._inputs = bool(string)
        return False

    def _tell_overruled(self, record: Record) -> None:
        """Say so where a file's own weather wins over a flag."""
        for sensor in [each for each in self._overruled if getattr(record, each) is not None]:
            self._overruled.remove(sensor)
            self._warn(
                f"{record.place}: --{sensor} is ignored where a file has its own, as here "
                f"({getattr(record, sensor):g}); to overrule that, add --{sensor}-column none"
            )


def recordings(
    records: Iterable[Record], site: Site, defaults: FileDefaults, warn: Callable[[str], None]
) -> Iterator[Recording]:
    """Yield the selected records in their order."""
    selector = _Selector(site, defaults, warn)
    yield from selector.recordings(records)
    selector.finish()


def _history(parts: Iterable[Record | LogPoints], selector: _Selector) -> Iterator[Recording | LogBlock]:
    for are_sweeps, run in groupby(parts, lambda part: isinstance(part, Record)):
        if are_sweeps:
            yield from selector.recordings(as_records(run))
        else:
            yield from selector.blocks(part for part in run if isinstance(part, LogPoints))
    selector.finish()


def _measurement(record: Record, defaults: FileDefaults, array: ArraySettings) -> Measurement:
    return Measurement(
        record.voltage,
        record.current,
        defaults.irradiance if record.irradiance is None else record.irradiance,
        defaults.temperature if record.temperature is None else record.temperature,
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
    """Give each measurement of one moment what its sisters' say."""
    found = sisters_at_once({index: _family(each) for index, each in enumerate(group)})
    if group[0].measurement.source == "curve":
        wanted = {index: family for index, family in found.items() if only in (None, group[index].array)}
        return _with_sister_sweeps(group, wanted)
    points = [(abs(each.record.voltage.item()), abs(each.record.current.item())) for each in group]
    result = list(group)
    for index, family in found.items():
        each, known = group[index], (other for other in family if math.isfinite(sum(points[other])))
        beside = tuple(_scaled_to(each.array, group[other].array, *points[other]) for other in known)
        result[index] = Recording(each.array, each.record, replace(each.measurement, sisters=beside))
    return result


def _family(recording: Recording) -> Hashable:
    """An equal irradiance shows a shared sensor, and the scanned strings of one array are taken as alike."""
    array, irradiance = recording.array, recording.record.irradiance
    return family_of(array.plane, array if irradiance is None and _is_scanned(recording) else irradiance)


def _scaled_to(array: ArraySettings, sister: ArraySettings, voltage: float, current: float) -> Sister:
    """Return a sister's operating point as this array would have given it."""
    (vmp, imp), (volts, amps) = array.rating, sister.rating
    if (vmp, imp) != (volts, amps):
        # What takes the voltage from its rating is mostly heat, which each module feels in its own way.
        ratio = array.array.module.datasheet.voc_coefficient / sister.array.module.datasheet.voc_coefficient
        by_heat = 0.0 if sister.optimisers else min(max(voltage / volts - 1, -_BY_HEAT), _BY_HEAT)
        voltage = round(voltage * vmp / volts * (1 + by_heat * (ratio - 1)) * 1e3) / 1e3
        current = round(current * imp / amps * 1e4) / 1e4
    return Sister(voltage, current, optimisers=sister.optimisers)


def _with_sister_sweeps(group: list[Recording], families: dict[int, list[int]]) -> list[Recording]:
    needed = {member for index, family in families.items() if family for member in (index, *family)}
    comparables = {
        index: ComparableSweep.of(group[index].array.array, group[index].measurement) for index in needed
    }
    result = list(group)
    for index, family in families.items():
        each, others = group[index], [comparable for other in family if (comparable := comparables[other])]
        beside = expected_from(each.array.array, comparables.get(index), others)
        result[index] = Recording(each.array, each.record, replace(each.measurement, sister_sweeps=beside))
    return result


def _by_time(
    parts: Iterable[Record | LogPoints], done: Callable[[float], None]
) -> Iterator[Record | LogPoints]:
    return without_strays(parts, lambda share: done(_BEFORE_SORTING + (1 - _BEFORE_SORTING) * share), remark)


@dataclass(frozen=True)
class DataFiles:
    """A command's data files, with all that is needed to read them."""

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
        reassign: Callable[[Iterator[Record]], Iterator[Record]] | None = None,
    ) -> Iterator[Iterator[Recording]]:
        """Yield the stream of the files' measurements, with a progress bar for as long as it is read.

        With `mixing`, several inputs of a log may share an array, as swept strings always may. Their
        records' `curve` and `string` tell them apart. `reassign` may give records to other arrays.
        """
        with progress(label, shown=bar) as done:
            parts = self._parts(mixing, done, _BEFORE_SORTING if by_time else 1.0)
            records = as_records(_by_time(parts, done) if by_time else parts)
            yield recordings(reassign(records) if reassign else records, self.site, self.defaults, remark)

    @contextmanager
    def read_history(self, label: str) -> Iterator[Iterator[Recording | LogBlock]]:
        """Yield all the files in order of time: each sweep alone, and the operating points in blocks."""
        with progress(label) as done:
            parts = self._parts(False, done, _BEFORE_SORTING)
            yield _history(_by_time(parts, done), _Selector(self.site, self.defaults, remark))

    def _parts(
        self, mixing: bool, done: Callable[[float], None], share: float
    ) -> Iterator[Record | LogPoints]:
        """Read the files, which fills that `share` of the progress bar."""
        declared = {name: each.columns for name, each in self.site.arrays.items() if each.columns}
        options = dataclasses.replace(self.options, arrays=declared, site_zone=self.site.timezone)
        place = Placement(self.site, self.defaults.array, mixing, remark)
        size = max(total_bytes(self.paths), 1)
        parts = read_parts(self.paths, options, lambda count: done(share * count / size), remark, place)
        return with_daylight_checked(parts, self.site.location, remark)

    @contextmanager
    def read_first_array(self, label: str) -> Iterator[tuple[ArraySettings, Iterator[Recording]]]:
        """Yield the array of the first measurement, and the whole stream."""
        with self.read(label) as stream:
            first = next(stream, None)
            if first is None:
                raise UsageError(f"there is no measurement in {', '.join(map(str, self.paths))}")
            yield first.array, chain([first], stream)
