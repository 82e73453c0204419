"""The manual's fenced blocks other than commands: files, payloads and samples of output."""

import configparser
import json
import re
import tomllib

import pytest
from paho.mqtt.client import topic_matches_sub

from agent.config.site import TABLES, load_site
from tests.support.commands import command, flowing
from tests.support.manual import PAGES, ROOT, blocks, example, prose, spans
from tests.support.mosquitto import Mosquitto
from tests.support.publishing import login_config, publishing
from tests.support.records import change
from tests.support.schemas import validator
from tests.support.sites import HEAD, array_table, json_lines, table, write_site

SITE_FILES = [block for block in blocks("toml") if tomllib.loads(block.text).keys() <= set(TABLES)]
SCHEMA_BY_KEY = {"event": "event", "source": "verdict", "command": "command", "versions": "health"}


def test_no_block_goes_unchecked():
    """One that is no command, payload, data file or site file needs a test that fetches it by `example`."""
    sources = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    fetched = {example(*call) for call in re.findall(r'example\(\s*"(\S+\.md)",\s*"(.+?)"', sources)}
    unchecked = [
        str(block)
        for block in blocks()
        if block.language not in ("sh", "json", "csv")
        and block not in SITE_FILES
        and block.text not in fetched
    ]
    assert unchecked == []
    assert [page for page in PAGES if re.search("```|~~~", prose(page))] == []


@pytest.mark.parametrize("block", SITE_FILES, ids=str)
def test_a_site_file_loads(block, tmp_path):
    text, given = block.text, tomllib.loads(block.text)
    if "site" not in given:
        # A part of a file is completed: its arrays get a module and a layout.
        arrays = given.pop("arrays", {"east": {}})
        text = HEAD + "".join(array_table(name, **keys) for name, keys in arrays.items())
        text += "".join(table(f"devices.{name}", **keys) for name, keys in given.pop("devices", {}).items())
        text += "".join(table(name, **keys) for name, keys in given.items())
    (tmp_path / "site.toml").write_text(text)
    (tmp_path / "combiner.toml").write_text(example("own-devices.md", "# combiner.toml"))
    assert load_site(tmp_path / "site.toml", check_models=False).warnings == ()


@pytest.mark.parametrize("block", blocks("json"), ids=str)
def test_a_payload_meets_its_schema(block):
    payload = json.loads(block.text)
    [name] = [name for key, name in SCHEMA_BY_KEY.items() if key in payload]
    validator(name).validate(payload)


@pytest.mark.parametrize("block", blocks("csv"), ids=str)
def test_a_data_file_is_read_with_its_time_and_weather(block, tmp_path):
    write_site(tmp_path)
    (tmp_path / "data.csv").write_text(block.text, encoding="utf-8")
    done = command(tmp_path, "diagnose", "data.csv", "--json")
    first = json_lines(done.stdout)[0]
    assert (first["source"], first["irradiance"], first["time"][:7]) == ("curve", 912, "2026-06")
    assert first["temperature"] == pytest.approx(48.2, abs=0.05)


def without_numbers(text):
    return flowing(re.sub(r"[-+]?\d+(\.\d+)?( [kMG](?=[WB]))? ?", "#", text))


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (example("inspection.md", "roof:"), ["status"]),
        (example("inspection.md", "MAJOR"), ["alarms"]),
        (example("inspection.md", "time"), ["log", "--array", "west", "--since", "2026-06-10T11:30"]),
    ],
    ids=["status", "alarms", "log"],
)
def test_a_sample_of_output_has_the_real_words(roof, sample, words):
    assert without_numbers(sample) in without_numbers(
        command(roof, *words).stdout.replace(" --state state", "")
    )


def test_the_acl_lets_an_agent_deliver(tmp_path):
    (tmp_path / "acl").write_text(example("mqtt.md", "user roof"))
    (tmp_path / "password").write_text("secret")
    login = {"username": "roof", "password_file": tmp_path / "password", "protocol": "5"}
    with (
        Mosquitto(tmp_path, login_config(tmp_path, "roof", "secret") + f"acl_file {tmp_path}/acl") as broker,
        publishing(tmp_path, broker.port, **login) as (store, publisher),
    ):
        store.record(changes=[change()])
        assert publisher.flush()
        assert "ivwatch/roof/alarms/east/short_circuit" in broker.retained()


def test_the_telegraf_recipe_names_what_a_verdict_has():
    [consumer] = tomllib.loads(example("integrations.md", "[[inputs.mqtt_consumer]]"))["inputs"][
        "mqtt_consumer"
    ]
    verdict = json.loads(blocks("json", "verdicts.md")[0].text)
    fields = {*verdict, *(f"faults_0_{key}" for key in verdict["faults"][0])}
    assert {*consumer["tag_keys"], *consumer["json_string_fields"], consumer["json_time_key"]} <= fields
    assert topic_matches_sub(consumer["topics"][0], "ivwatch/roof/verdicts/east")


def test_the_credential_has_one_name_throughout():
    unit = configparser.ConfigParser()
    unit.read_string(example("installation.md", "[Service]"))
    name, path = unit["Service"]["LoadCredential"].split(":")
    assert f'password_credential = "{name}"' in spans("installation.md")
    assert any(f"sudoedit {path}" in block.text for block in blocks("sh", "installation.md"))
