"""Which rows make a sweep."""

import random
from collections import Counter
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from drivers.files import text
from drivers.files.reader import read_records, total_bytes
from drivers.files.records import DataFileError
from tests.support.datafiles import (
    HEADER,
    TIMES,
    VOLTAGE,
    assert_clean,
    assert_sweep,
    points,
    read,
    rows,
    table,
)


def test_rows_that_share_a_time_are_one_sweep(tmp_path):
    records = read(tmp_path, table())
    assert_clean(records)
    assert [record.place for record in records] == [f"{tmp_path}/data.csv, line {n}" for n in (2, 27, 52)]


def test_shuffled_rows_are_gathered_however_far_apart(tmp_path):
    body = [[n, v, 5.5] for n in range(600) for v in range(60)]
    random.Random(1).shuffle(body)
    content = table(body, ["curve", "voltage", "current"])
    assert len(content) > 2 * text.BLOCK
    records = read(tmp_path, content)
    assert [record.curve for record in records] == list(dict.fromkeys(str(row[0]) for row in body))
    assert all(sorted(record.voltage) == list(range(60)) for record in records)


def test_interleaved_arrays_are_kept_apart(tmp_path):
    body = [[*row, name, f"{name} label"] for row in rows() for name in ("east", "west")]
    records = read(tmp_path, table(body, [*HEADER, "array", "label"]))
    assert [(record.array, record.label) for record in records[:2]] == [
        ("east", "east label"),
        ("west", "west label"),
    ]
    assert_clean(records[::2])
    assert_clean(records[1::2])


def test_curve_outranks_time_and_takes_the_earliest(tmp_path):
    body = [[f"2026-06-14T13:05:{50 - n}Z", v, 5.0, "a"] for n, v in enumerate(VOLTAGE)]
    (record,) = read(tmp_path, table(body, ["time", "voltage", "current", "curve"]))
    assert (record.curve, record.time) == ("a", TIMES[0].replace(second=26))


def test_one_instant_in_two_spellings_is_one_sweep(tmp_path):
    assert_clean(
        read(tmp_path, table().replace("13:05:00+00:00", "15:05:00+02:00", 9).replace("+00:00", "Z"))
    )


def test_single_rows_are_operating_points_even_when_empty(tmp_path):
    night, day = read(tmp_path, table([[TIMES[0], "", "", "", -3], [TIMES[1], 30.5, 8.0, 900, 40]]))
    assert np.isnan(night.voltage).tolist() == [True]
    assert (night.irradiance, night.temperature) == (None, -3)
    assert (day.voltage.tolist(), day.current.tolist()) == ([30.5], [8.0])


def test_without_time_or_curve_a_file_is_one_sweep(tmp_path):
    (record,) = read(tmp_path, "voltage,current\n" + points())
    assert_sweep(record)
    assert (record.time, record.irradiance, record.temperature) == (None, None, None)


def test_values_written_once_hold_for_the_sweep(tmp_path):
    body = [row if n % 25 == 0 else ["", row[1], row[2], "", ""] for n, row in enumerate(rows())]
    assert_clean(read(tmp_path, table(body)))


def test_irradiance_per_point_gives_median_and_range(tmp_path):
    body = [[v, 5.0, g] for v, g in zip(range(5), [900, 905, "", 910, 600], strict=True)]
    (record,) = read(tmp_path, table(body, ["voltage", "current", "irradiance"]))
    assert (record.irradiance, record.irradiance_range) == (902.5, (600, 910))


def test_padding_is_cut_before_the_weather_is_taken(tmp_path):
    body = [row for n in range(3) for row in rows()[25 * n : 25 * n + 25] + [[TIMES[n], 0, 0, 0, 0]] * 40]
    assert_clean(read(tmp_path, table(body)))
    assert_clean(read(tmp_path, table(rows() + [[0] * 5] * 9)))
    (record,) = read(tmp_path, table(rows()[:25] + [[0] * 5] * 200))
    assert (record.time, len(record.voltage)) == (TIMES[0], 25)


def test_a_dead_array_is_not_taken_for_padding(tmp_path):
    (record,) = read(tmp_path, "voltage,current\n" + "0,0\n" * 30)
    assert len(record.voltage) == 30


