"""`--help`, which must show an example and be quick."""

import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from agent.cli.main import COMMANDS, build_app
from tests.support.parsing import commands_in, parse

# Prints the packages that all the help pages together load from outside the standard library.
EVERY_HELP = """
import contextlib, sys
before = set(sys.modules)
from ivwatch.__main__ import main
from agent.cli.main import COMMANDS
for words in ([], *([name] for name in COMMANDS)):
    sys.argv[1:] = [*words, "--help"]
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(sys.stderr):
        main()
print(*{name.partition(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)
"""
HEAVY = {"numpy", "onnxruntime", "pymodbus", "paho", "structlog", "rich", "jinja2", "amqtt"}


@pytest.mark.parametrize("words", [[], *([name] for name in COMMANDS)], ids=str)
def test_the_example_is_on_one_line_and_parses(words):
    shown = CliRunner().invoke(build_app(), [*words, "--help"])
    assert shown.exit_code == 0
    [(program, *arguments)] = commands_in(re.search(r"Example: (.*)\n\n", shown.stdout)[1])
    assert [program, *arguments[: len(words)]] == ["ivwatch", *words]
    parse(arguments)


def test_no_help_loads_anything_heavy():
    done = subprocess.run([sys.executable, "-c", EVERY_HELP], capture_output=True, text=True, check=True)
    assert done.stderr.count("Usage:") == 1 + len(COMMANDS)
    assert "typer" in done.stdout.split()
    assert not HEAVY & set(done.stdout.split())
