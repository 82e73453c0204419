"""Measurements and the hourly record as the bytes that the database holds."""

import json
import sqlite3
import zlib
from array import array
from collections.abc import Iterable, Mapping

import numpy as np

from models.diagnosis.types import Measurement, Sister, SisterSweeps
from models.plant.record import WIDTH, Key
from models.types import Floats

_POINT = np.dtype("<f4")  # as every machine that onnxruntime supports has it in memory
_SUM = np.dtype("<f8")
_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False, default=lambda value: value.tolist())


def pack(measurement: Measurement) -> tuple[str, bytearray]:
    conditions = {name: value for name, value in vars(measurement).items() if value is not None}
    voltage, current = conditions.pop("voltage").tolist(), conditions.pop("current").tolist()
    conditions["count"] = len(voltage)
    # For one operating point, numpy would take several times as long to convert it.
    return _ENCODER.encode(conditions), bytearray(array("f", voltage + current))


def unpack(conditions: str, points: bytes) -> Measurement:
    fields = json.loads(conditions)
    # By way of the shortest decimal, 37.68 comes back as 37.68 and not as 37.680000305.
    values = np.frombuffer(points, _POINT).astype(str).astype(np.float64)
    count = fields.pop("count")
    if "irradiance_range" in fields:
        fields["irradiance_range"] = tuple(fields["irradiance_range"])
    fields["sisters"] = tuple(Sister(*each) for each in fields.get("sisters", ()))
    if "sister_sweeps" in fields:
        fields["sister_sweeps"] = SisterSweeps(*fields["sister_sweeps"])
    return Measurement(values[:count], values[count:], **fields)


def add_days(connection: sqlite3.Connection, days: Mapping[Key, Floats]) -> None:
    """Store days of the hourly record: the 24 hours of one column after those of the last, compressed."""
    rows = ((*key, zlib.compress(sums.T.astype(_SUM).tobytes(), 3)) for key, sums in days.items())
    connection.executemany("INSERT OR REPLACE INTO hours VALUES (?, ?, ?)", rows)


def unpack_days(rows: Iterable[tuple[int, bytes]]) -> dict[int, Floats]:
    """Return the sums by day. One that is damaged within, unseen by SQLite, counts as not measured."""
    days = {}
    for day, packed in rows:
        try:
            columns = np.frombuffer(zlib.decompress(packed), _SUM).reshape(-1, 24)[:WIDTH]
        except (zlib.error, ValueError, TypeError):
            continue
        days[day] = np.zeros((24, WIDTH))
        days[day][:, : len(columns)] = columns.T
    return days
