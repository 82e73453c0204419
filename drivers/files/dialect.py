"""Splits lines into cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from drivers.files import limits
from drivers.files.origin import Origin
from drivers.files.text import BLOCK, Block

Row = list[str]

_EDGES = re.compile(r"^[ \t]*(?:[#%] *(?=[^\W\d]))?|(?<![ \t])[ \t]+$", re.MULTILINE)
_GAP = re.compile(r"(?<![ \t])[ \t]++(?![\[(])")  # a unit in brackets stays with its name
_SPLIT_CLOCK = re.compile(r"\t(?=\d{1,2}:\d\d|[AP]M\b)")
_BARE_LIST = re.compile(r"(?<![^,;\n])( ?\[[^\[\]\"\n]*+\])")


@dataclass(frozen=True)
class Rows:
    """Rows of any lengths."""

    lines: Sequence[int]
    cells: list[Row]

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.cells]

    def row(self, index: int) -> Row:
        return self.cells[index]


@dataclass(frozen=True)
class Grid:
    """Rows of one length in one flat list, from which a column is a slice. Each ends in a cell of \\n."""

    lines: Sequence[int]
    cells: list[str]
    stride: int

    def column(self, index: int) -> list[str]:
        return self.cells[index :: self.stride] if index < self.stride - 1 else [""] * len(self.lines)

    def row(self, index: int) -> Row:
        return self.cells[index * self.stride : (index + 1) * self.stride - 1]


Batch = Rows | Grid


@dataclass(frozen=True)
class Dialect:
    separator: str  # a space stands for any run of blanks
    whole_times: bool = False  # a blank between date and clock separates nothing

    @property
    def delimiter(self) -> str:
        return "\t" if self.separator == " " else self.separator

    def split(self, line: str) -> Row:
        """Split one line on its own."""
        line = self._prepare(line)
        if '"' not in line:
            return line.split(self.delimiter)
        return next(self._reader([line]))

    def batches(self, blocks: Iterable[Block], origin: Origin) -> Iterator[Batch]:
        """Split all of the text, a block or so at a time."""
        prepared = (block._replace(text=self._prepare(block.text)) for block in blocks)
        for block in prepared:
            if '"' in block.text:
                # A quoted cell may run on into the next block, so the csv module takes over for good.
                yield from self._quoted(block, prepared, origin)
            elif block.text.strip(self.delimiter + " \n"):
                yield self._unquoted(block)

    def _prepare(self, text: str) -> str:
        if self.separator == " ":
            text = _GAP.sub("\t", _EDGES.sub("", text))
            return _SPLIT_CLOCK.sub(" ", text) if self.whole_times else text
        if "[" in text and '"' not in text and self.separator in ",;":
            return _BARE_LIST.sub(r'"\1"', text)
        return text

    def _reader(self, lines: Iterable[str]) -> Iterator[Row]:
        csv.field_size_limit(2 * limits.LINE)
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)

    def _unquoted(self, block: Block) -> Batch:
        if grid := self._grid(range(block.line, block.line + block.text.count("\n")), block.text):
            return grid
        numbered = enumerate(block.text.split("\n"), block.line)
        filled = {number: line for number, line in numbered if line.strip(self.delimiter + " ")}
        grid = self._grid(list(filled), "\n".join(filled.values()) + "\n")
        return grid or Rows(list(filled), [line.split(self.delimiter) for line in filled.values()])

    def _grid(self, lines: Sequence[int], text: str) -> Grid | None:
        stride = text.count(self.delimiter, 0, text.index("\n")) + 2
        cells = text.replace("\n", f"{self.delimiter}\n{self.delimiter}").split(self.delimiter)
        cells.pop()
        even = len(cells) == stride * len(lines) and cells[stride - 1 :: stride].count("\n") == len(lines)
        return Grid(lines, cells, stride) if even else None

    def _quoted(self, first: Block, rest: Iterator[Block], origin: Origin) -> Iterator[Rows]:
        start = following = first.line
        size = 0

        def lines() -> Iterator[str]:
            nonlocal following, size
            for block in chain([first], rest):
                for line in block.text[:-1].split("\n"):
                    following += 1
                    size += len(line) + 1
                    if size > BLOCK + limits.LINE + 1:
                        raise origin.error("a quote opens here and is never closed", start)
                    yield line + "\n"

        starts: list[int] = []
        rows: list[Row] = []
        for row in self._reader(lines()):
            if following > start + 1 and self._swallows_rows(row):
                raise origin.error("a quote opens here and runs on over the rows below; remove it", start)
            if any(row):
                starts.append(start)
                rows.append(row)
            start = following
            if size > BLOCK:
                yield Rows(starts, rows)
                starts, rows, size = [], [], 0
        yield Rows(starts, rows)

    def _swallows_rows(self, row: Row) -> bool:
        """Tell a stray quote from a note or a list that is rightly spread over several lines."""
        mark = re.escape(self.delimiter)
        numbers = re.compile(rf"\n.*\d\"?{mark} ?\"?-?\d")
        return any(not cell.startswith("[") and numbers.search(cell) for cell in row)


def dialects(separator: str | None, origin: Origin) -> list[Dialect]:
    """List the dialects to try. The comma comes late, as it is also a decimal mark."""
    if separator is None:
        separators = "\t;|, "
    else:
        separators = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator.lower(), separator)
        if len(separators) != 1 or separators in '"\r\n':
            raise origin.error(f"--separator takes one character, tab or space, not {separator!r}")
    found = [Dialect(mark) for mark in separators]
    return [*found, Dialect(" ", whole_times=True)] if " " in separators else found
