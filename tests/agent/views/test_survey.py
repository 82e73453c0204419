"""Sweeps of many strings give one table and one page, with a single array in the site file."""

import re

import pytest

from models.physics.faults import HEALTHY, Faults, Short
from tests.support.browser import CHROMIUM, DESKTOP, PHONE, chromium, opened
from tests.support.commands import command
from tests.support.manual import example
from tests.support.sites import array_table, json_lines, write_site
from tests.support.surveys import JOINT, SHADE, SHORT, write_scans, write_sweeps

FAULTS = [HEALTHY, JOINT, HEALTHY, SHORT, HEALTHY, HEALTHY]


@pytest.fixture
def site(tmp_path):
    write_site(tmp_path, array_table("roof", modules_per_string=6, strings=1))
    return tmp_path


def table(folder, *words):
    """Return each row's cells by its string, in their order; None for verdict lines."""
    heading, *lines = command(folder, "diagnose", *words).stdout.splitlines()
    rows = [re.split(r"  +", line) for line in lines]
    return {name: cells for name, *cells in rows} if heading.startswith("string") else None


def at(minute, day=1):
    return f"2026-06-{day:02}T11:{minute:02}Z"


def in_a_day(column, names):
    """A technician's round with sensors, while the light changes."""
    return [
        {"time": at(5 * n), **({column: name} if column else {}), "faults": faults}
        | {"irradiance": 600 + 70 * n, "temperature": 30 + 4 * n, "weather": (600 + 70 * n, 30 + 4 * n)}
        for n, (name, faults) in enumerate(zip(names, FAULTS, strict=True))
    ]


def test_an_inverters_scan_gives_the_manuals_table(site):
    write_scans(site / "scans.csv")
    assert command(site, "diagnose", "scans.csv").stdout == example("survey.md", "string ")
    verdicts = json_lines(command(site, "diagnose", "scans.csv", "--json", "--plot", "a.svg").stdout)
    assert verdicts == json_lines(command(site, "diagnose", "scans.csv", "--json", "--no-survey").stdout)
    assert [each["curve"] for each in verdicts] == ["PV1", "PV2", "PV3", "PV4", "PV5"]
    assert "5 strings: 2 faulty" in (site / "a.svg").read_text()


@pytest.mark.parametrize("column", ["curve", "array", "string", None])
def test_strings_are_named_by_a_column_or_by_their_files(site, column):
    names = [f"A{n}" for n in range(1, 7)]
    sweeps = in_a_day(column, names)
    for name, part in [("all", sweeps)] if column else zip(names, ([each] for each in sweeps), strict=True):
        write_sweeps(site / "day" / f"{name}_2026-06-01.csv", part)
    rows = table(site, "day")
    assert list(rows)[:2] == ["A4", "A2"]
    assert sorted(rows) == names
    # The weather is taken out of the comparison.
    assert (rows["A4"][2], rows["A4"][-1]) == ("-33.3 %", "short_circuit (2 mod.)")
    assert (rows["A6"][2], rows["A6"][4], rows["A6"][-1]) == ("+0.0 %", "+0.0 %", "healthy")


def test_undeclared_strings_of_one_scan_are_judged_against_each_other(site):
    faults = enumerate([HEALTHY, Faults(shorts=(Short(1 / 3),)), HEALTHY, Faults(current_loss=0.3), HEALTHY])
    write_sweeps(site / "a.csv", [{"time": at(0), "array": f"S{n}", "faults": each} for n, each in faults])
    verdicts = json_lines(command(site, "diagnose", "a.csv", "--array", "roof", "--json").stdout)
    found = {each["curve"]: each["faults"][0]["kind"] for each in verdicts if each["faults"]}
    assert found == {"S1": "short_circuit", "S3": "low_current"}
    done = command(site, "correct", "a.csv", "--irradiance", 800, "--temperature", 45, "--json")
    assert [each["curve"] for each in json_lines(done.stdout)] == ["S0", "S1", "S2", "S3", "S4"]


def test_running_numbers_are_strings_only_on_request(site):
    write_sweeps(site / "a.csv", in_a_day("curve", [f"trace{n}" for n in range(6)]))
    assert table(site, "a.csv") is None
    assert next(iter(table(site, "a.csv", "--survey"))) == "trace3"


def test_a_history_is_no_survey_and_a_slip_in_a_name_is_still_refused(site):
    for month in ("march", "april", "may"):
        write_sweeps(site / "log" / f"{month}.csv", [{"time": at(n, len(month))} for n in range(3)])
    assert table(site, "log") is None
    write_sweeps(site / "a.csv", in_a_day("array", ["roof"] * 5 + ["rof"]))
    assert 'did you mean "roof"' in command(site, "diagnose", "a.csv", status=2).stderr


def test_two_inverters_files_keep_their_inputs_apart_and_later_scans_replace_earlier(site):
    for inverter, day, last in (("north", 1, JOINT), ("north", 2, HEALTHY), ("south", 2, SHADE)):
        faults = enumerate([HEALTHY, HEALTHY, last], 1)
        sweeps = [{"time": at(0, day), "input": f"PV{n}", "faults": each} for n, each in faults]
        write_sweeps(site / "scans" / f"{inverter}-2026-06-0{day}.csv", sweeps)
    rows = table(site, "scans")
    assert (len(rows), list(rows)[:2]) == (6, ["south PV3", "north PV3"])
    assert rows["north PV3"][-1] == "healthy; faulty in 1 of 2 sweeps"
    done = command(site, "report", "scans", "--until", "2026-06-02", "--output", "a.html", "--json")
    assert json_lines(done.stdout)[0]["strings"] == 3


