"""The examples that `ivwatch simulate` writes."""

from collections.abc import Callable, Iterator, Sequence

from models.training.conditions import Condition
from models.training.curricula import COMMON
from models.training.examples import Labelled, simulated
from models.training.simulation import Simulation

_WRITING = 1  # keeps these draws apart from those of `train` and `evaluate` with the same seed


def samples(
    simulation: Simulation,
    faults: Sequence[str],
    count: int,
    seed: int,
    progress: Callable[[float], None],
    warn: Callable[[str], None],
) -> Iterator[Labelled]:
    """Return `count` examples of each of these faults, or else of the common ones that the array can have.

    A named fault that the array cannot have is refused at once, before anything is written.
    """
    named = [Condition.parse(text, simulation.array) for text in faults]
    if named:
        list(simulated(simulation, [(each, 1) for each in named], (seed, _WRITING)))
    counts = [(each, count) for each in named or COMMON.conditions(simulation.array)]
    return simulated(simulation, counts, (seed, _WRITING), progress, None if named else warn)
