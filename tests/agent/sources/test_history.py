"""A log as columns is the same log as record by record."""

import random
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from agent.config.site import load_site
from agent.sources.files import DataFiles, FileDefaults, LogBlock
from drivers.files import chronology, text
from drivers.files.options import ReadOptions
from drivers.files.records import DataFileError
from tests.support.exports import export, moments

START = datetime(2026, 6, 1, 9, tzinfo=UTC)
SITE = """
[site]
name = "roof"
timezone = "Europe/Berlin"
[modules.m]
isc = 9.0
voc = 38.0
imp = 8.4
vmp = 31.0
cells = 60
bypass_diodes = 3
isc_coefficient = 0.05
voc_coefficient = -0.3
"""


def files(folder, texts, array=None, **options):
    arrays = "".join(
        f'[arrays.{name}]\nmodule = "m"\nstrings = 1\nmodules_per_string = 10\n' for name in "abc"
    )
    (folder / "site.toml").write_text(SITE + arrays)
    site, paths = load_site(folder / "site.toml"), [folder / f"{at}.csv" for at in range(len(texts))]
    for path, rows in zip(paths, texts, strict=True):
        path.write_text("time,array,voltage,current,flaw\n" + "".join(rows))
    return DataFiles(paths, site, FileDefaults(site.arrays.get(array)), ReadOptions(**options))


def row(minutes, array, voltage=300.0, current=5.0, flaw=""):
    return f"{START + timedelta(minutes=minutes)},{array},{voltage},{current},{flaw}\n"


def flat(part):
    if not isinstance(part, LogBlock):
        each = part.record
        return [(each.time.timestamp(), part.array.name, each.current[0], each.file, each.flaw)]
    return [
        (seconds, part.arrays[part.array[at]].name, part.current[at], part.origins[part.origin[at]][0], flaw)
        for at, seconds in enumerate(part.seconds)
        for flaw in [part.flaws.get(at)]
    ]


@pytest.mark.parametrize("array", [None, "b"])
def test_blocks_hold_what_the_records_do_in_order_and_never_part_a_time(tmp_path, monkeypatch, array):
    monkeypatch.setattr(chronology, "BLOCK", 25)
    monkeypatch.setattr(text, "BLOCK", 1000)
    rows = [row(5 * n, name, current=n / 20, flaw="x" * (n == 7)) for n in range(100) for name in "abc"]
    random.Random(0).shuffle(rows)
    sweep = [row(52, "b", 38 * n, 9 - n * n / 11) for n in range(11)]
    data = files(tmp_path, [rows[:200], [*sweep, row(53, "b")], rows[200:]], array)
    with data.read("", by_time=True) as stream:
        expected = [each for part in stream for each in flat(part)]
    with data.read_history("") as stream:
        parts = list(stream)
    found = [flat(part) for part in parts]
    assert [each for part in found for each in part] == expected
    assert len(expected) == (102 if array else 302)
    assert [each[0] for each in expected] == sorted(each[0] for each in expected)
    assert all(one[-1][0] < other[0][0] for one, other in pairwise(found))
    assert max(map(len, found)) <= 27
    assert [len(part.record.voltage) for part in parts if not isinstance(part, LogBlock)] == [11]


def test_an_unknown_array_is_refused_at_its_line(tmp_path):
    data = files(tmp_path, [[row(0, "a"), row(5, "d")]])
    with pytest.raises(DataFileError, match=r"line 3: .* has no array 'd'"), data.read_history("") as stream:
        list(stream)


@pytest.mark.parametrize(("flag", "hour"), [(None, 10), (UTC, 12), (ZoneInfo("Asia/Tokyo"), 3)])
def test_times_without_a_zone_are_the_sites_unless_the_flag_says_otherwise(tmp_path, flag, hour):
    with files(tmp_path, [["2026-06-01 12:00,a,300,5,\n"]], timezone=flag).read_history("") as stream:
        assert next(stream).seconds[0] == START.replace(hour=hour).timestamp()


def test_the_sites_zone_is_not_said_to_have_had_no_effect(tmp_path, capsys):
    with files(tmp_path, [[row(0, "a")]]).read_history("") as stream:
        assert len(list(stream)) == 1
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(("year", "rows", "kept"), [(2162, 4, 4), (2001, 100, 100), (2025, 4, 5)])
def test_a_row_dated_far_from_all_others_is_set_aside(tmp_path, capsys, year, rows, kept):
    log = [row(5 * n, "a") for n in range(rows)]
    log.insert(2, log[2].replace("2026", str(year)))
    with files(tmp_path, [log]).read_history("") as stream:
        assert sum(len(block.seconds) for block in stream) == kept
    assert (f"line 4: set aside 1 measurement dated {year}-06-01" in capsys.readouterr().err) == (
        kept == rows
    )


def counters(folder, *texts):
    data = files(folder, [[]] * len(texts))
    for path, content in zip(data.paths, texts, strict=True):
        path.write_text(content)
    with data.read_history("") as stream:
        (block,) = stream
    return None if block.counter is None else block.counter.reshape(-1, 2).T


INPUTS = "{t},{v1},{i1},{v2},{i2},"


def test_an_inverters_counter_is_shared_among_its_inputs_and_runs_on_through_the_files(tmp_path):
    header, form = "Time,Udc A,Idc A,Udc B,Idc B,H-Total,E-Today,E-Total", INPUTS + "{n},{today},{total}"
    first, second = counters(tmp_path, export(header, form, slice(40)), export(header, form, slice(56, None)))
    total = [1000 * each["total"] for each in moments()[:40] + moments()[56:]]
    np.testing.assert_allclose(first + second, total)
    np.testing.assert_allclose(first / second, 1.2, rtol=0.01)
    assert (np.diff(first) >= 0).all()


@pytest.mark.parametrize("cell", ["{today}", "5{n:03}", "{pac}"])
def test_what_is_reset_or_does_not_follow_the_power_is_no_counter(tmp_path, cell):
    assert counters(tmp_path, export("Time,Udc A,Idc A,Udc B,Idc B,Energy", INPUTS + cell)) is None


def test_each_array_may_have_its_own_counter(tmp_path):
    def counted(n):
        return lambda row: sum(each[f"p{n}"] for each in moments()[: row["n"] + 1]) / 2 + 1

    form = "{t},a,{v1},{i1},{one}\n{t},b,{v2},{i2},{two}"
    found = counters(
        tmp_path, export("time,array,voltage,current,energy", form, one=counted(1), two=counted(2))
    )
    assert found[:, -1].tolist() == [counted(n)(moments()[-1]) for n in (1, 2)]
