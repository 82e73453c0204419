import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.config.problems import SiteError
from agent.config.settings import DeviceRef
from agent.config.site import load_site
from models.evidence.timing import Delays
from tests.support.sites import HEAD, array_table, make_site, table, write_site

TRACER = table("devices.tracer", driver="opet", port="/dev/ttyUSB0", unit=1)
INVERTER = table("devices.sma", driver="sunspec", port="tcp://inverter.example:502", unit=1)


def problems(folder, text):
    path = folder / "site.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(SiteError) as caught:
        load_site(path)
    assert all(line.startswith(f"{path}: ") for line in str(caught.value).splitlines())
    return caught.value.problems


def test_a_datasheet_and_a_layout_are_enough(tmp_path):
    site = make_site(tmp_path)
    east = site.arrays["east"]
    assert (site.name, site.alarms, site.mqtt) == ("roof", Delays(3, 60, 3), None)
    assert (east.interval, east.min_irradiance, east.polled) == (300, 200, False)
    assert (east.array.modules_per_string, east.array.strings, east.array.module.datasheet.isc) == (
        3,
        2,
        8.64,
    )


def test_points_come_between_sweeps_or_else_at_the_interval(tmp_path):
    both = array_table("both", tracer="tracer", inverter="sma:2")
    site = make_site(tmp_path, TRACER, INVERTER, both, array_table("alone", inverter="sma:1"))
    assert site.arrays["both"].inverter == DeviceRef("sma", "2")
    assert (site.arrays["both"].point_interval, site.arrays["alone"].point_interval) == (60, 300)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_a_windows_editor_loads(tmp_path, encoding):
    path = tmp_path / "site.toml"
    path.write_bytes((HEAD + array_table() + "# 25 °C\n").replace("\n", "\r\n").encode(encoding))
    assert list(load_site(path).arrays) == ["east"]


def test_every_mistake_is_told_at_once_with_its_line(tmp_path):
    text = (
        HEAD.replace("-0.36", "-0.136")
        + array_table(module="fl6", strings=0, tracer="tracr", intervall=5)
        + TRACER.replace("unit", "unti")
        + table("alarm", raise_after=2)
        + table("mqtt", port=99999)
    )
    lines = text.splitlines()
    found = problems(tmp_path, text)
    for key, words in {
        "modules.fl60.voc_coefficient": "V/K",
        "arrays.east.module": '"fl60"',
        "arrays.east.strings": "1",
        "arrays.east.tracer": '"tracer"',
        "arrays.east.intervall": '"interval"',
        "devices.tracer.unti": '"unit"',
        "alarm": '"alarms"',
        "mqtt.port": "65535",
    }.items():
        [(place, _, cause)] = [p.split(": ", 2) for p in found if p.split(": ")[1] == key]
        assert words in cause
        assert key.rpartition(".")[2] in lines[int(place.removeprefix("line ")) - 1]


def test_a_misspelt_key_is_one_mistake(tmp_path):
    [problem] = problems(tmp_path, HEAD.replace("bypass_diodes", "bypass_diode") + array_table())
    assert "bypass_diodes" in problem


@pytest.mark.parametrize("name", ["a/b", "a+", "#", "", "$SYS"])
def test_a_name_that_would_break_a_topic_is_refused(tmp_path, name):
    text = HEAD.replace('"roof"', f'"{name}"') + array_table(f'"{name}"')
    assert ["MQTT topic" in problem for problem in problems(tmp_path, text)] == [True, True]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD, "there is no array"),
        (HEAD + "[arrays.east\n", "line 13"),
        (HEAD + table("arrays", module="fl60"), "[arrays.NAME]"),
        (HEAD + array_table(strings=True), "arrays.east.strings"),
        (HEAD + array_table() + "interval = nan\n", "finite"),
        (HEAD + array_table(model="gone.onnx"), "gone.onnx"),
        (HEAD + array_table(irradiance="tracer") + TRACER, "cannot serve as irradiance"),
        (HEAD.encode() + b"# 25 \xb0C\n", "line 13: not UTF-8"),
    ],
)
def test_a_mistake_names_its_cause(tmp_path, text, words):
    assert words in "\n".join(problems(tmp_path, text))


def test_a_misplaced_password_is_not_repeated(tmp_path):
    mqtt = table("mqtt", password="hunter2", password_credential="hunter2 !", port="hunter2")
    assert "hunter2" not in "".join(problems(tmp_path, HEAD + array_table() + mqtt))


def test_a_model_is_found_beside_the_site_file(tmp_path):
    (tmp_path / "east.onnx").touch()
    assert make_site(tmp_path, array_table(model="east.onnx")).arrays["east"].model == tmp_path / "east.onnx"


VALUES = st.sampled_from(
    ["0", "-1", "1e308", "1e-320", "nan", "true", '""', '"a:"', "[]", "{}", "9" * 30, "1979-05-27"]
)


@given(st.integers(0, 200), VALUES, st.binary(max_size=3))
def test_any_file_ends_in_a_site_or_a_site_error(tmp_path_factory, index, value, noise):
    path = write_site(tmp_path_factory.mktemp("site"), array_table(tracer="tracer", interval=1), TRACER)
    lines = path.read_bytes().splitlines()
    key = lines[index % len(lines)].partition(b"=")[0].strip(b"[]")
    lines[index % len(lines)] = key + b"=" + value.encode() + (noise if index % 5 == 0 else b"")
    path.write_bytes(b"\n".join(lines))
    with contextlib.suppress(SiteError):
        assert load_site(path).arrays


def test_a_decomposed_accent_is_the_same_name(tmp_path):
    assert list(make_site(tmp_path, array_table('"su\u0308d"')).arrays) == ["s\u00fcd"]


def test_a_model_that_is_yet_to_be_trained_may_be_named(tmp_path):
    site = load_site(write_site(tmp_path, array_table(model="east.onnx")), check_models=False)
    assert site.arrays["east"].model == tmp_path / "east.onnx"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "cells\u00a0= 60",
            r"line 1, column 6\): there is a no-break space \(U\+00A0\); replace it with a plain",
        ),
        ("name = “roof”", "there is a left double quotation mark"),
        ("voc_coefficient = −0.3", "there is a minus sign"),
        ("a." * 100_000 + "b = 1", "line 1: a key has more than 16 parts"),
        ("[" + '"a".' * 100_000 + "b]", "line 1: a key has more than 16 parts"),
        ("x = " + "{a = " * 5000 + "1" + "}" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:16],
)
def test_pasted_characters_and_absurd_depth_are_named(tmp_path, line, message):
    (tmp_path / "site.toml").write_text(line + "\n")
    with pytest.raises(SiteError, match=message):
        load_site(tmp_path / "site.toml")
