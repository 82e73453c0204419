"""Reads records from files, folders and workbooks."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.files.datafile import DataFile, Memory, NoTableError, shown
from drivers.files.options import ReadOptions
from drivers.files.preamble import Pair, add_weather, find_pairs
from drivers.files.records import Assign, DataFileError, LogPoints, Record, all_in_use, as_records
from drivers.files.table import read_table
from drivers.files.text import read_blocks
from drivers.files.workbook import Sheet, is_workbook, open_sheets

_DEFAULTS = ReadOptions()
# The options that a file may leave without effect, and why.
_IDLE = {
    "sheet": "no file is a workbook",
    "encoding": "a workbook states its own",
    "separator": "a workbook has none",
    "timezone": "the files have no time without a zone of its own",
    "start": "the files have no times without a date",
    "date_order": "the files have no date that could be read in another order",
}
_DATA_NAME = re.compile(
    r"(?![.~]).*\.((csv|tsv|txt|dat|log|tab|asc|iv)(\.(gz|bz2|xz))?|xls[xm]?)", re.IGNORECASE
)
# A run of IV Swinger 2 leaves a curve, its raw counts and its sensors' readings, named by one stamp.
_RUN_FILE = re.compile(r"(iv_swinger2|adc_pairs|run_info|sensor_info)_(\d{6}_\d\d_\d\d_\d\d)\.(?:csv|txt)")
_LONGEST_INFO = 2**16


class _Listed(NamedTuple):
    path: Path
    size: int
    folder: Path | None  # the one that the user gave, if the file was found and not named


def total_bytes(paths: Sequence[Path]) -> int:
    """Return the size on disk of what `read_records` will read."""
    return sum(file.size for file in _list_files(paths))


def read_records(
    paths: Sequence[Path],
    options: ReadOptions = _DEFAULTS,
    progress: Callable[[int], None] | None = None,
    warn: Callable[[str], None] | None = None,
    assign: Assign = all_in_use,
) -> Iterator[Record]:
    """Yield every sweep and operating point, in the order of their first rows. Raise DataFileError.

    `progress` is given the bytes done so far, and `warn` a sentence for whatever is passed over. `assign` is
    shown each table's contents, and says which of its strings are read.
    """
    return as_records(read_parts(paths, options, progress, warn, assign))


def read_parts(
    paths: Sequence[Path],
    options: ReadOptions,
    progress: Callable[[int], None] | None,
    warn: Callable[[str], None] | None,
    assign: Assign,
) -> Iterator[Record | LogPoints]:
    """As `read_records`, but only sweeps are records. Operating points come in bulk, which is cheaper."""
    files, memory, done = _list_files(paths), Memory(warn), 0
    barren = {file.folder for file in files} - {None}

    def advance(size: int, share: float) -> None:
        if progress:
            progress(done + int(size * share))

    for listed in files:
        file = DataFile(listed.path, options, memory, partial(advance, listed.size))
        try:
            yield from _read_file(file, listed, assign)
            barren.discard(listed.folder)
        except NoTableError as error:
            if listed.folder is None:
                raise
            memory.tell(f"passed over {error}")
        file.progress(1.0)
        done += listed.size
    if barren:
        raise DataFileError(
            f"{min(map(str, barren))}: none of its files holds a table of voltage and current"
        )
    for name, reason in _IDLE.items():
        if warn and files and name not in memory.used and getattr(options, name) not in (None, UTC):
            warn(f"--{name.replace('_', '-')} had no effect: {reason}")


def _list_files(paths: Sequence[Path]) -> list[_Listed]:
    """List files in the order given, and those of a folder and below by name."""
    files: list[_Listed] = []
    runs: set[Path | None] = set()
    try:
        for given in paths:
            folder = given if given.is_dir() else None
            if not (found := list(_walk(given)) if folder else [given]):
                raise DataFileError(f"{given}: holds no data files (.csv, .tsv, .txt, .dat, .csv.gz, .xlsx)")
            for path in found:
                # A run is read once: from its curve, or from its counts if it failed.
                run = _of_run(path, "iv_swinger2_{}.csv", "adc_pairs_{}.csv")
                if run is None or run not in runs:
                    files.append(_Listed(run or path, (run or path).stat().st_size, folder))
                runs.add(run)
    except OSError as error:
        raise DataFileError(f"{error.filename}: {error.strerror}") from error
    return files


def _walk(top: Path) -> Iterator[Path]:
    for folder, below, names in os.walk(top, onerror=_raise):
        below[:] = sorted((name for name in below if not name.startswith((".", "__"))), key=_naturally)
        paths = (Path(folder, name) for name in sorted(names, key=_naturally) if _DATA_NAME.fullmatch(name))
        yield from (path for path in paths if path.is_file())


def _raise(error: OSError) -> None:
    raise error


def _naturally(name: str) -> tuple[str, str]:
    """Order curve2 before curve10."""
    return re.sub(r"\d+", lambda digits: "\0" + digits[0].zfill(30), name.casefold()), name


def _of_run(path: Path, *names: str) -> Path | None:
    """If `path` is of a run of IV Swinger 2, return the first of these files that the run has."""
    match = _RUN_FILE.fullmatch(path.name)
    files = [path.with_name(name.format(match[2])) for name in names] if match and path.exists() else []
    return next(filter(Path.is_file, files), None)


def _run_time(path: Path) -> datetime | None:
    """Return the local time in a run file's name, without a zone."""
    with suppress(ValueError):
        if match := _RUN_FILE.fullmatch(path.name):
            return datetime.strptime(match[2], "%y%m%d_%H_%M_%S")
    return None


