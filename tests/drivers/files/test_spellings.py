"""One table as different programs and people write it: each gives the clean result or names the cause."""

import bz2
import gzip
import lzma
import re
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from drivers.files.numbers import Numbers, Unit
from drivers.files.records import DataFileError
from tests.support.datafiles import HEADER, TIMES, assert_clean, assert_sweep, points, read, rows, table

CLEAN = table()
UNITS = table(header=["Zeit", "U [V]", "I [A]", "Einstrahlung [W/m²]", "Modultemperatur [°C]"], separator=";")
QUOTED = re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN)

FORMS = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz of utf-16": lzma.compress(CLEAN.encode("utf-16")),
    **{
        name: UNITS.encode(name)
        for name in "utf-8-sig utf-16 utf-16-le utf-16-be utf-32 utf-32-be cp1252 cp437 cp850".split()  # noqa: SIM905
    },
    "degree sign in gbk": table(header=[*HEADER[:4], "Temp (°C)"]).encode("gbk"),
    "tabs": table(separator="\t"),
    "bars": table(separator="|"),
    "blanks": table(separator="   "),
    "blanks in times too": table(rows(lambda time: f"{time:%Y-%m-%d %H:%M:%S}"), separator=" "),
    "commented header": "# " + table(separator=" "),
    "blank after comma": table(separator=", "),
    "decimal comma": table(separator=";").replace(".", ","),
    "quoted decimal comma": QUOTED.replace(".", ","),
    "quoted": QUOTED,
    "declared separator": "sep=~\n" + table(separator="~"),
    "titles": 'Voltage and current of the roof\n"Exported, by hand",,,\n\n,,,,\n' + CLEAN,
    "groups above names": "When,Electrical,,Weather,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,,\n", 30),
    "comments": CLEAN.replace("\n", "\n# checked\n#2026-06-14T13:05:00Z,1,2,3,4\n", 4),
    "totals": CLEAN + "Total,1395.0,420.1,60187.5,2392.5\n",
    "fence": f"```csv\n{CLEAN}```\n",
    "power cut": CLEAN + "2026-06-1" + "\0" * 300,
    "joined files": table(rows()[:30]) + "\ufeff" + table(rows()[30:]),
    "joined in another order": table(rows()[:25]) + table([r[::-1] for r in rows()[25:]], HEADER[::-1]),
    "other columns": table(
        [["x", *row, 20, 1.5, 7] for row in rows()], ["string", *HEADER, "T_amb", "Volts", "Isc"]
    ),
    "long rows": table([row + ["note", 3.5][: n % 3] for n, row in enumerate(rows())]),
    "all rows long": table([[*row, 1, 2] for row in rows()]),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "row names of R": table([[n, *row] for n, row in enumerate(rows(), 1)]),
    "unnamed index": table(header=["", *HEADER[1:]]),
    "note over two lines": table([[*row, '"two\nlines"'] for row in rows()], [*HEADER, "note"]),
    "no header": table(header=None),
    "no header, decimal comma": table(header=None, separator=";").replace(".", ","),
    "units in cells": table(
        [[t, f"{v} V", f"{i * 1000}mA", f"{g} W/m²", f"{c} °C"] for t, v, i, g, c in rows()]
    ),
    "row of units": table([["", "mV", "[A]", "W/m2", "°C"]] + [[t, v * 1e3, *r] for t, v, *r in rows()]),
    "thousands": table([[*row[:3], f'"{row[3]:,}"', row[4]] for row in rows()]),
    "date and clock": table(rows(lambda time: f"{time:%d.%m.%Y,%H:%M}"), ["Date", "Time", *HEADER[1:]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(tmp_path, form):
    assert_clean(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize(
    ("header", "volts", "amperes"),
    [
        ("Volts, Amps", 1, 1),
        ("V,I", 1, 1),
        ("V,A", 1, 1),
        ("U [V],I [mA]", 1, 1e3),
        ("V_mV,I_mA", 1e3, 1e3),
        ("Vload_(V),ILoad_(A)", 1, 1),
        ("VOLTAGE (KV),CURRENT (µA)", 1e-3, 1e6),
        ("voltageV,currentmA", 1, 1e3),
        ("millivolts,milliamps", 1e3, 1e3),
        ("Spannung / V,Strom in mA", 1, 1e3),
        ("Tensión (V),Corriente (A)", 1, 1),
        ("Ucor [[V]],Icor [[A]]", 1, 1),
        ("dc_voltage,dc_current", 1, 1),
        ("Vpv,Ipv", 1, 1),
        ("v_mp,i_mp", 1, 1),
        ("Kanal 1 [V],Kanal 2 [mA]", 1, 1e3),
        ("Voltage1,Current1", 1, 1),
    ],
)
def test_headers_are_read_with_their_units(tmp_path, header, volts, amperes):
    (record,) = read(tmp_path, table([[r[1] * volts, r[2] * amperes] for r in rows()[:25]], [header]))
    assert_sweep(record)


@pytest.mark.parametrize(
    ("header", "irradiance", "temperature"),
    [
        ("poa,temp", 912.5, 50),
        ("G,T", 912.5, 50),
        ("poa_global,module_temperature", 912.5, 50),
        ("Irr (kW/m^2),Tcell (K)", 0.9125, 323.15),
        ("Intensity_(suns),Temp_F", 0.9125, 122),
        ("E [mW/cm2],T_mod_degC", 91.25, 50),
        ("Gpoa_Wm2,BOM temp (°C)", 912.5, 50),
    ],
)
def test_weather_headers_win_over_lookalikes(tmp_path, header, irradiance, temperature):
    others = "GHI (W/m2),Ambient temp (°C),Temp coefficient,Voc (V),Isc (A),Model_Voltage_(V),E-mail"
    (record,) = read(tmp_path, f"{others},V,I,{header}\n1,2,3,4,5,6,7,30.5,8,{irradiance},{temperature}\n")
    assert (record.voltage[0], record.current[0]) == (30.5, 8)
    assert (record.irradiance, record.temperature) == pytest.approx((912.5, 50))


@pytest.mark.parametrize(
    "spell",
    [
        *(
            (lambda time, form=form: time.strftime(form))
            for form in (
                "%Y-%m-%d %H:%M:%S UTC",
                "%Y/%m/%d %H:%M",
                "%d/%m/%Y %H:%M:%S",
                "%m/%d/%y %I:%M:%S %p",
                "%d.%m.%y %H:%M",
                "%d-%b-%Y %H:%M:%S.000",
                "%B %dth, %Y at %I:%M %p",
                "%a %b %d %H:%M:%S UTC %Y",
                "%a, %d %b %Y %H:%M:%S +0000",
                "%d. Juni %Y %H:%M",
                "%Y%m%dT%H%M%SZ",
                "%Y%m%d%H%M%S",
                "%Y-%m-%d_%H-%M-%S",
                "%Y年%m月%d日 %H:%M",
            )
        ),
        lambda time: time.astimezone(timezone(timedelta(hours=5.5))).isoformat(),
        lambda time: f"{time - timedelta(hours=7):%m/%d/%Y %I:%M:%S %p} (GMT-07:00)",
        lambda time: int(time.timestamp()),
        lambda time: int(time.timestamp()) * 1000,
        lambda time: round(time.timestamp() / 86400 + 25569, 8),
    ],
)
def test_time_spellings(tmp_path, spell):
    assert_clean(read(tmp_path, table(rows(spell), separator=";")))


def test_zone_comes_from_the_time_then_the_header_then_the_flag(tmp_path):
    berlin = ZoneInfo("Europe/Berlin")
    local = rows(lambda time: f"{time.astimezone(berlin):%Y-%m-%d %H:%M}")
    assert_clean(read(tmp_path, table(), timezone=berlin))
    assert_clean(read(tmp_path, table(local), timezone=berlin))
    assert_clean(read(tmp_path, table(local, ["Time (UTC+02:00)", *HEADER[1:]])))


def test_a_late_date_settles_the_order_of_earlier_ones(tmp_path):
    first, _ = read(tmp_path, "time,V,I\n06/01/2026 10:00,30,8\n06/13/2026 10:00,30,8\n")
    assert first.time == datetime(2026, 6, 1, 10, tzinfo=UTC)


@pytest.mark.parametrize(("order", "month"), [("dmy", 2), ("mdy", 1)])
def test_date_order_flag(tmp_path, order, month):
    (record,) = read(tmp_path, "time,V,I\n01/02/2026 10:00,30,8\n", date_order=order)
    assert record.time.month == month


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1.234,5", None, 1234.5),
        ("1,234.5", None, 1234.5),
        ("1 234,5", None, 1234.5),
        ("1'234.5", None, 1234.5),
        ("1,234", "comma", 1.234),
        ("1,234", "point", 1234),
        ("1.234", "comma", 1234),
        ("1,5E-3", None, 0.0015),
        ("−0.5", None, -0.5),
        ("(0.5)", None, -0.5),
        ("0.5-", None, -0.5),
        ("１２.５", None, 12.5),
    ],
)
def test_number_spellings(cell, decimal, value):
    assert Numbers(decimal).column([cell], Unit("voltage"))[0].tolist() == [value]


@pytest.mark.parametrize("blank", ["", "NaN", "n/a", "#N/A", "#DIV/0!", "-", "-9999", "inf"])
def test_marks_for_no_value(tmp_path, blank):
    (record,) = read(tmp_path, table([[TIMES[0], 30.5, 8, blank, 40]]))
    assert record.irradiance is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "time,V,I\n01/02/2026 10:00,30,8\n",
            "line 2: .*'01/02/2026 10:00'.*day first or month.*--date-order",
        ),
        ("time,V,I\n13/02/2026,30,8\n02/14/2026,30,8\n", "line 3: .*is not day first"),
        (CLEAN.replace("2026-06-14T13:10", "2026-16-14T13:10", 1), "line 27: '2026-16-14.* no time"),
        ("Volts,U [V],I\n1,2,3\n", r"line 1: .*'Volts' \(column 1\) and 'U \[V\]'.*--voltage-column"),
        ("voltage,current,current\n1,2,3\n", "--current-column"),
        ("V,I,Temp1,Temp2\n1,2,45,20\n", "--temperature-column"),
        ("V;I\n30,123;8,456\n", "line 2: .*'30,123'.*--decimal"),
        ("V,I\n0,0,8,5\n12,5,8,45\n", "line 2: .*both separator and decimal mark"),
        ("time,voltage,yield\n2026-01-01,1,2\n", "no column holds the current.*'time', 'voltage', 'yield'"),
        ("x,y\n30,2\n31,1\n", "line 1: no column is named.*--voltage-column"),
        ("V,Current (mA/cm2)\n0,38\n0.6,0\n", "--current-column"),
        ("8.5,0\n8.4,20\n0,37\n", "no header.*--voltage-column"),
        ('V,I,note\n0,8.5,"wet\n20,8.4,\n37,0,\n', "line 2: a quote opens"),
        ("V,I (0.1 A)\n0,85\n37,0\n", "--current-column"),
        ("voltage,current\n", "line 1: has no rows"),
        ("Date,Time,V,I\n2026-06-14,1305,30,8\n", "holds no clock"),
        ("", "is empty"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-30], "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as .xlsx"),
        (bytes(range(256)) * 9, "not a text file"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_doubt_names_the_place_and_the_way_out(tmp_path, content, message):
    with pytest.raises(DataFileError, match=f"data.csv.*{message}"):
        read(tmp_path, content)


def test_flags_name_columns_by_header_or_number(tmp_path):
    body = [[c, g / 1000, i * 1000, v, *t.split("T")] for t, v, i, g, c in rows()]
    flags = {"irradiance_column": "2:kW/m2", "current_column": "3:mA", "voltage_column": "4"}
    assert_clean(read(tmp_path, table(body, None), **flags, temperature_column="1", time_column="5+6"))
    flags |= {"current_column": "CH B:mA", "voltage_column": "ch a", "temperature_column": "w"}
    assert_clean(
        read(tmp_path, table(body, ["w", "x", "Ch B", "Ch A", "y", "z"]), **flags, time_column="y+z")
    )


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ({"voltage_column": "Uout"}, "no --voltage-column 'Uout'. The columns are 'time'"),
        ({"current_column": "9"}, "no --current-column '9'"),
        ({"current_column": "voltage"}, "same column"),
        ({"encoding": "klingon"}, "--encoding 'klingon' is unknown"),
        ({"separator": "ab"}, "--separator takes one"),
    ],
)
def test_wrong_flags_are_named(tmp_path, flag, message):
    with pytest.raises(DataFileError, match=message):
        read(tmp_path, CLEAN, **flag)


