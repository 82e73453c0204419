"""The options that commands share. Those that go together are the fields of a group."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.system.locations import DEFAULT_CONFIG

if TYPE_CHECKING:
    from agent.config.settings import Site


def path_option(help: str, *flags: str, metavar: str = "FILE") -> object:
    """Return an option that typer does not check, since our own errors say more of a path's trouble."""
    return typer.Option(*flags, metavar=metavar, readable=False, help=help)


def files_argument(help: str) -> object:
    return typer.Argument(metavar="FILE", readable=False, help=help)


Config = Annotated[
    Path | None,
    path_option(f"The site file. By default ./site.toml, ~/.config/ivwatch/site.toml or {DEFAULT_CONFIG}."),
]
State = Annotated[
    Path | None,
    path_option(
        "The folder of history, alarms and baselines. By default the service's, else your own.", metavar="DIR"
    ),
]
ArrayName = Annotated[str | None, typer.Option(metavar="NAME", help="The array, if the site has several.")]
Output = Annotated[Path | None, path_option("Write here, not to standard output.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON Lines, and nothing else.")]


@dataclass(frozen=True)
class Shared:
    """Nearly every command takes these, so that a script can give them all the same ones."""

    config: Config = None
    state: State = None
    array: ArrayName = None
    output: Output = None
    json: Json = False

    def site(self, check_models: bool = True) -> "Site":
        from agent.config.site import load_site

        return load_site(self.config, check_models=check_models)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass among a command's parameters, as options after its own.

    A parameter of the command that has a field's name declares that option instead. Both get the value.
    """
    own = dict(inspect.signature(command).parameters)
    groups = {
        name: own.pop(name).annotation for name in list(own) if dataclasses.is_dataclass(own[name].annotation)
    }
    fields = {group: inspect.signature(group).parameters for group in groups.values()}
    shown = own | {name: own.get(name, field) for each in fields.values() for name, field in each.items()}

    @functools.wraps(command)
    def wrapped(**given: object) -> None:
        grouped = {
            name: group(**{key: given[key] for key in fields[group]}) for name, group in groups.items()
        }
        command(**{name: given[name] for name in own}, **grouped)

    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in shown.values()]
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapped
