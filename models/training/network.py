"""The general method's classifier: PCA of the shape, scaling and a small network."""

import warnings
from collections.abc import Callable

import numpy as np
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from models.training.stages import Affine, Classifier, Graph, Softmax, Stage
from models.types import Floats

_COMPONENTS = 36
BATCH = 512  # rows in one step
# The learning rate, and its share of the epochs
_SCHEDULE = ((2e-3, 0.4), (8e-4, 0.25), (2.5e-4, 0.2), (6e-5, 0.15))


class Relu:
    def __call__(self, rows: Floats) -> Floats:
        return np.maximum(rows, 0.0)

    def add_to(self, graph: Graph, rows: str) -> str:
        return graph.op("Relu", rows)


def fit_network(
    features: np.ndarray,
    labels: np.ndarray,
    *,
    shape_features: int,
    layers: tuple[int, ...],
    epochs: int,
    seed: int,
    progress: Callable[[float], None] = lambda share: None,
) -> Classifier:
    """Train on rows whose first `shape_features` columns are reduced by PCA."""
    features = features.astype(np.float32)
    mean = features.mean(axis=0, dtype=np.float64).astype(np.float32)
    projection = np.eye(features.shape[1], dtype=np.float32)
    if count := shape_features and min(_COMPONENTS, len(features) - 1):
        pca = PCA(count, svd_solver="covariance_eigh")
        components = pca.fit(features[:, :shape_features].astype(np.float64)).components_
        leading = projection[:, :shape_features] @ components.T.astype(np.float32)
        projection = np.hstack([leading, projection[:, shape_features:]])
    spread = ((features - mean) @ projection).std(axis=0)
    projection /= np.where(spread > 1e-4, spread, np.inf).astype(np.float32)  # a constant tells nothing
    scaled = (features - mean) @ projection
    classifier = MLPClassifier(
        layers,
        alpha=0.0,  # decay drives unused weights to subnormal numbers, which are many times slower
        batch_size=min(BATCH, len(features)),
        warm_start=True,
        random_state=np.random.RandomState(seed),
        n_iter_no_change=10**6,
    )
    done = 0.0
    for rate, share in _SCHEDULE:
        classifier.set_params(learning_rate_init=rate, max_iter=max(round(epochs * share), 1))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            classifier.fit(scaled, labels)
        progress(done := done + share)
    inputs = Affine(projection.astype(np.float64), -mean.astype(np.float64) @ projection)
    *hidden, last = zip(classifier.coefs_, classifier.intercepts_, strict=True)
    stages: list[Stage] = [inputs]
    for layer in hidden:
        stages += [Affine(*layer), Relu()]
    stages += [Affine.scoring(*last), Softmax()]
    plane = inputs.first(2) if shape_features else None
    return Classifier(tuple(stages), plane, len(classifier.classes_), np.float32, count)
