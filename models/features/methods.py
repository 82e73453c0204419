"""The feature methods that a model file can name."""

from collections.abc import Callable
from dataclasses import dataclass

from models.features import curve_pca, general, key_values, whole_curve
from models.features.observation import Observation
from models.types import Floats
from models.versions import for_version


@dataclass(frozen=True)
class Method:
    name: str
    version: int
    needs_sweep: bool
    features: Callable[[Observation], Floats]


# Stored models depend on these features. A change takes a further row, below the old one, which stays.
ALL_VERSIONS = [
    Method("general", 1, True, general.sweep_features),
    Method("general-point", 1, False, general.point_features),
    Method("direct", 1, True, whole_curve.currents),
    Method("rp", 1, True, whole_curve.recurrence_plot),
    Method("gadf", 1, True, whole_curve.angular_field),
    Method("key-parameters", 1, True, key_values.key_parameters_features),
    Method("vpmcd", 1, True, key_values.vpmcd_features),
    Method("mpp-pca", 1, False, key_values.mpp_features),
    Method("mpp-lda", 1, False, key_values.mpp_features),
    Method("curve-pca", 1, True, curve_pca.features),
]
METHODS = {method.name: method for method in ALL_VERSIONS}  # the newest of each, which training uses


def stored_method(name: str, version: int) -> Method:
    """Return the features that a stored model was trained on, or raise ValueError."""
    versions = {method.version: method for method in ALL_VERSIONS if method.name == name}
    if not versions:
        raise ValueError(f"its method {name!r} is unknown to this ivwatch: upgrade it")
    return for_version(versions, version, f"it was trained on version {version} of the {name} features")
