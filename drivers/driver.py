"""What a driver is: the keys of its `[devices.NAME]` table, and a way to open the device."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, TypeAlias, TypeVar, cast

from pydantic import Field, ValidationInfo, field_validator

from drivers.links.link import Link, SerialFormat
from drivers.links.ports import DONGLES, MODBUS_SCHEMES, parse_host, scheme_of
from drivers.readings import Inverter, Meter, Tracer
from drivers.validation import Table

if TYPE_CHECKING:
    from drivers.links.modbus import ModbusUnit

Role: TypeAlias = Literal["tracer", "inverter", "irradiance", "temperature"]
Parity: TypeAlias = Literal["N", "E", "O"]
UnitId: TypeAlias = Annotated[int, Field(ge=0, le=255)]
_Shared = TypeVar("_Shared")


@dataclass(frozen=True)
class Rating:
    """The most that an array can deliver."""

    voc: float  # V, in the cold
    isc: float  # A, in the brightest light
    pmp: float  # W


@dataclass(frozen=True)
class Objection:
    """A reason not to use a device as the site file does; only a warning unless `fatal`."""

    text: str
    fatal: bool = True


def limits_exceeded(rating: Rating | None, limits: Rating, fatal: bool) -> list[Objection]:
    """Return an objection that names every limit of a tracer which the array can exceed, if there is one."""
    figures = zip(astuple(rating), astuple(limits), "VAW", strict=True) if rating else ()
    over = [f"{x:.4g} {unit} against a limit of {most:g} {unit}" for x, most, unit in figures if x > most]
    return [Objection(f"is too small for an array that can reach {', '.join(over)}", fatal)] if over else []


class _OtherLink(Table):
    """A way in which the make's sticks and dongles serve Modbus."""

    scheme: Literal["tcp", "rtu+tcp", "solarman", "udp"]
    port: int = Field(ge=1, le=0xFFFF)


class ProbeHints(Table):
    """What `ivwatch probe` tries and says when a device does not answer."""

    units: list[UnitId] = Field(default_factory=list, max_length=16)
    ports: list[Annotated[int, Field(ge=1, le=0xFFFF)]] = Field(default_factory=list, max_length=4)
    links: list[_OtherLink] = Field(default_factory=list, max_length=6)
    network: str | None = None  # what must be done before it answers on the network


class Bus:
    """A link, and what the devices on it have in common."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self._shared: dict[object, object] = {}

    def shared(self, factory: Callable[[Link], _Shared]) -> _Shared:
        """Return this bus's one instance of `factory`."""
        if factory not in self._shared:
            self._shared[factory] = factory(self.link)
        return cast(_Shared, self._shared[factory])


@dataclass(frozen=True)
class Context:
    """What a driver is given when its device is first used."""

    name: str
    bus: Bus
    state: Path | None = None  # a folder that outlives the process
    rating: Rating | None = None  # of the array that it traces
    may_interrupt: bool = True  # False forbids scans that interrupt production, whatever the site file says

    @property
    def link(self) -> Link:
        return self.bus.link


class Driver(Table):
    """Subclass this: the fields are the site file's keys."""

    # Devices can share a port only if they name the same protocol.
    protocol: ClassVar[str | None] = None

    port: str
    baud: int = Field(default=9600, ge=50, le=4_000_000)
    parity: Parity = "N"
    stop_bits: Literal[1, 2] = 1
    timeout: float = Field(default=1.0, gt=0, le=120)
    irradiance_gain: float = Field(default=1.0, gt=0)
    irradiance_offset: float = 0.0
    temperature_gain: float = Field(default=1.0, gt=0)
    temperature_offset: float = 0.0

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str) -> str:
        host = parse_host(port, MODBUS_SCHEMES)
        if host and cls.protocol != "Modbus":
            if host.scheme != "tcp":
                raise ValueError(f"{host.scheme}:// is for Modbus devices; write tcp:// for a serial gateway")
            if host.number is None:
                raise ValueError("needs the gateway's port number, as in tcp://HOST:4001")
        return port

    @property
    def serial_format(self) -> SerialFormat:
        return SerialFormat(self.baud, self.parity, self.stop_bits)

    @abstractmethod
    def roles(self) -> set[Role]:
        """Return what an array can use this device for."""

    @abstractmethod
    def open(self, context: Context) -> Tracer | Meter | Inverter:
        """Return the device, without talking to it yet. Its `close()`, if it has one, is called at exit."""

    def sleeps(self) -> bool:
        """Say whether silence at night is normal."""
        return False

    def delivers(self) -> bool:
        """Say whether it is a tracer that sweeps when it chooses to, so that `open` gives an Inbox."""
        return False

    def probe_hints(self) -> ProbeHints:
        """Return where else such a device is often found."""
        return ProbeHints()

    def seat(self) -> tuple[int | None, str | None]:
        """Return the unit and the channel that tell this device from others on its port."""
        return None, None

    def objections(self, role: Role, channel: str | None, rating: Rating | None) -> list[Objection]:
        """Return what speaks against this use, in a role that the device has."""
        return [] if channel is None else [Objection(f'has no channels: drop ":{channel}"')]


class ModbusDriver(Driver):
    """A driver for Modbus RTU and TCP, also through a gateway or an inverter's Wi-Fi stick."""

    protocol: ClassVar[str | None] = "Modbus"

    unit: int = Field(default=1, ge=0, le=255)
    pause: float = Field(default=0.0, ge=0, le=10)
    connect_wait: float = Field(default=0.0, ge=0, le=60)
    logger_serial: int | None = Field(default=None, ge=1, le=0xFFFF_FFFF)  # of a Solarman stick

    @field_validator("logger_serial")
    @classmethod
    def _check_stick(cls, serial: int, info: ValidationInfo) -> int:
        if "port" in info.data and scheme_of(info.data["port"]) != "solarman":
            raise ValueError('goes with port = "solarman://HOST" only')
        return serial

    def sleeps(self) -> bool:
        return scheme_of(self.port) in DONGLES

    def seat(self) -> tuple[int | None, str | None]:
        return self.unit, None

    def connect(self, context: Context) -> "ModbusUnit":
        """Return the client for this unit."""
        # Validating a site file must not pay for importing pymodbus.
        from drivers.links.modbus import ModbusBus, ModbusUnit

        bus = context.bus.shared(ModbusBus)
        return ModbusUnit(bus, self.unit, self.timeout, self.pause, self.connect_wait, self.logger_serial)
