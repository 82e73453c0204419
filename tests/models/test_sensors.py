"""What only a run of sweeps can tell: a sensor's fault from the array's."""

from dataclasses import replace

import numpy as np

from models.diagnosis.diagnoser import Diagnoser
from models.evidence.monitor import Monitor
from models.evidence.sensors.irradiance import CloudCheck, Darkness
from models.physics.faults import HEALTHY, Faults, Short
from tests.support.arrays import array_of, kinds, sweep_of

STRING = array_of(22, 1)
MORNING = np.linspace(210, 1000, 30)
AIR = 15.0


def run(array, steps):
    """Each step is the faults, the true irradiance, and a function from the weather to its readings."""
    diagnoser, found = Monitor(Diagnoser(array)), []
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


def test_a_probe_that_was_seen_to_jump_stays_blamed_though_its_error_is_the_same_in_any_light():
    steps = [(HEALTHY, 950 + n, sound) for n in range(4)]
    steps += [(HEALTHY, g, lambda g, t: (g, t - 20)) for g in MORNING[:5:-1]]
    assert {d.suspect for d in run(STRING, steps)[4:]} == {"temperature"}


def test_passing_clouds_do_not_turn_a_loose_probe_into_a_short():
    diagnoser, module, found = Monitor(Diagnoser(STRING)), AIR + 6, []
    for n, irradiance in enumerate([*MORNING, *[950, 500] * 10]):
        module += 0.2 * (AIR + 0.03 * irradiance - module)
        sweep = sweep_of(STRING, HEALTHY, (irradiance, module), (irradiance, AIR), seconds=60.0 * n)
        found.append(diagnoser.diagnose(sweep))
    assert {d.suspect for d in found[len(MORNING) : len(MORNING) + 10]} == {"temperature"}
    assert not any(d.faults for d in found[len(MORNING) :])


def test_shorts_that_follow_the_light_by_chance_do_not_condemn_the_probe_for_good():
    rng = np.random.default_rng(0)
    chance = [(1, 400), (4 / 3, 530), (5 / 3, 670), (2, 800), (7 / 3, 930)]
    later = zip(rng.integers(1, 4, 40), rng.uniform(400, 1000, 40), strict=True)
    found = run(STRING, [(Faults(shorts=(Short(n),)), g, sound) for n, g in (*chance, *later)])
    assert found[4].suspect == "temperature"
    assert all(kinds(d) == ["short_circuit"] for d in found[-25:])


def test_a_current_that_is_often_low_in_sunshine_too_is_not_put_down_to_the_sensor():
    steps = [(Faults(current_loss=loss), 500, sound) for loss in (0.075, 0.105, 0.135, 0.165)]
    steps += [(faults, 950, sound) for faults in (Faults(current_loss=0.3), HEALTHY, HEALTHY) * 4]
    assert kinds(run(STRING, [*steps, (Faults(current_loss=0.3), 600, sound)])[-1]) == ["low_current"]


def test_under_passing_clouds_a_current_that_is_low_six_times_in_a_row_counts():
    # A cloud goes, and the array outdoes the sensor: from here on that is known to lag.
    check = CloudCheck().observe(0.0, 400, 0.0, 0.04).observe(60.0, 900, 0.3, 0.04)
    excused = []
    for minute, irradiance in enumerate([400, 900] * 4, 2):
        check = check.observe(60.0 * minute, irradiance, -0.3, 0.04)
        excused.append(check.explains(60.0 * minute))
    assert excused == [True] * 5 + [False] * 3


def test_after_24_dark_hours_there_is_one_sweep_each_three_hours():
    darkness, hours = Darkness(), []
    for seconds in range(0, 35 * 3600, 300):
        darkness = darkness.observe(0.0, 200.0, seconds)
        if darkness.admits(0.0, 300, seconds):
            darkness = replace(darkness, swept_at=seconds)
            hours.append(seconds / 3600)
    assert hours == [24, 27, 30, 33]


def test_a_dim_sensor_that_still_follows_the_day_is_checked_in_its_brighter_hours():
    darkness = Darkness().observe(80.0, 200.0, 0.0)
    assert [darkness.admits(reading, 300, 25 * 3600) for reading in (0.0, 70.0)] == [False, True]
