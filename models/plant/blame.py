"""Who has changed? Members are measured against each other, so any step could be everybody else's.

Each candidate for "this one stayed as it was" gives an account of what the others did. The account that
needs the fewest and likeliest changes wins. A cost is how surprising a thing is: a step of x standard
deviations that is put down to chance costs x²/2, and a real change costs one of the constants below.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.types import Floats, Mask

MENDED = 2.0  # an open fault has gone
CLEANED = 3.0  # an array that lagged behind its sisters has caught up
SENSOR = 5.0  # a sensor reads otherwise
FALL = 6.0  # an array has a new fault
SHARED_FALL = 8.7  # several have, at the same time and so from one cause; this is for all of them
BEYOND = 11.0  # an array gives more than it ever could, which takes new modules
_MARGIN = 2.0  # by which an account must beat any other; if none does, more days will tell


@dataclass(frozen=True)
class Blame:
    steps: Floats  # of each member; 0 for those that stayed
    weather: float  # what the common weather really did, less what it seemed to
    stayed: Mask  # the members that stayed, and could have shown such a step


def blame(
    steps: Floats,
    errors: Floats,
    least: Floats,
    change_cost: Callable[[Floats], Floats],
    weather: float,
    weather_cost: Callable[[Floats], Floats],
    patient: bool,
    weather_may_stay: bool,
) -> Blame | None:
    """Return the best account of the members' steps against the common weather; None if it is not clear.

    A step is NaN for a member that has nothing to say, and no change if it is under `least`. `change_cost`
    prices rows of steps, and `weather_cost` steps of the weather, which seemed to take the step `weather`.
    Unless `patient`, the best account is taken however close the next one is, if that has changes too.
    With `weather_may_stay`, one account is that the weather stayed and every member moved.
    """
    known = ~np.isnan(steps)
    shifts = np.array(
        [*_around(steps[known], errors[known]), *[weather] * bool(weather_may_stay and np.isfinite(weather))]
    )
    true = np.where(known, steps + shifts[:, None], 0.0)
    changed = np.abs(true) >= least
    if not changed.any():
        return None
    price = change_cost(true)
    unlikeliest = np.minimum(price, FALL)  # a step that is too small to tell of may be real all the same
    falls = (changed & (price == FALL)).sum(axis=1, keepdims=True)
    price = np.where((price == FALL) & (falls > 1), SHARED_FALL / np.maximum(falls, 1), price)
    chance = np.where(known, (true / errors) ** 2 / 2, 0.0)
    costs = np.where(changed, price, np.minimum(chance, unlikeliest)).sum(axis=1)
    if np.isfinite(weather):
        costs += weather_cost(weather - shifts)
    best = int(np.argmin(costs))
    if not changed[best].any():
        return None
    size = np.abs(true[best][changed[best]]).min()
    rivals = (np.abs(shifts - shifts[best]) > size / 2) & (changed != changed[best]).any(axis=1)
    rivals &= patient | ~changed.any(axis=1)
    if (costs[rivals] < costs[best] + _MARGIN).any():
        return None
    stayed = known & ~changed[best] & (3 * errors < size)
    return Blame(np.where(changed[best], true[best], 0.0), weather - shifts[best], stayed)


def _around(steps: Floats, errors: Floats) -> Floats:
    """Return, for each member, the shift that leaves it and those like it where they were."""
    alike = np.abs(steps - steps[:, None]) < 2 * np.hypot(errors, errors[:, None])
    weights = alike / errors**2
    return np.asarray(-(weights @ steps) / weights.sum(axis=1))
