"""`ivwatch correct --coefficients-from`, on pvlib's curves and on measured ones."""

import numpy as np
import pytest
from pvlib import pvsystem

import ivwatch
from benchmarks import coefficients
from models.diagnosis import calibration
from tests.support.commands import command
from tests.support.manual import example
from tests.support.sites import array_table, json_lines, write_site

# De Soto's parameters of a module near the site file's, but whose Voc falls by 0.33 and not 0.36 %/K
DE_SOTO = {"alpha_sc": 0.0052, "a_ref": 1.49, "I_L_ref": 8.65, "I_o_ref": 9e-11, "R_sh_ref": 900, "R_s": 0.4}
MATRIX = [(light, heat) for light in (400, 600, 800, 1000) for heat in (15, 25, 45, 65)]
ALL = {"alpha", "beta", "rs", "kappa", "b1", "b2"}


def module_at(*weather):
    return pvsystem.singlediode(*pvsystem.calcparams_desoto(*weather, **DE_SOTO))


def write_sweeps(folder, weathers, name="own.csv", array="east", rng=None, spoilt=()):
    """With `rng` the sensors are off by 0.5 % and 0.5 K. The `spoilt` sweeps have a shorted diode."""
    rows = ["time,array,voltage,current,irradiance,temperature"]
    for number, (light, heat) in enumerate(weathers):
        diode = pvsystem.calcparams_desoto(light, heat, **DE_SOTO)
        voltage = np.linspace(0, pvsystem.v_from_i(0.0, *diode), 80)
        points = zip(
            voltage * (2 / 3 if number in spoilt else 1), pvsystem.i_from_v(voltage, *diode), strict=True
        )
        if rng:
            light, heat = light * rng.normal(1, 0.005), rng.normal(heat, 0.5)
        time = f"2026-06-01T{6 + number // 60:02}:{number % 60:02}Z"
        rows += [f"{time},{array},{v:.4f},{i:.5f},{light:.1f},{heat:.2f}" for v, i in points]
    (folder / name).write_text("\n".join(rows))


@pytest.fixture
def site(tmp_path):
    write_site(tmp_path, array_table(modules_per_string=1, strings=1), array_table("west"))
    return tmp_path


def derived(folder, *flags):
    [line] = json_lines(command(folder, "correct", "--coefficients-from", "own.csv", "--json", *flags).stdout)
    return line


def powers(folder, *flags):
    lines = json_lines(command(folder, "correct", "own.csv", "--json", *flags).stdout)
    return np.array([line["figures"]["pmp"] for line in lines])


def true_percent_per_kelvin(key):
    return (module_at(1000, 50)[key] / module_at(1000, 25)[key] - 1) * 4


@pytest.mark.parametrize("procedure", ["p1", "p2", "p2-2021", "newp2"])
def test_the_sweeps_coincide_at_the_true_power_and_the_flags_give_the_same(site, procedure):
    write_sweeps(site, MATRIX)
    found = powers(site, "--procedure", procedure, "--coefficients-from", "own.csv")
    assert found == pytest.approx(module_at(1000, 25)["p_mp"], rel=0.015)
    assert found.std() < powers(site, "--procedure", procedure).std() / 2
    assert list(powers(site, *derived(site, "--procedure", procedure)["flags"].split())) == list(found)


def test_the_coefficients_are_the_devices_and_are_printed_as_in_the_manual(site):
    write_sweeps(site, MATRIX)
    found = derived(site)
    assert (found["procedure"], found["sweeps"], set(found["coefficients"])) == ("p2-2021", 16, ALL)
    for name, key in (("alpha", "i_sc"), ("beta", "v_oc")):
        assert found["coefficients"][name] == pytest.approx(true_percent_per_kelvin(key), abs=0.005)
    assert found["coefficients"]["rs"] == pytest.approx(DE_SOTO["R_s"], rel=0.1)
    printed = command(site, "correct", "--coefficients-from", "own.csv").stdout
    assert printed == example("correction.md", "Coefficients of")


def test_the_uncertainty_covers_the_truth_in_weather_that_moves_together(site):
    rng, errors = np.random.default_rng(0), []
    for _ in range(8):
        write_sweeps(site, [(g, rng.uniform(5, 25) + 0.03 * g) for g in rng.uniform(300, 1050, 30)], rng=rng)
        found = derived(site)
        errors.append(
            (found["coefficients"]["beta"] - true_percent_per_kelvin("v_oc"), found["uncertainties"]["beta"])
        )
    assert all(abs(error) < doubt < 0.04 for error, doubt in errors)


