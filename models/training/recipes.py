"""The general method's examples: for any array, as the shipped models learn them, or for one."""

import math
import multiprocessing
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from models.diagnosis.card import ModelClass
from models.features.general import SHAPE_FEATURES
from models.physics.array import Array
from models.training import point_examples, sweep_examples
from models.training.examples import Examples
from models.training.trainer import FEWEST, Progress
from models.types import Floats

_BATCH = 2000  # rows from one seed, for one array
_Arrays = Array | Callable[[np.random.Generator], Array]  # one array, or a draw of any


@dataclass(frozen=True)
class Recipe:
    method: str
    classes: Mapping[ModelClass, float]  # with how often each is drawn
    examples: Callable[[Array, ModelClass, np.random.Generator], list[Floats]]
    shape_features: int
    rows: int
    layers: tuple[int, ...]
    epochs: int

    def draw(self, arrays: _Arrays, rows: int, seed: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return about so many rows of features, and the number of each row's class."""
        rng = np.random.default_rng(seed)
        classes, weights = list(self.classes), np.cumsum(list(self.classes.values()))
        features: list[Floats] = []
        labels: list[int] = []
        while len(labels) < rows:
            label = int(weights.searchsorted(rng.random() * weights[-1]))
            found = self.examples(arrays(rng) if callable(arrays) else arrays, classes[label], rng)
            features += found
            labels += [label] * len(found)
        return np.array(features, dtype=np.float32), np.array(labels)

    def _kept(
        self, arrays: _Arrays, rows: int, keep: Path | None, seed: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        if keep is None:
            return self.draw(arrays, rows, seed)
        path = keep / f"{self.method}-{rows}-{'-'.join(map(str, seed))}.npz"
        if not path.exists():
            np.savez(unfinished := path.with_suffix(".partial.npz"), *self.draw(arrays, rows, seed))
            unfinished.replace(path)
        with np.load(path) as kept:
            return kept["arr_0"], kept["arr_1"]

    def draw_batches(
        self,
        arrays: _Arrays,
        rows: int,
        seeds: Sequence[tuple[int, ...]],
        progress: Progress = lambda _: None,
        keep: Path | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw so many rows from each seed, on all cores. The result does not depend on their number.

        Each batch is saved in the folder to `keep`, and is not drawn again if it is there.
        """
        batches = []
        # A forked worker could inherit a lock that the progress bar's thread holds.
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
            for batch in (pool.map if len(seeds) > 1 else map)(
                partial(self._kept, arrays, rows, keep), seeds
            ):
                batches.append(batch)
                progress(len(batches) / len(seeds))
        features, labels = (np.concatenate(parts) for parts in zip(*batches, strict=True))
        return features, labels


RECIPES = {
    "curve": Recipe(
        "general",
        sweep_examples.CLASSES,
        sweep_examples.examples,
        SHAPE_FEATURES,
        2_400_000,
        (256, 192, 128),
        16,
    ),
    "point": Recipe(
        "general-point", point_examples.CLASSES, point_examples.examples, 0, 240_000, (96, 64), 40
    ),
}


def general_examples(method: str, array: Array, rows: int, seed: int, progress: Progress) -> Examples:
    """Return about so many rows, of the classes that the array can show often enough to learn them."""
    recipe = next(recipe for recipe in RECIPES.values() if recipe.method == method)
    seeds = [(seed, batch) for batch in range(math.ceil(rows / _BATCH))]
    features, labels = recipe.draw_batches(array, math.ceil(rows / len(seeds)), seeds, progress)
    common = np.flatnonzero(np.bincount(labels) >= FEWEST)
    kept, classes = np.isin(labels, common), list(recipe.classes)
    return Examples(tuple(classes[n] for n in common), features[kept], common.searchsorted(labels[kept]))
