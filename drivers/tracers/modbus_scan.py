"""A Modbus tracer: start a scan, wait or poll, choose a channel, read the points in blocks.

An inverter's scan interrupts production, so only so many are allowed in a day.
"""

import fcntl
import json
import math
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np

from drivers.mapped.profile import Profile, Register, ScanRegisters
from drivers.mapped.registers import RegisterValues
from drivers.readings import NotReadyError, SensorError, Sweep

if TYPE_CHECKING:
    from drivers.links.modbus import ModbusUnit

DAY = 86_400.0  # s
_BUDGET_VERSION = 1  # of the file that counts the scans
POLL_INTERVAL = 0.2  # s
SHARED_FOR = 60.0  # s after a scan of all channels in which each may be read from it


class ScanBudget:
    """Allows `per_day` scans in any 24 hours. They are counted in a file, so that a restart adds none."""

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
        stored = _stored_scans(path)
        # A count that cannot be read may have been full. Scans ahead of a clock that went back count too.
        times = [now] * self._per_day if stored is None else [min(t, now) for t in stored if t > now - DAY]
        allowed = len(times) < self._per_day
        if allowed:
            times.append(now)
        if times != stored:
            scratch = path.with_suffix(".new")
            with scratch.open("w") as file:
                json.dump({"version": _BUDGET_VERSION, "scans": times}, file)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
        return allowed


def _stored_scans(path: Path) -> list[float] | None:
    try:
        times = [float(t) for t in json.loads(path.read_bytes())["scans"]]
    except FileNotFoundError:
        return []
    except (ValueError, KeyError, TypeError, OverflowError):
        return None
    return times if all(map(math.isfinite, times)) else None


def channel_number(scan: ScanRegisters, channel: str | None) -> int:
    """Return the channel counted from 1, or raise ValueError."""
    if channel is None:
        return 1
    if scan.select is None:
        raise ValueError(f'has no channels: drop ":{channel}"')
    if not (channel.isdecimal() and 1 <= int(channel) <= scan.select.channels):
        raise ValueError(f'has no channel "{channel}": they are numbered from 1 to {scan.select.channels}')
    return int(channel)


class Scanner:
    """Runs the `[scan]` of a profile."""

    def __init__(
        self,
        unit: "ModbusUnit",
        profile: Profile,
        scan: ScanRegisters,
        parameters: Mapping[str, int],
        wait: float,
        budget: ScanBudget | None,
    ) -> None:
        self._unit = unit
        self._profile = profile
        self._scan = scan
        self._start_values = [
            parameters.get(value, scan.parameters[value].default) if isinstance(value, str) else value
            for value in scan.start.values
        ]
        self._wait = wait
        self._budget = budget
        self._shared_until = -math.inf
        self._served: set[int] = set()
        self._previous: dict[int, bytes] = {}

    def sweep(self, channel: str | None = None) -> Sweep:
        number = channel_number(self._scan, channel)
        select = self._scan.select
        multiplexed = select is not None and select.before_start
        if multiplexed or number in self._served or time.monotonic() > self._shared_until:
            if multiplexed:
                self._select(number)
            if not self._run_scan():
                return Sweep.failed(f"the scan did not end within {self._scan.timeout:g} s")
        if not multiplexed:
            self._select(number)
        sweep = self._read_curve(number)
        self._served.add(number)
        return sweep

    def ping(self) -> None:
        """Raise DeviceError unless the device answers where the profile says it will."""
        self._snapshot(self._scan.counter or self._scan.done or self._scan.count or self._scan.voltage)

    def _run_scan(self) -> bool:
        scan = self._scan
        # A dead device must not use up the day's scans, nor a device of another kind be written to.
        self.ping()
        counter = self._counter()
        if self._budget:
            self._budget.spend()
        self._shared_until = -math.inf
        self._unit.write(scan.start.function, scan.start.address, self._start_values)
        self._unit.link.pause(self._wait)
        deadline = time.monotonic() + scan.timeout
        while (scan.done and not self._snapshot(scan.done).says(scan.done)) or (
            scan.counter and self._counter() == counter
        ):
            if time.monotonic() > deadline:
                return False
            self._unit.link.pause(POLL_INTERVAL)
        self._shared_until = time.monotonic() + SHARED_FOR
        self._served.clear()
        return True

    def _select(self, number: int) -> None:
        if select := self._scan.select:
            self._unit.write(select.function, select.address, [select.first + number - 1], harmless=True)

    def _read_curve(self, number: int) -> Sweep:
        scan = self._scan
        counter = self._counter()
        count = self._snapshot(scan.count).value_or_nan(scan.count) if scan.count else scan.points
        if not 0 <= count <= scan.points:
            return Sweep.failed(f"the device reports {count:g} points, and has room for {scan.points}")
        # No request runs from one block into the next.
        size = scan.blocks.points if scan.blocks else scan.points
        values: list[float] = []
        for first in range(0, int(count), size):
            points = range(first, min(first + size, int(count)))
            registers = [each.point(k, scan.blocks) for k in points for each in (scan.voltage, scan.current)]
            values += map(self._snapshot(*registers).value_or_nan, registers)
        if self._counter() != counter:
            return Sweep.failed("another scan replaced the curve while it was being read")
        pairs = np.array(values).reshape(-1, 2)
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
        if len(pairs) < 2:
            return Sweep.failed("the scan holds no points")
        previous, self._previous[number] = self._previous.get(number), pairs.tobytes()
        # A string that carries no current gives the same zeros every time, and that is news.
        if not (scan.done or scan.counter) and previous == pairs.tobytes() and pairs[:, 1].any():
            return Sweep.failed("stale curve: it equals the previous one; scan_wait may be too short")
        return Sweep(pairs[:, 0], pairs[:, 1])

    def _counter(self) -> float | None:
        counter = self._scan.counter
        return self._snapshot(counter).value(counter) if counter else None

    def _snapshot(self, *registers: Register) -> RegisterValues:
        return RegisterValues(self._unit, self._profile, registers)
