"""Where a command's results go. Standard output carries results alone; all else goes to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from agent.system.errors import UsageError

if TYPE_CHECKING:
    from rich.console import Console


@contextmanager
def open_output(path: Path | None, inputs: Iterable[Path] = (), live: bool = False) -> Iterator[TextIO]:
    """Yield the file that --output names, or standard output.

    An existing file is replaced only once the command has succeeded, and never if it is one of `inputs`.
    A `live` command runs until it is stopped, so its file is added to, as a log is.
    """
    if path is None or str(path) == "-":
        yield sys.stdout
        return
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise UsageError(f"--output: {path} is also an input, and would be lost")
    replacing = path.is_file() and not (live or path.is_symlink())
    new = not (path.exists() or path.is_symlink())
    draft = path.with_name(f".{path.name}.part") if replacing else path
    try:
        file = draft.open("a" if live else "w", encoding="utf-8", newline="")
    except OSError as error:
        raise UsageError(f"--output: cannot write {path}: {error.strerror}") from None
    try:
        with file:
            yield file
        if replacing:
            draft.chmod(path.stat().st_mode)
            draft.replace(path)
    except BaseException:
        if new and path.exists() and not path.stat().st_size:
            path.unlink()
        raise
    finally:
        if replacing:
            draft.unlink(missing_ok=True)


def write_json(out: TextIO, payload: object) -> None:
    from agent.system.text import encode

    out.write(encode(payload) + "\n")


def console(out: TextIO | None = None) -> "Console":
    """Return a console that prints text as it is, with no markup. Off a terminal, lines are not wrapped."""
    from rich.console import Console

    file = out or sys.stdout
    return Console(
        file=file, markup=False, emoji=False, highlight=False, width=None if file.isatty() else 200
    )


def remark(text: str) -> None:
    """Tell the user something that is not a result."""
    from agent.system.text import printable

    print(printable(text), file=sys.stderr)


@contextmanager
def progress(label: str, total: float | None, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Show a bar on standard error, if that is a terminal; yield a function that takes the amount done."""
    if not (shown and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.progress import Progress

    terminal = console(sys.stderr)
    terminal.soft_wrap = True  # a JSON line must stay one line
    with Progress(console=terminal, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(label, total=total or None)
        yield lambda done: bar.update(task, completed=done)
