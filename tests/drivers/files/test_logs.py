"""Logs as portals and data loggers export them. Every layout holds the same two inputs."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from drivers.files.records import DataFileError
from tests.support.datafiles import read, table

TIMES = [datetime(2026, 5, 14, 11, tzinfo=UTC) + timedelta(minutes=5 * n) for n in range(4)]
VOLTS = [(351.2, 349.9), (350.4, 350.8), (349.8, 348.7), (350.9, 351.5)]
AMPS = [(7.41, 7.38), (7.48, 7.5), (7.55, 7.52), (7.6, 7.63)]


def log(header, row, above=""):
    """Write a row for each time. `row` has {t} for the time, and {v1}, {i1}, {p1} and so on."""
    lines = [
        row.format(
            t=t, v1=v1, v2=v2, i1=i1, i2=i2, p1=v1 * i1, p2=v2 * i2, k1=v1 * i1 / 1e3, k2=v2 * i2 / 1e3
        )
        for t, (v1, v2), (i1, i2) in zip([t.replace(tzinfo=None) for t in TIMES], VOLTS, AMPS, strict=True)
    ]
    return above + "\n".join([header, *lines]) + "\n"


def assert_input(records, number):
    assert [record.time for record in records] == TIMES
    np.testing.assert_allclose([r.voltage.item() for r in records], [volts[number] for volts in VOLTS])
    np.testing.assert_allclose([r.current.item() for r in records], [amps[number] for amps in AMPS])


PAIRS = "{t},{v1},{i1},{v2},{i2},231,22"
WIDE = {
    "PV1 PV2": [
        ("Time,PV1 voltage,PV1 current,PV2 voltage,PV2 current,Grid voltage,Grid current", PAIRS),
        ("Time,Vpv1(V),Ipv1(A),Vpv2(V),Ipv2(A),Vac1(V),Iac1(A)", PAIRS),
        ("Time,PV1(V),PV1(A),PV2(V),PV2(A),L1(V),L1(A)", PAIRS),
        ("Time,DC Voltage PV1(V),DC Current1(A),DC Voltage PV2(V),DC Current2(A),U L1,I L1", PAIRS),
        ("Zeit,DC1 U,DC1 I,DC2 U,DC2 I,AC1 U,AC1 I", PAIRS),
        ("Time,dc_voltage_1__71,dc_current_1__72,dc_voltage_2__73,dc_current_2__74,a,b", PAIRS),
        ("Time,Pdc1,Pdc2,Udc1,Udc2,Pac,PdcTot", "{t},{p1},{p2},{v1},{v2},5000,5100"),
        ("Time,Udc1,Idc1,Pdc1,Udc2,Pdc2", "{t},{v1},{i1},1,{v2},{p2}"),
        ("Hora,Tensão CC PV1(V),Corrente CC PV1(A),Tensão CC PV2(V),Corrente CC PV2(A),a,b", PAIRS),
        ("时间,PV1输入电压(V),PV1输入电流(A),PV2输入电压(V),PV2输入电流(A),电网电压(V),电网电流(A)", PAIRS),
    ],
    "MPPT1 MPPT2": [
        ("Time,V MPPT 1(V),I MPPT 1(A),V MPPT 2(V),I MPPT 2(A),Ua(V),I AC 1(A)", PAIRS),
        ("Time,mppt_1_voltage,mppt_1_current,mppt_2_voltage,mppt_2_current,phase_a_voltage,b", PAIRS),
    ],
    "MPP1 MPP2": [
        (
            "Datum,Spannung DC MPP1 | Box 8.0,Strom DC MPP1 | Box 8.0,Spannung DC MPP2 | Box 8.0,"
            "Strom DC MPP2 | Box 8.0,Spannung AC L1 | Box 8.0,Strom AC L1 | Box 8.0\n"
            "[dd.MM.yyyy],[V],[A],[V],[A]",
            PAIRS,
        )
    ],
    "A B": [
        ("TimeStamp,A.Ms.Vol,A.Ms.Amp,B.Ms.Vol,B.Ms.Amp,GridMs.PhV.phsA,x\n,Analog,Analog\n,V,A,V,A", PAIRS)
    ],
    "East West": [("Time,east voltage,east current,west voltage,west current,a,b", PAIRS)],
    "TR1.1 TR1.2": [
        (
            "date,TR 1.1/DC-Leistung(kW),TR 1.1/DC-Spannung(V),TR 1.2/DC-Leistung(kW),TR 1.2/DC-Spannung(V)",
            "{t},{k1},{v1},{k2},{v2}",
        ),
        ("date,TR1.2 P（kW）,TR1.2 U（V）,TR1.1 P（kW）,TR1.1 U（V）", "{t},{k2},{v2},{k1},{v1}"),
    ],
    "INV1 INV2": [
        (
            "#Date;Time;INV;Pac;Pdc1;Udc1;Temp;INV;Pac;Pdc1;Udc1;Temp",
            "{t:%d.%m.%y;%H:%M:%S};1;2500;{p1};{v1};48;2;2500;{p2};{v2};47",
        )
    ],
    "Barn House": [(",Barn,,House,\nTime,Udc,Idc,Udc,Idc", "{t},{v1},{i1},{v2},{i2}")],
}


@pytest.mark.parametrize(("names", "form"), [(names, form) for names in WIDE for form in WIDE[names]])
def test_inputs_are_paired_by_their_names(tmp_path, names, form):
    records = read(tmp_path, log(*form))
    assert [record.curve for record in records] == names.split() * 4
    assert_input(records[::2], 0)
    assert_input(records[1::2], 1)
    assert {record.temperature for record in records} == {None}


@pytest.mark.parametrize(
    "header",
    [
        "TIMESTAMP,Sys1Vdc_Avg,Sys1Str1Idc_Avg,Sys1Str2Idc_Avg,Sys1Vac_Avg\nTS,Volts,Amps,Amps,\n,Avg,Avg,Avg,Avg",
        "Time,MPPT1 voltage,String 1.1 current,String 1.2 current,AC voltage",
        "Time,Voltage,Current 1,Current 2,x",
    ],
)
def test_strings_share_a_voltage(tmp_path, header):
    records = read(tmp_path, log(header, "{t},{v1},{i1},{i2},231"))
    assert_input(records[::2], 0)
    assert [(r.voltage.item(), r.current.item()) for r in records[1::2]] == [
        (volts[0], amps[1]) for volts, amps in zip(VOLTS, AMPS, strict=True)
    ]


def test_a_string_is_not_put_on_the_tracker_of_its_number(tmp_path):
    warnings = []
    header = "Time,MPPT1 voltage,MPPT1 current,MPPT2 voltage,MPPT2 current,String 1 current,String 2 current"
    records = read(tmp_path, log(header, PAIRS), warnings.append)
    assert {record.curve for record in records} == {"MPPT1", "MPPT2"}
    assert "no voltage is known for 'String 1 current', 'String 2 current'" in warnings[0]


@pytest.mark.parametrize(
    "header",
    ["Time,V,I,Voltage corrected,Current corrected,x,y", "time,voltage,current,V1,I1,V2,I2"],
)
def test_other_columns_are_no_further_inputs(tmp_path, header):
    assert_input(read(tmp_path, log(header, PAIRS)), 0)


@pytest.mark.parametrize("column", ["ManageObject", "Inverter SN", "Device name"])
def test_inverters_below_each_other_come_out_side_by_side(tmp_path, column):
    header = f"Site Name,{column},Start Time,PV1 input voltage(V),PV1 input current(A),Inverter startup time"
    first = log(header, "Farm,INV-1,{t} DST,{v1},{i1},2026/05/14 05:41:10")
    second = log("", "Farm,INV-2,{t} DST,{v2},{i2},2026/05/14 05:42:10")
    records = read(tmp_path, first + second)
    assert [record.string for record in records] == [("INV-1", "PV1"), ("INV-2", "PV1")] * 4
    assert_input(records[1::2], 1)
    summer = read(tmp_path, first, timezone=ZoneInfo("Europe/Berlin"))
    assert summer[0].time == TIMES[0] - timedelta(hours=2)


def test_a_column_of_any_name_that_tells_rows_of_one_time_apart_names_them(tmp_path):
    records = read(tmp_path, log("time,Dach,U,I", "{t},Ost,{v1},{i1}\n{t},West,{v2},{i2}"))
    assert [record.curve for record in records] == ["Ost", "West"] * 4


def test_rows_of_one_time_that_nothing_tells_apart_are_points_and_are_told_of(tmp_path):
    for row in ("{t},{v1},{i1}\n{t},{v2},{i2}", "{t},{v1},{i1}\n{t},{v2},{i2}\n{t},{v2},{i1}"):
        warnings = []
        records = read(tmp_path, log("time,U,I", row), warnings.append)
        assert [len(record.voltage) for record in records] == [1] * 4 * row.count("{t}")
        assert "rows repeat a time" in warnings[0]


def test_an_input_without_current_is_left_out(tmp_path):
    content = log("Time,Vpv1,Ipv1,Vpv2,Ipv2,Vpv3,Ipv3", "{t},{v1},{i1},{v1},0.02,-,-")
    assert_input(read(tmp_path, content), 0)


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("dia_mes_ano,hora_minuto", "{t:%Y%m%d,%H%M%S}"),
        ("a,b", "{t:%d/%m/%Y,%H:%M}"),
        ("n,measured_on", "1,{t}"),
        ("Year,Month,Day,Hour,Minute", "{t.year},{t.month},{t.day},{t.hour},{t.minute}"),
        ("Calibration date,Updated Time,System Time", "2020-01-01 00:00,{t},{t:%Y-%m-%d %H:%M}:41"),
        ("Start time,Record time", "2026-05-14 05:41,{t}"),
    ],
)
def test_the_time_is_found_under_any_name(tmp_path, header, time):
    assert_input(read(tmp_path, log(f"{header},V_AC,I_AC,V_DC,I_DC", time + ",231,11,{v1},{i1}")), 0)


def test_a_day_of_points_without_any_time_is_no_sweep(tmp_path):
    sun = np.clip(np.sin(np.linspace(-0.3, 3.4, 150)), 0, None)
    volts = (sun > 0) * (350 - 30 * sun + np.random.default_rng(1).normal(0, 4, 150))
    warnings = []
    records = read(tmp_path, table(list(zip(volts, 8 * sun, strict=True)), ["V", "I"]), warnings.append)
    assert [record.voltage.item() for record in records] == volts.tolist()
    assert records[-1].place.endswith("line 151")
    assert "name it with --time-column" in warnings[0]


@pytest.mark.parametrize(
    ("header", "cells", "weather", "said"),
    [
        ("GHI,Temp,WS,POA", "720,18.5,2,834", (834, None), "it is the air's"),
        ("GHI,Temp,T_amb,POA", "720,42,18,834", (834, 42), None),
        ("Wind,Module temp,x,POA", "2,42,0,834", (834, 42), None),
        ("Vac,Temperature(℃),x,y", "231,48,0,0", (None, None), "the inverter's own"),
        ("Vac,Module temperature,x,y", "231,48,0,0", (None, None), "the inverter's own"),
        ("Vac,ModTemp1,ModTemp2,POA", "231,40,46,834", (834, 43), None),
        ("x,Tmod,y,Irr", "0,315.2,0,834", (834, None), "--temperature-column 5:K"),
        ("x,Tmod,y,Irr", "0,42,0,0.834", (None, 42), "--irradiance-column 7:kW/m2"),
    ],
)
def test_weather_is_taken_only_if_it_can_be_the_modules(tmp_path, header, cells, weather, said):
    warnings = []
    records = read(tmp_path, log(f"Time,VDC,IDC,{header}", "{t},{v1},{i1}," + cells), warnings.append)
    assert (records[0].irradiance, records[0].temperature) == weather
    assert [said in warning for warning in warnings] == ([True] if said else [])


def test_power_that_is_too_small_for_watts_needs_its_unit(tmp_path):
    content = log("Time,Udc,Pdc", "{t},{v1},{k1}")
    with pytest.raises(DataFileError, match="'Pdc' states no unit"):
        read(tmp_path, content)
    assert_input(read(tmp_path, content, current_column="Pdc:kW"), 0)


def test_the_grids_power_does_not_stand_in_for_the_current(tmp_path):
    with pytest.raises(DataFileError, match=r"no column holds the current.*export the DC"):
        read(tmp_path, log("Time,DC voltage,Power (W)", "{t},{v1},{p1}"))


def test_the_site_file_names_what_cannot_be_guessed(tmp_path):
    content = log("a,b,c,d,e,f,g", "{t:%Y%m%d%H%M%S},{v1},{i1},{v2},{k2},834,42")
    arrays = {
        "east": {"voltage": "B", "current": "3", "irradiance": "f", "temperature": "g", "time": "a"},
        "west": {"voltage": "d", "power": "e:kW"},
        "barn": {"voltage": "in another", "current": "file"},
    }
    records = read(tmp_path, content, arrays=arrays)
    assert [(r.array, r.irradiance, r.temperature) for r in records[:2]] == [
        ("east", 834, 42),
        ("west", None, None),
    ]
    assert_input(records[::2], 0)
    assert_input(records[1::2], 1)
    with pytest.raises(DataFileError, match=r"no column 'ee', which .*arrays\.west\.columns\.power names"):
        read(tmp_path, content, arrays={"west": {"voltage": "d", "power": "ee"}})


@pytest.mark.parametrize(
    "flag", [{"sheet": "a"}, {"timezone": ZoneInfo("Asia/Tokyo")}, {"date_order": "dmy"}], ids=str
)
def test_a_flag_without_effect_says_so(tmp_path, flag):
    warnings = []
    read(tmp_path, log("time,V,I", "{t}Z,{v1},{i1}"), warnings.append, **flag)
    assert [text.split(":")[0] for text in warnings] == [
        f"--{next(iter(flag))} had no effect".replace("_", "-")
    ]


def test_a_bare_voltage_beside_energy_is_the_grids(tmp_path):
    with pytest.raises(DataFileError, match="no column holds the current"):
        read(tmp_path, log("Time,Energy (Wh),Power (W),Voltage (V)", "{t},1200,{p1},231"))


@pytest.mark.parametrize(("header", "month"), [("dd/MM/yyyy HH:mm", 5), ("Date (MM/DD/YYYY)", 4)])
def test_the_header_may_state_the_order_of_dates(tmp_path, header, month):
    (record,) = read(tmp_path, f"{header},Udc,Idc\n04/05/2026 11:00,351.2,7.41\n")
    assert record.time.month == month


def test_a_log_may_begin_with_a_night_of_blanks(tmp_path):
    night = "".join(f"\n2026-05-13 {n // 6}:{n % 6}0,-,-,-,-,N/A," for n in range(140))
    records = read(tmp_path, log("Time,Vpv1,Ipv1,Vpv2,Ipv2,Vac,Iac" + night, PAIRS))
    assert_input(records[280::2], 0)
