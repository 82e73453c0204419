"""`energy` and `accept` as an owner uses them, and what must not spoil a state: old hours, a new name."""

import csv
import shutil

import pandas as pd
import pytest

import ivwatch
from tests.support.commands import command, flowing, in_process
from tests.support.plants import Simulation, String, dead, short
from tests.support.schemas import validator
from tests.support.sites import json_lines

PLANT = Simulation(
    {"a": String(effects=(short(16.4, 1, 10),)), "b": String(effects=(dead(22.4, 24.6),)), "c": String()},
    days=28,
    start="2026-04-10",
)


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("energy")
    PLANT.write(folder)
    site = folder / "site.toml"
    site.write_text(site.read_text().replace('name = "roof"', 'name = "roof"\nprice = 0.3\ncurrency = "EUR"'))
    command(folder, "replay", "log.csv")
    return folder


@pytest.fixture
def folder(replayed, tmp_path):
    return shutil.copytree(replayed, tmp_path / "copy")


def printed(folder, *words, **options):
    return json_lines(command(folder, *words, "--json", **options).stdout)


def whole(folder, *words):
    return {row["array"]: row for row in printed(folder, "energy", "--by", "all", *words)}


def active(folder):
    return {(each["subject"], each["kind"]): each for each in printed(folder, "alarms", "--active")}


def test_a_state_and_its_files_give_one_account_which_the_alarms_share(folder):
    rows = whole(folder)
    assert whole(folder, "log.csv") == rows
    for name, row in rows.items():
        validator("energy").validate(row)
        assert row["produced"] == pytest.approx(PLANT.truth[name]["produced"], rel=0.01)
        assert row["cost"] == pytest.approx(0.3 * (row["expected"] - row["produced"]) / 1000, abs=0.01)
    alarms = {each["subject"]: each["energy_lost"] for each in printed(folder, "alarms")}
    assert alarms["b"] == pytest.approx(rows["b"]["lost"]["outage"], rel=0.03)
    # The alarm's figure is that of the last night.
    until_then = whole(folder, "--until", "2026-05-07")["a"]["lost"]["fault"]
    assert until_then * 0.97 < alarms["a"] < rows["a"]["lost"]["fault"] * 1.03


def test_days_and_months_add_up_and_a_period_holds_for_every_figure(folder):
    days, months = (
        pd.DataFrame(printed(folder, "energy", "--by", by, "--array", "b")) for by in ("day", "month")
    )
    assert list(months["start"]) == ["2026-04-01", "2026-05-01"]
    assert days["produced"].sum() == pytest.approx(months["produced"].sum(), abs=len(days))
    april = whole(folder, "--until", "2026-05-01")["b"]
    assert (april["produced"], april["lost"]["outage"]) == (months["produced"][0], 0)
    may = whole(folder, "--since", "2026-05-01")["b"]
    assert may["availability"] == pytest.approx(1 - may["lost"]["outage"] / may["expected"], abs=1e-3)
    assert may["availability"] < 0.9


def test_the_table_the_csv_and_python_give_the_same_rows(folder):
    command(folder, "energy", "--output", "months.csv")
    with (folder / "months.csv").open() as file:
        written = list(csv.DictReader(file))
    frame = pd.DataFrame(ivwatch.energy(config=folder / "site.toml", state=folder / "state"))
    assert list(frame.columns) == list(written[0])
    assert list(frame["produced"]) == [int(row["produced"]) for row in written]
    assert {row["performance_ratio"] for row in written} == {""}
    table = flowing(command(folder, "energy").stdout)
    assert f"2026-05 b {frame['produced'][4] / 1000:.1f}" in table
    assert "These data cannot show what was lost to: limited, degradation." in table


def test_python_names_a_wrong_period_or_array(folder):
    with pytest.raises(ivwatch.Error, match="week"):
        ivwatch.energy(config=folder / "site.toml", by="week")
    with pytest.raises(ivwatch.Error, match="nowhere"):
        ivwatch.energy(folder / "log.csv", config=folder / "site.toml", array="nowhere")


def test_reading_the_same_hours_again_changes_nothing(folder):
    before, alarms = whole(folder), printed(folder, "alarms")
    again = command(folder, "replay", "log.csv", "--json")
    assert again.stdout == ""
    assert (whole(folder), printed(folder, "alarms")) == (before, alarms)


def test_older_hours_fill_the_record_and_raise_nothing(replayed, tmp_path):
    log = pd.read_csv(replayed / "log.csv")
    shutil.copy(replayed / "site.toml", tmp_path)
    for name, rows in (("later", log["time"] >= "2026-04-15"), ("earlier", log["time"] < "2026-04-17")):
        log[rows].to_csv(tmp_path / f"{name}.csv", index=False)
        events = printed(tmp_path, "replay", f"{name}.csv")
    assert events == []
    assert list(active(tmp_path)) == [("a", "short_circuit")]
    for name, row in whole(tmp_path).items():
        assert row["produced"] == pytest.approx(PLANT.truth[name]["produced"], rel=0.01)


def test_a_renamed_array_keeps_its_fault_and_its_account(folder):
    before, alarm = whole(folder)["a"], active(folder)["a", "short_circuit"]
    site = folder / "site.toml"
    site.write_text(site.read_text().replace("[arrays.a]\n", '[arrays.east]\nformerly = "a"\n'))
    assert whole(folder)["east"] == before | {"array": "east"}
    (folder / "more.csv").write_text("time,array,voltage,current\n2026-05-08T09:00:00Z,east,262,5.1\n")
    command(folder, "replay", "more.csv")
    assert active(folder)["east", "short_circuit"]["since"] == alarm["since"]
    assert len(active(folder)) == 1
    assert whole(folder)["east"]["lost"]["fault"] >= before["lost"]["fault"]


def test_accept_ends_an_alarm_and_keeps_what_it_has_cost(folder):
    before = whole(folder)["a"]
    done = command(folder, "accept", "a", "short_circuit", "--note", "One module was taken off")
    assert "Accepted short_circuit on a as normal" in done.stdout
    assert active(folder) == {}
    last = printed(folder, "log", "--events")[-1]
    assert (last["event"], last["note"]) == ("cleared", "One module was taken off")
    assert whole(folder)["a"]["lost"]["fault"] == before["lost"]["fault"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["a", "no_production"], "cannot be accepted"), (["c", "short_circuit"], "no active"), (["d"], "'d'")],
)
def test_accept_says_what_it_cannot_do(folder, words, cause):
    assert cause in flowing(command(folder, "accept", *words, status=2).stderr)
    assert len(active(folder)) == 1


def test_energy_without_a_state_or_files_says_so(tmp_path):
    PLANT.site(tmp_path)
    assert "nothing" in in_process(tmp_path, "energy", status=1).stderr.lower()
