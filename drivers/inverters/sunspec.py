"""SunSpec inverters and weather stations."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from pydantic import Field

from drivers.driver import Context, ModbusDriver, Objection, ProbeHints, Rating, Role
from drivers.failures import GarbledError, MismatchError, PortError, SilenceError
from drivers.inverters import sunspec_models as models
from drivers.inverters.inputs import MultiInput, Poll, make_point, poll_each
from drivers.inverters.sunspec_models import SCALE_FACTORS
from drivers.meters.weather import PLAUSIBLE_IRRADIANCE, PLAUSIBLE_TEMPERATURE
from drivers.readings import DeviceError, NotReadyError, OperatingPoint, Reading, SensorError

if TYPE_CHECKING:
    from drivers.links.modbus import ModbusUnit

BASES = (40_000, 0, 50_000)
MARKER = (0x5375, 0x6E53)  # "SunS"
END = 0xFFFF
_MAX_MODELS = 100
_MAX_READ = 125

USUAL_UNITS = (126, 71, 1, 2)  # SMA, Kostal, most others, ABB
USUAL_PORTS = (502, 1502)  # the second is Kostal's and SolarEdge's
_NETWORK_ADVICE = (
    "Modbus TCP must be turned on in the inverter. SMA answers at unit 126, Kostal at unit 71 on port 1502, "
    "and SolarEdge on port 1502."
)
# W of AC power that cannot come from 0 A: the coarsest devices count whole amperes, at up to 1000 V.
_SURELY_PRODUCING = 1000.0


class _Entry(NamedTuple):
    model: int
    address: int
    length: int


class Chain:
    """The models of one unit. They are looked for on first use, and again after `forget`."""

    def __init__(self, unit: "ModbusUnit", base: int | None) -> None:
        self._unit = unit
        self._candidates: Sequence[int] = BASES if base is None else [base]
        self._bases: Sequence[int] = self._candidates
        self._entries: list[_Entry] = []

    def ids(self) -> list[int]:
        """Return the ids of the models that the device has."""
        if not self._entries:
            self._entries = self._walk(self._find_base() + 2)
        return [entry.model for entry in self._entries]

    def listing(self) -> str:
        return "models " + ", ".join(map(str, self.ids()))

    def forget(self) -> None:
        self._entries = []

    def read(self, *wanted: int) -> list[list[int]]:
        """Return the registers of each model that has one of these ids."""
        self.ids()
        return [self._read_model(*entry) for entry in self._entries if entry.model in wanted]

    def _read_model(self, model: int, address: int, length: int) -> list[int]:
        words: list[int] = []
        while len(words) < length + 2:
            words += self._unit.read(3, address + len(words), min(length + 2 - len(words), _MAX_READ))
        if words[:2] != [model, length]:
            raise GarbledError(f"{self._unit.place}: model {model} is no longer at address {address}")
        if len(words) > _MAX_READ and model in SCALE_FACTORS:
            offset, count = SCALE_FACTORS[model]
            if list(self._unit.read(3, address + offset, count)) != words[offset : offset + count]:
                raise GarbledError(f"{self._unit.place}: the scale factors changed while reading")
        return words

    def _find_base(self) -> int:
        """Try each base. A wrong one may give an exception, other data or silence."""
        failure: DeviceError | None = None
        for base in self._bases:
            try:
                if self._unit.read(3, base, 2) == MARKER:
                    # From now on a silent device costs one timeout, not three.
                    self._bases = [base]
                    return base
            except (SilenceError, GarbledError) as error:
                failure = failure or error
                continue
            except MismatchError:
                pass
            failure = MismatchError(
                f"{self._unit.place}: no SunSpec marker at {' or '.join(map(str, self._bases))}"
            )
        if isinstance(failure, MismatchError):
            self._bases = self._candidates
        raise failure or DeviceError(self._unit.place)

    def _walk(self, address: int) -> list[_Entry]:
        """Follow the chain to its end mark, or as far as the device answers: many have no such mark."""
        entries: list[_Entry] = []
        while len(entries) < _MAX_MODELS and address < END:
            # Some devices have no length after the end mark, so the id is read alone.
            model = self._word(address) if entries else self._unit.read(3, address, 1)[0]
            if model in (END, 0):
                break
            length = None if model is None else self._word(address + 1)
            if model is None or length is None or address + 2 + length > 0x10000:
                # What looked like the last model may be stray data, with nothing behind its header.
                if entries and not self._is_whole(entries[-1]):
                    entries.pop()
                break
            entries.append(_Entry(model, address, length))
            address += 2 + length
        if not entries:
            raise MismatchError(f"{self._unit.place}: has the SunSpec marker but no models")
        return entries

    def _is_whole(self, entry: _Entry) -> bool:
        try:
            self._read_model(*entry)
        except (NotReadyError, PortError):
            raise
        except DeviceError:
            return False
        return True

    def _word(self, address: int) -> int | None:
        """Return a register, or None past the device's map. One lost reply must not cut the chain short."""
        for _ in range(2):
            try:
                return self._unit.read(3, address, 1)[0]
            except (NotReadyError, PortError):
                raise
            except MismatchError:
                break
            except DeviceError:
                continue
        return None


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
    inputs: dict[str, models.SunSpecInput]  # by what follows the colon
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
            irradiance = self._sensor_value(models.IRRADIANCE, models.irradiances, *PLAUSIBLE_IRRADIANCE)
            temperature = self._sensor_value(
                models.MODULE_TEMPERATURE, models.module_temperatures, *PLAUSIBLE_TEMPERATURE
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

    def _read_inputs(self) -> dict[str, models.SunSpecInput]:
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
