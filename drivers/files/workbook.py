"""Turns the sheets of an Excel workbook into tab-separated text, one line for each row."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import date, datetime, time
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from drivers.files import limits
from drivers.files.origin import Origin, shown
from drivers.files.records import DataFileError
from drivers.files.text import Block

if TYPE_CHECKING:
    from xlrd.sheet import Sheet as OldSheet

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ROWS_A_BLOCK = 500
_PLAIN = str.maketrans('\t\r\n"', "   '")


class Sheet(NamedTuple):
    visible: bool
    blocks: Callable[[], Iterator[Block]]  # gives its text from the start


def is_workbook(stream: io.BufferedReader) -> bool:
    return stream.seekable() and stream.peek(4).startswith((_XLSX, _XLS))


@contextmanager
def open_sheets(stream: io.BufferedReader, origin: Origin) -> Iterator[dict[str, Sheet]]:
    with ExitStack() as stack:
        with _understood(origin):
            sheets = (
                _old_sheets(stream, origin)
                if stream.peek(4).startswith(_XLS)
                else _sheets(stream, stack, origin)
            )
        yield sheets


def _sheets(stream: io.BufferedReader, stack: ExitStack, origin: Origin) -> dict[str, Sheet]:
    _check_archive(stream, origin)
    from openpyxl import load_workbook

    def blocks(sheet: Any) -> Iterator[Block]:
        sheet.reset_dimensions()  # some programs state a size that would cut the table short
        return _blocks(sheet.iter_rows(values_only=True), origin)

    book = stack.enter_context(
        closing(load_workbook(stream, read_only=True, data_only=True, keep_links=False))
    )
    return {
        each.title: Sheet(each.sheet_state == "visible", partial(blocks, each)) for each in book.worksheets
    }


def _old_sheets(stream: io.BufferedReader, origin: Origin) -> dict[str, Sheet]:
    import xlrd

    if len(content := stream.read(limits.OLD_WORKBOOK + 1)) > limits.OLD_WORKBOOK:
        raise origin.error(f"is past the limit of {limits.OLD_WORKBOOK >> 20} MiB for .xls; save it as CSV")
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

    def blocks(sheet: "OldSheet") -> Iterator[Block]:
        return _blocks((tuple(value(c.ctype, c.value) for c in row) for row in sheet.get_rows()), origin)

    return {each.name: Sheet(not each.visibility, partial(blocks, each)) for each in book.sheets()}


@contextmanager
def _understood(origin: Origin) -> Iterator[None]:
    """The libraries report damage with any kind of exception, and warn of styles that do not matter."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except DataFileError:
        raise
    except ImportError as error:
        raise origin.error(
            f"reading a workbook needs the 'xlsx' extra ({error.name} is missing): "
            "run pip install '.[xlsx]' in ivwatch's source folder, or save it as CSV"
        ) from error
    except Exception as error:
        raise origin.error(
            f"is a damaged workbook, or has a password ({shown(str(error))}); save it as .xlsx or CSV"
        ) from error


def _check_archive(stream: io.BufferedReader, origin: Origin) -> None:
    with zipfile.ZipFile(stream) as archive:
        parts = archive.infolist()
    if not any(part.filename.startswith("xl/") for part in parts):
        raise origin.error("is a zip archive but no .xlsx workbook; unpack it, or save it as .xlsx or CSV")
    if cause := limits.oversize(stream.seek(0, io.SEEK_END), sum(part.file_size for part in parts)):
        raise origin.error(cause)
    for part in parts:
        if part.file_size > limits.WORKBOOK_PART and "worksheets/" not in part.filename:
            limit = limits.WORKBOOK_PART // 2**20
            raise origin.error(f"{shown(part.filename)} is past the limit of {limit} MiB; save it as CSV")


def _blocks(rows: Iterable[tuple[object, ...]], origin: Origin) -> Iterator[Block]:
    lines = ("\t".join(map(_text, row)) + "\n" for row in rows)
    for first in range(1, limits.WORKBOOK_ROWS + _ROWS_A_BLOCK + 1, _ROWS_A_BLOCK):
        with _understood(origin):
            text = "".join(islice(lines, _ROWS_A_BLOCK))
        if not text:
            return
        yield Block(first, text)
    raise origin.error(f"a sheet has more than the limit of {limits.WORKBOOK_ROWS:,} rows")


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        # A workbook stores a date as its midnight, and the clock may be in the next column.
        return value.date().isoformat()
    if isinstance(value, date | time):
        return value.isoformat()
    return value.translate(_PLAIN) if isinstance(value, str) else str(value)
