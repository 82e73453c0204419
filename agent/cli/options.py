"""The options that commands share, and what they mean when they are left out."""

import os
import re
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.system.errors import UsageError
from agent.system.locations import DEFAULT_CONFIG, default_state

if TYPE_CHECKING:
    from agent.config.settings import ArraySettings, Site

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_PART = r"(\d+(?:\.\d+)?) ?(min|[smhdw]) ?"

Config = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        readable=False,
        help=f"The site file. By default ./site.toml, ~/.config/ivwatch/site.toml or {DEFAULT_CONFIG}.",
    ),
]
State = Annotated[
    Path | None,
    typer.Option(
        "--state",
        metavar="DIR",
        readable=False,
        help="The folder of history, alarms and baselines. By default the service's, else your own.",
    ),
]
ArrayName = Annotated[
    str | None, typer.Option("--array", metavar="NAME", help="The array, if the site has several.")
]
Output = Annotated[
    Path | None,
    typer.Option("--output", metavar="FILE", readable=False, help="Write here, not to standard output."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON Lines, and nothing else.")]


def config_path(config: Path | None) -> Path:
    """Return the site file to use."""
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


def site_from(config: Path | None, check_models: bool = True, fit: bool = True) -> "Site":
    from agent.config.site import load_site

    return load_site(config_path(config), check_models=check_models, fit=fit)


def state_folder(state: Path | None) -> Path:
    if state and state.exists() and not state.is_dir():
        raise UsageError(f"--state: {state} is not a folder")
    return state or default_state()


def parse_duration(text: str, flag: str) -> float:
    """Return the seconds in a time such as "3d" or "1h30m"."""
    if len(text) > 40 or not re.fullmatch(f"(?:{_PART})+", text):
        raise UsageError(f"{flag}: cannot read {text!r}; give a time such as 30s, 90m, 12h, 3d or 2w")
    return sum(float(number) * _SECONDS[unit] for number, unit in re.findall(_PART, text))


def choose_array(site: "Site", name: str | None) -> "ArraySettings":
    """Return the array that --array names, or the site's only one."""
    from drivers.validation import suggestion

    if name is None and len(site.arrays) == 1:
        return next(iter(site.arrays.values()))
    if name is None:
        raise UsageError(f"{site.path} has several arrays: name one with --array ({', '.join(site.arrays)})")
    name = unicodedata.normalize("NFC", name)
    if name not in site.arrays:
        raise UsageError(f"--array: {site.path} has no array {name!r}; {suggestion(name, site.arrays)}")
    return site.arrays[name]
