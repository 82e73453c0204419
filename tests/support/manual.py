"""The README and the pages of docs/, taken apart."""

import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))}
_FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Block:
    page: str
    line: int
    language: str
    text: str

    def __str__(self):
        return f"{self.page}:{self.line}"


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def prose(page):
    """Return the page without its fenced blocks."""
    return _FENCE.sub("", text_of(page))


def spans(page):
    """Return what the page's prose sets as code."""
    return [" ".join(span.split()) for span in re.findall("`([^`]+)`", prose(page))]


def blocks(language=None, page=None):
    return [
        Block(name, text_of(name).count("\n", 0, found.start()) + 1, found[2], found[3])
        for name in ([page] if page else PAGES)
        for found in _FENCE.finditer(text_of(name))
        if language in (None, found[2])
    ]


def example(page, start):
    """Return the page's one block that starts so. Write both out: tests/docs looks for these calls."""
    [text] = [block.text for block in blocks(page=page) if block.text.startswith(start)]
    return text
