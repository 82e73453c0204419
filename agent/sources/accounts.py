"""What the energy account is worked out from: data files, or else the state."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from agent.history.energy import stored_watch
from agent.sources.files import DataFiles
from agent.sources.replay import replayed_history
from agent.store.opening import read_state
from agent.system.errors import UsageError
from agent.system.output import remark, remarks_to
from drivers.files.records import DataFileError
from models.plant.watch import PlantWatch


@contextmanager
def watch_of(data: DataFiles, state: Path | None) -> Iterator[PlantWatch]:
    """Yield the plant model of the files, judged as `replay` would and not kept; or of the state."""
    if not data.paths:
        reader = read_state(state)
        if (stored := reader.overview().site) not in (None, data.site.name):
            raise UsageError(f"{data.site.path} is of site {data.site.name!r}, and the state of {stored!r}")
        yield stored_watch(reader, data.site)
        return
    data = with_sisters(data)
    with (
        data.read_history("Reading") as history,
        replayed_history(data, history, state, remark, "none") as (reader, _),
    ):
        yield stored_watch(reader, data.site)


def with_sisters(data: DataFiles) -> DataFiles:
    """Return the files for all arrays where --array only chooses among them, since each needs its sisters."""
    if data.defaults.array is None or len(data.site.arrays) == 1:
        return data
    whole = replace(data, defaults=replace(data.defaults, array=None))
    try:
        with remarks_to(lambda _: None), whole.read_history("Reading") as history:
            deque(history, 0)
    except (DataFileError, UsageError):  # the files name no arrays, or some that the site lacks
        return data
    return whole
