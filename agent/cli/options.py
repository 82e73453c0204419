"""The options that commands share. Those that go together are the fields of a group."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from datetime import datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from agent.system.errors import UsageError
from agent.system.locations import DEFAULT_CONFIG
from drivers.files.options import ReadOptions, zone_named

if TYPE_CHECKING:
    from agent.config.settings import Site
    from agent.sources.files import DataFiles


def option(
    metavar: str, help: str, *flags: str, min: float | None = None, max: float | None = None
) -> object:
    """Declare an option with a value. Typer does not try a path, since our own errors say more."""
    return typer.Option(*flags, metavar=metavar, help=help, min=min, max=max, readable=False)


def switch(help: str, *flags: str) -> object:
    return typer.Option(*flags, help=help)


def argument(metavar: str, help: str) -> object:
    return typer.Argument(metavar=metavar, help=help, readable=False)


ConfigOption = Annotated[
    Path | None,
    option(
        "FILE", f"The site file. By default ./site.toml, ~/.config/ivwatch/site.toml or {DEFAULT_CONFIG}."
    ),
]
StateOption = Annotated[
    Path | None,
    option("DIR", "The folder of history, alarms and baselines. By default the service's, else your own."),
]
ArrayOption = Annotated[str | None, option("NAME", "The array, if the site has several.")]
OutputOption = Annotated[Path | None, option("FILE", "Write here, not to standard output.")]
JsonOption = Annotated[bool, switch("Print JSON Lines, and nothing else.", "--json")]
SurveyOption = Annotated[
    bool | None,
    switch(
        "Take the sweeps for many strings, and rank those. By default where the files look so.",
        "--survey/--no-survey",
    ),
]
_Column = Annotated[str | None, option("COLUMN", 'A header, a number, "3:mA" or "none".')]


@dataclass(frozen=True)
class FileFlags:
    irradiance: Annotated[float | None, option("W/M2", "The irradiance, where the file has none.")] = None
    temperature: Annotated[
        float | None, option("CELSIUS", "The module temperature, where the file has none.")
    ] = None
    voltage_column: _Column = None
    current_column: _Column = None
    time_column: Annotated[str | None, option("COLUMN", 'Its header or number; "Date+Clock" joins two.')] = (
        None
    )
    irradiance_column: _Column = None
    temperature_column: _Column = None
    array_column: _Column = None
    curve_column: _Column = None
    label_column: _Column = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="How to read dates such as 01/02/2026.")
    ] = None
    timezone: Annotated[
        str | None, option("NAME", "The zone of times that state none. By default the site's, or UTC.")
    ] = None
    start: Annotated[
        str | None, option("TIME", 'Of the first row, if times have no date: "2026-06-01 05:30".')
    ] = None
    encoding: Annotated[str | None, option("NAME", "Such as cp1252 or shift_jis.")] = None
    separator: Annotated[str | None, option("CHAR", 'A character, "tab" or "space".')] = None
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")] = None
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook.")] = None

    def __post_init__(self) -> None:
        if self.irradiance is not None and not 0 <= self.irradiance <= 2000:
            raise UsageError(f"--irradiance must be in W/m², from 0 to 2000, not {self.irradiance:g}")
        if self.temperature is not None and not -60 <= self.temperature <= 130:
            raise UsageError(f"--temperature must be in °C, from -60 to 130, not {self.temperature:g}")

    def read_options(self) -> ReadOptions:
        names = {each.name for each in fields(ReadOptions)} & {each.name for each in fields(self)}
        values = {name: getattr(self, name) for name in names}
        values["timezone"], values["start"] = _zone(self.timezone), _start(self.start)
        return ReadOptions(**values)


def _start(text: str | None) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if text else None
    except ValueError:
        raise UsageError(f'--start must be a time such as "2026-06-01 05:30", not {text!r}') from None


def _zone(name: str | None) -> tzinfo | None:
    try:
        return zone_named(name) if name else None
    except ValueError as error:
        raise UsageError(f"--timezone: {error}") from None


@dataclass(frozen=True)
class Shared:
    """Nearly every command takes these, so that a script can give them all the same ones."""

    config: ConfigOption = None
    state: StateOption = None
    array: ArrayOption = None
    output: OutputOption = None
    json: JsonOption = False

    def site(self, check_models: bool = True) -> "Site":
        from agent.config.site import load_site

        return load_site(self.config, check_models=check_models)

    def data(self, files: list[Path] | None, flags: FileFlags, check_models: bool = True) -> "DataFiles":
        from agent.sources.files import DataFiles, FileDefaults

        site = self.site(check_models)
        array = None if self.array is None else site.choose_array(self.array)
        defaults = FileDefaults(array, flags.irradiance, flags.temperature)
        return DataFiles(files or [], site, defaults, flags.read_options())


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass among a command's parameters, as options after its own.

    A parameter of the command that has a field's name declares that option instead. Both get the value.
    """
    declared = inspect.signature(command).parameters
    own = {name: each for name, each in declared.items() if not is_dataclass(each.annotation)}
    groups = {name: each.annotation for name, each in declared.items() if name not in own}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    shown = own | {key: own.get(key, field) for each in members.values() for key, field in each.items()}

    @functools.wraps(command)
    def wrapped(**given: object) -> None:
        grouped = {name: groups[name](**{key: given[key] for key in members[name]}) for name in groups}
        command(**{name: given[name] for name in own}, **grouped)

    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in shown.values()]
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapped
