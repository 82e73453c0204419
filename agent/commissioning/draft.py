"""Guesses a site's arrays from a log or from sweeps: its inputs, their strings and their planes."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agent.commissioning.template import ArrayDraft
from agent.config.site import is_nearly
from agent.config.tables import check_name
from agent.sources.daylight import with_daylight_checked
from agent.sources.placement import array_name
from agent.system.output import progress, remark
from drivers.files.numbers import POSSIBLE
from drivers.files.options import ReadOptions
from drivers.files.plausibility import is_reading
from drivers.files.reader import read_parts, total_bytes
from drivers.files.records import Contents, LogPoints, Record, String
from models.physics.array import Array, healthy_curve
from models.physics.datasheet import STC_IRRADIANCE, Datasheet
from models.physics.module import fit_module
from models.physics.peaks import peak_table, usual_temperature
from models.physics.sun import Location
from models.types import Floats

_MOST_KEPT = 2_000_000  # measurements, at 48 bytes each; with each half of it, half as many moments are kept
_HIGHEST = 99.5  # the percentile that stands for the highest current, above which are spikes
_ALIVE = 0.02  # of the usual input's highest current
_GOOD_LIGHT = 0.4  # of an input's highest current; in less, shade and start-up move the voltage
_BRIGHTEST = 1.05  # of Imp: a string's highest current over a few weeks. Real logs show 0.75 to 1.15
# Of the voltage that the usual temperature gives. Without a probe, five real plants show 0.94 to 1.07, most
# of them less than 1: cables and age take some, and the brightest hours are the hottest.
_UNPROBED = 0.98
_COOLEST_LIGHT = 400.0  # W/m², in which an open string has its highest voltage of the day
_SAME_LENGTH = 0.75  # modules by which equal strings differ, as their planes are warmer or cooler
_SEASON = 0.08  # of the voltage: 20 K, by which a module without a probe may differ from the usual
# How far the logarithm of the ratio of two currents usually strays from its median. On real plants it is
# 0.01 to 0.10 within a plane, and above 0.45 between planes.
_SAME_COURSE = 0.12
_HOURS_FOR_A_COURSE = 3.0  # in less, the sun has not moved enough to show a direction
_SAME_LIGHT = 0.1  # between the currents of two strings at one moment

_Key = tuple[str | None, tuple[str, ...]]  # the array that rows state, or else the string


class Sample(NamedTuple):
    """One input's measurements, NaN where unknown. Of a sweep, voltage and current are Voc and Isc."""

    seconds: Floats
    voltage: Floats
    current: Floats
    irradiance: Floats
    temperature: Floats
    swept: Floats  # 1 for a sweep


class FoundInputs(NamedTuple):
    """What the files hold, by the name that each input's array needs."""

    samples: dict[str, Sample]
    in_use: set[str]  # rows state its name, or it has a current or stands at open circuit
    timed: bool  # some measurement has a time


def read_samples(
    paths: list[Path],
    options: ReadOptions,
    unnamed: str,
    weather: tuple[float | None, float | None],
    location: Location | None = None,
) -> FoundInputs:
    told: set[str] = set()
    used: set[tuple[str, ...]] = set()

    def every_input(contents: Contents) -> dict[String, str | None]:
        if contents.reading and contents.reading not in told:
            told.add(contents.reading)
            remark(f"{contents.place}: {contents.reading}")
        used.update(each.parts for each in contents.strings if each.in_use or each.is_dead)
        return dict.fromkeys(each for each in contents.strings if not each.is_sum)

    size = max(total_bytes(paths), 1)
    with progress("Reading") as done:
        read = read_parts(paths, options, lambda count: done(count / size), remark, every_input)
        found = _collect(with_daylight_checked(read, location, remark), weather)
    named = [parts for stated, parts in found if not stated and parts]
    common = set.intersection(*map(set, named)) if named else set()
    samples: dict[str, Sample] = {}
    in_use: set[str] = set()
    for (stated, parts), sample in found.items():
        own = " ".join([part for part in parts if part not in common] or parts[-1:])
        name = _valid(stated) if stated else array_name(own) or unnamed
        if name in samples:
            sample = Sample(*map(np.concatenate, zip(samples[name], sample, strict=True)))
        samples[name] = sample
        in_use |= {name} if stated or not parts or parts in used or sample.swept.any() else set()
    return FoundInputs(samples, in_use, any(np.isfinite(each.seconds).any() for each in samples.values()))


def _valid(name: str) -> str:
    try:
        return check_name(name)
    except ValueError:
        return array_name(name) or "unnamed"


