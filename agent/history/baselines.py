"""The healthy references that a state folder holds."""

from collections.abc import Callable

from agent.config.settings import ArraySettings
from agent.store.queries import Queries
from models.diagnosis.baseline import Baseline, BaselineError


def stored_baseline(store: Queries, array: ArraySettings, warn: Callable[[str], None]) -> Baseline | None:
    """Return the array's baseline. One that no longer fits is reported and left out."""
    stored = store.baseline(array.name)
    if stored is None or not stored.text:
        return None
    try:
        return Baseline.from_json(stored.text, array.array)
    except BaselineError as error:
        warn(f"The baseline of {array.name} is not used: {error}")
        return None
