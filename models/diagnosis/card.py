"""The model card: what a model file says of itself, in its ONNX metadata."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from models.kinds import KINDS, Kind
from models.physics.array import Array

FORMAT = 1
CARD_KEY = "ivwatch.card"
DIGEST_KEY = "ivwatch.sha256"
BLANK_DIGEST = "0" * 64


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
class Card:
    method: str  # a key of models.features.methods.METHODS
    feature_version: int
    classes: tuple[ModelClass, ...]  # in the order of the model's probabilities
    training: Mapping[str, Any]  # a summary, for people
    array: Mapping[str, Any] | None = None  # `describe` of the one array it serves; None serves any

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT} | asdict(self), indent=1)

    @classmethod
    def from_json(cls, text: str) -> "Card":
        """Raises ValueError, with the cause."""
        try:
            card = json.loads(text)
            if card["format"] != FORMAT:
                raise ValueError(
                    f"it has format {card['format']}, and this ivwatch reads {FORMAT}: upgrade it"
                )
            classes = tuple(ModelClass(c["name"], tuple(c["kinds"]), c["state"]) for c in card["classes"])
            if unknown := {kind for c in classes for kind in c.kinds} - set(KINDS):
                raise ValueError(f"it names unknown fault kinds: {', '.join(sorted(unknown))}")
            return cls(card["method"], card["feature_version"], classes, card["training"], card["array"])
        except (KeyError, TypeError, json.JSONDecodeError) as error:
            raise ValueError(f"its model card is damaged ({error!r})") from error


def describe(array: Array) -> dict[str, Any]:
    """Return what makes an array the one that a model or a baseline was made for."""
    return asdict(array.module.datasheet) | {
        "modules_per_string": array.modules_per_string,
        "strings": array.strings,
        "blocking_diodes": array.blocking_diodes,
    }


def differences(then: Mapping[str, Any], array: Array) -> str:
    """Return in words how an array differs from a description; empty if it does not."""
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
