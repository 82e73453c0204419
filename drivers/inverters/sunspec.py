"""SunSpec inverters and weather stations, found by walking their chain of models."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from pydantic import Field

from drivers.driver import Context, ModbusDriver, Objection, Rating, Role
from drivers.failures import GarbledError, MismatchError, SilenceError
from drivers.inverters import sunspec_models as models
from drivers.meters.rtd import PLAUSIBLE
from drivers.readings import DeviceError, OperatingPoint, Reading, SensorError

if TYPE_CHECKING:
    from drivers.links.modbus import ModbusUnit

BASES = (40_000, 0, 50_000)
MARKER = (0x5375, 0x6E53)  # "SunS"
END = 0xFFFF
_MAX_MODELS = 100
_MAX_READ = 125
_MAX_IRRADIANCE = 2000.0


class SunSpecDriver(ModbusDriver):
    timeout: float = Field(default=2.0, gt=0, le=120)
    base: int | None = Field(default=None, ge=0, le=65_000)
    channel: int = Field(default=1, ge=1)  # which irradiance group and temperature probe

    def roles(self) -> set[Role]:
        return {"inverter", "irradiance", "temperature"}

    def sleeps(self) -> bool:
        return True

    def seat(self) -> tuple[int | None, str | None]:
        return self.unit, str(self.channel)

    def objections(self, role: Role, channel: str | None, rating: Rating | None) -> list[Objection]:
        return []  # which inputs exist is known only once the device answers

    def open(self, context: Context) -> "SunSpec":
        return SunSpec(self.connect(context), self.base, self.channel)


class SunSpec:
    def __init__(self, unit: "ModbusUnit", base: int | None, sensor: int) -> None:
        self._unit = unit
        self._candidates: Sequence[int] = BASES if base is None else [base]
        self._bases: Sequence[int] = self._candidates
        self._sensor = sensor
        self._chain: list[tuple[int, int, int]] = []  # each model's id, address and length

    def _model_ids(self) -> list[int]:
        """Return the ids of the models that the device has."""
        if not self._chain:
            self._chain = self._walk(self._find_base() + 2)
        return [model for model, _, _ in self._chain]

    def inputs(self) -> list[str]:
        """Return what may follow the colon in `inverter = "name:input"`."""
        return list(self._inputs())

    @contextmanager
    def _rediscovering(self) -> Iterator[None]:
        """Forget the chain on any failure: a device may wake with another, or have shown only half of it."""
        try:
            yield
        except DeviceError:
            self._chain = []
            raise

    def operating_point(self, channel: str | None = None) -> OperatingPoint:
        with self._rediscovering():
            blocks = self._read_models(*models.INTEGER_INVERTERS, *models.FLOAT_INVERTERS)
            whole = models.inverter_point(blocks[0]) if blocks else None
            if channel is None and whole and not math.isnan(whole.voltage + whole.current):
                return whole
            inputs = self._inputs()
            if channel is None and whole and (not inputs or whole.tracking is False):
                return self._without_dc_values(whole)
            point = self._choose(inputs, channel, whole)
            # An inverter that throttles or sleeps often leaves its inputs' states as they were.
            if whole and (point.tracking is None or whole.tracking is False):
                return replace(point, tracking=whole.tracking)
            return point

    def read(self) -> Reading:
        with self._rediscovering():
            if not {models.IRRADIANCE, models.MODULE_TEMPERATURE} & {*self._model_ids()}:
                raise MismatchError(
                    f"{self._unit.place}: has no weather model (302, 303), only {self._listing()}"
                )
            irradiance = self._sensor_value(models.IRRADIANCE, models.plane_irradiances, 0, _MAX_IRRADIANCE)
            temperature = self._sensor_value(
                models.MODULE_TEMPERATURE, models.module_temperatures, *PLAUSIBLE
            )
            quantities = {"plane-of-array irradiance": irradiance, "module temperature": temperature}
            missing = " and no ".join(name for name, value in quantities.items() if value is None)
            flaw = f"{self._unit.place}: gives no {missing} for sensor {self._sensor}" if missing else None
            if irradiance is None and temperature is None:
                raise SensorError(flaw)
            return Reading(irradiance, temperature, flaw)

    def _without_dc_values(self, whole: OperatingPoint) -> OperatingPoint:
        if whole.tracking:
            raise SensorError(f"{self._unit.place}: the inverter runs, but gives no DC voltage and current")
        return whole

    def _choose(
        self, inputs: dict[str, models.Input], channel: str | None, whole: OperatingPoint | None
    ) -> OperatingPoint:
        place = self._unit.place
        if not inputs:
            if whole and channel == "1":
                return whole
            wanted = "inputs (model 160)" if whole else "inverter model"
            raise MismatchError(f"{place}: has no {wanted}, only {self._listing()}")
        for key, found in inputs.items():
            if channel in (key, found.name) or (channel is None and len(inputs) == 1):
                return found.point
        problem = "gives DC values by input only" if channel is None else f'has no input "{channel}"'
        raise MismatchError(f"{place}: {problem}; put one of {', '.join(inputs)} after a colon")

    def _inputs(self) -> dict[str, models.Input]:
        found = [one for block in self._read_models(models.INPUTS) for one in models.inputs(block)]
        ids = [one.id for one in found]
        usable = None not in ids and len(set(ids)) == len(ids)
        return {str(one.id if usable else position): one for position, one in enumerate(found, 1)}

    def _sensor_value(
        self, model: int, decode: Callable[[Sequence[int]], list[float]], low: float, high: float
    ) -> float | None:
        values = [value for block in self._read_models(model) for value in decode(block)]
        value = values[self._sensor - 1] if self._sensor <= len(values) else math.nan
        return value if low <= value <= high else None

    def _listing(self) -> str:
        return "models " + ", ".join(map(str, self._model_ids()))

    def _read_models(self, *wanted: int) -> list[list[int]]:
        self._model_ids()
        return [self._read_model(*entry) for entry in self._chain if entry[0] in wanted]

    def _read_model(self, model: int, address: int, length: int) -> list[int]:
        words: list[int] = []
        while len(words) < length + 2:
            words += self._unit.read(3, address + len(words), min(length + 2 - len(words), _MAX_READ))
        if words[:2] != [model, length]:
            raise GarbledError(f"{self._unit.place}: model {model} is no longer at address {address}")
        long_inputs = model == models.INPUTS and len(words) > _MAX_READ
        if long_inputs and list(self._unit.read(3, address + 2, 4)) != words[2:6]:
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

    def _walk(self, address: int) -> list[tuple[int, int, int]]:
        chain: list[tuple[int, int, int]] = []
        while len(chain) < _MAX_MODELS and address < 0xFFFF:
            try:
                # Some devices have no length after the end mark, so the id is read alone.
                (model,) = self._unit.read(3, address, 1)
            except MismatchError:
                break  # others have no end mark
            if model in (END, 0):
                break
            (length,) = self._unit.read(3, address + 1, 1)
            if address + 2 + length > 0x10000:
                break
            chain.append((model, address, length))
            address += 2 + length
        if not chain:
            raise MismatchError(f"{self._unit.place}: has the SunSpec marker but no models")
        return chain
