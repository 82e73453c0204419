"""What the reliability trials share: a process's use of the machine, and a subscriber's account of events."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.sites import table


def mqtt_table(port, **keys):
    return table("mqtt", host="127.0.0.1", port=port, **keys)


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix="ivwatch-trial-") as folder:
        yield Path(folder)


def _field(pid, file, name):
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


def resident_mib(pid="self", peak=False):
    return _field(pid, "status", "VmHWM" if peak else "VmRSS") / 1024


def bytes_written(pid="self"):
    """Return what was passed to write calls, whether or not the kernel has since merged it."""
    return _field(pid, "io", "wchar")


def open_files(pid="self"):
    return len(list(Path(f"/proc/{pid}/fd").iterdir()))


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def first_deliveries(events):
    """Return each event once, in the order of arrival, having checked that its repeats are identical."""
    first = {}
    for event in events:
        assert first.setdefault(event["id"], event) == event
    return list(first.values())
