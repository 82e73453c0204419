from functools import partial

import numpy as np
import pytest

from benchmarks.correction import CONDITIONS, LI_ARRAY, corrections, errors, summer
from benchmarks.mismatch_peer import FRONT_CONTACT_60
from models.curves.iec60891 import Target, Trace, procedure_3
from models.diagnosis.corrector import Corrector
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import Measurement
from models.physics.array import simulate


@pytest.fixture(scope="module")
def found():
    return errors(LI_ARRAY, partial(simulate, LI_ARRAY, points=1000), summer(18, np.random.default_rng(0)))


def test_the_default_stays_right_on_another_simulators_faulty_curves():
    weathers = summer(30, np.random.default_rng(1))
    default = errors(FRONT_CONTACT_60.array(3, 2), partial(FRONT_CONTACT_60.curve, 3, 2), weathers)["default"]
    assert set(default) == set(CONDITIONS)
    assert (np.array(list(default.values())) < (0.01, 0.015)).all()


@pytest.mark.parametrize("method", ["procedure 1", "procedure 2 (2021)", "NewP2", "procedure 3"])
def test_coefficients_from_the_datasheet_correct_a_healthy_curve(found, method):
    assert found[method]["healthy"] < (0.005, 0.01)


def test_the_procedures_fail_where_li_found_them_to(found):
    assert found["procedure 1"]["short"][0] > 3 * found["NewP2"]["short"][0]
    assert found["procedure 2 (2009)"]["healthy"][0] > 3 * found["NewP2"]["healthy"][0]
    assert all(error < 0.01 for name, (error, _) in found["procedure 3"].items() if name != "shade")


@pytest.mark.parametrize(("ours", "theirs"), [("procedure 1",) * 2, ("procedure 2 (2021)", "procedure 2")])
def test_the_procedures_agree_with_ivcorrection(ours, theirs):
    methods, trace = corrections(LI_ARRAY), Trace(simulate(LI_ARRAY, 850, 52), 850, 52)
    mine, peer = methods[ours](trace), methods[f"ivcorrection, {theirs}"](trace)
    assert mine.current == pytest.approx(peer.current, abs=1e-3)
    assert mine.voltage == pytest.approx(peer.voltage, abs=0.03)


def test_procedure_3_refuses_curves_that_do_not_span_the_temperature():
    traces = [Trace(simulate(LI_ARRAY, g, 50), g, 50) for g in (700, 800, 900, 1000)]
    with pytest.raises(ValueError, match="no three of these 4"):
        procedure_3(traces)


@pytest.mark.parametrize(
    ("swept", "result", "dropped"),
    [(1.0, 1.035, False), (1.0, 1.045, True), (0.9, 1.035, False), (1.03, 1.065, False), (1.03, 1.08, True)],
)
def test_procedure_3_drops_a_voc_4_percent_above_both_newp2_and_the_datasheet(
    monkeypatch, swept, result, dropped
):
    """Both Vocs are shares of the datasheet's. The sweep is made at STC, where NewP2 changes nothing."""
    healthy = simulate(LI_ARRAY, 1000, 25)
    sweep, interpolated = healthy.scaled(swept, 1.0), healthy.scaled(result, swept / result)
    monkeypatch.setattr("models.curves.iec60891.procedure_3", lambda *_: interpolated)
    corrector = Corrector(Diagnoser(LI_ARRAY), "p3", Target(1000, 25), {})
    [outcome] = corrector.correct([Measurement(sweep.voltage, sweep.current, 1000, 25)])
    assert getattr(outcome, "cause", None) == ("extrapolated" if dropped else None)
