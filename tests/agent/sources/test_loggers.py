"""From a logger's file through `init --from` to the command that it prints."""

import re
import shlex

import pytest

from agent.config.site import layout_questions, load_site
from tests.support.commands import command
from tests.support.exports import export, moments
from tests.support.sites import json_lines

MODULE = """PVObject_=pvModule
  NCelS=72
  NDiode=3
  Isc=9.45
  Voc=45.6
  Imp=8.88
  Vmp=37.2
  muISC=3.38
  muVocSpec=-142.3
"""
TWO = {"pv1": (1, 12), "pv2": (1, 10)}
LAYOUTS = {
    "aurora-2025-05-15.log": {"pv1": (1, 8), "pv2": (1, 8)},
    "danfoss-dead-inverter.txt": {f"{n}100-n1-fotov{k}": (1, 18) for n in (1, 2, 3) for k in (1, 2)},
    "danfoss-night-rows-only.txt": {"fotov1": (1, 18), "fotov2": (1, 18)},
    "fronius-de.csv": {"mpp1": (1, 12), "mpp2": (1, 10)},
    "growatt-trackers-and-strings.csv": {f"str{n}": (1, 18) for n in (1, 2, 3)},
    "home-assistant-history.csv": TWO,
    "kostal-piko.dat": TWO,
    "night-sentinels.csv": {"pv1": (1, 10), "pv2": (1, 10)},
    "phases-beside-dc.csv": {"inv1": (1, 12), "inv2": (1, 10)},
    "pvlogger-energy-counter.csv": {"pv1": (1, 10)},
    "sma-webbox-2025-05-14.csv": {
        f"pv200000000{name}": (1, count)
        for name, count in {"1-a": 12, "1-b": 10, "2-a": 11, "2-b": 9}.items()
    },
    "victron-vrm-one.csv": {"main": (1, 3)},
}


def layout(folder):
    arrays = load_site(folder / "site.toml").arrays
    return {name: (each.array.strings, each.array.modules_per_string) for name, each in arrays.items()}


def run_printed(folder, said):
    """Run the last line. A page takes seconds to draw, and `replay` reads the files as `report` does."""
    words = shlex.split(said.splitlines()[-1].replace("report --output report.html", "replay"))
    assert words[0] == "ivwatch"
    return command(folder, *words[1:])


@pytest.fixture
def init(tmp_path):
    (tmp_path / "m.pan").write_text(MODULE)

    def run(content, *flags, status=0):
        (tmp_path / "my log.csv").write_text(content)
        return command(tmp_path, "init", "--module", "m.pan", "--from", "my log.csv", *flags, status=status)

    return run


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_case_gives_its_layout_and_a_command_that_works(shared, tmp_path, name):
    folder = shared / "cases" / "loggers"
    said = command(tmp_path, "init", "--module", folder / "module.pan", "--from", folder / name).stdout
    assert layout(tmp_path) == LAYOUTS[name]
    assert "has no array" not in run_printed(tmp_path, said).stderr


@pytest.mark.parametrize(("name", "dead"), [("night-rows-only", 0), ("dead-inverter", 2)])
def test_an_inverter_at_open_circuit_is_an_outage_and_missing_days_are_none(shared, tmp_path, name, dead):
    folder = shared / "cases" / "loggers"
    command(tmp_path, "init", "--module", folder / "module.pan", "--from", folder / f"danfoss-{name}.txt")
    events = json_lines(command(tmp_path, "replay", "--json", folder / f"danfoss-{name}.txt").stdout)
    assert [each["kind"] for each in events] == ["no_production"] * dead


def test_every_export_gives_a_command_that_works(shared, tmp_path):
    cases = shared / "cases"
    files = [file for file in (cases / "exports").iterdir() if file.suffix not in (".md", ".toml")]
    assert len(files) > 15
    for file in files:
        flags = ["--force", "--module", cases / "loggers" / "module.pan", "--from", file]
        run_printed(tmp_path, command(tmp_path, "init", *flags).stdout)


def test_the_grid_alone_is_refused_with_the_flag_that_would_overrule_that(shared, tmp_path):
    grid = shared / "cases" / "loggers" / "fronius-pt-ac-only.csv"
    assert "--voltage-column" in command(tmp_path, "init", "--from", grid, status=2).stderr


def test_a_tracers_workbook(shared, tmp_path):
    folder = shared / "cases" / "loggers"
    command(tmp_path, "init", "--module", folder / "module.pan")
    verdicts = json_lines(command(tmp_path, "diagnose", "--json", folder / "ht-iv600.xlsx").stdout)
    assert [each["measured"]["pmp"] for each in verdicts] == pytest.approx([247.8, 248.0, 227.9], abs=0.2)
    assert [(each["time"][11:16], each["inferred"]) for each in verdicts] == [
        (f"12:3{n}", []) for n in range(3)
    ]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time,Udc,Idc", "{t},{v1},{ma1}"),
        ("Time,Udc,Idc", "{t:%m/04/%Y %H:%M},{v1},{i1}"),
        ("Time,Udc,Idc,Pdc", "{t},{v1},{ca},{p1}"),
    ],
)
def test_a_refusal_names_the_flag_that_cures_it_and_the_printed_command_keeps_it(init, tmp_path, header, row):
    content = export(header, row, slice(48), ca=lambda row: round(100 * row["i1"]))
    flag = re.search(r"--[a-z-]+ [\w:.]+\w", init(content, status=2).stderr)[0]
    run_printed(tmp_path, init(content, *flag.split()).stdout)


