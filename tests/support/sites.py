"""Site files for tests, and the command as a user runs it."""

import json
import os
import subprocess
import sys
from pathlib import Path

from agent.config.site import load_site

IVWATCH = str(Path(sys.executable).with_name("ivwatch"))

HEAD = """\
[site]
name = "roof"

[modules.fl60]
isc = 8.64
voc = 37.68
imp = 8.21
vmp = 30.51
isc_coefficient = 0.02
voc_coefficient = -0.36
cells = 60
bypass_diodes = 3
"""


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def table(name, /, **keys):
    return f"\n[{name}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())


def array_table(name="east", **keys):
    return table(f"arrays.{name}", **{"module": "fl60", "modules_per_string": 3, "strings": 2} | keys)


def write_site(folder, *tables):
    """Write the site "roof" with these tables, or with one array "east", and return its path."""
    path = folder / "site.toml"
    path.write_text(HEAD + "".join(tables or [array_table()]), encoding="utf-8")
    return path


def make_site(folder, *tables):
    return load_site(write_site(folder, *tables))


def environment(folder):
    """Keep the defaults of --config and --state inside the test's folder."""
    return os.environ | {"STATE_DIRECTORY": str(folder / "default-state"), "XDG_CONFIG_HOME": str(folder)}


def ivwatch(folder, *arguments, status=0):
    """Run the installed command in `folder`, and check its exit status."""
    done = subprocess.run(
        [IVWATCH, *map(str, arguments)], cwd=folder, env=environment(folder), capture_output=True, text=True
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]
