import re
import shlex
import shutil
from pathlib import Path

from tests.support.commands import command

PAGE = Path(__file__).parents[3] / "docs" / "inspection.md"


def test_the_manuals_commands_run_in_order(roof, tmp_path):
    folder = shutil.copytree(roof, tmp_path / "roof")
    lines = "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL)).splitlines()
    for line in lines:
        command(folder, *(word for word in shlex.split(line, comments=True)[1:] if word != "--follow"))
    made = {path.name for path in folder.iterdir() if path.stat().st_size > 5000}
    assert made >= {"west.csv.gz", "verdicts.csv", "west.html", "from-file.html", "west.svg"}
