"""Logs whose names mislead or say too little, so that their numbers must decide."""

import io
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
import xlwt

from drivers.files import text
from drivers.files.options import ReadOptions
from drivers.files.reader import read_parts, read_records
from drivers.files.records import DataFileError, all_in_use
from tests.support.datafiles import CURRENTS, IRRADIANCES, TEMPERATURES, TIMES, VOLTAGE, assert_clean, read
from tests.support.exports import START, assert_input, export, moments

pytestmark = pytest.mark.filterwarnings("error")

DAY = slice(48)
BOTH = "{t},{v1},{i1},{v2},{i2}"


def inputs(records):
    names = dict.fromkeys(record.curve for record in records)
    return {name: [record for record in records if record.curve == name] for name in names}


ONE = {
    "phases": (
        "t,currentL1,currentL2,currentL3,dcCurrent,dcVoltage",
        "{t},{phase},{phase},{phase},{i1},{v1}",
    ),
    "bare phases": ("t,Current 1,Current 2,Current 3,Idc,Udc", "{t},{phase},{phase},{phase},{i1},{v1}"),
    "bare phases, power": ("t,I1,I2,I3,Pdc,Udc", "{t},{phase},{phase},{phase},{p1},{v1}"),
    "bare grid": ("Time,Voltage,Current,DC voltage,DC current", "{t},{vac},{iac},{v1},{i1}"),
    "numbered grid": ("Time,U1,I1,U2,I2", "{t},{vac},{iac},{v1},{i1}"),
    "charger": ("Time,Voltage,Current,PV voltage,PV power", "{t},{vbat},{ibat},{v1},{p1}"),
    "charger, plain names": ("time,voltage,current,pv_voltage,pv_power", "{t},{vbat},{ibat},{v1},{p1}"),
    "battery's current called PV": (
        "Time,PV input voltage,PV input current,PV power,Battery voltage",
        "{t},{v1},{ibat},{p1},{vbat}",
    ),
    "array and load": (
        "Time,Array Current(A),Array Voltage(V),Load Current(A),Load Voltage(V),Battery Voltage(V)",
        "{t},{i1},{v1},0.4,{vbat},{vbat}",
    ),
    "two currents": ("Time,Solar Voltage,Solar Current,Load Current", "{t},{v1},{i1},0.3"),
    "a charger's heat": ("Time,pv_voltage,pv_current,battery_voltage,temperature", "{t},{v1},{i1},{vbat},40"),
    "a zone with its offset": ("Time,Udc,Idc", "{t} WET+0000,{v1},{i1}"),
    "two voltages": ("Time,Upv-Start,Upv-Ist,Ipv,Ppv", "{t},300,{v1},{i1},{p1}"),
    "milliamperes by the grid's power": ("Time,Upv,Ipv,Uac,Pac", "{t},{v1},{ma1},{vac},{p1}"),
    "kilowatts": ("Time,Upv,Ipv,Ppv", "{t},{v1},{i1},{kw}"),
    "hours of operation": (
        "dd/MM/yyyy HH:mm,Udc,Idc,OperatingTime",
        "{t:%d/%m/%Y %H:%M},{v1},{i1},4013{n:02}.5",
    ),
    "units alone": ("Aika,Jännite [V],Virta [A]", "{t},{v1},{i1}"),
}


@pytest.mark.parametrize("form", ONE.values(), ids=ONE)
def test_the_one_input_is_found(tmp_path, form):
    records = read(tmp_path, export(*form, kw=lambda row: row["p1"] / 1000))
    assert_input(records, 1)
    assert records[24].temperature is None


