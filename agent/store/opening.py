"""The ways into a site's state folder: as its one owner, or as one of any number of readers."""

from collections.abc import Callable
from pathlib import Path

from agent.config.problems import SiteError
from agent.config.settings import Site
from agent.config.site import load_site
from agent.store.folder import DATABASE, LostStoreError, NoStoreError, last_good
from agent.store.reader import Reader
from agent.store.store import Purpose, Store
from agent.system.errors import UsageError
from agent.system.locations import state_folder
from agent.system.output import remark

_HANDOVER = 2.0  # s that the last owner may take to let go, as when a service is restarted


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


def _given_site(folder: Path, config: Path) -> Site:
    try:
        return load_site(config, fit=False)
    except SiteError as error:
        if site := last_good(folder, config, fit=False):
            remark(f"Going on with the last good settings: {str(error).splitlines()[0]}")
            return site
        raise


def state_files(state: Path | None, site: Site | None) -> list[Path]:
    """Return the files that --output must not replace."""
    return [*state_folder(state).glob(f"{DATABASE}*"), *([site.path] if site else [])]
