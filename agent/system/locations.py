"""Where the site file and the state folder are, and whether the service's own user can read there."""

import grp
import os
import pwd
import subprocess
from pathlib import Path

from agent.system.errors import UsageError

DEFAULT_CONFIG = Path("/etc/ivwatch/site.toml")
SYSTEM_STATE = Path("/var/lib/ivwatch")

SERVICE_USER = "ivwatch"
# The unit's sandbox shows the service none of these.
_HIDDEN = tuple(map(Path, ("/home", "/root", "/run/user", "/tmp", "/var/tmp")))


def config_path(config: Path | None) -> Path:
    """Return the site file that --config names, or else the first of the usual ones that exists."""
    if config:
        return config
    own = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", "ivwatch", "site.toml")
    places = (Path("site.toml"), own, DEFAULT_CONFIG)
    for place in places:
        try:
            place.stat()
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError:
            pass  # It may be there and forbidden, which the loader will say.
        return place
    raise UsageError(
        f"there is no site file at {', '.join(map(str, places))}: name one with --config, "
        "or write one with `ivwatch init`"
    )


def state_folder(state: Path | None = None) -> Path:
    """Return the folder that --state names, else the service's where that is installed, else the user's."""
    if state and state.exists() and not state.is_dir():
        raise UsageError(f"--state: {state} is not a folder")
    if state:
        return state
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    if SYSTEM_STATE.is_dir():
        return SYSTEM_STATE
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "ivwatch"


def is_hidden_from_service(path: Path) -> bool:
    return any(path.resolve().is_relative_to(folder) for folder in _HIDDEN)


def is_closed_to_service(path: Path) -> bool:
    """Return whether root, who asks, can read the file and the service cannot."""
    if os.geteuid() != 0 or not path.exists():
        return False
    try:
        user = pwd.getpwnam(SERVICE_USER)
    except KeyError:  # the service is yet to be installed
        found = path.stat()
        return found.st_uid == found.st_gid == 0 and not found.st_mode & 0o004
    groups = [
        each.gr_gid for each in grp.getgrall() if each.gr_name == "dialout" or SERVICE_USER in each.gr_mem
    ]
    # Only trying it takes in every folder on the way, and any access list.
    try:
        trial = ["test", "-r", str(path.absolute())]
        return subprocess.run(trial, user=user.pw_uid, group=user.pw_gid, extra_groups=groups).returncode != 0
    except OSError:  # a container's root may not become another user
        return False
