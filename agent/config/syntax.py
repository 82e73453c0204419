"""A site file's TOML, with errors that say what an editor does not show."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from agent.config.problems import SiteError

_DEEPEST_KEY = 16  # dotted parts; tomllib's time and memory grow with the square of their number
_DEEP_KEY = re.compile(rf"(?:\.[\w\- \t]++){{{_DEEPEST_KEY}}}")
_TEXT_OR_COMMENT = re.compile(r"\"(?:[^\"\\]|\\.)*+\"?|'[^']*+'?|#.*")
# What to write for a character that was pasted from a web page or a datasheet: by itself, or by its category.
_PLAIN = {"−": "-", "–": "-", "„": '"', "Pi": '"', "Pf": '"', "Zs": "a plain space", "Cf": "nothing"}


def parse_toml(path: Path, text: str) -> dict[str, Any]:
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
