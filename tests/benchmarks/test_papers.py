"""Small seeded forms of the published experiments."""

import numpy as np
import pytest

from benchmarks.correction import summer
from benchmarks.papers import albaz, li_correction, li_diagnosis, liu, shading
from models.features.methods import METHODS
from models.physics.faults import HEALTHY
from models.training.tuning import Reduction


@pytest.mark.parametrize("case", albaz.CASES)
@pytest.mark.parametrize("module", albaz.MODULES.values(), ids=albaz.MODULES)
def test_albaz_and_sacis_cases_are_within_half_a_point(case, module):
    faults, published = albaz.CASES[case]
    assert albaz.power(module, faults) / albaz.power(module, HEALTHY) == pytest.approx(published, abs=0.005)


def test_lis_corrections_rank_as_in_the_thesis():
    rng = np.random.default_rng(0)
    found = li_correction.by_condition(summer(5, rng), li_correction.triples(2, rng), li_correction.THESIS)
    p1, p2, new_p2 = (
        np.mean([each[name]["curve"] for each in found.values()]) for name in li_correction.SINGLE
    )
    assert p1 > p2 > new_p2
    assert [name for name, each in found.items() if each["P3"]["curve"] > 0.01] == ["shade"]


def test_lis_whole_curve_features_tell_the_eight_conditions_apart():
    rng = np.random.default_rng(0)
    train, test = (li_diagnosis.Data.of(li_diagnosis.samples(count, rng), rng) for count in (30, 10))
    for method in ("direct", "rp", "gadf"):
        found = li_diagnosis.compare(train, test, METHODS[method].features, Reduction.by_pca, ["svm"])
        assert found["svm"][1] >= 0.97


def test_vpmcd_reaches_lius_accuracy():
    assert liu.trial(*liu.dataset(liu.GRID[::7]), 0.7, np.random.default_rng(0)) >= 0.986


@pytest.mark.parametrize("fit", shading.MPP_METHODS.values(), ids=shading.MPP_METHODS)
def test_the_maximum_power_point_is_enough_within_a_quarter_of_an_hour(fit):
    same_day, _, other_days, _ = shading.mpp_trial(fit, np.random.default_rng([6, 0]))
    assert other_days < same_day == 1


def test_atiyahs_method_tells_classes_apart_by_their_light_alone():
    rng = np.random.default_rng(0)
    _, by_point, by_curve = shading.atiyah_trial(shading.own_light(rng), rng, [HEALTHY] * 4)
    assert by_point > 0.88
    assert by_curve == 1
