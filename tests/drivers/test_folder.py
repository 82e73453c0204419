"""A folder as a tracer: which files are read, and when."""

import os
import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from drivers.catalog import read_devices
from drivers.failures import PortError
from drivers.files.reader import read_records
from drivers.probe import probe
from drivers.readings import DeviceError, SensorError
from drivers.station import Station
from drivers.tracers.folder import inbox, watch
from drivers.tracers.folder.ledger import ledger_path
from tests.support.datafiles import TIMES, assert_sweep, points, rows, table
from tests.support.devices import valid_devices

OLD = time.time() - 2 * watch.RECENT


class Drop:
    """A folder, and its reader as the daemon drives it."""

    def __init__(self, top):
        self.folder, self.state = top / "incoming", top / "state"
        self.folder.mkdir()
        self.station = None
        self.restart()

    def restart(self, **keys):
        if self.station:
            self.station.close()
        self.devices = valid_devices(
            {"it": {"driver": "folder", "path": str(self.folder), "settle": 0} | keys}
        )
        self.station = Station(self.devices, self.state)

    def write(self, name, text=None, modified=None):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(points() if text is None else text)
        if modified:
            os.utime(path, (modified, modified))
        return path

    def next(self):
        return self.station.collect("it", lambda path, options: read_records([path], options))

    def take(self):
        """Return the sweeps and the problems that are there."""
        found = []
        while not (delivery := self.next()).is_empty or delivery.taken:
            delivery.taken = True
            found += [delivery.problem] if delivery.problem else delivery.sweeps
        return found

    def names(self):
        return [os.path.relpath(sweep.file, self.folder) for sweep in self.take()]


@pytest.fixture
def drop(tmp_path):
    made = Drop(tmp_path)
    yield made
    made.station.close()


@pytest.fixture
def later(monkeypatch):
    """Return a function that moves the monotonic clock on."""
    real, skipped = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: real() + sum(skipped))
    return skipped.append


def contents(folder):
    return {path: (path.read_bytes(), path.stat().st_ctime_ns) for path in folder.rglob("*.*")}


def test_each_new_file_is_read_once_across_restarts_and_none_is_changed(drop):
    drop.write("old.csv", modified=OLD)
    drop.write("recent.csv")
    assert drop.names() == ["recent.csv"]
    for name in ("2026/06/b.CSV", ".lock.csv", "~$a.csv", "picture.png", "a.csv.part"):
        drop.write(name)
    assert drop.names() == ["2026/06/b.CSV"]
    drop.restart()
    drop.write("a.csv")
    drop.write("z-copied-with-its-time.csv", modified=OLD - 1)
    before = contents(drop.folder)
    assert drop.names() == ["z-copied-with-its-time.csv", "a.csv"]
    drop.restart()
    assert drop.names() == []
    assert contents(drop.folder) == before


def test_a_stop_within_a_file_loses_and_repeats_nothing(drop):
    drop.write("day.csv", table())
    drop.next().taken = True
    assert drop.next().sweeps[0].time == TIMES[1]
    drop.restart()
    assert [sweep.time for sweep in drop.take()] == TIMES[1:]


def test_a_file_that_is_moved_touched_added_to_or_replaced(drop):
    path = drop.write("log.csv", table(rows()[:25]))
    assert len(drop.take()) == 1
    os.utime(path, (OLD, OLD))
    assert drop.take() == []
    (drop.folder / "done").mkdir()
    path.rename(drop.folder / "done/first.csv")
    assert drop.take() == []
    drop.write("done/first.csv", table())
    assert [sweep.time for sweep in drop.take()] == TIMES[1:]
    drop.write("done/first.csv", points(2))
    (sweep,) = drop.take()
    assert_sweep(sweep, 2)


def test_a_file_is_read_only_when_it_is_whole(drop, later):
    drop.restart(settle=10)
    assert drop.take() == []
    text = points()
    with (drop.folder / "slow.csv").open("w") as file:
        for part in (text[:55], text[55:155]):
            file.write(part + "\n")
            file.flush()
            assert drop.take() == []
            later(45)
            assert drop.next().more
            assert drop.take() == []
    drop.write("slow.csv", text[:154])
    assert drop.take() == []
    later(25)
    assert drop.take() == []
    drop.write("slow.csv", text)
    later(1)
    assert drop.take() == []
    later(10)
    (sweep,) = drop.take()
    assert_sweep(sweep)


