"""Tells a survey, which is a sweep or two of each of many strings, from a history; and names its strings."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby, zip_longest
from pathlib import PurePath

from agent.sources.files import DataFiles, Recording
from agent.sources.placement import name_words, some
from agent.system.errors import UsageError
from agent.system.output import remark
from drivers.files.records import Record

_FEWEST_STRINGS = 3  # for a median to tell which of them is the odd one
_SWEEPS_OF_EACH = 2  # on average; from the third on, a history can raise an alarm
# Sweeps that are held back before the files are taken for a history: in all, and of one string
_MOST_HELD, _MOST_OF_ONE = 5000, 50
_DATE = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d[-_./]?[01]\d[-_./]?[0-3]\d|[0-3]\d[-_./][0-3]\d[-_./](?:19|20)\d\d"
    r"|\d\d[01]\d[0-3]\d(?=_\d\d_))(?:[-_ T]?[0-2]\d[-_:.]?[0-5]\d(?:[-_:.]?[0-5]\d)?Z?)?(?!\d)"
)
_COUNTER = re.compile(
    r"(?i)(?:[\W_]|sweep|curve|trace|scan|meas[a-z]*|run|test|data|sheet|file|log|i-?v|no|nr|id)*\d*[\W_]*"
)
_ENDINGS = re.compile(r"(?i)(\.[a-z]{2,4})?(\.gz|\.bz2|\.xz)?$")


@dataclass(frozen=True)
class SurveyOrHistory:
    recordings: Iterator[Recording]
    names: Sequence[str] | None  # in a survey, the string of each recording


@contextmanager
def read_survey(
    data: DataFiles, wanted: bool | None, *, bar: bool = True, history: bool = False, naming: bool = True
) -> Iterator[SurveyOrHistory]:
    """Yield the files' measurements. Whether they are a survey is `wanted`, or if that is None, looked into.

    A `history` is read in order of time, and no two inputs of a log may share an array. Without `naming`,
    nothing is held back to name the strings.
    """
    reassign = None if wanted is False else partial(unknown_arrays_as_strings, data=data, always=bool(wanted))
    with data.read("Diagnosing", bar=bar, by_time=history, mixing=not history, reassign=reassign) as stream:
        if wanted is False or not naming:
            yield SurveyOrHistory(stream, None)
        else:
            yield _as_survey(stream) if wanted else _if_survey(stream)


def _as_survey(stream: Iterator[Recording]) -> SurveyOrHistory:
    sweeps, points = [], 0
    for each in stream:
        if each.measurement.source == "curve":
            sweeps.append(each)
        else:
            points += 1
    if not sweeps:
        raise UsageError("--survey compares sweeps, and the files hold none")
    if points:
        remark(f"--survey compares sweeps: {points:,} operating points are passed over.")
    return SurveyOrHistory(iter(sweeps), _string_names(sweeps, counters=True))


def _if_survey(stream: Iterator[Recording]) -> SurveyOrHistory:
    held: list[Recording] = []
    counts: Counter[object] = Counter()
    strings: defaultdict[str, set[tuple[str, ...]]] = defaultdict(set)
    mixed = False  # the files say outright that one array stands for several strings
    for each in stream:
        held.append(each)
        record = each.record
        if record.string:
            strings[each.array.name].add(record.string)
        mixed = mixed or len(strings[each.array.name]) > 1
        counts[key := (each.array.name, record.file, _name(record.curve))] += 1
        long = len(held) > _MOST_HELD or counts[key] > _MOST_OF_ONE
        if each.measurement.source != "curve" or record.label or (long and not mixed):
            return SurveyOrHistory(chain(held, stream), None)
    names = _string_names(held, counters=False)
    count = len(set(names))
    is_survey = mixed or (count >= _FEWEST_STRINGS and len(held) <= _SWEEPS_OF_EACH * count)
    return SurveyOrHistory(iter(held), names if is_survey else None)


def _string_names(sweeps: Sequence[Recording], counters: bool) -> list[str]:
    """Name each sweep's string by what differs of its array, file, inverter, input and curve.

    With `counters`, a running number is a name too. So it is where it tells apart sweeps of one moment.
    """
    files = _file_names({each.record.file or "" for each in sweeps})
    moments = [(each.array.name, each.record.string, each.record.time) for each in sweeps if each.record.time]
    named = _undated if counters or len(set(moments)) < len(moments) else _name
    rows = []
    for each in sweeps:
        record, file = each.record, files[each.record.file or ""]
        curve = record.curve or ""
        for part in record.string:  # with which the reader begins a curve's name
            curve = curve.replace(part, "", 1)
        own = (*record.string, named(curve))
        # Two inverters' files may each have a PV1, but an array of the site file is one string in any file.
        file = _undated(file) if any(own) else "" if record.array else file if counters else named(file)
        rows.append((file, each.array.name, *own))
    if counters and len(set(rows)) == 1:
        return [str(number) for number in range(1, len(rows) + 1)]
    full, without_file = _differing(rows), _differing([row[1:] for row in rows])
    names = without_file if all(without_file) and len(set(without_file)) == len(set(full)) else full
    return [name or each.array.name for name, each in zip(names, sweeps, strict=True)]


def _differing(rows: Sequence[tuple[str, ...]]) -> list[str]:
    """Join the parts of each row, without those that are the same in all rows."""
    columns = [column for column in zip_longest(*rows, fillvalue="") if len(set(column)) > 1]
    names = []
    for index in range(len(rows)):
        parts = [column[index] for column in columns if column[index]]
        # An array is often called after its input.
        names.append(" ".join(next(same) for _, same in groupby(parts, _spelling)))
    return names


def _spelling(part: str) -> object:
    return object() if part.isdigit() else part.casefold()


def _file_names(files: set[str]) -> dict[str, str]:
    """Return each file's path from the folder that holds them all, without its ending."""
    paths = {file: PurePath(os.path.abspath(file)) for file in files}  # noqa: PTH100
    top = os.path.commonpath([path.parent for path in paths.values()]) if paths else ""
    return {file: _ENDINGS.sub("", str(path.relative_to(top)), count=1) for file, path in paths.items()}


