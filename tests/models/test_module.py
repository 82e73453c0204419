from dataclasses import replace

import numpy as np
import pvlib
import pytest

from models.physics.array import Array, healthy_curve, simulate
from models.physics.datasheet import Datasheet, DatasheetError
from models.physics.module import fit_module
from models.training.catalogue import cec_datasheets
from tests.support.arrays import HALF_CUT_540, SIXTY_CELLS, array_of

HALF_CUT_545_SHARP = Datasheet(13.93, 49.75, 13.04, 41.8, 0.045, -0.275, 144, 3, half_cut=True)
HALF_CUT_540_WIDE = Datasheet(18.41, 37.5, 17.33, 31.2, 0.04, -0.25, 110, 3, half_cut=True)


@pytest.mark.parametrize("sheet", [SIXTY_CELLS, HALF_CUT_540, HALF_CUT_545_SHARP, HALF_CUT_540_WIDE])
def test_the_fit_has_the_datasheets_figures(sheet):
    array = array_of(1, 1, sheet)
    stc, warm = (simulate(array, 1000, temperature, points=1000) for temperature in (25, 65))
    top = np.argmax(stc.voltage * stc.current)
    found = (stc.current[0], stc.voltage[-1], stc.peak_power)
    assert found == pytest.approx((sheet.isc, sheet.voc, sheet.pmp), rel=3e-4)
    assert stc.voltage[top] == pytest.approx(sheet.vmp, rel=0.005)
    assert (warm.voltage[-1] / sheet.voc - 1) * 100 / 40 == pytest.approx(sheet.voc_coefficient, rel=0.002)


def test_nearly_every_cec_module_fits_as_pvlib_solves_it():
    errors = []
    for sheet in cec_datasheets(1000, np.random.default_rng(7)):
        try:
            diode = fit_module(sheet).at(1000, 25)
        except DatasheetError:
            continue
        errors.append((*vars(diode).values(), sheet.pmp))
    photocurrent, saturation, ideality, series, shunt, pmp = np.array(errors).T
    solved = pvlib.pvsystem.max_power_point(
        photocurrent, saturation, series, 1 / shunt, ideality, method="newton"
    )
    assert np.count_nonzero(np.abs(solved["p_mp"] / pmp - 1) < 0.01) >= 990


@pytest.mark.parametrize("weather", [(1000, 25), (200, -10), (650, 45), (1200, 75)])
def test_a_healthy_array_is_pvlibs_single_diode_curve(weather):
    array = array_of(12, 3)
    diode = array.module.at(*weather)
    for curve in (simulate(array, *weather), healthy_curve(array, *weather)):
        parameters = diode.photocurrent, diode.saturation_current, diode.series_ohms, 1 / diode.shunt_siemens
        expected = 3 * pvlib.pvsystem.i_from_v(curve.voltage / 12, *parameters, diode.ideality)
        assert curve.current == pytest.approx(expected, abs=1.5e-3 * curve.current[0])


@pytest.mark.parametrize("weather", [(250, 10), (600, 40), (1000, 65)])
def test_other_weather_agrees_with_pvlibs_own_model_of_the_module(weather):
    row = pvlib.pvsystem.retrieve_sam("CECMod")["Canadian_Solar_Inc__CS6K_275M"]
    alpha, beta = 100 * row.alpha_sc / row.I_sc_ref, 100 * row.beta_oc / row.V_oc_ref
    sheet = Datasheet(row.I_sc_ref, row.V_oc_ref, row.I_mp_ref, row.V_mp_ref, alpha, beta, row.N_s, 3)
    parameters = row[["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]]
    expected = pvlib.pvsystem.singlediode(*pvlib.pvsystem.calcparams_cec(*weather, **parameters))
    curve = simulate(Array(fit_module(sheet), 1, 1), *weather)
    found = (curve.current[0], curve.voltage[-1], curve.peak_power)
    assert found == pytest.approx((expected["i_sc"], expected["v_oc"], expected["p_mp"]), rel=0.01)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"voc_coefficient": -0.1356}, r"V/K, so write -0\.36"),
        ({"voc_coefficient": -135.6}, "mV/K"),
        ({"voc_coefficient": -0.0036}, "1/K"),
        ({"voc_coefficient": 0.36}, "minus sign"),
        ({"isc_coefficient": 4.3}, "isc_coefficient.*mA/K"),
        ({"imp": 9.0}, "imp .* must be below isc"),
        ({"vmp": 38.0}, "vmp .* must be below voc"),
        ({"vmp": 37.0}, "fill factor"),
        ({"isc": float("nan")}, "isc must be a positive number"),
        ({"cells": 61, "half_cut": True}, "even"),
        ({"bypass_diodes": 70}, "bypass_diodes"),
    ],
)
def test_an_impossible_datasheet_is_refused_with_the_cause(change, cause):
    with pytest.raises(DatasheetError, match=cause):
        fit_module(replace(SIXTY_CELLS, **change))


def test_every_problem_of_a_datasheet_is_listed():
    with pytest.raises(DatasheetError) as caught:
        fit_module(replace(SIXTY_CELLS, imp=9.0, voc_coefficient=-0.12))
    assert len(caught.value.problems) == 2
