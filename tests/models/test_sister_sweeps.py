from dataclasses import replace

import numpy as np
import pytest

from agent.store.packing import pack, unpack
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.sister_sweeps import ComparableSweep, expected_from
from models.physics.faults import HEALTHY, Faults, Shade, Short
from tests.support.arrays import HALF_CUT_540, array_of, kinds, sweep_of

STRING = array_of(20, 1)
SHORT, DIRT = Faults(shorts=(Short(1),)), Faults(current_loss=0.2)
SHADE = Faults(shades=(Shade(3, 0.6),))
JOINT = Faults(series_ohms=0.12 * STRING.rated_ohms)


def scanned(faults, arrays=None, read=(None, None)):
    """Return each string's array and its sweep, with what the others say."""
    arrays = arrays or [STRING] * len(faults)
    sweeps = [sweep_of(array, each, read=read) for array, each in zip(arrays, faults, strict=True)]
    siblings = list(map(ComparableSweep.of, arrays, sweeps))
    for n, (array, sweep) in enumerate(zip(arrays, sweeps, strict=True)):
        others = [each for each in siblings[:n] + siblings[n + 1 :] if each]
        yield array, replace(sweep, sister_sweeps=expected_from(array, siblings[n], others))


def judged(*scan, **how):
    return [Diagnoser(array).diagnose(sweep) for array, sweep in scanned(*scan, **how)]


@pytest.mark.parametrize("sound", [1, 3])
@pytest.mark.parametrize(
    ("faults", "kind", "loss"),
    [
        (SHORT, "short_circuit", 0.05),
        (DIRT, "low_current", 0.2),
        (JOINT, "series_resistance", 0.12),
        (SHADE, "partial_shading", 0.16),
    ],
)
def test_the_odd_string_is_named_and_its_sisters_are_not(faults, kind, loss, sound):
    odd, *others = judged([faults, *[HEALTHY] * sound])
    assert (kinds(odd), odd.inferred) == ([kind], ("irradiance", "temperature"))
    assert odd.power_loss == pytest.approx(loss, abs=0.02)
    assert {each.status for each in others} == {"healthy"}


def test_sisters_may_have_other_modules_and_layouts():
    arrays = [array_of(12, 1), array_of(17, 2, HALF_CUT_540), array_of(8, 2)]
    assert list(map(kinds, judged([SHORT, HEALTHY, HEALTHY], arrays))) == [["short_circuit"], [], []]
    assert list(map(kinds, judged([HEALTHY, Faults(open_strings=1), HEALTHY], arrays))) == [
        [],
        ["open_string"],
        [],
    ]


def test_what_all_share_is_no_joint():
    assert {each.status for each in judged([JOINT] * 3)} == {"healthy"}
    for each in judged([Faults(series_ohms=0.3 * STRING.rated_ohms)] * 3):
        assert (kinds(each), "cable_ohms" in each.detail) == (["unexplained"], True)
        assert each.power_loss > 0.2


def test_shade_on_all_is_found_and_so_is_snow_where_a_sensor_shows_it():
    assert list(map(kinds, judged([SHADE] * 3))) == [["partial_shading"]] * 3
    assert list(map(kinds, judged([Faults(current_loss=0.5)] * 3, read=(900, 48)))) == [["low_current"]] * 3


def test_a_dead_string_beside_working_ones_is_open_and_not_dark():
    array, sweep = next(scanned([HEALTHY] * 3))
    dead = replace(sweep, voltage=np.zeros(64), current=np.zeros(64))
    assert kinds(Diagnoser(array).diagnose(dead)) == ["open_string"]


def test_a_stored_sweep_is_judged_as_it_was():
    array, sweep = next(scanned([SHORT, HEALTHY, HEALTHY]))
    assert kinds(Diagnoser(array).diagnose(unpack(*pack(sweep)))) == ["short_circuit"]
