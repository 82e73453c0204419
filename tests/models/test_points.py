from dataclasses import replace

import numpy as np
import onnx
import pytest

from models.diagnosis.card import ModelClass
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.onnx_model import TRAINED, shipped
from models.diagnosis.types import Measurement, Sister
from models.evidence.monitor import Monitor
from models.physics.array import simulate
from models.physics.faults import HEALTHY, Faults, Short
from models.training.stages import write_model
from tests.support.arrays import array_of, kinds, point_of

STRING = array_of(10, 1)


def diagnose(measurement, array=STRING):
    return Diagnoser(array).diagnose(measurement)


def at(voltage, current, **more):
    return Measurement(np.array([voltage]), np.array([current]), 900, 48, **more)


def test_a_healthy_point_is_corrected_to_the_datasheet():
    found = diagnose(point_of(STRING))
    assert (found.source, found.status, found.measured.isc) == ("operating_point", "healthy", None)
    assert (found.stc.vmp, found.stc.imp) == pytest.approx((305.1, 8.21), rel=0.01)


def test_what_one_point_cannot_separate_is_listed():
    found = diagnose(point_of(STRING, Faults(shorts=(Short(2),))))
    (fault,) = found.faults
    assert {"short_circuit", "partial_shading"} <= {fault.kind, *fault.alternatives}
    assert (fault.extent, found.power_loss) == ({"modules": 2}, pytest.approx(0.2, abs=0.005))


def test_a_low_current_is_sized():
    found = diagnose(point_of(STRING, Faults(current_loss=0.4)))
    assert (kinds(found), found.faults[0].extent) == (
        ["low_current"],
        pytest.approx({"fraction": 0.4}, abs=0.01),
    )


@pytest.mark.parametrize(
    ("faults", "kind"),
    [(Faults(series_ohms=9), "series_resistance"), (Faults(shorts=(Short(2),)), "short_circuit")],
)
def test_the_trend_with_irradiance_separates_resistance_from_a_short(faults, kind):
    diagnoser = Monitor(Diagnoser(STRING))
    found = [
        diagnoser.diagnose(point_of(STRING, faults, (g, 15 + 0.03 * g))) for g in np.linspace(450, 950, 12)
    ]
    assert kinds(found[-1]) == [kind]
    assert not {"series_resistance", "short_circuit"} & set(found[-1].faults[0].alternatives)


@pytest.mark.parametrize("read", [None, (None, None)])
def test_a_sister_string_shows_one_lost_module_in_twenty(read):
    array = array_of(20, 1)
    sister = point_of(array)
    sisters = (Sister(sister.voltage[0], sister.current[0]),)
    short = point_of(array, Faults(shorts=(Short(1),)), read=read)
    assert not diagnose(short, array).faults
    found = diagnose(replace(short, sisters=sisters), array)
    assert "short_circuit" in (*kinds(found), *found.faults[0].alternatives)
    assert found.power_loss == pytest.approx(0.05, abs=0.005)
    well = point_of(array, HEALTHY, read=read, sisters=(Sister(short.voltage[0], short.current[0]),))
    assert diagnose(well, array).status == "healthy"


@pytest.mark.parametrize("share", [0.7, 0.4, 0.1, 0.0])
def test_curtailment_is_not_a_fault(share):
    curve = simulate(STRING, 900, 48)
    current = share * curve.current[0]
    assert diagnose(at(np.interp(-current, -curve.current, curve.voltage), current)).reason == "not_tracking"


def test_the_inverters_own_word_is_taken():
    assert diagnose(at(150, 3, tracking=False)).reason == "not_tracking"


def test_a_tracker_on_its_way_back_is_not_judged_until_it_settles():
    diagnoser, curve = Monitor(Diagnoser(STRING)), simulate(STRING, 900, 48, Faults(series_ohms=7))
    voltages = [1.0, 343, 320, 300, 280, 260, 245, 230, 229]
    points = [
        at(v, (v > 1) * np.interp(v, curve.voltage, curve.current), seconds=n) for n, v in enumerate(voltages)
    ]
    first, *recovery, last = map(diagnoser.diagnose, points)
    assert kinds(first) == ["open_string"]
    assert {found.reason for found in recovery} == {"not_tracking"}
    assert "series_resistance" in (*kinds(last), *last.faults[0].alternatives)


@pytest.mark.parametrize("gap", [1.0, 60.0])
def test_one_lost_maximum_does_not_excuse_the_points_after_it(gap):
    points = [point_of(STRING, faults) for faults in (HEALTHY, Faults(shorts=(Short(3),))) * 3]
    diagnoser = Monitor(Diagnoser(STRING))
    assert diagnoser.diagnose(at(343, 0, seconds=-gap)).reason == "not_tracking"
    found = [diagnoser.diagnose(replace(point, seconds=gap * n)) for n, point in enumerate(points)]
    assert [diagnosis.status for diagnosis in found] == ["healthy", "fault"] * 3


def test_a_fault_that_inferred_weather_absorbs_has_neither_size_nor_cost(tmp_path):
    card = shipped("point").card
    classes = tuple(ModelClass("leaf", ("partial_shading",)) if c.healthy else c for c in card.classes)
    write_model(onnx.load(TRAINED / "point.onnx"), replace(card, classes=classes), tmp_path / "own.onnx")
    found = Diagnoser(STRING, model=tmp_path / "own.onnx").diagnose(point_of(STRING, read=(None, None)))
    assert (found.faults[0].label, found.faults[0].extent, found.power_loss) == ("leaf", {}, None)
