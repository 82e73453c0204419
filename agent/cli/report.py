"""`ivwatch report`."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.errors import require_extra
from agent.cli.options import Config, Json, State, site_from
from agent.cli.output import open_output, progress, remark, write_json
from agent.cli.reading import FileFlags, read_files, takes_file_flags
from agent.cli.replay import feed, with_baselines
from agent.cli.stored import Since, Subject, Until, open_state, period, select, state_files
from agent.system.errors import UsageError

if TYPE_CHECKING:
    from agent.config.settings import Site
    from agent.sources.files import Recording
    from agent.store.reader import Reader

_FOREVER = 1e6  # days
_SCRATCH = 4000.0  # MB


@takes_file_flags
def report(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", readable=False, help="Data files, in place of the stored history."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", metavar="FILE", readable=False, help="The page to write.")
    ] = None,
    since: Since = None,
    until: Until = None,
    config: Config = None,
    state: State = None,
    array: Subject = None,
    json: Json = False,
    *,
    flags: FileFlags,
) -> None:
    """Write one HTML page with the curves behind each alarm, and each array's history.

    The page works offline, on a phone and in print. Files are judged as `replay` would judge them, with the
    baselines of --state, and nothing is stored or published.

    Example: ivwatch report --since 30d --output roof.html
    """
    from agent.messages.base import SCHEMA
    from agent.messages.words import counted, size
    from agent.views.selection import Selection

    to_file = output is not None and str(output) != "-"
    if not to_file and (json or sys.stdout.isatty()):
        raise UsageError("name the page to write, as in --output report.html")
    if not files and flags != FileFlags():
        raise UsageError("the flags for reading data files were given, but no file")
    with require_extra("report"):
        from agent.report.content import compile_report
        from agent.report.page import render
    notes: dict[str, None] = {}

    def warn(text: str) -> None:
        if text not in notes:
            notes[text] = None
            remark(text)

    with ExitStack() as stack:
        site: Site | None
        if files:
            site, selection = site_from(config), Selection(array, None, *period(since, until))
            out = stack.enter_context(open_output(output, [*files, *state_files(state, site)]))
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ivwatch-")))
            with read_files(files, site, array, flags, "Diagnosing", by_time=True) as recordings:
                reader = _replayed(recordings, site, state, scratch, warn)
        else:
            reader, site = open_state(config, state)
            selection = select(reader, site, array, None, since, until)
            out = stack.enter_context(open_output(output, state_files(state, site)))
            if site is None:
                warn("Without the site file there are no expected curves: name it with --config.")
        with progress("Drawing", 1.0) as done:
            found = compile_report(reader, site, selection, warn, done)
        page = render(found, [file.name for file in files or ()], list(notes)).encode()
        out.flush()
        out.buffer.write(page)

    counts = {"array": len(found.arrays), "verdict": found.counts.total(), "alarm": len(found.alarms)}
    if json:
        summary = {"schema": SCHEMA, "site": found.status.overview.site, "output": output, "bytes": len(page)}
        write_json(sys.stdout, summary | {f"{noun}s": count for noun, count in counts.items()})
    elif to_file:
        contents = ", ".join(counted(count, noun) for noun, count in counts.items())
        remark(f"Wrote {output} ({size(len(page))}): {contents}.")


def _replayed(
    recordings: Iterator["Recording"],
    site: "Site",
    state: Path | None,
    scratch: Path,
    warn: Callable[[str], None],
) -> "Reader":
    """Run the recordings into a store of their own, so that one path leads from there to the page."""
    from agent.config.storage import StorageSettings
    from agent.pipeline import Pipeline
    from agent.store.reader import Reader
    from agent.store.store import Store

    def prepared() -> Iterator["Recording"]:
        for recording in with_baselines(recordings, state, scratch):
            if recording.record.time is None:
                warn("Some measurements have no time: they are shown as made now, one interval apart.")
            yield recording

    keep = StorageSettings(
        max_megabytes=_SCRATCH, verdict_days=_FOREVER, sweep_days=_FOREVER, event_days=_FOREVER
    )
    with Store(scratch, site.name, keep) as store:
        feed(Pipeline(site, store), prepared())
    reader = Reader(scratch)
    overview = reader.overview()
    if overview.dropped.history:
        warn(f"Verdicts are missing, since {scratch.parent} could not hold them; TMPDIR names another place.")
    return reader
