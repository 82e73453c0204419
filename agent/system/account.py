"""What the service's own user can read, which is not what `sudo` can."""

import grp
import os
import pwd
import subprocess
from pathlib import Path

SERVICE_USER = "ivwatch"
# The unit's sandbox shows the service none of these.
_HIDDEN = tuple(map(Path, ("/home", "/root", "/run/user", "/tmp", "/var/tmp")))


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
