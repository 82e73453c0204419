"""The manual names all that the product has, and nothing that it has not."""

import ast
import pkgutil
import re
from pathlib import Path

import pytest
from pydantic import BaseModel

from agent.alarms.alarm import ALARM_KINDS
from agent.cli.main import COMMANDS
from agent.config.tables import AlarmsTable, ArrayTable, ModuleTable, MqttSettings, SiteTable, StorageSettings
from drivers import catalog
from drivers.catalog import driver_names
from drivers.mapped import profile, registers
from drivers.mapped.device import ProfileDriver
from drivers.mqtt.topics import InputTopics, StateTopic
from tests.support.manual import PAGES, ROOT, prose, spans, text_of
from tests.support.parsing import flags_of, parser
from tests.support.schemas import validator

LINK = re.compile(r"\[((?:[^][]|\[[^][]*\])*)\]\(([^)#]*)#?([^)]*)\)")
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*")
SOURCES = [path for package in ("agent", "drivers", "models") for path in (ROOT / package).rglob("*.py")]


def anchors(page):
    """Return the anchors of the page's headings, as GitHub makes them."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def unnamed(names, *pages):
    named = {word for page in pages for span in spans(page) for word in (span, *re.findall(r"[\w-]+", span))}
    return sorted(set(names) - named)


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    for _, target, anchor in LINK.findall(prose(page)):
        if "://" not in target:
            path = PAGES[page].parent / (target or page)
            assert path.exists()
            assert not anchor or anchor in anchors(path.name), f"{target}#{anchor}"


def test_the_pages_that_other_files_name_exist():
    others = [*SOURCES, ROOT / "pyproject.toml", *ROOT.glob("systemd/*"), *ROOT.glob("home-assistant/*")]
    named = {page for path in others for page in re.findall(r"docs/[\w/-]+\.md", path.read_text("utf-8"))}
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


@pytest.mark.parametrize("page", PAGES)
def test_a_page_holds_no_marks_of_a_merge(page):
    assert not re.findall(r"^(?:<{7}|={7}|>{7}).*", text_of(page), re.MULTILINE)


def test_the_readme_lists_every_page():
    """Once each. No two pages may have one name, since the tests know them by it."""
    table = prose("README.md").partition("## The manual")[2]
    listed = [ROOT / target for _, target, _ in LINK.findall(table)]
    assert sorted(listed) == sorted((ROOT / "docs").rglob("*.md"))
    assert len(PAGES) == len(listed) + 1


@pytest.mark.parametrize("page", PAGES)
def test_paths_and_flags_in_the_prose_exist(page):
    paths = [span for span in spans(page) if re.fullmatch(r"(agent|drivers|models|tests|docs)/[\w/.]*", span)]
    assert [path for path in paths if not (ROOT / path).exists()] == []
    known = {"--help"}.union(*map(flags_of, (parser(), *parser().commands.values())))
    own = [span for span in spans(page) if span.partition(" ")[0] in COMMANDS or span.startswith("--")]
    assert set(FLAG.findall(" ".join(own))) <= known


def test_the_architecture_lists_the_packages_that_there_are():
    listed = set()
    for first, rest in re.findall(
        r"^\| `((?:agent|drivers|models)[\w.]*)`(.*?) \|", text_of("architecture.md"), re.M
    ):
        listed |= {first, *(first.partition(".")[0] + more for more in re.findall(r"`(\.[\w.]+)`", rest))}
    files = [path for path in ROOT.glob("[adm]*/**/*.*") if path.suffix in (".py", ".toml", ".json", ".onnx")]
    folders = {".".join(path.parent.relative_to(ROOT).parts) for path in files}
    loose = {f"agent.{path.stem}" for path in ROOT.glob("agent/[a-z]*.py")}
    assert (
        listed
        == {name for name in folders if name.partition(".")[0] in ("agent", "drivers", "models")} | loose
    )


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_a_page_with_all_its_flags(name):
    """The flags that several commands share are in commands.md, or for reading data in files.md."""
    [page, *_] = [target for words, target, _ in LINK.findall(prose("commands.md")) if f"`{name}`" in words]
    pages = {Path(page).name or "commands.md", "commands.md", "files.md"}
    assert flags_of(parser().commands[name]) <= set(FLAG.findall(" ".join(map(text_of, pages))))


@pytest.mark.parametrize(
    ("keys", "page"),
    [
        *((keys, "site-file.md") for keys in (SiteTable, ModuleTable, ArrayTable, AlarmsTable)),
        (MqttSettings, "mqtt.md"),
        (StorageSettings, "storage.md"),
    ],
)
def test_each_key_of_the_site_file_has_a_row_with_its_default(keys, page):
    for key, field in keys.model_fields.items():
        row = re.search(rf"^\| [^|]*`{key}`[^|]*\|([^|]*)", prose(page), re.MULTILINE)
        assert row, key
        if not (field.is_required() or field.default is None):
            assert str(field.default).lower().removesuffix(".0") in re.findall(r"[\w.]+", row[1]), key


def test_each_driver_and_its_keys_are_named():
    classes = [ProfileDriver, *map(pkgutil.resolve_name, catalog._BUILT_IN.values()), InputTopics, StateTopic]
    keys = {key for each in classes for key in each.model_fields}
    assert unnamed([*driver_names(), *keys], "devices.md", "inverters.md") == []


def test_each_key_of_a_profile_is_named():
    classes = [each for module in (profile, registers) for each in vars(module).values()]
    tables = [each for each in classes if isinstance(each, type) and issubclass(each, BaseModel)]
    keys = {key for each in tables if each is not BaseModel for key in each.model_fields}
    assert "word_order" in keys
    assert unnamed(keys, "own-devices.md") == []


def test_each_kind_and_reason_is_named():
    reasons = filter(None, validator("verdict").schema["properties"]["reason"]["enum"])
    assert unnamed(ALARM_KINDS, "faults.md") == []
    assert unnamed(reasons, "verdicts.md") == []


@pytest.fixture(scope="module")
def texts_in_the_source():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES)
    constants = (node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return "\0".join(text for text in constants if isinstance(text, str))


def test_troubleshooting_quotes_real_messages(texts_in_the_source):
    quoted = re.findall(r"^\| `([^`]+)` \|", prose("troubleshooting.md"), re.MULTILINE)
    parts = [part.strip() for message in quoted for part in message.split("…")]
    assert len(quoted) > 30
    assert [part for part in parts if part not in texts_in_the_source] == []


def test_nothing_tells_the_user_to_fetch_this_name_from_an_index(texts_in_the_source):
    for text in (texts_in_the_source, *map(text_of, PAGES)):
        assert not re.findall(r"(?:pipx?|uv \w+) (?:install|add)(?: -\S+)* ['\"]?ivwatch", text)
