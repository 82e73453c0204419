"""Simulate, read, diagnose, correct, and take features."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from agent.views.corrections import calibration_lines
from drivers.files.options import ReadOptions, zone_named
from drivers.files.reader import read_records
from drivers.files.records import Contents, String, all_in_use
from ivwatch._arrays import Array, internal_array
from ivwatch._values import (
    Error,
    Fault,
    Measurement,
    Verdict,
    in_python_words,
    number,
    public_errors,
    public_figures,
    whole,
)
from models.curves.iec60891 import Target
from models.diagnosis import types
from models.diagnosis.calibration import Calibration, calibrate
from models.diagnosis.corrector import Corrector, Uncorrected, chosen_procedure
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.onnx_model import Model, shipped
from models.diagnosis.screening import screen
from models.diagnosis.sister_sweeps import ComparableSweep, expected_from
from models.features.methods import METHODS
from models.training.conditions import SimulatedFault, SizeRange
from models.training.labels import label_of
from models.training.names import MethodName
from models.training.simulation import Simulation


class _ModelFile(NamedTuple):
    path: Path
    version: tuple[int, int]  # so that a model that is trained again is loaded again


def simulate(
    array: Array,
    *,
    irradiance: float = 1000.0,
    temperature: float = 25.0,
    fault: str = "healthy",
    points: int = 200,
    seed: int = 0,
) -> Measurement:
    """Return the array's sweep from 0 V to Voc, without noise.

    `fault` is written as for `ivwatch simulate`: "partial_shading:modules=1,depth=0.6". Sizes that it leaves
    open are drawn from `seed`.
    """
    own = _checked(array)
    with public_errors():
        simulation = Simulation(
            internal_array(own),
            irradiance=SizeRange.parse(str(irradiance), "irradiance", 1, 2000),
            temperature=SizeRange.parse(str(temperature), "temperature", -60, 130),
            points=whole("points", points, 10, 100_000),
        )
        condition = SimulatedFault.parse(fault, simulation.array)
        made = next(simulation.measurements(condition, 1, (whole("seed", seed, 0, 2**32 - 1),)))
    return Measurement(
        made.voltage,
        made.current,
        irradiance=made.irradiance,
        temperature=made.temperature,
        label=label_of(condition.label),
    )


def read(
    path: str | os.PathLike[str],
    *,
    voltage_column: str | None = None,
    current_column: str | None = None,
    time_column: str | None = None,
    irradiance_column: str | None = None,
    temperature_column: str | None = None,
    array_column: str | None = None,
    curve_column: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    timezone: str | tzinfo = UTC,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    sheet: str | None = None,
    label_column: str | None = None,
    start: datetime | None = None,
) -> list[Measurement]:
    """Return the sweeps and operating points of a data file, or of a folder of them, in their order.

    The keywords are the command's flags. What is guessed, passed over or in doubt is told as a UserWarning.
    """
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise Error(f'date_order must be "dmy", "mdy" or "ymd", not {date_order!r}')
    if decimal not in (None, "point", "comma"):
        raise Error(f'decimal must be "point" or "comma", not {decimal!r}')
    options = ReadOptions(
        voltage_column=voltage_column,
        current_column=current_column,
        time_column=time_column,
        irradiance_column=irradiance_column,
        temperature_column=temperature_column,
        array_column=array_column,
        curve_column=curve_column,
        label_column=label_column,
        date_order=date_order,
        timezone=_zone(timezone),
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        sheet=sheet,
        start=start,
    )
    remarks: list[str] = []

    def assign(contents: Contents) -> Mapping[String, str | None]:
        if contents.reading:
            remarks.append(f"{contents.place}: {contents.reading}")
        return all_in_use(contents)

    with public_errors():
        records = list(read_records([Path(path).expanduser()], options, None, remarks.append, assign))
    for remark in remarks:
        warnings.warn(in_python_words(remark), stacklevel=2)
    return [
        Measurement(
            each.voltage,
            each.current,
            irradiance=each.irradiance,
            temperature=each.temperature,
            time=each.time,
            array=each.array,
            curve=each.curve,
            file=each.file,
            irradiance_range=each.irradiance_range,
            flaw=each.flaw,
            label=each.label,
        )
        for each in records
    ]


def diagnose(
    array: Array,
    measurement: Measurement,
    *,
    model: str | os.PathLike[str] | None = None,
    sisters: Iterable[Measurement | tuple[Array, Measurement]] = (),
) -> Verdict:
    """Judge one measurement against the datasheet. Any numbers get a verdict.

    `model` is a file that `ivwatch train` wrote for this array. `sisters` are the sweeps of other strings in
    the same light, each with its array if that is another. The measurement itself may be among them.
    """
    own = _internal(measurement)
    with public_errors():
        diagnoser = _diagnoser(_checked(array), _model_file(model))
    pairs = (each if isinstance(each, tuple) else (array, each) for each in sisters)
    if others := [_comparable(_checked(its), each) for its, each in pairs if each is not measurement]:
        beside = expected_from(diagnoser.array, _comparable(array, measurement), list(filter(None, others)))
        own = replace(own, sister_sweeps=beside)
    found = diagnoser.diagnose(own)
    return Verdict(
        status=found.status,
        reason=found.reason,
        detail=found.detail,
        faults=tuple(
            Fault(
                kind=each.kind,
                confidence=float(each.confidence),
                extent={name: float(size) for name, size in each.extent.items()},
                alternatives=each.alternatives,
                label=each.label,
            )
            for each in found.faults
        ),
        power_loss=_plain(found.power_loss),
        expected_power=_plain(found.expected_power),
        irradiance=_plain(found.irradiance),
        temperature=_plain(found.temperature),
        inferred=found.inferred,
        measured=public_figures(found.measured),
        stc=public_figures(found.stc),
        time=measurement.time,
        array=measurement.array,
        curve=measurement.curve,
        file=measurement.file,
        label=measurement.label,
    )


def features(
    array: Array,
    measurement: Measurement,
    *,
    method: str | None = None,
    model: str | os.PathLike[str] | None = None,
    pca: bool = False,
) -> NDArray[np.float64]:
    """Return the row of numbers that a `method` of `ivwatch train`, or a `model`, makes of a measurement.

    By default that is the shipped model. With `pca` it is the scores on the model's principal components.
    Raises Error for a measurement that training would leave out.
    """
    own = _internal(measurement)
    if method is not None and method not in get_args(MethodName):
        raise Error(f"method must be one of {', '.join(get_args(MethodName))}, not {method!r}")
    if method and model is not None:
        raise Error("give a method or a model, which has its own")
    if pca and method not in (None, "general"):
        raise Error(f"{method} has principal components only once it is trained: give that model")
    diagnoser, file = _diagnoser(_checked(array)), _model_file(model)
    with public_errors():
        trained = _model(array, file) if file else shipped("curve" if own.source == "curve" else "point")
    chosen = trained.method if method in (None, "general") else METHODS[method]
    if chosen.needs_sweep and own.source != "curve":
        raise Error(f"{chosen.name} needs a whole curve, and this is an operating point")
    found = screen(diagnoser.array, own, diagnoser.min_irradiance)
    if found.status != "healthy" or found.observation is None:
        raise Error(f"The measurement has no features. {found.detail or 'The array gives no power.'}")
    row = np.asarray(chosen.features(found.observation), dtype=np.float64)
    if not pca:
        return row
    if (scores := trained.scores(row)) is None:
        raise Error(f"a {chosen.name} model has no principal components")
    return scores


def correct(
    array: Array,
    measurement: Measurement,
    *,
    procedure: str | None = None,
    to_irradiance: float = 1000.0,
    to_temperature: float = 25.0,
    others: Iterable[Measurement] = (),
    alpha: float | None = None,
    beta: float | None = None,
    rs: float | None = None,
    kappa: float | None = None,
    a: float | None = None,
    b1: float | None = None,
    b2: float | None = None,
    coefficients_from: Iterable[Measurement] | None = None,
) -> Measurement:
    """Return the sweep as it would have been in other weather, by default at STC.

    The keywords are the flags of `ivwatch correct`. Procedure "p3" interpolates between the sweep and
    `others` of the same array. `coefficients_from` takes sweeps, and what they give is told as a UserWarning.
    Raises Error for a sweep that the command would pass over.
    """
    coefficients = {"alpha": alpha, "beta": beta, "rs": rs, "kappa": kappa, "a": a, "b1": b1, "b2": b2}
    given = tuple((name, number(name, value)) for name, value in coefficients.items() if value is not None)
    target = Target(number("to_irradiance", to_irradiance), number("to_temperature", to_temperature))
    sweeps = [
        _internal(each) for each in (measurement, *(each for each in others if each is not measurement))
    ]
    with public_errors():
        procedure = chosen_procedure(procedure, target, dict(given), deriving=coefficients_from is not None)
        if coefficients_from is not None:
            found = _calibration(_checked(array), procedure, given, tuple(coefficients_from))
            warnings.warn(
                in_python_words("\n".join(calibration_lines("the array", found)[:-1])), stacklevel=2
            )
            given = tuple(found.values.items())
        corrector = _corrector(_checked(array), procedure, target, given)
    if sweeps[1:] and procedure != "p3":
        raise Error(f"others has no part in procedure {procedure}, only in p3")
    outcome = next(corrector.correct(sweeps))
    if isinstance(outcome, Uncorrected):
        raise Error(f"The measurement cannot be corrected. {outcome.detail}")
    if outcome.doubt:
        warnings.warn(outcome.doubt, stacklevel=2)
    return replace(
        measurement,
        voltage=outcome.curve.voltage,
        current=outcome.curve.current,
        irradiance=target.irradiance,
        temperature=target.temperature,
        irradiance_range=None,
    )


@lru_cache(maxsize=256)
def _diagnoser(array: Array, model: _ModelFile | None = None) -> Diagnoser:
    return Diagnoser(internal_array(array), model=model.path if model else None)


@lru_cache(maxsize=16)
def _model(array: Array, file: _ModelFile) -> Model:
    return Model(file.path, internal_array(array))


def _model_file(path: str | os.PathLike[str] | None) -> _ModelFile | None:
    if path is None:
        return None
    whole_path = Path(path).expanduser().resolve()
    try:
        facts = whole_path.stat()
    except OSError as error:
        raise Error(f"{path}: cannot read the model: {error.strerror}") from None
    return _ModelFile(whole_path, (facts.st_ino, facts.st_mtime_ns))


@lru_cache(maxsize=1024)  # each string of a scan is a sister to all the others
def _comparable(array: Array, sweep: Measurement) -> ComparableSweep | None:
    if (own := _internal(sweep)).source != "curve":
        raise Error("sisters are compared by their sweeps, and an operating point is among these")
    return ComparableSweep.of(internal_array(array), own)


@lru_cache(maxsize=4)
def _calibration(
    array: Array, procedure: str, given: tuple[tuple[str, float], ...], sweeps: tuple[Measurement, ...]
) -> Calibration:
    return calibrate(_diagnoser(array), procedure, dict(given), map(_internal, sweeps))


@lru_cache(maxsize=256)
def _corrector(
    array: Array, procedure: str, target: Target, given: tuple[tuple[str, float], ...]
) -> Corrector:
    return Corrector(_diagnoser(array), procedure, target, dict(given))


def _checked(array: Array) -> Array:
    if not isinstance(array, Array):
        raise TypeError(f"array must be an ivwatch.Array, not {type(array).__name__}")
    return array


def _internal(each: Measurement) -> types.Measurement:
    if not isinstance(each, Measurement):
        raise TypeError(f"measurement must be one ivwatch.Measurement, not {type(each).__name__}")
    voltage, current = np.array(each.voltage), np.array(each.current)
    return types.Measurement(
        voltage, current, each.irradiance, each.temperature, each.irradiance_range, each.flaw
    )


def _plain(value: float | None) -> float | None:
    return None if value is None else float(value)


def _zone(zone: str | tzinfo) -> tzinfo:
    try:
        return zone if isinstance(zone, tzinfo) else zone_named(zone)
    except ValueError as error:
        raise Error(f"timezone: {error}") from None
