"""The feature methods that a model file can name."""

from collections.abc import Callable
from dataclasses import dataclass

from models.features import curve_pca, general, key_parameters, mpp, vpmcd, whole_curve
from models.features.observation import Observation
from models.types import Floats


@dataclass(frozen=True)
class Method:
    # Stored models depend on these features: a change takes a new version, and the old must still load.
    version: int
    needs_sweep: bool
    features: Callable[[Observation], Floats]


METHODS: dict[str, Method] = {
    "general": Method(general.VERSION, True, general.sweep_features),
    "general-point": Method(general.VERSION, False, general.point_features),
    "direct": Method(whole_curve.VERSION, True, whole_curve.currents),
    "rp": Method(whole_curve.VERSION, True, whole_curve.recurrence_plot),
    "gadf": Method(whole_curve.VERSION, True, whole_curve.angular_field),
    "key-parameters": Method(key_parameters.VERSION, True, key_parameters.features),
    "vpmcd": Method(vpmcd.VERSION, True, vpmcd.features),
    "mpp-pca": Method(mpp.VERSION, False, mpp.features),
    "mpp-lda": Method(mpp.VERSION, False, mpp.features),
    "curve-pca": Method(curve_pca.VERSION, True, curve_pca.features),
}
