"""The coefficients that a file's sweeps give, as a table with flags to reuse, or as JSON."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TextIO

from agent.config.settings import ArraySettings
from agent.messages.words import counted
from agent.sources.files import DataFiles, Recording
from agent.system.errors import UsageError
from agent.system.output import write_lines, write_result
from models.diagnosis.calibration import Calibration, TooFewSweepsError, calibrate
from models.diagnosis.corrector import COEFFICIENTS
from models.diagnosis.types import Measurement

_TOO_LITTLE_HEAT = "more range in temperature at the same irradiance"
_TOO_LITTLE_LIGHT = "more range in irradiance at the same temperature"
_NEEDS = {
    "alpha": f"{_TOO_LITTLE_HEAT}, and a sensor that Isc follows closely",
    **dict.fromkeys(("beta", "kappa"), _TOO_LITTLE_HEAT),
    **dict.fromkeys(("rs", "a", "b1", "b2"), _TOO_LITTLE_LIGHT),
}


def calibration_from(
    path: Path, data: DataFiles, procedure: str, given: Mapping[str, float]
) -> tuple[ArraySettings, Calibration]:
    """Read a file or folder as `data` is. Raises UsageError unless it has enough sweeps of one device."""
    with replace(data, paths=[path]).read("Deriving", mixing=True) as recordings:
        if (first := next(recordings, None)) is None:
            raise UsageError(f"there is no measurement in {path}")
        sweeps = _of_one_device(first, chain([first], recordings))
        try:
            return first.array, calibrate(first.array.diagnoser(), procedure, given, sweeps)
        except TooFewSweepsError as error:
            raise UsageError(f"{path}: {error}") from None


def _of_one_device(first: Recording, recordings: Iterable[Recording]) -> Iterator[Measurement]:
    for each in recordings:
        if (each.array.name, each.record.string) != (first.array.name, first.record.string):
            one, other = (" ".join((of.array.name, *of.record.string)) for of in (first, each))
            cure = "name one with --array" if each.array is not first.array else "give each a file of its own"
            raise UsageError(
                f"{each.record.place}: coefficients are of one device, and these are sweeps of both {one} "
                f"and {other}: {cure}"
            )
        yield each.measurement


def calibration_lines(name: str, found: Calibration) -> list[str]:
    weather = "{:.0f} to {:.0f} W/m² and {:.0f} to {:.0f} °C".format(*found.irradiance, *found.temperature)
    lines = [
        f"Coefficients of {name} for {found.procedure}, from {counted(found.sweeps, 'sweep')} at {weather}:"
    ]
    for key, value in found.values.items():
        doubt = f" ± {found.uncertainties[key]:g}" if key in found.uncertainties else ""
        origin = "" if doubt else "not settled: from the datasheet" if key in found.unsettled else "given"
        amount = f"{value:g}{doubt} {COEFFICIENTS[key].unit}"
        lines.append(f"  {key:<5}  {amount:<25}  {origin}".rstrip())
    for need in dict.fromkeys(_NEEDS[key] for key in found.unsettled):
        keys = " and ".join(key for key in found.unsettled if _NEEDS[key] == need)
        lines.append(f"These sweeps cannot settle {keys}: that takes {need}.")
    if found.left_out:
        lines.append(
            f"Left out: {', '.join(f'{count:,} {cause}' for cause, count in found.left_out.items())}."
        )
    before, after = (f"{100 * each:.2f} %" for each in found.scatters)
    return [
        *lines,
        f"With the light taken from Isc, corrected Pmp scatters by {after}; by the datasheet, {before}.",
        f"To reuse them: {_flags(found)}",
    ]


def write_calibration(out: TextIO, name: str, found: Calibration, json: bool) -> None:
    if not json:
        write_lines(out, *calibration_lines(name, found))
        return
    write_result(
        out,
        array=name,
        procedure=found.procedure,
        coefficients=found.values,
        uncertainties={key: found.uncertainties.get(key) for key in found.values},
        unsettled=found.unsettled,
        flags=_flags(found),
        sweeps=found.sweeps,
        left_out=dict(found.left_out),
        irradiance=found.irradiance,
        temperature=found.temperature,
        scatter=round(found.scatters[1], 5),
        datasheet_scatter=round(found.scatters[0], 5),
    )


def _flags(found: Calibration) -> str:
    return " ".join([f"--procedure {found.procedure}", *(f"--{key} {n}" for key, n in found.values.items())])
