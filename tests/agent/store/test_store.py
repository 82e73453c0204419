import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from agent.config.tables import StorageSettings
from agent.messages.command import Command, CommandError
from agent.messages.health import BrokerState, DeviceState
from agent.store.folder import NoStoreError, StoreBusyError, StoreError
from agent.store.reader import Reader, Selection
from agent.store.requests import save_baseline, submit
from agent.store.store import Store
from models.diagnosis.types import Sister
from tests.support.mosquitto import wait_until
from tests.support.records import NOON, VERSIONS, alternating, change, measurement, verdict

DAY = 86_400


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "lock"}


def test_sequence_states_and_backlog_survive_a_restart(tmp_path):
    with Store(tmp_path, "roof", publishing=True) as store:
        first = store.record(verdict(), measurement(), alternating(2), {"east": "a", "west": "b"})
        store.outbox.retire_events([1])
        store.record(states={"west": None})
    with Store(tmp_path, "roof", publishing=True) as store:
        [third] = store.record(changes=[change()])
        assert store.states() == {"east": "a"}
        waiting = store.outbox.events(0, 10)
    assert [event.sequence for event in (*first, third)] == [1, 2, 3]
    assert [number for number, _ in waiting] == [2, 3]
    assert first[1].id in waiting[0][1]


def test_nothing_is_queued_without_a_broker(tmp_path):
    with Store(tmp_path, "roof") as store:
        store.record(verdict(), changes=[change()])
        assert store.outbox.backlog().model_dump() == {"events": 0, "verdicts": 0}


def test_threads_get_distinct_sequences(tmp_path):
    with Store(tmp_path, "roof") as store, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: store.record(verdict(f"a{n}"), changes=[change(subject=f"a{n}")]), range(40)))
    assert [event.sequence for event in Reader(tmp_path).events()] == list(range(1, 41))


def test_a_second_owner_is_refused(tmp_path):
    with Store(tmp_path, "roof"):
        with pytest.raises(StoreBusyError, match=r"process \d+"):
            Store(tmp_path, "roof", wait=0)
        assert Reader(tmp_path).overview().running
    assert not Reader(tmp_path).overview().running


@pytest.mark.parametrize(
    ("statement", "message"),
    [("PRAGMA user_version = 99", "newer ivwatch"), ("PRAGMA application_id = 7", "not an ivwatch database")],
)
def test_a_newer_or_foreign_database_is_refused_untouched(tmp_path, statement, message):
    Store(tmp_path, "roof").close()
    with closing(sqlite3.connect(tmp_path / "ivwatch.db")) as connection:
        connection.execute(statement)
    before = contents(tmp_path)
    for attempt in (
        lambda: Store(tmp_path, "roof"),
        lambda: Reader(tmp_path),
        lambda: save_baseline(tmp_path, "a", ""),
    ):
        with pytest.raises(StoreError, match=message):
            attempt()
    assert contents(tmp_path) == before


def test_a_file_in_place_of_the_folder_is_named(tmp_path):
    (tmp_path / "state").touch()
    with pytest.raises(StoreError, match=r"cannot use the state folder .*state"):
        Store(tmp_path / "state", "roof")


def test_reading_creates_and_changes_nothing(tmp_path):
    folder = tmp_path / "odd?name#%20"
    with pytest.raises(NoStoreError):
        Reader(folder)
    assert not folder.exists()
    with Store(folder, "roof") as store:
        store.record(verdict())
    before = contents(folder)
    assert len(list(Reader(folder).verdicts())) == 1
    assert contents(folder) == before


def test_a_measurement_comes_back_as_it_was_given(tmp_path):
    given = replace(
        measurement(), irradiance_range=(890.0, 910.0), sisters=(Sister(90.0, 16.0),), tracking=True
    )
    given.current[3] = np.nan
    with Store(tmp_path, "roof") as store:
        store.record(verdict(), replace(given, temperature=np.float32(45)))
        store.record(verdict(kind="open_string"), measurement())
        assert store.healthy_count("east") == 1
    [found] = Reader(tmp_path).measurements("east", status="healthy")
    np.testing.assert_equal(vars(found), vars(given))