def test_the_printed_command_has_every_file_and_the_flags_that_the_site_file_lacks(tmp_path):
    names = [f"day {n}.csv" for n in range(4)]
    for n, name in enumerate(names):
        (tmp_path / name).write_text(export("Time;Udc;Idc", "{t};{v1};{i1}", slice(24 * n, 24 * n + 24)))
    flags = ["--separator", ";", "--temperature", "30", "--timezone", "Europe/London", "--config", "a b.toml"]
    said = command(tmp_path, "init", *flags, "--from", *names).stdout
    assert shlex.split(said.splitlines()[-1])[4:] == [*flags[6:], *flags[:2], "--temperature", "30.0", *names]
    assert str(load_site(tmp_path / "a b.toml").timezone) == "Europe/London"
    run_printed(tmp_path, said)


def test_flags_give_place_zone_and_price(tmp_path):
    flags = ["--latitude", "-41.3", "--longitude", "174.8", "--timezone", "Pacific/Auckland"]
    command(tmp_path, "init", *flags, "--price", "0.3", "--currency", "NZ$")
    site = load_site(tmp_path / "site.toml")
    assert (site.location.latitude, site.location.longitude) == (-41.3, 174.8)
    assert (str(site.timezone), site.price, site.currency) == ("Pacific/Auckland", 0.3, "NZ$")


@pytest.mark.parametrize(
    "flags", ["--latitude 5", "--latitude 95 --longitude 0", "--timezone Mars", "--price -1"]
)
def test_a_wrong_site_flag_is_named_and_nothing_written(tmp_path, flags):
    assert flags.split()[0] in command(tmp_path, "init", *flags.split(), status=2).stderr
    assert not list(tmp_path.iterdir())


def test_an_input_at_open_circuit_gets_an_array(init, tmp_path):
    content = export(
        "Time,Vpv1,Ipv1,Vpv2,Ipv2,Vpv3,Ipv3", "{t},{v1},{i1},{voc},0,0,0", voc=lambda r: 1.2 * r["v1"]
    )
    said = init(content).stdout
    assert layout(tmp_path) == {"pv1": (1, 12), "pv2": (1, 12)}
    assert re.search(r"Dead throughout.*: pv2\.\nLeft out.*: pv3\.", said)


def test_a_string_that_is_one_module_short_is_a_question(init, tmp_path):
    header, row = "Time,Vpv1,Ipv1,Vpv2,Ipv2,Vpv3,Ipv3", "{t},{v2},{i1},{v2},{i2},{short},{i2}"
    said = init(export(header, row, short=lambda row: 0.9 * row["v2"])).stdout
    (question,) = layout_questions(load_site(tmp_path / "site.toml"))
    assert question.startswith("Does pv3 really have 9 modules in a string, beside 10 in the others?")
    assert question in said
    init(export(header, row, short=lambda row: 0.7 * row["v2"]), "--force")
    assert layout_questions(load_site(tmp_path / "site.toml")) == []


def test_trackers_are_still_read_for_a_site_that_has_them(init, tmp_path):
    init(export("Time,Vpv1,Ipv1", "{t},{v1},{sum}"))
    header = "Time,Vpv1,Ipv1,Vstr1,Istr1,Vstr2,Istr2"
    (tmp_path / "both.csv").write_text(export(header, "{t},{v1},{sum},{v1},{i1},{v1},{i2}", slice(12, 25)))
    verdicts = json_lines(command(tmp_path, "diagnose", "--json", "both.csv").stdout)
    assert (len(verdicts), verdicts[-1]["measured"]["imp"]) == (13, moments()[24]["sum"])


def test_production_at_night_names_the_time_zone(init, tmp_path):
    content = export("Time,Udc,Idc", "{t},{v1},{i1}")
    assert "at night" in init(content, "--latitude", "-36.8", "--longitude", "174.8").stderr
    assert re.search(r"at night.* 12 h off.*--timezone", command(tmp_path, "replay", "my log.csv").stderr)
    assert "night" not in command(tmp_path, "replay", "my log.csv", "--timezone", "Pacific/Auckland").stderr


def test_a_frozen_logger_is_not_taken_for_a_wrong_zone(init):
    content = export("Time,Udc,Idc", "{t},{v1},{i1}", slice(24)) + export(
        "", "{t},410.0,8.1", slice(24, None)
    )
    assert "night" not in init(content, "--latitude", "51", "--longitude", "0").stderr
