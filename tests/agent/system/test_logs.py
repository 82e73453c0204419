import json
import os
import pty
import subprocess
import sys

SCRIPT = """
import logging, numpy, structlog
from agent.system.logs import configure_logging
configure_logging()
log = structlog.get_logger()
log.debug("hidden")
log.info("verdict", loss=float("nan"), power=numpy.float32(1.5), text="a\\x1b[2J\\nb")
logging.getLogger("library").warning("odd %s", "thing")
logging.getLogger("pymodbus.logging").error("no response")
def fail(password):
    raise OSError("refused")
try:
    fail("".join(["hun", "ter2"]))
except OSError:
    log.exception("failed")
"""


def run(stream, **environment):
    subprocess.run([sys.executable, "-c", SCRIPT], stderr=stream, env=os.environ | environment, check=True)


def logged(path, journal):
    with path.open("w") as file:
        stream = os.fstat(file.fileno())
        run(file, JOURNAL_STREAM=f"{stream.st_dev}:{stream.st_ino if journal else 0}")
    return path.read_text()


def test_lines_are_strict_json_with_no_local_variables(tmp_path):
    text = logged(tmp_path / "log", journal=False)
    verdict, library, failure = map(json.loads, text.splitlines())
    assert (verdict["loss"], verdict["power"], verdict["level"]) == (None, 1.5, "info")
    assert (library["event"], library["logger"]) == ("odd thing", "library")
    assert "OSError: refused" in failure["exception"]
    assert "hunter2" not in text


def test_the_journal_gets_priorities(tmp_path):
    assert [line[:4] for line in logged(tmp_path / "log", journal=True).splitlines()] == [
        "<6>{",
        "<4>{",
        "<3>{",
    ]


def test_a_terminal_gets_readable_lines_that_cannot_steer_it():
    screen, terminal = pty.openpty()
    run(terminal, NO_COLOR="1")
    text = os.read(screen, 4096).decode()
    os.close(screen)
    os.close(terminal)
    assert text.split()[1:4] == ["info", "verdict", "power=1.5"]
    assert "\x1b" not in text


def test_a_log_on_a_full_disk_stops_nothing():
    script = SCRIPT + "print('done', flush=True)"
    with open("/dev/full", "w") as full:  # noqa: PTH123
        assert (
            subprocess.run([sys.executable, "-c", script], stderr=full, stdout=subprocess.PIPE).stdout
            == b"done\n"
        )
