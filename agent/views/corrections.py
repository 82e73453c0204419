"""`ivwatch correct`: sweeps corrected to other weather, and the coefficients that they give."""

import csv
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TextIO

from agent.config.settings import ArraySettings
from agent.history.baselines import baseline_in
from agent.messages.words import counted
from agent.sources.files import DataFiles, Recording
from agent.sources.survey import unknown_arrays_as_strings
from agent.system.errors import UsageError
from agent.system.output import remark, write_lines, write_result
from agent.system.text import timestamp
from agent.views.export import text_cell
from drivers.files.records import Record
from models.curves.curve import Curve
from models.curves.iec60891 import Target
from models.diagnosis.calibration import Calibration, TooFewSweepsError, calibrate
from models.diagnosis.corrector import COEFFICIENTS, Corrected, Corrector, Uncorrected
from models.diagnosis.types import Measurement

_TOO_LITTLE_HEAT = "more range in temperature at the same irradiance"
_TOO_LITTLE_LIGHT = "more range in irradiance at the same temperature"
_NEEDS = {
    "alpha": f"{_TOO_LITTLE_HEAT}, and a sensor that Isc follows closely",
    **dict.fromkeys(("beta", "kappa"), _TOO_LITTLE_HEAT),
    **dict.fromkeys(("rs", "a", "b1", "b2"), _TOO_LITTLE_LIGHT),
}

_HEADER = ("time", "array", "curve", "voltage", "current", "irradiance", "temperature", "label")
_ADVICE = {
    "no_irradiance": " Give --irradiance, or name its column with --irradiance-column.",
    "no_temperature": " Give --temperature, or name its column with --temperature-column.",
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


class Corrections:
    def __init__(
        self,
        data: DataFiles,
        state: Path | None,
        procedure: str,
        target: Target,
        given: Mapping[str, float],
        derived_for: ArraySettings | None = None,
    ) -> None:
        """If the `given` coefficients were `derived_for` an array, only arrays like it are corrected."""
        self._data, self._state, self._derived_for = data, state, derived_for
        self._procedure, self._target, self._given = procedure, target, given
        self._correctors: dict[str, Corrector] = {}
        self._told: set[str] = set()
        self._names: Counter[tuple[object, ...]] = Counter()
        # For each thing that befell sweeps: how many, and the place and cause of the first
        self._troubles: dict[tuple[str, str], tuple[int, str]] = {}

    def write(
        self, out: TextIO, json: bool, on_curve: Callable[[Corrected, Curve], None] | None
    ) -> list[str]:
        """Write the sweeps, and return the remarks that sum them up. Raises UsageError if there is none.

        `on_curve` is given each, with the curve of its array's datasheet in the target's weather.
        """
        rows, count = csv.writer(out, lineterminator="\n"), 0
        reassign = partial(unknown_arrays_as_strings, data=self._data)
        with self._data.read(
            "Correcting", bar=not out.isatty(), mixing=True, reassign=reassign
        ) as recordings:
            for recording, outcome in self._outcomes(recordings):
                record, array = recording.record, recording.array
                if isinstance(outcome, Uncorrected):
                    why = outcome.detail + _ADVICE.get(outcome.cause, "")
                    self._note("passed over", outcome.cause, record, why)
                    continue
                if outcome.doubt:
                    self._note("corrected by doubtful readings", "", record, outcome.doubt)
                count += 1
                if json:
                    self._write_json(out, recording, outcome)
                else:
                    if count == 1:
                        rows.writerow(_HEADER)
                    time = record.time and timestamp(record.time)
                    head = time, text_cell(array.name), text_cell(self._name(recording, count))
                    tail = *self._target, text_cell(record.label or "")
                    rows.writerows((*head, *point, *tail) for point in zip(*_points(outcome), strict=True))
                if on_curve:
                    on_curve(outcome, self._corrector(array).healthy)
        troubles = [
            f"{counted(number, 'measurement')} {what}, {'the first ' * (number > 1)}at {first}"
            for (what, _), (number, first) in self._troubles.items()
        ]
        if not count:
            raise UsageError("\n".join(["the files hold no sweep that can be corrected", *troubles]))
        weather = "{:g} W/m² and {:g} °C".format(*self._target)
        return [*troubles, f"{counted(count, 'sweep')} corrected to {weather} by {self._procedure}."]

    def _outcomes(
        self, recordings: Iterable[Recording]
    ) -> Iterator[tuple[Recording, Corrected | Uncorrected]]:
        """Yield each recording with its outcome. Procedure 3 has to wait for all the sweeps of a string."""
        strings: defaultdict[object, list[Recording]] = defaultdict(list)
        for each in recordings:
            if self._procedure == "p3" and each.measurement.source == "curve":
                strings[each.array.name, each.record.string].append(each)
            else:
                yield each, next(self._corrector(each.array).correct([each.measurement]))
        for sweeps in strings.values():
            outcomes = self._corrector(sweeps[0].array).correct([each.measurement for each in sweeps])
            yield from zip(sweeps, outcomes, strict=True)

    def _corrector(self, array: ArraySettings) -> Corrector:
        if array.name not in self._correctors:
            if self._derived_for and self._derived_for.build != array.build:
                raise UsageError(
                    f"the coefficients are of {self._derived_for.name}, and {array.name} has another module "
                    "or layout: name one array with --array"
                )
            diagnoser = array.diagnoser(baseline_in(self._state, array))
            corrector = Corrector(diagnoser, self._procedure, self._target, self._given)
            self._correctors[array.name] = corrector
            values = ", ".join(
                f"{name} {value:.4g} {unit}".rstrip() + " (given)" * (name in self._given)
                for name, (value, unit) in corrector.coefficients.items()
            )
            # A site may have hundreds of arrays alike.
            if values and values not in self._told and not self._derived_for:
                self._told.add(values)
                remark(f"Coefficients of {array.name}: {values}")
        return self._correctors[array.name]

    def _name(self, recording: Recording, number: int) -> str:
        """Return a name by which, with its time, a reader tells this sweep from every other."""
        record = recording.record
        name = record.curve or (str(number) if record.time or not record.file else Path(record.file).stem)
        self._names[key := (recording.array.name, record.time, name)] += 1
        return name if self._names[key] == 1 else f"{name} ({self._names[key]})"

    def _note(self, what: str, cause: str, record: Record, why: str) -> None:
        count, first = self._troubles.get((what, cause), (0, f"{record.place}: {why}"))
        self._troubles[what, cause] = count + 1, first

    def _write_json(self, out: TextIO, recording: Recording, outcome: Corrected) -> None:
        record, (voltage, current) = recording.record, _points(outcome)
        coefficients, figures = self._corrector(recording.array).coefficients, outcome.figures
        write_result(
            out,
            array=recording.array.name,
            time=record.time,
            curve=record.curve,
            file=record.file,
            label=record.label,
            procedure=self._procedure,
            coefficients={name: round(value, 8) for name, (value, _) in coefficients.items()},
            irradiance=self._target.irradiance,
            temperature=self._target.temperature,
            figures=figures and {name: value and round(value, 4) for name, value in vars(figures).items()},
            voltage=voltage,
            current=current,
        )


def _points(outcome: Corrected) -> tuple[list[float], list[float]]:
    return outcome.curve.voltage.round(5).tolist(), outcome.curve.current.round(6).tolist()
