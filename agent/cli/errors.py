"""How a command fails: a message on standard error, and an exit status that says whose move it is."""

import functools
import os
import sys
from collections.abc import Callable
from typing import ParamSpec

import typer

from agent.system.errors import exit_status
from agent.system.output import remark

Arguments = ParamSpec("Arguments")


def reporting_errors(command: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Wrap a command so that an expected error ends it with a message and no traceback."""

    @functools.wraps(command)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        from agent.system.logs import configure_logging

        # Left alone, structlog would write to standard output, among the results.
        configure_logging("warning")
        try:
            command(*args, **kwargs)
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader has had enough, as `head` does. Python would complain again as it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except Exception as error:
            status = exit_status(error)
            if status is None:
                raise
            _complain(error)
            raise typer.Exit(status) from None

    return wrapped


def _complain(error: Exception) -> None:
    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    remark(*(f"ivwatch: {line}" for line in text.split("\n")))
