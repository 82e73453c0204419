"""`ivwatch init --from`, and the commands that then read the same files."""

import io
import os
import pty
import sys
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from pvlib import pvsystem

from agent.cli.main import build_app
from agent.commissioning.datasheets import read_pan
from agent.commissioning.questions import ask_module
from agent.config.site import load_site
from agent.system.errors import UsageError
from tests.support.commands import command
from tests.support.datafiles import table
from tests.support.exports import export
from tests.support.sites import json_lines

PAN = """PVObject_=pvModule
  Version=7.2
  PVObject_Commercial=pvCommercial
    Manufacturer=Sønne
    Model=S-330
  End of PVObject pvCommercial
  Technol=mtSiPoly
  NCelS=72
  NCelP=1
  NDiode=3
  Isc=9.450
  Voc=45.60
  Imp=8.880
  Vmp=37.20
  muISC=3.38
  muVocSpec=-142.3
  muPmpReq=-0.41
End of PVObject pvModule
"""
ANSWERS = "9,45\n45.6 V\n8.88\n37.2\n\n-0.312\n72\n\n"
START = datetime(2026, 5, 14, tzinfo=UTC)


@pytest.fixture(autouse=True)
def _beside_a_module_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.PAN").write_text(PAN)


@pytest.fixture(scope="module")
def diode():
    """The same module by pvlib, in a given light."""
    row = pvsystem.retrieve_sam("CECMod")["Canadian_Solar_Inc__CS6U_330P"]
    keys = row[["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]]
    return lambda light: pvsystem.calcparams_cec(light, 24 + 0.03 * light, *keys)


def ivwatch(*arguments, status=0):
    return command(Path.cwd(), *arguments, status=status)


def layout():
    arrays = load_site(Path("site.toml")).arrays
    return {name: (a.array.modules_per_string, a.array.strings, a.plane) for name, a in arrays.items()}


def write_log(diode, name="log.csv", serial="X1"):
    """A day of two inputs that face east, one that faces west, and one with nothing on it."""
    hours = np.arange(7, 18, 0.5)
    columns = []
    for modules, strings, noon in ((12, 1, 10.5), (8, 2, 10.5), (12, 1, 14)):
        point = pvsystem.singlediode(*diode(np.clip(950 * np.cos((hours - noon) / 4), 60, None)))
        columns += [(point["v_mp"] * modules).round(1), (point["i_mp"] * strings).round(2)]
    body = [
        [serial, f"{START + timedelta(hours=hour):%Y-%m-%d %H:%M}", *row, 0, 0]
        for hour, *row in zip(hours, *columns, strict=True)
    ]
    Path(name).write_text(table(body, ["SN", "Time", *(f"{q}pv{n}" for n in range(1, 5) for q in "VI")]))


def test_a_log_gives_its_inputs_their_strings_and_their_planes(diode):
    write_log(diode)
    said = ivwatch("init", "--from", "log.csv", "--module", "m.PAN").stdout
    assert layout() == {"pv1": (12, 1, "plane1"), "pv2": (8, 2, "plane1"), "pv3": (12, 1, None)}
    text = Path("site.toml").read_text()
    keys = [line for line in text.splitlines() if line.startswith(("modules_per", "strings", "plane"))]
    assert len(keys) == 8
    assert all("# GUESS" in line for line in keys)
    assert "# [arrays.pv4]" in text
    assert "for want of current: pv4" in said
    ivwatch(*said.splitlines()[-1].split()[1:])
    assert "pv3" in Path("report.html").read_text()


def test_a_file_for_each_inverter_gives_arrays_that_tell_them_apart(diode):
    write_log(diode, "a.csv", "A-1")
    write_log(diode, "b.csv", "B-2")
    ivwatch("init", "--from", "a.csv", "b.csv", "--module", "m.PAN", "--modules-per-string", "11")
    assert list(layout()) == [f"{inverter}-pv{n}" for inverter in ("a1", "b2") for n in (1, 2, 3)]
    assert {modules for modules, *_ in layout().values()} == {11}
    verdicts = json_lines(ivwatch("diagnose", "--json", "b.csv").stdout)
    assert {(v["array"], v["curve"], v["file"]) for v in verdicts} == {
        (f"b2-pv{n}", f"PV{n}", "b.csv") for n in (1, 2, 3)
    }


def test_scans_give_an_array_for_each_string(diode):
    body = []
    for name, modules, light in (
        ("PV1", 18, 800.0),
        ("PV2", 18, 790.0),
        ("PV3", 14, 805.0),
        ("PV4", 18, 500.0),
    ):
        volts = np.linspace(0, pvsystem.singlediode(*diode(light))["v_oc"], 30)
        amps = pvsystem.i_from_v(volts, *diode(light))
        body += [[START, name, v * modules, i] for v, i in zip(volts, amps, strict=True)]
    Path("scan.csv").write_text(table(body, ["Time", "String", "U", "I"]))
    ivwatch("init", "--from", "scan.csv", "--module", "m.PAN")
    assert layout() == {
        "pv1": (18, 1, "plane1"),
        "pv2": (18, 1, "plane1"),
        "pv3": (14, 1, "plane1"),
        "pv4": (18, 1, None),
    }


def test_columns_that_flags_name_are_written_down():
    Path("log.csv").write_text('when,"a ""1""",b\n2026-05-14 11:00,351.2,7410\n')
    flags = ["--voltage-column", 'a "1"', "--current-column", "b:mA"]
    assert "module is an example" in ivwatch("init", "--from", "log.csv", "--array", "roof", *flags).stderr
    (verdict,) = json_lines(ivwatch("diagnose", "--json", "log.csv").stdout)
    assert (verdict["array"], verdict["measured"]["imp"]) == ("roof", 7.41)


def test_a_terminal_is_asked_for_the_datasheet(diode, monkeypatch):
    write_log(diode)
    keyboard, terminal = pty.openpty()
    with os.fdopen(keyboard, "w") as keys, os.fdopen(terminal) as typed, monkeypatch.context() as patch:
        keys.write(ANSWERS + "north\n33,9 S 151.2\nSydney\nAustralia/Sydney\n$0.31\n")
        keys.flush()
        with os.fdopen(os.dup(terminal), "w") as screen:
            patch.setattr(sys, "stdin", typed)
            patch.setattr(sys, "stderr", screen)
            build_app()(["init", "--from", "log.csv"], standalone_mode=False)
    (module,) = tomllib.loads(Path("site.toml").read_text())["modules"].values()
    assert (module["isc"], module["voc"], module["cells"], module["bypass_diodes"]) == (9.45, 45.6, 72, 3)
    assert layout()["pv1"][0] == 12
    site = load_site(Path("site.toml"))
    assert (site.location.latitude, site.location.longitude) == (-33.9, 151.2)
    assert (str(site.timezone), site.price, site.currency) == ("Australia/Sydney", 0.31, "$")


def test_a_terminal_is_asked_about_a_string_that_seems_short(monkeypatch, capsys):
    header, row = "Time,Vpv1,Ipv1,Vpv2,Ipv2,Vpv3,Ipv3", "{t},{v2},{i1},{v2},{i2},{short},{i2}"
    Path("log.csv").write_text(export(header, row, short=lambda row: 0.9 * row["v2"]))
    monkeypatch.setattr("agent.commissioning.starting.on_terminal", lambda: True)
    monkeypatch.setattr(sys, "stdin", io.StringIO("ten\n10\n"))
    build_app()(["init", "--from", "log.csv", "--module", "m.PAN"], standalone_mode=False)
    assert "Does pv3 really have 9 modules" in capsys.readouterr().err
    assert {modules for modules, *_ in layout().values()} == {10}


def test_a_slip_is_asked_for_again(monkeypatch, capsys):
    slip = "nine\n" + ANSWERS.replace("-0.312", "-0.142").replace("72", "144")
    monkeypatch.setattr(sys, "stdin", io.StringIO(slip + "\n" * 5 + "-0.312\n\n\n"))
    sheet = ask_module().datasheet
    assert (sheet.isc, sheet.voc_coefficient, sheet.half_cut) == (9.45, -0.312, True)
    assert "it looks like V/K" in capsys.readouterr().err
    with pytest.raises(UsageError, match="unfinished"):
        ask_module()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_pan_file_is_read_as_pvlib_reads_it(encoding):
    from pvlib.iotools import read_panond

    theirs = read_panond("m.PAN")["PVObject_"]
    Path("m.PAN").write_bytes(PAN.replace("\n", "\r\n").replace("NCelP=1", "NCelP=2").encode(encoding))
    entry = read_pan(Path("m.PAN"))
    sheet = entry.datasheet
    assert (entry.name, sheet.cells, sheet.half_cut) == ("Sønne S-330", 144, True)
    assert [sheet.isc, sheet.voc, sheet.imp, sheet.vmp] == [
        theirs[key] for key in ("Isc", "Voc", "Imp", "Vmp")
    ]
    assert sheet.voc_coefficient * sheet.voc * 10 == pytest.approx(theirs["muVocSpec"], rel=1e-3)
    assert sheet.isc_coefficient * sheet.isc * 10 == pytest.approx(theirs["muISC"], rel=1e-2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\x10\x00binary", "no module file of PVsyst 6.40 or later"),
        (PAN.replace("Imp=8.880", "Imp="), "no number for Imp"),
        (PAN.replace("Imp=8.880", "Imp=88.8"), "cannot be right"),
    ],
    ids=["binary", "blank", "wrong"],
)
def test_a_bad_pan_file_is_refused_and_nothing_written(text, message):
    Path("m.PAN").write_text(text)
    assert message in ivwatch("init", "--module", "m.PAN", status=2).stderr
    assert not Path("site.toml").exists()


def test_a_pan_file_gives_technology_and_bifaciality():
    Path("m.PAN").write_text(PAN.replace("mtSiPoly", "mtCdTe\n  BifacialityFactor=0.800"))
    ivwatch("init", "--module", "m.PAN")
    sheet = load_site(Path("site.toml")).arrays["main"].array.module.datasheet
    assert (sheet.technology, sheet.bifaciality) == ("cdte", 0.8)
