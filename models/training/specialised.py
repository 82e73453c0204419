"""The shipped models' own examples, drawn for one array."""

import functools
import math
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from models.physics.array import Array
from models.training.examples import Examples
from models.training.shipped import RECIPES, Recipe
from models.training.trainer import FEWEST

_BATCH = 2000  # rows from one seed, so that the result does not depend on the number of cores


def general_examples(
    method: str, array: Array, rows: int, seed: int, progress: Callable[[float], None] = lambda share: None
) -> Examples:
    """Return about so many rows, of the classes that the array can show often enough to learn them."""
    recipe = next(recipe for recipe in RECIPES.values() if recipe.method == method)
    count = math.ceil(rows / _BATCH)
    draw = functools.partial(_draw, recipe, array, math.ceil(rows / count), seed)
    batches = []
    # A forked worker could inherit a lock that the progress bar's thread holds.
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for batch in (pool.map if count > 1 else map)(draw, range(count)):
            batches.append(batch)
            progress(len(batches) / count)
    features, labels = (np.concatenate(parts) for parts in zip(*batches, strict=True))
    common = np.flatnonzero(np.bincount(labels) >= FEWEST)
    kept, classes = np.isin(labels, common), list(recipe.classes)
    return Examples(tuple(classes[n] for n in common), features[kept], common.searchsorted(labels[kept]))


def _draw(recipe: Recipe, array: Array, rows: int, seed: int, batch: int) -> tuple[np.ndarray, np.ndarray]:
    return recipe.draw(lambda rng: array, rows, (seed, batch))
