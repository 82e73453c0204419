"""The `ivwatch` command.

Each command imports what does its work only when it is called, so that `--help` is quick.
"""

import inspect
import io
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from agent.cli.commission import check, init, probe
from agent.cli.data import baseline, diagnose, replay
from agent.cli.errors import reporting_errors
from agent.cli.inspection import alarms, export, log, report, status
from agent.cli.live import demo, run, watch
from agent.cli.operate import ack, shelve, unshelve
from agent.cli.options import with_groups
from agent.cli.training import evaluate, simulate, train

# In the order of `ivwatch --help`.
_IN_ORDER: tuple[Callable[..., None], ...] = (
    *(demo, init, check, probe, run),
    *(diagnose, replay, baseline),
    *(status, alarms, log, ack, shelve, unshelve, export, report, watch),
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
        app.command(name, help=text, short_help=text.partition("\n")[0])(
            reporting_errors(with_groups(command))
        )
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
