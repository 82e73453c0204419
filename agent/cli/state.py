"""`ivwatch backup` and `restore`."""

import sys
from pathlib import Path
from typing import Annotated

from agent.cli.options import Shared, argument, option
from agent.system.errors import UsageError
from agent.system.locations import state_folder
from agent.system.output import check_writable, open_output, remark, write_lines, write_result


def backup(
    shared: Shared, output: Annotated[Path | None, option("FILE", "The backup to write.")] = None
) -> None:
    """Copy history, alarms, baselines and undelivered events into one file, while the daemon runs on.

    The site file, and the models and passwords that it names, are not in it.

    Example: ivwatch backup --output roof.db
    """
    from agent.messages.words import size
    from agent.store.backup import back_up
    from agent.store.opening import read_state_and_site, state_files

    if output is None or str(output) == "-":
        raise UsageError("name the file to write, as in --output roof.db")
    reader, site = read_state_and_site(shared.state, shared.config)
    check_writable("--output", output, state_files(shared.state, site))
    overview = reader.overview()
    back_up(state_folder(shared.state), output)
    if overview.storage_problem:
        remark("Warning: what the daemon could not store is not in the backup.")
    if shared.json:
        write_result(sys.stdout, site=overview.site, backup=output, bytes=output.stat().st_size)
    else:
        write_lines(sys.stdout, f"Backed {overview.site} up to {output}: {size(output.stat().st_size)}.")


def restore(
    source: Annotated[Path, argument("BACKUP", "A file from `ivwatch backup`, or a whole state folder.")],
    shared: Shared,
) -> None:
    """Bring a backup back, here or on a new card. Stop the daemon first.

    The database that it replaces is kept beside it.

    Example: ivwatch restore roof.db
    """
    from agent.store import backup
    from agent.store.opening import read_state

    folder = state_folder(shared.state)
    with open_output(shared.output, [source]) as out:
        replaced = backup.restore(source, folder)
        site = read_state(folder).overview().site
        if shared.json:
            write_result(out, site=site, state=folder, replaced=replaced)
        else:
            kept = f" The database that was there is now {replaced.name}." if replaced else ""
            write_lines(out, f"Restored {site} to {folder}.{kept}")
