"""Reads records from data files."""

import csv
import gzip
import io
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import groupby
from pathlib import Path

import numpy as np

from drivers.files.options import ReadOptions
from drivers.files.records import DataFileError, Record


def total_bytes(paths: Sequence[Path]) -> int:
    """Return the size on disk of what `read_records` will read."""
    try:
        return sum(path.stat().st_size for path in paths)
    except OSError as error:
        raise DataFileError(f"{error.filename}: {error.strerror}") from error


def read_records(
    paths: Sequence[Path],
    options: ReadOptions = ReadOptions(),  # noqa: B008
    progress: Callable[[int], None] | None = None,
) -> Iterator[Record]:
    """Yield every record in file order. `progress` is given the bytes done so far."""
    for done, path in enumerate(paths, 1):
        try:
            yield from _read(path, options)
        except (OSError, ValueError, LookupError) as error:
            raise DataFileError(f"{path}: {error}") from error
        if progress:
            progress(total_bytes(paths[:done]))


def _read(path: Path, options: ReadOptions) -> Iterator[Record]:
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as raw:
        rows = csv.DictReader(io.TextIOWrapper(raw, options.encoding or "utf-8-sig"))
        for _, group in groupby(rows, lambda row: (row.get("array"), row.get("curve") or row.get("time"))):
            place = f"{path}, line {rows.line_num}"
            sweep = list(group)
            first = sweep[0]
            time = datetime.fromisoformat(first["time"]) if first.get("time") else None
            yield Record(
                voltage=np.array([float(row["voltage"] or "nan") for row in sweep]),
                current=np.array([float(row["current"] or "nan") for row in sweep]),
                place=place,
                time=time and time.replace(tzinfo=time.tzinfo or options.timezone),
                irradiance=float(first["irradiance"]) if first.get("irradiance") else None,
                temperature=float(first["temperature"]) if first.get("temperature") else None,
                array=first.get("array"),
                curve=first.get("curve"),
                label=first.get("label"),
            )
