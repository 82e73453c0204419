"""The arguments of the commands that read data files, and the stream that they give."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from agent.cli.options import choose_array
from agent.cli.output import progress, remark
from agent.system.errors import UsageError
from drivers.files.options import ReadOptions

if TYPE_CHECKING:
    from agent.config.settings import Site
    from agent.sources.files import Recording

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE", readable=False, help="Data files, or folders of them.")
]

_BEFORE_SORTING = 0.2  # of the progress

_Column = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help='A header, a number, "3:mA" or "none".'),
]


@dataclass(frozen=True)
class FileFlags:
    """Each field is a flag of a command that is decorated with `takes_file_flags`."""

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

    def read_options(self) -> ReadOptions:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(ReadOptions)}
        values["timezone"] = _zone(self.timezone)
        return ReadOptions(**values)


def takes_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of FileFlags in place of the command's `flags` parameter."""
    extra = inspect.signature(FileFlags).parameters
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "flags"]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *extra.values())]

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        flags = FileFlags(**{name: arguments.pop(name) for name in extra})
        command(**arguments, flags=flags)

    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapped


@contextmanager
def read_files(
    files: list[Path],
    site: "Site",
    array: str | None,
    flags: FileFlags,
    label: str,
    *,
    bar: bool = True,
    by_time: bool = False,
) -> Iterator[Iterator["Recording"]]:
    """Yield the stream of the files' measurements, with a progress bar for as long as it is read."""
    from agent.sources.files import Selection, recordings
    from drivers.files.chronology import in_time_order
    from drivers.files.reader import read_records, total_bytes

    selection = Selection(
        None if array is None else choose_array(site, array), flags.irradiance, flags.temperature
    )
    options = flags.read_options()
    size = max(total_bytes(files), 1)
    reading = _BEFORE_SORTING if by_time else 1.0
    with progress(label, 1.0, bar) as done:
        records = read_records(files, options, lambda count: done(reading * count / size), remark)
        if by_time:
            records = in_time_order(records, lambda share: done(reading + (1 - reading) * share))
        yield recordings(records, site, selection, remark)


def _zone(name: str | None) -> tzinfo:
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name) if name and name.upper() != "UTC" else UTC
    except (KeyError, ValueError, OSError):
        raise UsageError(f"--timezone: there is no zone {name!r}; give one such as Europe/Berlin") from None