TWO = {
    "milliamperes": (
        "Zeit,DC1 U,DC1 I,DC1 P,DC1 T,DC2 U,DC2 I,DC2 P,DC2 T,total E",
        "{t},{v1},{ma1},{p1},493{n:02},{v2},{ma2},{p2},49300,",
    ),
    "three phases by units alone": (
        "Aika,Vaihe 1 [V],Vaihe 1 [A],Vaihe 2 [V],Vaihe 2 [A],Tulo 1 [V],Tulo 1 [A],Tulo 2 [V],Tulo 2 [A]",
        "{t},{vac},{phase},{vac},{phase},{v1},{i1},{v2},{i2}",
    ),
    "a model's name in each header": (
        "Datum,Spannung DC MPP1 | GEN24 8.0,Strom DC MPP1 | GEN24 8.0,Spannung DC MPP2 | GEN24 8.0,"
        "Strom DC MPP2 | GEN24 8.0\n,[V],[A],[V],[A]",
        BOTH,
    ),
    "units as names": ("time,PV1_V,PV1_A,PV2_V,PV2_A", BOTH),
    "no known names": (
        "Time,I1V,I1A,I1P,I2V,I2A,I2P,G1V,G1A,G1P",
        "{t},{v1},{i1},{p1},{v2},{i2},{p2},{vac},{iac},{pac}",
    ),
    "units above the names": (",Volt,Amp,Volt,Amp\nTime,Udc1,Idc1,Udc2,Idc2", BOTH),
    "letters beside units": (
        "Time,DC voltage [A] [V],DC current [A] [A],DC voltage [B] [V],DC current [B] [A]",
        BOTH,
    ),
    "a letter like a unit": ("Time,Udc A,Idc A,Udc B,Idc B", BOTH),
    "an input that is lacking": ("Time,VPV1,IPV1,VPV2,IPV2,VPV3,IPV3", BOTH + ",-1,-1"),
    "a mode": ("Time,VDC1,IDC1,VDC2,IDC2,MPPT", BOTH + ",{mode}"),
    "a state": ("Time,VDC1,IDC1,VDC2,IDC2,Inverter", BOTH + ",{mode}"),
    "addresses": ("Time,Adr,Udc,Idc", "{t},1,{v1},{i1}\n{t},2,{v2},{i2}"),
    "a title two rows up": (",Barn,Barn,House,House\n,SB 5,SB 5,SB 5,SB 5\nTime,Udc,Idc,Udc,Idc", BOTH),
    "a current power": ("Time,Vpv1,Ipv1,Vpv2,Ipv2,PV current power", BOTH + ",{pac}"),
}


@pytest.mark.parametrize("form", TWO.values(), ids=TWO)
def test_both_inputs_are_found(tmp_path, form):
    records = read(tmp_path, export(*form, mode=lambda row: "S" if row["g"] else "D"))
    first, second = inputs(records).values()
    assert_input(first, 1)
    assert_input(second, 2)
    assert {(record.irradiance, record.temperature) for record in records} == {(None, None)}


def test_the_numbers_are_judged_by_more_than_the_first_night(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 2000)
    night = "".join(f"\n{moments()[0]['t'] - timedelta(seconds=n)},0,0,0" for n in range(1500, 0, -1))
    assert_input(read(tmp_path, export("Time,Udc,Idc,Pdc" + night, "{t},{v1},{ma1},{p1}"))[1500:], 1)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        (
            "Time,Voltage (V),Current (A)",
            "{t},{vac},{iac}",
            r"stays between 22\d and 23\d V, like the grid's",
        ),
        ("time,voltage,current,power", "{t},{vac},{iac},{pac}", "like the grid's"),
        ("Time,DC voltage,DC current", "{t},{vbat},{ibat}", "like a battery's.*--voltage-column"),
        (
            "Data,Energia,Corrente CA,Tensão CA\n,[Wh],[A],[V]",
            "{t},3,{iac},{vac}",
            "no column holds the voltage. .Tensão CA.* is the grid's",
        ),
        (
            "Time,Udc,Ia,Ib,Ic,I1,I2,I3,Pac",
            "{t},{v1},0,0,0,{phase},{phase},{phase},{pac}",
            "not the table's power",
        ),
        ("Time,a,b,c", "{t},{vac},{iac},{pac}", "no column is named"),
        ("Time,Udc,Idc", "{t},{v1},{ma1}", "'Idc' goes up to.*--current-column 3:mA"),
        ("Time,Udc,Idc", "{t},{dv},{i1}", "no array has in V.*--voltage-column 2:0.1V"),
        ("Time,Udc,Idc,Pdc", "{t},{v1},{ca},{p1}", "100 times the power.*--current-column 3:0.01A"),
    ],
)
def test_what_cannot_be_an_array_is_refused_with_what_was_seen(tmp_path, header, row, message):
    content = export(header, row, dv=lambda row: round(10 * row["v1"]), ca=lambda row: round(100 * row["i1"]))
    with pytest.raises(DataFileError, match=message) as refusal:
        read(tmp_path, content)
    if "its unit" in str(refusal.value):
        flag, column = str(refusal.value).split("--")[1].split()[:2]
        assert_input(read(tmp_path, content, **{flag.replace("-", "_"): column}), 1)


