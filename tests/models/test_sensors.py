"""What only a run of sweeps can tell: a sensor's fault from the array's."""

import numpy as np

from models.diagnosis.diagnoser import Diagnoser
from models.physics.faults import HEALTHY, Faults, Short
from tests.support.arrays import array_of, kinds, sweep_of

STRING = array_of(22, 1)
MORNING = np.linspace(210, 1000, 30)
AIR = 15.0


def run(array, steps):
    """Each step is the faults, the true irradiance, and a function from the weather to its readings."""
    diagnoser, found = Diagnoser(array), []
    for n, (faults, irradiance, sensors) in enumerate(steps):
        weather = (irradiance, AIR + 0.03 * irradiance)
        found.append(
            diagnoser.diagnose(sweep_of(array, faults, weather, sensors(*weather), seconds=300.0 * n))
        )
    return found


def sound(irradiance, temperature):
    return irradiance, temperature


def loose(irradiance, temperature):
    return irradiance, AIR + 0.001 * irradiance


def test_a_probe_that_hangs_in_the_air_is_blamed_as_the_sun_rises():
    found = run(STRING, [(HEALTHY, irradiance, loose) for irradiance in MORNING])
    assert not any(diagnosis.faults for diagnosis in found)
    assert {(d.reason, d.suspect) for d in found[10:]} == {("bad_sensor", "temperature")}


def test_a_probe_that_falls_off_at_noon_is_blamed_at_once_and_trusted_when_mended():
    steps = [(HEALTHY, 900 + n, sensors) for n, sensors in enumerate([sound] * 5 + [loose] * 5 + [sound] * 2)]
    assert [d.suspect or d.status for d in run(STRING, steps)] == ["healthy"] * 5 + ["temperature"] * 5 + [
        "healthy"
    ] * 2


def test_without_a_blamed_probe_the_array_is_still_judged():
    steps = [(HEALTHY, irradiance, loose) for irradiance in MORNING] + [
        (HEALTHY, 900, lambda g, _: (g, None))
    ]
    assert run(STRING, steps)[-1].status == "healthy"


def test_shorted_modules_are_not_put_down_to_the_probe():
    steps = [(Faults(shorts=(Short(2),)) if g > 450 else HEALTHY, g, sound) for g in MORNING]
    for (faults, _, _), found in zip(steps, run(STRING, steps), strict=True):
        assert (kinds(found), found.suspect) == (["short_circuit"] * len(faults.shorts), None)


def test_a_sensor_that_drifts_under_cloud_waits_for_sunshine_but_hides_no_soiling():
    def offset(irradiance, temperature):
        return irradiance + 130 * (1 - irradiance / 1000), temperature

    day = [*MORNING[::-1], *MORNING]
    found = run(STRING, [(HEALTHY, g, offset) for g in day] + [(Faults(current_loss=0.3), 950, offset)])
    assert not any(diagnosis.faults for diagnosis in found[:-1])
    assert "sunshine will decide" in found[len(MORNING)].detail
    assert kinds(found[-1]) == ["low_current"]


def test_soiling_in_dim_light_is_reported_where_the_sensor_has_been_true():
    found = run(STRING, [(HEALTHY, g, sound) for g in MORNING] + [(Faults(current_loss=0.35), 500, sound)])
    assert kinds(found[-1]) == ["low_current"]