def _collect(
    parts: Iterable[Record | LogPoints], weather: tuple[float | None, float | None]
) -> dict[_Key, Sample]:
    numbers: dict[_Key, int] = {}
    tables = [np.empty((0, len(Sample._fields) + 1))]  # the last column is the key's number
    stride, count = 1, 0
    for part in parts:
        named = [part] if isinstance(part, Record) else part.tags
        keys = [(each.array, () if each.array else each.string) for each in named]
        if isinstance(part, Record):
            seconds = part.time.timestamp() if part.time else None
            table = np.array([[seconds, *_ends(part), part.irradiance, part.temperature, 1, 0]], float)
        else:
            columns = [part.rows[name] for name in Sample._fields[:-1]]
            table = np.column_stack([*columns, np.zeros(len(part.rows)), part.rows["tag"]])
        tags, known = table[:, -1].astype(int), np.zeros(len(keys))
        for tag in dict.fromkeys(tags.tolist()):
            known[tag] = numbers.setdefault(keys[tag], len(numbers))
        table[:, -1], table[:, 1:3] = known[tags], np.abs(table[:, 1:3])
        sound = np.array([not each.flaw for each in named])[tags] & is_reading(table[:, 1], table[:, 2])
        tables.append(table[sound & (np.nan_to_num(table[:, 0]) // 1 % 1009 % stride == 0)])
        if (count := count + len(tables[-1])) >= _MOST_KEPT // 2:
            stride, count = 2 * stride, 0
    table = np.concatenate(tables)
    for values, (low, high), given in zip(table[:, 3:5].T, POSSIBLE.values(), weather, strict=True):
        values[~((low <= values) & (values <= high))] = given
    table = table[np.argsort(table[:, -1], kind="stable")]
    groups = np.split(table[:, :-1], np.searchsorted(table[:, -1], np.arange(1, len(numbers))))
    return {key: Sample(*rows.T) for key, rows in zip(numbers, groups, strict=True)}


def _ends(record: Record) -> tuple[float, float]:
    """Return Voc and Isc, near enough to count modules by."""
    voltage, current = np.abs(record.voltage), np.abs(record.current)
    known = np.isfinite(voltage + current)
    if not known.any():
        return math.nan, math.nan
    voltage, current = voltage[known], current[known]
    return float(voltage.max()), float(np.median(current[np.argsort(voltage)[:3]]))


def guess_arrays(inputs: FoundInputs, sheet: Datasheet) -> list[ArrayDraft]:
    """Return an array for each input."""
    samples = inputs.samples
    peaks = {name: _highest(sample.current) for name, sample in samples.items()}
    usual = float(np.median([peak for peak in peaks.values() if peak >= 1] or [max(peaks.values())]))
    alive = {name: sample for name, sample in samples.items() if peaks[name] > _ALIVE * usual}
    guesses = {name: ArrayDraft(name) for name in samples}
    module = Array(fit_module(sheet), 1, 1)
    lengths = {}
    for name, sample in alive.items():
        guesses[name].strings, guesses[name].guessed["strings"] = _strings(sample, peaks[name], sheet)
        lengths[name] = _length(sample, peaks[name], guesses[name].strings, module)
    silent = [name for name in samples if name not in alive]
    held = {_upper(samples[name].voltage): lengths[name] for name in alive}
    for name in inputs.in_use.intersection(silent):
        lengths[name] = _silent_length(_upper(samples[name].voltage), held, module)
    _count_modules(guesses, {name: found for name, found in lengths.items() if found})
    _find_planes(guesses, alive, peaks)
    like = guesses[max(alive, key=lambda name: len(alive[name].current))] if alive else ArrayDraft("")
    reason = f"no current, so as {like.name}" if alive else "the files show no current"
    for name in silent:
        guess = guesses[name]
        guess.idle = bool(alive) and name not in inputs.in_use
        guess.dead = bool(alive) and not guess.idle
        guess.strings, guess.plane = like.strings, like.plane
        if not lengths.get(name):
            guess.modules_per_string = like.modules_per_string
        guess.guessed = dict.fromkeys(("modules_per_string", "strings", "plane"), reason) | guess.guessed
    return list(guesses.values())


def _highest(current: Floats) -> float:
    known = current[np.isfinite(current)]
    return float(np.percentile(known, _HIGHEST)) if len(known) else 0.0


def _strings(sample: Sample, peak: float, sheet: Datasheet) -> tuple[int, str]:
    rated = np.where(sample.swept > 0, sheet.isc, sheet.imp)
    lit = (sample.current > _GOOD_LIGHT * peak) & (sample.irradiance > _GOOD_LIGHT * STC_IRRADIANCE)
    if lit.any():
        # Shade and clipping only ever lower it.
        count = float(
            np.percentile(sample.current[lit] / rated[lit] * STC_IRRADIANCE / sample.irradiance[lit], 75)
        )
        return min(max(round(count), 1), 1000), f"{count:.1f} by its current in the measured light"
    # One string cannot give much more than its rating, but two in weak light may well give less than theirs.
    count = peak / float(np.median(rated)) / _BRIGHTEST
    return min(
        max(math.ceil(count - 0.25), 1), 1000
    ), f"up to {peak:.1f} A, and a string gives {rated[0]:.1f}"


class _Length(NamedTuple):
    modules: float
    volts: float
    probed: bool  # the temperature was measured


def _length(sample: Sample, peak: float, strings: int, module: Array) -> _Length | None:
    sheet = module.module.datasheet
    good = np.flatnonzero((sample.current > _GOOD_LIGHT * peak) & (sample.voltage > 0))
    if not len(good):
        return None
    counts, probed = [], 0
    for at in good[:: len(good) // (20 if sample.swept.any() else 500) + 1]:
        swept, heat = sample.swept[at] > 0, float(sample.temperature[at])
        light = STC_IRRADIANCE * float(sample.current[at]) / strings / (sheet.isc if swept else sheet.imp)
        light = min(max(light, 50.0), 1500.0)
        probed += (known := -40 < heat < 100)
        heat = heat if known else usual_temperature(light)
        one = (
            healthy_curve(module, light, heat).voltage[-1] if swept else peak_table(module).at(light, heat)[0]
        )
        counts.append(sample.voltage[at] / one / (1.0 if known else _UNPROBED))
    return _Length(float(np.median(counts)), float(np.median(sample.voltage[good])), 2 * probed > len(counts))


def _upper(voltage: Floats) -> float:
    """Return a voltage that is high for daylight."""
    lit = voltage[voltage > 0.5 * _highest(voltage)]
    return float(np.percentile(lit, 80)) if len(lit) else 0.0


def _silent_length(volts: float, held: dict[float, _Length | None], module: Array) -> _Length | None:
    """Count the modules of an input without current. It is `held` at another's voltage, or stands at Voc."""
    for other, length in held.items():
        if abs(volts - other) < 0.02 * other:
            return length
    one = float(healthy_curve(module, _COOLEST_LIGHT, usual_temperature(_COOLEST_LIGHT)).voltage[-1])
    return _Length(volts / one, volts, False) if volts > one / 2 else None


def _count_modules(guesses: dict[str, ArrayDraft], lengths: dict[str, _Length]) -> None:
    """Round the middle string, and scale the others by it: all are too warm or too cold together."""
    if not lengths:
        return
    middle = sorted(each.modules for each in lengths.values())[len(lengths) // 2]
    usual = max(round(middle), 1)
    for name, (modules, volts, probed) in lengths.items():
        scaled = modules * usual / max(middle, 0.5)
        count = min(usual if abs(scaled - usual) < _SAME_LENGTH else max(round(scaled), 1), 200)
        low, high = (max(round(modules * (1 + sign * _SEASON)), 1) for sign in (-1, 1))
        reason = f"{modules:.1f} by its {volts:.0f} V"
        reason += "" if probed or low == high else f"; {low} if it was cold, {high} if hot"
        if is_nearly(count, usual):
            reason += f"; if it has {usual} like others, it is faulty"
        guesses[name].modules_per_string, guesses[name].guessed["modules_per_string"] = count, reason


def _find_planes(guesses: dict[str, ArrayDraft], samples: dict[str, Sample], peaks: dict[str, float]) -> None:
    """Put each input into the first plane that has one like it. One that is like no other gets no plane."""
    planes: list[list[str]] = []
    for name, sample in samples.items():
        for plane in planes:
            # The last few are its likeliest neighbours, and the cost stays in proportion to the inputs.
            likes = (
                (
                    other,
                    _likeness(
                        sample, samples[other], peaks[name], peaks[other], guesses[name], guesses[other]
                    ),
                )
                for other in dict.fromkeys([plane[0], *plane[-3:]])
            )
            if found := next(((other, why) for other, why in likes if why), None):
                other, why = found
                guesses[name].guessed["plane"] = why.format(other)
                guesses[other].guessed.setdefault("plane", why.format(name))
                plane.append(name)
                break
        else:
            planes.append([name])
    for number, plane in enumerate((plane for plane in planes if len(plane) > 1), 1):
        for name in plane:
            guesses[name].plane = f"plane{number}"


def _likeness(one: Sample, other: Sample, peak: float, other_peak: float, *guesses: ArrayDraft) -> str | None:
    """Say why two inputs seem to get the same light, with {} for the other's name."""
    seconds, here, there = np.intersect1d(one.seconds, other.seconds, return_indices=True)
    shares = np.array([one.current[here] / peak, other.current[there] / other_peak])
    lit = (shares.max(axis=0) > _GOOD_LIGHT) & (shares.min(axis=0) > _ALIVE)
    if not lit.any():
        return None
    ratios = np.log(
        one.current[here][lit] / guesses[0].strings / other.current[there][lit] * guesses[1].strings
    )
    hours = len(np.unique(seconds[lit] % 86400 // 3600))
    if hours > _HOURS_FOR_A_COURSE:
        alike = np.median(np.abs(ratios - np.median(ratios))) < _SAME_COURSE
        return "its current follows that of {} through the day" if alike else None
    return "its current is that of {} at the same time" if abs(np.median(ratios)) < _SAME_LIGHT else None
