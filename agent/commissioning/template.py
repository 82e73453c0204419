"""The commented site file that `ivwatch init` writes."""

import re
import textwrap
from pathlib import Path

from agent.commissioning.cec import Entry
from agent.system.errors import UsageError
from agent.system.output import open_output
from drivers.catalog import driver_names
from models.evidence.timing import Delays
from models.physics.datasheet import Datasheet

EXAMPLE = Entry("example", Datasheet(8.64, 37.68, 8.21, 30.51, 0.02, -0.36, cells=60, bypass_diodes=3))

_COMMENT_COLUMN = 32
_REPLACE = (
    "These values are an EXAMPLE. Replace them with the STC column of your datasheet, and rename the module."
)
_FROM_CEC = (
    "{name}, from the CEC table. The table does not give bypass_diodes and seldom shows half_cut: "
    "check both against the datasheet."
)
# ASCII alone, so that the file survives an editor that saves in a Windows code page.
_FILE = """\
# An ivwatch site file. Units are V, A, W/m2, degrees Celsius and seconds.
# A key behind "#" is optional: remove the "#" to use it.
# Next: `ivwatch check`, then `ivwatch probe`, then `ivwatch run --once`.

[site]
name = "{site}"  # part of every MQTT topic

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

# One table for each array: whatever one tracer or one inverter input measures.
[arrays.{array}]
module = "{module}"
modules_per_string = {modules_per_string}
strings = {strings}  # in parallel
# blocking_diodes = true  # if each string has one
# min_irradiance = 200  # darker readings are inconclusive

# Data files need no device. To watch the array, give it a tracer, an inverter or both,
# each by the name of a table below.
# tracer = "tracer"
# inverter = "inverter"  # or "inverter:2" for its second input
# irradiance = "refcell"
# temperature = "pt100"
# interval = 300  # between sweeps

{drivers}
# [devices.tracer]
# driver = "opet"
# port = "/dev/serial/by-id/usb-..."  # a name from this folder survives replugging
# unit = 1

# [devices.inverter]
# driver = "sunspec"
# port = "tcp://inverter.example:502"
# unit = 1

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


def site_file(site: str, array: str, module: Entry, modules_per_string: int, strings: int) -> str:
    """Return the text of a site file. The names of site and array must have passed `check_name`."""
    text = _FILE.format(
        site=site,
        origin=_comment(_REPLACE if module is EXAMPLE else _FROM_CEC.format(name=module.name)),
        module=re.sub(r"[^a-z0-9]+", "-", module.name.lower()).strip("-"),
        sheet=module.datasheet,
        half_cut=str(module.datasheet.half_cut).lower(),
        array=array if re.fullmatch(r"[A-Za-z0-9_-]+", array) else f'"{array}"',
        modules_per_string=modules_per_string,
        strings=strings,
        drivers=_comment(f"The drivers are {', '.join(driver_names())}."),
        delays=Delays(),
    )
    return re.sub(r"^(.+)  #", lambda line: f"{line[1]:<{_COMMENT_COLUMN}}  #", text, flags=re.MULTILINE)


def _comment(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


def write_site_file(target: Path, text: str, force: bool) -> None:
    """Write a new file, and its folder; only `force` replaces one that exists."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if not force:
            target.open("x").close()
    except OSError as error:
        if isinstance(error, FileExistsError) and target.parent.is_dir() and not target.is_dir():
            raise UsageError(f"{target} exists; give --force to replace it, or another --config") from None
        raise UsageError(f"cannot write {target}: {error.strerror}") from None
    with open_output(target) as out:
        out.write(text)
