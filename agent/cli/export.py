"""`ivwatch export`."""

import gzip
import io
from contextlib import ExitStack
from typing import Annotated

import typer

from agent.cli.options import Config, Json, Output, State
from agent.cli.output import open_output, remark
from agent.cli.stored import Kind, Since, Subject, Until, nothing_found, open_state, select, state_files


def export(
    verdicts: Annotated[
        bool, typer.Option("--verdicts", help="A row for each verdict, with its figures and no points.")
    ] = False,
    kind: Kind = None,
    since: Since = None,
    until: Until = None,
    config: Config = None,
    state: State = None,
    array: Subject = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Write the stored sweeps and their verdicts as CSV, which `diagnose` and `replay` read back.

    An --output that ends in .gz is compressed. --kind also takes healthy, fault and inconclusive.

    Example: ivwatch export --array east --since 7d --output east.csv
    """
    from agent.messages.words import counted
    from agent.views.export import write_json_lines, write_sweeps, write_verdicts

    reader, site = open_state(config, state)
    found = select(reader, site, array, kind, since, until).verdicts(reader, measurements=not verdicts)
    with ExitStack() as stack:
        out = stack.enter_context(open_output(output, state_files(state, site)))
        if output and output.suffix == ".gz":
            packed = gzip.GzipFile("", "wb", 6, out.buffer)
            out = stack.enter_context(io.TextIOWrapper(packed, "utf-8", newline=""))
        if json or verdicts:
            written, bare = (write_json_lines if json else write_verdicts)(out, found), 0
        else:
            written, bare = write_sweeps(out, found)
    if not (written or bare):
        remark(nothing_found(reader, "verdict"))
    elif output:
        remark(f"Wrote {counted(written, 'verdict' if verdicts or json else 'measurement')} to {output}.")
    if bare:
        remark(f"Left out {counted(bare, 'verdict')} with no points, dark or too old; --verdicts has them.")
