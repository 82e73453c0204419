"""A small clean data set, and ways to write it down and read it back."""

from datetime import UTC, datetime, timedelta

import numpy as np

from drivers.files.options import ReadOptions
from drivers.files.reader import read_records

HEADER = ["time", "voltage", "current", "irradiance", "temperature"]
TIMES = [datetime(2026, 6, 14, 13, 5, tzinfo=UTC) + timedelta(minutes=5 * n) for n in range(3)]
IRRADIANCES = [912.5, 1040.0, 455.0]
TEMPERATURES = [48.2, 51.0, -3.5]
VOLTAGE = np.linspace(0, 37.2, 25).round(3)
CURRENTS = [(g / 115 * (1 - np.exp((VOLTAGE - 37.2) / 2.1))).round(4) for g in IRRADIANCES]
SWEEPS = list(zip(TIMES, CURRENTS, IRRADIANCES, TEMPERATURES, strict=True))


def rows(spell=datetime.isoformat):
    return [
        [spell(time), float(v), float(i), g, t]
        for time, current, g, t in SWEEPS
        for v, i in zip(VOLTAGE, current, strict=True)
    ]


def table(body=None, header=HEADER, separator=","):
    lines = ([header] if header else []) + (rows() if body is None else body)
    return "".join(separator.join(map(str, line)) + "\n" for line in lines)


def points(sweep=0, separator=","):
    """The voltages and currents of one sweep, without a header."""
    return table(list(zip(VOLTAGE, CURRENTS[sweep], strict=True)), None, separator)


def read(folder, content, warn=None, **options):
    path = folder / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_records([path], ReadOptions(**options), warn=warn))


def assert_sweep(record, sweep=0):
    assert record.flaw is None
    np.testing.assert_allclose(record.voltage, VOLTAGE, atol=1e-9)
    np.testing.assert_allclose(record.current, CURRENTS[sweep], atol=1e-9)


def assert_clean(records, times=TIMES):
    assert [record.time for record in records] == times
    for sweep, record in enumerate(records):
        assert_sweep(record, sweep)
    np.testing.assert_allclose([record.irradiance for record in records], IRRADIANCES)
    np.testing.assert_allclose([record.temperature for record in records], TEMPERATURES)
