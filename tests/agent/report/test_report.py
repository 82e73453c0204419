import base64
import re
import shutil
from dataclasses import replace
from datetime import timedelta
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from agent.report import content
from agent.report.charts import MOST_COLUMNS, hour_map
from agent.report.series import OUTCOMES, gather
from agent.report.sweep import draw_power
from agent.store.documents import Documents
from agent.store.reader import Reader
from agent.store.store import Store
from agent.views.explanation import Explainer
from models.physics.array import simulate
from tests.support.commands import command, flowing, in_zone
from tests.support.plant import ARRAY, OPEN
from tests.support.records import NOON, alternating, measurement, verdict
from tests.support.sites import json_lines, make_site, write_site


def pictures(page):
    """Return the text in each of the page's pictures."""
    sources = re.findall(r'<img src="data:image/svg\+xml;base64,([^"]+)"', page)
    return [flowing(" ".join(ElementTree.fromstring(base64.b64decode(each)).itertext())) for each in sources]


def write_sweep(folder, voltage, current):
    (folder / "sweep.csv").write_text(
        "voltage,current\n" + "".join(f"{v},{i}\n" for v, i in zip(voltage, current, strict=True))
    )
    write_site(folder)
    return "sweep.csv", "--irradiance", 800, "--temperature", 40


def test_files_in_any_order_give_the_stores_alarms_and_leave_it_alone(roof, tmp_path):
    chosen = "--array", "west"
    command(roof, "export", *chosen, "--output", tmp_path / "west.csv")
    header, *rows = (tmp_path / "west.csv").read_text().splitlines()
    newest_first = sorted(rows, key=lambda row: row.partition(",")[0], reverse=True)
    (tmp_path / "west.csv").write_text("\n".join([header, *newest_first]))
    before = (roof / "state" / "ivwatch.db").read_bytes()
    done = command(roof, "report", tmp_path / "west.csv", "--output", tmp_path / "page.html", "--json")
    [summary] = json_lines(done.stdout)
    alarms = json_lines(command(roof, "alarms", *chosen, "--json").stdout)
    assert (summary["verdicts"], summary["alarms"]) == (12 * 25, len(alarms))
    page = (tmp_path / "page.html").read_text()
    assert all(alarm["text"] in page for alarm in alarms)
    titles = [
        re.search("Energy by|I-V|P-V|around the alarm|at STC|day and hour|PCA plane", text)[0]
        for text in pictures(page)
    ]
    assert titles == ["Energy by"] + ["I-V", "P-V", "around the alarm"] * len(alarms) + [
        "at STC",
        "at STC",  # the slopes
        "day and hour",
        "PCA plane",
        "I-V",
    ]
    assert (roof / "state" / "ivwatch.db").read_bytes() == before


def test_files_are_judged_against_the_baseline(roof, tmp_path):
    folder = shutil.copytree(roof, tmp_path / "roof")
    command(folder, "baseline", "--array", "carport")
    command(folder, "export", "--array", "carport", "--since", "2026-06-12", "--output", "day.csv")
    assert "judged against its baseline" in flowing(command(folder, "report", "day.csv").stdout)


def test_one_faulty_sweep_is_pictured_though_it_raises_no_alarm(tmp_path):
    curve = simulate(ARRAY, 800.0, 40.0, OPEN)
    page = command(tmp_path, "report", *write_sweep(tmp_path, curve.voltage, curve.current)).stdout
    assert "east: open string</a> is in 1 verdict" in page
    assert "50 % lost" in pictures(page)[1]
    assert "have no time" in page


def test_without_a_site_file_or_verdicts_there_is_still_a_page(tmp_path):
    with Store(tmp_path / "state", "roof") as store:
        assert "No verdict in this period" in command(tmp_path, "report").stdout
        store.record(verdict(), measurement())
    page = command(tmp_path, "report").stdout
    assert "there are no expected curves" in page
    assert "I-V" in pictures(page)[-1]


def test_pictures_and_rows_are_bounded(tmp_path, monkeypatch):
    for name, most in {"MOST_CARDS": 2, "MOST_HISTORIES": 1}.items():
        monkeypatch.setattr(content, name, most)
    with Store(tmp_path / "state", "roof") as store:
        for number in range(600):
            store.record(verdict(f"s{number}"), measurement())
        store.record(
            changes=alternating(2, subject="s7", kind="line_line") + alternating(1200, subject="s400")
        )
    page = command(tmp_path, "report").stdout
    # The one alarm of its kind is older than six hundred of another.
    assert re.findall("<h3>(.*?)</h3>", page)[:2] == ["s400: short circuit", "s7: line-line fault"]
    assert page.count("<article") == 3
    assert page.count('<th scope="row">') == 2 * content.MOST_ROWS
    assert len(page) < 1e6


