"""The errors whose message is meant for the user, and the exit status that says whose move it is."""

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
