"""Where a command's output goes: results to standard output or a file, all else to standard error."""

import gzip
import io
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TextIO

from agent.system.errors import UsageError
from agent.system.text import encode, printable

_RESULT_FORMAT = 1
_GZIP_LEVEL = 6  # gzip's own default; 9 is slower and hardly smaller


_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def open_output(path: Path | None, inputs: Iterable[Path] = (), live: bool = False) -> Iterator[TextIO]:
    """Yield the file that --output names, or standard output.

    An existing file is replaced only once the command has succeeded, and never if it is one of `inputs`.
    A `live` command runs until it is stopped, so its file is added to, as a log is.
    """
    if path is None or str(path) == "-":
        yield sys.stdout
        return
    _refuse_input("--output", path, inputs)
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


@contextmanager
def open_data_output(path: Path | None, inputs: Iterable[Path]) -> Iterator[TextIO]:
    """As `open_output`, but a name that ends in .gz is compressed."""
    with open_output(path, inputs) as out:
        if path and path.suffix == ".gz":
            packed = gzip.GzipFile("", "wb", _GZIP_LEVEL, out.buffer)
            with io.TextIOWrapper(packed, "utf-8", newline="") as text:
                yield text
        else:
            yield out


def check_writable(flag: str, path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a file that cannot be written, before minutes of work and not after."""
    if path.exists() and not path.is_file():
        raise UsageError(f"{flag}: {path} is not a file")
    _refuse_input(flag, path, inputs)
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise UsageError(f"{flag}: cannot write {path}: {error.strerror}") from None


def write_json(out: TextIO, payload: object) -> None:
    out.write(encode(payload) + "\n")


def write_result(out: TextIO, **fields: object) -> None:
    """Write the JSON of a command's own result, as opposed to a verdict or an event."""
    write_json(out, {"schema": _RESULT_FORMAT, **fields})


def write_lines(out: TextIO, *lines: str) -> None:
    out.writelines(printable(line) + "\n" for line in lines)


def remark(*lines: str) -> None:
    """Tell the user something that is not a result."""
    if listener := _listener.get():
        for line in lines:
            listener(line)
    else:
        write_lines(sys.stderr, *lines)


@contextmanager
def remarks_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Have remarks go there meanwhile, and not to the terminal."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress(label: str, total: float | None = 1.0, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Show a bar on standard error, if that is a terminal; yield a function that takes the amount done."""
    if not (shown and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    # Results pass through this console while the bar shows, and a JSON line must stay as it is.
    terminal = Console(file=sys.stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)
    with Progress(console=terminal, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(label, total=total or None)
        yield lambda done: bar.update(task, completed=done)


def _refuse_input(flag: str, path: Path, inputs: Iterable[Path]) -> None:
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise UsageError(f"{flag}: {path} is also an input, and would be lost")
