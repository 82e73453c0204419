"""The two papers on one shaded 250 W module: PCA and LDA on its maximum power point, and Atiyah's PCA.

Their measurements are not public and their shadows are only in figures, so both are assumed from the text.
"""

import numpy as np

from benchmarks.papers.tables import accuracy, observed, show
from models.curves.curve import Curve
from models.features import curve_pca, key_values
from models.physics.array import Array, simulate
from models.physics.datasheet import Datasheet
from models.physics.faults import HEALTHY, Faults, Shade
from models.physics.module import fit_module
from models.training.centres import fit_curve_centres, fit_discriminant, fit_nearest_centre

MODULE = Array(fit_module(Datasheet(8.64, 37.67, 8.21, 30.52, 0.02, -0.36, 60, 3)), 1, 1)
# One bypass diode conducts; two do at once; two do in turn.
STATES = (
    HEALTHY,
    Faults(shades=(Shade(1 / 3, 0.7, cells=12),)),
    Faults(shades=(Shade(2 / 3, 0.8, cells=12),)),
    Faults(shades=(Shade(1 / 3, 0.4, cells=12), Shade(1 / 3, 0.7, cells=12))),
)
MPP_METHODS = {"mpp-pca": fit_nearest_centre, "mpp-lda": fit_discriminant}
# The middle of each range in table 6 of the paper on the maximum power point
JUNE = ((457, 37), (692, 49), (998, 64), (975, 61), (806, 58), (617, 50))


def measured(faults, g, t, rng):
    curve = simulate(MODULE, g, t, faults, points=101)
    noisy = Curve(*(x + rng.normal(0, 0.002 * x.max(), len(x)) for x in (curve.voltage, curve.current)))
    return observed(MODULE, noisy, g * rng.normal(1, 0.003), t)


def dataset(extract, weathers, rng, states=STATES):
    """`weathers` has a list of irradiance and temperature for each state."""
    rows = [extract(measured(f, g, t, rng)) for f, own in zip(states, weathers, strict=True) for g, t in own]
    return np.array(rows), np.repeat(np.arange(len(states)), [len(own) for own in weathers])


def quarter_hour(air, rng):
    """Return 30 readings of a spring day, over which the light moves by up to a quarter, as in the paper."""
    level = rng.uniform(650, 900)
    light = level * (1 + rng.uniform(0.05, 0.25) * rng.uniform(-0.5, 0.5, 30))
    return [(g, air + 0.028 * (level + g) / 2) for g in light]


def any_days(count, rng):
    return [(g, rng.uniform(0, 35) + 0.028 * g) for g in rng.uniform(400, 1050, count)]


def mpp_trial(fit, rng):
    """Return the accuracy in the same quarter hours, on the June day, and on other days twice."""
    air = rng.uniform(8, 16)
    features, labels = dataset(key_values.mpp_features, [quarter_hour(air, rng) for _ in STATES], rng)
    train = np.arange(len(labels)) % 30 < 20
    model = fit(features[train], labels[train])
    unseen = dataset(key_values.mpp_features, [any_days(10, rng) for _ in STATES], rng)
    seasoned = fit(*dataset(key_values.mpp_features, [any_days(20, rng) for _ in STATES], rng))
    return (
        accuracy(model, features[~train], labels[~train]),
        accuracy(model, *dataset(key_values.mpp_features, [JUNE], rng, [HEALTHY])),
        accuracy(model, *unseen),
        accuracy(seasoned, *unseen),
    )


def run_mpp(quick):
    repeats = 2 if quick else 40
    splits = {
        "each class in its own quarter of an hour": "100",
        "that model, healthy on a June day": "100",
        "that model, all classes on other days": "",
        "trained and tested across days": "",
    }
    columns = []
    for fit in MPP_METHODS.values():
        found = np.array([mpp_trial(fit, np.random.default_rng([6, n])) for n in range(repeats)])
        columns += [found.mean(axis=0).tolist(), (found == 1).sum(axis=0).tolist()]
    show(
        f"MPP: accuracy with 80 points for training, mean of {repeats} set-ups, %",
        ["Split", "mpp-pca", "set-ups at 100", "mpp-lda", "set-ups at 100", "paper"],
        [[split, *values, paper] for (split, paper), *values in zip(splits.items(), *columns, strict=True)],
    )


def atiyah_trial(weathers, rng, states=STATES):
    """Train on two thirds of each class's curves.

    Return the worst class's recall by point in training, and the accuracy on the rest by point and by curve.
    """
    features, labels = dataset(curve_pca.features, weathers, rng, states)
    train = np.arange(len(labels)) % 3 < 2
    points, of_point = features.reshape(-1, 3), np.repeat(labels, curve_pca.POINTS)
    learnt = np.repeat(train, curve_pca.POINTS)
    right = (
        fit_nearest_centre(points[learnt], of_point[learnt]).probabilities(points).argmax(axis=1) == of_point
    )
    return (
        min(right[learnt & (of_point == label)].mean() for label in range(len(states))),
        right[~learnt].mean(),
        accuracy(fit_curve_centres(features[train], labels[train]), features[~train], labels[~train]),
    )


def own_light(rng):
    """Three curves a class, within the paper's 14 to 52 W/m² of each other; the levels are assumed."""
    levels = (900, *rng.permutation([800, 700, 600]))
    spans = zip(levels, (14, 25, 52, 15), strict=True)
    return [[(g, 15 + 0.028 * g) for g in level + span * rng.uniform(-0.5, 0.5, 3)] for level, span in spans]


def run_atiyah(quick):
    splits = {
        "each class in its own light": lambda rng: atiyah_trial(own_light(rng), rng),
        "the same, with no shade in any class": lambda rng: atiyah_trial(own_light(rng), rng, [HEALTHY] * 4),
        "all classes in the same light": lambda rng: atiyah_trial([own_light(rng)[0]] * 4, rng),
        "30 curves a class, across days": lambda rng: atiyah_trial([any_days(30, rng)] * 4, rng),
    }
    repeats, rows = 2 if quick else 40, [["paper", "88", "98", ""]]
    for split, trial in splits.items():
        found = [trial(np.random.default_rng([7, n])) for n in range(repeats)]
        rows.append([split, *np.mean(found, axis=0).tolist()])
    show(
        f"Atiyah: mean of {repeats} set-ups, %",
        ["Split", "points of the worst class, training", "points, validation", "curves, validation"],
        rows,
    )
