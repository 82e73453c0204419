"""The options of the commands that read data files."""

import dataclasses
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal
from zoneinfo import ZoneInfo

import typer

from agent.system.errors import UsageError
from drivers.files.options import ReadOptions

if TYPE_CHECKING:
    from agent.config.settings import Site
    from agent.sources.data_files import DataFiles

_Column = Annotated[str | None, typer.Option(metavar="COLUMN", help='A header, a number, "3:mA" or "none".')]


@dataclass(frozen=True)
class FileFlags:
    irradiance: Annotated[
        float | None, typer.Option(metavar="W/M2", help="The irradiance, where the file has none.")
    ] = None
    temperature: Annotated[
        float | None, typer.Option(metavar="CELSIUS", help="The module temperature, where the file has none.")
    ] = None
    voltage_column: _Column = None
    current_column: _Column = None
    time_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help='Its header or number; "Date+Clock" joins two.')
    ] = None
    irradiance_column: _Column = None
    temperature_column: _Column = None
    array_column: _Column = None
    curve_column: _Column = None
    label_column: _Column = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="How to read dates such as 01/02/2026.")
    ] = None
    timezone: Annotated[
        str | None, typer.Option(metavar="NAME", help="The zone of times that state none. By default UTC.")
    ] = None
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1252 or shift_jis.")] = None
    separator: Annotated[str | None, typer.Option(metavar="CHAR", help='A character, "tab" or "space".')] = (
        None
    )
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")] = None
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None

    def __post_init__(self) -> None:
        if self.irradiance is not None and not 0 <= self.irradiance <= 2000:
            raise UsageError(f"--irradiance must be in W/m², from 0 to 2000, not {self.irradiance:g}")
        if self.temperature is not None and not -60 <= self.temperature <= 130:
            raise UsageError(f"--temperature must be in °C, from -60 to 130, not {self.temperature:g}")

    def applied_to(self, files: list[Path] | None, site: "Site", array: str | None) -> "DataFiles":
        from agent.sources.data_files import DataFiles
        from agent.sources.files import FileDefaults

        chosen = None if array is None else site.choose_array(array)
        selection = FileDefaults(chosen, self.irradiance, self.temperature)
        options = {field.name: getattr(self, field.name) for field in dataclasses.fields(ReadOptions)}
        options["timezone"] = _zone(self.timezone)
        return DataFiles(files or [], site, selection, ReadOptions(**options))


def _zone(name: str | None) -> tzinfo:
    try:
        return ZoneInfo(name) if name and name.upper() != "UTC" else UTC
    except (KeyError, ValueError, OSError):
        raise UsageError(f"--timezone: there is no zone {name!r}; give one such as Europe/Berlin") from None
