"""The manual's commands. Each page's are run in order, in a scratch folder with emulated devices.

Whatever host an example names, it gets a broker of the test's own. What needs root or takes long is
checked as far as it can be without running, and a program that is not known here fails.
"""

import gzip
import importlib.util
import re
import shutil
import signal
import subprocess
import tomllib
from contextlib import ExitStack, suppress
from functools import cached_property

import pytest

from tests.support.commands import command
from tests.support.manual import PAGES, ROOT, blocks, spans
from tests.support.mosquitto import Mosquitto, program, wait_until
from tests.support.parsing import commands_in, flags_of, parse, parser
from tests.support.plant import Plant
from tests.support.publishing import certificate, tls_config
from tests.support.schemas import check_message
from tests.support.sites import array_table, table, write_site
from tests.support.surveys import write_scans

SYSTEM = {".", "adduser", "apt", "cd", "install", "journalctl", "mkdir", "systemctl", "systemd-analyze"}
EDITORS = {"$EDITOR", "sudoedit"}
EXPORT = "Time,Vpv1(V),Ipv1(A),Vpv2(V),Ipv2(A)\n" + "".join(
    f"2026-06-01 {hour}:00,351.2,7.41,349.9,7.38\n" for hour in range(10, 15)
)
SHORTENED = {"demo": ["--duration", "0.1"], "run": ["--once"], "simulate": ["--count", "12"]}


def check_unrun(words):
    """Check a command that a test cannot run."""
    name, arguments = words[0].removeprefix(".venv/bin/"), words[1:]
    if name == "make":
        assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
    elif name == "pip":
        # An index would give whatever a stranger has put there under this project's name.
        [extras] = re.fullmatch(r"install \.(?:\[(.+)\])?", " ".join(arguments)).groups("")
        known = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
        assert set(filter(None, extras.split(","))) <= set(known)
    elif name in ("python", "python3"):
        assert arguments[0] == "-m"
        assert importlib.util.find_spec(arguments[1].removesuffix(".NAME"))
    elif name == "pytest":
        assert (ROOT / arguments[0]).exists()
    elif "/" in name:
        script = (ROOT / name).read_text()
        assert all(word in script for word in arguments if word.startswith("--"))
    else:
        assert name in SYSTEM | EDITORS, f"nothing checks {name}"


class Reader(ExitStack):
    """Someone who types a page's examples."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self._plant = self.enter_context(Plant())
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
            self.callback(signal.signal, number, signal.getsignal(number))

    def describe_site(self, *tables):
        others = array_table("west", modules_per_string=6, strings=1), array_table("carport")
        write_site(self.folder, self._plant.tables(), *others, *tables)

    def type(self, words):
        assert not any(word.startswith("/") for word in words) or words[0] not in ("ivwatch", "$EDITOR")
        if words[0] == "ivwatch":
            parse(words[1:])
            self._ivwatch([word.replace("~/", f"{self.folder}/") for word in words[1:]])
        elif words[0] in ("mosquitto_pub", "mosquitto_sub"):
            self._mosquitto(words)
        elif words[0] in EDITORS and words[1].endswith("site.toml"):
            self.describe_site()
        else:
            check_unrun(words)

    @cached_property
    def _broker(self):
        """Its `port` has TLS, and its `open_port` none."""
        certificate(self.folder, "ca")
        certificate(self.folder, "server", "ca")
        patch = self.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SSL_CERT_FILE", str(self.folder / "ca.crt"))
        return self.enter_context(Mosquitto(self.folder, tls_config(self.folder, "server")))

    def _ivwatch(self, words):
        if words[0] == "watch":
            self._watch(words)
            return
        # Of two equal flags, the last counts.
        more = SHORTENED.get(words[0], [])
        if words[0] in ("train", "evaluate") and not any(".csv" in word for word in words):
            more = SHORTENED["simulate"]
        command(self.folder, *(word for word in words if word != "--follow"), *more)

    def _watch(self, words):
        port = self._broker.port if "--tls" in words else self._broker.open_port
        self.describe_site(table("mqtt", host="127.0.0.1", port=self._broker.open_port))
        if "--host" in words or "--port" in words:
            words = [*words, "--host", "127.0.0.1", "--port", port]
        with suppress(AssertionError):  # a busy machine may take longer to connect
            command(self.folder, *words, "--duration", 0.2)
            return
        command(self.folder, *words, "--duration", 10)

    def _mosquitto(self, words):
        words[words.index("-h") + 1] = "127.0.0.1"
        line = [program(words[0]), *words[1:], "-p", str(self._broker.open_port)]
        if words[0] == "mosquitto_sub":
            subprocess.run([*line, "-E"], check=True)
            return
        with self._broker.subscribe("ivwatch/#") as subscriber:
            subprocess.run(line, check=True)
            topic, text, _ = wait_until(lambda: subscriber.messages)[0]
        check_message(topic, text)


@pytest.fixture(scope="module")
def belongings(roof, tmp_path_factory):
    """The roof's site and history, and the files that the examples expect a user to have."""
    folder = shutil.copytree(roof, tmp_path_factory.mktemp("manual") / "roof")
    shutil.copytree(folder / "state", folder / "history")
    east = "simulate", "--array", "east"
    command(folder, *east, "--fault", "healthy", "--count", 8, "--output", "first-week.csv")
    week = (folder / "first-week.csv").read_bytes()
    (folder / "sweeps.csv.gz").write_bytes(gzip.compress(week))
    for name in ("exports", ".IV_Swinger2"):
        (folder / name).mkdir()
        (folder / name / "curves.csv").write_bytes(week)
    write_scans(folder / "scans.csv")
    (folder / "scope.txt").write_text("s\tCh A\tCh B\n0.1\t0\t8120\n0.2\t80\t7610\n0.3\t105\t0\n")
    (folder / ".mqtt-password").write_text("secret")
    return folder


def without_sudo(script):
    return [words[1:] if words[0] == "sudo" else words for words in commands_in(script)]


@pytest.mark.parametrize("page", dict.fromkeys(block.page for block in blocks("sh")))
def test_the_examples_run_in_order(page, belongings, tmp_path):
    script = "".join(block.text for block in blocks("sh", page))
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    with Reader(tmp_path) as reader:
        if "ivwatch init" not in script:
            shutil.copytree(belongings, tmp_path, dirs_exist_ok=True)
            reader.describe_site()
        (tmp_path / "export.csv").write_text(EXPORT)
        for words in without_sudo(script):
            print(*words)
            reader.type(words)
            for flag in {"--output", "--plot"} & set(words):
                assert (tmp_path / words[words.index(flag) + 1]).stat().st_size > 200


@pytest.mark.parametrize("page", PAGES)
def test_commands_in_the_prose_exist(page):
    """These may be a part of a line, so only the command and its flags are checked."""
    programs = r"(sudo |\w+=\S+ )?(ivwatch|make|pip|pytest|\S*python3?|systemd/\S+|\.ci/\S+) "
    for span in spans(page):
        if re.match(programs, f"{span} ") and " " in span:
            [words] = without_sudo(re.sub(r"^\w+=\S+ ", "", span))
            if words[0] != "ivwatch":
                check_unrun(words)
            elif words[1] not in ("COMMAND", "...", "--version"):
                flags = {word for word in words if word.startswith("--")} - {"--help"}
                assert flags <= flags_of(parser().commands[words[1]]), span
