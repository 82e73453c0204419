"""Class discrimination by variable predictive models: equations 8 to 14 of Liu et al. (2022).

In each class every feature is predicted from the others, and the class that predicts best wins.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from models.training.stages import Affine, Classifier, Graph, calibrated, principal_plane
from models.types import Floats

_RANK = 1e-9  # singular values below this share of the largest are dropped
_RARE = 0.01  # the share of a class that lies beyond either end of its usual range
_EXACT = 1e-18  # a sum of squared errors that is rounding alone


@dataclass(frozen=True)
class Terms:
    """Every product of two of a row's values, the first of which is a one."""

    width: int

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations_with_replacement(range(self.width), 2))

    def __call__(self, rows: Floats) -> Floats:
        left, right = np.array(self.pairs).T
        return np.asarray(rows[:, left] * rows[:, right])

    def add_to(self, graph: Graph, rows: str) -> str:
        left, right = (graph.op("Gather", rows, side, axis=1) for side in np.array(self.pairs, np.int64).T)
        return graph.op("Mul", left, right)


@dataclass(frozen=True)
class Fitness:
    """Minus the logarithm of each class's sum of squared errors, which span many decades."""

    errors: Floats  # from terms to each error of each class
    floors: Floats  # zero for an error that counts only on one side
    sums: Floats  # from errors to their class

    def __call__(self, terms: Floats) -> Floats:
        scores: Floats = -np.log(np.maximum(terms @ self.errors, self.floors) ** 2 @ self.sums + _EXACT)
        return scores

    def add_to(self, graph: Graph, terms: str) -> str:
        errors = graph.op("Max", graph.op("MatMul", terms, self.errors), self.floors)
        sums = graph.op("MatMul", graph.op("Mul", errors, errors), self.sums)
        return graph.op("Neg", graph.op("Log", graph.op("Add", sums, _EXACT)))


def fit_vpmcd(features: Floats, labels: np.ndarray, bounded: bool = True) -> Classifier:
    """If `bounded`, the distance beyond a class's own range of a feature is an error too.

    The paper has no such term, and no need of it with faults of one size. With faults of any size, the
    regressions of a short or an open string pass right through the healthy array.
    """
    width, classes = features.shape[1], int(labels.max()) + 1
    with_one = Affine(np.eye(width, width + 1, 1), np.concatenate([[1.0], -features.mean(axis=0)]))
    terms = Terms(width + 1)
    values = terms(with_one(features))
    errors, floors = [], []
    for label, target in itertools.product(range(classes), range(1, width + 1)):
        own = values[labels == label]
        errors.append(_best_model(own, terms, target))
        floors.append(-np.inf)
        if bounded:
            errors += _beyond_range(own, terms, target)
            floors += [0.0, 0.0]
    sums = np.repeat(np.eye(classes), len(errors) // classes, axis=0)
    fitness = Fitness(np.column_stack(errors), np.array(floors), sums)
    stages = (with_one, terms, fitness, calibrated(fitness(values), labels))
    return Classifier(stages, principal_plane(features), classes)


def _best_model(values: Floats, terms: Terms, target: int) -> Floats:
    """Return the weights of the terms that give the error in predicting one feature.

    Models are compared by leave-one-out error. By the paper's training error the largest would always win.
    """
    column = terms.pairs.index((0, target))
    wanted, best, least = values[:, column], np.zeros(values.shape[1]), np.inf
    for columns in _models(terms, target):
        basis, sizes, axes = np.linalg.svd(values[:, columns], full_matrices=False)
        rank = np.count_nonzero(sizes > _RANK * sizes[0])
        basis, along = basis[:, :rank], wanted @ basis[:, :rank]
        leverage = (basis**2).sum(axis=1)
        error = (((wanted - basis @ along) / np.maximum(1 - leverage, 1e-6)) ** 2).sum()
        if error < least and len(columns) < len(values):
            least, best = error, np.zeros(values.shape[1])
            best[columns] = (along / sizes[:rank]) @ axes[:rank]
    best[column] = -1.0
    return best


def _beyond_range(values: Floats, terms: Terms, target: int) -> list[Floats]:
    """Return the weights of the terms that give how far a feature lies below and above its usual range."""
    one, feature = np.eye(values.shape[1])[[terms.pairs.index((0, 0)), terms.pairs.index((0, target))]]
    low, high = np.quantile(values @ feature, [_RARE, 1 - _RARE])
    return [low * one - feature, feature - high * one]


def _models(terms: Terms, target: int) -> Iterator[list[int]]:
    """Yield the terms of the linear, interaction, quadratic and full model on each choice of predictors."""
    others = [n for n in range(1, terms.width) if n != target]
    for order in range(1, len(others) + 1):
        for chosen in itertools.combinations(others, order):
            linear = [(0, n) for n in (0, *chosen)]
            mixed, squares = list(itertools.combinations(chosen, 2)), [(n, n) for n in chosen]
            for pairs in (linear, linear + mixed, linear + squares, linear + mixed + squares):
                yield [terms.pairs.index(pair) for pair in pairs]
