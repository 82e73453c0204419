"""The shortcuts of a log's ordinary points agree with the long way, and the sun with pvlib."""

import numpy as np
import pandas as pd
import pytest
from pvlib.solarposition import get_solarposition

from models.curves.keypoints import maximum_power_point
from models.diagnosis import points
from models.diagnosis.onnx_model import shipped
from models.diagnosis.types import Diagnosis, Hints
from models.physics.array import healthy_curve
from models.physics.peaks import peak_table
from models.physics.sun import Location
from tests.support.arrays import HALF_CUT_540, array_of, weathers

ARRAYS = [array_of(10, 1), array_of(20, 3, HALF_CUT_540)]


@pytest.mark.parametrize("array", ARRAYS)
def test_the_table_gives_the_maximum_power_point_and_its_weather(array):
    for irradiance, temperature in weathers(30, np.random.default_rng(0)):
        peak = maximum_power_point(healthy_curve(array, irradiance, temperature))
        assert peak_table(array).at(irradiance, temperature) == pytest.approx(peak, rel=0.002)
        weather = points.inferred_weather(peak_table(array), *peak)
        assert weather.irradiance == pytest.approx(irradiance, rel=0.004)
        assert weather.temperature == pytest.approx(temperature, abs=0.7)


@pytest.mark.parametrize("array", ARRAYS)
def test_the_model_finds_no_fault_in_a_point_that_is_like_its_sister(array):
    random, table = np.random.default_rng(1), peak_table(array)
    for weather in weathers(60, random):
        sister = table.at(*weather)
        own = sister * (1 + np.array([0.008, 0.022]) * random.uniform(-2.5, 2.5, 2))
        assert points.is_like(sister, *own)
        beside = points.inferred_weather(table, *sister)
        found = points.against_sister(
            Diagnosis("operating_point"), array, own, sister, beside, shipped("point"), Hints()
        )
        assert not found.faults


@pytest.mark.parametrize("place", [(49.3, 11.9), (-33.9, 151.2), (1.3, -78.0), (69.6, 18.9)])
def test_the_sun_stands_where_pvlib_has_it(place):
    times = pd.date_range("2026-01-01", periods=60, freq="151h", tz="UTC")
    theirs = get_solarposition(times, *place)
    elevation, azimuth = np.array([Location(*place).sun(time) for time in times]).T
    assert elevation == pytest.approx(theirs["elevation"].to_numpy(), abs=0.05)
    assert np.abs((azimuth - theirs["azimuth"] + 180) % 360 - 180)[elevation < 80].max() < 0.3