def _name(text: str | None) -> str:
    """Return the text if it could be a string's name; nothing for a date or a running number."""
    rest = _undated(text or "")
    return "" if _COUNTER.fullmatch(rest) else rest


def _undated(text: str) -> str:
    return _DATE.sub("", text).strip("-_ ./")


def unknown_arrays_as_strings(
    records: Iterable[Record], data: DataFiles, always: bool = False
) -> Iterator[Record]:
    """Where an array column has names that the site file lacks, take them for strings of its one array.

    Unless that is `always` to be done, there must be several: one such name is more likely a slip.
    """
    arrays, chosen, stream = data.site.arrays, data.defaults.array, iter(records)
    if chosen is None and len(arrays) > 1:
        yield from stream
        return
    spellings = {words for name in arrays if len(words := name_words(name)) > 1}

    def is_unknown(record: Record) -> bool:
        name = record.array or ""
        return name not in arrays and len(record.voltage) != 1 and name_words(name) not in spellings

    held: list[Record] = []
    unknown: dict[str, None] = {}
    for record in stream:
        if record.array and is_unknown(record):
            unknown[record.array] = None
        elif chosen and record.array and not always:  # --array picks one out of several
            yield from chain(held, [record], stream)
            return
        if not unknown:
            yield record
            continue
        held.append(record)
        if always or len(held) > _MOST_HELD or (not chosen and len(unknown) >= _FEWEST_STRINGS):
            break
    if not (unknown and always) and (len(unknown) < _FEWEST_STRINGS or len(held) > _MOST_HELD):
        yield from chain(held, stream)
        return
    remark(
        f"{held[0].place}: {data.site.path} has no array {some(list(unknown)[:_FEWEST_STRINGS])}; such names "
        f"are taken for strings with the module and layout of {data.array.name}"
    )
    for record in chain(held, stream):
        if record.array and is_unknown(record):
            curve = " ".join(filter(None, [record.array, record.curve]))
            yield replace(record, array=None, string=(record.array, *record.string), curve=curve)
        else:
            yield record