def test_an_array_whose_voltage_is_the_grids_is_still_read(tmp_path):
    records = read(tmp_path, export("Time,U,I", "{t},{v},{i1}", v=lambda row: round(row["v1"] * 0.56, 1)))
    assert 225 < records[24].voltage.item() < 240


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        (
            "Vpv1,Ipv1,Vstr1,Istr1,Vstr2,Istr2,Vstr3,Istr3",
            "{v1},{sum},{v1},{i1},{v1},{i2},{v1},0",
            "Str1 Str2",
        ),
        (
            "MPPT1 voltage,MPPT1 current,String 1 current,String 2 current",
            "{v1},{sum},{i1},{i2}",
            "String1 String2",
        ),
        (
            "A.Ms.Vol,A.Ms.Amp,A1.Ms.Amp,A2.Ms.Amp,B.Ms.Vol,B.Ms.Amp",
            "{v1},{sum},{i1},{i2},{v2},{i2}",
            "B A1 A2",
        ),
        ("Udc,Idc,Current 1,Current 2", "{v1},{sum},{i1},{i2}", "PV1 PV2"),
        ("Vpv1,Ipv1,Vpv2,Ipv2,Vpv3,Ipv3", "{v1},{i1},{v1},{i2},{v1},{sum}", "PV1 PV2 PV3"),
    ],
)
def test_a_tracker_is_not_counted_beside_its_strings(tmp_path, header, row, names):
    found = inputs(read(tmp_path, export(f"Time,{header}", "{t}," + row)))
    assert list(found) == names.split()
    assert_input(next(records for name, records in found.items() if name.endswith("1")), 1)


@pytest.mark.parametrize(
    ("header", "cell", "taken"),
    [
        ("IRR", "{g}", True),
        ("IRR", "0", False),
        ("IRR", "{i1}", False),
        ("ETOTAL", "{g}", False),
        ("Irr total", "6{n:02}", False),
    ],
)
def test_an_irradiance_rises_and_falls_with_the_current(tmp_path, header, cell, taken):
    records = read(tmp_path, export(f"Time,Vpv1,Ipv1,{header}", "{t},{v1},{i1}," + cell))
    assert records[24].irradiance == (moments()[24]["g"] if taken else None)


def test_a_register_without_a_reading_is_passed_on_and_misleads_nothing(tmp_path):
    night = "".join(
        f"\n2026-05-13 2{n // 6}:{n % 6}0,6553.5,655.35,6553.5,655.35,6553.5,655.35" for n in range(24)
    )
    found = inputs(read(tmp_path, export("Time,Vpv1,Ipv1,Vpv2,Ipv2,Vpv3,Ipv3" + night, BOTH + ",0,0")))
    assert list(found) == ["PV1", "PV2"]
    assert found["PV1"][0].voltage.item() == 6553.5


def test_an_input_at_open_circuit_is_dead_and_one_at_its_trackers_voltage_is_empty(tmp_path):
    header = "Time," + ",".join(f"Vpv{n},Ipv{n}" for n in range(1, 6))
    content = export(header, "{t},{v1},{i1},{v1},0,{voc},0,3.1,0,0,0", voc=lambda row: round(1.2 * row["v1"]))
    assert list(inputs(read(tmp_path, content))) == ["PV1", "PV3"]


def test_only_what_is_negative_throughout_is_turned(tmp_path):
    header = "Time,Vpv1,Ipv1,Vpv2,Ipv2"
    first, second = inputs(read(tmp_path, export(header, "{t},-{v1},-{i1},{v2},-{i2}"))).values()
    assert_input(first, 1)
    assert_input(second, 2)
    days = [export(header, BOTH, DAY), export(header, "{t},{v1},{i1},{v2},-{i2}", slice(48, None))]
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, day in zip(paths, days, strict=True):
        path.write_text(day)
    for records in (read(tmp_path, "".join(days)), list(read_records(paths))):
        assert [np.sign(inputs(records)["PV2"][step].current.item()) for step in (24, 72)] == [1, -1]


