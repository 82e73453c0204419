"""The model card: what a model file says of itself, in its ONNX metadata."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias, TypedDict

from models.kinds import KINDS, Kind
from models.physics.array import Array
from models.versions import for_version

FORMAT = 1  # that is written; `READERS` has those that are read
CARD_KEY = "ivwatch.card"
DIGEST_KEY = "ivwatch.sha256"
BLANK_DIGEST = "0" * 64

# The datasheet and the layout, by the site file's keys
ArrayDescription: TypeAlias = Mapping[str, float | str]
_OLDER_DEFAULTS: ArrayDescription = {"technology": "silicon", "cable_ohms": 0.0}  # what older files assumed


class TrainingSummary(TypedDict, total=False):
    """How a model was made. It is for people: nothing in diagnosis depends on it."""

    data: str
    held_out: Mapping[str, object]  # the scores
    # From `ivwatch train`
    seed: int
    examples: dict[str, int]  # by label
    # What cross-validation chose
    classifier: str
    inputs: int
    settings: Mapping[str, object]
    cross_validation_accuracy: float
    # Of a shipped model
    command: str
    rows: int
    module_types: int
    layers: tuple[int, ...]


@dataclass(frozen=True)
class ModelClass:
    """One output of a model. Without kinds it is healthy, unless `state` names something else."""

    name: str
    kinds: tuple[Kind, ...] = ()
    state: str | None = None  # "loose_probe" or "not_tracking": the array is well, the measurement is not

    @property
    def healthy(self) -> bool:
        return not self.kinds and self.state is None


@dataclass(frozen=True)
class ModelCard:
    method: str  # a key of models.features.methods.METHODS
    feature_version: int
    classes: tuple[ModelClass, ...]  # in the order of the model's probabilities
    training: TrainingSummary
    array: ArrayDescription | None = None  # of the one array it serves; None serves any

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT} | asdict(self), indent=1)

    @classmethod
    def from_json(cls, text: str) -> "ModelCard":
        """Read a card of any known format. Raises ValueError, with the cause."""
        try:
            stored = json.loads(text)
            return for_version(READERS, stored["format"], f"it has format {stored['format']}")(stored)
        except (KeyError, TypeError, json.JSONDecodeError) as error:
            raise ValueError(f"its model card is damaged ({error!r})") from error


def _read_format_1(stored: Any) -> ModelCard:
    classes = tuple(ModelClass(c["name"], tuple(c["kinds"]), c["state"]) for c in stored["classes"])
    if unknown := {kind for c in classes for kind in c.kinds} - set(KINDS):
        raise ValueError(f"it names unknown fault kinds: {', '.join(sorted(unknown))}")
    return ModelCard(
        stored["method"], int(stored["feature_version"]), classes, stored["training"], stored["array"]
    )


READERS: dict[int, Callable[[Any], ModelCard]] = {1: _read_format_1}  # from parsed JSON, by its format


def describe(array: Array) -> ArrayDescription:
    """Return what makes an array the one that a model or a baseline was made for."""
    sheet = asdict(array.module.datasheet)
    del sheet["bifaciality"]  # it changes no expected curve
    return sheet | {
        "modules_per_string": array.modules_per_string,
        "strings": array.strings,
        "blocking_diodes": array.blocking_diodes,
        "cable_ohms": array.cable_ohms,
    }


def differences(then: ArrayDescription, array: Array) -> str:
    """Return in words how an array differs from a description; empty if it does not."""
    then = {**_OLDER_DEFAULTS, **then}
    return ", ".join(
        f"{key} was {then[key]} and is {now}"
        for key, now in describe(array).items()
        if then.get(key, now) != now
    )


def sealed(content: bytes) -> bytes:
    """Fill a model file's blank digest in. ONNX has no checksum: a flipped bit would only change a weight."""
    return content.replace(BLANK_DIGEST.encode(), hashlib.sha256(content).hexdigest().encode())


def is_intact(content: bytes, digest: str) -> bool:
    return hashlib.sha256(content.replace(digest.encode(), BLANK_DIGEST.encode())).hexdigest() == digest
