"""`ivwatch init`, `check` and `probe`, called as a user calls them."""

import re
from pathlib import Path

import numpy as np
import pytest

from agent.commissioning import datasheets
from agent.config.site import load_site
from drivers.emulators.lines import LoopbackServer, PseudoTerminal
from drivers.emulators.meters import imt_cell, pta9b01
from drivers.emulators.modbus import TcpBus
from drivers.emulators.opet import OpetBus, OpetUnit
from tests.emulators.sunspec import SunSpecInverter
from tests.support.commands import command
from tests.support.sites import json_lines


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ivwatch(*arguments, status=0):
    return command(Path.cwd(), *arguments, status=status)


def objects(result):
    return json_lines(result.stdout)


def uncommented(text):
    return re.sub(r"^# (\[|\w+ = )", r"\1", text, flags=re.MULTILINE)


def test_init_without_flags_writes_a_file_that_passes_with_a_warning(tmp_path):
    assert "site.toml" in ivwatch("init").stdout
    assert [path.name for path in tmp_path.iterdir()] == ["site.toml"]
    assert "still the example's values" in ivwatch("check").stdout


def test_every_commented_key_is_valid(tmp_path):
    (tmp_path / "site.toml").write_text(uncommented(ivwatch("init", "--output", "-").stdout))
    site = load_site(tmp_path / "site.toml")
    assert set(site.devices) == {"tracer", "inverter", "refcell", "pt100"}
    assert site.mqtt.home_assistant