def test_bad_cells_spoil_only_their_own_sweep(tmp_path):
    body = rows()
    body[3][1] = "about 4"
    for row in body[25:50]:
        row[2] = "OVERLOAD"
    first, second, third = read(tmp_path, table(body))
    assert (first.flaw, np.isnan(first.voltage).sum()) == (None, 1)
    assert second.flaw == "25 of its voltages and currents are text, not numbers"
    assert_sweep(third, 2)


def test_a_column_of_text_alone_is_refused(tmp_path):
    with pytest.raises(DataFileError, match=r"line 2: the irradiance column .* 'sunny'.*--irradiance-column"):
        read(tmp_path, table([[*row[:3], "sunny", row[4]] for row in rows()]))


def test_elapsed_seconds_do_not_make_operating_points(tmp_path):
    warnings = []
    body = [[n / 100, *row[1:3]] for n, row in enumerate(rows()[:25])]
    (record,) = read(tmp_path, table(body, ["Time (s)", "U", "I"]), warnings.append)
    assert_sweep(record)
    assert "'Time (s)' holds no dates" in warnings[0]


def test_a_counter_named_time_still_parts_sweeps(tmp_path):
    assert_clean(read(tmp_path, table(rows(lambda time: time.minute))), [None] * 3)


def test_a_time_for_each_point_is_pointed_out(tmp_path):
    warnings = []
    body = [[f"2026-06-14T13:05:00.{n:02}Z", *row[1:]] for n, row in enumerate(rows()[:25])]
    assert len(read(tmp_path, table(body), warnings.append)) == 25
    assert "--time-column none" in warnings[0]
    (record,) = read(tmp_path, table(body), time_column="none")
    assert_sweep(record)


def test_progress_rises_to_the_total(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path in paths:
        path.write_text(table())
    seen = []
    assert len(list(read_records(paths, progress=seen.append))) == 6
    assert seen == sorted(seen)
    assert len(set(seen)) > 6
    assert seen[-1] == total_bytes(paths) == 2 * len(table())


def test_measured_files_are_read_whole(shared: Path):
    counts = Counter()
    for record in read_records([shared / "data"]):
        counts[Path(record.place.split(",")[0]).name.split("-")[0]] += 1
    assert counts == {"sdle": 2241, "trina": 907, "msi": 416, "snow": 576, "resistor": 47}


def test_an_operating_point_without_its_time_stays_apart(tmp_path):
    records = read(tmp_path, table([[time, 30.5, 8.0, 900, 40] for time in (TIMES[0], "", TIMES[2])]))
    assert [record.time for record in records] == [TIMES[0], None, TIMES[2]]


def test_a_flaw_column_marks_its_sweep(tmp_path):
    body = [[*row, "current clipped" * (n == 30)] for n, row in enumerate(rows())]
    records = read(tmp_path, table(body, [*HEADER, "flaw"]))
    assert [record.flaw for record in records] == [None, "current clipped", None]


def test_an_empty_curve_continues_only_one_that_was_written_once(tmp_path):
    once = [[*row, n if n % 25 == 0 else ""] for n, row in enumerate(rows())]
    assert_clean(read(tmp_path, table(once, [*HEADER, "curve"])))
    with_point = [[*row, "a"] for row in rows()[:25]] + [[*rows()[20], ""]]
    records = read(tmp_path, table(with_point, [*HEADER, "curve"]))
    assert [len(record.voltage) for record in records] == [25, 1]


@pytest.mark.parametrize("tail", ["", "2026-06-14T00:00:00Z,10,7\n2026-06-14T00:00:00Z,37,0\n"])
def test_rows_that_read_as_a_log_still_join_a_sweep_further_down(tmp_path, tail):
    start = TIMES[0].replace(hour=0, minute=0)
    body = [[(start + timedelta(minutes=n)).isoformat(), 0.5, 8.125] for n in range(5000)]
    records = read(tmp_path, table(body, HEADER[:3]) + tail)
    assert [record.time for record in records] == [start + timedelta(minutes=n) for n in range(5000)]
    assert records[0].voltage.tolist() == ([0.5, 10, 37] if tail else [0.5])


def test_a_row_of_averages_among_the_points_is_none_of_them(tmp_path):
    body = [[n, *row[1:3]] for n, row in enumerate(rows()[:25])]
    body.insert(12, ["Average", 9.3, 7.9])
    (record,) = read(tmp_path, table(body, ["No", "voltage", "current"]))
    assert_sweep(record)
