import csv
import io
import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.pipeline import Pipeline
from agent.store.store import Store
from agent.views.export import text_cell
from models.diagnosis.types import Measurement
from models.evidence.timing import Moment
from models.physics.array import simulate
from tests.support.commands import command
from tests.support.plant import ARRAY
from tests.support.records import NOON, verdict
from tests.support.sites import json_lines, make_site


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_diagnose_gives_an_export_the_same_verdicts(roof, tmp_path):
    period = "--since", "2026-06-11"
    command(roof, "export", *period, "--output", tmp_path / "out.csv.gz")
    again = json_lines(command(roof, "diagnose", tmp_path / "out.csv.gz", "--json").stdout)
    stored = json_lines(command(roof, "export", *period, "--verdicts", "--json").stdout)
    keys = "curve", "array", "time", "status", "reason", "irradiance", "temperature", "measured"
    assert len(stored) == 2 * 25 * 3
    assert [[each[key] for key in keys] for each in again] == [[each[key] for key in keys] for each in stored]


def test_what_could_not_be_judged_stays_so(tmp_path):
    curve = simulate(ARRAY, 800.0, 40.0, points=50)
    good = Measurement(curve.voltage, curve.current, 800.0, 40.0)
    point = replace(good, voltage=np.array([60.0]), current=np.array([9.0]))
    odd = [
        good,
        replace(good, irradiance_range=(700.0, 900.0)),
        replace(good, flaw='=HYPERLINK("x");+1'),
        replace(good, irradiance=None, temperature=None),
        replace(good, current=np.where(curve.voltage > 100, -np.inf, curve.current)),
        replace(good, voltage=np.empty(0), current=np.empty(0)),
        replace(point, tracking=False),
        replace(point, irradiance_range=(700.0, 900.0)),
    ]
    with Store(tmp_path / "state", "roof") as store:
        first = []
        pipeline = Pipeline(make_site(tmp_path), store, on_verdict=first.append)
        for number, each in enumerate(odd):
            time = NOON + timedelta(minutes=number)
            pipeline.take("east", Moment(time, time.timestamp()), each, ())
    command(tmp_path, "export", "--output", "out.csv")
    again = json_lines(command(tmp_path, "diagnose", "out.csv", "--json").stdout)
    assert [each["status"] for each in again] == [each.status for each in first]
    assert (again[1]["reason"], again[3]["inferred"]) == (
        "unstable_irradiance",
        ["irradiance", "temperature"],
    )
    for flags in ([], ["--verdicts"]):
        cells = re.split("[,;\n]", command(tmp_path, "export", *flags).stdout)
        assert not [cell for cell in cells if re.match(r'"*([=+@]|-\D)', cell)]


@given(st.text('=+-@;\t\r\n "a1'))
def test_no_part_of_a_text_begins_a_formula(text):
    assert not any(part.lstrip(' "').startswith(tuple("=+-@\t\r")) for part in text_cell(text).split(";"))


def test_verdicts_without_points_are_counted_and_can_be_had(tmp_path):
    with Store(tmp_path / "state", "roof") as store:
        store.record(verdict(kind="short_circuit", power=1000.0))
    done = command(tmp_path, "export")
    assert (rows(done.stdout), "Left out 1 verdict" in done.stderr) == ([], True)
    [row] = rows(command(tmp_path, "export", "--verdicts").stdout)
    assert (row["faults"], row["extent"], row["stc_pmp"]) == ("short_circuit", "modules=1", "1000.0")


@pytest.mark.parametrize(
    ("array", "name"), [("snow", "snow-points.csv"), ("resistor", "resistor-onset-points.csv")]
)
def test_measured_points_make_the_round_trip(shared, tmp_path, array, name):
    site = "--config", shared / "data" / "site.toml"
    command(tmp_path, "replay", shared / "data" / name, "--array", array, *site)
    command(tmp_path, "export", "--output", "out.csv")
    first = json_lines(
        command(tmp_path, "diagnose", shared / "data" / name, "--array", array, *site, "--json").stdout
    )
    again = json_lines(command(tmp_path, "diagnose", "out.csv", *site, "--json").stdout)
    assert [(each["time"], each["status"]) for each in again] == [
        (each["time"], each["status"]) for each in first
    ]