def test_verdicts_are_filtered_and_followed(tmp_path):
    with Store(tmp_path, "roof") as store:
        for n in range(1200):
            store.record(verdict(("east", "west")[n % 2], n, "open_string" if n % 100 == 0 else None))
        reader = Reader(tmp_path)

        def ids(*array, kind=None, since=None, until=None, **more):
            return [
                found.id
                for found in reader.verdicts(Selection(*array, kind=kind, since=since, until=until), **more)
            ]

        assert ids() == list(range(1, 1201))
        assert ids("west", last=2) == [1198, 1200]
        assert ids(kind="open_string") == ids(statuses=["fault"]) == list(range(1, 1200, 100))
        assert ids(since=NOON + timedelta(seconds=5), until=NOON + timedelta(seconds=7)) == [6, 7]
        store.record(verdict(seconds=1200))
        assert ids(after=1200) == [1201]
        assert reader.latest_verdicts()["east"].encode() == verdict(seconds=1200).encode()
        assert reader.latest_verdicts().keys() == {"east", "west"}


def test_an_episode_gathers_its_events_and_the_curves_behind_them(tmp_path):
    with Store(tmp_path, "roof") as store:
        for n in range(4):
            store.record(verdict(seconds=n, kind="short_circuit"), measurement(800 + n))
            store.record(verdict("west", n, "short_circuit"), measurement())
        store.record(verdict(seconds=4, kind="short_circuit"), measurement(804), [change(seconds=4)])
        store.record(changes=[change("acknowledged", seconds=5), change(subject="west", seconds=5)])
        store.record(verdict(seconds=9), measurement(809), [change("cleared", seconds=9, energy_lost=12.5)])
        store.record(changes=[change(seconds=20)])
    reader = Reader(tmp_path)
    first, second = reader.episodes(Selection("east"))
    assert [event.event for event in first] == ["raised", "acknowledged", "cleared"]
    assert (first[-1].energy_lost, second[-1].active) == (12.5, True)
    assert [curve.measurement.irradiance for curve in reader.evidence(first[0].sequence)] == [802, 803, 804]
    assert [curve.verdict.pca for curve in reader.evidence(first[-1].sequence)] == [(0.5, -1.5)]
    assert [
        episode[0].sequence for episode in reader.episodes(Selection(since=NOON + timedelta(seconds=10)))
    ] == [3, 5]
    assert [alarm.sequence for alarm in reader.alarms()] == [3, 5]
    assert [
        event.sequence for event in reader.events(Selection("east"), severities=["critical"], last=2)
    ] == [4, 5]


def test_the_overview_follows_the_daemon(tmp_path):
    with Store(tmp_path, "roof", publishing=True) as store:
        store.set_devices({"tracer": DeviceState(False, "no answer")})
        store.set_broker(BrokerState(address="b:1883", connected=True, protocol="5", problem=None))
        store.record(verdict(), changes=[change()])
        assert Reader(tmp_path).overview().broker.connected
    overview = Reader(tmp_path).overview()
    assert overview.devices == {"tracer": DeviceState(False, "no answer")}
    assert not overview.broker.connected
    assert overview.backlog.model_dump() == {"events": 1, "verdicts": 1}
    assert 0 < overview.used_bytes < overview.limit_bytes


def test_daily_power_is_a_median_that_outlives_the_verdicts(tmp_path):
    with Store(tmp_path, "roof", StorageSettings(verdict_days=2)) as store:
        for day in range(6):
            for n, power in enumerate((1500 - day, 1400, 1600)):
                store.record(verdict(seconds=day * DAY + n, power=power))
            store.record(verdict(seconds=day * DAY + 5, power=1, kind="partial_shading"))
            store.record(verdict(seconds=day * DAY + 6, power=1, irradiance=250))
        days = store.daily_power("east")
    assert [(day.stc_power, day.count) for day in days] == [(1500 - day, 3) for day in range(6)]
    assert days[0].day == NOON.date()


def test_age_takes_sweeps_then_verdicts_and_leaves_the_curves_behind_alarms(tmp_path):
    with Store(tmp_path, "roof", StorageSettings(sweep_days=2.5, verdict_days=5.5, event_days=20)) as store:
        store.record(verdict(kind="short_circuit"), measurement(), [change(), change(subject="west")])
        store.record(changes=[change("cleared")])
        for day in range(1, 11):
            store.record(verdict(seconds=day * DAY), measurement())
        reader = Reader(tmp_path)
        kept = [found.measurement is not None for found in reader.verdicts(measurements=True)]
        assert kept == [False] * 3 + [True] * 3
        assert len(reader.evidence(1)) == 1
        for day in range(27, 31):
            store.record(verdict(seconds=day * DAY))
        assert [event.subject for event in reader.events()] == ["west"]  # still active
        assert reader.evidence(1) == []


