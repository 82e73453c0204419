"""The daily cap on scans, kept on disk so that neither a restart nor a second process gets round it."""

import fcntl
import json
import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from drivers.readings import NotReadyError, SensorError

DAY = 86_400.0
VERSION = 1


class ScanBudget:
    """Allows `per_day` scans in any 24 hours."""

    def __init__(
        self, state: Path | None, name: str, per_day: int, clock: Callable[[], float] = time.time
    ) -> None:
        self._path = state / "scans" / f"{quote(name, safe='')}.json" if state else None
        self._per_day = per_day
        self._clock = clock

    def spend(self) -> None:
        """Record a scan that is about to start, or raise NotReadyError."""
        if not self._per_day:
            raise NotReadyError("a scan interrupts production and was not asked for")
        if self._path is None:
            raise NotReadyError("scans cannot be counted without a state folder")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.with_suffix(".lock").open("a") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                allowed = self._record(self._path)
        except OSError as error:
            raise SensorError(f"{self._path}: no scan, as it cannot be counted: {error.strerror}") from error
        if not allowed:
            raise NotReadyError(f"all {self._per_day} scans of the last 24 hours are used")

    def _record(self, path: Path) -> bool:
        now = self._clock()
        stored = _load(path)
        # A count that cannot be read may have been full. Scans ahead of a clock that went back count too.
        times = [now] * self._per_day if stored is None else [min(t, now) for t in stored if t > now - DAY]
        allowed = len(times) < self._per_day
        if allowed:
            times.append(now)
        if times != stored:
            scratch = path.with_suffix(".new")
            with scratch.open("w") as file:
                json.dump({"version": VERSION, "scans": times}, file)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
        return allowed


def _load(path: Path) -> list[float] | None:
    try:
        times = [float(t) for t in json.loads(path.read_bytes())["scans"]]
    except FileNotFoundError:
        return []
    except (ValueError, KeyError, TypeError, OverflowError):
        return None
    return times if all(map(math.isfinite, times)) else None
