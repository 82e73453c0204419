"""A procedure's coefficients from a device's own sweeps: which sweeps serve, and what they have settled."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from models.curves.coefficients import corrected_powers, estimate, in_own_light, scatter
from models.curves.iec60891 import STC, Trace
from models.curves.quality import assess
from models.curves.shape import ledges
from models.diagnosis.corrector import COEFFICIENTS, FORMULAS, Corrector, Uncorrected
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import Measurement
from models.errors import InputError
from models.features.observation import CleanSweep

_FEWEST = 3
_MOST = 4000  # sweeps that are held; of more, every second, fourth and so on is taken
_COVERAGE = 2.0  # standard deviations in an uncertainty: about 95 %


class TooFewSweepsError(InputError):
    """The message says how many serve, and why the others do not."""


@dataclass(frozen=True)
class Calibration:
    procedure: str
    values: dict[str, float]  # of all its coefficients, in the flags' units and rounded as they are printed
    uncertainties: dict[str, float]  # of those that the sweeps have settled
    unsettled: tuple[str, ...]  # those that were neither given nor settled, and are the datasheet's
    sweeps: int
    left_out: Mapping[str, int]  # by cause
    irradiance: tuple[float, float]  # the lowest and the highest
    temperature: tuple[float, float]
    # Of Pmp at STC, each sweep's light being taken from its Isc: with the datasheet's values, and with these
    scatters: tuple[float, float]


def calibrate(
    diagnoser: Diagnoser, procedure: str, given: Mapping[str, float], measurements: Iterable[Measurement]
) -> Calibration:
    """Derive the coefficients that are not `given`. Raises TooFewSweepsError."""
    by_datasheet = Corrector(diagnoser, procedure, STC, given)
    traces, left_out = _chosen(by_datasheet, measurements)
    formula, names = FORMULAS[procedure]
    rows = {name: COEFFICIENTS[name] for name in names}
    sought = [name for name in names if name not in given]
    while True:
        found = estimate(traces, formula, by_datasheet.in_use, [rows[name].field for name in sought])
        values = {name: getattr(found.coefficients, row.field) / row.scale for name, row in rows.items()}
        # What no device has is an error of the sensors that runs with the weather.
        if not (absurd := [name for name in sought if not rows[name].low <= values[name] <= rows[name].high]):
            break
        sought.remove(absurd[0])
    uncertainties = {
        name: float(f"{_COVERAGE * found.errors[row.field] / row.scale:.2g}")
        for name, row in rows.items()
        if row.field in found.errors
    }
    lit = in_own_light(traces, found.coefficients.alpha)
    before, after = (
        scatter(corrected_powers(lit, formula, c)) for c in (by_datasheet.in_use, found.coefficients)
    )
    light, heat = [trace.irradiance for trace in traces], [trace.temperature for trace in traces]
    return Calibration(
        procedure,
        {name: float(f"{value:.4g}") for name, value in values.items()} | dict(given),
        uncertainties,
        tuple(name for name in names if name not in given and name not in uncertainties),
        len(traces),
        left_out,
        (min(light), max(light)),
        (min(heat), max(heat)),
        (before, after),
    )


def _chosen(corrector: Corrector, measurements: Iterable[Measurement]) -> tuple[list[Trace], Counter[str]]:
    """Return the sweeps that serve, in order of time, and how many do not for each cause."""
    held: list[tuple[float, Trace, bool]] = []
    left_out: Counter[str] = Counter()
    usable, stride, first = 0, 1, ""
    for measurement in measurements:
        if isinstance(trace := corrector.screened(measurement), Uncorrected):
            left_out[trace.cause] += 1
            first = first or trace.detail
            continue
        if usable % stride == 0:
            held.append((measurement.seconds or 0.0, trace, _has_step(trace)))
        usable += 1
        if len(held) > _MOST:
            held, stride = held[::2], 2 * stride
    left_out["surplus"] = usable - len(held)
    # A step that most sweeps have is the device's own.
    if len(plain := [each for each in held if not each[2]]) > len(held) / 2:
        left_out["step"], held = len(held) - len(plain), plain
    if len(held) < _FEWEST:
        why = f" {left_out.total()} more cannot be used; the first: {first}" if first else ""
        raise TooFewSweepsError(
            f"coefficients need at least {_FEWEST} sweeps in different weather, not {len(held)}.{why}"
        )
    return [trace for _, trace, _ in sorted(held, key=lambda each: each[0])], +left_out


def _has_step(trace: Trace) -> bool:
    sweep = CleanSweep(trace.curve, trace.keys, assess(trace.curve, trace.keys))
    return bool(len(ledges(*sweep.binned).voltage))
