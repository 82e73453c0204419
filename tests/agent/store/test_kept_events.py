"""Alarm events are the last thing that the store may lose."""

import sqlite3

import pytest

from agent.config.tables import StorageSettings
from agent.store.reader import Reader
from agent.store.store import Store
from tests.support.records import alternating, change, measurement, verdict

DAY = 86400


@pytest.mark.parametrize(("publishing", "kept"), [(True, 4), (False, 0)])
def test_age_spares_the_events_that_wait_for_the_broker(tmp_path, publishing, kept):
    with Store(tmp_path, "roof", StorageSettings(event_days=1), publishing) as store:
        store.record(changes=alternating(4))
        for day in range(7, 11):
            store.record(verdict(seconds=day * DAY))
        assert len(store.outbox.events(0, 10)) == kept
    assert len(list(Reader(tmp_path).events())) == kept


def test_want_of_space_spares_the_events_that_wait_for_the_broker(tmp_path):
    with Store(tmp_path, "roof", StorageSettings(max_megabytes=1), publishing=True) as store:
        store.record(changes=alternating(300, text="x" * 2000))
        store.record(verdict(seconds=600))
        assert len(store.outbox.events(0, 1000)) == 300


def test_age_spares_the_events_and_curves_of_an_active_alarm(tmp_path):
    with Store(tmp_path, "roof", StorageSettings(event_days=1, verdict_days=1)) as store:
        store.record(verdict(kind="short_circuit"), measurement(), [change()])
        for day in range(7, 11):
            store.record(verdict(seconds=day * DAY))
    assert len(list(Reader(tmp_path).events())) == len(Reader(tmp_path).evidence(1)) == 1


def test_a_transaction_is_flushed_to_the_card_only_if_it_holds_an_event(tmp_path, monkeypatch):
    connect, levels = sqlite3.connect, []

    class Watched(sqlite3.Connection):
        def execute(self, statement, *values):
            if statement == "COMMIT":
                levels.append(super().execute("PRAGMA synchronous").fetchone()[0])
            return super().execute(statement, *values)

    monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: connect(*a, **k, factory=Watched))
    with Store(tmp_path, "roof") as store:
        levels.clear()
        store.record(verdict())
        store.record(verdict(seconds=300), changes=[change()])
        store.record(changes=[change("acknowledged")])
        store.record(verdict(seconds=600))
        # With a write-ahead log, SQLite syncs at each commit from level 2 (FULL) on.
        assert [level >= 2 for level in levels] == [False, True, True, False]


def test_the_last_two_damaged_files_are_kept(tmp_path):
    for number in range(4):
        (tmp_path / "ivwatch.db").write_bytes(b"rubbish %d" % number * 1000)
        Store(tmp_path, "roof").close()
    kept = sorted(path.read_bytes()[:9] for path in tmp_path.glob("ivwatch.corrupt-*.db"))
    assert kept == [b"rubbish 2", b"rubbish 3"]
