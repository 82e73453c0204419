"""Time and memory of reading data files, against the csv module and at ten times the size.

Run as `python -m benchmarks.files`. Each reading is a process of its own, so that its peak memory is its own.
"""

import csv
import gzip
import random
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from itertools import groupby
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from drivers.files.chronology import in_time_order
from drivers.files.options import ReadOptions
from drivers.files.reader import read_parts, read_records
from drivers.files.records import all_in_use

SWEEPS = 1_000
POINTS = 185
LOG_ROWS = 15_000
INPUTS = 4
HEADER = "time,voltage,current,irradiance,temperature\n"


def sweeps(count: int) -> Iterator[tuple[str, list[str], list[str], str]]:
    noise = np.random.default_rng(0)
    voltage = np.linspace(0, 37.5, POINTS)
    for number in range(count):
        irradiance = noise.uniform(100, 1100)
        current = irradiance / 112 * (1 - np.exp((voltage - 37.5) / 2)) + noise.normal(0, 0.002, POINTS)
        yield (
            f"{np.datetime64('2026-01-01T00:00:00') + 600 * number}Z",
            [f"{value:.4f}" for value in voltage + noise.normal(0, 0.01, POINTS)],
            [f"{value:.4f}" for value in current],
            f"{irradiance:.1f},{irradiance / 20:.2f}",
        )


def in_order(count: int) -> Iterator[str]:
    for stamp, voltage, current, weather in sweeps(count):
        yield from (f"{stamp},{v},{i},{weather}\n" for v, i in zip(voltage, current, strict=True))


def decimal_commas(count: int) -> Iterator[str]:
    return (line.replace(",", ";").replace(".", ",") for line in in_order(count))


def lists(count: int) -> Iterator[str]:
    for stamp, voltage, current, weather in sweeps(count):
        yield f'{stamp},"[{", ".join(voltage)}]","[{", ".join(current)}]",{weather}\n'


def shuffled(count: int) -> Iterator[str]:
    lines = list(in_order(count))
    random.Random(0).shuffle(lines)
    return iter(lines)


def with_ivwatch(path: Path) -> int:
    return sum(1 for _ in read_records([path]))


def with_csv_module(path: Path) -> int:
    """The least that a reader of clean, ordered files can do."""
    with gzip.open(path, "rt") as stream:
        rows = csv.reader(stream)
        next(rows)
        groups = groupby(rows, lambda row: row[0])
        return sum(np.array([row[1:] for row in group], dtype=float).ndim == 2 for _, group in groups)


def log(rows: int) -> Iterator[str]:
    """A portal's export, newest first."""
    noise = np.random.default_rng(0)
    yield "Time," + ",".join(f"Vpv{n}(V),Ipv{n}(A)" for n in range(1, INPUTS + 1)) + "\n"
    for number in range(rows, 0, -1):
        points = (f"{noise.uniform(300, 380):.1f},{noise.uniform(0, 9):.2f}" for _ in range(INPUTS))
        yield f"{np.datetime64('2026-01-01T00:00:00') + 300 * number},{','.join(points)}\n"


def log_with_ivwatch(path: Path) -> int:
    parts = read_parts([path], ReadOptions(), None, None, all_in_use)
    return sum(len(points.rows) for points in in_time_order(parts, lambda _: None))


def log_with_csv_module(path: Path) -> int:
    """The least that a reader can do which may hold the whole log in memory."""
    with path.open() as stream:
        rows = sorted(list(csv.reader(stream))[1:])
    moments = [(datetime.fromisoformat(row[0]), row[1:]) for row in rows]
    return len([np.array(row[at : at + 2], float) for _, row in moments for at in range(0, 2 * INPUTS, 2)])


def measure(reader: Callable[[Path], int], path: Path) -> tuple[int, float, float]:
    start = time.process_time()
    count = reader(path)
    seconds = time.process_time() - start
    # Unlike getrusage, this peak does not start from that of the parent process.
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return count, seconds, int(peak.split()[1]) / 1024


def apart(reader: Callable[[Path], int], path: Path, expected: int) -> tuple[float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        count, seconds, megabytes = pool.submit(measure, reader, path).result()
    if count != expected:
        sys.exit(f"{path.name}: read {count} of {expected}")
    return seconds, megabytes


def compare_log() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, results = Path(folder, "log.csv"), []
        for rows in (LOG_ROWS, 10 * LOG_ROWS):
            path.write_text("".join(log(rows)))
            results.append(apart(log_with_ivwatch, path, rows * INPUTS))
        points = 10 * LOG_ROWS * INPUTS
        peer = apart(log_with_csv_module, path, points)[0]
    (few_seconds, few_megabytes), (seconds, megabytes) = results
    print(
        f"A log of {points:,} points, sorted by time: {seconds / points * 1e6:.1f} µs a point, "
        f"{seconds / peer:.1f} × the csv module; {megabytes:.0f} MB. For a tenth: time ÷ "
        f"{seconds / few_seconds:.1f}, memory ÷ {megabytes / few_megabytes:.2f}"
    )


def main() -> None:
    compare_log()
    print(f"{SWEEPS:,} and {10 * SWEEPS:,} gzipped sweeps of {POINTS} points")
    print(f"{'form':16}{'ms a sweep':>12}{'× csv module':>14}{'MB':>6}{'time ×':>8}{'memory ×':>10}")
    peer = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for form in (in_order, decimal_commas, lists, shuffled):
            results = []
            path = Path(folder, f"{form.__name__}.csv.gz")
            for count in (SWEEPS, 10 * SWEEPS):
                with gzip.open(path, "wt", compresslevel=1) as stream:
                    stream.write(HEADER.replace(",", ";") if form is decimal_commas else HEADER)
                    stream.writelines(form(count))
                results.append(apart(with_ivwatch, path, count))
            peer = peer or apart(with_csv_module, path, 10 * SWEEPS)[0]
            (few_seconds, few_megabytes), (seconds, megabytes) = results
            print(
                f"{form.__name__.replace('_', ' '):16}{seconds * 100 / SWEEPS:12.2f}{seconds / peer:14.2f}"
                f"{megabytes:6.0f}{seconds / few_seconds:8.1f}{megabytes / few_megabytes:10.2f}"
            )


if __name__ == "__main__":
    main()
