"""From bytes, packed or not and in any encoding, to blocks of whole lines, and from lines to cells."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, islice
from typing import TYPE_CHECKING, Any, NamedTuple

from drivers.files.datafile import DataFile

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Cells = list[str]  # of one row
Note = tuple[int, str]  # a line and its number

BLOCK = 2**17  # characters
LONGEST_LINE = 8_000_000
# The share of a file's progress that is reading it; the rest is whatever the caller does with its records.
READING = 0.2
_LARGEST = 8 * 2**30  # bytes, unpacked
# Measurements pack about ten to one. Small files are exempt, since they do no harm.
_PACKING_RATIO, _PACKING_EXEMPT = 200, 16 * 2**20
_ROWS_A_BLOCK = 500

_PACKINGS: dict[bytes, Callable[[io.BufferedReader], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is a workbook inside a pipe or an archive; unpack it first",
    b"PK\x03\x04": "is a zip archive or a workbook inside a pipe or another archive; unpack it first",
    b"%PDF": "is a PDF document, not a table",
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# Power cuts leave NULs, DOS ends a file with ^Z, and joined files have a byte-order mark each.
_FILLERS = ("\x00", "\x1a", "\ufeff")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_EDGES = re.compile(r"^[ \t]*(?:[#%] *(?=[^\W\d]))?|(?<![ \t])[ \t]+$", re.MULTILINE)
_GAP = re.compile(r"(?<![ \t])[ \t]++(?![\[(])")  # a unit in brackets stays with its name
_SPLIT_CLOCK = re.compile(r"\t(?=\d{1,2}:\d\d|[AP]M\b)")
_BARE_LIST = re.compile(r"(?<![^,;\n])( ?\[[^\[\]\"\n]*+\])")
_ONE_CELL = str.maketrans('\t\r\n"', "   '")


class Block(NamedTuple):
    line: int  # number of the first
    text: str  # every line ends in \n


class RowBatch(NamedTuple):
    lines: Sequence[int]
    rows: Sequence[Cells]


@dataclass(frozen=True)
class _Grid(Sequence[Cells]):
    """Rows of one length in one flat list, from which a column is a slice. Each ends in a cell of \\n."""

    cells: list[str]
    stride: int

    def __len__(self) -> int:
        return len(self.cells) // self.stride

    def __getitem__(self, index: Any) -> Any:
        start = range(0, len(self.cells), self.stride)[index]
        return self.cells[start : start + self.stride - 1]


class _Counted(io.RawIOBase):
    """Counts the bytes read, which a pipe cannot tell."""

    def __init__(self, stream: io.BufferedIOBase) -> None:
        self._stream = stream
        self.count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        size = self._stream.readinto(buffer)
        self.count += size
        return size


def read_blocks(stream: io.BufferedReader, size: int, file: DataFile) -> Iterator[Block]:
    """Yield the text of a stream of `size` bytes, with one kind of line end."""
    source, line, rest = _Counted(stream), 1, ""
    for text in _decode(source, file):
        file.progress(READING * min(source.count / max(size, 1), 1))
        text = rest + text
        end = text.rfind("\n") + 1
        if (text.find("\n") if end else len(text)) > LONGEST_LINE:
            raise file.error(f"is longer than the limit of {LONGEST_LINE:,} characters a line", line)
        rest = text[end:]
        if end:
            yield Block(line, text[:end])
            line += text.count("\n")
    if rest:
        yield Block(line, rest + "\n")


def check_size(packed: int, unpacked: int, file: DataFile) -> None:
    if unpacked > _LARGEST:
        raise file.error(f"holds more than the limit of {_LARGEST // 2**30} GiB; split it")
    if unpacked > max(_PACKING_EXEMPT, _PACKING_RATIO * packed):
        raise file.error(f"unpacks to more than {_PACKING_RATIO} times its size, which is the limit")


def _decode(source: _Counted, file: DataFile) -> Iterator[str]:
    try:
        packed: io.BufferedReader = io.BufferedReader(source)
        opener = next((each for magic, each in _PACKINGS.items() if packed.peek(8).startswith(magic)), None)
        unpacked = _Counted(opener(packed) if opener else packed)
        stream = _as_text(io.BufferedReader(unpacked), file)
        text = stream.read(BLOCK)
        if len(_CONTROL.findall(text, 0, 4096)) > 2 + min(len(text), 4096) // 50:
            raise file.no_table("is not a text file; save it as CSV or .xlsx, or give its --encoding")
        while text:
            check_size(source.count, unpacked.count, file)
            for filler in _FILLERS:
                text = text.replace(filler, "")
            if not text.isascii() and _NOT_UTF8.search(text):
                text, file.guessed = text.translate(_WINDOWS_1252), True
            yield text
            text = stream.read(BLOCK)
    except UnicodeError as error:
        raise file.error(f"is not {file.options.encoding} text; give another --encoding, or none") from error
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise file.error(f"is damaged or cut short after {source.count:,} bytes: {error}") from error


def _as_text(stream: io.BufferedReader, file: DataFile) -> io.TextIOWrapper:
    head, encoding = stream.peek(1024)[:1024], file.options.encoding
    for magic, cause in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise file.error(cause)
    if encoding is not None:
        try:
            return io.TextIOWrapper(stream, encoding)
        except (LookupError, ValueError) as error:
            raise file.error(f"--encoding {encoding!r} is unknown; try cp1250 or shift_jis") from error
    if wide := _wide_encoding(head):
        return io.TextIOWrapper(stream, wide, errors="replace")
    return io.TextIOWrapper(stream, "utf-8", errors="surrogateescape")


def _wide_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by their mark, or else by where their zero bytes fall."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    zeros = "".join("0" if 2 * head[at::4].count(0) > len(head[at::4]) else "x" for at in range(4))
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}.get(zeros)


def lines_of(blocks: Iterable[Block]) -> Iterator[Note]:
    return (note for block in blocks for note in enumerate(block.text.split("\n")[:-1], block.line))


def as_blocks(rows: Iterable[Iterable[str]], first: int) -> Iterator[Block]:
    """Write rows as tab-separated text, whose lines are numbered from `first`."""
    lines = ("\t".join(text.translate(_ONE_CELL) for text in row) + "\n" for row in rows)
    while text := "".join(islice(lines, _ROWS_A_BLOCK)):
        yield Block(first, text)
        first += _ROWS_A_BLOCK


def cell(row: Cells, position: int | None) -> str:
    return row[position].strip() if position is not None and position < len(row) else ""


def column_of(rows: Sequence[Cells], position: int) -> list[str]:
    if isinstance(rows, _Grid) and position < rows.stride - 1:
        return rows.cells[position :: rows.stride]
    return [row[position] if position < len(row) else "" for row in rows]


def filled_on(cells: list[str], before: str = "") -> list[str]:
    """Let each text hold until the next, as merged cells leave it."""
    return list(accumulate(cells, lambda last, text: text.strip() or last, initial=before))[1:]


def is_padding(row: Cells) -> bool:
    return not "".join(row).strip("0., ")


@dataclass(frozen=True)
class Dialect:
    separator: str  # a space stands for any run of blanks
    whole_times: bool = False  # a blank between date and clock separates nothing

    @property
    def delimiter(self) -> str:
        return "\t" if self.separator == " " else self.separator

    def split(self, line: str) -> Cells:
        """Split one line on its own."""
        line = self._prepare(line)
        return next(self._reader([line])) if '"' in line else line.split(self.delimiter)

    def batches(self, blocks: Iterable[Block], file: DataFile) -> Iterator[RowBatch]:
        """Split all of the text, a block or so at a time."""
        prepared = (block._replace(text=self._prepare(block.text)) for block in blocks)
        for block in prepared:
            if '"' in block.text:
                # A quoted cell may run on into the next block, so the csv module takes over for good.
                yield from self._quoted(chain([block], prepared), block.line, file)
            elif block.text.strip(self.delimiter + " \n"):
                yield self._unquoted(block)

    def _unquoted(self, block: Block) -> RowBatch:
        mark, size = self.delimiter, block.text.count("\n")
        stride = block.text.count(mark, 0, block.text.index("\n")) + 2
        cells = block.text.replace("\n", f"{mark}\n{mark}").split(mark)
        cells.pop()
        if len(cells) == stride * size and cells[stride - 1 :: stride].count("\n") == size:
            return RowBatch(range(block.line, block.line + size), _Grid(cells, stride))
        filled = {number: line.split(mark) for number, line in lines_of([block]) if line.strip(mark + " ")}
        return RowBatch(list(filled), list(filled.values()))

    def _prepare(self, text: str) -> str:
        if self.separator == " ":
            text = _GAP.sub("\t", _EDGES.sub("", text))
            return _SPLIT_CLOCK.sub(" ", text) if self.whole_times else text
        if "[" in text and '"' not in text and self.separator in ",;":
            return _BARE_LIST.sub(r'"\1"', text)
        return text

    def _reader(self, lines: Iterable[str]) -> Iterator[Cells]:
        csv.field_size_limit(2 * LONGEST_LINE)
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)

    def _quoted(self, blocks: Iterator[Block], start: int, file: DataFile) -> Iterator[RowBatch]:
        last = size = 0
        # Numbers on a cell's further lines tell a stray quote from a note that is rightly so long.
        numbers = re.compile(rf"\n.*\d\"?{re.escape(self.delimiter)} ?\"?-?\d")

        def lines() -> Iterator[str]:
            nonlocal last, size
            for number, line in lines_of(blocks):
                last, size = number, size + len(line) + 1
                if size > BLOCK + LONGEST_LINE + 1:
                    raise file.error("a quote opens here and is never closed", start)
                yield line + "\n"

        starts, rows = [], []
        for row in self._reader(lines()):
            if last > start and any(not text.startswith("[") and numbers.search(text) for text in row):
                raise file.error("a quote opens here and runs on over the rows below; remove it", start)
            if any(row):
                starts.append(start)
                rows.append(row)
            start = last + 1
            if size > BLOCK:
                yield RowBatch(starts, rows)
                starts, rows, size = [], [], 0
        yield RowBatch(starts, rows)


def dialects(lines: Sequence[str], file: DataFile) -> list[Dialect]:
    """List the dialects to try on a file with these first lines. The comma, a decimal mark too, is late."""
    declared = re.fullmatch(r'"?sep=([^"])"?\W*', lines[0], re.IGNORECASE) if lines else None
    marks = "\t;|, "
    if separator := file.options.separator or (declared[1] if declared else None):
        marks = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator.lower(), separator)
        if len(marks) != 1 or marks in '"\r\n':
            raise file.error(f"--separator takes one character, tab or space, not {separator!r}")
    return [*map(Dialect, marks), *[Dialect(" ", whole_times=True)] * (" " in marks)]
