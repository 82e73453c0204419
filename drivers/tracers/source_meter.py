"""Keithley 2400-series SourceMeters, which trace cells and small modules."""

import math
import re
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from drivers.driver import Context, Objection, Rating, Role
from drivers.failures import GarbledError, MismatchError, excerpt
from drivers.links.scpi import CANCEL, INVALID, Scpi, ScpiDriver
from drivers.links.text import parse_numbers
from drivers.readings import NotReadyError, SensorError, Sweep
from drivers.tracers.switched import Switch

# The (volts, amps) that each model reaches together, highest current first.
ENVELOPES = {
    "2400": ((21.0, 1.05), (210.0, 0.105)),
    "2401": ((21.0, 1.05),),
    "2420": ((21.0, 3.15), (63.0, 1.0)),
    "2425": ((21.0, 3.15), (105.0, 1.05)),
    "2430": ((21.0, 3.15), (105.0, 1.05)),
    "2440": ((10.0, 5.25), (42.0, 1.0)),
}
_HEADROOM = 1.2  # of the compliance over the highest Isc
_TRICKLE = 0.005  # of the compliance: the current at which Voc is measured, which moves it by under 0.1 %
_PAST_VOC = 1.002  # of Voc, so that the sweep still reaches it if the light grows a little
_LEAST_SPAN = 0.01  # of the highest Voc: the span of a sweep where there is no voltage
_OVER_RANGE, _COMPLIANCE, _PROTECTION = 1 << 0, 1 << 3 | 1 << 16, 1 << 4
_READING_TIME = 0.1  # s at one mains cycle, with auto-zero and range changes
_READING_CHARACTERS = 3 * 14


def _current_limit(model: str, rating: Rating) -> float:
    """Return the most that a model sinks at the array's voltage, or raise ValueError if too little."""
    for volts, amps in ENVELOPES[model]:
        if rating.voc <= volts and rating.isc < amps:
            return amps
    limits = " or ".join(f"{amps:g} A up to {volts:g} V" for volts, amps in ENVELOPES[model])
    raise ValueError(
        f"is too small for an array that can reach {rating.voc:.4g} V and {rating.isc:.4g} A: "
        f"the limit of model {model} is {limits}"
    )


def parse_readings(reply: str, points: int, place: str) -> Sweep:
    """Return the sweep in a reply of voltage, current and status for each point."""
    numbers = parse_numbers(reply.split(","), place)
    if len(numbers) != 3 * points:
        raise GarbledError(f"{place}: {len(numbers)} values came for {points} readings of three")
    volts, amps, words = np.array(numbers).reshape(-1, 3).T
    if not ((words >= 0) & (words < 1 << 24)).all():
        raise GarbledError(f"{place}: a status word does not fit 24 bits")
    status = words.astype(int)
    amps = -amps  # a lit cell drives current into the instrument
    void = (np.maximum(abs(volts), abs(amps)) >= INVALID) | (status & (_OVER_RANGE | _PROTECTION) > 0)
    limited = status & _COMPLIANCE > 0
    flaw = None
    # Past Voc the instrument feeds the cell, and reaching the compliance there does no harm.
    if (limited & ~void & (amps > 0)).any():
        flaw = "current clipped at the compliance limit"
    elif void.any():
        flaw = f"{void.sum()} readings overflowed or were not measured"
    keep = ~(void | limited)
    return Sweep(volts[keep], amps[keep], flaw)


class SourceMeterDriver(ScpiDriver):
    timeout: float = Field(default=3.0, gt=0, le=120)
    model: Literal["2400", "2401", "2420", "2425", "2430", "2440"] = "2400"
    points: int = Field(default=101, ge=3, le=2500)
    settle: float = Field(default=0.01, ge=0, le=10)
    four_wire: bool = False

    @field_validator("model", mode="before")
    @classmethod
    def _allow_number(cls, model: object) -> str:
        return str(model)

    def roles(self) -> set[Role]:
        return {"tracer"}

    def objections(self, role: Role, channel: str | None, rating: Rating | None) -> list[Objection]:
        found = super().objections(role, channel, rating)
        try:
            if rating:
                _current_limit(self.model, rating)
        except ValueError as error:
            found.append(Objection(str(error)))
        return found

    def open(self, context: Context) -> "SourceMeter":
        return SourceMeter(self.connect(context), self, context.rating)


