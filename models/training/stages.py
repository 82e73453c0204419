"""The stages that classifiers are made of. Each computes in numpy, and writes itself into a graph."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import onnx
from scipy.special import softmax
from sklearn.decomposition import PCA

from models.diagnosis.onnx_model import COMPONENTS, INPUT, PLANE, PROBABILITIES
from models.training.export import Graph
from models.types import Floats

_STILL = 1e-9  # a spread below this is rounding, which scaling must not magnify
_GOOD_ENOUGH = 0.002  # in mean log-likelihood


class Stage(Protocol):
    def __call__(self, rows: Floats, /) -> Floats: ...

    def add_to(self, graph: Graph, rows: str, /) -> str: ...


@dataclass(frozen=True)
class Classifier:
    """Stages from features to probabilities, and a plane in which to draw the examples."""

    stages: tuple[Stage, ...]
    plane: "Affine | None"
    classes: int
    precision: type[np.floating] = np.float64  # some methods subtract nearly equal numbers
    components: int = 0  # so many of the first stage's results are principal components

    def probabilities(self, features: Floats) -> Floats:
        for stage in self.stages:
            features = stage(features)
        return features

    def to_onnx(self) -> onnx.ModelProto:
        graph, value = Graph(self.precision), INPUT
        values = []
        for stage in self.stages:
            values.append(value := stage.add_to(graph, value))
        outputs = {PROBABILITIES: (value, self.classes)}
        if self.plane:
            outputs[PLANE] = self.plane.add_to(graph, INPUT), 2
        if self.components:
            leading = graph.op("Gather", values[0], np.arange(self.components), axis=1)
            outputs[COMPONENTS] = leading, self.components
        first = self.plane or self.stages[0]
        assert isinstance(first, Affine)
        return graph.finish(len(first.matrix), outputs)


@dataclass(frozen=True)
class Affine:
    matrix: Floats
    shift: Floats

    @classmethod
    def scoring(cls, matrix: Floats, shift: Floats) -> "Affine":
        """Return a score for each class. Of two, scikit-learn scores only the second, against the first."""
        if len(shift) == 1:
            return cls(np.hstack([0 * matrix, matrix]), np.hstack([0 * shift, shift]))
        return cls(matrix, shift)

    def __call__(self, rows: Floats) -> Floats:
        return rows @ self.matrix + self.shift

    def add_to(self, graph: Graph, rows: str) -> str:
        return graph.op("Add", graph.op("MatMul", rows, self.matrix), self.shift)

    def then(self, other: "Affine") -> "Affine":
        return Affine(self.matrix @ other.matrix, other(self.shift))

    def first(self, columns: int) -> "Affine":
        return Affine(self.matrix[:, :columns], self.shift[:columns])


@dataclass(frozen=True)
class Softmax:
    """Turns scores into probabilities. The class with the best score stays the likeliest."""

    sharpness: float = 1.0

    def __call__(self, scores: Floats) -> Floats:
        return np.asarray(softmax(scores * self.sharpness, axis=1))

    def add_to(self, graph: Graph, scores: str) -> str:
        return graph.op("Softmax", graph.op("Mul", scores, self.sharpness), axis=1)


def calibrated(scores: Floats, labels: np.ndarray) -> Softmax:
    """Return the gentlest softmax under which the true classes are about as likely as they can be made."""
    best_two = np.sort(scores, axis=1)[:, -2:]
    lead = max(float(np.median(best_two[:, 1] - best_two[:, 0])), _STILL)
    trials = [Softmax(float(sharpness)) for sharpness in np.geomspace(1e-3, 1e3, 91) / lead]
    # The floor keeps one wrong label from blunting every answer.
    losses = np.array([-np.log(t(scores)[np.arange(len(labels)), labels] + 1e-4).mean() for t in trials])
    return trials[int(np.argmax(losses <= losses.min() + _GOOD_ENOUGH))]


def standardised(rows: Floats) -> Affine:
    return _scaling(rows.mean(axis=0), rows.std(axis=0))


def unit_range(rows: Floats) -> Affine:
    """Return the scaling of each column to [-1, 1]."""
    low, high = rows.min(axis=0), rows.max(axis=0)
    return _scaling((high + low) / 2, (high - low) / 2)


def principal_components(rows: Floats, variance: float, spare: int = 0) -> tuple[Affine, int]:
    """Return a projection, and how many of its columns hold this share of the variance: two at least.

    It has `spare` columns beyond those, as far as the rows have components.
    """
    most, count = min(rows.shape), 16
    while True:
        # Of 2,500 columns only a few components are wanted, and finding them all takes a minute.
        few = 4 * count < most
        pca = PCA(count if few else most, svd_solver="randomized" if few else "full", random_state=0).fit(
            rows
        )
        needed = max(int(np.cumsum(pca.explained_variance_ratio_).searchsorted(variance)) + 1, 2)
        if needed + spare <= count or not few:
            axes = pca.components_[: needed + spare].T
            return Affine(axes, -pca.mean_ @ axes), needed
        count *= 3


def principal_plane(rows: Floats) -> Affine:
    """Return the projection on the first two principal components of the standardised columns."""
    scaling = standardised(rows)
    return scaling.then(principal_components(scaling(rows), variance=0.0)[0])


def _scaling(centre: Floats, spread: Floats) -> Affine:
    gain = 1 / np.where(spread > _STILL, spread, np.inf)
    return Affine(np.diag(gain), -centre * gain)