def test_recurring_shade_has_one_card_beside_other_shade(tmp_path):
    shade = alternating(2, kind="partial_shading")
    daily = alternating(2, kind="partial_shading", recurring=True)
    with Store(tmp_path / "state", "roof") as store:
        store.record(changes=[*shade, *daily, *daily, *shade])
    headings = re.findall("<h3>east: (.*?)</h3>", command(tmp_path, "report").stdout)
    assert sorted(headings) == ["partial shading", "partial shading", "recurring shade"]


def series_of(verdicts):
    return gather(verdicts)["east"]


def test_the_map_has_local_hours_and_ignores_a_stray_fault():
    stray = [verdict(seconds=60 * n, kind="open_string" if n == 0 else None) for n in range(12)]
    lasting = [verdict(seconds=3600 + 60 * n, kind="open_string" if n < 4 else None) for n in range(12)]
    with in_zone("JST-9"):
        cells, _, _ = hour_map(series_of(stray + lasting))
    assert [OUTCOMES[code] for code in cells[21:23, -1]] == ["healthy", "open_string"]


def test_years_share_the_maps_columns_and_one_bad_day_still_shows():
    cells, _, stride = hour_map(
        series_of(
            verdict(seconds=86400 * day, kind="line_line" if day == 1000 else None) for day in range(3000)
        )
    )
    assert (cells.shape[1] <= MOST_COLUMNS, stride) == (True, 9)
    assert np.argwhere(cells == OUTCOMES.index("line_line")).tolist() == [[cells[:, 0].argmin(), 1000 // 9]]


@pytest.mark.parametrize(
    "span", [timedelta(seconds=1), timedelta(days=2), timedelta(days=100), timedelta(days=20_000)]
)
def test_any_span_of_time_is_drawn(tmp_path, span):
    with Store(tmp_path / "state", "roof") as store:
        for time in (NOON + span, NOON):
            store.record(verdict().model_copy(update={"time": time}))
    done = command(tmp_path, "report")
    power, hours, _ = pictures(done.stdout)
    assert f"{NOON + span:%Y-%m-%d}" in power
    assert "day and hour" in hours


def test_the_drawing_holds_the_measured_the_expected_and_the_fitted_power(tmp_path):
    curve = simulate(ARRAY, 900.0, 45.0, OPEN)
    with Store(tmp_path / "state", "roof") as store:
        store.record(
            verdict(kind="open_string"), replace(measurement(), voltage=curve.voltage, current=curve.current)
        )
    reader = Reader(tmp_path / "state")
    evidence = Explainer(reader, Documents({}), make_site(tmp_path), print).of(
        next(reader.verdicts(measurements=True))
    )
    axes = Figure().subplots()
    draw_power(axes, evidence.curves, evidence.verdict)
    peaks = {line.get_label(): max(line.get_ydata()) for line in axes.lines if line.get_label()[0] != "_"}
    half = curve.peak_power
    assert peaks == pytest.approx({"measured": half, "expected": 2 * half, "fitted fault": half}, rel=0.03)


def test_plot_draws_the_costliest_sweep_and_leaves_the_verdicts_as_they_are(roof, tmp_path):
    command(roof, "export", "--since", "2026-06-12", "--array", "east", "--output", tmp_path / "day.csv")
    plain = command(roof, "diagnose", tmp_path / "day.csv", "--json").stdout
    assert (
        command(roof, "diagnose", tmp_path / "day.csv", "--json", "--plot", tmp_path / "a.svg").stdout
        == plain
    )
    text = " ".join(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    for words in ("east: partial_shading", "2026-06-12 09:30", "fitted fault", "% lost"):
        assert words in text


@pytest.mark.parametrize(
    "current", [np.zeros(30), np.full(30, 9.9e37), np.linspace(13, -1, 30), np.array([9.0])]
)
def test_plot_draws_whatever_was_measured(tmp_path, current):
    sweep = write_sweep(tmp_path, np.linspace(60, 100, len(current)), current)
    command(tmp_path, "diagnose", *sweep, "--plot", "a.PNG")
    assert imread(tmp_path / "a.PNG").std() > 0.02


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["diagnose", "none.csv", "--plot", "a.jpg"], "must end in .png or .svg"),
        (["diagnose", "none.csv", "--plot", "nowhere/a.png"], "no folder nowhere"),
        (["report", "--json"], "--output"),
        (["report", "--irradiance", "800"], "but no file"),
        (["report", "none.csv", "--output", "site.toml"], "would be lost"),
    ],
)
def test_a_wrong_call_is_refused_before_any_work(tmp_path, words, complaint):
    write_site(tmp_path)
    assert complaint in command(tmp_path, *words, status=2).stderr
