"""Turns the sheets of an Excel workbook into tab-separated text, one line for each row."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import date, datetime, time
from functools import partial
from typing import Any, NamedTuple

from drivers.files.datafile import DataFile, shown
from drivers.files.records import DataFileError
from drivers.files.text import Block, as_blocks, check_size

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_ROWS = 2**20
_MOST_HELD = 64  # MiB in memory: all of an .xls, or the texts or the styles of an .xlsx


class Sheet(NamedTuple):
    visible: bool
    blocks: Callable[[], Iterator[Block]]  # gives its text from the start


def is_workbook(stream: io.BufferedReader) -> bool:
    return stream.seekable() and stream.peek(4).startswith((_XLSX, _XLS))


@contextmanager
def open_sheets(stream: io.BufferedReader, file: DataFile) -> Iterator[dict[str, Sheet]]:
    with ExitStack() as stack:
        with _understood(file):
            old = stream.peek(4).startswith(_XLS)
            sheets = _old_sheets(stream, file) if old else _sheets(stream, stack, file)
        yield sheets


def _sheets(stream: io.BufferedReader, stack: ExitStack, file: DataFile) -> dict[str, Sheet]:
    with zipfile.ZipFile(stream) as archive:
        parts = archive.infolist()
    if not any(part.filename.startswith("xl/") for part in parts):
        raise file.error("is a zip archive but no .xlsx workbook; unpack it, or save it as .xlsx or CSV")
    check_size(stream.seek(0, io.SEEK_END), sum(part.file_size for part in parts), file)
    for part in parts:
        if part.file_size > _MOST_HELD << 20 and "worksheets/" not in part.filename:
            raise file.error(f"{shown(part.filename)} is past the limit of {_MOST_HELD} MiB; save it as CSV")
    from openpyxl import load_workbook

    def blocks(sheet: Any) -> Iterator[Block]:
        sheet.reset_dimensions()  # some programs state a size that would cut the table short
        return _blocks(sheet.iter_rows(values_only=True), file)

    book = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    stack.callback(book.close)
    return {one.title: Sheet(one.sheet_state == "visible", partial(blocks, one)) for one in book.worksheets}


def _old_sheets(stream: io.BufferedReader, file: DataFile) -> dict[str, Sheet]:
    import xlrd

    if len(content := stream.read((_MOST_HELD << 20) + 1)) > _MOST_HELD << 20:
        raise file.error(f"is past the limit of {_MOST_HELD} MiB for .xls; save it as CSV")
    # Portals write files that Excel opens although their table of sectors is wrong.
    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), ragged_rows=True, ignore_workbook_corruption=True
    )

    def value(kind: int, stored: str | float) -> object:
        if isinstance(stored, str) or kind == xlrd.XL_CELL_ERROR:
            return stored if isinstance(stored, str) else None
        if kind != xlrd.XL_CELL_DATE:
            return int(stored) if stored % 1 == 0 else stored
        moment = xlrd.xldate_as_datetime(stored, book.datemode)
        return moment.time() if stored < 1 else moment

    def blocks(sheet: xlrd.sheet.Sheet) -> Iterator[Block]:
        return _blocks((tuple(value(c.ctype, c.value) for c in row) for row in sheet.get_rows()), file)

    return {each.name: Sheet(not each.visibility, partial(blocks, each)) for each in book.sheets()}


@contextmanager
def _understood(file: DataFile) -> Iterator[None]:
    """The libraries report damage with any kind of exception, and warn of styles that do not matter."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except DataFileError:
        raise
    except ImportError as error:
        raise file.error(
            f"reading a workbook needs the 'xlsx' extra ({error.name} is missing): "
            "run pip install '.[xlsx]' in ivwatch's source folder, or save it as CSV"
        ) from error
    except Exception as error:
        raise file.error(
            f"is a damaged workbook, or has a password ({shown(str(error))}); save it as .xlsx or CSV"
        ) from error


def _blocks(rows: Iterable[tuple[object, ...]], file: DataFile) -> Iterator[Block]:
    blocks = as_blocks((map(_text, row) for row in rows), 1)
    while True:
        with _understood(file):
            block = next(blocks, None)
        if block is None:
            return
        if block.line > _MOST_ROWS:
            raise file.error(f"a sheet has more than the limit of {_MOST_ROWS:,} rows")
        yield block


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.time() == time():
        # A workbook stores a date as its midnight, and the clock may be in the next column.
        return value.date().isoformat()
    return "" if value is None else value.isoformat() if isinstance(value, date | time) else str(value)
