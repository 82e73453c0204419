"""Alarms from logs of operating points, with default settings and no baseline."""

import math
import re

import pandas as pd
import pytest

from tests.support.commands import command, flowing
from tests.support.logs import replayed, since, sound, told, write_log
from tests.support.sites import json_lines

BOTH = ("irradiance", "temperature")
SISTER = {"b": (7, sound)}


def raised_and_cleared(kind):
    return [("raised", "a", kind), ("cleared", "a", kind)]


@pytest.mark.parametrize(
    ("modules", "fault", "others", "sensors", "kind", "words"),
    [
        (20, {"voltage": 0.95}, SISTER, (), "short_circuit", "About 1 module is short-circuited; 5 %"),
        (10, {"voltage": 29 / 30}, SISTER, (), "short_circuit", "one bypass diode"),
        (10, {"voltage": 0.9}, {}, (), "short_circuit", "About 1 module is short-circuited"),
        (20, {"voltage": 0.95}, {}, BOTH, "short_circuit", "About 1 module is short-circuited"),
        (10, {"current": 0.9}, SISTER, (), "low_current", "10 % low"),
        (10, {"current": 0.8}, {}, BOTH[:1], "low_current", "as under dirt"),
    ],
)
def test_a_lasting_fault_is_raised_once_and_cleared_when_mended(
    tmp_path, modules, fault, others, sensors, kind, words
):
    arrays = {"a": (modules, since(14.5, until=22, **fault)), **others}
    raised, cleared = events = replayed(tmp_path, arrays, 27, sensors=sensors)
    assert told(events) == raised_and_cleared(kind)
    assert (14.5 < raised["day"] < 18.5, 22 < cleared["day"] < 26) == (True, True)
    assert words in raised["text"]
    assert raised["severity"] != "critical"
    # A module makes about 1.2 kWh on such a day.
    share = 1 - math.prod(fault.values())
    assert cleared["energy_lost"] == pytest.approx(share * modules * 1200 * 7.5, rel=0.35)


def test_a_warm_spell_over_a_loss_of_current_is_no_short(tmp_path):
    def dirt(day, _):
        return 0.94 if day > 18 else 1.0, 0.78 if day > 14 else 1.0

    events = replayed(tmp_path, {"a": (10, dirt)}, 23, sensors=BOTH[:1])
    assert told(events) == [("raised", "a", "low_current")]


def test_a_drop_that_grows_with_the_current_is_a_resistance(tmp_path):
    def hot_joint(day, light):
        return 1 - 0.11 * light / 1000 * (day > 14), 1.0

    [raised] = replayed(tmp_path, {"a": (10, hot_joint), **SISTER}, 20)
    assert (raised["kind"], "about 4" in raised["text"]) == ("series_resistance", True)


def test_one_of_two_strings_is_an_open_string(tmp_path):
    arrays = {"a": (10, lambda day, _: (1.0, 2.0 if day < 10 else 1.0))}
    [raised] = replayed(tmp_path, arrays, 13, sensors=BOTH[:1], strings=2)
    assert (raised["kind"], raised["power_loss"]) == ("open_string", pytest.approx(0.5, abs=0.02))


@pytest.mark.parametrize(("rates", "days"), [((0.001, 0), 112), ((0, 0.002), 105)])
def test_a_slow_fault_is_not_learnt_as_usual(tmp_path, rates, days):
    def creeping(day, _):
        return tuple(1 - rate * max(day - 16, 0) for rate in rates)

    [raised] = replayed(tmp_path, {"a": (10, creeping), **SISTER}, days, minutes=60)
    assert (raised["subject"], raised["kind"], raised["power_loss"] < 0.12) == ("a", "degradation", True)
    moved = re.search(
        r"against the other inputs has moved by (\S+) %", flowing(command(tmp_path, "alarms").stdout)
    )
    assert -20 < float(moved[1]) < -5


def test_a_usual_difference_is_learnt_and_a_sisters_repair_is_no_fault(tmp_path):
    arrays = {"a": (10, since(0, 0.96, 0.92)), "b": (7, since(16, 6 / 7, until=42))}
    assert told(replayed(tmp_path, arrays, 48, minutes=90)) == [
        ("raised", "b", "short_circuit"),
        ("cleared", "b", "short_circuit"),
    ]


def test_a_large_fault_from_the_start_is_found_against_the_datasheet(tmp_path):
    [raised] = replayed(tmp_path, {"a": (10, since(0, voltage=0.7))}, 5)
    assert (raised["kind"], raised["severity"]) == ("short_circuit", "major")
    assert "This looks like 7 modules, not 10" in raised["text"]


