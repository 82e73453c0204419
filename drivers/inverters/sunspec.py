"""SunSpec inverters and weather stations."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pydantic import Field

from drivers.driver import Context, ModbusDriver, Objection, ProbeHints, Rating, Role
from drivers.failures import MismatchError
from drivers.inverters import sunspec_models as models
from drivers.inverters.inputs import MultiInput, Poll, make_point, poll_each
from drivers.inverters.sunspec_chain import Chain
from drivers.meters.rtd import PLAUSIBLE
from drivers.readings import DeviceError, OperatingPoint, Reading, SensorError

if TYPE_CHECKING:
    from drivers.links.modbus import ModbusUnit

USUAL_UNITS = (126, 71, 1, 2)  # SMA, Kostal, most others, ABB
USUAL_PORTS = (502, 1502)  # the second is Kostal's and SolarEdge's
_NETWORK_ADVICE = (
    "Modbus TCP must be turned on in the inverter. SMA answers at unit 126, Kostal at unit 71 on port 1502, "
    "and SolarEdge on port 1502."
)
_MAX_IRRADIANCE = 2000.0
# W of AC power that cannot come from 0 A: the coarsest devices count whole amperes, at up to 1000 V.
_SURELY_PRODUCING = 1000.0


class SunSpecDriver(ModbusDriver):
    timeout: float = Field(default=2.0, gt=0, le=120)
    base: int | None = Field(default=None, ge=0, le=65_000)
    channel: int = Field(default=1, ge=1)  # which irradiance group and temperature probe

    def roles(self) -> set[Role]:
        return {"inverter", "irradiance", "temperature"}

    def sleeps(self) -> bool:
        return True

    def probe_hints(self) -> ProbeHints:
        return ProbeHints(units=list(USUAL_UNITS), ports=list(USUAL_PORTS), network=_NETWORK_ADVICE)

    def seat(self) -> tuple[int | None, str | None]:
        return self.unit, str(self.channel)

    def objections(self, role: Role, channel: str | None, rating: Rating | None) -> list[Objection]:
        return []  # which inputs exist is known only once the device answers

    def open(self, context: Context) -> "SunSpec":
        return SunSpec(self.connect(context), self.base, self.channel)


@dataclass(frozen=True)
class _Moment:
    """An inverter as one poll found it."""

    whole: models.Dc | None
    inputs: dict[str, models.DcInput]  # by what follows the colon
    producing: bool = False  # it delivers power that can only come from the array


class SunSpec(MultiInput):
    def __init__(self, unit: "ModbusUnit", base: int | None, sensor: int) -> None:
        self._place = unit.place
        self._chain = Chain(unit, base)
        self._sensor = sensor
        self._optimisers: bool | None = None

    def inputs(self) -> list[str]:
        """Return what may follow the colon in `inverter = "name:input"`."""
        with self._rediscovering():
            return [key for key, found in self._read_inputs().items() if found.is_pv]

    def operating_points(self, channels: Sequence[str | None]) -> Poll:
        with self._rediscovering():
            if self._optimisers is None:
                self._optimisers = self._has_optimisers()
            moment = self._read_moment()
            poll = poll_each(lambda channel: self._point(moment, channel), channels)
        if any(isinstance(found, DeviceError) for found in poll.values()):
            self._chain.forget()
        return poll

    def read(self) -> Reading:
        with self._rediscovering():
            if not {*models.WEATHER} & {*self._chain.ids()}:
                raise MismatchError(
                    f"{self._place}: has no weather model (302, 303, 308), only {self._chain.listing()}"
                )
            irradiance = self._sensor_value(models.IRRADIANCE, models.irradiances, 0, _MAX_IRRADIANCE)
            temperature = self._sensor_value(
                models.MODULE_TEMPERATURE, models.module_temperatures, *PLAUSIBLE
            )
            quantities = {"plane-of-array irradiance": irradiance, "module temperature": temperature}
            missing = " and no ".join(name for name, value in quantities.items() if value is None)
            flaw = f"{self._place}: gives no {missing} for sensor {self._sensor}" if missing else None
            if irradiance is None and temperature is None:
                raise SensorError(flaw)
            return Reading(irradiance, temperature, flaw)

    @contextmanager
    def _rediscovering(self) -> Iterator[None]:
        """Forget the chain on any failure: a device may wake with another, or have shown only half of it."""
        try:
            yield
        except DeviceError:
            self._chain.forget()
            raise

    def _has_optimisers(self) -> bool:
        self._chain.ids()
        try:
            return any(map(models.has_optimisers, self._chain.read(models.COMMON)))
        except MismatchError:
            return False  # only its name is lost

    def _read_moment(self) -> _Moment:
        blocks = self._chain.read(*models.INTEGER_INVERTERS, *models.FLOAT_INVERTERS)
        if not any(models.inverter_dc(block).state for block in blocks):
            blocks += self._chain.read(models.DER_INVERTER)
        inputs = self._read_inputs()
        if not blocks:
            return _Moment(None, inputs)
        # A device with both an old and a new inverter model may fill in either.
        sides = [models.inverter_dc(block) for block in blocks]
        stated = next((side for side in sides if side.state), sides[0])
        whole = next((side for side in sides if not side.is_void), stated)
        whole = replace(whole, state=stated.state, events=stated.events)
        has_battery = {*models.STORAGE} & {*self._chain.ids()} or not all(i.is_pv for i in inputs.values())
        producing = not has_battery and any(models.ac_power(block) > _SURELY_PRODUCING for block in blocks)
        if producing:
            # The power comes from the array, so 0 A everywhere stands for "not implemented".
            whole = replace(whole, amps=whole.amps or math.nan)
            if not any(found.dc.amps > 0 for found in inputs.values()):
                inputs = {key: replace(i, dc=replace(i.dc, amps=math.nan)) for key, i in inputs.items()}
        return _Moment(whole, inputs, producing)

    def _read_inputs(self) -> dict[str, models.DcInput]:
        blocks = self._chain.read(models.INPUTS) or self._chain.read(models.DER_INPUTS)
        found = [one for block in blocks for one in models.inputs(block)]
        ids = [one.id for one in found]
        usable = None not in ids and len(set(ids)) == len(ids)
        return {str(one.id if usable else position): one for position, one in enumerate(found, 1)}

    def _point(self, moment: _Moment, channel: str | None) -> OperatingPoint:
        own = self._choose(moment, channel)
        state, fault = models.condition(own, moment.whole or models.Dc())
        if own.is_void and (state == "tracking" or (state == "running" and moment.producing)):
            missing = {"voltage": own.volts, "current": own.amps}
            what = " and ".join(name for name, value in missing.items() if math.isnan(value))
            where = f" for input {channel}" if channel else ""
            raise SensorError(f"{self._place}: the inverter runs, but gives no DC {what}{where}")
        return make_point(own.volts, own.amps, state, fault, bool(self._optimisers))

    def _choose(self, moment: _Moment, channel: str | None) -> models.Dc:
        """Return the values of the input that `channel` names, or of the whole inverter."""
        whole = moment.whole
        strings = {key: found for key, found in moment.inputs.items() if found.is_pv}
        if not moment.inputs:
            if whole and channel in (None, "1"):
                return whole
            wanted = "inputs (model 160 or 714)" if whole else "inverter model"
            raise MismatchError(f"{self._place}: has no {wanted}, only {self._chain.listing()}")
        if channel is None and whole and (not whole.is_void or whole.state not in (None, models.TRACKING)):
            events = (event for found in strings.values() for event in found.dc.events)
            return replace(whole, events=tuple(events))
        for key, found in strings.items():
            if channel in (key, found.name) or (channel is None and len(strings) == 1):
                if found.dc.is_void and whole and len(moment.inputs) == 1:
                    return replace(found.dc, volts=whole.volts, amps=whole.amps)
                return found.dc
        if channel is None:
            problem = "gives DC values by input only"
        elif any(channel in (key, found.name) for key, found in moment.inputs.items()):
            problem = f'input "{channel}" is no PV input, but a battery or the like'
        else:
            problem = f'has no input "{channel}"'
        raise MismatchError(f"{self._place}: {problem}; put one of {', '.join(strings)} after a colon")

    def _sensor_value(
        self, model: int, decode: Callable[[Sequence[int]], list[float]], low: float, high: float
    ) -> float | None:
        """Return this sensor's value from `model`, or from model 308 if that has no value at all."""
        values = [value for block in self._chain.read(model) for value in decode(block)]
        if all(map(math.isnan, values)):
            values = [value for block in self._chain.read(models.MINI_WEATHER) for value in decode(block)]
        value = values[self._sensor - 1] if self._sensor <= len(values) else math.nan
        return value if low <= value <= high else None
