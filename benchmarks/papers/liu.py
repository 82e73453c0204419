"""Liu et al. (2022): VPMCD on six states of a string of 22 modules."""

import numpy as np

from benchmarks.papers.tables import accuracy, observed, show
from models.curves.curve import Curve
from models.features import key_values
from models.physics.array import Array, simulate
from models.physics.datasheet import Datasheet
from models.physics.faults import HEALTHY, Faults, Shade, Short
from models.physics.module import fit_module
from models.training.vpmcd import fit_vpmcd

ARRAY = Array(fit_module(Datasheet(8.62, 37.3, 8.1, 29.7, 0.047, -0.32, 60, 3)), 22, 1)  # table 1
# Section 4.1
STATES = {
    "normal": HEALTHY,
    "short circuit": Faults(shorts=(Short(3),)),
    "partial shading": Faults(shades=(Shade(2, 0.45),)),
    "degradation": Faults(series_ohms=10.0),
    "shading and short": Faults(shades=(Shade(1, 0.5),), shorts=(Short(2),)),
    "shading and open diodes": Faults(shades=(Shade(3, 0.5, bypass_open=True),)),
}
GRID = [(g, t) for g in range(100, 1001, 25) for t in range(10, 71, 5)]


def dataset(grid, rng=None):
    """With `rng`, the curves have 0.2 % of noise and the sensors scatter by 2 % and 1.5 K."""
    rows = []
    for faults in STATES.values():
        for g, t in grid:
            curve, weather = simulate(ARRAY, g, t, faults), (g, t)
            if rng:
                columns = (x + rng.normal(0, 0.002 * x.max(), len(x)) for x in (curve.voltage, curve.current))
                curve, weather = Curve(*columns), (g * rng.normal(1, 0.02), rng.normal(t, 1.5))
            rows.append(key_values.vpmcd_features(observed(ARRAY, curve, *weather)))
    return np.array(rows), np.repeat(np.arange(len(STATES)), len(grid))


def trial(features, labels, share, rng, bounded=False):
    """Return the accuracy after training on a random share of each state."""
    each = len(labels) // len(STATES)
    train = np.concatenate([rng.permutation(each) < share * each for _ in STATES])
    return accuracy(fit_vpmcd(features[train], labels[train], bounded), features[~train], labels[~train])


def run(quick):
    rng, grid, repeats = np.random.default_rng(5), GRID[:: 5 if quick else 1], 1 if quick else 10
    exact, noisy = dataset(grid), dataset(grid, rng)

    def mean(data, share, bounded=False):
        return float(np.mean([trial(*data, share, rng, bounded) for _ in range(repeats)]))

    show(
        f"Liu: accuracy on {len(exact[1])} curves split 70/30, mean of {repeats} splits, %",
        ["Curves", "the paper's rule", "with class ranges", "paper"],
        [
            ["exact", mean(exact, 0.7), mean(exact, 0.7, True), "98.6"],
            ["with noise and sensor errors", mean(noisy, 0.7), mean(noisy, 0.7, True), "91.4 (measured)"],
        ],
    )
    shares = range(10, 81, 35 if quick else 5)
    rows = [[f"{share} %", mean(exact, share / 100), mean(noisy, share / 100)] for share in shares]
    means = ["mean", *np.mean([row[1:] for row in rows], axis=0).tolist()]
    show(
        "Liu: accuracy by the share used for training, %",
        ["Share", "exact", "with errors"],
        [*rows, means, ["paper's mean", "97.62", "90.64 (measured)"]],
    )
