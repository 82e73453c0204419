"""The `ivwatch` command."""

import inspect
import io
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from agent.cli import (
    baseline,
    commission,
    demo,
    diagnose,
    evaluate,
    export,
    inspection,
    operate,
    replay,
    report,
    run,
    simulate,
    train,
    watch,
)
from agent.cli.errors import reporting_errors

# In the order of `ivwatch --help`.
COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo.demo,
    "init": commission.init,
    "check": commission.check,
    "probe": commission.probe,
    "run": run.run,
    "diagnose": diagnose.diagnose,
    "replay": replay.replay,
    "baseline": baseline.baseline,
    "status": inspection.status,
    "alarms": inspection.alarms,
    "log": inspection.log,
    "ack": operate.ack,
    "shelve": operate.shelve,
    "unshelve": operate.unshelve,
    "export": export.export,
    "report": report.report,
    "watch": watch.watch,
    "simulate": simulate.simulate,
    "train": train.train,
    "evaluate": evaluate.evaluate,
}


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
        app.command(name, help=text, short_help=text.partition("\n")[0])(reporting_errors(command))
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
