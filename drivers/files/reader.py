"""Reads records from files and folders."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC
from functools import partial
from pathlib import Path

import numpy as np

from drivers.files import swinger
from drivers.files.contents import Assign, all_in_use
from drivers.files.facts import add_facts
from drivers.files.folders import DataFile, list_files
from drivers.files.options import ReadOptions
from drivers.files.origin import Memory, NoTableError, Origin, shown
from drivers.files.points import Points, as_records
from drivers.files.records import DataFileError, Record
from drivers.files.sweeps import read_table
from drivers.files.text import Counted, read_blocks
from drivers.files.workbook import is_workbook, open_sheets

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


def total_bytes(paths: Sequence[Path]) -> int:
    """Return the size on disk of what `read_records` will read."""
    return sum(file.size for file in list_files(paths))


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
) -> Iterator[Record | Points]:
    """As `read_records`, but with a log's operating points in bulk, which is cheaper to sort."""
    files = list_files(paths)
    barren = {file.folder for file in files} - {None}
    done = 0
    memory = Memory()
    told: set[str] = set()

    def advance(size: int, share: float) -> None:
        if progress:
            progress(done + int(size * share))

    def tell(sentence: str) -> None:
        # A year of daily exports would say the same of each. What is passed over is always told.
        cause = sentence if "passed over" in sentence else sentence.partition(": ")[2]
        if warn and cause not in told:
            told.add(cause)
            warn(sentence)

    for file in files:
        origin = Origin(str(file.path), tell, memory=memory)
        try:
            yield from _read_file(file, options, assign, origin, partial(advance, file.size))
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
    for name, reason in _IDLE.items():
        if warn and files and name not in memory.used and getattr(options, name) not in (None, UTC):
            warn(f"--{name.replace('_', '-')} had no effect: {reason}")


def _read_file(
    file: DataFile, options: ReadOptions, assign: Assign, origin: Origin, progress: Callable[[float], None]
) -> Iterator[Record | Points]:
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
            origin.memory.used.add("sheet")
            yield from _read_workbook(stream, options, assign, origin, progress)
        else:
            origin.memory.used.update(("encoding", "separator"))
            source = Counted(stream)
            blocks = read_blocks(source, options.encoding, origin)
            size = max(file.size, 1)
            yield from read_table(
                blocks, beside, options, assign, origin, lambda: min(source.count / size, 1), progress
            )


def _failed_run(file: DataFile, options: ReadOptions, origin: Origin) -> Record:
    flaw = "IV Swinger 2 saved only raw counts for this run, and no curve"
    if file.folder is None:
        raise origin.error(flaw)
    time = swinger.run_time(file.path)
    origin.memory.used.add("timezone")
    when = time and time.replace(tzinfo=options.zone)
    return Record(np.empty(0), np.empty(0), origin.place(), when, flaw=flaw, file=origin.file)


def _read_workbook(
    stream: io.BufferedReader,
    options: ReadOptions,
    assign: Assign,
    origin: Origin,
    progress: Callable[[float], None],
) -> Iterator[Record | Points]:
    options = replace(options, separator="tab")
    passed: dict[str, NoTableError] = {}
    held: list[Record | Points] = []  # from the first sweep on whose weather another sheet may have
    with open_sheets(stream, origin) as sheets:
        if options.sheet is not None and options.sheet not in sheets:
            raise origin.error(
                f"has no --sheet {shown(options.sheet)}; it has {', '.join(map(shown, sheets))}"
            )
        visible = [name for name, sheet in sheets.items() if sheet.visible]
        chosen = visible if options.sheet is None else [options.sheet]
        for number, name in enumerate(chosen):
            place = replace(origin, line_word="row", sheet=name)
            advance = partial(_within, progress, number, len(chosen))
            try:
                for part in read_table(
                    sheets[name].blocks(), [], options, assign, place, lambda: 0.0, advance
                ):
                    bare = isinstance(part, Record) and len(part.voltage) > 1 and not part.time
                    if isinstance(part, Record) and bare and (len(chosen) > 1 or options.sheet):
                        part.curve = part.curve or name  # a sheet for each sweep is named after it
                    if held or (bare and len(visible) > 1):
                        held.append(part)
                    else:
                        yield part
            except NoTableError as error:
                passed[name] = error
        if len(passed) == len(chosen):
            raise NoTableError("\n".join(map(str, passed.values())) or f"{origin.name}: has no visible sheet")
        for name in (name for name in visible if held and (name in passed or name not in chosen)):
            place = replace(origin, line_word="row", sheet=name)
            if add_facts(
                [each for each in held if isinstance(each, Record)], sheets[name].blocks(), options, place
            ):
                passed.pop(name, None)
                break
    yield from held
    for reason in passed.values():
        origin.listener(f"passed over {reason}")


def _within(progress: Callable[[float], None], part: int, parts: int, share: float) -> None:
    progress((part + share) / parts)
