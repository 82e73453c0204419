"""The feature methods that a model file can name."""

from collections.abc import Callable
from dataclasses import dataclass

from models.features import general
from models.features.observation import Observation
from models.types import Floats


@dataclass(frozen=True)
class Method:
    # Stored models depend on these features: a change takes a new version, and the old one stays.
    version: int
    needs_sweep: bool
    features: Callable[[Observation], Floats]  # one row, or several whose probabilities are averaged


METHODS: dict[str, Method] = {
    "general": Method(general.VERSION, True, general.sweep_features),
    "general-point": Method(general.VERSION, False, general.point_features),
}
