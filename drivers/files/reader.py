"""Reads records from files and folders."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from drivers.files import swinger
from drivers.files.folders import DataFile, list_files
from drivers.files.options import ReadOptions
from drivers.files.origin import NoTableError, Origin
from drivers.files.points import Moment, as_records
from drivers.files.records import DataFileError, Record
from drivers.files.sweeps import read_table
from drivers.files.text import Counted, read_blocks
from drivers.files.workbook import is_workbook, open_sheets

_DEFAULTS = ReadOptions()


def total_bytes(paths: Sequence[Path]) -> int:
    """Return the size on disk of what `read_records` will read."""
    return sum(file.size for file in list_files(paths))


def read_records(
    paths: Sequence[Path],
    options: ReadOptions = _DEFAULTS,
    progress: Callable[[int], None] | None = None,
    warn: Callable[[str], None] | None = None,
) -> Iterator[Record]:
    """Yield every sweep and operating point, in the order of their first rows. Raise DataFileError.

    `progress` is given the bytes done so far, and `warn` a sentence for whatever is passed over.
    """
    return as_records(read_parts(paths, options, progress, warn))


def read_parts(
    paths: Sequence[Path],
    options: ReadOptions,
    progress: Callable[[int], None] | None,
    warn: Callable[[str], None] | None,
) -> Iterator[Record | Moment]:
    """As `read_records`, but with a log's operating points in bulk, which is cheaper to sort."""
    files = list_files(paths)
    barren = {file.folder for file in files} - {None}
    done = 0

    def advance(size: int, share: float) -> None:
        if progress:
            progress(done + int(size * share))

    for file in files:
        origin = Origin(str(file.path), warn or (lambda _: None))
        try:
            yield from _read_file(file, options, origin, partial(advance, file.size))
            barren.discard(file.folder)
        except NoTableError as error:
            if file.folder is None:
                raise
            origin.listener(f"passed over {error}")
        advance(file.size, 1.0)
        done += file.size
    if barren:
        raise DataFileError(
            f"{min(map(str, barren))}: none of its files holds a table of voltage and current"
        )


def _read_file(
    file: DataFile, options: ReadOptions, origin: Origin, progress: Callable[[float], None]
) -> Iterator[Record | Moment]:
    if swinger.has_failed(file.path):
        yield _failed_run(file, options, origin)
        return
    try:
        beside = swinger.run_pairs(file.path)
        stream = file.path.open("rb")
    except OSError as error:
        raise DataFileError(f"{error.filename}: {error.strerror}") from error
    with stream:
        if is_workbook(stream):
            yield from _read_workbook(stream, options, origin, progress)
        else:
            source = Counted(stream)
            blocks = read_blocks(source, options.encoding, origin)
            size = max(file.size, 1)
            yield from read_table(
                blocks, beside, options, origin, lambda: min(source.count / size, 1), progress
            )


def _failed_run(file: DataFile, options: ReadOptions, origin: Origin) -> Record:
    flaw = "IV Swinger 2 saved only raw counts for this run, and no curve"
    if file.folder is None:
        raise origin.error(flaw)
    time = swinger.run_time(file.path)
    when = time and time.replace(tzinfo=options.timezone)
    return Record(np.empty(0), np.empty(0), origin.place(), when, flaw=flaw)


def _read_workbook(
    stream: io.BufferedReader, options: ReadOptions, origin: Origin, progress: Callable[[float], None]
) -> Iterator[Record | Moment]:
    options = replace(options, separator="tab")
    passed: list[NoTableError] = []
    with open_sheets(stream, options.sheet, origin) as sheets:
        for number, (name, blocks) in enumerate(sheets.items()):
            sheet = Origin(f"{origin.name}, sheet {name!r}", origin.listener, "row")
            advance = partial(_within, progress, number, len(sheets))
            try:
                yield from read_table(blocks, [], options, sheet, lambda: 0.0, advance)
            except NoTableError as error:
                passed.append(error)
        if len(passed) == len(sheets):
            raise NoTableError("\n".join(map(str, passed)) or f"{origin.name}: has no visible sheet")
    for reason in passed:
        origin.listener(f"passed over {reason}")


def _within(progress: Callable[[float], None], part: int, parts: int, share: float) -> None:
    progress((part + share) / parts)
