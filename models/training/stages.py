"""The stages that classifiers are made of, and the ONNX graph into which they write themselves."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from scipy.special import softmax
from sklearn.decomposition import PCA

from models.diagnosis.card import BLANK_DIGEST, CARD_KEY, DIGEST_KEY, ModelCard, sealed
from models.diagnosis.onnx_model import COMPONENTS, INPUT, PLANE, PROBABILITIES
from models.types import Floats

# Stated, because the onnx package's defaults are newer than what onnxruntime loads.
OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8

_STILL = 1e-9  # a spread below this is rounding, which scaling must not magnify
_GOOD_ENOUGH = 0.002  # in mean log-likelihood


class Graph:
    """Values are known by name. All real numbers have the one precision."""

    def __init__(self, precision: type[np.floating]) -> None:
        self._precision = precision
        self._type = helper.np_dtype_to_tensor_dtype(np.dtype(precision))
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[TensorProto] = []

    def op(self, operator: str, *inputs: str | np.ndarray | float, **attributes: Any) -> str:
        """Add an operator on named values and constants, and return the name of its result."""
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        result = f"value{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, names, [result], **attributes))
        return result

    def include(self, model: onnx.ModelProto, value: str, output: str) -> str:
        """Feed a value to another model, which computes in floats, and return one of its outputs."""
        graph = onnx.compose.add_prefix_graph(model.graph, "included_")
        self._nodes.append(helper.make_node("Cast", [value], [graph.input[0].name], to=TensorProto.FLOAT))
        self._nodes += graph.node
        self._constants += graph.initializer
        return self.op("Cast", f"included_{output}", to=self._type)

    def finish(self, width: int, outputs: Mapping[str, tuple[str, int]]) -> onnx.ModelProto:
        """Return the model with an input of this width. Each output is given as a value and its width."""
        nodes = [helper.make_node("Identity", [value], [name]) for name, (value, _) in outputs.items()]
        results = [helper.make_tensor_value_info(n, self._type, [None, w]) for n, (_, w) in outputs.items()]
        features = helper.make_tensor_value_info(INPUT, self._type, [None, width])
        graph = helper.make_graph(self._nodes + nodes, "classifier", [features], results, self._constants)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid(*each) for each in OPSETS.items()])

    def _constant(self, value: np.ndarray | float) -> str:
        name, array = f"constant{len(self._constants)}", np.asarray(value)
        dtype = self._precision if array.dtype.kind == "f" else array.dtype
        self._constants.append(numpy_helper.from_array(array.astype(dtype, order="C"), name))
        return name


def write_model(model: onnx.ModelProto, card: ModelCard, path: Path) -> None:
    """Write the graph with its card and a checksum; an older file is replaced only by a complete one."""
    model.ir_version = _IR_VERSION
    model.producer_name = "ivwatch"
    onnx.helper.set_model_props(model, {CARD_KEY: card.to_json(), DIGEST_KEY: BLANK_DIGEST})
    onnx.checker.check_model(model)
    partial = path.with_name(path.name + ".partial")
    partial.write_bytes(sealed(model.SerializeToString()))
    partial.replace(path)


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
