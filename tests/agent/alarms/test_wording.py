import pytest

from agent.alarms.plant_wording import condition_notice
from agent.alarms.wording import fault_notice
from agent.messages.words import duration
from models.diagnosis.types import Finding
from models.evidence.cases import Symptom
from models.kinds import KINDS
from models.plant.memory import Condition
from tests.support.sites import array_table, make_site


def notice(kind, loss=0.29, alternatives=(), **extent):
    finding = Finding(kind, 0.9, extent, alternatives)
    return fault_notice(Symptom(finding, loss, 1200))


def test_the_text_says_what_how_much_and_the_cost():
    text = notice("short_circuit", modules=1.0).text
    assert text == "About 1 module is short-circuited; 29 % of power (348 W) is lost."


@pytest.mark.parametrize(
    ("kind", "extent", "words"),
    [
        ("short_circuit", {"modules": 0.33}, "one bypass diode"),
        ("partial_shading", {"modules": 2.0, "depth": 0.6}, "About 2 modules are shaded by about 60 %"),
        ("open_string", {"strings": 2}, "2 strings"),
        ("series_resistance", {"ohms": 3.24}, "3.2 Ω"),
        ("shunt_resistance", {"ohms": 12345.0}, "12345 Ω"),
        ("low_current", {"fraction": 0.3}, "30 % low"),
    ],
)
def test_the_extent_is_in_the_text(kind, extent, words):
    assert words in notice(kind, **extent).text


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_reads_as_a_sentence_even_with_no_figures(kind):
    bare = notice(kind, loss=None)
    assert bare.text[0].isupper()
    assert bare.text.endswith(".")
    assert "None" not in bare.text
    assert len(bare.advice) > 40


def test_alternatives_are_named():
    assert "could also be shade" in notice("short_circuit", alternatives=("partial_shading",)).text


@pytest.mark.parametrize(
    ("kind", "loss", "severity"),
    [
        ("partial_shading", 0.02, "warning"),
        ("partial_shading", 0.05, "minor"),
        ("partial_shading", 0.9, "major"),
        ("short_circuit", 0.02, "major"),
        ("short_circuit", 0.29, "critical"),
        ("line_line", 0.03, "critical"),
        ("line_line", 0.01, "minor"),
    ],
)
def test_severity_follows_hazard_and_loss(kind, loss, severity):
    assert notice(kind, loss).severity == severity


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.2, "0 s"), (61, "1 min 1 s"), (7205, "2 h"), (93600, "1 d 2 h")]
)
def test_durations(seconds, text):
    assert duration(seconds) == text


@pytest.mark.parametrize(
    ("loss", "severity"),
    [
        (0.029, "warning"),
        (0.03, "minor"),
        (0.099, "minor"),
        (0.1, "major"),
        (0.249, "major"),
        (0.25, "critical"),
    ],
)
def test_severity_steps_up_at_3_10_and_25_percent(loss, severity):
    kind = "low_current" if loss < 0.1 else "unexplained"
    assert notice(kind, loss).severity == severity


def test_danger_alone_is_at_most_major_if_another_fault_would_look_the_same():
    assert notice("line_line", 0.05).severity == "critical"
    assert notice("line_line", 0.05, ("short_circuit",)).severity == "major"


@pytest.mark.parametrize(
    ("reference", "severity"),
    [("sisters", "critical"), ("sensor", "critical"), ("past", "major"), ("datasheet", "major")],
)
def test_points_are_critical_only_if_another_input_or_a_sensor_confirms(tmp_path, reference, severity):
    [array] = make_site(tmp_path, array_table()).arrays.values()
    finding = Finding("short_circuit", 1.0, {"modules": 2.0})
    condition = Condition("short_circuit", 0.0, "fault", 0.33, finding=finding, reference=reference)
    assert condition_notice(condition, array).severity == severity
