"""The general method's classifier: PCA of the shape, scaling and a small network, as one ONNX graph."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import onnx
from onnx import helper, numpy_helper
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from models.diagnosis.onnx_model import INPUT, PLANE, PROBABILITIES
from models.training.export import OPSET

_COMPONENTS = 36
# The learning rate, and its share of the epochs
_STAGES = ((2e-3, 0.4), (8e-4, 0.25), (2.5e-4, 0.2), (6e-5, 0.15))


@dataclass(frozen=True)
class Network:
    mean: np.ndarray
    projection: np.ndarray  # PCA and scaling in one matrix
    classifier: MLPClassifier
    has_plane: bool

    def probabilities(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(self.classifier.predict_proba((features - self.mean) @ self.projection))

    def to_onnx(self) -> onnx.ModelProto:
        constants = {"mean": self.mean, "projection": self.projection}
        nodes = [
            helper.make_node("Sub", [INPUT, "mean"], ["centred"]),
            helper.make_node("MatMul", ["centred", "projection"], ["x0"]),
        ]
        layers = list(zip(self.classifier.coefs_, self.classifier.intercepts_, strict=True))
        for n, (weights, bias) in enumerate(layers):
            if weights.shape[1] == 1:  # scikit-learn gives two classes one logistic output
                weights, bias = np.hstack([0 * weights, weights]), np.hstack([0 * bias, bias])
            constants |= {f"w{n}": weights, f"b{n}": bias}
            nodes.append(helper.make_node("Gemm", [f"x{n}", f"w{n}", f"b{n}"], [f"y{n}"]))
            last = n == len(layers) - 1
            nodes.append(
                helper.make_node(
                    "Softmax" if last else "Relu", [f"y{n}"], [PROBABILITIES if last else f"x{n + 1}"]
                )
            )
        outputs = [_rows(PROBABILITIES, len(self.classifier.classes_))]
        if self.has_plane:
            constants["leading"] = self.projection[:, :2]
            nodes.append(helper.make_node("MatMul", ["centred", "leading"], [PLANE]))
            outputs.append(_rows(PLANE, 2))
        tensors = [
            numpy_helper.from_array(value.astype(np.float32), name) for name, value in constants.items()
        ]
        graph = helper.make_graph(nodes, "general", [_rows(INPUT, len(self.mean))], outputs, tensors)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", OPSET)])


def fit_network(
    features: np.ndarray,
    labels: np.ndarray,
    *,
    shape_features: int,
    layers: tuple[int, ...],
    epochs: int,
    seed: int,
    progress: Callable[[int], None] = lambda epochs: None,
) -> Network:
    """Train on rows whose first `shape_features` columns are reduced by PCA."""
    features = features.astype(np.float32)
    mean = features.mean(axis=0, dtype=np.float64).astype(np.float32)
    projection = np.eye(features.shape[1], dtype=np.float32)
    if shape_features:
        pca = PCA(min(_COMPONENTS, len(features) - 1), svd_solver="covariance_eigh")
        components = pca.fit(features[:, :shape_features].astype(np.float64)).components_
        leading = projection[:, :shape_features] @ components.T.astype(np.float32)
        projection = np.hstack([leading, projection[:, shape_features:]])
    spread = ((features - mean) @ projection).std(axis=0)
    projection /= np.where(spread > 1e-4, spread, np.inf).astype(np.float32)  # a constant tells nothing
    scaled = (features - mean) @ projection
    classifier = MLPClassifier(
        layers,
        alpha=0.0,  # decay drives unused weights to subnormal numbers, which are many times slower
        batch_size=min(512, len(features)),
        warm_start=True,
        random_state=np.random.RandomState(seed),
        n_iter_no_change=10**6,
    )
    for rate, share in _STAGES:
        stage = max(round(epochs * share), 1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            classifier.set_params(learning_rate_init=rate, max_iter=stage).fit(scaled, labels)
        progress(stage)
    return Network(mean, projection, classifier, has_plane=shape_features > 0)


def _rows(name: str, width: int) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [None, width])
