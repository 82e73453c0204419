"""Li's thesis, chapter IV: four features by six classifiers on eight conditions."""

from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np

from benchmarks.papers.tables import accuracy, observed, show
from models.curves.cleaning import BadSweepError
from models.curves.curve import Curve
from models.features import key_values, whole_curve
from models.features.methods import METHODS
from models.physics.array import Array, simulate
from models.physics.datasheet import Datasheet
from models.physics.faults import HEALTHY, Faults, Shade, Short
from models.physics.module import fit_module
from models.training.labels import make_class
from models.training.names import ClassifierName
from models.training.tuning import Reduction, tune

# Table IV-2. It gives no temperature coefficients or cell count: those of chapter III and 36 are assumed.
ARRAY = Array(fit_module(Datasheet(3.24, 21.58, 2.85, 17.55, 0.02, -0.36, 36, 1)), 3, 2)
# Table IV-3
CONDITIONS = {
    make_class([]): lambda u: HEALTHY,
    make_class(["partial_shading"], "PS1"): lambda u: Faults(shades=(Shade(1, u(0.1, 1)),)),
    make_class(["partial_shading"], "PS2"): lambda u: Faults(
        shades=(Shade(1, u(0.1, 1)), Shade(1, u(0.1, 1)))
    ),
    make_class(["short_circuit"], "SC1"): lambda u: Faults(shorts=(Short(1),)),
    make_class(["short_circuit"], "SC2"): lambda u: Faults(shorts=(Short(2),)),
    make_class(["open_string"]): lambda u: Faults(open_strings=1),
    make_class(["series_resistance"]): lambda u: Faults(series_ohms=u(0.5, 5)),
    make_class(["shunt_resistance"]): lambda u: Faults(shunt_ohms=u(20, 200)),
}
CLASSES = tuple(CONDITIONS)
PAPER = {"key-parameters": 0.9483, "direct": 0.9992, "rp": 0.9996, "gadf": 1.0}
RANDOM_ERROR, ENVIRONMENT_DB = 0.005, 35  # equations IV-1 and IV-2
NOISES = [(error, ENVIRONMENT_DB) for error in (0.0, 0.01, 0.02, 0.03, 0.04)] + [(RANDOM_ERROR, 25)]
COPIES = 5


@dataclass(frozen=True)
class Sample:
    label: int
    curve: Curve
    irradiance: float
    temperature: float

    def disturbed(self, rng, error=RANDOM_ERROR, decibels=ENVIRONMENT_DB):
        share = np.hypot(error, 10 ** (-decibels / 20))
        columns = (
            x + rng.normal(0, share * x.std(), len(x)) for x in (self.curve.voltage, self.curve.current)
        )
        return Sample(self.label, Curve(*columns), self.irradiance, self.temperature)

    @property
    def observation(self):
        return observed(ARRAY, self.curve, self.irradiance, self.temperature)


def samples(count, rng):
    """Return so many noiseless curves of each condition, with as many points as the thesis's."""
    found = []
    for label, draw in enumerate(CONDITIONS.values()):
        for g in rng.uniform(400, 1200, count):
            t = 20 + 30 * (g - 400) / 800 + rng.uniform(0, 30)
            found.append(Sample(label, simulate(ARRAY, g, t, draw(rng.uniform), points=330), g, t))
    return found


@dataclass(frozen=True)
class Data:
    observation: list
    labels: np.ndarray
    curves: np.ndarray  # equal for the copies of one curve
    unread: int  # too noisy for key points; they count as wrong

    @classmethod
    def of(cls, clean, rng, copies=1, noise=()):
        rows = []
        for number, sample in enumerate(clean):
            for _ in range(copies):
                try:
                    rows.append((sample.disturbed(rng, *noise).observation, sample.label, number))
                except BadSweepError:
                    continue
        observation, labels, curves = zip(*rows, strict=True)
        return cls(list(observation), np.array(labels), np.array(curves), len(clean) * copies - len(rows))

    def features(self, extract):
        return np.array([extract(observation) for observation in self.observation])

    def score(self, classifier, features):
        return (
            accuracy(classifier, features, self.labels) * len(self.labels) / (len(self.labels) + self.unread)
        )


def own_scale(observation):
    """GADF as equation IV-6 has it."""
    values = whole_curve.currents(observation)
    return whole_curve.angular_differences((values - values.min()) / np.ptp(values))


def without_slopes(observation):
    """The thesis's 6parasB, of table IV-8."""
    return key_values.key_parameters_features(observation)[:6]


def compare(train, test, extract, reduce, names):
    """Return each classifier, tuned, with its test accuracy."""
    features, unseen = train.features(extract), test.features(extract)
    reduction = reduce(features)
    tuned = {name: tune(name, reduction, features, train.labels, 0, train.curves) for name in names}
    return {name: (each, test.score(each.classifier, unseen)) for name, each in tuned.items()}


def run(quick):
    rng, names = np.random.default_rng(4), get_args(ClassifierName)
    train = Data.of(samples(10 if quick else 300, rng), rng, 2 if quick else COPIES)
    clean = samples(10 if quick else 300, rng)
    test, rows, best = Data.of(clean, rng), [], {}
    for method, paper in PAPER.items():
        reduce = Reduction.scaling if method == "key-parameters" else Reduction.by_pca
        found = compare(train, test, METHODS[method].features, reduce, names)
        winner, top = max(found.values(), key=lambda pair: pair[1])
        best[method] = winner.classifier
        rows.append([method, *(score for _, score in found.values()), top, winner.inputs, paper])
    show(
        f"Li IV: accuracy on {len(clean)} test curves after {len(train.labels)} for training, %",
        ["Features", *names, "best", "its inputs", "thesis"],
        rows,
    )
    rows = []
    for error, decibels in NOISES:
        noisy = Data.of(clean, rng, noise=(error, decibels))
        scores = (noisy.score(best[method], noisy.features(METHODS[method].features)) for method in PAPER)
        rows.append([f"{100 * error:g} %, {decibels} dB", *scores])
    show("Li IV: accuracy of each best classifier as noise rises, %", ["Error, environment", *PAPER], rows)
    _to_the_letter(train, test)


def _to_the_letter(train, test):
    fewest = partial(Reduction.by_pca, spare=(0,))
    readings = {
        **{f"{m}, no component past 98 %": (METHODS[m].features, fewest) for m in ("direct", "rp", "gadf")},
        "gadf, each curve on its own scale": (own_scale, Reduction.by_pca),
        "key-parameters without Rs and Rsh (thesis: 93.54)": (without_slopes, Reduction.scaling),
    }
    opened, rows = test.labels == CLASSES.index(make_class(["open_string"])), []
    for title, (extract, reduce) in readings.items():
        found = compare(train, test, extract, reduce, ("ann", "svm"))
        network = found["ann"][0]
        recall = accuracy(network.classifier, test.features(extract)[opened], test.labels[opened])
        rows.append([title, network.inputs, *(score for _, score in found.values()), recall])
    show("Li IV: to the letter, %", ["Features", "inputs", "ann", "svm", "open string, ann"], rows)
