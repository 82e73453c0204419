"""Where a verdict stops saying healthy, and where it stops naming a known fault."""

from dataclasses import replace

import numpy as np
import pytest

from models.diagnosis.diagnoser import Diagnoser
from tests.support.arrays import array_of, kinds, point_of, sweep_of

ARRAY = array_of(3, 2)


@pytest.mark.parametrize("measure", [sweep_of, point_of])
def test_a_fifth_of_the_power_missing_is_not_healthy_even_in_dim_light(measure):
    def status(loss):
        measurement = measure(ARRAY, weather=(220.0 * (1 - loss), 25.0), read=(220.0, 25.0))
        return Diagnoser(ARRAY).diagnose(measurement).status

    assert status(0.05) == "healthy"
    assert status(0.2) != "healthy"


def test_a_curve_that_the_likeliest_faults_do_not_fit_is_unexplained():
    # A steep slope and then a step down to a ledge: like shade, but no shadow gives this curve.
    sweep = sweep_of(ARRAY)
    share = sweep.voltage / sweep.voltage[-1]
    sagging = sweep.current[0] * np.where(share < 0.6, 1 - 1.2 * share, 0.12)
    diagnosis = Diagnoser(ARRAY).diagnose(replace(sweep, current=np.minimum(sweep.current, sagging)))
    assert kinds(diagnosis) == ["unexplained"]
    assert "partial_shading" in diagnosis.faults[0].alternatives
