"""Writing a model file."""

from pathlib import Path

import onnx

from models.diagnosis.card import BLANK_DIGEST, CARD_KEY, DIGEST_KEY, Card, sealed

# Stated, because the onnx package's defaults are newer than what onnxruntime loads.
OPSET = 17
_IR_VERSION = 8


def write_model(model: onnx.ModelProto, card: Card, path: Path) -> None:
    """Write the graph with its card and a checksum; an older file is replaced only by a complete one."""
    model.ir_version = _IR_VERSION
    model.producer_name = "ivwatch"
    onnx.helper.set_model_props(model, {CARD_KEY: card.to_json(), DIGEST_KEY: BLANK_DIGEST})
    onnx.checker.check_model(model)
    partial = path.with_name(path.name + ".partial")
    partial.write_bytes(sealed(model.SerializeToString()))
    partial.replace(path)
