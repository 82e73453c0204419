"""What the page opens with: its figures, what the data cannot show, and what to do first."""

import re

import pytest

from agent.history.energy import Accounts
from agent.report import content
from agent.report.summary import Summary
from agent.sources import files
from tests.support.accounts import BOTH, account_of
from tests.support.commands import command, flowing
from tests.support.plants import Simulation, String, dead, dirt, short
from tests.support.sites import json_lines

MAY = "2026-05-01"
# The names are in the opposite order to the yearly costs, and so are the shares lost.
PLANT = Simulation(
    {
        "a": String(effects=(short(15.4, 2, 10),)),
        "b": String(effects=(short(18.4, 1, 10),), strings=3),
        "c": String(effects=(dead(22.4, 24.6),)),
        "d": String(),
        "e": String(),
    },
    days=28,
    minutes=60,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("summary")
    PLANT.write(folder)
    command(folder, "replay", "log.csv")
    return folder


@pytest.fixture(autouse=True)
def without_pictures(monkeypatch):
    monkeypatch.setattr(content, "picture", lambda _, text, wide=False: content.Picture("", text))


def section(page, name):
    """Return the text of a section of the page, with a bar for each tag."""
    return flowing(re.sub("<[^>]*>", "|", re.search(f'<section id="{name}".*?</section>', page, re.S)[0]))


def kwh(page, title):
    return float(re.search(rf"{title}\|+([\d,.]+) kWh", section(page, "summary"))[1].replace(",", ""))


@pytest.mark.parametrize("period", [[], ["--since", MAY], ["--until", MAY]], ids=["all", "since", "until"])
def test_the_figures_are_those_of_the_periods_account(folder, period):
    page = command(folder, "report", *period).stdout
    rows = json_lines(command(folder, "energy", "--by", "all", "--json", *period).stdout)
    named = sum(each or 0 for row in rows for cause, each in row["lost"].items() if cause != "unexplained")
    assert kwh(page, "Produced") == pytest.approx(sum(row["produced"] for row in rows) / 1000, abs=0.5)
    assert kwh(page, "Lost to named causes") == pytest.approx(named / 1000, abs=0.5)
    # The outage is in May.
    assert ("Availability||100.0 %" in section(page, "summary")) == ("--until" in period)
    assert ("c: no production" in section(page, "history")) != ("--until" in period)


def test_an_alarm_that_spans_two_periods_is_charged_to_each_for_its_part(folder):
    def lost(*period):
        history = section(command(folder, "report", *period).stdout, "history")
        return float(re.search(r"a: short circuit.*?\|([\d.]+) kWh", history)[1])

    whole, april, may = lost(), lost("--until", MAY), lost("--since", MAY)
    assert max(april, may) < 0.8 * whole
    assert april + may == pytest.approx(whole, rel=0.15)


def test_incidents_come_in_the_order_of_their_yearly_cost(folder):
    work = section(command(folder, "report").stdout, "work")
    found = re.findall(r"(\w): short circuit.*?about ([\d,]+) kWh a year", work)
    assert [name for name, _ in found] == ["b", "a"]
    first, second = (float(cost.replace(",", "")) for _, cost in found)
    assert first / second == pytest.approx(3 * 0.1 / 0.2, rel=0.2)


def test_choosing_an_array_keeps_its_sisters_and_reads_the_files_once(folder, monkeypatch):
    readings, read = [], files.read_parts
    monkeypatch.setattr(files, "read_parts", lambda *given: readings.append(given) or read(*given))
    page = command(folder, "report", "log.csv", "--array", "a").stdout
    assert "below what the other inputs lead one to expect" in section(page, "work")
    assert ("b: short circuit" in page, len(readings)) == (False, 1)


def test_a_chosen_array_takes_a_log_that_names_none_and_is_warned_once_of_missing_times(folder, tmp_path):
    (tmp_path / "bare.csv").write_text("voltage,current\n290,5.1\n291,5.2\n290,5.3\n")
    done = command(folder, "energy", tmp_path / "bare.csv", "--array", "d", "--by", "all", "--json")
    assert [row["array"] for row in json_lines(done.stdout)] == ["d"]
    assert done.stderr.count("have no time") == 1


LIMITS = {
    "light": "Nothing shows how much light a had",
    "each other": "The arrays are measured against each other",
    "probe": "With one input and no temperature probe",
    "ageing": "A rate of ageing needs two years",
}


@pytest.mark.parametrize(
    ("names", "sensors", "expected"),
    [
        ("a", (), ["light", "probe", "ageing"]),
        ("a", ("irradiance",), ["probe", "ageing"]),
        ("ab", (), ["each other", "ageing"]),
        ("a", BOTH, ["ageing"]),
    ],
)
def test_only_what_these_data_cannot_show_is_listed(names, sensors, expected):
    rows, bench = account_of(Simulation(dict.fromkeys(names, String()), 14, sensors, minutes=60))
    limits = list(Summary(Accounts(bench.site, bench.watch), rows).limits())
    assert len(limits) == len(expected)
    assert all(text.startswith(LIMITS[key]) for text, key in zip(limits, expected, strict=True))


def test_gaps_and_an_outage_in_unknown_light_are_listed():
    plant = Simulation({"a": String(effects=(dead(16.4, 18.6),))}, 24, minutes=60)
    points = plant.points()
    day = (points.time - points.time[0]) // 86400
    rows, bench = account_of(plant, points[day != 21])
    limits = " ".join(Summary(Accounts(bench.site, bench.watch), rows).limits())
    assert "of the outages nothing showed the light" in limits
    assert re.search(r"Up to 1\d hours of daylight have no data", limits)


@pytest.mark.parametrize(("names", "sensors"), [("abc", ()), ("a", ("irradiance",))])
def test_the_advice_on_dirt_names_a_sensor_only_where_there_is_one(names, sensors):
    strings = dict.fromkeys(names, String()) | {"a": String(effects=(dirt(16.2, 0.25),))}
    _, bench = account_of(Simulation(strings, 26, sensors, minutes=60))
    [alarm] = bench.book.active()
    assert (alarm.subject, alarm.kind, "dirt" in alarm.notice.advice) == ("a", "low_current", True)
    assert ("sensor" in alarm.notice.advice + alarm.notice.text) == bool(sensors)
