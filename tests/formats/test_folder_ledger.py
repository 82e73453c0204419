"""A folder's list of read files, as any release left it, still holds. On a failure mend the code."""

import os
import sqlite3
from contextlib import closing

from drivers.files.reader import read_records
from drivers.station import Station
from drivers.tracers.folder.ledger import VERSION, ledger_path
from tests.formats.readout import FROZEN
from tests.support.devices import valid_devices

WRITTEN = 1_781_442_300


def write_files(folder):
    """Write the files that the frozen lists know: one was old, and of the other one sweep was judged."""
    for name in ("old.csv", "begun.csv"):
        lines = [f"2026-06-14T13:0{n}:00Z,{v},{9 - v + n}\n" for n in range(2) for v in range(10)]
        (folder / name).write_text("time,voltage,current\n" + "".join(lines))
        os.utime(folder / name, (WRITTEN, WRITTEN))


def test_the_name_of_a_list(tmp_path):
    assert ledger_path(tmp_path, "/srv/sweeps") == tmp_path / "folders/bc272617b32a9d9c.db"


def test_each_version_is_read(tmp_path):
    for version in range(1, VERSION + 1):
        folder = tmp_path / str(version)
        folder.mkdir()
        write_files(folder)
        path = ledger_path(tmp_path, folder)
        path.parent.mkdir(exist_ok=True)
        with closing(sqlite3.connect(path)) as db:
            db.executescript((FROZEN / f"folder-{version}.sql").read_text())
        devices = valid_devices({"it": {"driver": "folder", "path": str(folder), "settle": 0}})
        with Station(devices, tmp_path) as station:
            delivery = station.collect("it", lambda path, options: read_records([path], options))
            delivery.taken = True
            assert station.collect("it", None).is_empty
        assert [(sweep.file, sweep.time.minute) for sweep in delivery.sweeps] == [
            (str(folder / "begun.csv"), 1)
        ]
