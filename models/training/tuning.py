"""Li's six classifiers, each tuned by five-fold cross-validation (thesis, table IV-4)."""

import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from skl2onnx import to_onnx
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import ParameterGrid, StratifiedKFold, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from models.training.stages import (
    OPSETS,
    Affine,
    Classifier,
    Graph,
    Stage,
    calibrated,
    principal_components,
    principal_plane,
    unit_range,
)
from models.training.svm import Margins
from models.types import Floats

_FOLDS = 5
_VARIANCE = 0.98
_TUNING_ROWS = 300  # of each class; the winner is then fitted to all rows


@dataclass(frozen=True)
class Tuned:
    classifier: Classifier
    inputs: int
    settings: dict[str, object]
    validation_accuracy: float


@dataclass(frozen=True)
class Estimator:
    """A scikit-learn classifier as a stage."""

    fitted: Any

    def __call__(self, rows: Floats) -> Floats:
        return np.asarray(self.fitted.predict_proba(rows))

    def add_to(self, graph: Graph, rows: str) -> str:
        example = np.zeros((1, self.fitted.n_features_in_), np.float32)
        model = to_onnx(self.fitted, example, options={"zipmap": False}, target_opset=OPSETS)
        return graph.include(model, rows, model.graph.output[1].name)


@dataclass(frozen=True)
class Reduction:
    """From features to a classifier's inputs, each within [-1, 1]."""

    inputs: Affine
    widths: tuple[int, ...]  # how many of the leading inputs a classifier may take, the fewest first
    plane: Affine
    principal: bool = False  # the inputs are principal components

    @classmethod
    def scaling(cls, features: Floats) -> "Reduction":
        return cls(unit_range(features), (features.shape[1],), principal_plane(features))

    @classmethod
    def by_pca(cls, features: Floats, spare: tuple[int, ...] = (0, 2, 6)) -> "Reduction":
        """Offer the components that hold 98 % of the variance, and so many more.

        The thesis asks for at least 98 %. Open strings and shorts alone can fill that, and then the
        component that shows a small fault is the first one left out.
        """
        components, needed = principal_components(features, _VARIANCE, max(spare))
        widths = sorted({min(needed + more, len(components.shift)) for more in spare})
        return cls(
            components.then(unit_range(components(features))), tuple(widths), components.first(2), True
        )


def tune(
    name: str,
    reduction: Reduction,
    features: Floats,
    labels: np.ndarray,
    seed: int,
    curves: np.ndarray | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Tuned:
    """Choose a classifier's settings and fit it. Rows that share a number in `curves` are noisy copies."""
    rows, chosen = reduction.inputs(features), _tuning_rows(labels, curves)
    # Unshuffled, so that neighbours in time, which are nearly copies too, mostly stay in one fold.
    truth, folds = labels[chosen], StratifiedKFold(_FOLDS)
    base, grid = _candidates(name, seed)
    trials = list(ParameterGrid(grid))
    done = itertools.count(1)

    def score(width: int, settings: dict[str, object]) -> float:
        scores = cross_val_score(clone(base).set_params(**settings), rows[chosen, :width], truth, cv=folds)
        progress(next(done) / (len(reduction.widths) + len(trials) + 1))
        return float(scores.mean())

    with warnings.catch_warnings():
        # The limits on iterations bound the time; cross-validation judges what they leave.
        warnings.simplefilter("ignore", ConvergenceWarning)
        width = reduction.widths[0]
        if len(reduction.widths) > 1:
            width = max(reduction.widths, key=lambda each: score(each, {}))
        scores = [score(width, trial) for trial in trials]
        settings, rows = trials[int(np.argmax(scores))], rows[:, :width]
        best, sample = clone(base).set_params(**settings), rows[chosen]
        stages: tuple[Stage, ...]
        if name == "svm":
            # On its own training rows a machine's margins look clearer than they are.
            unseen = np.zeros((len(truth), truth.max() + 1))
            for train, test in folds.split(sample, truth):
                unseen[test] = Margins(clone(best).fit(sample[train], truth[train]))(sample[test])
            stages = (Margins(best.fit(rows, labels)), calibrated(unseen, truth))
        else:
            stages = (Estimator(best.fit(rows, labels)),)
    classifier = Classifier(
        (reduction.inputs.first(width), *stages),
        reduction.plane,
        int(labels.max()) + 1,
        components=width if reduction.principal else 0,
    )
    return Tuned(classifier, width, settings, max(scores))


def _tuning_rows(labels: np.ndarray, curves: np.ndarray | None) -> np.ndarray:
    """Return an even sample of each class, with one copy of a curve, which so cannot be in two folds."""
    rows = np.arange(len(labels)) if curves is None else np.unique(curves, return_index=True)[1]
    by_class = (rows[labels[rows] == label] for label in np.unique(labels))
    return np.concatenate([own[:: math.ceil(len(own) / _TUNING_ROWS)] for own in by_class])


def _candidates(name: str, seed: int) -> tuple[Any, Any]:
    """Return a classifier, whose own settings choose the number of inputs, and its grid.

    Of settings that score alike the first wins, so the plainest lead.
    """
    match name:
        case "ann":
            # L-BFGS is scikit-learn's nearest to the thesis's scaled conjugate gradient.
            network = MLPClassifier(
                (15,), "tanh", solver="lbfgs", alpha=0.01, max_iter=500, random_state=seed
            )
            return network, {"hidden_layer_sizes": [(10,), (32,), (24, 16)]}
        case "svm":
            penalties = [10.0, 100.0, 1000.0]
            return SVC(C=100.0, decision_function_shape="ovo", coef0=1.0, max_iter=300_000), [
                {"kernel": ["poly"], "degree": [1, 2, 3], "gamma": [1.0], "C": penalties},
                {"kernel": ["rbf"], "gamma": [0.5, 2.0, 8.0], "C": penalties},
            ]
        case "knn":
            metrics = ["euclidean", "manhattan"]
            return KNeighborsClassifier(), {"n_neighbors": [7, 5, 3, 1], "metric": metrics}
        case "tree":
            tree = DecisionTreeClassifier(random_state=seed)
            return tree, {"max_leaf_nodes": [20, 100, 500], "min_samples_leaf": [10, 3, 1]}
        case "forest":
            # The limit on leaves keeps the file, and with it the daemon, small.
            forest = RandomForestClassifier(50, max_leaf_nodes=200, random_state=seed)
            return forest, {"max_features": ["sqrt", 0.7], "min_samples_leaf": [3, 1]}
        case "bayes":
            return GaussianNB(), {"var_smoothing": [1e-2, 1e-4, 1e-6]}
    raise ValueError(f"there is no classifier {name!r}")
