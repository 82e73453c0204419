"""`ivwatch status`, `alarms`, `log`, `export`, `energy` and `report`, which only read."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from agent.cli.options import FileFlags, Shared, SurveyOption, argument, option, switch
from agent.system.errors import UsageError, require_extra
from agent.system.output import open_data_output, open_output, remark
from agent.system.times import parse_period

if TYPE_CHECKING:
    from agent.views.inspection import Inspection

# What fits on a terminal's screen
_SCREEN_OF_ALARMS = 10
_SCREEN_OF_LOG = 20
_FLAGS_WITHOUT_FILES = "the flags for reading data files were given, but no file"

KindOption = Annotated[str | None, option("KIND", "Only this kind, such as short_circuit.")]
SinceOption = Annotated[
    str | None, option("TIME", 'From then on: 2h, 3d, today, 2026-06-01 or "2026-06-01 11:00".')
]
UntilOption = Annotated[str | None, option("TIME", "Before then; written like --since.")]
AllOption = Annotated[bool, switch("Leave nothing out, however long it gets.", "--all")]
_Files = Annotated[list[Path] | None, argument("FILE", "Data files, in place of the stored history.")]
LastOption = Annotated[int | None, option("N", "Only the last N.", min=0, max=10**9)]


@dataclass(frozen=True)
class _Stored(Shared):
    array: Annotated[str | None, option("NAME", "Only this array, or device.")] = None

    @contextmanager
    def inspect(
        self, kind: str | None = None, since: str | None = None, until: str | None = None, data: bool = False
    ) -> Iterator["Inspection"]:
        """Open the state, and the output; one for `data` may be compressed."""
        from agent.store.opening import read_state_and_site, state_files
        from agent.store.reader import Selection
        from agent.views.inspection import Inspection, check_names

        reader, site = read_state_and_site(self.state, self.config)
        check_names(reader, site, self.array, kind)
        selection = Selection(self.array, kind, *parse_period(since, until))
        with (open_data_output if data else open_output)(self.output, state_files(self.state, site)) as out:
            given = {"--config": self.config, "--state": self.state}
            places = (word for flag, path in given.items() if path for word in (flag, str(path)))
            yield Inspection(reader, site, selection, out, self.json, tuple(places))


def status(stored: _Stored, everything: AllOption = False) -> None:
    """Show alarms, arrays, devices, broker and disk on one screen.

    Example: ivwatch status
    """
    with stored.inspect() as inspection:
        inspection.status(everything)


def alarms(
    stored: _Stored,
    active: Annotated[bool, switch("Only the active alarms.", "--active")] = False,
    history: Annotated[bool, switch("Every cleared alarm as well.", "--history", "--all")] = False,
    details: Annotated[bool, switch("The evidence for cleared alarms too.", "--details")] = False,
    kind: KindOption = None,
    since: SinceOption = None,
    until: UntilOption = None,
    last: LastOption = None,
) -> None:
    """Show the active alarms with their evidence, and the cleared ones with what they cost.

    A terminal gets the last 10 cleared alarms, unless --history, --since or --last asks for others.

    Example: ivwatch alarms --array east --since 30d
    """
    if active and history:
        raise UsageError("--active leaves out what --history asks for: give one of them")
    with stored.inspect(kind, since, until) as inspection:
        if last is None and inspection.out.isatty() and not (history or since or stored.json):
            last = _SCREEN_OF_ALARMS
        inspection.alarms(not active, last, details)


def log(
    stored: _Stored,
    follow: Annotated[bool, switch("Keep printing what is stored.", "--follow", "-f")] = False,
    level: Annotated[
        Literal["info", "warning", "minor", "major", "critical"],
        typer.Option(help="The least to show. Faulty verdicts are warnings; events have their severity."),
    ] = "info",
    events: Annotated[bool, switch("Only alarm events.", "--events")] = False,
    details: Annotated[bool, switch("Add extents, reasons and advice.", "--details")] = False,
    everything: AllOption = False,
    kind: KindOption = None,
    since: SinceOption = None,
    until: UntilOption = None,
    last: LastOption = None,
) -> None:
    """Show verdicts and alarm events in order of time.

    A terminal, and --follow, start with the last 20, unless --all, --since or --last asks for others.
    --kind also takes healthy, fault and inconclusive.

    Example: ivwatch log --array east --since 2h --level warning --follow
    """
    if follow and until:
        raise UsageError("--follow has no end, so it cannot be given with --until")
    if follow:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    with stored.inspect(kind, since, until) as inspection:
        watched = follow or (inspection.out.isatty() and not stored.json)
        if last is None and watched and not (everything or since):
            last = _SCREEN_OF_LOG
            remark(f"The last {last} at most; --since or --all shows more, and --level warning only trouble.")
        inspection.log(level, events, details, last, follow)


def export(
    stored: _Stored,
    verdicts: Annotated[
        bool, switch("A row for each verdict, with its figures and no points.", "--verdicts")
    ] = False,
    kind: KindOption = None,
    since: SinceOption = None,
    until: UntilOption = None,
) -> None:
    """Write the stored sweeps and their verdicts as CSV, which `diagnose` and `replay` read back.

    An --output that ends in .gz is compressed. --kind also takes healthy, fault and inconclusive.

    Example: ivwatch export --array east --since 7d --output east.csv
    """
    with stored.inspect(kind, since, until, data=True) as inspection:
        inspection.export(verdicts, stored.output)


def energy(
    shared: Shared,
    flags: FileFlags,
    files: _Files = None,
    by: Annotated[
        Literal["day", "month", "year", "all"], typer.Option(help="The period of each line.")
    ] = "month",
    since: SinceOption = None,
    until: UntilOption = None,
) -> None:
    """Say what each array produced, and what it lost to outages, faults, shade, dirt and its inverter.

    Files are judged as `replay` would judge them, and nothing is stored or published. --by all adds the
    rate of ageing. An --output that ends in .csv gets CSV, in Wh.

    Example: ivwatch energy --by month --since 2026-01-01 --output energy.csv
    """
    from agent.history.energy import Accounts
    from agent.sources.replay import watch_of
    from agent.store.opening import state_files
    from agent.views.energy import write_accounts

    if not files and flags != FileFlags():
        raise UsageError(_FLAGS_WITHOUT_FILES)
    data = shared.data(files, flags, check_models=bool(files))
    period, only = parse_period(since, until), data.defaults.array
    kept = [*data.paths, *state_files(shared.state, data.site)]
    with open_output(shared.output, kept) as out, watch_of(data, shared.state) as watch:
        accounts = Accounts(data.site, watch, period, only.name if only else None)
        write_accounts(out, accounts, by, shared.output, shared.json)


def report(
    stored: _Stored,
    flags: FileFlags,
    files: _Files = None,
    output: Annotated[Path | None, option("FILE", "The page to write.")] = None,
    since: SinceOption = None,
    until: UntilOption = None,
    survey: SurveyOption = None,
) -> None:
    """Write one HTML page with the curves behind each alarm, and each array's history.

    The page works offline, on a phone and in print. Files are judged as `replay` would judge them, with the
    baselines of --state, and nothing is stored or published. Sweeps of many strings give a survey of them.

    Example: ivwatch report --since 30d --output roof.html
    """
    to_file = output is not None and str(output) != "-"
    if not to_file and (stored.json or sys.stdout.isatty()):
        raise UsageError("name the page to write, as in --output report.html")
    if not files and (flags != FileFlags() or survey):
        raise UsageError(_FLAGS_WITHOUT_FILES)
    with require_extra("report"):
        from agent.report.page import ReportWriter
    writer = ReportWriter(files or ())
    if files:
        data = stored.data(files, flags)
        writer.write_from_files(output, data, stored.state, parse_period(since, until), survey)
    else:
        with stored.inspect(None, since, until) as found:
            writer.write(found.out, found.reader, found.site, found.selection)
    if to_file:
        writer.sum_up(output, stored.json)
