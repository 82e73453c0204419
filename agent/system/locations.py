"""Where the site file and the state are when no flag says."""

import os
from pathlib import Path

DEFAULT_CONFIG = Path("/etc/ivwatch/site.toml")
SYSTEM_STATE = Path("/var/lib/ivwatch")


def default_state() -> Path:
    """Return the service's state folder where the service is installed, and otherwise the user's own."""
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    if SYSTEM_STATE.is_dir():
        return SYSTEM_STATE
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "ivwatch"
