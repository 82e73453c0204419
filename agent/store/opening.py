"""The ways into a site's state folder: as its one owner, or as one of any number of readers."""

from collections.abc import Callable
from pathlib import Path

from agent.config.problems import SiteError
from agent.config.settings import Site
from agent.config.site import load_site
from agent.store.errors import NoStoreError
from agent.store.folder import DATABASE
from agent.store.reader import Reader
from agent.store.store import Store
from agent.system.errors import UsageError
from agent.system.locations import state_folder
from agent.system.output import remark

_HANDOVER = 2.0  # s that the last owner may take to let go, as when a service is restarted


def own_state(
    folder: Path, site: Site, synchronised: Callable[[], bool] = lambda: True, wait: float = _HANDOVER
) -> Store:
    """Return the store, to be closed after use; or raise StoreBusyError if it has another owner."""
    return Store(folder, site.name, site.storage, bool(site.mqtt), synchronised, wait)


def read_state(state: Path | None) -> Reader:
    """Return a reader of this state folder or the default one, or raise NoStoreError. Nothing is created."""
    return Reader(state_folder(state))


def read_state_and_site(state: Path | None, config: Path | None) -> tuple[Reader, Site | None]:
    """Return a reader, and the site file if one can be had: a broken one must not hide the alarms."""
    site = load_site(config, fit=False) if config else None
    folder = state_folder(state)
    try:
        reader = read_state(folder)
    except NoStoreError:
        raise NoStoreError(
            f"nothing is stored in {folder} yet.\n"
            "`ivwatch run` fills it, as does `ivwatch replay --state DIR`; --state names another folder."
        ) from None
    own = folder / "site.toml"  # the demo keeps its site file with its state
    try:
        site = site or load_site(own if own.exists() else None, fit=False)
    except UsageError as error:
        if isinstance(error, SiteError):  # to have no site file at all is no news
            remark(f"Going on without the site file: {str(error).splitlines()[0]}")
        return reader, None
    stored = reader.overview().site
    if site.name != stored:
        remark(f"Going on without {site.path}: it is of site {site.name!r}, and {folder} of {stored!r}.")
        return reader, None
    return reader, site


def state_files(state: Path | None, site: Site | None) -> list[Path]:
    """Return the files that --output must not replace."""
    return [*state_folder(state).glob(f"{DATABASE}*"), *([site.path] if site else [])]
