"""Stopping and starting, or reloading, between any two measurements changes no event."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.config.settings import Request
from agent.pipeline import Pipeline
from agent.store.documents import Documents
from agent.store.reader import Reader
from agent.store.store import Store
from models.evidence.timing import Moment
from models.physics.faults import HEALTHY, Faults, Shade, Short
from tests.support.arrays import array_of, point_of, sweep_of
from tests.support.simulation import DEVICES, SENSED
from tests.support.sites import array_table, make_site
from tests.support.trials import scratch

STRING = array_of(22, 1)
START = datetime(2026, 6, 1, 8, tzinfo=UTC)
FAULTS = {
    "healthy": HEALTHY,
    "short": Faults(shorts=(Short(3),)),
    "shade": Faults(shades=(Shade(4, 0.7),)),
    "dirt": Faults(current_loss=0.35),
    "resistance": Faults(series_ohms=18),
}
SENSORS = {
    "sound": lambda irradiance, temperature: (irradiance, temperature),
    "cold probe": lambda irradiance, temperature: (irradiance, temperature - 20),
    "stuck cell": lambda _, temperature: (700.0, temperature),
    "shaded cell": lambda irradiance, temperature: (irradiance / 2, temperature),
}


def steps_of(*phases):
    """Each phase is (what is taken, fault, sensors, how many); the light rises and falls meanwhile."""
    steps = [phase[:3] for phase in phases for _ in range(phase[3])]
    return [(*step, 1000.0 - 28 * abs(number % 40 - 6)) for number, step in enumerate(steps)]


def take(pipeline, moment, what, fault, sensors, irradiance):
    request, weather = Request("read", "pt100"), (irradiance, 15 + 0.03 * irradiance)
    if what == "silence":
        pipeline.take_silence(request, moment, "no reply")
        return
    pipeline.take_answer(request, moment, None, None)
    measure = sweep_of if what == "sweep" else point_of
    measurement = measure(STRING, FAULTS[fault], weather, SENSORS[sensors](*weather), seconds=moment.seconds)
    pipeline.take("east", moment, measurement)


def events_of(steps, breaks=(), spoil=None, pause=300):
    """`breaks` maps the number of a step to "restart" or "reload", which comes before it."""
    with scratch() as folder:
        layout = {"modules_per_string": 22, "strings": 1, "tracer": "tracer", "inverter": "inverter"}
        site, store = make_site(folder, DEVICES, array_table(**layout, **SENSED)), None
        for number, step in enumerate(steps):
            time, interruption = START + timedelta(seconds=pause * number), dict(breaks).get(number)
            if store is None or interruption == "restart":
                if store:
                    store.record(states=spoil)
                    store.close()
                store, booted = Store(folder / "state", site.name), time  # a steady clock starts anew at boot
                pipeline = Pipeline(site, store)
            if number == 0 or interruption:
                pipeline.configure(site, time)
            take(pipeline, Moment(time, (time - booted).total_seconds()), *step)
        store.close()
        return [event.model_dump(exclude={"id"}) for event in Reader(folder / "state").events()]


PHASES = st.tuples(
    st.sampled_from(["sweep", "sweep", "point", "silence"]),
    st.sampled_from(list(FAULTS)),
    st.sampled_from(["sound", *SENSORS]),
    st.integers(2, 8),
)


@settings(max_examples=12)
@given(
    st.lists(PHASES, min_size=2, max_size=4),
    st.lists(st.sampled_from(["restart", "reload", None]), min_size=36, max_size=36),
    st.sampled_from([20, 300]),
)
def test_a_restart_or_a_reload_between_any_two_measurements_changes_no_event(phases, breaks, pause):
    steps = steps_of(("sweep", "healthy", "sound", 4), *phases)
    assert events_of(steps, dict(enumerate(breaks)), pause=pause) == events_of(steps, pause=pause)


@pytest.mark.parametrize("interruption", ["restart", "reload"])
@pytest.mark.parametrize(
    ("phase", "expected"),
    [
        (("sweep", "healthy", "cold probe", 14), ("pt100", "sensor_fault")),
        (("sweep", "healthy", "stuck cell", 20), ("refcell", "sensor_fault")),
        (("sweep", "short", "sound", 5), ("east", "short_circuit")),
        (("silence", "healthy", "sound", 5), ("pt100", "device_offline")),
    ],
)
def test_an_interruption_before_every_measurement_changes_no_event(interruption, phase, expected):
    steps = steps_of(("sweep", "healthy", "sound", 5), phase)
    events = events_of(steps, dict.fromkeys(range(len(steps)), interruption))
    assert [(event["event"], event["subject"], event["kind"]) for event in events] == [("raised", *expected)]
    assert events == events_of(steps)


def test_an_alarm_outlives_the_loss_of_its_arrays_memory_and_still_clears():
    steps = steps_of(("sweep", "short", "sound", 6), ("sweep", "healthy", "sound", 3))
    events = events_of(steps, {4: "restart"}, spoil={"array/east": "[["})
    assert [(event["event"], event["time"][11:16]) for event in events] == [
        ("raised", "08:10"),
        ("cleared", "08:40"),
    ]


def test_what_the_first_release_remembered_is_carried_over():
    notice = {"severity": "warning", "text": "Shade.", "advice": "Set silence_recurring_shade = true."}
    shade = {"subject": "east", "kind": "partial_shading", "since": "2026-06-01T08:00:00Z", "notice": notice}
    old = {
        "alarms/east": {"alarms": {"partial_shading": shade | {"aliases": ["low_current"], "absent": 2}}},
        "stuck/east": {"readings": {"irradiance": 500.0}},
        "shade/east": {"slot": 7, "shaded": 2},
        "dozing/inverter": True,
    }
    upgraded = Documents({key: json.dumps({"version": 1, "value": value}) for key, value in old.items()})
    written = upgraded.take_changes()
    assert {key for key, text in written.items() if text is None} == old.keys() - {"alarms/east"}
    documents = Documents({key: text for key, text in written.items() if text})
    memory, alarm = documents.arrays["east"], documents.alarms["east"].alarms["partial_shading"]
    case = memory.cases["partial_shading"]
    assert (case.aliases, case.absent, alarm.clearing, alarm.notice.recurring) == (
        ("low_current",),
        2,
        True,
        True,
    )
    assert (memory.trust("irradiance").check.stuck, memory.shade.shaded) == (True, 2)
    assert documents.devices["inverter"].faded_out
