"""The layouts of tracers and data sets: lists in cells, keys above a curve, workbooks, folders."""

import json
import os
import sys
import threading
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from drivers.files.options import ReadOptions
from drivers.files.reader import read_records
from drivers.files.records import DataFileError
from tests.support.datafiles import (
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

LISTS = {
    "json": lambda values: f'"{json.dumps(values.tolist())}"',
    "bare json": lambda values: json.dumps(values.tolist()),
    "semicolons": lambda values: ";".join(map(str, values)),
    "closing semicolon": lambda values: "".join(f"{value}; " for value in values),
    "decimal commas": lambda values: '"' + ";".join(map(str, values)).replace(".", ",") + '"',
    "numpy over several lines": lambda values: f'"{values}"',
    "numpy scalars": lambda values: f'"{list(values)}"',
}


@pytest.mark.parametrize("form", LISTS)
@pytest.mark.parametrize("names", ["volts_curve,amps_curve", "Voltage Trace (V),Current Trace (A)"])
def test_one_row_for_each_sweep(tmp_path, form, names):
    body = [[time, 37.2, 30.1, 8.1, g, t, LISTS[form](VOLTAGE), LISTS[form](i)] for time, i, g, t in SWEEPS]
    body = [["", *"-------"], *body, ["Total", 111.6, 90.3, 24.3, 2407.5, 95.7, "", ""]]
    assert_clean(read(tmp_path, table(body, ["Date_Time,Voc,Voltage (V),Ipeak,poa,Temp", names])))


def test_a_broken_list_spoils_only_its_row(tmp_path):
    content = "V,I\n0;10;20,8;7;0\n0;10;20,8;7\n,\n[],[]\n0;10;20;0;0,8;7;0;0;0\n"
    good, uneven, empty, padded = read(tmp_path, content)
    assert (uneven.flaw, empty.flaw) == ("it lists 3 voltages and 2 currents", "it lists no curve")
    assert good.voltage.tolist() == padded.voltage.tolist() == [0, 10, 20]


def test_lists_split_by_the_separator_are_refused(tmp_path):
    with pytest.raises(DataFileError, match="put each in quotes"):
        read(tmp_path, "volts_curve;amps_curve\n" + points(separator=";").replace("\n", ";"))


def test_irradiance_before_and_after(tmp_path):
    (record,) = read(tmp_path, "V,I,Irradiance_before_Si 1,Irradiance_after_Si 1\n0;10;20,8;7;0,900,800\n")
    assert (record.irradiance, record.irradiance_range) == (850, (800, 900))


def test_counted_pairs_past_the_header(tmp_path):
    header = [
        "Time Stamp (local standard time) yyyy-mm-ddThh:mm:ss,POA irradiance CMP22 pyranometer (W/m2)",
        "POA irradiance uncertainty (%),PV module back surface temperature (degC),Imp (A),Vmp (V)",
        "Dry bulb temperature (degC),Number of I-V curve data pairs (n)",
    ]
    body = [[time, g, 2.1, t, 8.0, 30.0, 20.0, 25, *i, *VOLTAGE] for time, i, g, t in SWEEPS]
    assert_clean(read(tmp_path, "Module,City,Time zone,Latitude\nm1,Town,-5,28.4\n" + table(body, header)))
    (swapped,) = read(tmp_path, table([[*body[0][:8], *VOLTAGE, *body[0][8:33]]], header))
    assert "do not reach the Vmp" in swapped.flaw


@pytest.mark.parametrize(
    "block",
    [
        "Irradiance: 912.5 W/m2\nTemperature: 50 °C\n",
        "# G = 912.5, T = 50\n",
        "# irradiance=912.5\n# module_temperature=50\n",
        "Irradiance,912.5,W/m²\nAmbient temperature,20,°C\nCell temperature,122,°F\n\n",
        "Irradiance,W/m2,912.5\nTemperature,C,50\n",
        "Einstrahlung [W/m²]:;912,5\nModultemperatur [°C]:;50,0\n",
        "Irradiance: 912,5 W/m²\nTemp: 50\n",
        "Irradiance\t0.9125 suns\nTemperature sensor\t2\nTmod\t50\n",
        "Irradiance 912.5 W/m2\nModule temperature 50 C\n",
        "Irradiance (W/m2),Temperature (C)\n912.5,50\n",
        "Reference irradiance,1000\nTemperature coefficient,-0.3\nVmp,Imp\n30.1,8.1\nG,912.5\nTemp,50\n\n",
        "Voltage range: 100\nCurrent range: 10\nMeasured irradiance: 912.5\nMeasured temp.: 50 deg C\n",
        "Pmax,250,260\nIrradiance (W/m^2),912.5\nTemperature Thermocouple 1 (Deg C),50\n"
        "Temperature Thermocouple 2 (Deg C),=NA()\nCell Temperature used in model (Deg C),53\n",
    ],
)
def test_weather_is_taken_from_the_lines_above(tmp_path, block):
    (record,) = read(tmp_path, f"Operator: me\n{block}VOLTS,AMPS\n{points()}")
    assert_sweep(record)
    assert (record.irradiance, record.temperature) == pytest.approx((912.5, 50))


def test_keys_above_a_table_without_a_header(tmp_path):
    (record,) = read(tmp_path, "Irradiance,912.5\nTemperature,50\n" + points())
    assert_sweep(record)
    assert (record.irradiance, record.temperature) == (912.5, 50)


@pytest.mark.parametrize("again", ["V,I\n", ""])
def test_several_curves_each_below_their_own_keys(tmp_path, again):
    content = "".join(
        f"Date,{time:%m/%d/%Y}\nTime: {time:%H:%M}\nIrradiance,{g}\nTemperature,{t}\n"
        + (again if n else "V,I\n")
        + f"{points(n)}\n"
        for n, (time, _, g, t) in enumerate(SWEEPS)
    )
    assert_clean(read(tmp_path, content))


def test_a_summary_below_the_curve_is_no_point_of_it(tmp_path):
    (record,) = read(tmp_path, f"V,I\n{points()}\nVoc,37.2\nVmp,Imp\n30.1,7.6\n")
    assert_sweep(record)


def test_doubts_about_the_lines_above_are_pointed_out(tmp_path):
    warnings = []
    content = "Date: 01/02/2026\nTemp 1: 50\nTemp 2: 20\nV,I\n" + points()
    (record,) = read(tmp_path, content, warnings.append)
    assert (record.time, record.temperature) == (None, 50)
    assert "--temperature-column" in warnings[0]
    assert "--date-order" in warnings[1]
    (record,) = read(tmp_path, content, date_order="dmy", temperature_column="temp 2")
    assert (record.time, record.temperature) == (datetime(2026, 2, 1, tzinfo=UTC), 20)


def write_run(top, stamp, info=None, curve=True):
    folder = top / stamp
    folder.mkdir()
    (folder / f"adc_pairs_{stamp}.csv").write_text("CH0 (voltage), CH1 (current)\n3,2677\n1463,4\n")
    (folder / f"iv_swinger2_{stamp}.pdf").write_bytes(b"%PDF")
    if curve:
        body = [[f"{x:.6f}" for x in (v, i, v * i, v / i if i else 99999999)] for _, v, i, *_ in rows()[:25]]
        (folder / f"iv_swinger2_{stamp}.csv").write_text(table(body, ["Volts, Amps, Watts, Ohms"]))
    if info:
        (folder / f"{info}_{stamp}.txt").write_text(
            "# Temperature: 1\nROM code of DS18B20 temp sensor #1 is 0x28FF000000000001\n"
            "Temperature at sensor #1 is -127.00 degrees Celsius\n"
            "Temperature at sensor #2 is 41.25 degrees Celsius\n"
            "Irradiance: 912 W/m^2 (905 @ 33.10 deg C)\nCleaned it, at last\n"
        )
    return folder


def test_iv_swinger_run_folders(tmp_path):
    first = write_run(tmp_path, "260614_15_05_00", "run_info")
    write_run(tmp_path, "260614_15_10_00", "sensor_info")
    write_run(tmp_path, "260614_15_15_00")
    write_run(tmp_path, "260614_15_20_00", curve=False)
    *good, failed = read_records([tmp_path], ReadOptions(timezone=ZoneInfo("Europe/Berlin")))
    assert [record.time for record in good] == TIMES
    assert [(r.irradiance, r.temperature) for r in good] == [(912, 41.25), (912, 41.25), (None, None)]
    assert_sweep(good[0])
    assert "raw counts" in failed.flaw
    (globbed,) = read_records(sorted(first.glob("*.csv")))
    assert globbed.irradiance == 912


def test_raw_counts_are_never_read_as_volts(tmp_path):
    with pytest.raises(DataFileError, match="raw counts"):
        read(tmp_path, "CH0 (voltage), CH1 (current)\n3,2677\n1463,4\n")


def test_folders_are_read_by_name_and_say_what_they_pass_over(tmp_path):
    (tmp_path / "more").mkdir()
    for sweep, name in enumerate(["curve2.csv", "curve10.TXT", "more/curve1.csv"]):
        (tmp_path / name).write_text("V,I\n" + points(sweep))
    for name in ("notes.txt", "photo.jpg", "._curve2.csv", "~$open.xlsx"):
        (tmp_path / name).write_text("nothing to see")
    warnings = []
    records = list(read_records([tmp_path], warn=warnings.append))
    assert len(records) == 3
    for sweep, record in enumerate(records):
        assert_sweep(record, sweep)
    assert ["notes.txt" in warning for warning in warnings] == [True]


def test_paths_without_data_are_errors(tmp_path):
    with pytest.raises(DataFileError, match=r"gone\.csv: No such file"):
        list(read_records([tmp_path / "gone.csv"]))
    with pytest.raises(DataFileError, match="holds no data files"):
        list(read_records([tmp_path]))
    (tmp_path / "notes.txt").write_text("nothing to see")
    with pytest.raises(DataFileError, match="none of its files"):
        list(read_records([tmp_path]))


def test_a_pipe_is_read(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_text, args=[table()], daemon=True).start()
    assert_clean(list(read_records([pipe])))


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "about the roof"])
    sheet = book.create_sheet("June")
    for row in [["Roof"], [], HEADER, *rows(lambda time: time.replace(tzinfo=None))]:
        sheet.append([None, *row])
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_workbook_gives_the_sheets_that_hold_a_table(workbook):
    records = list(read_records([workbook]))
    assert_clean(records)
    assert records[0].place.endswith("book.xlsx, sheet 'June', row 4")
    with pytest.raises(DataFileError, match="no --sheet 'May'; it has 'Sheet', 'June'"):
        list(read_records([workbook], ReadOptions(sheet="May")))


def test_workbook_with_date_and_clock_apart_and_lists(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "volts_curve", "amps_curve", "G", "T"])
    for time, current, g, t in SWEEPS:
        book.active.append(
            [time.date(), time.time(), str(VOLTAGE.tolist()), str(np.array(current)), g, str(t)]
        )
    book.save(tmp_path / "book.xlsx")
    assert_clean(list(read_records([tmp_path / "book.xlsx"])))


def test_workbook_without_the_extra_says_what_to_install(workbook, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(DataFileError, match=r"pip install '\.\[xlsx\]'"):
        list(read_records([workbook]))


def test_a_key_that_is_not_understood_is_pointed_out(tmp_path):
    warnings = []
    content = "Roof irradiance: 912\nV,I\n" + points()
    assert read(tmp_path, content, warnings.append)[0].irradiance is None
    assert "line 1: 'Roof irradiance' with '912' is not taken" in warnings[0]
    assert read(tmp_path, content, irradiance_column="roof irradiance")[0].irradiance == 912
