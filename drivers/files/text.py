"""From bytes, packed or not and in any encoding, to blocks of whole lines."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from drivers.files import limits
from drivers.files.origin import Origin

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

BLOCK = 2**17  # characters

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


class Block(NamedTuple):
    line: int  # number of the first
    text: str  # every line ends in \n
    guessed: bool = False  # bytes that are not UTF-8 were read as Windows-1252


class Counted(io.RawIOBase):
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


def read_blocks(source: Counted, encoding: str | None, origin: Origin) -> Iterator[Block]:
    """Yield the text of `source` with one kind of line end."""
    line, rest = 1, ""
    for text in _decode(source, encoding, origin):
        text = rest + text
        end = text.rfind("\n") + 1
        if (text.find("\n") if end else len(text)) > limits.LINE:
            raise origin.error(f"is longer than the limit of {limits.LINE:,} characters a line", line)
        rest = text[end:]
        if end:
            yield _tidy(line, text[:end])
            line += text.count("\n")
    if rest:
        yield _tidy(line, rest + "\n")


def _tidy(line: int, text: str) -> Block:
    for filler in _FILLERS:
        text = text.replace(filler, "")
    if not text.isascii() and _NOT_UTF8.search(text):
        return Block(line, text.translate(_WINDOWS_1252), guessed=True)
    return Block(line, text)


def _decode(source: Counted, encoding: str | None, origin: Origin) -> Iterator[str]:
    try:
        unpacked = Counted(_unpack(io.BufferedReader(source)))
        stream = _as_text(io.BufferedReader(unpacked), encoding, origin)
        text = stream.read(BLOCK)
        if len(_CONTROL.findall(text, 0, 4096)) > 2 + min(len(text), 4096) // 50:
            raise origin.no_table("is not a text file; save it as CSV or .xlsx, or give its --encoding")
        while text:
            if cause := limits.oversize(source.count, unpacked.count):
                raise origin.error(cause)
            yield text
            text = stream.read(BLOCK)
    except UnicodeError as error:
        raise origin.error(f"is not {encoding} text; give another --encoding, or none") from error
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise origin.error(f"is damaged or cut short after {source.count:,} bytes: {error}") from error


def _unpack(stream: io.BufferedReader) -> io.BufferedIOBase:
    head = stream.peek(8)
    return next((opener(stream) for magic, opener in _PACKINGS.items() if head.startswith(magic)), stream)


def _as_text(stream: io.BufferedReader, encoding: str | None, origin: Origin) -> io.TextIOWrapper:
    head = stream.peek(1024)[:1024]
    for magic, cause in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise origin.error(cause)
    if encoding is not None:
        try:
            return io.TextIOWrapper(stream, encoding)
        except (LookupError, ValueError) as error:
            raise origin.error(f"--encoding {encoding!r} is unknown; try cp1250 or shift_jis") from error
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
