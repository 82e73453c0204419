"""A batch of points is put to the shipped model just as the points that it was trained on."""

import numpy as np
import pytest

from models.features.general import point_features
from models.features.observation import observe_point
from models.physics.array import healthy_curve
from models.plant.layout import Input, Peak, Plant
from models.plant.verdicts import Judge
from tests.support.plant import ARRAY


@pytest.mark.parametrize(("light", "heat"), [(900.0, 50.0), (300.0, 10.0)])
@pytest.mark.parametrize(("volts", "amps"), [(1.0, 1.0), (0.9, 1.0), (1.0, 0.5), (1.08, 0.8)])
def test_a_batch_has_the_features_of_its_single_points(light, heat, volts, amps):
    curve = healthy_curve(ARRAY, light, heat)
    vmp, imp = observe_point(ARRAY, 100.0, 1.0, light, heat).healthy_peak
    single = observe_point(ARRAY, volts * vmp, amps * imp, light, heat)

    def columns(*values):
        return tuple(np.array([each]) for each in values)

    [batch] = Judge(Plant([Input("a", ARRAY)]))._features(
        *columns(0, light, heat),
        columns(False, False),
        Peak(*columns(vmp, imp, curve.voltage[-1], curve.current[0])),
        columns(*single.deviation),
        columns(single.normal.current, single.normal.voltage),
        np.array([0]),
    )
    expected = point_features(single)
    assert batch[1:] == pytest.approx(expected[1:])
    assert batch[0] == pytest.approx(expected[0], abs=0.1)  # a batch only approximates the healthy curve
