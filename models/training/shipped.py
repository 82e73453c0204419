"""Rebuild the shipped models: python -m models.training.shipped [OPTION...] [NAME...]"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from models.diagnosis.card import ModelCard, TrainingSummary
from models.diagnosis.onnx_model import TRAINED
from models.features.methods import METHODS
from models.training.catalogue import any_array, module_types
from models.training.network import fit_network
from models.training.recipes import RECIPES
from models.training.stages import write_model

_BATCH = 10_000  # rows from one seed
_HELD_OUT = 30_000  # rows


def rebuild(
    name: str, folder: Path, seed: int = 1, share: float = 1.0, keep: Path | None = None
) -> ModelCard:
    """Train a shipped model on `share` of its rows, and write it and its card into the folder."""
    recipe = RECIPES[name]
    modules = module_types(max(round(2400 * share), 40), np.random.default_rng(seed))
    unseen, seen = modules[: len(modules) // 8], modules[len(modules) // 8 :]
    rows = round(recipe.rows * share)
    batches = [(seed, 1, n) for n in range(-(-rows // _BATCH))]
    features, labels = recipe.draw_batches(partial(any_array, seen), min(rows, _BATCH), batches, keep=keep)
    network = fit_network(
        features,
        labels,
        shape_features=recipe.shape_features,
        layers=recipe.layers,
        epochs=recipe.epochs,
        seed=seed,
    )
    held_out, truth = recipe.draw(partial(any_array, unseen), min(rows // 25, _HELD_OUT), (seed, 2))
    known = np.unique(labels)
    answers = known[network.probabilities(held_out).argmax(axis=1)]
    classes = list(recipe.classes)
    training: TrainingSummary = {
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
    card = ModelCard(
        recipe.method, METHODS[recipe.method].version, tuple(classes[n] for n in known), training
    )
    write_model(network.to_onnx(), card, folder / f"{name}.onnx")
    (folder / f"{name}.json").write_text(card.to_json() + "\n")
    return card


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(RECIPES)}; all by default")
    parser.add_argument("--output", type=Path, default=TRAINED, metavar="FOLDER")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="for the examples, to resume a run that was stopped"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(RECIPES):
        parser.error(f"no shipped model is named {', '.join(sorted(unknown))}")
    if arguments.keep:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    for name in arguments.names or RECIPES:
        print(name, rebuild(name, arguments.output, arguments.seed, keep=arguments.keep).training["held_out"])


if __name__ == "__main__":
    main()
