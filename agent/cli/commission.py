"""`ivwatch init`, `check` and `probe`."""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from agent.cli.errors import require_extra
from agent.cli.options import (
    ArrayName,
    Config,
    Json,
    Output,
    State,
    choose_array,
    config_path,
    site_from,
    state_folder,
)
from agent.cli.output import open_output, write_json
from agent.system.errors import JobError, UsageError

if TYPE_CHECKING:
    from agent.commissioning.cec import Entry
    from agent.config.settings import Site
    from agent.messages.base import Payload

# Every command takes the shared options, so that a script can give them all the same ones.
_UnusedState = Annotated[Path | None, typer.Option("--state", hidden=True, readable=False)]


def init(
    target: Annotated[
        Path,
        typer.Option(
            "--config", "--output", metavar="FILE", readable=False, help='The file to write; "-" prints it.'
        ),
    ] = Path("site.toml"),
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The site's name.")] = "site",
    array: Annotated[str, typer.Option(metavar="NAME", help="The array's name.")] = "main",
    module: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A module of the CEC table, or part of its name. Needs pvlib."),
    ] = None,
    modules_per_string: Annotated[
        int, typer.Option(metavar="N", min=1, max=200, help="Modules in series.")
    ] = 1,
    strings: Annotated[int, typer.Option(metavar="N", min=1, max=1000, help="Strings in parallel.")] = 1,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    json: Json = False,
    _state: _UnusedState = None,
) -> None:
    """Write a commented site file to fill in.

    Example: ivwatch init --name roof --module "Canadian Solar CS6U-330P" --modules-per-string 8
    """
    from agent.commissioning.template import EXAMPLE, site_file
    from agent.config.names import check_name

    for flag, value in (("--name", name), ("--array", array)):
        try:
            check_name(value)
        except ValueError as error:
            raise UsageError(f"{flag}: {error}") from None
    entry = EXAMPLE if module is None else _from_cec(module)
    text = site_file(name, array, entry, modules_per_string, strings)
    printing = str(target) == "-"
    if not printing:
        _create(target, text, force)
    if json:
        path = None if printing else str(target)
        write_json(sys.stdout, {"schema": 1, "config": path, "module": module and entry.name, "text": text})
    elif printing:
        sys.stdout.write(text)
    else:
        todo = (
            "Put in your module's datasheet values"
            if module is None
            else f"It has {entry.name}. Check its diodes"
        )
        _print(sys.stdout, [f"Wrote {target}. {todo}, add your devices, and run `ivwatch check`."])


def check(
    config: Config = None,
    array: ArrayName = None,
    output: Output = None,
    json: Json = False,
    _state: _UnusedState = None,
) -> None:
    """List every mistake in the site file, or else show what it describes.

    No device or broker is contacted. Warnings leave the exit status at 0; mistakes make it 2.

    Example: ivwatch check --config site.toml
    """
    from agent.commissioning.review import array_summary, unusable_files, warnings
    from agent.config.problems import SiteError
    from agent.config.site import load_site

    path = config_path(config)
    report: Payload = {"schema": 1, "config": str(path), "ok": False, "site": None}
    report |= {"problems": [], "warnings": [], "arrays": []}
    failure = None
    try:
        site = load_site(path, unusable_files)
    except SiteError as error:
        failure = error
        report["problems"] = list(error.problems)
    else:
        shown = [choose_array(site, array)] if array else site.arrays.values()
        report |= {
            "ok": True,
            "site": site.name,
            "warnings": warnings(site),
            "arrays": list(map(array_summary, shown)),
        }
    with open_output(output, [path]) as out:
        if json:
            write_json(out, report)
        elif not failure:
            _print(out, _check_lines(report))
        elif output:
            _print(out, report["problems"])
    if failure:
        raise failure


def probe(
    names: Annotated[list[str] | None, typer.Argument(metavar="[DEVICE]...", help="By default all.")] = None,
    config: Config = None,
    state: State = None,
    array: Annotated[str | None, typer.Option(metavar="NAME", help="Only this array's devices.")] = None,
    scan: Annotated[
        bool, typer.Option("--scan", help="Let an inverter scan its curve, which interrupts production.")
    ] = False,
    output: Output = None,
    json: Json = False,
) -> None:
    """Read each device once and print its readings, or the likely cause of its failure.

    Tracers sweep once. Stop the service first if it uses the same serial ports. Nothing is published.

    Example: ivwatch probe --config site.toml refcell
    """
    from agent.commissioning.readout import probe_lines, probe_payload
    from drivers.probe import probe as probe_devices

    site = site_from(config)
    chosen = _chosen_devices(site, names or [], array)
    failed = []
    with open_output(output, [site.path]) as out:
        for result in probe_devices(site.devices, state_folder(state), site.ratings(), chosen, scan):
            payload = probe_payload(site.devices[result.name], result)
            if json:
                write_json(out, payload)
            else:
                _print(out, probe_lines(payload))
            out.flush()
            if not result.ok:
                failed.append(result.name)
    if failed:
        raise JobError(f"{len(failed)} of {len(chosen)} devices failed: {', '.join(failed)}")


def _from_cec(name: str) -> "Entry":
    from agent.commissioning.cec import UnknownModuleError, find_module
    from models.physics.datasheet import DatasheetError
    from models.physics.module import fit_module

    try:
        with require_extra("train"):
            entry = find_module(name)
        fit_module(entry.datasheet)
    except UnknownModuleError as error:
        raise UsageError(f"--module: {error}") from None
    except DatasheetError as error:
        raise UsageError(
            f"--module: the CEC table's values for {entry.name} cannot be right ({error}); "
            "leave out --module and fill in the datasheet's"
        ) from None
    return entry


def _create(target: Path, text: str, force: bool) -> None:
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


def _check_lines(report: "Payload") -> Iterator[str]:
    yield f"{report['config']} is valid. Site {report['site']}, at STC:"
    for array in report["arrays"]:
        devices = ", ".join(f"{name} as {role}" for role, name in array["devices"].items())
        devices = devices or "data files only"
        yield (
            f"  {array['name']}: {array['strings']} × {array['modules_per_string']} of {array['module']}, "
            f"{array['pmp']:.0f} W, Voc {array['voc']:g} V, Isc {array['isc']:g} A; {devices}"
        )
    yield from (f"warning: {warning}" for warning in report["warnings"])


def _chosen_devices(site: "Site", names: list[str], array: str | None) -> set[str]:
    from agent.commissioning.review import devices_of
    from drivers.validation import suggestion

    for name in names:
        if name not in site.devices:
            raise UsageError(f"{site.path} has no device {name!r}; {suggestion(name, site.devices)}")
    of_array = devices_of(choose_array(site, array)).values() if array else ()
    chosen = {*names, *of_array} if names or array else set(site.devices)
    if not chosen:
        whose = f"array {array}" if array else "it"
        raise UsageError(
            f"{site.path}: {whose} has no devices to probe; add a table such as [devices.tracer]"
        )
    return chosen


def _print(out: TextIO, lines: Iterable[str]) -> None:
    from agent.system.text import printable

    out.writelines(printable(line) + "\n" for line in lines)
