"""The `ivwatch` command.

Each command imports what does its work only when it is called, so that `--help` is quick.
"""

import inspect
import io
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from agent.cli.commission import check, init, probe
from agent.cli.data import baseline, correct, diagnose, replay
from agent.cli.inspection import alarms, energy, export, log, report, status
from agent.cli.live import demo, run, watch
from agent.cli.operate import accept, ack, backup, restore, shelve, unshelve
from agent.cli.options import with_groups
from agent.cli.training import evaluate, simulate, train
from agent.system.errors import exit_status
from agent.system.output import remark
from agent.system.times import use_zone

# In the order of `ivwatch --help`.
_IN_ORDER: tuple[Callable[..., None], ...] = (
    *(demo, init, check, probe, run),
    *(diagnose, replay, baseline, correct),
    *(status, alarms, log, ack, shelve, unshelve, accept, export, energy, report, watch),
    *(backup, restore),
    *(simulate, train, evaluate),
)
COMMANDS = {command.__name__: command for command in _IN_ORDER}


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"ivwatch {version('ivwatch')}")
        raise typer.Exit


def _ivwatch(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Watch photovoltaic arrays through their I-V curves, and raise alarms over MQTT.

    Example: ivwatch demo
    """


@contextmanager
def _reporting_errors() -> Iterator[None]:
    """End a command on an expected error with a message and its exit status, and no traceback."""
    _import_structlog_alone()
    from agent.system.logs import configure_logging

    # Left alone, structlog would write to standard output, among the results.
    configure_logging("warning")
    use_zone(None)
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        status, text = exit_status(error), str(error)
        if status is None:
            raise
        if isinstance(error, OSError) and error.strerror:
            text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        remark(*(f"ivwatch: {line}" for line in text.split("\n")))
        raise typer.Exit(status) from None


def _import_structlog_alone() -> None:
    """If it finds rich, it loads that for tracebacks which we never show. They cost the daemon 4 MiB."""
    if "rich" not in sys.modules:
        sys.modules["rich"] = None  # type: ignore[assignment]
        try:
            import structlog  # noqa: F401
        finally:
            del sys.modules["rich"]


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        # Rich tracebacks show local variables, and rich markup would eat "[mqtt]" in a help text.
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_ivwatch)
    for name, command in COMMANDS.items():
        # A paragraph behind \b is not wrapped, so that the example can be copied.
        text = inspect.cleandoc(command.__doc__ or "").replace("\nExample:", "\n\b\nExample:")
        callback = _reporting_errors()(with_groups(command))
        app.command(name, help=text, short_help=text.partition("\n")[0])(callback)
    return app


def main() -> None:
    # The arrays are tiny: a pool of BLAS threads would only spin and take memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that is not UTF-8 has no Ω.
        sys.stdout.reconfigure(errors="replace")
    # Unwinding switches an instrument's output off and removes temporary files; dying at once would not.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:  # not under nohup
            signal.signal(number, lambda received, _: sys.exit(128 + received))
    build_app()(prog_name="ivwatch")
