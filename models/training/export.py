"""Building an ONNX graph step by step, and writing it as a model file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from models.diagnosis.card import BLANK_DIGEST, CARD_KEY, DIGEST_KEY, ModelCard, sealed
from models.diagnosis.onnx_model import INPUT

# Stated, because the onnx package's defaults are newer than what onnxruntime loads.
OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8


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
