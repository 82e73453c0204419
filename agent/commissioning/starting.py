"""`ivwatch init`: from flags, a module and perhaps data files to a new site file."""

import shlex
import sys
from pathlib import Path
from typing import NamedTuple

from agent.commissioning.cec import Entry, find_module
from agent.commissioning.pan import read_pan
from agent.commissioning.questions import ask_module, on_terminal
from agent.commissioning.template import EXAMPLE, ArrayDraft, refuse_existing, site_file, write_site_file
from agent.config.names import check_name
from agent.system.errors import blamed_on
from agent.system.output import remark, write_lines, write_result
from drivers.files.options import ReadOptions

_ARRAYS_SHOWN = 30


class Wishes(NamedTuple):
    """What the flags say. None leaves it to a guess or a default."""

    site: str
    array: str | None
    module: str | None
    modules_per_string: int | None
    strings: int | None


def start_site(
    target: Path | None,
    wishes: Wishes,
    files: list[Path],
    options: ReadOptions,
    weather: tuple[float | None, float | None],
    force: bool,
    json: bool,
) -> None:
    """Write the site file, or print it if there is no `target`."""
    array = "main" if wishes.array is None else wishes.array
    for flag, value in (("--name", wishes.site), ("--array", array)):
        with blamed_on(flag):
            check_name(value)
    module = EXAMPLE if wishes.module is None else _module(wishes.module)
    if target and not force:
        refuse_existing(target)
    arrays = [ArrayDraft(array)]
    if files:
        module, arrays = _drafted(module, wishes, files, options, weather)
    for each in arrays:
        each.columns = _columns(options) if len(arrays) == 1 else None
        for key in ("modules_per_string", "strings"):
            if count := getattr(wishes, key):
                setattr(each, key, count)
                each.guessed.pop(key, None)
    text = site_file(wishes.site, module, arrays)
    if target:
        write_site_file(target, text, force)
    if json:
        write_result(sys.stdout, config=target, module=None if module is EXAMPLE else module.name, text=text)
    elif not target:
        sys.stdout.write(text)
    elif files:
        write_lines(sys.stdout, *_summary(target, module, arrays, files, options))
    else:
        todo = f"It has {module.name}. Check its diodes"
        todo = "Put in your module's datasheet values" if module is EXAMPLE else todo
        write_lines(sys.stdout, f"Wrote {target}. {todo}, add your devices, and run `ivwatch check`.")


def _drafted(
    module: Entry,
    wishes: Wishes,
    files: list[Path],
    options: ReadOptions,
    weather: tuple[float | None, float | None],
) -> tuple[Entry, list[ArrayDraft]]:
    """Read the files before any question is asked, so that no answer is typed in vain."""
    from agent.commissioning.draft import guess_arrays, read_samples

    samples, stated = read_samples(files, options, wishes.array or "main", weather)
    if wishes.array and wishes.array not in samples:
        remark("--array had no effect: the arrays are called after the files' own inputs")
    if module is EXAMPLE and on_terminal():
        module = ask_module()
    if module is EXAMPLE:
        remark(
            "Warning: the module is an example, so the counts of modules and strings mean little. "
            "Give --module, or run this on a terminal to be asked for the datasheet."
        )
    return module, guess_arrays(samples, stated, module.datasheet)


def _module(name: str) -> Entry:
    return read_pan(Path(name)) if name.lower().endswith(".pan") else find_module(name)


def _columns(options: ReadOptions) -> dict[str, str] | None:
    """Return the columns that flags have named, so that later commands need no flags."""
    if not (options.voltage_column and options.current_column):
        return None
    roles = ("voltage", "current", "irradiance", "temperature", "time")
    return {role: flag for role in roles if (flag := getattr(options, f"{role}_column"))}


def _summary(
    target: Path, module: Entry, arrays: list[ArrayDraft], files: list[Path], options: ReadOptions
) -> list[str]:
    used, idle = [each for each in arrays if not each.idle], [each.name for each in arrays if each.idle]
    width = max(len(each.name) for each in used)
    lines = [f"Wrote {target}, with {module.name} ({module.datasheet.pmp:.0f} W) and these guesses:"]
    for each in used[:_ARRAYS_SHOWN]:
        plane = f", in {each.plane}" if each.plane else ""
        lines.append(f"  {each.name:<{width}}  {each.strings} × {each.modules_per_string} modules{plane}")
    if len(used) > _ARRAYS_SHOWN:
        lines.append(f"  and {len(used) - _ARRAYS_SHOWN} more")
    if idle:
        lines.append(f"Left out, for want of current: {', '.join(idle)}. A string on one of these is dead.")
    flags = [] if target == Path("site.toml") else ["--config", str(target)]
    for key, value in vars(options).items():
        if value != getattr(ReadOptions(), key) and key.removesuffix("_column") not in (
            used[0].columns or ()
        ):
            flags += [f"--{key.replace('_', '-')}", str(value)]
    command = shlex.join(["ivwatch", "report", "--output", "report.html", *flags, *map(str, files[:3])])
    command += " ..." * (len(files) > 3)
    return [*lines, "Check each GUESS in it, above all the count of modules. Then:", f"  {command}"]
