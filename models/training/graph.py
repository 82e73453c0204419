"""Building an ONNX graph step by step."""

from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from models.diagnosis.onnx_model import INPUT, PLANE, PROBABILITIES
from models.training.export import OPSET

TREE_OPSET = 3  # of the domain ai.onnx.ml


class Graph:
    """Values are known by name. They are doubles, since some methods subtract nearly equal numbers."""

    def __init__(self) -> None:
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
        return self.op("Cast", f"included_{output}", to=TensorProto.DOUBLE)

    def finish(self, width: int, classes: int, probabilities: str, plane: str) -> onnx.ModelProto:
        results = ((probabilities, PROBABILITIES), (plane, PLANE))
        nodes = self._nodes + [helper.make_node("Identity", [value], [name]) for value, name in results]
        outputs = [_rows(PROBABILITIES, classes), _rows(PLANE, 2)]
        graph = helper.make_graph(nodes, "classifier", [_rows(INPUT, width)], outputs, self._constants)
        opsets = [helper.make_opsetid("", OPSET), helper.make_opsetid("ai.onnx.ml", TREE_OPSET)]
        return helper.make_model(graph, opset_imports=opsets)

    def _constant(self, value: np.ndarray | float) -> str:
        name = f"constant{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(np.array(value, order="C"), name))
        return name


def _rows(name: str, width: int) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, TensorProto.DOUBLE, [None, width])