def test_a_stuck_clock_makes_no_sweep(tmp_path):
    stuck = export("", "2026-05-16 12:00,{v1},{i1}", slice(20, 30)) + ",350.5,7.5\n"
    records = read(tmp_path, export("Time,Udc,Idc", "{t},{v1},{i1}") + stuck)
    assert [len(record.voltage) for record in records] == [1] * 107
    assert records[-1].time is None


def test_the_site_files_columns_are_read_although_the_others_are_in_doubt(tmp_path):
    content, warnings = export("Time,Vpv1,Ipv1,Vpv2,Ipv2", "{t},{v1},{ma1},{v2},{ma2}"), []
    arrays = {"east": {"voltage": "Vpv1", "current": "Ipv1:mA"}}
    assert_input(read(tmp_path, content, warnings.append, arrays=arrays), 1)
    assert "'Ipv2' goes up to" in warnings[0]


def test_a_dark_day_is_read_like_the_days_before_it(tmp_path):
    header = "Time,MPPT1 voltage,MPPT1 current,String 1 current,String 2 current"
    (tmp_path / "1.csv").write_text(export(header, "{t},{v1},{sum},{i1},{i2}", DAY))
    (tmp_path / "2.csv").write_text(export(header, "{t},{v1},0,0,0", slice(48, None)))
    found = inputs(list(read_records([tmp_path])))
    assert [(name, len(records)) for name, records in found.items()] == [("String1", 96), ("String2", 96)]


def test_seconds_of_uptime_ask_for_the_start(tmp_path):
    content, warnings = export("Zeit,DC1 U,DC1 I,DC1 T,DC2 U,DC2 I", "37{s:07},{v1},{i1},493{n:02},0,0"), []
    assert_input(read(tmp_path, content, warnings.append), 1, timed=False)
    assert "--start" in warnings[0]
    assert_input(read(tmp_path, content, start=datetime(2026, 5, 14)), 1)


@pytest.mark.parametrize(
    ("name", "above", "clock"),
    [
        ("plant-2026-05-14.csv", "", "{t:%H:%M}"),
        ("min260514.txt", "", "{t:%H:%M}"),
        ("20260514.log", "", "{t:%H:%M:%S}"),
        ("log.csv", "Date: 14/05/2026\n", "{t:%H:%M}"),
    ],
)
def test_a_clock_takes_its_date_from_above_or_from_the_files_name(tmp_path, name, above, clock):
    (tmp_path / name).write_text(export(above + "Time,Udc,Idc", clock + ",{v1},{i1}", DAY))
    assert_input(list(read_records([tmp_path])), 1, DAY)


def test_a_clock_without_any_date_asks_for_it(tmp_path):
    content, warnings = export("Time,Udc,Idc", "{t:%H:%M},{v1},{i1}", DAY), []
    assert_input(read(tmp_path, content, warnings.append), 1, DAY, timed=False)
    assert "--start" in warnings[0]
    assert_input(read(tmp_path, content, start=datetime(2026, 5, 14)), 1, DAY)


def test_the_files_name_settles_the_order_of_day_and_month(tmp_path):
    (tmp_path / "Spot-20260506.csv").write_text("Time,Udc,Idc\n06/05/2026 12:00,350,7\n")
    assert next(read_records([tmp_path])).time == datetime(2026, 5, 6, 12, tzinfo=UTC)


def test_a_header_may_name_the_zone(tmp_path):
    records = read(tmp_path, export("Europe/Lisbon (+01:00),Udc,Idc", "{t},{v1},{i1}"))
    assert records[0].time == START.replace(tzinfo=ZoneInfo("Europe/Lisbon"))


