"""A copy of the site file that the daemon last ran with, for the day when the file itself has a typo."""

import json
import os
from contextlib import suppress
from pathlib import Path

from agent.config.problems import SiteError
from agent.config.settings import Site
from agent.config.site import load_site
from agent.store.folder import create

_NAME = "last-good.toml"
_HEAD = "# The settings that ivwatch last ran with. Edit the original: "


def keep(folder: Path, site: Site) -> None:
    """Store the copy, where the disk allows."""
    path, draft = folder / _NAME, folder / f".{_NAME}.part"
    data = f"{_HEAD}{json.dumps(str(site.path.absolute()))}\n{site.text}".encode()
    with suppress(OSError):
        if path.read_bytes() == data:
            return
    with suppress(OSError):
        draft.unlink(missing_ok=True)
        create(draft)
        if not site.path.stat().st_mode & 0o004:  # no more public than the original
            draft.chmod(0o640)
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def last_good(folder: Path, original: Path | None = None, fit: bool = True) -> Site | None:
    """Return the site of the copy if that still loads; with `original`, only if it is that file's."""
    try:
        head, _, text = (folder / _NAME).read_text(encoding="utf-8").partition("\n")
        path = Path(json.loads(head.removeprefix(_HEAD)))
        if original and original.resolve() != path.resolve():
            return None
        return load_site(path, fit=fit, text=text)
    except (OSError, ValueError, TypeError, SiteError):
        return None
