"""The ways into a site's state folder: as its one owner, or as one of any number of readers.

The folder also keeps the last site file that ran, which stands in while the real one has a mistake.
"""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from agent.config.problems import SiteError
from agent.config.settings import Site
from agent.config.site import load_site
from agent.store.folder import DATABASE, LostStoreError, NoStoreError, create
from agent.store.reader import Reader
from agent.store.store import Purpose, Store
from agent.system.errors import UsageError
from agent.system.locations import state_folder
from agent.system.output import remark

_HANDOVER = 2.0  # s that the last owner may take to let go, as when a service is restarted
_LAST_GOOD = "last-good.toml"
_LAST_GOOD_HEAD = "# The settings that ivwatch last ran with. Edit the original: "


def own_state(
    folder: Path, site: Site, synchronised: Callable[[], bool] = lambda: True, purpose: Purpose = "other"
) -> Store:
    """Return the store, to be closed after use; or raise StoreBusyError if it has another owner."""
    return Store(folder, site.name, site.storage, bool(site.mqtt), synchronised, _HANDOVER, purpose)


def read_state(state: Path | None) -> Reader:
    """Return a reader of this state folder or the default one, or raise NoStoreError. Nothing is created."""
    return Reader(state_folder(state))


def read_state_and_site(state: Path | None, config: Path | None) -> tuple[Reader, Site | None]:
    """Return a reader, and the site file if one can be had: a broken one must not hide the alarms."""
    folder = state_folder(state)
    site = _given_site(folder, config) if config else None
    try:
        reader = read_state(folder)
    except LostStoreError:
        raise
    except NoStoreError:
        raise NoStoreError(
            f"nothing is stored in {folder} yet.\n"
            "`ivwatch run` fills it, as does `ivwatch replay --state DIR`; --state names another folder."
        ) from None
    own = folder / "site.toml"  # the demo keeps its site file with its state
    stored = reader.overview().site
    try:
        site = site or load_site(own if own.exists() else None, fit=False)
    except UsageError as error:
        # To have no site file at all is no news.
        trouble = f"the site file: {str(error).splitlines()[0]}" if isinstance(error, SiteError) else None
    else:
        if site.name == stored:
            return reader, site
        trouble = f"{site.path}: it is of site {site.name!r}, and {folder} of {stored!r}."
    if trouble:
        remark(f"Going on without {trouble}")
    site = last_good(folder, fit=False)
    return reader, site if site and site.name == stored else None


def state_files(state: Path | None, site: Site | None) -> list[Path]:
    """Return the files that --output must not replace."""
    return [*state_folder(state).glob(f"{DATABASE}*"), *([site.path] if site else [])]


def keep_last_good(folder: Path, site: Site) -> None:
    """Keep a copy of the site file in the state folder, where the disk allows."""
    path, draft = folder / _LAST_GOOD, folder / f".{_LAST_GOOD}.part"
    data = f"{_LAST_GOOD_HEAD}{json.dumps(str(site.path.absolute()))}\n{site.text}".encode()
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
        head, _, text = (folder / _LAST_GOOD).read_text(encoding="utf-8").partition("\n")
        path = Path(json.loads(head.removeprefix(_LAST_GOOD_HEAD)))
        if original and original.resolve() != path.resolve():
            return None
        return load_site(path, fit=fit, text=text)
    except (OSError, ValueError, TypeError, SiteError):
        return None


def _given_site(folder: Path, config: Path) -> Site:
    try:
        return load_site(config, fit=False)
    except SiteError as error:
        if site := last_good(folder, config, fit=False):
            remark(f"Going on with the last good settings: {str(error).splitlines()[0]}")
            return site
        raise
