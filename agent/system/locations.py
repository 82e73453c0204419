"""Where the site file and the state folder are."""

import os
from pathlib import Path

from agent.system.errors import UsageError

DEFAULT_CONFIG = Path("/etc/ivwatch/site.toml")
SYSTEM_STATE = Path("/var/lib/ivwatch")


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
