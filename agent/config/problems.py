"""Mistakes in a site file, each with its line, its key and its cause."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from agent.system.errors import UsageError
from agent.system.text import printable
from drivers.validation import explain

_DEEPEST_KEY = 16  # dotted parts; tomllib's time and memory grow with the square of their number
_DEEP_KEY = re.compile(rf"(?:\.[\w\- \t]++){{{_DEEPEST_KEY}}}")
_TEXT_OR_COMMENT = re.compile(r"\"(?:[^\"\\]|\\.)*+\"?|'[^']*+'?|#.*")
# What to write for a character that was pasted from a web page or a datasheet: by itself, or by its category.
_PLAIN = {"−": "-", "–": "-", "„": '"', "Pi": '"', "Pf": '"', "Zs": "a plain space", "Cf": "nothing"}
_HEADER = re.compile(r"\s*\[([^\[\]]+)\]")
_KEY = re.compile(r"\s*([^#=\[]+?)\s*=")

_Model = TypeVar("_Model", bound=BaseModel)


class SiteError(UsageError):
    """A site file cannot be used. `problems` has every mistake, as "place: cause"."""

    def __init__(self, path: Path, problems: Iterable[str]) -> None:
        self.path = path
        self.problems = tuple(problems)
        super().__init__("\n".join(f"{path}: {problem}" for problem in self.problems))


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    """Return the file's tables, or raise SiteError."""
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if line.count(".") >= _DEEPEST_KEY and _DEEP_KEY.search(_TEXT_OR_COMMENT.sub("k", line)):
            cause = f"a key has more than {_DEEPEST_KEY} parts, which is too deep for any in a site file"
            raise SiteError(path, [f"line {number}: {cause}"])
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise SiteError(path, ["not valid TOML: its lists or tables are nested too deeply"]) from None
    except ValueError as error:
        raise SiteError(path, [f"not valid TOML: {error}{_lookalike(str(error), lines)}"]) from None


def _lookalike(error: str, lines: list[str]) -> str:
    """Name the character at an error, or just before it, if it only looks like one of TOML's."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    near = lines[int(place[1]) - 1][max(int(place[2]) - 2, 0) :][:2] if place else ""
    for character in reversed(near):
        plain = _PLAIN.get(character) or _PLAIN.get(unicodedata.category(character))
        if plain and not character.isascii():
            name = unicodedata.name(character, "character").lower()
            return f": there is a {name} (U+{ord(character):04X}); replace it with {plain}"
    return ""


class Mistakes:
    """Collects the mistakes of one file, so that they can all be put right in one go."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._text = text
        self._found: list[tuple[str, str]] = []

    def add(self, key: str, cause: str) -> None:
        self._found.append((key, cause))

    def validate(self, model: type[_Model], table: Any, key: str) -> _Model | None:
        """Return the table as its model, or note what is wrong with it and return None."""
        try:
            return model.model_validate(table, context={"folder": self._path.parent})
        except ValidationError as error:
            mistakes = explain(error, model, key)
        # A misspelt key is one mistake, not an unknown key and a missing one.
        given = table.keys() if isinstance(table, dict) else set()
        meant = {
            f"{key}.{close}"
            for name in given - model.model_fields.keys()
            for close in difflib.get_close_matches(name.lower(), model.model_fields, n=1)
            if close not in given
        }
        for mistake in mistakes:
            if mistake.key not in meant:
                self.add(mistake.key, mistake.text)
        return None

    def raise_any(self) -> None:
        if not self._found:
            return
        lines = _lines_of_keys(self._text)
        placed = sorted(((_line(key, lines), key, cause) for key, cause in self._found), key=lambda p: p[0])
        raise SiteError(
            self._path,
            (printable(f"{f'line {line}: ' if line else ''}{key}: {cause}") for line, key, cause in placed),
        )


def _lines_of_keys(text: str) -> dict[str, int]:
    """Map dotted keys to their lines. tomllib keeps no positions, and a key missed here only lacks a line."""
    lines: dict[str, int] = {}
    table = ""
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.match(line):
            table = _dotted(header[1])
            lines.setdefault(table, number)
            lines.setdefault(table.partition(".")[0], number)
        elif len(line) < 1000 and (key := _KEY.match(line)):
            lines.setdefault(f"{table}.{_dotted(key[1])}".lstrip("."), number)
    return lines


def _dotted(key: str) -> str:
    return ".".join(part.strip().strip("\"'") for part in key.split("."))


def _line(key: str, lines: dict[str, int]) -> int:
    while key and key not in lines:
        key = key.rpartition(".")[0]
    return lines.get(key, 0)
