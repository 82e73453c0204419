"""Rebuild the shipped models: python -m models.training.shipped [--output FOLDER] [NAME...]"""

import argparse
import functools
import multiprocessing
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from models.diagnosis.card import Card, ModelClass
from models.diagnosis.onnx_model import TRAINED
from models.features import general
from models.physics.array import Array
from models.training import catalogue, point_examples, sweep_examples
from models.training.export import write_model
from models.training.network import fit_network
from models.types import Floats

_BATCH = 5000  # rows from one seed, so that the result does not depend on the number of cores


@dataclass(frozen=True)
class Recipe:
    method: str
    classes: Mapping[ModelClass, float]  # with how often each is drawn
    examples: Callable[[Array, ModelClass, np.random.Generator], list[Floats]]
    shape_features: int
    rows: int
    layers: tuple[int, ...]
    epochs: int

    def draw(
        self, arrays: Callable[[np.random.Generator], Array], rows: int, seed: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return about so many rows of features, and the number of each row's class."""
        rng = np.random.default_rng(seed)
        classes, weights = list(self.classes), np.cumsum(list(self.classes.values()))
        features: list[Floats] = []
        labels: list[int] = []
        while len(labels) < rows:
            label = int(weights.searchsorted(rng.random() * weights[-1]))
            found = self.examples(arrays(rng), classes[label], rng)
            features += found
            labels += [label] * len(found)
        return np.array(features, dtype=np.float32), np.array(labels)


RECIPES = {
    "curve": Recipe(
        "general",
        sweep_examples.CLASSES,
        sweep_examples.examples,
        general.SHAPE_FEATURES,
        800_000,
        (256, 192, 128),
        36,
    ),
    "point": Recipe(
        "general-point", point_examples.CLASSES, point_examples.examples, 0, 240_000, (96, 64), 40
    ),
}


def rebuild(name: str, folder: Path, seed: int = 1, share: float = 1.0) -> Card:
    """Train a shipped model on `share` of its rows, and write it and its card into the folder."""
    recipe = RECIPES[name]
    modules = catalogue.module_types(max(round(2400 * share), 40), np.random.default_rng(seed))
    unseen, seen = modules[: len(modules) // 8], modules[len(modules) // 8 :]
    rows = round(recipe.rows * share)
    batches = [(seed, 1, n) for n in range(-(-rows // _BATCH))]
    draw = functools.partial(recipe.draw, functools.partial(catalogue.any_array, seen), min(rows, _BATCH))
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        features, labels = (np.concatenate(parts) for parts in zip(*pool.map(draw, batches), strict=True))
    network = fit_network(
        features,
        labels,
        shape_features=recipe.shape_features,
        layers=recipe.layers,
        epochs=recipe.epochs,
        seed=seed,
    )
    held_out, truth = recipe.draw(functools.partial(catalogue.any_array, unseen), rows // 25, (seed, 2))
    known = network.classifier.classes_
    answers = known[network.probabilities(held_out).argmax(axis=1)]
    classes = list(recipe.classes)
    training = {
        "command": f"python -m models.training.shipped {name} --seed {seed}",
        "data": "simulated and labelled by the simulator; datasheets from pvlib's CEC table, and made up",
        "rows": len(labels),
        "module_types": len(seen),
        "layers": recipe.layers,
        "held_out": {
            "rows": len(truth),
            "module_types": len(unseen),
            "accuracy": round(float((answers == truth).mean()), 4),
            "recall": {
                classes[n].name: round(float((answers[truth == n] == n).mean()), 3) for n in np.unique(truth)
            },
        },
    }
    card = Card(recipe.method, general.VERSION, tuple(classes[n] for n in known), training)
    write_model(network.to_onnx(), card, folder / f"{name}.onnx")
    (folder / f"{name}.json").write_text(card.to_json() + "\n")
    return card


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(RECIPES)}; all by default")
    parser.add_argument("--output", type=Path, default=TRAINED, metavar="FOLDER")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(RECIPES):
        parser.error(f"no shipped model is named {', '.join(sorted(unknown))}")
    for name in arguments.names or RECIPES:
        print(name, rebuild(name, arguments.output, arguments.seed).training["held_out"])


if __name__ == "__main__":
    main()
