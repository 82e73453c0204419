"""`ivwatch init`: from flags, a module and perhaps data files to a new site file."""

import shlex
import sys
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from agent.commissioning.datasheets import NamedDatasheet, find_module, read_pan
from agent.commissioning.questions import ask_length, ask_module, ask_site, on_terminal, site_table
from agent.commissioning.template import EXAMPLE, ArrayDraft, refuse_existing, site_file, write_site_file
from agent.config.site import short_strings
from agent.config.tables import SiteTable, check_name
from agent.system.errors import blamed_on
from agent.system.output import remark, write_lines, write_result
from drivers.files.options import ReadOptions

_ARRAYS_SHOWN = 30


class SiteFlags(NamedTuple):
    """What the flags say. None leaves it to a question, a guess or a default."""

    site: Mapping[str, object]  # the keys of [site]
    array: str | None
    module: str | None
    modules_per_string: int | None
    strings: int | None


class DraftFiles(NamedTuple):
    """The files of --from."""

    files: list[Path]
    options: ReadOptions
    weather: tuple[float | None, float | None]  # irradiance and temperature, where the files have none


def start_site(target: Path | None, given: SiteFlags, sources: DraftFiles, force: bool, json: bool) -> None:
    """Write the site file, or print it if there is no `target`."""
    site, array = site_table(given.site), "main" if given.array is None else given.array
    with blamed_on("--array"):
        check_name(array)
    module = EXAMPLE if given.module is None else _module(given.module)
    if target and not force:
        refuse_existing(target)
    arrays, timed = [ArrayDraft(array)], True
    if sources.files:
        module, arrays, timed = _drafted(module, site, given, sources)
    for each in arrays:
        each.columns = _columns(sources.options) if len(arrays) == 1 else None
        for key in ("modules_per_string", "strings"):
            if count := getattr(given, key):
                setattr(each, key, count)
                each.guessed.pop(key, None)
    questions = _settle_lengths(arrays)
    site = ask_site(site) if on_terminal() else site
    text = site_file(site, module, arrays)
    if target:
        write_site_file(target, text, force)
    if json:
        name = None if module is EXAMPLE else module.name
        write_result(sys.stdout, config=target, module=name, text=text, questions=questions)
    elif not target:
        sys.stdout.write(text)
        remark(*questions)
    elif sources.files:
        command = _next_command(target, sources, arrays[0].columns or {}, timed)
        write_lines(sys.stdout, *_summary(target, module, arrays), *questions)
        write_lines(
            sys.stdout, "Check each GUESS in it, above all the count of modules. Then:", f"  {command}"
        )
    else:
        todo = f"It has {module.name}. Check its diodes"
        todo = "Put in your module's datasheet values" if module is EXAMPLE else todo
        command = shlex.join(["ivwatch", "check", *_config_flag(target)])
        write_lines(sys.stdout, f"Wrote {target}. {todo}, add your devices, and run `{command}`.")


def _drafted(
    module: NamedDatasheet, site: SiteTable, given: SiteFlags, sources: DraftFiles
) -> tuple[NamedDatasheet, list[ArrayDraft], bool]:
    """Read the files before any question is asked, so that no answer is typed in vain."""
    from agent.commissioning.draft import guess_arrays, read_samples

    inputs = read_samples(
        sources.files, sources.options, given.array or "main", sources.weather, site.location
    )
    if given.array and given.array not in inputs.samples:
        remark("--array had no effect: the arrays are called after the files' own inputs")
    if module is EXAMPLE and on_terminal():
        module = ask_module()
    if module is EXAMPLE:
        remark(
            "Warning: the module is an example, so the counts of modules and strings mean little. "
            "Give --module, or run this on a terminal to be asked for the datasheet."
        )
    return module, guess_arrays(inputs, module.datasheet), inputs.timed


def _module(name: str) -> NamedDatasheet:
    return read_pan(Path(name)) if name.lower().endswith(".pan") else find_module(name)


def _columns(options: ReadOptions) -> dict[str, str] | None:
    """Return the columns that flags have named, so that later commands need no flags."""
    if not (options.voltage_column and options.current_column):
        return None
    roles = ("voltage", "current", "irradiance", "temperature", "time")
    return {role: flag for role in roles if (flag := getattr(options, f"{role}_column"))}


def _settle_lengths(arrays: list[ArrayDraft]) -> list[str]:
    """Ask a terminal about each string that seems a little short. Return the questions that stay open."""
    drafts = {each.name: each for each in arrays if not each.idle}
    found = short_strings({name: each.modules_per_string for name, each in drafts.items()})
    if not on_terminal():
        return list(found.values())
    for name, question in found.items():
        drafts[name].modules_per_string = ask_length(question, drafts[name].modules_per_string)
    return []


def _summary(target: Path, module: NamedDatasheet, arrays: list[ArrayDraft]) -> list[str]:
    used, idle = [each for each in arrays if not each.idle], [each.name for each in arrays if each.idle]
    width = max(len(each.name) for each in used)
    lines = [f"Wrote {target}, with {module.name} ({module.datasheet.pmp:.0f} W) and these guesses:"]
    for each in used[:_ARRAYS_SHOWN]:
        plane = f", in {each.plane}" if each.plane else ""
        lines.append(f"  {each.name:<{width}}  {each.strings} × {each.modules_per_string} modules{plane}")
    if len(used) > _ARRAYS_SHOWN:
        lines.append(f"  and {len(used) - _ARRAYS_SHOWN} more")
    if dead := [each.name for each in used if each.dead]:
        lines.append(f"Dead throughout these files, and kept for that to be told: {', '.join(dead)}.")
    if idle:
        lines.append(f"Left out, for want of current: {', '.join(idle)}. A string on one of these is dead.")
    return lines


def _config_flag(target: Path) -> list[str]:
    return [] if target == Path("site.toml") else ["--config", str(target)]


def _next_command(target: Path, sources: DraftFiles, columns: Mapping[str, str], timed: bool) -> str:
    """Return the command that reads the same files again, with the flags that the site file does not hold."""
    values = vars(sources.options) | dict(zip(("irradiance", "temperature"), sources.weather, strict=True))
    kept = {"arrays", "site_zone", *(f"{role}_column" for role in columns)}
    flags = [
        part
        for key, value in values.items()
        if value is not None and key not in kept
        for part in (f"--{key.replace('_', '-')}", str(value))
    ]
    # Without times there is no history to report, and without the extra no page.
    paged = timed and all(map(find_spec, ("jinja2", "matplotlib")))
    command = ["report", "--output", "report.html"] if paged else ["replay" if timed else "diagnose"]
    files = [f"./{file}" if str(file).startswith("-") else str(file) for file in sources.files]
    return shlex.join(["ivwatch", *command, *_config_flag(target), *flags, *files])
