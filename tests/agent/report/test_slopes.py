import base64
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from matplotlib.figure import Figure

from agent.messages.verdict import Verdict
from agent.report import charts
from agent.report.series import gather
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import Measurement
from models.physics.faults import HEALTHY, Faults, Shade
from tests.support.arrays import array_of, sweep_of

ARRAY = array_of(6, 1)
SOUND = sweep_of(ARRAY)


def verdicts(sweeps):
    start, diagnoser = datetime(2026, 6, 1, 12, tzinfo=UTC), Diagnoser(ARRAY)
    return [
        Verdict.of("roof", "east", start + timedelta(days=n), diagnoser.diagnose(each))
        for n, each in enumerate(sweeps)
    ]


def slopes_picture(found):
    return charts.slopes_picture(gather(found)["east"])


def words(picture):
    return re.findall(r">([^<>]+)</text>", base64.b64decode(picture.source.partition(",")[2]).decode())


def test_the_line_follows_a_joint_that_is_no_fault_yet_through_any_weather(monkeypatch):
    axes = Figure().add_subplot()
    monkeypatch.setattr(charts, "picture", lambda draw, *_, **__: draw(axes))
    weathers = [(1000, 60), (450, 15), (750, 40)] * 2
    found = verdicts(sweep_of(ARRAY, Faults(series_ohms=0.1 * n), each) for n, each in enumerate(weathers))
    slopes_picture(found)
    rs, rsh = (panel.lines[-1].get_ydata() for panel in axes.child_axes)
    assert {each.status for each in found} == {"healthy"}
    assert rs - rs[0] == pytest.approx([0.1 * n for n in range(6)], abs=0.04)
    assert rsh == pytest.approx(rsh[0], rel=0.1)


def test_a_slope_that_the_sweeps_do_not_show_is_said_to_be_missing():
    late = replace(SOUND, voltage=SOUND.voltage[50:], current=SOUND.current[50:])
    shown = words(slopes_picture(verdicts([late] * 3)))
    assert {"Slope at Voc, at STC: rs (Ω)", "The sweeps do not show it."} <= set(shown)


def test_points_shade_and_dim_light_give_no_picture():
    point = Measurement(SOUND.voltage[110:111], SOUND.current[110:111], 900, 48)
    shaded, dim = sweep_of(ARRAY, Faults((Shade(1, 0.6),))), sweep_of(ARRAY, HEALTHY, (300, 20))
    assert slopes_picture(verdicts([point, shaded, dim] * 3)) is None
    assert slopes_picture(verdicts([SOUND] * 2)) is None
