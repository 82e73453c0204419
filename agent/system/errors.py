"""The errors whose message is meant for the user, and the exit status that says whose move it is."""

from collections.abc import Iterator
from contextlib import contextmanager

import drivers.errors
import models.errors


class IvwatchError(Exception):
    """The base of every error that ends a command with a message and no traceback."""

    exit_status: int


class UsageError(IvwatchError):
    """A wrong call, site file or input file."""

    exit_status = 2


class JobError(IvwatchError):
    """The call was right but the job failed."""

    exit_status = 1


def exit_status(error: Exception) -> int | None:
    """Return the status with which an error ends a command; None for a bug."""
    if isinstance(error, IvwatchError):
        return error.exit_status
    # `drivers` and `models` cannot import the agent, so each has a base of its own for bad input.
    if isinstance(error, drivers.errors.InputError | models.errors.InputError):
        return UsageError.exit_status
    return JobError.exit_status if isinstance(error, OSError) else None


@contextmanager
def blamed_on(place: str, kind: type[Exception] = ValueError) -> Iterator[None]:
    """Report an error of this kind as the user's mistake at `place`, such as a flag or a line of a file."""
    try:
        yield
    except kind as error:
        raise UsageError(f"{place}: {error}") from None


@contextmanager
def require_extra(extra: str) -> Iterator[None]:
    """Turn a failed import into a message that says what to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise JobError(
            f"this needs the {extra!r} extra ({error.name} is missing): "
            f"run pip install '.[{extra}]' in ivwatch's source folder"
        ) from None
