"""The file being read, for messages that name the place, and what the files before it have shown."""

import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from drivers.files.options import ReadOptions
from drivers.files.records import DataFileError, EnergyMeter

PLAIN_FORM = "a CSV file with the columns curve, voltage and current, and one row for each point"


class NoTableError(DataFileError):
    """There are no measurements here at all, so a folder or workbook is read on without this part."""


@dataclass(frozen=True)
class Memory:
    """What the files of one reading have shown so far."""

    listener: Callable[[str], None] | None
    told: set[str] = field(default_factory=set)
    used: set[str] = field(default_factory=set)  # the options that have had an effect
    positive: set[tuple[tuple[str, ...], str]] = field(default_factory=set)  # strings and arrays, by current
    inputs: dict[object, list[Any]] = field(
        default_factory=dict
    )  # by header: the `DcInput`s that it bore out
    meters: dict[object, EnergyMeter] = field(default_factory=lambda: defaultdict(EnergyMeter))

    def tell(self, sentence: str) -> None:
        # A year of daily exports would say the same of each. What is passed over is always told.
        cause = sentence if "passed over" in sentence else sentence.partition(": ")[2]
        if self.listener and cause not in self.told:
            self.told.add(cause)
            self.listener(sentence)


@dataclass
class DataFile:
    path: Path
    options: ReadOptions
    memory: Memory
    progress: Callable[[float], None]  # takes the share of the file that is done
    sheet: str | None = None
    line_word: str = "line"
    guessed: bool = False  # bytes that are not UTF-8 were read as Windows-1252

    @property
    def name(self) -> str:
        return str(self.path) if self.sheet is None else f"{self.path}, sheet {self.sheet!r}"

    def place(self, line: int | None = None) -> str:
        return self.name if line is None else f"{self.name}, {self.line_word} {line}"

    def error(self, cause: str, line: int | None = None) -> DataFileError:
        return DataFileError(f"{self.place(line)}: {cause}")

    def no_table(self, cause: str, line: int | None = None) -> NoTableError:
        return NoTableError(f"{self.place(line)}: {cause}")

    def warn(self, cause: str, line: int | None = None) -> None:
        self.memory.tell(f"{self.place(line)}: {cause}")


def shown(text: str) -> str:
    """Quote a file's text for a message: short, and with control characters spelt out."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:59] + "…")


@contextmanager
def temporary_database(purpose: str) -> Iterator[sqlite3.Connection]:
    """SQLite keeps a fixed amount in memory and the rest in a file without a name."""
    with closing(sqlite3.connect("", check_same_thread=False)) as database:
        try:
            database.executescript("PRAGMA page_size = 16384; PRAGMA journal_mode = OFF")
            yield database
        except sqlite3.OperationalError as error:
            raise OSError(f"no temporary space to {purpose}: {error}; set TMPDIR") from error
