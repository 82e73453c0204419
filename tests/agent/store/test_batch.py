"""A replay's verdicts share transactions, and nothing shows it but the speed."""

from datetime import timedelta

import numpy as np
import pytest

from agent.config.tables import StorageSettings
from agent.pipeline import Pipeline
from agent.store.history import Batch
from agent.store.reader import Reader
from agent.store.store import Store
from models.diagnosis.types import Measurement
from models.evidence.timing import Moment
from models.physics.array import simulate
from tests.support.plant import ARRAY, HEALTHY, SHORT
from tests.support.records import NOON
from tests.support.sites import make_site

SMALL = StorageSettings(max_backlog=7)  # and so batches of seven


def replayed(folder, batch):
    """Return what the state held after each of four days' sweeps, and its reader."""
    folder.mkdir()
    seen = []
    with Store(folder, "roof") as store:
        pipeline, reader = Pipeline(make_site(folder), store, batch=batch), Reader(folder)
        for number in range(40):
            time = NOON + timedelta(days=number // 10, minutes=5 * (number % 10))
            curve = simulate(ARRAY, 800 + number, 40 + number / 9, SHORT if 12 <= number < 18 else HEALTHY)
            voltage = np.linspace(0, curve.voltage[-1], 100)
            current = np.interp(voltage, curve.voltage, curve.current)
            sweep = Measurement(voltage, current, 800 + number, 40 + number / 9)
            pipeline.take("east", Moment(time, time.timestamp()), sweep)
            seen.append((reader.last_ids(), reader.states()))
        pipeline.save()
    return seen, reader


@pytest.fixture(scope="module")
def singly(tmp_path_factory):
    return replayed(tmp_path_factory.mktemp("singly") / "state", None)


def events(reader):
    return [event.model_copy(update={"id": ""}) for event in reader.events()]


def test_every_commit_holds_verdicts_with_the_events_and_the_memory_after_them(tmp_path, singly):
    expected, whole = singly
    seen, reader = replayed(tmp_path / "state", Batch(SMALL))
    assert 5 < len({ids for ids, _ in seen}) < 12
    assert all(moment in expected for moment in seen if moment[0][0])
    assert [ids[1] for ids, _ in seen] == [ids[1] for ids, _ in expected]  # no event waits
    assert [event.event for event in events(reader)] == ["raised", "cleared"]
    assert events(reader) == events(whole)
    assert list(reader.verdicts()) == list(whole.verdicts())
    assert [each.id for each in reader.evidence(1)] == [each.id for each in whole.evidence(1)]
    assert (reader.states(), reader.daily_power("east")) == (whole.states(), whole.daily_power("east"))


def test_a_replay_that_keeps_no_verdicts_still_has_the_hourly_record(tmp_path, singly):
    _, whole = singly
    _, reader = replayed(tmp_path / "state", Batch(SMALL, kept="none"))
    expected, found = (each.days("east", 0, 10**6) for each in (whole, reader))
    assert len(expected) >= 4
    assert {day: sums.tolist() for day, sums in found.items()} == {
        day: sums.tolist() for day, sums in expected.items()
    }
    assert len(list(reader.measurements("east"))) < 10