def _read_file(file: DataFile, listed: _Listed, assign: Assign) -> Iterator[Record | LogPoints]:
    time = _run_time(file.path)
    if _of_run(file.path, "adc_pairs_{}.csv") == file.path:
        flaw = "IV Swinger 2 saved only raw counts for this run, and no curve"
        if listed.folder is None:
            raise file.error(flaw)
        file.memory.used.add("timezone")
        time = time and time.replace(tzinfo=file.options.zone)
        yield Record(np.empty(0), np.empty(0), file.place(), time, flaw=flaw, file=str(file.path))
        return
    beside = [Pair("time", time.isoformat(), 1)] if time else []
    try:
        if info := _of_run(file.path, "run_info_{}.txt", "sensor_info_{}.txt"):
            with info.open(encoding="utf-8-sig", errors="replace") as text:
                lines = text.read(_LONGEST_INFO).splitlines()
            beside += find_pairs([(1, line) for line in lines if not line.startswith("#")])
        stream = file.path.open("rb")
    except OSError as error:
        raise DataFileError(f"{error.filename}: {error.strerror}") from error
    with stream:
        if is_workbook(stream):
            file.memory.used.add("sheet")
            with open_sheets(stream, file) as sheets:
                yield from _read_sheets(sheets, file, assign)
        else:
            file.memory.used.update(("encoding", "separator"))
            yield from read_table(read_blocks(stream, listed.size, file), beside, file, assign)


def _read_sheets(sheets: dict[str, Sheet], file: DataFile, assign: Assign) -> Iterator[Record | LogPoints]:
    asked, visible = file.options.sheet, [name for name, sheet in sheets.items() if sheet.visible]
    if asked is not None and asked not in sheets:
        raise file.error(f"has no --sheet {shown(asked)}; it has {', '.join(map(shown, sheets))}")
    chosen = visible if asked is None else [asked]
    book = replace(file, line_word="row", options=replace(file.options, separator="tab"))
    passed: dict[str, NoTableError] = {}
    held: list[Record | LogPoints] = []  # from the first sweep on whose weather another sheet may have

    def advance(number: int, share: float) -> None:
        file.progress((number + share) / len(chosen))

    for number, name in enumerate(chosen):
        sheet = replace(book, sheet=name, progress=partial(advance, number))
        try:
            for part in read_table(sheets[name].blocks(), [], sheet, assign):
                bare = isinstance(part, Record) and len(part.voltage) > 1 and not part.time
                if isinstance(part, Record) and bare and (len(chosen) > 1 or asked):
                    part.curve = part.curve or name  # a sheet for each sweep is named after it
                if held or (bare and len(visible) > 1):
                    held.append(part)
                else:
                    yield part
        except NoTableError as error:
            passed[name] = error
    if len(passed) == len(chosen):
        raise NoTableError("\n".join(map(str, passed.values())) or f"{file.name}: has no visible sheet")
    sweeps = [each for each in held if isinstance(each, Record)]
    for name in (name for name in visible if held and (name in passed or name not in chosen)):
        if add_weather(sweeps, sheets[name].blocks(), replace(book, sheet=name)):
            passed.pop(name, None)
            break
    yield from held
    for reason in passed.values():
        file.memory.tell(f"passed over {reason}")
