"""Loading a model file, and classifying with it."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import onnxruntime

from models.diagnosis.card import CARD_KEY, DIGEST_KEY, ModelCard, differences, is_intact
from models.errors import InputError
from models.features.methods import stored_method
from models.features.observation import Observation
from models.physics.array import Array
from models.types import Floats

TRAINED = Path(__file__).resolve().parent.parent / "trained"
INPUT, PROBABILITIES, PLANE, COMPONENTS = "features", "probabilities", "plane", "components"
_INPUT_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64}


class ModelError(InputError):
    """A model file cannot be used. The message names the file and the cause."""


@dataclass(frozen=True)
class Prediction:
    probabilities: Floats  # one for each class of the card
    plane: tuple[float, float] | None  # the first two principal components, where the model has them


class Model:
    """An ONNX classifier with its card. Safe to share between threads."""

    def __init__(self, path: Path, array: Array | None = None) -> None:
        """Raises ModelError if the file is damaged, or is not for this ivwatch or this array."""
        try:
            content = path.read_bytes()
            self._session = _open(content)
            self.card = _card(self._session, content)
            self.method = stored_method(self.card.method, self.card.feature_version)
            self._check(array)
        except OSError as error:
            raise ModelError(f"{path}: cannot read the model: {error.strerror}") from error
        except ValueError as error:
            raise ModelError(f"{path}: cannot use the model: {error}") from error
        self._input = self._session.get_inputs()[0]
        names = [output.name for output in self._session.get_outputs()]
        self._outputs = [PROBABILITIES, PLANE] if PLANE in names else [PROBABILITIES]
        self._scores = next((name for name in (COMPONENTS, PLANE) if name in names), None)

    def classify(self, observation: Observation) -> Prediction | None:
        """Return the model's answer, or None if a number on either side of it is not finite."""
        features = self.method.features(observation)[None]
        if features.shape[1] != self._input.shape[1] or not (np.abs(features) < 1e30).all():
            return None
        outputs = [output[0].astype(np.float64) for output in self.run(features)]
        if not all(np.isfinite(output).all() for output in outputs):
            return None
        plane = (float(outputs[1][0]), float(outputs[1][1])) if len(outputs) > 1 else None
        return Prediction(outputs[0], plane)

    def run(self, features: Floats) -> list[np.ndarray]:
        """Return the probabilities for rows of features and then, where the model has one, the plane."""
        rows = features.astype(_INPUT_TYPES[self._input.type])
        return list(self._session.run(self._outputs, {INPUT: rows}))

    def scores(self, features: Floats) -> Floats | None:
        """Return the principal components that the classifier takes; failing those, the model's plane."""
        if self._scores is None:
            return None
        rows = features[None].astype(_INPUT_TYPES[self._input.type])
        return np.asarray(self._session.run([self._scores], {INPUT: rows})[0][0], dtype=np.float64)

    def _check(self, array: Array | None) -> None:
        card, inputs = self.card, self._session.get_inputs()
        widths = {output.name: output.shape[-1:] for output in self._session.get_outputs()}
        if [i.name for i in inputs] != [INPUT] or inputs[0].type not in _INPUT_TYPES:
            raise ValueError(f"it must have one input of floats, named {INPUT!r}")
        if widths.get(PROBABILITIES) != [len(card.classes)]:
            raise ValueError(f"its output {PROBABILITIES!r} does not match its {len(card.classes)} classes")
        if array and card.array and (changes := differences(card.array, array)):
            raise ValueError(f"it was trained for another array ({changes}): train it again")


@cache
def shipped(name: str) -> Model:
    """Return a model of the package, loaded once for all arrays."""
    return Model(TRAINED / f"{name}.onnx")


def _open(content: bytes) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    # By default idle workers spin and the arena keeps the memory of the largest batch.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 4
    try:
        return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise ValueError(f"it is damaged or is no ONNX file ({str(error).strip()[-160:]})") from error


def _card(session: onnxruntime.InferenceSession, content: bytes) -> ModelCard:
    metadata = session.get_modelmeta().custom_metadata_map
    if CARD_KEY not in metadata or DIGEST_KEY not in metadata:
        raise ValueError("it has no ivwatch model card; `ivwatch train` writes models that have one")
    card = ModelCard.from_json(metadata[CARD_KEY])
    if not is_intact(content, metadata[DIGEST_KEY]):
        raise ValueError("it is damaged: its checksum does not match")
    return card