def test_bad_files_are_told_once_and_the_rest_are_read(drop, monkeypatch):
    monkeypatch.setattr(inbox, "MOST_SWEEPS", 2)
    drop.take()
    texts = ["Dear diary\n", "", "1,2\n" * (inbox.LARGEST_FILE // 4 + 1), table(), table(rows()[:1]), None]
    for number, text in enumerate(texts):
        drop.write(f"{number}.csv", text, OLD + number)
    os.mkfifo(drop.folder / "pipe.csv")
    *problems, sweep = drop.take()
    assert [f"{number}.csv" in problem for number, problem in enumerate(problems)] == [True] * 5
    assert "4 MiB" in problems[2]
    assert "2 sweeps" in problems[3]
    assert "no sweep" in problems[4]
    assert_sweep(sweep)
    drop.restart()
    drop.write("0.csv")
    assert drop.names() == ["0.csv"]


def test_a_file_that_could_not_be_opened_is_read_once_it_can(drop, monkeypatch):
    drop.write("a.csv")
    with monkeypatch.context() as closed:
        # The tests may run as root, whom no mode keeps out.
        def refuse(path, *_, **__):
            raise PermissionError(13, "Permission denied", str(path))

        closed.setattr("pathlib.Path.open", refuse)
        closed.setattr(os, "access", lambda *_: False)
        (problem,) = drop.take()
        assert "Permission denied" in problem
        assert drop.take() == []
    assert drop.names() == ["a.csv"]


def test_a_name_that_is_not_utf_8(drop):
    drop.write(os.fsdecode(b"s\xfcd.csv"))
    assert drop.names() == ["s?d.csv"]
    assert drop.names() == []


def test_a_run_of_an_iv_swinger_is_one_sweep(drop):
    stamp = "260614_13_05_00"
    drop.write(f"{stamp}/adc_pairs_{stamp}.csv", "CH0 (voltage), CH1 (current)\n1,2\n3,4\n")
    drop.write(f"{stamp}/iv_swinger2_{stamp}.csv", "Volts, Amps\n" + points())
    drop.write(f"{stamp}/run_info_{stamp}.txt", "Irradiance: 912.5 W/m^2\n")
    (sweep,) = drop.take()
    assert (sweep.time, sweep.irradiance) == (TIMES[0], 912.5)


def test_a_share_that_goes_and_comes_back(drop, later):
    drop.write("read.csv")
    assert drop.names() == ["read.csv"]
    drop.restart(settle=10)
    drop.write("waiting.csv")
    assert drop.names() == []
    away = drop.folder.rename(drop.folder.with_name("away"))
    with pytest.raises(PortError, match="incoming: No such file"):
        drop.next()
    drop.folder.mkdir()
    assert drop.names() == []
    drop.folder.rmdir()
    away.rename(drop.folder)
    assert drop.names() == []
    later(10)
    assert drop.names() == ["waiting.csv"]


@pytest.mark.parametrize(("days", "read_again"), [(29.9, []), (30.1, ["read.csv"])])
def test_the_files_of_a_share_that_is_away_are_remembered_for_30_days(drop, monkeypatch, days, read_again):
    drop.write("read.csv")
    assert drop.names() == ["read.csv"]
    away = drop.folder.rename(drop.folder.with_name("away"))
    drop.folder.mkdir()  # the bare mount point
    assert drop.names() == []
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() + days * 86_400)
    assert drop.names() == []
    drop.folder.rmdir()
    away.rename(drop.folder)
    drop.restart()
    assert drop.names() == read_again


def test_old_files_add_nothing_to_a_look(drop, monkeypatch):
    for number in range(1000):
        drop.write(f"{number}.csv", "", OLD)
    assert drop.take() == []
    examined, stat = [], os.stat
    monkeypatch.setattr(os, "stat", lambda path, **keys: examined.append(path) or stat(path, **keys))
    drop.write("new.csv")
    assert drop.next().sweeps
    assert len(examined) < watch.NEWEST + watch.IN_TURN + 30


def test_an_old_file_that_is_written_anew_is_found_in_its_turn(drop):
    for number in range(500):
        drop.write(f"{number:03}.csv", "", OLD + number)
    drop.take()
    drop.write("399.csv")
    assert [name for _ in range(3) for name in drop.names()] == ["399.csv"]


def test_the_keys_are_the_readers_flags(drop):
    drop.restart(files=["*.log"], date_order="dmy", timezone="Europe/Madrid", current_column="I:mA")
    body = [["01/06/2026 12:00", v, 1000 * i] for _, v, i, *_ in rows()[:25]]
    drop.write("a.log", table(body, ["time", "U", "I"]))
    drop.write("b.csv")
    (sweep,) = drop.take()
    assert sweep.time.isoformat() == "2026-06-01T12:00:00+02:00"
    assert_sweep(sweep)


def test_a_list_that_is_damaged_or_of_a_later_release(drop):
    drop.write("old.csv", modified=OLD)
    drop.take()
    drop.restart()
    path = ledger_path(drop.state, drop.folder)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(DeviceError, match="later release"):
        drop.next()
    assert path.read_bytes() == before
    path.write_bytes(b"garbage" * 1000)
    with pytest.raises(SensorError, match="damaged"):
        drop.next()
    drop.write("new.csv")
    assert drop.names() == ["new.csv"]


def test_probe_shows_the_newest_file_and_uses_nothing_up(drop):
    def probed():
        (result,) = probe(drop.devices, drop.state)
        return result

    assert "no data file yet" in probed().note
    drop.write("bad.csv", "Dear diary\n", OLD)
    assert (probed().cause, "bad.csv" in probed().error) == ("sensor", True)
    drop.write("a.csv", table())
    assert probed().sweep.weather.irradiance == 912.5
    assert len(drop.take()) == 3
    shutil.rmtree(drop.folder)
    assert probed().cause == "missing_port"


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({}, "path", "is required"),
        ({"path": "smb://nas/iv"}, "path", "mount"),
        ({"path": "a", "paht": "a"}, "paht", 'did you mean "path"'),
        ({"path": "a", "timezone": "Mars"}, "timezone", "no zone"),
        ({"path": "a", "baud": 9600}, "", "drop baud"),
        ({"path": "./taken/"}, "path", "any number of arrays"),
    ],
)
def test_mistakes_in_its_table(tmp_path, keys, key, words):
    tables = {"other": {"driver": "folder", "path": "taken"}, "it": {"driver": "folder"} | keys}
    (mistake,) = read_devices(tables, tmp_path)[1]
    assert mistake.key == f"devices.it.{key}".rstrip(".")
    assert words in mistake.text