SENSORS = {
    "pv1_voltage": "v1",
    "pv1_current": "i1",
    "pv2_voltage": "v2",
    "pv2_current": "i2",
    "grid_voltage": "vac",
}
LONG = {
    "home assistant": ("entity_id,state,last_changed", "sensor.gen24_{name},{value},{t:%Y-%m-%dT%H:%M:%S}Z"),
    "influxdb 2": (
        "#group,false,false,true,false,false,true,true\n#default,_result,,,,,,\n"
        ",result,table,_start,_time,_value,_field,_measurement",
        ",,{n},2026-01-01T00:00:00Z,{t:%Y-%m-%dT%H:%M:%S}Z,{value},{name},solar",
    ),
    "influxdb 1": ("name,time,entity_id,value", "{unit},{ns},{name},{value}"),
    "grafana": ('"Time";"Metric";"Value"', "{t:%d.%m.%Y %H:%M:%S};{name};{value} {unit}"),
}


def long_table(header, row, changes_only=False):
    lines = [header]
    for n, (name, key) in enumerate(SENSORS.items()):
        for before, each in zip([{}, *moments()], moments(), strict=False):
            when = each["t"].replace(tzinfo=UTC) + timedelta(seconds=n)
            unit, ns = "A" if "current" in name else "V", int(when.timestamp()) * 10**9
            if not changes_only or before.get(key) != each[key]:
                lines.append(row.format(name=name, value=each[key], t=when, n=n, unit=unit, ns=ns))
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("form", LONG.values(), ids=LONG)
def test_one_row_for_each_sensor(tmp_path, form):
    found = inputs(read(tmp_path, long_table(*form)))
    assert list(found) == ["PV1", "PV2"]
    assert_input(found["PV1"], 1)
    assert_input(found["PV2"], 2)


def test_a_sensor_keeps_its_value_until_it_changes_or_is_unavailable(tmp_path):
    lines = long_table(*LONG["home assistant"], changes_only=True).splitlines()
    lines = [line for line in lines if not ("pv2_current" in line and "14T12:" in line)]
    lines += ["sensor.gen24_pv2_current,unavailable,2026-05-14T12:30:03Z", "Total,5,"]
    found = {
        record.time.replace(second=0): record for record in inputs(read(tmp_path, "\n".join(lines)))["PV2"]
    }
    noon = START + timedelta(hours=12)
    assert found[noon].current.item() == moments()[23]["i2"]
    assert found[noon].voltage.item() == moments()[24]["v2"]
    assert np.isnan(found[noon + timedelta(minutes=30)].current.item())


@pytest.mark.parametrize(
    ("step", "amps", "held"),
    [(5, 7.5, 60), (5, 0, 240), (30, 7.5, 90)],
    ids=["an hour", "0 for ever", "three slow polls"],
)
def test_a_sensors_value_holds_for_an_hour_at_most_unless_it_is_0(tmp_path, step, amps, held):
    noon, minutes = START + timedelta(hours=12), range(0, 241, step)
    changes = [("current", 7.0, -step), ("current", amps, 0)]
    changes += [("voltage", 350 + minute / 100, minute) for minute in (-step, *minutes)]
    rows = [f"sensor.pv1_{name},{value},{noon + timedelta(minutes=at)}" for name, value, at in changes]
    records = read(tmp_path, "\n".join(["entity_id,state,last_changed", *rows]))
    known = [(each.time - noon) / timedelta(minutes=1) for each in records if each.current.item() == amps]
    assert known == [minute for minute in minutes if minute <= held]


def test_sensors_of_something_else_are_listed(tmp_path):
    with pytest.raises(DataFileError, match=r"only 'door'.*export the DC voltage"):
        read(tmp_path, "entity_id,state,last_changed\nsensor.door,1,2026-05-14T12:00:00Z\n")


def old_workbook():
    book, packed = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("historical data")
    day, clock = (xlwt.easyxf(num_format_str=form) for form in ("yyyy-mm-dd", "hh:mm"))
    for at, name in enumerate(["Date", "Time", "Vpv1(V)", "Ipv1(A)"]):
        sheet.write(2, at, name)
    for row, each in enumerate(moments(), 3):
        sheet.write(row, 0, each["t"].date(), day)
        sheet.write(row, 1, time(each["t"].hour, each["t"].minute), clock)
        sheet.write(row, 2, each["v1"])
        sheet.write(row, 3, str(each["i1"]))
    book.save(packed)
    return packed.getvalue()


