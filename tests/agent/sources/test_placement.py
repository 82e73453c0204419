"""Which array takes which input of a file, and what the user is told."""

import pytest

from agent.sources.files import DataFiles, FileDefaults
from drivers.files.options import ReadOptions
from drivers.files.records import DataFileError
from tests.support.sites import array_table, make_site

WIDE = "Time,Vpv1,Ipv1,Vpv2,Ipv2,Vpv3,Ipv3\n2026-05-14 11:00,351,7.1,352,7.2,0,0\n"
STACKED = "Inverter,Time,Vpv1,Ipv1\nL/INV-1,2026-05-14 11:00,351,7.1\nL/INV-2,2026-05-14 11:00,352,7.2\n"
SCAN = "Time,String,V,I\n" + "".join(
    f"2026-05-14 11:00,PV{n},{v},{i}\n" for n in (1, 2) for v, i in ((350 + n, 0), (300, 7), (0, 8))
)


def read(folder, content, names, chosen=None, mixing=False, tables=(), **defaults):
    """Return the array and the first voltage of each measurement."""
    site = make_site(folder, *(array_table(name, plane="roof") for name in names.split()), *tables)
    (folder / "log.csv").write_text(content)
    selection = FileDefaults(chosen and site.arrays[chosen], **defaults)
    with DataFiles([folder / "log.csv"], site, selection, ReadOptions()).read("", mixing=mixing) as found:
        return [(each.array.name, each.record.voltage[0]) for each in found]


@pytest.mark.parametrize(
    ("content", "names", "chosen", "placed"),
    [
        (WIDE, "PV_2 pv1", None, [("pv1", 351), ("PV_2", 352)]),
        (WIDE, "pv1 pv2", "pv2", [("pv2", 352)]),
        (WIDE.replace("pv", " MPPT"), "pv1 pv2", None, [("pv1", 351), ("pv2", 352)]),
        (WIDE.replace("7.2", "0"), "roof", None, [("roof", 351)]),
        (STACKED, "inv1-pv1 inv2-pv1", None, [("inv1-pv1", 351), ("inv2-pv1", 352)]),
        (SCAN, "pv1 pv2 long", None, [("pv1", 351), ("pv2", 352)]),
        (SCAN, "pv1 pv2 long", "long", [("long", 351), ("long", 352)]),
        (SCAN, "roof", None, [("roof", 351), ("roof", 352)]),
    ],
)
def test_arrays_take_the_inputs_of_their_names(tmp_path, content, names, chosen, placed):
    assert read(tmp_path, content, names, chosen) == placed


def test_an_input_without_current_is_judged_if_the_site_has_it(tmp_path, capsys):
    assert read(tmp_path, WIDE, "pv1 pv3") == [("pv1", 351), ("pv3", 0)]
    said = capsys.readouterr().err
    assert "voltage from 'Vpv1', 'Vpv2', 'Vpv3'" in said
    assert "passed over PV2: " in said


def test_the_plain_form_needs_no_word(tmp_path, capsys):
    read(tmp_path, "time,voltage,current\n2026-05-14 11:00,351,7\n", "roof")
    assert not capsys.readouterr().err


@pytest.mark.parametrize(("content", "names"), [(WIDE, "roof"), (STACKED, "pv1")])
def test_two_inputs_never_feed_one_history(tmp_path, content, names):
    with pytest.raises(DataFileError, match=f"would all be the array '{names}'"):
        read(tmp_path, content, names)
    assert read(tmp_path, content, names, mixing=True) == [(names, 351), (names, 352)]


def test_inputs_that_no_array_takes_are_refused_with_the_names_to_give(tmp_path):
    with pytest.raises(DataFileError, match=r"no array for PV1, PV2\. Call the arrays pv1, pv2"):
        read(tmp_path, WIDE, "east west")
    with pytest.raises(DataFileError, match="no input for 'pv7', only pv1"):
        read(tmp_path, WIDE, "pv1 pv7", "pv7")


def test_columns_outrank_names_and_take_the_inverter_in_the_arrays_name(tmp_path):
    def declared(name, n):
        return array_table(name) + f'columns = {{ voltage = "Vpv{n}", current = "Ipv{n}" }}\n'

    assert read(tmp_path, WIDE, "", tables=[declared("pv1", 2), declared("east", 1)]) == [
        ("pv1", 352),
        ("east", 351),
    ]
    assert read(tmp_path, WIDE, "east", tables=[declared("pv1", 2)]) == [("pv1", 352)]
    assert read(tmp_path, WIDE, "east", tables=[declared("pv1", 9)]) == [("pv1", 351)]
    assert read(tmp_path, STACKED, "", tables=[declared("barn-inv2", 1)]) == [("barn-inv2", 352)]


def test_weather_flags_that_a_file_overrules_say_so(tmp_path, capsys):
    read(tmp_path, "voltage,current,temperature\n351,7,40\n", "roof", temperature=25, irradiance=900)
    (said,) = capsys.readouterr().err.splitlines()
    assert "--temperature is ignored" in said
