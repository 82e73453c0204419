"""Commands that only read the store start without scipy and onnxruntime."""

import subprocess
import sys

import pytest

from tests.support.commands import command, flowing
from tests.support.sites import environment, write_site

SCRIPT = """
import atexit, sys
heavy = ("scipy", "onnxruntime")
atexit.register(lambda: print("loaded:", *(name for name in sys.modules if name.startswith(heavy))))
from agent.cli.main import main
main()
"""
# Each value is possible, but no diode gives them all.
UNFITTABLE = {"8.21": "8.55", "30.51": "33.4", "-0.36": "-0.9"}


def replayed(folder, *currents):
    """Store an operating point every five minutes; 14.6 A is healthy."""
    write_site(folder)
    rows = [
        f"2026-06-01T{11 + n // 12}:{n % 12 * 5:02}:00Z,84,{amps},900,45\n" for n, amps in enumerate(currents)
    ]
    days_before = [f"2026-05-{day}T12:00:00Z,84,14.6,900,45\n" for day in range(10, 22)]  # for a trend
    (folder / "points.csv").write_text(
        "time,voltage,current,irradiance,temperature\n" + "".join(days_before + rows)
    )
    command(folder, "replay", "points.csv")


@pytest.fixture(scope="module")
def mended(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mended")
    replayed(folder, *[7.3] * 20, *[14.6] * 20)
    return folder


@pytest.mark.parametrize("name", ["status", "log", "export", "alarms"])
def test_reading_the_store_loads_no_scipy(mended, name):
    words = [sys.executable, "-c", SCRIPT, name, "--config", "site.toml", "--state", "state"]
    done = subprocess.run(
        words, cwd=mended, env=environment(mended), capture_output=True, text=True, check=True
    )
    assert "east" in done.stdout
    assert done.stdout.splitlines()[-1] == "loaded:"


def test_an_unfittable_datasheet_is_reported_by_check_and_hides_no_alarm(tmp_path):
    replayed(tmp_path, *[7.3] * 20)
    text = (tmp_path / "site.toml").read_text()
    for old, new in UNFITTABLE.items():
        text = text.replace(old, new)
    (tmp_path / "site.toml").write_text(text)
    refusal = flowing(command(tmp_path, "check", status=2).stderr)
    assert "line 4" in refusal
    assert "no diode gives" in refusal
    shown = command(tmp_path, "alarms")
    assert "open_string" in shown.stdout
    assert "no diode gives" in flowing(shown.stderr)


def test_a_service_that_reads_no_files_loads_neither_their_reader_nor_a_terminals_styles(tmp_path):
    write_site(tmp_path)
    script = SCRIPT.replace('("scipy", "onnxruntime")', '("scipy", "rich", "drivers.files.reader")')
    words = [sys.executable, "-c", script, "run", "--config", "site.toml", "--state", "state"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, cwd=tmp_path, env=environment(tmp_path), **pipes) as daemon:
        assert any('"running"' in line for line in daemon.stderr)
        daemon.terminate()
        assert daemon.communicate()[0].splitlines() == ["loaded:"]
