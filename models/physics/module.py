"""The single-diode model of a module, fitted to its datasheet.

    I = IL - I0·(exp(Vd/a) - 1) - Vd·Gsh,   Vd = V + I·Rs

Irradiance and temperature act as in De Soto et al. (2006), except that I0 follows from the datasheet's
Voc coefficient rather than from a band gap, so that the model has that coefficient exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.physics.datasheet import STC_IRRADIANCE, STC_TEMPERATURE, TECHNOLOGIES, Datasheet, DatasheetError

ZERO_CELSIUS = 273.15  # K
_STC_KELVIN = STC_TEMPERATURE + ZERO_CELSIUS
_THERMAL_VOLTAGE = 8.617333e-5 * _STC_KELVIN  # V
_HALVINGS = 45  # of the range of Rs, which leaves less than a picoohm
_BAND_GAP = 1.2105  # V, of silicon, extrapolated to 0 K
_LEAST_LEAKAGE, _MOST_LEAKAGE = 1e-3, 0.9  # of Isc, at Voc; the diode must be left some current


@dataclass(frozen=True)
class Diode:
    """The five parameters in one weather."""

    photocurrent: float  # IL, A
    saturation_current: float  # I0, A
    ideality: float  # a = n·cells·kT/q, V
    series_ohms: float  # Rs
    shunt_siemens: float  # Gsh


@dataclass(frozen=True)
class Breakdown:
    """A cell's reverse current, after Bishop (1988): Isc·factor·x·(1 - x)^-exponent, x = Vd/voltage.

    No datasheet states it. The default suits front-contact silicon; back-contact cells have -3 to -6 V.
    """

    voltage: float = -15.0  # V
    factor: float = 1e-5
    exponent: float = 3.28


@dataclass(frozen=True)
class Fitted:
    """The three parameters at STC that a datasheet does not state."""

    ideality: float  # V
    series_ohms: float
    shunt_siemens: float


@dataclass(frozen=True)
class Module:
    """A datasheet with the parameters that reproduce it, which are fitted when first needed."""

    datasheet: Datasheet
    given: Fitted | None = None  # in place of the fit, for a module that departs from its datasheet
    shunt_exponent: float | None = None  # in place of its technology's
    breakdown: Breakdown = Breakdown()
    bypass_drop: float = 0.5  # V

    @cached_property
    def stc(self) -> Fitted:
        """Raises DatasheetError if no diode fits the datasheet."""
        return self.given or _fit(self.datasheet)

    def at(self, irradiance: float, temperature: float) -> Diode:
        """Return the parameters at an irradiance [W/m²] and a cell temperature [°C]."""
        sheet, stc = self.datasheet, self.stc
        warmer, share = temperature - STC_TEMPERATURE, irradiance / STC_IRRADIANCE
        ideality = stc.ideality * (temperature + ZERO_CELSIUS) / _STC_KELVIN
        isc = sheet.isc * (1 + sheet.isc_coefficient / 100 * warmer)
        voc = sheet.voc * (1 + sheet.voc_coefficient / 100 * warmer)
        technology = TECHNOLOGIES[sheet.technology]
        annealed = math.exp(-technology.annealing * warmer)
        series, shunt = (
            stc.series_ohms * annealed,
            min(stc.shunt_siemens * annealed, _MOST_LEAKAGE * isc / voc),
        )
        exponent = technology.shunt_exponent if self.shunt_exponent is None else self.shunt_exponent
        photocurrent = isc * (1 + series * shunt)
        return Diode(
            photocurrent * share,
            (photocurrent - voc * shunt) / math.expm1(voc / ideality),
            ideality,
            series,
            shunt * share**exponent,
        )


def fit_module(sheet: Datasheet, now: bool = True) -> Module:
    """Return the model that has the datasheet's Isc, Voc, Pmp and Voc coefficient.

    Raises DatasheetError if no module can have them. Unless `now`, the datasheet is only checked, and the
    fit waits until a curve is needed.
    """
    if problems := sheet.problems():
        raise DatasheetError(problems)
    return Module(sheet, _fit(sheet) if now else None)


def _fit(sheet: Datasheet) -> Fitted:
    usual = _usual_ideality(sheet)
    for sharper in (1.0, 0.95, 0.9, 0.85):
        if fitted := _through_maximum_power_point(sheet, usual * sharper):
            return fitted
    # Datasheets round, and bin by power, so that some put Imp where no diode can. Those keep Pmp only.
    for sharper in (0.85, 0.75, 0.65, 0.55, 0.45):
        if fitted := _with_maximum_power(sheet, usual * sharper):
            return fitted
    raise DatasheetError([f"no diode gives {sheet.pmp:.1f} W from isc {sheet.isc} A and voc {sheet.voc} V"])


def _usual_ideality(sheet: Datasheet) -> float:
    """Return the `a` [V] that De Soto's temperature law implies, but no less than an ideal diode's.

    That law is silicon's. A thin film's junction is far less ideal than its Voc coefficient suggests.
    """
    technology = TECHNOLOGIES[sheet.technology]
    if technology.ideality:
        return technology.ideality * sheet.voc
    from_coefficient = (
        sheet.voc * (1 - sheet.voc_coefficient / 100 * _STC_KELVIN) / (3 + _BAND_GAP / _THERMAL_VOLTAGE)
    )
    low, high = technology.cell_voc
    if low <= sheet.voc / sheet.series_cells <= high:
        return max(from_coefficient, sheet.series_cells * _THERMAL_VOLTAGE)
    return from_coefficient


def _through_maximum_power_point(sheet: Datasheet, ideality: float) -> Fitted | None:
    def shunt_and_slope_error(series: float) -> tuple[float, float]:
        # Given a and Rs, the three points are linear in the diode's current at Voc and in Gsh.
        at_short, at_peak = sheet.voc - sheet.isc * series, sheet.voc - sheet.vmp - sheet.imp * series
        off_short, off_peak = -math.expm1(-at_short / ideality), -math.expm1(-at_peak / ideality)
        determinant = off_short * at_peak - off_peak * at_short
        diode = (sheet.isc * at_peak - sheet.imp * at_short) / determinant
        shunt = (sheet.imp * off_short - sheet.isc * off_peak) / determinant
        conductance = diode * (1 - off_peak) / ideality + shunt
        return shunt, conductance * (sheet.vmp - sheet.imp * series) - sheet.imp

    series = _series_ohms(sheet, lambda ohms: shunt_and_slope_error(ohms)[1])
    if series is None:
        return None
    shunt, _ = shunt_and_slope_error(series)
    return Fitted(ideality, series, shunt) if shunt >= _least_shunt(sheet) else None


def _with_maximum_power(sheet: Datasheet, ideality: float) -> Fitted | None:
    shunt, junction = _least_shunt(sheet), np.linspace(0.5, 1.0, 400) * sheet.voc

    def shortfall(series: float) -> float:
        diode = Module(sheet, Fitted(ideality, series, shunt)).at(STC_IRRADIANCE, STC_TEMPERATURE)
        dark = diode.saturation_current * np.expm1(junction / ideality) + junction * diode.shunt_siemens
        current = diode.photocurrent - dark
        return sheet.pmp - float((current * (junction - current * series)).max())

    series = _series_ohms(sheet, shortfall)
    return None if series is None else Fitted(ideality, series, shunt)


def _least_shunt(sheet: Datasheet) -> float:
    return _LEAST_LEAKAGE * sheet.isc / sheet.voc


def _series_ohms(sheet: Datasheet, rising: Callable[[float], float]) -> float | None:
    """Return the Rs at which a rising function crosses zero, if the datasheet leaves room for it."""
    low, high = 0.0, 0.999 * (sheet.voc - sheet.vmp) / sheet.imp
    if not rising(low) <= 0 <= rising(high):
        return None
    # For this one root, scipy.optimize would take 40 MiB of the daemon's 150.
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return (low + high) / 2
