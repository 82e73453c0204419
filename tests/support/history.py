"""Simulated weeks on a roof with three arrays, put through the real pipeline into a state folder."""

import functools
import math
from datetime import UTC, datetime, timedelta

import numpy as np

from agent.pipeline import Pipeline
from agent.store.store import Store
from models.diagnosis.types import Measurement
from models.evidence.timing import Moment
from models.physics.array import simulate
from models.physics.faults import HEALTHY, Faults, Shade, Short
from tests.support.sites import array_table, make_site

FIRST_DAY = datetime(2026, 6, 1, tzinfo=UTC)


def faults_at(array, day, hour, days):
    """East is shaded each morning. West has a bad connector for a day, and later a short that stays."""
    if array == "east" and 8 <= hour < 10:
        return Faults(shades=(Shade(1.0, 0.6),))
    if array == "west" and day == days // 3:
        return Faults(series_ohms=4.0)
    if array == "west" and day + hour / 24 >= days - 2.5:
        return Faults(shorts=(Short(1.0),))
    return HEALTHY


def write_history(folder, days=12, minutes=30):
    """Write folder/site.toml and folder/state. The carport loses a tenth of a percent a day."""
    west = array_table("west", modules_per_string=6, strings=1)
    site = make_site(folder, array_table("east"), west, array_table("carport"))
    random = np.random.default_rng(1)
    with Store(folder / "state", site.name) as store:
        pipeline = Pipeline(site, store)
        for day in range(days):
            clearness = random.uniform(0.75, 1.0)
            for hour in np.arange(6, 18.1, minutes / 60):
                time = FIRST_DAY + timedelta(days=day, minutes=round(60 * hour))
                light = 20 + 980 * clearness * math.sin(math.pi * (hour - 6) / 12)
                heat = 18 + 0.03 * light + random.normal(0, 0.5)
                for name in site.arrays:
                    gain = random.normal(1, 0.003) - 0.001 * day * (name == "carport")
                    curve = simulate(
                        site.arrays[name].array, light, heat, faults_at(name, day, hour, days), 80
                    )
                    current = gain * curve.current + random.normal(0, 0.001 * curve.current[0], 80)
                    sweep = Measurement(
                        curve.voltage.round(3),
                        current.round(4),
                        round(light, 1),
                        round(heat, 1),
                        seconds=time.timestamp(),
                    )
                    pipeline.take(name, Moment(time, time.timestamp()), sweep)
    return folder


@functools.cache
def common_history(base):
    """Return one history for all the tests of a process, which must not change it."""
    (base / "history").mkdir()
    return write_history(base / "history")
