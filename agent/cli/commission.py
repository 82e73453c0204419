"""`ivwatch init`, `check` and `probe`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.options import Json, Shared, argument, option, switch
from agent.config.names import check_name
from agent.system.errors import JobError, blamed_on
from agent.system.locations import config_path, state_folder
from agent.system.output import open_output, write_lines, write_result

_NEW_SITE = Path("site.toml")
# Taken and ignored, so that a script can give every command the same options.
_UnusedState = Annotated[Path | None, typer.Option("--state", hidden=True, readable=False)]


def init(
    target: Annotated[
        Path, option("FILE", 'The file to write; "-" prints it.', "--config", "--output")
    ] = _NEW_SITE,
    name: Annotated[str, option("NAME", "The site's name.")] = "site",
    array: Annotated[str, option("NAME", "The array's name.")] = "main",
    module: Annotated[
        str | None, option("NAME", "A module of the CEC table, or part of its name. Needs pvlib.")
    ] = None,
    modules_per_string: Annotated[int, option("N", "Modules in series.", min=1, max=200)] = 1,
    strings: Annotated[int, option("N", "Strings in parallel.", min=1, max=1000)] = 1,
    force: Annotated[bool, switch("Replace the file if it exists.", "--force")] = False,
    json: Json = False,
    _state: _UnusedState = None,
) -> None:
    """Write a commented site file to fill in.

    Example: ivwatch init --name roof --module "Canadian Solar CS6U-330P" --modules-per-string 8
    """
    from agent.commissioning.cec import find_module
    from agent.commissioning.template import EXAMPLE, site_file, write_site_file

    for flag, value in (("--name", name), ("--array", array)):
        with blamed_on(flag):
            check_name(value)
    entry = EXAMPLE if module is None else find_module(module)
    text = site_file(name, array, entry, modules_per_string, strings)
    path = None if str(target) == "-" else target
    if path:
        write_site_file(path, text, force)
    if json:
        write_result(sys.stdout, config=path, module=module and entry.name, text=text)
    elif path:
        todo = f"It has {entry.name}. Check its diodes" if module else "Put in your module's datasheet values"
        write_lines(sys.stdout, f"Wrote {path}. {todo}, add your devices, and run `ivwatch check`.")
    else:
        sys.stdout.write(text)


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