def test_an_old_workbook(tmp_path):
    (tmp_path / "export.xls").write_bytes(old_workbook())
    records = list(read_records([tmp_path]))
    assert_input(records, 1)
    assert records[0].place.endswith("export.xls, sheet 'historical data', row 4")
    with pytest.raises(DataFileError, match="damaged workbook"):
        read(tmp_path, old_workbook()[:900])


@pytest.mark.parametrize(("voc", "sheet"), [(37.2, None), (37.2, "samples"), (45.0, None)])
def test_sweeps_take_the_weather_of_another_sheet_that_states_their_voc(tmp_path, voc, sheet):
    book = openpyxl.Workbook()
    notes, samples = book.active, book.create_sheet("samples")
    for when, current, light, heat in zip(TIMES, CURRENTS, IRRADIANCES, TEMPERATURES, strict=True):
        notes.append(["Modules", 1, "Date and time", f"{when:%d-%m-%Y %H:%M}"])
        notes.append(["Irradiance [W/m²]", light, "Temperature [°C]", heat])
        notes.append(["Voc@OPC [V]", voc, "Isc@OPC [A]", 8])
        notes.append([])
        rows = {
            "VOpc": VOLTAGE,
            "IOpc": current,
            "POpc": VOLTAGE * current,
            "VStc": 1.1 * VOLTAGE,
            "IStc": current,
        }
        for name, values in rows.items():
            samples.append([name, *values.tolist()])
    book.save(tmp_path / "book.xlsx")
    records = list(read_records([tmp_path / "book.xlsx"], ReadOptions(sheet=sheet)))
    if voc == 37.2:
        assert_clean(records)
    else:
        assert [record.irradiance for record in records] == [None] * 3


def web_page(rows):
    return (
        "<html><head><style>td { color: red }</style></head><body><table>\n"
        "<tr><td colspan=5>Plant &amp; inverter</td></tr>\n"
        f"{rows}</table><p>Page 1 of 1</p></body></html>"
    )


def test_a_web_page_that_is_called_a_workbook(tmp_path):
    header = "<tr><th>Time</th><th>Vpv1<br>(V)</th><th>Ipv1(A)</th><th>Vpv2(V)</th><th>Ipv2(A)</th></tr>"
    row = "<TR>\n<TD>{t}<TD><b>{v1}</b>&nbsp;</TD> <TD>{i1}</TD><TD>\n{v2}\n</TD><TD>{i2}</TD></TR>"
    (tmp_path / "export.xls").write_text(web_page(export(header, row)))
    found = inputs(list(read_records([tmp_path])))
    assert_input(found["PV1"], 1)
    assert_input(found["PV2"], 2)
    assert found["PV1"][0].place.endswith("export.xls, row 3")


def test_merged_cells_of_a_web_page_shift_no_column(tmp_path):
    header = "<tr><th>Time<th>Inverter<th colspan=2>Remarks<th>DC voltage<th>DC current"
    first = "<tr><td rowspan=2>{t}<td>A<td colspan=2 rowspan=2>none<td>{v1}<td>{i1}"
    found = inputs(read(tmp_path, web_page(export(header, first + "<tr><td>B<td>{v2}<td>{i2}"))))
    assert_input(found["A"], 1)
    assert_input(found["B"], 2)


def test_a_time_that_is_written_once_holds_for_all_inverters(tmp_path):
    found = inputs(read(tmp_path, export("Time,Inverter,Udc,Idc", "{t},A,{v1},{i1}\n,B,{v2},{i2}")))
    assert_input(found["A"], 1)
    assert_input(found["B"], 2)


@pytest.mark.parametrize("marks", [".,", ",."])
def test_a_counter_with_a_mark_between_thousands_keeps_its_scale(tmp_path, marks):
    row = "{t};{v1};{i1};{v2};{i2};{wh:,}"
    content = export("Time;Udc1;Idc1;Udc2;Idc2;Energy", row, wh=lambda r: round(r["total"] * 1e3) - 4_500_000)
    (tmp_path / "log.csv").write_text(content.translate(str.maketrans(".,", marks)))
    (points,) = read_parts([tmp_path], ReadOptions(), None, None, all_in_use)
    expected = [each["total"] * 1e3 - 4_500_000 for each in moments()]
    np.testing.assert_allclose(points.rows["counter"][::2], expected)