def test_a_wrong_clock_is_flagged_and_expires_nothing(tmp_path):
    synchronised = True
    with Store(tmp_path, "roof", synchronised=lambda: synchronised) as store:
        store.record(verdict())
        synchronised = False
        store.record(verdict(seconds=9000 * DAY))
        [event] = store.record(verdict(seconds=-9000 * DAY), changes=[change(seconds=-9000 * DAY)])
        synchronised = True
        store.record(verdict(seconds=DAY))
    flags = [found.verdict.clock_unsynchronised for found in Reader(tmp_path).verdicts()]
    assert flags == [False, True, True, False]
    assert list(Reader(tmp_path).events()) == [event]
    assert event.clock_unsynchronised


def test_the_folder_stays_within_its_size_and_keeps_what_matters(tmp_path):
    with Store(tmp_path, "roof", StorageSettings(max_megabytes=1), publishing=True) as store:
        store.record(verdict(kind="short_circuit"), measurement(), alternating(2))
        for n in range(1500):
            store.record(verdict(seconds=n), measurement())
            assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 1e6
        figures = store.health(VERSIONS).model_dump()
    reader = Reader(tmp_path)
    kept = list(reader.verdicts(measurements=True))
    assert 100 < len(kept) < 1500
    assert (kept[0].measurement, kept[-1].measurement.irradiance) == (None, 900)
    assert len(reader.evidence(1)) == 1
    assert figures["backlog"] == {"events": 2, "verdicts": len(kept)}
    assert figures["dropped"]["telemetry"] == 1501 - len(kept)


def test_a_lowered_limit_gives_space_back(tmp_path):
    with Store(tmp_path, "roof") as store:
        for n in range(1000):
            store.record(verdict(seconds=n), measurement())
        store.configure(StorageSettings(max_megabytes=1), publishing=False)
        for n in range(20):
            store.record(verdict(seconds=1000 + n), measurement())
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 1e6


def test_the_outbox_sheds_old_verdicts_and_no_event(tmp_path):
    with Store(tmp_path, "roof", StorageSettings(max_backlog=5), publishing=True) as store:
        for n, alarm in enumerate(alternating(20)):
            store.record(verdict(seconds=n), changes=[alarm])
        assert [number for number, *_ in store.outbox.verdicts(99)] == [16, 17, 18, 19, 20]
        assert len(store.outbox.events(0, 99)) == 20
    assert Reader(tmp_path).overview().dropped.model_dump() == {"telemetry": 15, "history": 0}


def test_baselines_are_versioned_and_reach_a_running_owner(tmp_path):
    assert save_baseline(tmp_path, "east", "one") == 1
    with Store(tmp_path, "roof") as store:
        assert save_baseline(tmp_path, "east", "two") == 2
        assert store.baseline_versions() == {"east": 2}
        assert store.baseline("east").text == Reader(tmp_path).baseline("east").text == "two"
        save_baseline(tmp_path, "east", "")
        assert (store.baseline("east"), store.baseline_versions()) == (None, {"east": 3})


def test_a_command_reaches_the_owner_once_and_its_answer_comes_back(tmp_path):
    seen = []

    def handler(command):
        seen.append(command)
        if command.subject != "east":
            raise CommandError("no such alarm")
        return "shelved"

    command = Command("shelve", "east", seconds=60, note="scaffold")
    with Store(tmp_path, "roof") as store, ThreadPoolExecutor() as pool:
        good, bad = (pool.submit(submit, tmp_path, one) for one in (command, Command("acknowledge", "x")))
        wait_until(lambda: store.serve_commands(handler) or (good.done() and bad.done()))
    assert good.result() == "shelved"
    assert isinstance(bad.exception(), CommandError)
    assert (seen.count(command), len(seen)) == (1, 2)


def test_an_unanswered_command_fails_and_never_runs_later(tmp_path):
    store = Store(tmp_path, "roof")
    threading.Timer(0.2, store.close).start()
    with pytest.raises(StoreError, match="did not answer"):
        submit(tmp_path, Command("acknowledge", "east"))
    with Store(tmp_path, "roof") as store:
        store.serve_commands(lambda _: pytest.fail("the command ran"))
