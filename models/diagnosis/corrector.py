"""Sweeps of one array corrected to other weather, by any procedure, with the reason where one cannot be."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from models.curves import iec60891
from models.curves.cleaning import BadSweepError
from models.curves.correction import follow_model, follow_slopes
from models.curves.curve import Curve
from models.curves.iec60891 import Coefficients, Procedure, Target, Trace, derive_coefficients
from models.curves.keypoints import key_points, maximum_power_point
from models.curves.quality import assess
from models.curves.slopes import Slopes, end_slopes
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.screening import screen
from models.diagnosis.types import Figures, Measurement
from models.errors import InputError
from models.kinds import SENSORS
from models.physics.array import healthy_curve

# Each procedure that corrects one curve by a formula, and the coefficients in that formula
FORMULAS: dict[str, tuple[Procedure, tuple[str, ...]]] = {
    "p1": (iec60891.procedure_1, ("alpha", "beta", "rs", "kappa")),
    "p2": (iec60891.procedure_2_2009, ("alpha", "beta", "rs", "kappa", "a")),
    "p2-2021": (iec60891.procedure_2_2021, ("alpha", "beta", "rs", "kappa", "b1", "b2")),
    "newp2": (iec60891.new_p2, ("alpha", "beta", "rs", "kappa", "a")),
}
_PROCEDURES = ("model", *FORMULAS, "p3")
# Of Pmp after NewP2, which is off by up to 7 % under a fault. Sweeps further apart are not of one state.
_SAME_STATE = 0.1
# Of Voc and of Pmp: procedure 3 has magnified the sweeps' errors if it ends further from NewP2.
_BEYOND_VOC, _ASTRAY = 0.04, 0.15
_NEAR_IN_ORDER = 500  # sweeps on either side among which procedure 3 seeks partners, to keep the cost linear


@dataclass(frozen=True)
class _Coefficient:
    """A coefficient as users give it."""

    field: str  # of Coefficients
    unit: str
    low: float  # the bounds only catch a wrong sign or unit
    high: float
    scale: float = 1.0  # from that unit to the field's


COEFFICIENTS = {
    "alpha": _Coefficient("alpha", "%/K", -0.2, 0.6, 0.01),
    "beta": _Coefficient("beta", "%/K", -0.9, -0.1, 0.01),
    "rs": _Coefficient("ohms", "Ω", 0.0, 1000.0),
    "kappa": _Coefficient("kappa", "Ω/K", -10.0, 10.0),
    "a": _Coefficient("a", "", 0.0, 0.3),
    "b1": _Coefficient("b1", "", -0.05, 0.3),
    "b2": _Coefficient("b2", "", -0.02, 0.1),
}
_TARGETS = {"irradiance": (50.0, 1500.0, "W/m²"), "temperature": (-40.0, 100.0, "°C")}


class SettingError(InputError):
    """The procedure, target or a coefficient is wrong. The message begins with its name."""


@dataclass(frozen=True)
class Corrected:
    measured: Curve  # cleaned
    curve: Curve
    doubt: str | None = None  # why the readings that it was corrected by may be wrong
    slopes: Slopes | None = None  # where they are known better than the corrected curve shows them

    @property
    def figures(self) -> Figures | None:
        """The key figures; without Isc and Voc if the curve has been moved too far from one of its ends."""
        try:
            keys = key_points(self.curve)
        except BadSweepError:
            return Figures.of(*maximum_power_point(self.curve))
        slopes = self.slopes or end_slopes(self.curve, keys, assess(self.curve, keys))
        return Figures.of(keys.vmp, keys.imp, keys.isc, keys.voc, *slopes)


@dataclass(frozen=True)
class Uncorrected:
    cause: str  # one word for all that are alike, such as a verdict's reason or "no_irradiance"
    detail: str  # a sentence


def chosen_procedure(
    procedure: str | None, target: Target, given: Mapping[str, float], deriving: bool = False
) -> str:
    """Return the procedure, or its default. Raise SettingError for what makes no sense, or would be ignored.

    `deriving` is for coefficients that are to come from sweeps. Those are the standard's latest by default.
    """
    if procedure is None:
        procedure = "p2-2021" if deriving else "model"
    if procedure not in _PROCEDURES:
        raise SettingError(f"procedure must be one of {', '.join(_PROCEDURES)}, not {procedure!r}")
    if deriving and procedure not in FORMULAS:
        raise SettingError(
            f"coefficients_from has no part in procedure {procedure}, only in {', '.join(FORMULAS)}"
        )
    for (name, (low, high, unit)), value in zip(_TARGETS.items(), target, strict=True):
        if not low <= value <= high:
            raise SettingError(f"to_{name} must be in {unit}, from {low:g} to {high:g}, not {value:g}")
    for name, value in given.items():
        users = [each for each, (_, names) in FORMULAS.items() if name in names]
        if procedure not in users:
            raise SettingError(f"{name} has no part in procedure {procedure}, only in {', '.join(users)}")
        row = COEFFICIENTS[name]
        if not row.low <= value <= row.high:
            unit = f"in {row.unit}, " if row.unit else ""
            raise SettingError(f"{name} must be {unit}from {row.low:g} to {row.high:g}, not {value:g}")
    return procedure


class Corrector:
    def __init__(
        self, diagnoser: Diagnoser, procedure: str, target: Target, given: Mapping[str, float]
    ) -> None:
        """Coefficients that are not `given` are derived from the datasheet. Raises SettingError."""
        chosen_procedure(procedure, target, given)
        self._diagnoser, self._procedure, self._target = diagnoser, procedure, target
        # Procedure 3 needs a formula only to tell which sweeps are alike.
        self._formula, self._names = FORMULAS.get(procedure, (iec60891.new_p2, ()))
        self.in_use: Coefficients = replace(
            derive_coefficients(diagnoser.array, self._formula),
            **{COEFFICIENTS[name].field: value * COEFFICIENTS[name].scale for name, value in given.items()},
        )
        self.healthy = healthy_curve(diagnoser.array, *target)

    @property
    def coefficients(self) -> dict[str, tuple[float, str]]:
        """The value and unit of each coefficient that the procedure uses."""
        rows = {name: COEFFICIENTS[name] for name in self._names}
        return {n: (getattr(self.in_use, row.field) / row.scale, row.unit) for n, row in rows.items()}

    def correct(self, measurements: Sequence[Measurement]) -> Iterator[Corrected | Uncorrected]:
        """Yield the outcome for each. Only procedure 3 needs them together, and all of one string."""
        traces = [self.screened(each) for each in measurements]
        if self._procedure == "p3":
            yield from self._interpolated(traces)
            return
        for measurement, trace in zip(measurements, traces, strict=True):
            if isinstance(trace, Uncorrected):
                yield trace
            elif self._procedure == "model":
                yield self._by_model(measurement, trace)
            else:
                yield Corrected(trace.curve, self._formula(trace, self.in_use))

    def screened(self, measurement: Measurement) -> Trace | Uncorrected:
        """Return a sweep as the procedures take it, or why it cannot be corrected."""
        if measurement.source != "curve":
            return Uncorrected("operating_point", "It is an operating point, and only sweeps are corrected.")
        # Weather that is inferred from a curve would only correct it to the datasheet's Isc and Voc.
        for sensor in SENSORS:
            if measurement.reading(sensor) is None:
                return Uncorrected(f"no_{sensor}", f"It has no {sensor} to be corrected from.")
        found = screen(self._diagnoser.array, measurement, self._diagnoser.min_irradiance)
        if found.reason:
            return Uncorrected(found.reason, found.detail or found.reason)
        if found.faults or not (found.observation and found.observation.sweep):
            return Uncorrected("no_power", "The array gives no power.")
        weather = found.observation.weather
        return Trace(found.observation.sweep.curve, weather.irradiance, weather.temperature, self._target)

    def _by_model(self, measurement: Measurement, trace: Trace) -> Corrected:
        # Sisters are left out, and a fit that did without a sensor: the readings are what is corrected from.
        readings = trace.irradiance, trace.temperature
        found, fit = self._diagnoser.fit(Measurement(measurement.voltage, measurement.current, *readings))
        if fit and not found.doubt:
            here, there, leak_ohms = fit.curve, fit.in_weather(*self._target), fit.leak_ohms
        else:
            here, there, leak_ohms = healthy_curve(self._diagnoser.array, *readings), self.healthy, math.inf
        assert found.observation and found.observation.sweep  # noqa: PT018
        sweep = found.observation.sweep
        return Corrected(
            trace.curve,
            follow_model(sweep.shape, sweep.keys, here, there),
            found.doubt.detail if found.doubt else None,
            follow_slopes(sweep.slopes, sweep.keys, here, there, leak_ohms),
        )

    def _interpolated(self, screened: Sequence[Trace | Uncorrected]) -> Iterator[Corrected | Uncorrected]:
        powers = [
            (each, self._formula(each, self.in_use).peak_power if isinstance(each, Trace) else 0.0)
            for each in screened
        ]
        for index, (own, power) in enumerate(powers):
            if isinstance(own, Uncorrected):
                yield own
                continue
            partners = [
                other
                for other, its in powers[max(index - _NEAR_IN_ORDER, 0) : index + _NEAR_IN_ORDER]
                if isinstance(other, Trace)
                and other is not own
                and math.isclose(its, power, rel_tol=_SAME_STATE)
            ]
            yield self._between(own, partners)

    def _between(self, own: Trace, partners: Sequence[Trace]) -> Corrected | Uncorrected:
        try:
            curve = iec60891.procedure_3(partners, own)
        except ValueError:
            return Uncorrected(
                "no_partners",
                "Procedure 3 needs three sweeps of the array in one state that differ enough in both "
                f"irradiance and temperature to reach the target; this is one of {len(partners) + 1} "
                "in its state.",
            )
        check = self._formula(own, self.in_use)
        too_far = curve.voltage[-1] > (1 + _BEYOND_VOC) * max(check.voltage[-1], self.healthy.voltage[-1])
        if too_far or not math.isclose(curve.peak_power, check.peak_power, rel_tol=_ASTRAY):
            return Uncorrected(
                "extrapolated",
                "Procedure 3 gives no likely curve: the sweeps are too far from the target, or too unlike.",
            )
        return Corrected(own.curve, curve)