def test_without_sensors_a_dead_string_and_a_short_still_stand_out(site):
    small = Faults(shorts=(Short(1 / 3),))
    faults = [HEALTHY, small, HEALTHY, Faults(current_loss=0.999), HEALTHY, SHORT]
    write_sweeps(
        site / "a.csv", [{"time": at(n), "curve": f"S{n}", "faults": f} for n, f in enumerate(faults)]
    )
    rows = table(site, "a.csv")
    assert list(rows)[:3] == ["S3", "S5", "S1"]
    assert rows["S5"][0] == "33.3 %"
    assert "Isc" in rows["S3"][-1]
    assert (rows["S1"][2], rows["S1"][-1]) == ("-5.6 %", "low Voc")


@pytest.mark.parametrize("lost", [0.985, 0.995, 0.999, 0.9999])
def test_without_sensors_a_dead_string_of_a_scan_loses_what_its_sisters_give(site, lost):
    faults = enumerate([HEALTHY, Faults(current_loss=lost), HEALTHY, Faults(current_loss=0.9), HEALTHY])
    write_sweeps(site / "a.csv", [{"time": at(0), "curve": f"S{n}", "faults": each} for n, each in faults])
    rows = table(site, "a.csv")
    assert list(rows)[:2] == ["S1", "S3"]
    assert float(rows["S1"][0].removesuffix(" %")) == pytest.approx(100 * lost, abs=0.5)
    sound, dead, *_ = json_lines(command(site, "diagnose", "a.csv", "--json").stdout)
    assert dead["inferred"] == ["irradiance", "temperature"]
    for key in ("irradiance", "temperature", "expected_power"):
        assert dead[key] == pytest.approx(sound[key], rel=0.01)


@pytest.mark.parametrize("readings", [{}, {"irradiance": 800}], ids=["without", "with"])
def test_the_page_advises_to_check_an_irradiance_sensor_only_if_there_was_one(site, readings):
    faults = enumerate([HEALTHY, Faults(current_loss=0.3), HEALTHY, HEALTHY])
    sweeps = [{"time": at(0), "curve": f"S{n}", "faults": each, **readings} for n, each in faults]
    write_sweeps(site / "a.csv", sweeps)
    command(site, "report", "a.csv", "--output", "page.html")
    page = (site / "page.html").read_text()
    [advice] = re.findall(r'id="advice-low_current".*?</article>', page, re.DOTALL)
    assert ("Look for dirt" in advice, "sensor" in advice) == (True, bool(readings))


@pytest.mark.parametrize(
    ("minute", "sensors", "compared"), [(32, False, True), (33, False, False), (59, True, True)]
)
def test_without_sensors_sisters_are_swept_within_half_an_hour(site, minute, sensors, compared):
    readings = {"irradiance": 800, "temperature": 45} if sensors else {}
    sweeps = [{"time": at(each), "curve": f"S{n}", **readings} for n, each in enumerate((0, 1, 2, minute))]
    write_sweeps(site / "a.csv", sweeps)
    assert table(site, "a.csv")["S3"][2] == ("+0.0 %" if compared else "-")
    assert ("No sister was found for 1 string" in command(site, "diagnose", "a.csv").stderr) != compared


@pytest.mark.parametrize("sensors", [True, False])
def test_a_joint_that_is_no_fault_yet_stands_out_by_its_slope_in_any_light(site, sensors):
    sweeps = in_a_day("curve", [f"A{n}" for n in range(6)])
    for number, sweep in enumerate(sweeps):
        sweep["faults"] = Faults(series_ohms=1.0) if number == 4 else HEALTHY
        sweep["weather"] = sweep["weather"] if sensors else (sweep["irradiance"], 40)
        for key in ("irradiance", "temperature") * (not sensors):
            del sweep[key]
    write_sweeps(site / "a.csv", sweeps)
    rows = table(site, "a.csv")
    assert rows["A4"][-1].endswith("high Rs")
    changes = {name: float(cells[8].split()[0]) for name, cells in rows.items()}
    assert changes == pytest.approx(dict.fromkeys(rows, 0) | {"A4": 32}, abs=2)


@pytest.mark.skipif(not CHROMIUM, reason="chromium is not installed")
def test_the_page_fits_a_desk_and_a_phone_and_names_stay_text(site):
    odd = "<b id=x>$x^2$ {{7*7}} " + "w" * 80
    write_sweeps(site / "a.csv", in_a_day("curve", ["A1", "A2", "A3", odd, "A5", "A6"]))
    command(site, "report", "a.csv", "--output", "page.html")
    with chromium() as browser:
        for width in (DESKTOP, PHONE):
            with opened(browser, site / "page.html", width) as (page, noises):
                assert page.evaluate("document.documentElement.scrollWidth") == width
                assert page.locator("#strings tbody th").all_inner_texts()[:2] == [odd, "A2"]
                assert (page.locator("script, #x").count(), page.locator("img").count()) == (0, 3)
                assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
                assert noises == []
