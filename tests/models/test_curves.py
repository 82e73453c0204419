import numpy as np
import pytest
from pvlib.ivtools.utils import astm_e1036

from models.curves.cleaning import BadSweepError
from models.features.observation import CleanSweep
from models.physics.array import simulate
from models.physics.faults import Faults, Shade
from tests.support.arrays import array_of

ARRAY = array_of(1, 1)
TRUE = simulate(ARRAY, 900, 45, points=4000)
CURVE = TRUE.resampled(120)
V, I = CURVE.voltage, CURVE.current  # noqa: E741
ISC, VOC, PMP = TRUE.current[0], TRUE.voltage[-1], TRUE.peak_power
SHUFFLED = np.random.default_rng(0).permutation(len(V))
BEYOND = VOC + np.linspace(0.3, 6, 20)


def changed(values, at, to):
    values = values.copy()
    values[at] = to
    return values


UNTIDY = {
    "as it is": (V, I),
    "unsorted": (V[SHUFFLED], I[SHUFFLED]),
    "repeated": (np.repeat(V, 3), np.repeat(I, 3)),
    "missing points": (changed(V, [3, 50, 51], np.nan), changed(I, [0, 90], np.nan)),
    "overflow codes": (V, changed(I, [10, 11], 9.9e37)),
    "negative voltages": (np.r_[-1.2, -0.6, V], np.r_[ISC, ISC, I]),
    "negative current": (V, -I),
    "reversed leads": (-V, -I),
    "reverse current past Voc": (np.r_[V, BEYOND], np.r_[I, (VOC - BEYOND) / 0.55]),
    "reverse current, logged the other way": (np.r_[V, BEYOND], -np.r_[I, (VOC - BEYOND) / 0.55]),
    "zeros past Voc": (np.r_[V, BEYOND], np.r_[I, 0 * BEYOND]),
    "padding": (np.r_[V, np.zeros(40)], np.r_[I, np.zeros(40)]),
    "a dropout and a spike": (V, changed(changed(I, 30, 0), 95, 14)),
    "an inrush": (V, changed(I, 0, 1.3 * ISC)),
    "starts late": (V[50:], I[50:]),
    "ends early": (V[:-5], I[:-5]),
    "30 points": (TRUE.resampled(30).voltage, TRUE.resampled(30).current),
}


@pytest.mark.parametrize("form", UNTIDY)
def test_an_untidy_sweep_gives_the_true_key_points(form):
    sweep = CleanSweep.of(*UNTIDY[form])
    assert (sweep.keys.isc, sweep.keys.voc, sweep.keys.pmp) == pytest.approx((ISC, VOC, PMP), rel=0.003)
    assert not sweep.quality.clipped
    assert sweep.quality.rise < 0.001


def test_key_points_agree_with_pvlib_and_stand_up_to_noise():
    rng = np.random.default_rng(1)
    reference = astm_e1036(V, I)
    for _ in range(50):
        sweep = CleanSweep.of(V + rng.normal(0, 0.03, len(V)), I + rng.normal(0, 0.005 * ISC, len(V)))
        keys = sweep.keys
        assert (keys.isc, keys.voc, keys.pmp) == pytest.approx(
            [reference[k] for k in ("isc", "voc", "pmp")], rel=0.008
        )
        assert sweep.quality.noise == pytest.approx(0.005, rel=0.5)
        assert sweep.quality.rise < 0.012


def test_the_slopes_recover_added_resistances():
    own = CleanSweep.of(V, I).keys
    series, shunt = (simulate(ARRAY, 900, 45, f) for f in (Faults(series_ohms=0.8), Faults(shunt_ohms=50)))
    assert CleanSweep.of(series.voltage, series.current).keys.voc_slope - own.voc_slope == pytest.approx(
        0.8, rel=0.03
    )
    assert CleanSweep.of(shunt.voltage, shunt.current).keys.isc_slope - own.isc_slope == pytest.approx(
        1 / 50, rel=0.03
    )


@pytest.mark.parametrize("depth", [0.2, 0.3, 0.6, 0.95])
def test_the_maximum_is_the_highest_of_several_peaks(depth):
    true = simulate(ARRAY, 900, 45, Faults(shades=(Shade(1 / 3, depth),)), 4000)
    keys = CleanSweep.of(true.resampled(200).voltage, true.resampled(200).current).keys
    assert keys.pmp == pytest.approx(true.peak_power, rel=0.004)
    assert keys.vmp == pytest.approx(true.voltage[np.argmax(true.voltage * true.current)], rel=0.015)
    assert keys.voc == pytest.approx(true.voltage[-1], rel=0.003)


def test_clipping_is_told_from_coarse_digits():
    assert CleanSweep.of(V, np.minimum(I, 0.88 * ISC)).quality.clipped
    assert not CleanSweep.of(V.round(1), I.round(1)).quality.clipped
    assert not CleanSweep.of(V, I.round(2)).quality.clipped


@pytest.mark.parametrize(
    ("voltage", "current", "cause"),
    [
        (V[::30], I[::30], "4 usable points"),
        (V, I * np.nan, "0 usable points"),
        (V[:80], I[:80], "too far from open circuit"),
        (V[105:], I[105:], "past the knee"),
        (np.minimum(V, 0.9 * VOC), I, "voltage is clipped"),
        (np.ones(20), I[:20], "1 usable points"),
    ],
)
def test_what_is_no_curve_is_refused_with_the_cause(voltage, current, cause):
    with pytest.raises(BadSweepError, match=cause):
        CleanSweep.of(voltage, current)