def test_a_guessed_code_page_is_pointed_out_where_it_matters(tmp_path):
    warnings = []
    content = "V,I,label\n30,8,cień\n".encode("cp1250")
    read(tmp_path, UNITS.encode("cp1252"), warnings.append)
    assert read(tmp_path, content, warnings.append, encoding="cp1250")[0].label == "cień"
    assert not warnings
    read(tmp_path, content, warnings.append)
    assert "--encoding" in warnings[0]


def test_without_a_header_a_third_column_may_be_the_power(tmp_path):
    for content in (
        points(),
        "Roof\n" + points(separator=" "),
        table([[v, i, v * i] for _, v, i, *_ in rows()[:25]], None),
    ):
        (record,) = read(tmp_path, content)
        assert_sweep(record)


def test_two_sensors_that_agree_are_no_reason_to_refuse(tmp_path):
    warnings = []
    (record,) = read(tmp_path, "V,I,Temp1,Temp2\n30,8,45.0,46.5\n", warnings.append)
    assert record.temperature == 45
    assert "--temperature-column" in warnings[0]


def test_rows_that_do_not_fit_are_counted(tmp_path):
    warnings = []
    read(tmp_path, table(rows()[:25]) + table(rows()[25:], None, ";"), warnings.append)
    assert "line 27: passed over 50 lines" in warnings[0]


@pytest.mark.parametrize(("last", "first"), [("06.12.2026", (11, 6)), ("06.13.2026", (6, 11))])
def test_dotted_dates_are_day_first_unless_a_later_one_cannot_be(tmp_path, last, first):
    body = [[f"{day} 12:00", 30.5, 8.0] for day in ("06.11.2026", last)]
    assert read(tmp_path, table(body, HEADER[:3]))[0].time == datetime(2026, *first, 12, tzinfo=UTC)
