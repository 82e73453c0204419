"""`ivwatch correct`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from agent.cli.data import Files
from agent.cli.options import FileFlags, Shared, option
from agent.system.errors import UsageError
from agent.system.output import open_data_output, remark


@dataclass(frozen=True)
class _Coefficients:
    alpha: Annotated[float | None, option("%/K", "The temperature coefficient of Isc.")] = None
    beta: Annotated[float | None, option("%/K", "The temperature coefficient of Voc.")] = None
    rs: Annotated[float | None, option("OHMS", "The series resistance of the whole array.")] = None
    kappa: Annotated[float | None, option("OHMS/K", "The curve correction factor of the whole array.")] = None
    a: Annotated[float | None, option("NUMBER", "The irradiance factor of p2 and newp2.", "--a")] = None
    b1: Annotated[float | None, option("NUMBER", "The linear irradiance factor of p2-2021.")] = None
    b2: Annotated[float | None, option("NUMBER", "The quadratic irradiance factor of p2-2021.")] = None


def correct(
    files: Files,
    coefficients: _Coefficients,
    shared: Shared,
    flags: FileFlags,
    procedure: Annotated[str, option("NAME", "model, p1, p2, p2-2021, p3 or newp2.")] = "model",
    to_irradiance: Annotated[float, option("W/M2", "The irradiance to correct to.")] = 1000,
    to_temperature: Annotated[float, option("CELSIUS", "The module temperature to correct to.")] = 25,
    plot: Annotated[Path | None, option("FILE", "Draw the sweeps before and after, as .png or .svg.")] = None,
) -> None:
    """Correct sweeps to STC or other weather, and write them as CSV.

    The procedure "model" follows a model that is fitted to each sweep, faults included. The others are those
    of IEC 60891, and Li's NewP2. Coefficients that are not given are derived from the datasheet.

    Example: ivwatch correct --array east --procedure p2-2021 --output stc.csv sweeps.csv
    """
    from agent.report.plot import CorrectionPlot
    from agent.views.corrections import Corrections
    from models.curves.iec60891 import Target
    from models.diagnosis.corrector import SettingError, check_settings

    target = Target(to_irradiance, to_temperature)
    given = {name: value for name, value in vars(coefficients).items() if value is not None}
    try:
        check_settings(procedure, target, given)
    except SettingError as error:
        name, _, cause = str(error).partition(" ")
        raise UsageError(f"--{name.replace('_', '-')} {cause}") from None
    data = shared.data(files, flags)
    picture = CorrectionPlot(plot, data.inputs, procedure, target) if plot else None
    corrections = Corrections(data, shared.state, procedure, target, given)
    with open_data_output(shared.output, data.inputs) as out:
        summary = corrections.write(out, shared.json, picture.offer if picture else None)
    if picture:
        picture.save()
    remark(*summary)