@pytest.mark.parametrize(("modules", "sensors"), [(19, ()), (19, BOTH), (12, BOTH)])
def test_a_longer_string_than_the_site_file_says_is_no_verdict_with_its_length(tmp_path, modules, sensors):
    [raised] = replayed(tmp_path, {"a": (modules, sound)}, 4, sensors=sensors, modules_per_string=10)
    assert (raised["kind"], raised["day"] < 2) == ("no_verdict", True)
    # Without a probe, the weather makes a module's difference.
    count = int(re.search(r"This looks like (\d+) modules, not 10", raised["text"])[1])
    assert count == pytest.approx(modules, abs=0 if sensors else 1)


def test_more_strings_than_the_site_file_says_are_told_of(tmp_path):
    [raised] = replayed(tmp_path, {"a": (10, since(0, current=3))}, 5)
    assert raised["kind"] == "no_verdict"
    assert "This looks like 3 strings, not 1" in raised["text"]


@pytest.mark.parametrize("sensors", [(), BOTH[:1]])
def test_void_values_are_a_fault_of_the_meter(tmp_path, sensors):
    events = replayed(tmp_path, {"a": (10, since(3, 1e6, 1e6, until=6))}, 7, sensors=sensors)
    assert told(events) == raised_and_cleared("sensor_fault")
    assert events[0]["day"] < 3.6


@pytest.mark.parametrize("voltage", [0.0, 1.2], ids=["no voltage", "at Voc"])
@pytest.mark.parametrize(
    ("others", "sensors", "hours"), [(SISTER, (), 0.6), ({}, BOTH[:1], 0.6), ({}, (), 25)]
)
def test_a_dead_input_is_one_alarm(tmp_path, voltage, others, sensors, hours):
    arrays = {"a": (10, since(1.45, voltage, 0.0, until=4)), **others}
    events = replayed(tmp_path, arrays, 6, minutes=10, sensors=sensors)
    assert told(events) == raised_and_cleared("no_production")
    assert events[0]["day"] < 1.45 + hours / 24
    assert ("has voltage" in events[0]["text"]) == bool(voltage)


def test_an_input_that_was_always_dead_is_found_alone_and_sooner_by_the_sun(tmp_path):
    write_log(tmp_path, {"a": (10, since(0, 0.0, 0.0))}, 3)
    site = tmp_path / "site.toml"
    for place, expected in (
        ("", 1),
        ("latitude = 48.0\nlongitude = 0.0", 1),
        ("latitude = -85.0\nlongitude = 0.0", 0),
    ):
        (tmp_path / "here.toml").write_text(site.read_text().replace("[site]", f"[site]\n{place}"))
        done = command(
            tmp_path, "replay", "log.csv", "--json", "--config", "here.toml", "--state", f"state{place[:13]}"
        )
        assert [event["kind"] for event in json_lines(done.stdout)] == ["no_production"] * expected


def morning_shade(day, _):
    return (0.8, 1.0) if 7.9 < day % 1 * 24 < 10.1 else (1.0, 1.0)


@pytest.mark.parametrize(("others", "sensors"), [(SISTER, ()), ({}, BOTH), ({}, ())])
def test_shade_that_returns_with_the_sun_is_one_standing_warning(tmp_path, others, sensors):
    [raised] = replayed(tmp_path, {"a": (10, morning_shade), **others}, 14, sensors=sensors)
    assert (raised["kind"], raised["severity"], raised["recurring"]) == ("partial_shading", "warning", True)
    assert "from about 08:00 to 11:00" in raised["text"]


def test_a_short_is_found_beneath_the_standing_shade(tmp_path):
    def both(day, light):
        return morning_shade(day, light)[0] * (0.9 if day > 14 else 1), 1.0

    events = replayed(tmp_path, {"a": (10, both), **SISTER}, 19)
    assert told(events) == [("raised", "a", "partial_shading"), ("raised", "a", "short_circuit")]


def test_snow_that_slides_off_takes_no_hardware_faults_name(tmp_path):
    def snow(day, _):
        cover = min(max((15 - day) / 3, 0), 1) * (day > 12)
        return 1 - 0.5 * cover * abs(math.sin(40 * day)), 1 - 0.9 * cover

    assert told(replayed(tmp_path, {"a": (10, snow), **SISTER}, 19)) == raised_and_cleared("low_current")