class SourceMeter:
    """Measures Voc and sweeps from 0 V up to it. Further up, the instrument would feed the array."""

    def __init__(self, scpi: Scpi, settings: SourceMeterDriver, rating: Rating | None) -> None:
        self._scpi = scpi
        self._settings = settings
        self._rating = rating
        self._output = Switch(scpi, ":OUTP", CANCEL)
        self._was_reset = False

    def sweep(self, channel: str | None = None) -> Sweep:
        scpi, settings = self._scpi, self._settings
        self._output.make_safe()
        model = self._identify()
        if self._rating is None:
            raise NotReadyError(f"{settings.port}: model {model} answers, but no array gives it a range")
        try:
            limit = _current_limit(model, self._rating)
        except ValueError as error:
            raise SensorError(f"{settings.port}: the instrument {error}") from None
        compliance = min(limit, _HEADROOM * self._rating.isc)
        self._set_up(_TRICKLE * compliance)
        per_point = settings.settle + _READING_TIME + scpi.link.transfer_time(_READING_CHARACTERS)
        try:
            with self._output.on():
                self._set_up_sweep(self._end_voltage(self._rating.voc), compliance)
                reply = scpi.query(":READ?", longer=settings.points * per_point)
        except SensorError:
            self._raise_queued_error()
            raise
        return parse_readings(reply, settings.points, settings.port)

    def close(self) -> None:
        self._output.make_safe()

    def _identify(self) -> str:
        name = self._scpi.identify()
        found = re.search(r"MODEL (\d{4})", name.upper())
        if not found or found[1] not in ENVELOPES:
            raise MismatchError(f"{self._settings.port}: {excerpt(name)} is no SourceMeter of known limits")
        return found[1]

    def _set_up(self, amps: float) -> None:
        """Prepare single readings at this compliance. Every setting is sent, as a power cut loses them."""
        settings = self._settings
        if not self._was_reset:
            # Only once: it returns the output to its normal off state, which works the relay.
            self._scpi.write("*RST")
            self._was_reset = True
        self._scpi.write(
            ":SYST:CLE",
            # Otherwise "off" holds the array near 0 V.
            ":OUTP:SMOD HIMP",
            f":SYST:RSEN {'ON' if settings.four_wire else 'OFF'}",
            ":SOUR:FUNC VOLT",
            ":SENS:FUNC 'VOLT','CURR'",
            f":SENS:CURR:PROT {amps:.6g}",
            ":SENS:CURR:NPLC 1",
        )
        # The line has no flow control: waiting for an answer lets the instrument catch up.
        self._raise_queued_error()
        self._scpi.write(
            ":SOUR:VOLT:MODE FIX",
            ":SOUR:VOLT:LEV 0",
            ":TRIG:COUN 1",
            f":SOUR:DEL {settings.settle:g}",
            ":FORM:ELEM VOLT,CURR,STAT",
        )
        self._raise_queued_error()

    def _end_voltage(self, highest: float) -> float:
        """Return where the sweep ends, with the output on.

        Set above Voc with a tiny compliance, the source stops at Voc, and measures it. Sourcing no current
        would do too, but takes another source function and with it a second turn of the relay.
        """
        self._scpi.write(f":SOUR:VOLT:LEV {_millivolts(highest)}")
        reply = self._scpi.query(":READ?", longer=self._settings.settle)
        self._scpi.write(":SOUR:VOLT:LEV 0")
        voc = parse_numbers(reply.split(","), self._settings.port)[0]
        if abs(voc) >= INVALID:
            raise SensorError(f"{self._settings.port}: the instrument gives no value for Voc")
        return min(max(_PAST_VOC * voc, _LEAST_SPAN * highest), highest)

    def _set_up_sweep(self, volts: float, amps: float) -> None:
        points = self._settings.points
        self._scpi.write(
            f":SENS:CURR:PROT {amps:.6g}",
            ":SOUR:VOLT:STAR 0",
            f":SOUR:VOLT:STOP {_millivolts(volts)}",
            ":SOUR:SWE:SPAC LIN",
            f":SOUR:SWE:POIN {points}",
            ":SOUR:VOLT:MODE SWE",
            f":TRIG:COUN {points}",
        )
        self._raise_queued_error()

    def _raise_queued_error(self) -> None:
        reply = self._scpi.query(":SYST:ERR?")
        if parse_numbers(reply.split(",")[:1], self._settings.port)[0]:
            raise SensorError(f"{self._settings.port}: the instrument reports {excerpt(reply)}")


def _millivolts(volts: float) -> str:
    """Write a voltage rounded down, so that it stays within the model's range."""
    return f"{math.floor(volts * 1000) / 1000:g}"
