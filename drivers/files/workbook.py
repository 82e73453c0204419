"""Turns the sheets of an .xlsx workbook into tab-separated text, one line for each row."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from itertools import islice
from typing import TYPE_CHECKING

from drivers.files import limits
from drivers.files.origin import Origin, shown
from drivers.files.records import DataFileError
from drivers.files.text import Block

if TYPE_CHECKING:
    from openpyxl import Workbook

_ROWS_A_BLOCK = 500
_PLAIN = str.maketrans('\t\r\n"', "   '")


def is_workbook(stream: io.BufferedReader) -> bool:
    return stream.seekable() and stream.peek(4).startswith(b"PK\x03\x04")


@contextmanager
def open_sheets(
    stream: io.BufferedReader, wanted: str | None, origin: Origin
) -> Iterator[dict[str, Iterator[Block]]]:
    """Give the text of the wanted sheet, or of every visible one, by name."""
    with _understood(origin):
        _check_archive(stream, origin)
        book = _load(stream, origin)
    try:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if wanted is not None and wanted not in sheets:
            raise origin.error(f"has no --sheet {shown(wanted)}; it has {', '.join(map(shown, sheets))}")
        chosen = {}
        for name, sheet in sheets.items():
            if name == wanted or (wanted is None and sheet.sheet_state == "visible"):
                # Some programs state a size that would cut the table short.
                sheet.reset_dimensions()
                chosen[name] = _blocks(sheet.iter_rows(values_only=True), origin)
        yield chosen
    finally:
        book.close()


@contextmanager
def _understood(origin: Origin) -> Iterator[None]:
    """openpyxl reports damage with whatever exception it meets, and warns of styles that do not matter."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except DataFileError:
        raise
    except Exception as error:
        raise origin.error(f"is a damaged workbook: {shown(str(error))}") from error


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


def _load(stream: io.BufferedReader, origin: Origin) -> "Workbook":
    try:
        from openpyxl import load_workbook
    except ImportError as error:
        raise origin.error(
            "reading a workbook needs the 'xlsx' extra (openpyxl is missing): "
            "run pip install '.[xlsx]' in ivwatch's source folder, or save it as CSV"
        ) from error
    return load_workbook(stream, read_only=True, data_only=True, keep_links=False)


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
