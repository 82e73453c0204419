import re
import subprocess
from pathlib import Path

from tests.support.mosquitto import program

FOLDER = Path(__file__).parents[2] / "systemd"


def analyze(*arguments):
    return subprocess.run([program("systemd-analyze"), *arguments], capture_output=True, text=True)


def test_systemd_accepts_the_unit_and_would_notice_a_slip(tmp_path):
    # The program must exist for the check.
    text = (FOLDER / "ivwatch.service").read_text().replace("/opt/ivwatch/current/bin/ivwatch", "/bin/true")
    unit = tmp_path / "ivwatch.service"
    unit.write_text(text)
    done = analyze("verify", "--recursive-errors=no", unit)
    assert (done.returncode, done.stderr) == (0, "")
    unit.write_text(text.replace("WatchdogSec", "WatchdogSecs"))
    assert analyze("verify", "--recursive-errors=no", unit).returncode != 0


def test_the_exposure_is_at_most_two_and_a_half():
    done = analyze("security", "--offline=true", "--threshold=25", FOLDER / "ivwatch.service")
    assert done.returncode == 0
    assert float(re.search(r"exposure level for .*: (\d+\.\d)", done.stdout)[1]) <= 2.5


def test_the_installer_refuses_a_wrong_call_and_does_nothing(tmp_path):
    for arguments in (["--purge"], ["--frm"], ["--from"], ["--from", "nowhere"], ["--operator", "no one"]):
        done = subprocess.run(
            [FOLDER / "install.sh", "--root", tmp_path, *arguments], capture_output=True, text=True
        )
        assert done.returncode == 2
        assert arguments[0] in done.stderr.splitlines()[-1]
    assert not list(tmp_path.iterdir())
