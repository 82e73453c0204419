"""Logging to standard error: JSON lines, with priorities for the journal, or readable ones on a terminal."""

import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import structlog
from structlog.typing import EventDict

from agent.system.text import encode, plain, printable

_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}
_COLOURS = {"critical": "1;31", "error": "31", "warning": "33", "info": "32", "debug": "2"}
# They report each failed request, which the drivers and the publisher report once and with its cause.
_NOISY = ("pymodbus", "amqtt", "transitions")


def configure_logging(level: str = "info") -> None:
    """Send the project's log, and that of its libraries, to standard error."""
    threshold = logging.getLevelNamesMapping()[level.upper()]
    render: Callable[[Any, str, EventDict], str]
    render = _for_journal if _under_journal() else _for_terminal if sys.stderr.isatty() else _as_json
    steps: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        # A plain traceback: structlog's richer ones show local variables, passwords among them.
        structlog.processors.format_exc_info,
    ]
    structlog.configure(
        processors=[*steps, render],
        wrapper_class=structlog.make_filtering_bound_logger(threshold),
        logger_factory=lambda *_: _StandardError(),
    )
    handler = logging.StreamHandler(_StandardError())
    handler.terminator = ""
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[structlog.stdlib.add_logger_name, *steps],
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, render],
        )
    )
    logging.basicConfig(handlers=[handler], level=max(threshold, logging.WARNING), force=True)
    logging.captureWarnings(True)
    for name in _NOISY:
        logging.getLogger(name).setLevel(logging.DEBUG if threshold == logging.DEBUG else logging.CRITICAL)


class _StandardError:
    """Writes whole lines and flushes them, since the watchdog kills without warning."""

    def write(self, line: str) -> None:
        # A log on a full disk or a closed pipe must not stop the alarms.
        with suppress(OSError, ValueError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = write


def _under_journal() -> bool:
    """Children inherit JOURNAL_STREAM, so it counts only if it names our own standard error."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def _as_json(_logger: Any, _method: str, entry: EventDict) -> str:
    return encode({key: entry[key] for key in ("timestamp", "level", "event")} | dict(entry))


def _for_journal(logger: Any, method: str, entry: EventDict) -> str:
    return f"<{_PRIORITIES.get(entry['level'], 6)}>{_as_json(logger, method, entry)}"


def _for_terminal(_logger: Any, _method: str, entry: EventDict) -> str:
    fields = plain(entry)
    time, level, event = (str(fields.pop(key)) for key in ("timestamp", "level", "event"))
    trace = [printable(line) for line in fields.pop("exception", "").splitlines()]
    label = f"{level:<7}"
    if not os.environ.get("NO_COLOR"):
        label = f"\x1b[{_COLOURS.get(level, '0')}m{label}\x1b[0m"
    details = "  ".join(f"{key}={value}" for key, value in fields.items() if value is not None)
    return "\n".join([f"{time[11:19]}Z {label} {printable(f'{event:<22} {details}'.rstrip())}", *trace])