def test_clipping_and_an_hours_straying_raise_nothing(tmp_path):
    def restless(day, light):
        limit = min(650 / max(light, 1), 1.0)
        return (0.7, 1.0) if 9.4 < day < 9.52 else (1 + 0.2 * (1 - limit) ** 0.5, limit**1.2)

    assert replayed(tmp_path, {"a": (10, restless), **SISTER}, 14, sensors=BOTH) == []


@pytest.mark.parametrize(("sensors", "others"), [(BOTH, {}), ((), {"b": (7, sound)})])
def test_behind_optimisers_only_power_is_judged(tmp_path, sensors, others):
    def fixed_bus(day, light):
        ratio = 0.6 + light / 8000
        return ratio, (0.75 if day > 10 else 1) / ratio

    events = replayed(tmp_path, {"a": (10, fixed_bus), **others}, 14, sensors=sensors, optimisers=True)
    assert told(events) == [("raised", "a", "low_current")]
    assert (events[0]["day"] > 10, events[0]["power_loss"]) == (True, pytest.approx(0.25, abs=0.02))


def test_a_restart_each_day_changes_no_event_of_a_log(tmp_path):
    arrays = {"a": (10, since(9.5, voltage=0.9, until=13)), "b": (7, morning_shade)}
    whole = replayed(tmp_path, arrays, 17)
    heading, *rows = (tmp_path / "log.csv").read_text().splitlines()
    pieces = []
    for start in range(0, len(rows), 62):
        (tmp_path / "piece.csv").write_text("\n".join([heading, *rows[start : start + 62]]))
        pieces += json_lines(command(tmp_path, "replay", "piece.csv", "--json", "--state", "other").stdout)
    assert len(whole) == 3
    assert [each | {"id": 0, "day": 0} for each in pieces] == [each | {"id": 0, "day": 0} for each in whole]


def test_the_verdicts_and_the_report_show_what_days_have_established(tmp_path):
    replayed(tmp_path, {"a": (10, since(9, voltage=0.9)), "b": (7, morning_shade)}, 14)
    site = tmp_path / "site.toml"
    site.write_text(site.read_text().replace("[site]", "[site]\nlatitude = 45.0\nlongitude = 0.0"))
    [alarm] = json_lines(command(tmp_path, "alarms", "--array", "a", "--json").stdout)
    assert [fault["kind"] for fault in alarm["evidence"]["verdict"]["faults"]] == ["short_circuit"]
    command(tmp_path, "report", "--output", "page.html")
    page = (tmp_path / "page.html").read_text()
    assert ("Shade on b by day and hour" in page, "Shade on a by" in page) == (True, False)
    assert "Shade on b by the place of the sun" in page


@pytest.mark.parametrize(
    ("plant", "expected"),
    [
        ("dead-strings", [("s12", "no_production"), ("s22", "no_production")]),
        ("snow", [("pos", "no_production"), ("neg", "no_production")]),
        ("unequal", [("pv1", "partial_shading")]),
    ],
)
def test_real_plants_raise_what_they_should(shared, tmp_path, plant, expected):
    plants = shared / "cases" / "plants"
    done = command(
        tmp_path, "replay", *plants.glob(f"{plant}.csv*"), "--json", "--config", plants / f"{plant}.toml"
    )
    assert [(event["subject"], event["kind"]) for event in json_lines(done.stdout)] == expected


def test_a_loss_of_current_in_a_real_winter_is_one_alarm(shared, tmp_path):
    plants = shared / "cases" / "plants"
    log = pd.read_csv(next(plants.glob("large.csv*"))).query("time < '2017-02-12'")
    log.loc[log["time"] > "2017-02-02T17", "current"] *= 0.8
    log.to_csv(tmp_path / "log.csv", index=False)
    done = command(tmp_path, "replay", "log.csv", "--json", "--config", plants / "large.toml")
    assert [each["kind"] for each in json_lines(done.stdout) if not each["recurring"]] == ["low_current"]


def test_the_manuals_worked_timeline(tmp_path):
    def a(day, _):
        return 0.9 if 14.5 <= day < 23 else 1.0, 0.97

    def b(day, light):
        return (0.0, 0.0) if 19.416 < day < 20.375 else morning_shade(day, light)

    events = replayed(tmp_path, {"a": (10, a), "b": (7, b)}, 26, minutes=20)
    assert [(*told([each])[0], int(each["day"]) + 1) for each in events] == [
        ("raised", "b", "partial_shading", 4),
        ("raised", "a", "short_circuit", 17),
        ("raised", "b", "no_production", 20),
        ("cleared", "b", "no_production", 21),
        ("cleared", "a", "short_circuit", 26),
    ]
