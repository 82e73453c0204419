"""Text laid out for a terminal. Nothing is cut short, and nothing that is printed can steer the terminal."""

import os
import re
import shlex
import shutil
import textwrap
from collections.abc import Sequence
from typing import TextIO

from rich.cells import cell_len
from rich.style import Style

from agent.system.text import printable

TableCell = str | tuple[str, str]  # text, or text and its meaning
LABEL = 10  # columns for the label beside a paragraph

_BEFORE_UNIT = re.compile(r"(?<=\d) (?=%|°C|±|Ω|k?Wh?\b|(?:min|[dhs])\b)|(?<=±) ")
_STYLES = {
    "title": "bold",
    "faint": "dim",
    "good": "green",
    "cleared": "green",
    "bad": "red",
    "healthy": "green",
    "fault": "red",
    "inconclusive": "dim",
    "critical": "bold red",
    "major": "red",
    "minor": "yellow",
    "warning": "yellow",
}


_GLUE = "\0"  # stands for a space at which no line may end


class Screen:
    def __init__(self, out: TextIO, places: Sequence[str] = ()) -> None:
        """`places` are the --config and --state that were given, which a suggested command needs too."""
        self._out, self._places = out, places
        terminal = out.isatty()
        self._width = min(shutil.get_terminal_size().columns, 110) if terminal else 80
        self._coloured = terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"

    def command(self, *words: str) -> str:
        """Return a command that works as printed. No line of a paragraph ends inside it."""
        return shlex.join(["ivwatch", *words, *self._places]).replace(" ", _GLUE)

    def line(self, *cells: TableCell) -> None:
        self._out.write("  ".join(map(self.painted, cells)).rstrip() + "\n")

    def paragraph(self, text: str, label: str = "", indent: int = 0, meaning: str = "") -> None:
        """Wrap the text beside a label, which stands in the indent."""
        indent = max(indent, cell_len(label) + 1) if label else indent
        # No line ends between a number and its unit.
        glued = _GLUE.join(_BEFORE_UNIT.sub(_GLUE, printable(part)) for part in text.split(_GLUE))
        width = max(self._width - indent, 20)
        for part in textwrap.wrap(glued, width, break_long_words=False, break_on_hyphens=False):
            margin = self.painted((_padded(label, indent, "<"), "faint" if label else ""))
            self._out.write(margin + self.painted((part.replace(_GLUE, " "), meaning)) + "\n")
            label = ""

    def row(self, cells: Sequence[TableCell], widths: Sequence[int], sides: str, indent: int = 0) -> None:
        """Print cells of known widths. `sides` has a "<" or a ">" for each."""
        padded = [
            (_padded(text, width, side), meaning)
            for (text, meaning), width, side in zip(map(_parts, cells), widths, sides, strict=False)
        ]
        self._out.write(" " * indent)
        self.line(*padded)

    def table(
        self, heading: Sequence[str], rows: Sequence[Sequence[TableCell]], sides: str, indent: int = 0
    ) -> None:
        lines: list[Sequence[TableCell]] = [[(text, "faint") for text in heading], *rows]
        widths = [max(cell_len(_parts(cell)[0]) for cell in column) for column in zip(*lines, strict=True)]
        for cells in lines:
            self.row(cells, widths, sides, indent)

    def painted(self, cell: TableCell) -> str:
        """Return the text in the colour of its meaning, where the terminal has colours."""
        text, meaning = _parts(cell)
        if not (self._coloured and meaning in _STYLES):
            return text
        words = text.rstrip()
        return Style.parse(_STYLES[meaning]).render(words) + text[len(words) :]


def _parts(cell: TableCell) -> tuple[str, str]:
    text, meaning = (cell, "") if isinstance(cell, str) else cell
    return text if text.isprintable() else printable(text), meaning


def _padded(text: str, width: int, side: str) -> str:
    room = " " * (width - cell_len(text))
    return text + room if side == "<" else room + text
