"""The file being read, for messages that name the place."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from drivers.files.points import Meter
from drivers.files.records import DataFileError

if TYPE_CHECKING:
    from drivers.files.columns import Input


class NoTableError(DataFileError):
    """There are no measurements here at all, so a folder or workbook is read on without this part."""


@dataclass(frozen=True)
class Memory:
    """What the files of one reading have shown so far."""

    used: set[str] = field(default_factory=set)  # the options that have had an effect
    positive: set[tuple[tuple[str, ...], str]] = field(default_factory=set)  # strings and arrays, by current
    inputs: dict[object, list["Input"]] = field(
        default_factory=dict
    )  # by header, where the numbers bore them out
    meters: dict[tuple[object, ...], Meter] = field(default_factory=lambda: defaultdict(Meter))


@dataclass(frozen=True)
class Origin:
    file: str
    listener: Callable[[str], None]
    line_word: str = "line"
    sheet: str | None = None
    memory: Memory = field(default_factory=Memory)

    @property
    def name(self) -> str:
        return self.file if self.sheet is None else f"{self.file}, sheet {self.sheet!r}"

    def place(self, line: int | None = None) -> str:
        return self.name if line is None else f"{self.name}, {self.line_word} {line}"

    def error(self, cause: str, line: int | None = None) -> DataFileError:
        return DataFileError(f"{self.place(line)}: {cause}")

    def no_table(self, cause: str, line: int | None = None) -> NoTableError:
        return NoTableError(f"{self.place(line)}: {cause}")

    def warn(self, cause: str, line: int | None = None) -> None:
        self.listener(f"{self.place(line)}: {cause}")


def shown(text: str) -> str:
    """Quote a file's text for a message: short, and with control characters spelt out."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:59] + "…")
