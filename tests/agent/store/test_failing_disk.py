import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from agent.store.folder import StoreError
from agent.store.reader import Reader
from agent.store.requests import save_baseline
from agent.store.store import Store
from tests.support.records import VERSIONS, alternating, change, measurement, verdict


@pytest.fixture
def used(tmp_path):
    """A closed store with history, a baseline, alarm state and three undelivered events."""
    with Store(tmp_path, "roof", publishing=True) as store:
        store.record(changes=alternating(3), states={"east": "active"})
        for n in range(300):
            store.record(verdict(seconds=n), measurement())
    save_baseline(tmp_path, "east", "learnt")
    return tmp_path / "ivwatch.db"


def scribble(path, offset, size, seed=1):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(random.Random(seed).randbytes(size))


def test_a_file_of_rubbish_is_set_aside_and_the_sequence_goes_on(used):
    scribble(used, 0, used.stat().st_size)
    rubbish = used.read_bytes()
    with pytest.raises(StoreError, match="sets it aside"):
        Reader(used.parent)
    with capture_logs() as logs, Store(used.parent, "roof") as store:
        [event] = store.record(changes=[change()])
    assert event.sequence == 4
    assert [entry["event"] for entry in logs] == ["database_corrupt"]
    assert (used.parent / Reader(used.parent).overview().set_aside).read_bytes() == rubbish


@pytest.mark.parametrize("damage", ["overwritten", "truncated"])
def test_alarms_backlog_and_baseline_are_rescued_from_damaged_history(used, damage):
    middle = used.stat().st_size // 8192 * 4096
    scribble(used, middle, 40_000) if damage == "overwritten" else os.truncate(used, middle)
    with Store(used.parent, "roof", publishing=True) as store:
        assert store.condition().storage.set_aside
        assert store.states() == {"east": "active"}
        assert store.baseline("east").text == "learnt"
        assert [number for number, _ in store.outbox.events(0, 9)] == [1, 2, 3]


def test_no_damage_anywhere_keeps_the_store_from_working(used):
    whole = used.read_bytes()
    for seed in range(40):
        used.write_bytes(whole)
        scribble(used, random.Random(seed).randrange(100, 90_000), 300, seed)
        with Store(used.parent, "roof", publishing=True) as store:
            [event] = store.record(verdict(), measurement(), [change()])
            assert event.id in store.outbox.events(event.sequence - 1, 9)[0][1]
    assert len(list(used.parent.glob("ivwatch.corrupt-*.db"))) == 2


def test_damage_under_a_running_store_loses_no_alarm(used):
    with capture_logs() as logs, Store(used.parent, "roof", publishing=True) as store:
        store._query("PRAGMA wal_checkpoint(TRUNCATE)")
        subprocess.run(["shred", "-n1", used], check=True)
        store._query("PRAGMA shrink_memory")
        store.record(verdict(), measurement(), [change(subject="west")])
        store.record(verdict())
    assert [entry["event"] for entry in logs] == ["database_corrupt"]
    with Store(used.parent, "roof", publishing=True) as store:
        assert store.states() == {"east": "active"}
        assert [number for number, _ in store.outbox.events(0, 9)] == [4]
    assert [alarm.subject for alarm in Reader(used.parent).alarms()] == ["east", "west"]


def on_a_small_disk(tmp_path, scenario):
    """Run a scenario of this file in a process with an 8 MB file system of its own."""
    mount = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=8m small "$0" && exec "$@"', tmp_path]
    if subprocess.run([*mount, "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no private mounts")
    command = [
        *mount,
        sys.executable,
        "-m",
        "tests.agent.store.test_failing_disk",
        scenario.__name__,
        tmp_path,
    ]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[3])
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def fill(folder):
    with (folder / "filler").open("ab", buffering=0) as file, pytest.raises(OSError, match="No space"):  # noqa: PT012
        while True:
            file.write(bytes(4096))


def deliver(store):
    sequences = [number for number, _ in store.outbox.events(0, 999)]
    store.outbox.retire_events(sequences)
    return sequences


def disk_fills_and_is_freed(folder):
    delivered = []
    with Store(folder, "roof", publishing=True) as store:
        for n, alarm in enumerate(alternating(60)):
            fill(folder)  # as a runaway log would, it also takes the reserve
            store.record(verdict(seconds=n), measurement(), [alarm], {"east": str(n)})
            delivered += deliver(store)
        during = store.condition().storage.problem, store.health(VERSIONS).dropped.history
        latest = json.loads(store.current()[0]["east"])["time"]
        (folder / "filler").unlink()
        store.record(verdict(seconds=99), measurement())
        after = store.condition().storage.problem, deliver(store)
    reader = Reader(folder)
    return [delivered, during, latest, after, len(list(reader.events())), reader.states()]


def test_a_full_disk_costs_history_and_no_alarm(tmp_path):
    (delivered, (problem, dropped), latest, after, stored, states), logs = on_a_small_disk(
        tmp_path, disk_fills_and_is_freed
    )
    assert delivered == list(range(1, 61))
    assert "full" in problem
    assert dropped > 50
    assert latest == "2026-06-01T12:00:59Z"
    assert (after, stored, states) == ([None, []], 60, {"east": "59"})
    assert logs == ["storage_failing", "storage_recovered"]


def starts_on_a_full_disk(folder):
    with Store(folder / "old", "roof", publishing=True) as store:
        store.record(changes=[change()], states={"east": "active"})
    (folder / "old/reserve").unlink()
    fill(folder)
    with (
        Store(folder / "old", "roof", publishing=True) as old,
        Store(folder / "new", "roof", publishing=True) as new,
    ):
        results = [old.states()]
        for store in (old, new):
            store.record(verdict(), measurement(), [change(subject="west")])
            results.append(deliver(store))
        (folder / "filler").unlink()
        for store in (old, new):
            store.record(verdict())
            store.record(verdict())
        return [*results, *(len(list(Reader(folder / name).events())) for name in ("old", "new"))]


def test_a_store_starts_on_a_full_disk(tmp_path):
    results, _ = on_a_small_disk(tmp_path, starts_on_a_full_disk)
    assert results == [{"east": "active"}, [1, 2], [1], 2, 1]


if __name__ == "__main__":
    with capture_logs() as captured:
        result = globals()[sys.argv[1]](Path(sys.argv[2]))
    print(json.dumps([result, [entry["event"] for entry in captured]]))