def test_init_replaces_a_file_only_with_force(tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    assert "--force" in ivwatch("init", status=2).stderr
    ivwatch("init", "--force", "--name", "a/b", status=2)
    assert (tmp_path / "site.toml").read_text() == "mine"
    ivwatch("init", "--force", "--name", "Dach Süd", "--array", "west 1.2")
    site = load_site(tmp_path / "site.toml")
    assert (site.name, list(site.arrays)) == ("Dach Süd", ["west 1.2"])


@pytest.mark.parametrize("name", ["Canadian_Solar_Inc__CS6U_330P", "canadian solar cs6u-330p", "CS6U-330P"])
def test_init_takes_a_module_as_pvlib_has_it(tmp_path, name):
    from pvlib.pvsystem import retrieve_sam

    row = retrieve_sam("CECMod")["Canadian_Solar_Inc__CS6U_330P"]
    flags = ["--module", name, "--modules-per-string", "8", "--strings", "2", "--config", "new/roof.toml"]
    assert objects(ivwatch("init", "--json", *flags))[0]["module"] == "Canadian Solar Inc. CS6U-330P"
    sheet = load_site(tmp_path / "new/roof.toml").arrays["main"].array.module.datasheet
    assert sheet.voc_coefficient * sheet.voc / 100 == pytest.approx(row.beta_oc, rel=1e-3)
    assert sheet.isc_coefficient * sheet.isc / 100 == pytest.approx(row.alpha_sc, rel=1e-2)
    (report,) = objects(ivwatch("check", "--config", "new/roof.toml", "--json"))
    assert report["arrays"][0]["pmp"] == pytest.approx(16 * row.STC, abs=0.1)
    assert report["warnings"] == []


def test_half_cut_and_thin_film_modules_are_told_apart():
    half, film = (datasheets.find_module(name).datasheet for name in ("JKM405M-72HL-V", "First Solar FS-495"))
    assert (half.cells, half.half_cut, half.bypass_diodes) == (144, True, 3)
    assert (film.cells, film.half_cut, film.technology) == (216, False, "cdte")


@pytest.mark.parametrize(("name", "message"), [("CS6U-33", "give more of the name"), ("CS6U-331P", "has no")])
def test_an_unclear_module_lists_the_likely_ones(tmp_path, name, message):
    complaint = ivwatch("init", "--module", name, status=2).stderr
    assert message in complaint
    assert "Canadian Solar Inc. CS6U-33" in complaint
    assert not (tmp_path / "site.toml").exists()


def test_a_module_by_name_says_what_to_install(monkeypatch):
    monkeypatch.setattr(datasheets, "find_spec", lambda _: None)
    assert "'.[train]'" in ivwatch("init", "--module", "CS6U-330P", status=1).stderr


def write_site(tmp_path, array_keys, tables):
    text = ivwatch("init", "--output", "-").stdout.replace("# min_irradiance = 200", array_keys + "\n#")
    (tmp_path / "site.toml").write_text(text + tables)


def device(name, driver, port, unit=1):
    return f'[devices.{name}]\ndriver = "{driver}"\nport = "{port}"\nunit = {unit}\ntimeout = 1\n'


def test_check_lists_every_mistake_at_once(tmp_path):
    (tmp_path / "own.onnx").write_text("no model")
    tables = (
        '[alarms]\nraise_aftr = 2\n[mqtt]\nusername = "u"\npassword_file = "gone"\nca_file = "own.onnx"\n'
    )
    write_site(tmp_path, 'tracer = "opt"\nmodel = "own.onnx"', tables + device("opet", "opett", "/dev/null"))
    (report,) = objects(ivwatch("check", "--json", status=2))
    assert not report["ok"]
    assert [problem.split(": ")[1] for problem in report["problems"]] == [
        "arrays.main.tracer",
        "arrays.main.model",
        "alarms.raise_aftr",
        "mqtt.password_file",
        "mqtt.ca_file",
        "devices.opet.driver",
    ]
    assert ivwatch("check", status=2).stderr.count("site.toml: line ") == 6


def test_check_warns_of_what_is_allowed_but_unwise(tmp_path):
    tables = device("tracer", "opet", tmp_path / "unplugged") + device("spare", "pta9b01", "/dev/null")
    write_site(tmp_path, 'tracer = "tracer"', tables + '[mqtt]\nusername = "u"\npassword_credential = "c"\n')
    (report,) = objects(ivwatch("check", "--json"))
    places = {warning.split(": ")[0] for warning in report["warnings"]}
    assert places >= {"arrays.main", "devices.tracer.port", "devices.spare", "mqtt"}


@pytest.fixture
def _devices(tmp_path):
    voltage = np.linspace(0, 37.0, 100)
    tracer = OpetUnit(lambda: (voltage, 8.0 * (1 - np.exp((voltage - 37.0) / 2))))
    meters = {
        1: imt_cell(lambda: 912.0, lambda: 40.0),
        2: pta9b01(lambda: 48.2),
        3: SunSpecInverter(lambda: (301.5, 7.5, 4)),
    }
    with PseudoTerminal(OpetBus({1: tracer})) as line, LoopbackServer(TcpBus(meters)) as gateway:
        tables = [
            device("tracer", "opet", line.port),
            device("refcell", "imt-si-rs485", gateway.port),
            device("pt100", "pta9b01", gateway.port, 2),
            device("inverter", "sunspec", gateway.port, 3),
            device("lost", "pta9b01", tmp_path / "unplugged"),
        ]
        keys = 'tracer = "tracer"\nirradiance = "refcell"\ntemperature = "pt100"\ninverter = "inverter"'
        write_site(tmp_path, keys, "".join(tables))
        yield


@pytest.mark.usefixtures("_devices")
def test_probe_prints_every_reading_and_the_cause_of_a_failure():
    result = ivwatch("probe", "--json", status=1)
    tracer, refcell, pt100, inverter, lost = objects(result)
    assert (tracer["sweep"]["isc"], tracer["sweep"]["voc"]) == pytest.approx((8.0, 37.0), rel=0.01)
    assert (refcell["irradiance"], pt100["temperature"]) == pytest.approx((912.0, 48.2))
    assert inverter["points"][0]["voltage"] == pytest.approx(301.5)
    assert (lost["ok"], lost["cause"]) == (False, "missing_port")
    assert "1 of 5 devices failed: lost" in result.stderr


@pytest.mark.usefixtures("_devices")
def test_probe_chooses_devices_by_name_or_array():
    lines = ivwatch("probe", "--array", "main").stdout
    assert all(part in lines for part in ("irradiance 912 W/m²", "temperature 48.2 °C", "sweep of", "7.5 A"))
    assert "plug the adapter in" in ivwatch("probe", "lost", status=1).stdout
    assert 'did you mean "refcell"' in ivwatch("probe", "refcel", status=2).stderr


def test_probe_without_devices_says_so():
    ivwatch("init")
    assert "no devices to probe" in ivwatch("probe", status=2).stderr
