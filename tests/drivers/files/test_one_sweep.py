"""What a file groups together is checked to be one sweep, and its weather to be that sweep's."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest

from drivers.files.reader import read_records
from drivers.files.records import DataFileError
from tests.support.datafiles import (
    CURRENTS,
    HEADER,
    SWEEPS,
    TIMES,
    VOLTAGE,
    assert_clean,
    assert_sweep,
    points,
    read,
    rows,
    table,
)


def assert_three(records):
    assert len(records) == 3
    for sweep, record in enumerate(records):
        assert_sweep(record, sweep)


@pytest.mark.parametrize(
    ("column", "cell", "name"), [("PV_Input", "PV{}", "PV{}"), ("String no", "{}", "String {}")]
)
def test_strings_scanned_at_one_time_keep_their_names(tmp_path, column, cell, name):
    body = [[*row, cell.format(n // 25 + 1)] for n, row in enumerate(rows(lambda _: TIMES[0]))]
    records = read(tmp_path, table(body, [*HEADER, column]))
    assert_clean(records, [TIMES[0]] * 3)
    assert [record.curve for record in records] == [name.format(n) for n in (1, 2, 3)]


@pytest.mark.parametrize("header", ["time", "x"])
def test_sweeps_that_nothing_tells_apart_are_parted_where_the_voltage_starts_again(tmp_path, header):
    warnings = []
    body = rows(lambda _: TIMES[0] if header == "time" else 1)
    records = read(tmp_path, table(body, [header, *HEADER[1:]]), warnings.append)
    assert_clean(records, [TIMES[0] if header == "time" else None] * 3)
    assert [record.place.split()[-1] for record in records] == ["2", "27", "52"]
    assert "3 times" in warnings[0]


def test_a_short_string_among_long_ones_is_parted_too(tmp_path):
    body = [
        [v * scale, i] for scale in (20, 9, 20) for v, i in zip(VOLTAGE[::-1], CURRENTS[0][::-1], strict=True)
    ]
    assert [record.voltage[0] for record in read(tmp_path, table(body, ["V", "I"]))] == pytest.approx(
        [744, 334.8, 744]
    )


@pytest.mark.parametrize(
    "order",
    [
        [*range(25), *range(24, -1, -1)],
        [24, *range(25)],
        [*range(13), 0, *range(13, 25)],
        [*range(25), 0, *[24] * 10],
        np.random.default_rng(1).permutation(25).tolist(),
    ],
    ids=["up and down", "open circuit first", "a dropout", "a dropout at the end", "shuffled"],
)
def test_one_sweep_stays_one(tmp_path, order):
    (record,) = read(tmp_path, table([[VOLTAGE[n], CURRENTS[0][n]] for n in order], ["V", "I"]))
    assert len(record.voltage) == len(order)


@pytest.mark.parametrize("volts", [0.0, 37.0])
def test_the_noise_of_a_dead_or_open_array_stays_one_sweep(tmp_path, volts):
    noise = np.random.default_rng(2).normal([volts, 0.01], 0.005, (60, 2))
    assert len(read(tmp_path, table(noise.tolist(), ["V", "I"]))) == 1


@pytest.mark.parametrize("step", [0, 0.02], ids=["a time for the sweep", "a time for each point"])
@pytest.mark.parametrize("apart", [timedelta(days=1), timedelta(seconds=30)], ids=str)
def test_a_name_that_is_used_again_is_another_sweep(tmp_path, step, apart):
    times = [TIMES[0] + n * apart for n in range(3)]
    body = [
        [(times[n // 25] + timedelta(seconds=step * (n % 25))).isoformat(), *row[1:], 1]
        for n, row in enumerate(rows())
    ]
    assert_clean(read(tmp_path, table(body, [*HEADER, "curve"])), times)


def test_a_sweep_made_by_hand_with_a_pause_stays_one(tmp_path):
    body = [[TIMES[n > 12], *row[1:], "a"] for n, row in enumerate(rows()[:25])]
    (record,) = read(tmp_path, table(body, [*HEADER, "curve"]))
    assert_sweep(record)


def test_sweeps_side_by_side(tmp_path):
    body = [
        [v, i1 if n < 20 else "", v, i2]
        for n, (v, i1, i2) in enumerate(zip(VOLTAGE, *CURRENTS[:2], strict=True))
    ]
    body = [row if row[1] != "" else ["", "", *row[2:]] for row in body]
    first, second = read(tmp_path, table(body, ["V1", "I1", "V2", "I2"]))
    assert np.isfinite(first.voltage).sum() == 20
    assert_sweep(second, 1)


def test_the_intensity_of_another_trace_is_not_the_sweeps(tmp_path):
    suns = np.geomspace(1.15, 0.8, 40)
    body = [[*(row[1:3] if n < 25 else (0, 0)), 45, suns[n]] for n, row in enumerate(rows()[:40])]
    content, warnings = table(body, ["Vload_(V)", "ILoad_(A)", "SunsVoc_Voltage_(V)", "Intensity_(suns)"]), []
    assert read(tmp_path, content, warnings.append)[0].irradiance is None
    assert "the current does not follow" in warnings[0]
    cloud = [[v, i * sun, 45, sun] for v, i, _, sun in body]
    assert read(tmp_path, table(cloud, ["V", "I", "x", "Intensity_(suns)"]))[0].irradiance_range


@pytest.mark.parametrize("above", ["<FIT>,\ntemp,25\n</FIT>,\n", "temp,2.98E+2\n", "[STC]\nTemperature=25\n"])
def test_a_setting_is_not_the_temperature(tmp_path, above):
    assert read(tmp_path, f"{above}V,I\n{points()}")[0].temperature is None


def test_a_later_block_settles_the_order_of_dates(tmp_path):
    blocks = [
        f'"Sample No.",{n},\n"Date & Time ",{day}-05-2026 12:33,\nV,I\n{points()}'
        for n, day in ((1, 10), (2, 14))
    ]
    assert [(record.curve, record.time) for record in read(tmp_path, "".join(blocks))] == [
        ("1", datetime(2026, 5, 10, 12, 33, tzinfo=UTC)),
        ("2", datetime(2026, 5, 14, 12, 33, tzinfo=UTC)),
    ]


def test_an_overview_sheet_is_passed_over_and_each_other_names_its_sweep(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Sheet", "G [W/m²]", "ΔVoc [V]", "Start_vol [V]", "ΔIsc [A]"], ["a", 900, 1.1, 1.2, 0.1]):
        book.active.append(row)
    for name, (_, current, g, t) in zip("abc", SWEEPS, strict=True):
        sheet = book.create_sheet(name)
        head = [["Tracer", "G [W/m²]", "T [°C]"], [None, g, t], [], ["U in V", "I in A"]]
        for row in [*head, *zip(VOLTAGE.tolist(), current.tolist(), strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    records = list(read_records([tmp_path / "book.xlsx"]))
    assert_clean(records, [None] * 3)
    assert [(record.curve, record.file) for record in records] == [
        (n, f"{tmp_path}/book.xlsx") for n in "abc"
    ]


def test_a_circuit_simulators_names(tmp_path):
    (record,) = read(tmp_path, "V1\tI(V1)\n" + points(separator="\t"))
    assert_sweep(record)


@pytest.mark.parametrize("comma", [False, True])
def test_voltages_as_the_header(tmp_path, comma):
    content = table([[time, *current] for time, current, *_ in SWEEPS], ["when", *VOLTAGE], ";")
    records = read(tmp_path, content.replace(".", ",") if comma else content)
    assert_three(records)
    assert [record.time for record in records] == TIMES


@pytest.mark.parametrize("labels", [([], []), (["Voltage"], ["Current"])])
def test_a_row_of_voltages_and_one_of_currents(tmp_path, labels):
    body = [
        row for _, i, g, t in SWEEPS for row in ([8.5, 37.2, g, t], [*labels[0], *VOLTAGE], [*labels[1], *i])
    ]
    warnings = []
    assert_three(read(tmp_path, table(body, None), warnings.append))
    assert "--irradiance and --temperature give the weather" in warnings[0]


@pytest.mark.parametrize("form", ["nested", "lines", "points"])
def test_json(tmp_path, form):
    curves = [
        {"time": time.isoformat(), "Poa": g, "Tcell": t}
        | (
            {"points": [{"v": v, "i": i} for v, i in zip(VOLTAGE, current, strict=True)]}
            if form == "points"
            else {"Voltages": list(map(str, VOLTAGE)), "Currents": current.tolist()}
        )
        for time, current, g, t in SWEEPS
    ]
    lines = (
        map(json.dumps, curves) if form == "lines" else [json.dumps({"cells": 60, "all": curves}, indent=1)]
    )
    assert_clean(read(tmp_path, "\n".join(lines)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"a": [1, 2]}', "no object has a voltage and a current; make it a CSV file with the columns"),
        ('{"V": [1, 2],\n"I": [1, }', "line 2: is not valid JSON"),
        ('{"a":' * 5000, "nested too deeply"),
        ("5,1,4,2,3,9,0,7,7,7,1,2,3,4,5,6,7,8\n" * 4, "18 columns of numbers .* make it a CSV file"),
    ],
    ids=lambda value: value[:12],
)
def test_a_refusal_says_what_to_convert_to(tmp_path, content, message):
    with pytest.raises(DataFileError, match=message):
        read(tmp_path, content)


def test_an_intensity_behind_other_traces_is_theirs_even_if_the_sweep_begins_at_open_circuit(tmp_path):
    body = [[45 - n / 10, n / 20, 46, 45, 1.15 - n / 200] for n in range(120)]
    header = ["Vload_(V)", "ILoad_(A)", "SunsVoc_Voltage_(V)", "Model_Voltage_(V)", "Intensity_(suns)"]
    assert read(tmp_path, table(body, header))[0].irradiance is None
