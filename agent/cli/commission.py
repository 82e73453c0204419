"""`ivwatch init`, `check` and `probe`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.options import FileFlags, JsonOption, Shared, argument, option, switch
from agent.system.errors import JobError, UsageError
from agent.system.locations import config_path, state_folder
from agent.system.output import open_output

_NEW_SITE = Path("site.toml")
# Taken and ignored, so that a script can give every command the same options.
_UnusedState = Annotated[Path | None, typer.Option("--state", hidden=True, readable=False)]


def init(
    flags: FileFlags,
    target: Annotated[
        Path, option("FILE", 'The file to write; "-" prints it.', "--config", "--output")
    ] = _NEW_SITE,
    name: Annotated[str, option("NAME", "The site's name.")] = "site",
    array: Annotated[str | None, option("NAME", 'The array\'s name. By default "main".')] = None,
    module: Annotated[
        str | None, option("NAME", "A PVsyst .PAN file; or a module of the CEC table, which needs pvlib.")
    ] = None,
    modules_per_string: Annotated[int | None, option("N", "Modules in series.", min=1, max=200)] = None,
    strings: Annotated[int | None, option("N", "Strings in parallel.", min=1, max=1000)] = None,
    latitude: Annotated[float | None, option("DEGREES", "North of the equator; south is negative.")] = None,
    longitude: Annotated[float | None, option("DEGREES", "East of Greenwich; west is negative.")] = None,
    timezone: Annotated[str | None, option("NAME", "The site's, and that of times that state none.")] = None,
    price: Annotated[float | None, option("NUMBER", "Of a kWh, to give losses in money.")] = None,
    currency: Annotated[str | None, option("NAME", "Of that price, such as EUR.")] = None,
    sources: Annotated[
        list[Path] | None, option("FILE...", "Guess the arrays from these logs or sweeps.", "--from")
    ] = None,
    # An option takes one value, so the rest of `--from *.csv` arrives as arguments.
    more: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]", hidden=True, readable=False)] = None,
    force: Annotated[bool, switch("Replace the file if it exists.", "--force")] = False,
    json: JsonOption = False,
    _state: _UnusedState = None,
) -> None:
    """Write a commented site file to fill in, or draft it from a log or from sweeps.

    A terminal is asked for place, time zone and price; with --from and no --module, also for the datasheet.

    Example: ivwatch init --name roof --module "Canadian Solar CS6U-330P" --modules-per-string 8
    """
    from agent.commissioning.starting import DraftFiles, SiteFlags, start_site

    if more and not sources:
        raise UsageError(f"to draft the site file from {more[0]}, put --from before it")
    site = {"name": name, "latitude": latitude, "longitude": longitude, "timezone": timezone}
    given = SiteFlags(
        site | {"price": price, "currency": currency}, array, module, modules_per_string, strings
    )
    files, weather = [*(sources or []), *(more or [])], (flags.irradiance, flags.temperature)
    if flags != FileFlags(timezone=timezone) and not files:
        raise UsageError("the flags for data files need --from")
    options = replace(flags.read_options(), timezone=None, site_zone=flags.read_options().timezone)
    start_site(
        None if str(target) == "-" else target, given, DraftFiles(files, options, weather), force, json
    )


def check(shared: Shared, state: _UnusedState = None) -> None:
    """List every mistake in the site file, or else show what it describes.

    No device or broker is contacted. Warnings leave the exit status at 0; mistakes make it 2.

    Example: ivwatch check --config site.toml
    """
    from agent.commissioning.review import check_site

    check_site(config_path(shared.config), shared.array, shared.output, shared.json)


def probe(
    shared: Shared,
    names: Annotated[list[str] | None, argument("[DEVICE]...", "By default all.")] = None,
    array: Annotated[str | None, option("NAME", "Only this array's devices.")] = None,
    scan: Annotated[
        bool, switch("Let an inverter scan its curve, which interrupts production.", "--scan")
    ] = False,
) -> None:
    """Read each device once and print its readings, or the likely cause of its failure.

    Tracers sweep once. Stop the service first if it uses the same serial ports. Nothing is published.

    Example: ivwatch probe --config site.toml refcell
    """
    from agent.commissioning.readout import choose_devices, show_probes

    site = shared.site()
    chosen = choose_devices(site, names or [], array)
    with open_output(shared.output, [site.path]) as out:
        failed = show_probes(out, site, state_folder(shared.state), chosen, scan, shared.json)
    if failed:
        raise JobError(f"{len(failed)} of {len(chosen)} devices failed: {', '.join(failed)}")
