"""The commented site file that `ivwatch init` writes."""

import json
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from agent.commissioning.datasheets import NamedDatasheet
from agent.config.tables import SiteTable
from agent.system.errors import UsageError
from agent.system.output import open_output
from agent.system.text import printable
from drivers.catalog import driver_names
from models.evidence.timing import Delays
from models.physics.datasheet import Datasheet

EXAMPLE = NamedDatasheet(
    "example",
    Datasheet(8.64, 37.68, 8.21, 30.51, 0.02, -0.36, cells=60, bypass_diodes=3),
    "These values are an EXAMPLE. Replace them with the STC column of your datasheet, and rename the module.",
)

_COMMENT_COLUMN = 32
_EXISTS = "{} exists; give --force to replace it, or another --config"
_SITE_KEYS = {
    "latitude": (48.1, "degrees north; with the longitude it gives the hours of daylight"),
    "longitude": (11.6, "degrees east"),
    "timezone": ("Europe/Berlin", "of files whose times state none, and of all that is shown"),
    "price": (0.28, "of a kWh, to give losses in money"),
    "currency": ("EUR", "of that price"),
}
# ASCII alone, so that the file survives an editor that saves in a Windows code page.
_FILE = """\
# An ivwatch site file. Units are V, A, W/m2, degrees Celsius and seconds.
# A key behind "#" is optional: remove the "#" to use it.
# Next: {next}.

[site]
name = "{site}"  # part of every MQTT topic
{place}

{origin}
[modules.{module}]
isc = {sheet.isc}  # A, short-circuit current
voc = {sheet.voc}  # V, open-circuit voltage
imp = {sheet.imp}  # A, at maximum power
vmp = {sheet.vmp}  # V, at maximum power
isc_coefficient = {sheet.isc_coefficient}  # %/K, not mA/K
voc_coefficient = {sheet.voc_coefficient}  # %/K, not V/K
cells = {sheet.cells}  # in series
bypass_diodes = {sheet.bypass_diodes}
half_cut = {half_cut}  # if true, cells is the datasheet's count, such as 144
{kind}
# One table for each array: whatever one tracer or one inverter input measures.
{arrays}
# blocking_diodes = true  # if each string has one
# min_irradiance = 200  # darker readings are inconclusive

# Data files need no device. To watch the array, give it a tracer, an inverter or both,
# each by the name of a table below.
# tracer = "tracer"
# inverter = "inverter:1"  # the input, from 1; copy this whole table for the next one
# plane = "south"  # arrays with the same tilt and direction are compared
# irradiance = "refcell"
# temperature = "pt100"
# interval = 300  # between sweeps

{idle}{drivers}
# [devices.tracer]
# driver = "opet"
# port = "/dev/serial/by-id/usb-..."  # a name from this folder survives replugging
# unit = 1

# [devices.inverter]
# driver = "huawei-sun2000"  # docs/reference/inverters.md has each make, and how to turn Modbus on
# port = "tcp://inverter.example:502"  # or an RS-485 adapter's path; the rest defaults to the maker's

# [devices.refcell]
# driver = "imt-si-rs485"
# port = "tcp://gateway.example:502"  # a path is serial, tcp:// is Modbus TCP
# unit = 1

# [devices.pt100]
# driver = "pta9b01"
# port = "tcp://gateway.example:502"
# unit = 2

# [alarms]
# raise_after = {delays.raise_after}  # verdicts in a row ...
# raise_delay = {delays.raise_delay:g}  # ... that span at least this long
# clear_after = {delays.clear_after}

# Without this table everything stays on this computer.
# [mqtt]
# host = "localhost"
# port = 1883
# home_assistant = true  # publish discovery
"""


@dataclass
class ArrayDraft:
    name: str  # it must have passed `check_name`
    modules_per_string: int = 1
    strings: int = 1
    plane: str | None = None
    columns: Mapping[str, str] | None = None
    guessed: dict[str, str] = field(default_factory=dict)  # the keys that are guesses, each with its reason
    idle: bool = False  # it carries no current, and may never have been connected
    dead: bool = False  # it carries no current, although it is connected