@pytest.mark.parametrize(
    ("weathers", "unsettled", "settled"),
    [
        ([(light, 25) for light in range(300, 1100, 20)], {"alpha", "beta", "kappa"}, {"rs"}),
        ([(1000, heat) for heat in range(20, 70)], {"rs", "b1", "b2"}, {"alpha", "beta", "kappa"}),
        ([(1000, 25)] * 100, ALL, set()),
        ([(400, 50), (700, 15), (1000, 60)], ALL - {"alpha"}, set()),
    ],
    ids=["one temperature", "one irradiance", "one weather", "no sweep to spare"],
)
def test_what_the_weather_cannot_settle_is_named_and_stays_the_datasheets(site, weathers, unsettled, settled):
    write_sweeps(site, weathers, rng=np.random.default_rng(0))
    found = derived(site)
    [line, *_] = json_lines(command(site, "correct", "own.csv", "--procedure", "p2-2021", "--json").stdout)
    assert unsettled <= set(found["unsettled"]) <= ALL - settled
    for name in unsettled:
        assert found["coefficients"][name] == pytest.approx(line["coefficients"][name], rel=1e-3)
        assert found["uncertainties"][name] is None


def test_a_given_coefficient_is_kept_and_sweeps_in_another_state_move_nothing(site):
    write_sweeps(site, MATRIX * 2)
    clean = derived(site, "--alpha", 0.06)
    write_sweeps(site, [*MATRIX * 2, (50, 10)], spoilt=(3, 8, 9, 30))
    found = derived(site, "--alpha", 0.06)
    assert (found["coefficients"]["alpha"], found["left_out"]) == (0.06, {"low_irradiance": 1})
    for name in ("beta", "rs"):
        assert found["coefficients"][name] == pytest.approx(clean["coefficients"][name], rel=0.02)


def test_a_step_is_left_out_unless_most_have_it_and_a_long_file_is_thinned(site, monkeypatch):
    monkeypatch.setattr(calibration, "_MOST", 20)
    sound, shaded = (("--fault", each) for each in ("healthy", "partial_shading:modules=0.33,depth=0.5"))
    for faults, sweeps, left_out in (
        ((*sound, *sound, *shaded), 8, {"step": 4}),
        (shaded, 4, {}),
        (sound * 8, 16, {"surplus": 16}),
    ):
        command(
            site, "simulate", "--array", "east", *faults, "--count", 4, "--noise", 0, "--output", "own.csv"
        )
        found = derived(site)
        assert (found["sweeps"], found["left_out"]) == (sweeps, left_out)


def test_python_gives_the_same(site):
    write_sweeps(site, MATRIX)
    array, sweeps = ivwatch.Array.from_site(site / "site.toml", "east"), ivwatch.read(site / "own.csv")
    with pytest.warns(UserWarning, match=f"beta +{derived(site)['coefficients']['beta']}"):
        ours = ivwatch.correct(array, sweeps[3], coefficients_from=sweeps)
    assert ours.figures.pmp == pytest.approx(powers(site, "--coefficients-from", "own.csv")[3], abs=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give a FILE of sweeps to correct, or --coefficients-from"),
        (["--coefficients-from", "own.csv", "--plot", "a.png"], "give a FILE"),
        (["--coefficients-from", "own.csv", "--procedure", "model"], "--coefficients-from has no part"),
        (["--coefficients-from", "own.csv", "--output", "own.csv"], "is also an input"),
        (["--coefficients-from", "own.csv", "--temperature-column", "none"], "It has no temperature"),
        (["--coefficients-from", "west.csv"], "west.csv: coefficients need at least 3 sweeps"),
        (["--coefficients-from", "own.csv", "west.csv"], "west has another module or layout"),
        (["--coefficients-from", "both"], "both east and west: name one with --array"),
        (["--coefficients-from", "absent.csv"], "absent.csv"),
    ],
)
def test_a_wrong_call_says_why(site, words, message):
    (site / "both").mkdir()
    for folder in (site, site / "both"):
        write_sweeps(folder, MATRIX[::4])
        write_sweeps(folder, MATRIX[-2:], "west.csv", "west")
    assert message in command(site, "correct", *words, status=2).stderr


@pytest.mark.usefixtures("shared")
def test_measured_sweeps_undo_a_wrong_datasheet():
    _, array, learnt, others = next(coefficients.sets())
    _, wrong, right, found = coefficients.scatters(array, learnt[::3], others, "p2-2021")
    assert found < right < 0.007 < wrong
