import subprocess
import sys

import pytest

from agent.system.errors import JobError, UsageError, require_extra
from agent.system.output import open_output
from agent.system.times import parse_duration


def loaded_by(module):
    script = f"import sys, {module}; print(*sys.modules)"
    return set(
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout.split()
    )


def test_the_daemon_loads_no_extra():
    assert not loaded_by("agent.daemon") & {
        "scipy.stats",
        "pandas",
        "pvlib",
        "sklearn",
        "matplotlib",
        "amqtt",
    }


def test_a_missing_extra_is_named():
    with pytest.raises(JobError, match=r"pip install '\.\[report\]'"), require_extra("report"):
        __import__("a_package_that_is_not_installed")


def test_a_failed_command_leaves_the_old_output_and_no_empty_file(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), open_output(tmp_path / "new.txt") as out:
        print(1 / 0, file=out)
    with pytest.raises(ZeroDivisionError), open_output(path) as out:
        print("new", out.flush(), 1 / 0, file=out)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("out.txt", "old")]


def test_the_output_of_a_command_that_runs_on_can_be_followed(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old\n")
    with open_output(path, live=True) as out:
        print("new", file=out, flush=True)
        assert path.read_text() == "old\nnew\n"


@pytest.mark.parametrize(
    ("text", "seconds"), [("3d", 259200), ("1h30m", 5400), ("0.5 s", 0.5), ("90min", 5400)]
)
def test_durations(text, seconds):
    assert parse_duration(text, "--for") == seconds


@pytest.mark.parametrize("text", ["", "3", "-1h", "3 days ago", "1e9s"])
def test_an_unreadable_duration_names_its_flag(text):
    with pytest.raises(UsageError, match="--for"):
        parse_duration(text, "--for")
