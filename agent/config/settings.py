"""A site as the agent sees it once its file has been checked, and what each array asks of its devices."""

import unicodedata
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from agent.config.tables import MqttSettings, StorageSettings
from agent.system.errors import UsageError
from drivers.catalog import Device
from drivers.driver import Rating, Role
from drivers.validation import suggestion
from models.evidence.timing import Delays
from models.kinds import Sensor
from models.physics.array import Array
from models.physics.sun import Location

if TYPE_CHECKING:
    from models.diagnosis.baseline import Baseline
    from models.diagnosis.diagnoser import Diagnoser
    from models.plant.layout import Plant

ROLES: tuple[Role, ...] = ("tracer", "inverter", "irradiance", "temperature")
# The weather in which an array strains a tracer most.
_COLDEST = -10.0  # °C
_BRIGHTEST = 1.25  # suns


@dataclass(frozen=True)
class DeviceRef:
    """An array's use of a device: "name", or "name:channel"."""

    name: str
    channel: str | None = None


@dataclass(frozen=True)
class ArraySettings:
    name: str
    module: str
    array: Array
    tracer: DeviceRef | None = None
    inverter: DeviceRef | None = None
    irradiance: DeviceRef | None = None
    temperature: DeviceRef | None = None
    plane: str | None = None  # arrays with the same one get the same light
    interval: float = 300.0  # s between sweeps
    point_interval: float = 300.0  # s between operating points
    min_irradiance: float = 200.0
    model: Path | None = None
    silence_recurring_shade: bool = False
    optimisers: bool = False  # only the power of its operating points is the modules'
    columns: Mapping[str, str] | None = field(default=None, hash=False)  # in a log with many inputs, by role
    formerly: str | None = None  # the name whose history and alarms it takes over

    def diagnoser(self, baseline: "Baseline | None" = None) -> "Diagnoser":
        """Raises ModelError if the array's own model cannot be used."""
        # This loads onnxruntime, which commands that only read the store do without.
        from models.diagnosis.diagnoser import Diagnoser

        return Diagnoser(self.array, self.min_irradiance, self.model, baseline)

    @property
    def polled(self) -> bool:
        return bool(self.tracer or self.inverter)

    @property
    def devices(self) -> dict[Role, str]:
        """The name of the device in each role that has one."""
        return {role: use.name for role in ROLES if (use := getattr(self, role))}

    @property
    def meters(self) -> dict[Sensor, str]:
        """The device of each sensor that has one."""
        return {sensor: use.name for sensor in get_args(Sensor) if (use := getattr(self, sensor))}

    @property
    def build(self) -> Hashable:
        """Equal for arrays that would give the same output in the same weather."""
        return self.module, self.array.modules_per_string, self.array.strings

    @cached_property
    def rating(self) -> tuple[float, float]:
        """Vmp [V] and Imp [A] by the datasheet."""
        sheet = self.array.module.datasheet
        return sheet.vmp * self.array.modules_per_string, sheet.imp * self.array.strings

    @property
    def rated_current(self) -> float:
        """Isc at STC [A]."""
        return self.array.module.datasheet.isc * self.array.strings


@dataclass(frozen=True)
class Site:
    path: Path
    name: str
    arrays: Mapping[str, ArraySettings]
    devices: Mapping[str, Device]
    alarms: Delays
    mqtt: MqttSettings | None
    storage: StorageSettings
    warnings: tuple[str, ...] = ()  # what is allowed but unwise, as "place: cause"
    location: Location | None = None
    timezone: tzinfo | None = None  # of files that state none, and of all that is shown to people
    price: float | None = None  # of a kWh
    currency: str | None = None
    text: str = field(default="", repr=False, compare=False)  # of the file

    def plant(self) -> "Plant":
        """Return the arrays as the plant model sees them."""
        from models.plant.layout import Input, Plant

        inputs = (
            Input(name, each.array, each.plane, each.optimisers, each.min_irradiance)
            for name, each in self.arrays.items()
        )
        return Plant(list(inputs), self.location)

    def choose_array(self, name: str | None) -> ArraySettings:
        """Return the array that --array names, or the site's only one."""
        if name is None and len(self.arrays) == 1:
            return next(iter(self.arrays.values()))
        if name is None:
            raise UsageError(
                f"{self.path} has several arrays: name one with --array ({', '.join(self.arrays)})"
            )
        name = unicodedata.normalize("NFC", name)
        if name not in self.arrays:
            raise UsageError(f"--array: {self.path} has no array {name!r}; {suggestion(name, self.arrays)}")
        return self.arrays[name]

    def arrays_to_measure(self, only: str | None, once: bool) -> set[str]:
        """Return the arrays that will be polled. Only a daemon for the whole site may have none."""
        names = {name for name, each in self.arrays.items() if each.polled and only in (None, name)}
        if (once or only) and not names:
            lack = (
                f"array {only} has no tracer or inverter" if only else "no array has a tracer or an inverter"
            )
            raise UsageError(f"{self.path}: {lack}, so there is nothing to measure")
        return names

    def ratings(self) -> dict[str, Rating]:
        """Return, for each tracer, the most that any of its arrays can give."""
        ratings: dict[str, Rating] = {}
        for settings in self.arrays.values():
            if settings.tracer:
                new = worst_case(settings.array)
                old = ratings.get(settings.tracer.name, new)
                ratings[settings.tracer.name] = Rating(
                    max(old.voc, new.voc), max(old.isc, new.isc), max(old.pmp, new.pmp)
                )
        return ratings


def worst_case(array: Array) -> Rating:
    """Return the array's output on a cold, bright day."""
    sheet = array.module.datasheet
    cold = 1 + sheet.voc_coefficient / 100 * (_COLDEST - 25.0)
    return Rating(
        voc=sheet.voc * cold * array.modules_per_string,
        isc=sheet.isc * _BRIGHTEST * array.strings,
        pmp=sheet.pmp * _BRIGHTEST * array.modules_per_string * array.strings,
    )


@dataclass(frozen=True)
class Request:
    """One question to one device. Arrays with an equal request share its answer."""

    what: Literal["read", "sweep", "point", "collect"]
    device: str
    channel: str | None = None

    @property
    def name(self) -> str:
        """What tells it from the device's other requests."""
        return f"{self.what}:{self.channel or ''}"


def reading(use: DeviceRef) -> Request:
    return Request("read", use.name)


def sweep(use: DeviceRef) -> Request:
    return Request("sweep", use.name, use.channel)


def point(use: DeviceRef) -> Request:
    return Request("point", use.name, use.channel)


def collection(device: str) -> Request:
    """Ask a tracer that delivers what it has. Whether that was any good counts under its `sweep` request."""
    return Request("collect", device)


def requests_of(array: ArraySettings) -> list[Request]:
    """Return all that polling this array asks. Meters alone give nothing to judge, so they are not read."""
    uses = [
        (sweep, array.tracer),
        (point, array.inverter),
        (reading, array.irradiance),
        (reading, array.temperature),
    ]
    return [request(use) for request, use in uses if use and array.polled]
