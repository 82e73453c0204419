from functools import partial

import numpy as np
import pytest

from benchmarks.correction import CONDITIONS, LI_ARRAY, corrections, errors, summer
from benchmarks.mismatch_peer import FRONT_CONTACT_60
from models.curves.iec60891 import Trace, procedure_3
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
