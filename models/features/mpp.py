"""The maximum power point alone, for PCA or LDA. It takes no tracer and no weather."""

import numpy as np

from models.features.observation import Observation
from models.types import Floats


def features(observation: Observation) -> Floats:
    """Return log Vmp, Imp and Pmp. The third is the sum of the others, so they span only a plane."""
    return np.log([observation.vmp, observation.imp, observation.vmp * observation.imp])
