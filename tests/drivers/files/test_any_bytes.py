"""Limits, and the promise that any bytes end in records or a DataFileError."""

import gzip
import io
import math
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from drivers.files.reader import read_records
from drivers.files.records import DataFileError
from drivers.files.rows import MOST_POINTS
from drivers.files.text import LONGEST_LINE
from tests.support.datafiles import HEADER, points, read, rows, table
from tests.support.exports import export

pytestmark = pytest.mark.filterwarnings("error")

SEEDS = [
    table(rows()[20:30]),
    table(rows(lambda time: f"{time:%d/%m/%y %I:%M %p}")[20:30], None, ";").replace(".", ","),
    "Date: 14 June 2026\nG = 900 W/m2\nT,45,C\nU [V] I [mA]\n0 8000\n20 7000\n37 0\n",
    'array,curve,volts_curve,amps_curve,poa\neast,1,"[0, 20, 37]",8;7;0,900\n',
    "Time,Vmp,Imp,Number of pairs\n1781442300,30,7,3,8,7,0,0,20,37\n",
    export(
        "Zeit,SN,Vpv1,Ipv1,Ppv1,Istr1,Istr2,Irr,E_Total",
        "{t},A,{v1},{sum},{p1},{i1},{i2},{g},{total}",
        slice(10, 30),
    ),
    export("entity_id,state,last_changed", "pv_voltage,{v1},{t}\npv_current,{i1},{t}", slice(20, 24)),
]
PARTS = [
    *',;\t |"\n\r[]#:=-.e0\0é²１',
    "9" * 30,
    "1e999",
    "1e308",
    "nan",
    "1,234",
    "V,I\n",
    "24:00",
    "+99:99",
    "0001",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("bytes")


def assert_records_or_error(folder, content):
    try:
        records = read(folder, content)
    except DataFileError as error:
        message = str(error)
    else:
        message = records[0].place
        for record in records:
            assert len(record.voltage) == len(record.current)
            assert not np.isinf([record.voltage, record.current]).any()
            assert math.isfinite(record.irradiance or 0)
            assert math.isfinite(record.temperature or 0)
            assert record.time is None or record.time.utcoffset() is not None
    assert message.startswith(str(folder))


def edited(content, edits):
    for share, cut, part in edits:
        at = share * len(content) // 1000
        content = content[:at] + part + content[at + cut :]
    return content


def edits_of(parts):
    return st.lists(st.tuples(st.integers(0, 1000), st.integers(0, 6), parts), min_size=1, max_size=6)


@given(st.sampled_from([b"", b"\x1f\x8b", b"BZh", b"PK\x03\x04", b"\xff\xfe", b"V,I\n"]), st.binary())
def test_any_bytes(folder, start, rest):
    assert_records_or_error(folder, start + rest)


@settings(max_examples=400)
@given(st.sampled_from(SEEDS), edits_of(st.sampled_from(PARTS) | st.text(max_size=3)))
@example('V,I\n0,8\na"b,"c\nd"\n37,0\n', [])
def test_any_damage_to_a_table(folder, seed, edits):
    assert_records_or_error(folder, edited(seed, edits))


@pytest.fixture(scope="module")
def workbook_parts():
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for row in [HEADER, *rows()[:4]]:
        book.active.append(row)
    book.save(packed)
    with zipfile.ZipFile(packed) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(parts):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return packed.getvalue()


@given(st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml"]), edits_of(st.binary(max_size=2)))
def test_any_damage_to_a_workbook(folder, workbook_parts, name, edits):
    assert_records_or_error(folder, zipped(workbook_parts | {name: edited(workbook_parts[name], edits)}))


@given(edits_of(st.sampled_from(PARTS) | st.text(max_size=3)))
def test_any_damage_to_a_run_info(tmp_path_factory, edits):
    run = tmp_path_factory.mktemp("run")
    info = "Temperature at sensor #1 is 41.25 degrees Celsius\nIrradiance: 912 W/m^2\n"
    (run / "run_info_260614_15_05_00.txt").write_text(edited(info, edits))
    (run / "iv_swinger2_260614_15_05_00.csv").write_text("Volts, Amps\n" + points())
    try:
        outcome = next(read_records([run])).place
    except DataFileError as error:
        outcome = str(error)
    assert outcome.startswith(str(run))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: "V,I\n" + "1.5,2\n" * (MOST_POINTS + 1), "limit of 100,000 points"),
        (lambda: "V,I\n" + "1;" * (MOST_POINTS + 1) + ",1;2;3\n", "line 2: .*limit of 100,000 points"),
        (lambda: "V,I\n1,2\n" + "1" * (LONGEST_LINE + 1), "line 3: .*limit of 8,000,000 characters"),
        (lambda: "title\n" * 1001 + table(), "limit is 1,000 lines"),
        (lambda: table() + "words\n" * 10_001, "line 77: .*limit of 10,000 lines"),
        (lambda: gzip.compress(table().encode() + b"\n" * 2**25), "more than 200 times its size"),
        (lambda: zipped({"xl/sharedStrings.xml": b" " * 2**25}), "more than 200 times its size"),
    ],
)
def test_limits_are_named(tmp_path, content, message):
    with pytest.raises(DataFileError, match=message):
        read(tmp_path, content())


def test_records_are_not_held_in_memory(tmp_path):
    def peak(sweeps):
        path = tmp_path / f"{sweeps}.csv"
        sweep = "".join(f"N,{v / 3:.14f},{v / 7:.14f}\n" for v in range(100))
        path.write_text("curve,V,I\n" + "".join(sweep.replace("N", str(n)) for n in range(sweeps)))
        tracemalloc.start()
        try:
            assert sum(1 for _ in read_records([path])) == sweeps
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(1500) < 1.3 * peak(150)
