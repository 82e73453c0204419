"""Learning an array's baseline, and finding the one that a state folder holds."""

from collections.abc import Callable, Iterable
from pathlib import Path

from agent.config.settings import ArraySettings
from agent.store.folder import NoStoreError, StoreError
from agent.store.opening import read_state
from agent.store.queries import Queries
from agent.system.errors import blamed_on
from agent.system.output import remark
from models.diagnosis.baseline import ENOUGH, Baseline, BaselineError, learn_baseline
from models.diagnosis.types import Measurement


def stored_baseline(store: Queries, array: ArraySettings, warn: Callable[[str], None]) -> Baseline | None:
    """Return the array's baseline. One that no longer fits is reported and left out."""
    stored = store.baseline(array.name)
    if stored is None:
        return None
    try:
        return Baseline.from_json(stored.text, array.array)
    except BaselineError as error:
        warn(f"The baseline of {array.name} is not used: {error}")
        return None


def baseline_in(state: Path | None, array: ArraySettings) -> Baseline | None:
    """Return the array's baseline from the state folder, which is left untouched and need not exist."""
    try:
        return stored_baseline(read_state(state), array, remark)
    except NoStoreError:
        return None
    except StoreError as error:
        # The service's folder may be closed to this user, who did not ask for it.
        if state:
            raise
        remark(f"No baseline is used: {error}")
        return None


def baselined(state: Path | None, arrays: Iterable[ArraySettings]) -> list[ArraySettings]:
    """Return the arrays for which `baseline_in` is worth asking, without opening the state for each."""
    try:
        known = read_state(state).baseline_versions()
    except StoreError:
        return list(arrays)[:1]  # for it to say what is wrong
    return [array for array in arrays if array.name in known]


def learn(array: ArraySettings, measurements: Iterable[Measurement]) -> Baseline:
    with blamed_on(f"no baseline for {array.name}", BaselineError):
        return learn_baseline(array.array, measurements, array.min_irradiance)


def learn_from_history(array: ArraySettings, state: Path | None) -> Baseline:
    with blamed_on("there is no history to learn from, so name data files", NoStoreError):
        reader = read_state(state)
    # An array that misses its datasheet may never have been called healthy, and needs a baseline most.
    # The learning rejects a minority of bad measurements by itself, and warns of a majority.
    status = "healthy" if reader.healthy_count(array.name) >= ENOUGH else None
    return learn(array, reader.measurements(array.name, status))