def site_file(site: SiteTable, module: NamedDatasheet, arrays: Sequence[ArrayDraft]) -> str:
    """Return the text of a site file."""
    key = re.sub(r"[^a-z0-9]+", "-", module.name.lower()).strip("-") or "module"
    drafted = any(each.guessed for each in arrays)
    text = _FILE.format(
        next="check each GUESS, then `ivwatch report` on the same files"
        if drafted
        else "`ivwatch check`, then `ivwatch probe`, then `ivwatch run --once`",
        site=site.name,
        place="\n".join(_site_line(key, getattr(site, key)) for key in _SITE_KEYS),
        origin=_comment(module.origin),
        module=key,
        sheet=module.datasheet,
        half_cut=str(module.datasheet.half_cut).lower(),
        kind=_kind(module.datasheet),
        arrays="\n\n".join(_array_table(each, key) for each in arrays if not each.idle),
        idle="".join(f"{_array_table(each, key)}\n\n" for each in arrays if each.idle),
        drivers=_comment(f"The drivers are {', '.join(driver_names())}."),
        delays=Delays(),
    )
    return re.sub(r"^(.+)  #", lambda line: f"{line[1]:<{_COMMENT_COLUMN}}  #", text, flags=re.MULTILINE)


def _site_line(key: str, value: str | float | None) -> str:
    example, meaning = _SITE_KEYS[key]
    written = json.dumps(example if value is None else value, ensure_ascii=False)
    return f"{'# ' * (value is None)}{key} = {written}  # {meaning}"


def _kind(sheet: Datasheet) -> str:
    """Return the keys that most modules do without."""
    film = f'technology = "{sheet.technology}"\n' * (sheet.technology != "silicon")
    return film + f"bifaciality = {sheet.bifaciality}\n" * (sheet.bifaciality > 0)


def _array_table(array: ArrayDraft, module: str) -> str:
    def remark(key: str, usual: str = "") -> str:
        text = f"GUESS: {array.guessed[key]}" if key in array.guessed else usual
        return f"  # {text}" if text else ""

    name = array.name if re.fullmatch(r"[A-Za-z0-9_-]+", array.name) else f'"{array.name}"'
    lines = [
        f"[arrays.{name}]",
        f'module = "{module}"',
        f"modules_per_string = {array.modules_per_string}{remark('modules_per_string')}",
        f"strings = {array.strings}{remark('strings', 'in parallel')}",
    ]
    if array.plane:
        lines.append(f'plane = "{array.plane}"{remark("plane")}')
    if array.columns:
        named = (
            f"{role} = {json.dumps(printable(text), ensure_ascii=False)}"
            for role, text in array.columns.items()
        )
        lines.append(f"columns = {{ {', '.join(named)} }}")
    if array.idle:
        lines = [
            'GUESS: not in use. If a string is connected here, it is dead: remove the "#" below.',
            *lines,
        ]
    return "\n".join("# " * array.idle + line for line in lines)


def _comment(text: str) -> str:
    return textwrap.fill(
        printable(text), 100, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False
    )


def refuse_existing(target: Path) -> None:
    """Refuse a site file that exists, before questions are asked and not after."""
    if target.is_file():
        raise UsageError(_EXISTS.format(target))


def write_site_file(target: Path, text: str, force: bool) -> None:
    """Write a new file, and its folder; only `force` replaces one that exists."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if not force:
            target.open("x").close()
    except OSError as error:
        if isinstance(error, FileExistsError) and target.parent.is_dir() and not target.is_dir():
            raise UsageError(_EXISTS.format(target)) from None
        raise UsageError(f"cannot write {target}: {error.strerror}") from None
    with open_output(target) as out:
        out.write(text)
