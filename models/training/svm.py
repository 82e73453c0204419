"""A fitted support vector machine as a stage.

skl2onnx would give votes, which say nothing of how clear a decision is, or Platt's probabilities, which can
contradict them. Here a class scores the margin of its closest duel: positive only if it wins them all.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from sklearn.svm import SVC

from models.training.stages import Graph
from models.types import Floats


@dataclass(frozen=True)
class Margins:
    machine: SVC  # with decision_function_shape="ovo", a numeric gamma, and an RBF or polynomial kernel

    def __call__(self, rows: Floats) -> Floats:
        duels = self.machine.decision_function(rows).reshape(len(rows), -1)
        classes = len(self.machine.classes_)
        return np.asarray((duels @ self._sides()).reshape(len(rows), classes, classes - 1).min(axis=2))

    def add_to(self, graph: Graph, rows: str) -> str:
        classes, sides = len(self.machine.classes_), self._sides()
        weighted = graph.op("MatMul", self._kernel(graph, rows), self._weights() @ sides)
        margins = graph.op("Add", weighted, self.machine.intercept_ @ sides)
        by_class = graph.op("Reshape", margins, np.array([-1, classes, classes - 1], np.int64))
        return graph.op("ReduceMin", by_class, axes=[2], keepdims=0)

    def _duels(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(len(self.machine.classes_)), 2))

    def _sides(self) -> Floats:
        """Return the matrix from duels to each class's margin over each other class."""
        duels = self._duels()
        if len(duels) == 1:  # with two classes, scikit-learn's sign favours the second
            return np.array([[-1.0, 1.0]])
        meetings = list(itertools.permutations(range(len(self.machine.classes_)), 2))
        return np.array([[(m == duel) - (m == duel[::-1]) for m in meetings] for duel in duels], np.float64)

    def _weights(self) -> Floats:
        """Return each support vector's weight in each duel, from libsvm's packed table."""
        owners = np.repeat(np.arange(len(self.machine.classes_)), self.machine.n_support_)
        packed = self.machine.dual_coef_
        return np.column_stack(
            [(owners == a) * packed[b - 1] + (owners == b) * packed[a] for a, b in self._duels()]
        )

    def _kernel(self, graph: Graph, rows: str) -> str:
        vectors, gamma = self.machine.support_vectors_, float(self.machine.gamma)
        products = graph.op("MatMul", rows, gamma * vectors.T)
        if self.machine.kernel == "poly":
            base = graph.op("Add", products, float(self.machine.coef0))
            return graph.op("Pow", base, float(self.machine.degree))
        own = graph.op("MatMul", graph.op("Mul", rows, rows), np.full((vectors.shape[1], 1), gamma))
        squares = graph.op("Add", own, gamma * (vectors**2).sum(axis=1))
        return graph.op("Exp", graph.op("Sub", graph.op("Mul", products, 2.0), squares))
