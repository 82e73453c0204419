"""`ivwatch simulate`."""

import csv
import gzip
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from agent.cli.labelled import Count, Faults, OperatingPoints, Seed, source_of
from agent.cli.options import ArrayName, Config, Json, Output, State, choose_array, site_from
from agent.cli.output import open_output, progress, remark, write_json
from agent.system.errors import UsageError

if TYPE_CHECKING:
    from models.training.examples import Labelled
    from models.training.simulation import Simulation

_COLUMNS = ("time", "voltage", "current", "irradiance", "temperature", "array", "curve", "label")
_START, _STEP = datetime(2026, 6, 1, 8, tzinfo=UTC), timedelta(minutes=5)
_COUNT, _NOISE = 50, 0.1
_WRITING = 1  # keeps these draws apart from those of `train` and `evaluate` with the same seed


def simulate(
    config: Config = None,
    state: State = None,
    array: ArrayName = None,
    fault: Faults = None,
    count: Count = _COUNT,
    irradiance: Annotated[
        str, typer.Option(metavar="LOW..HIGH", help="A range, or one value, in W/m².")
    ] = "400..1100",
    temperature: Annotated[
        str | None,
        typer.Option(metavar="LOW..HIGH", help="Of the modules, in °C. By default it follows the light."),
    ] = None,
    operating_points: OperatingPoints = False,
    points: Annotated[
        int | None, typer.Option(metavar="N", min=10, max=10_000, help="In each curve. By default 100.")
    ] = None,
    noise: Annotated[
        float | None, typer.Option(metavar="PERCENT", help=f"Of Voc and of Isc. By default {_NOISE}.")
    ] = None,
    irradiance_error: Annotated[
        float | None, typer.Option(metavar="PERCENT", help="The scatter of the irradiance readings.")
    ] = None,
    temperature_error: Annotated[
        float | None, typer.Option(metavar="KELVIN", help="The scatter of the temperature readings.")
    ] = None,
    realistic: Annotated[
        bool,
        typer.Option(
            "--realistic",
            help="As `train` does: modules off their datasheet, any tracer, sensors off by 3 % and 2 K.",
        ),
    ] = False,
    seed: Seed = 0,
    output: Output = None,
    json: Json = False,
) -> None:
    """Write labelled curves or operating points of an array, as CSV.

    Without --fault it writes healthy ones, partial_shading, short_circuit, open_string, series_resistance and
    shunt_resistance, in random sizes. There are also bypass_open, line_line and low_current. The sizes are
    those of a verdict's extent (modules, depth, strings, ohms, fraction), and cells for a shadow.

    Example: ivwatch simulate --fault healthy --fault series_resistance:ohms=1..3 --output curves.csv
    """
    from models.training.conditions import Condition, Span
    from models.training.curricula import COMMON
    from models.training.examples import simulated
    from models.training.simulation import Simulation, in_the_field

    site = site_from(config, check_models=False)
    chosen, source = choose_array(site, array), source_of(operating_points)
    if realistic and (points or noise is not None):
        raise UsageError("--realistic varies the tracer, and so takes no --points or --noise")
    usual = Simulation(chosen.array, source, noise=_NOISE / 100)
    simulation = replace(
        _with_errors(
            in_the_field(chosen.array, source) if realistic else usual,
            noise,
            irradiance_error,
            temperature_error,
        ),
        irradiance=Span.parse(irradiance, "--irradiance", 1, 2000),
        temperature=None if temperature is None else Span.parse(temperature, "--temperature", -50, 110),
        points=points or usual.points,
    )
    conditions = [Condition.parse(text, chosen.array) for text in fault or ()]
    counts = [(each, count or _COUNT) for each in conditions or COMMON.conditions(chosen.array)]
    # A condition that the array cannot have is found before anything is written.
    if fault:
        list(simulated(simulation, [(each, 1) for each in conditions], (seed, _WRITING)))
    with ExitStack() as stack:
        out = stack.enter_context(open_output(output, [site.path]))
        done = stack.enter_context(progress("Simulating", 1, not out.isatty()))
        if output and output.suffix == ".gz":
            out = stack.enter_context(gzip.open(out.buffer, "wt", encoding="utf-8", newline=""))
        examples = simulated(simulation, counts, (seed, _WRITING), done, None if fault else remark)
        records = _records(examples, chosen.name)
        if json:
            for record in records:
                write_json(out, record)
        else:
            _write_csv(out, records)


def _with_errors(
    simulation: "Simulation", noise: float | None, irradiance: float | None, temperature: float | None
) -> "Simulation":
    changes: dict[str, Any] = {}
    for name, value, unit in (
        ("noise", noise, 0.01),
        ("irradiance_error", irradiance, 0.01),
        ("temperature_error", temperature, 1.0),
    ):
        if value is not None and not 0 <= value <= 20:
            raise UsageError(f"--{name.replace('_', '-')} must be from 0 to 20, not {value:g}")
        if value is not None:
            changes[name] = value * unit
    return replace(simulation, **changes)


def _records(examples: Iterable["Labelled"], array: str) -> Iterator[dict[str, Any]]:
    from agent.messages.base import SCHEMA
    from models.training.labels import label_of

    for number, (label, measurement) in enumerate(examples):
        assert measurement.irradiance is not None
        assert measurement.temperature is not None
        yield {
            "schema": SCHEMA,
            "time": f"{_START + number * _STEP:%Y-%m-%dT%H:%M:%SZ}",
            "voltage": measurement.voltage.round(5).tolist(),
            "current": measurement.current.round(6).tolist(),
            "irradiance": round(measurement.irradiance, 2),
            "temperature": round(measurement.temperature, 2),
            "array": array,
            "curve": str(number + 1),
            "label": label_of(label),
        }


def _write_csv(out: TextIO, records: Iterable[dict[str, Any]]) -> None:
    rows = (
        (record["time"], volts, amps, *(record[column] for column in _COLUMNS[3:]))
        for record in records
        for volts, amps in zip(record["voltage"], record["current"], strict=True)
    )
    csv.writer(out, lineterminator="\n").writerows(chain([_COLUMNS], rows))
