"""The site file's tables, as they are written. Each device's driver defines its own."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from drivers.files.options import zone_named
from drivers.mqtt.login import Broker, Login
from drivers.validation import Table
from models.evidence.timing import Delays
from models.physics.datasheet import TechnologyName
from models.physics.sun import Location

_Seconds = Annotated[float, Field(ge=0.001, le=366 * 86400)]
_Column = Annotated[str, Field(min_length=1)]


def check_name(name: str) -> str:
    """Return the name of a site, array or device, or raise ValueError if it cannot be a topic level."""
    if not re.fullmatch(r"\w([\w. -]{0,62}[\w.-])?", name):
        raise ValueError(
            f"{name!r} cannot be used in an MQTT topic: use 1 to 64 letters, digits, '_', '-', '.' or inner "
            "spaces, starting with a letter or digit"
        )
    return name


def _known_zone(name: str) -> str:
    zone_named(name)
    return name


class SiteTable(Table):
    name: Annotated[str, AfterValidator(check_name)]
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    price: float | None = Field(default=None, ge=0, le=1e6)  # of a kWh
    currency: str | None = Field(default=None, min_length=1, max_length=8)

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give latitude and longitude together, or neither")
        return self

    @property
    def location(self) -> Location | None:
        return (
            None
            if self.latitude is None or self.longitude is None
            else Location(self.latitude, self.longitude)
        )


class ModuleTable(Table):
    isc: float
    voc: float
    imp: float
    vmp: float
    isc_coefficient: float
    voc_coefficient: float
    cells: int = Field(le=10_000)
    bypass_diodes: int
    half_cut: bool = False
    technology: TechnologyName = "silicon"
    bifaciality: float = Field(default=0.0, ge=0, le=1)


class ColumnsTable(Table):
    """Where a log with many inputs has one array: each a header or a number, perhaps with a unit."""

    voltage: _Column
    current: _Column | None = None
    power: _Column | None = None
    irradiance: _Column | None = None
    temperature: _Column | None = None
    time: _Column | None = None

    @model_validator(mode="after")
    def _current_or_power(self) -> Self:
        if (self.current is None) == (self.power is None):
            raise ValueError("give the column of the current or that of the power, and not both")
        return self


class ArrayTable(Table):
    module: str
    modules_per_string: int = Field(ge=1, le=200)
    strings: int = Field(ge=1, le=1000)
    blocking_diodes: bool = False
    cable_ohms: float = Field(default=0.0, ge=0, le=1000)
    tracer: str | None = None
    inverter: str | None = None
    irradiance: str | None = None
    temperature: str | None = None
    plane: str | None = None
    interval: _Seconds = 300.0
    point_interval: _Seconds | None = None
    min_irradiance: float = Field(default=200.0, ge=0, le=1500)
    model: str | None = None
    silence_recurring_shade: bool = False
    optimisers: bool = False
    columns: ColumnsTable | None = None
    formerly: Annotated[str, AfterValidator(check_name)] | None = None


class AlarmsTable(Table):
    raise_after: int = Field(default=Delays.raise_after, ge=1)
    raise_delay: float = Field(default=Delays.raise_delay, ge=0)
    clear_after: int = Field(default=Delays.clear_after, ge=1)


class StorageSettings(Table):
    """How much history is kept."""

    max_megabytes: float = Field(default=500, ge=1)
    verdict_days: float = Field(default=730, gt=0)
    sweep_days: float = Field(default=90, gt=0)
    event_days: float = Field(default=3650, gt=0)  # also for the curves behind alarms
    max_backlog: int = Field(default=10_000, ge=1)  # verdicts that wait for the broker


class MqttSettings(Login):
    """How to reach the broker, and what to publish there. It holds no secret, only where they are."""

    host: str = "localhost"
    port: int | None = Field(default=None, ge=1, le=65535)
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keepalive: int = Field(default=30, ge=1, le=3600)
    client_id: str | None = Field(default=None, pattern=r"^[!-~]{1,128}$")
    commands: bool = False
    home_assistant: bool = False
    discovery_prefix: str = "homeassistant"
    thin_edge: bool = False

    @field_validator("host")
    @classmethod
    def _bare_host(cls, host: str) -> str:
        # The value is not repeated: a URL may hold a password.
        if (
            not host
            or host.count(":") == 1
            or any(c in "/@" or not c.isprintable() or c == " " for c in host)
        ):
            raise ValueError(
                "give a host name or address alone; port, tls and username are keys of their own"
            )
        return host

    @field_validator("protocol", mode="before")
    @classmethod
    def _unquoted_five(cls, protocol: object) -> object:
        return "5" if protocol == 5 else protocol

    @field_validator("discovery_prefix")
    @classmethod
    def _topic_levels(cls, prefix: str) -> str:
        return "/".join(map(check_name, prefix.split("/")))

    @property
    def tcp_port(self) -> int:
        return self.port or self.usual_port

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.tcp_port}" if ":" in self.host else f"{self.host}:{self.tcp_port}"

    @property
    def broker(self) -> Broker:
        return Broker(
            host=self.host,
            port=self.tcp_port,
            login=self,
            protocol=self.protocol,
            keepalive=self.keepalive,
            answer_timeout=self.keepalive,
            key_prefix="mqtt.",
        )

    def check_files(self) -> None:
        """Raise LoginFileError unless the password and the certificates can be used."""
        self.broker.read_secrets()

    def warnings(self) -> list[str]:
        """Return what is allowed but unwise."""
        found = []
        if self.is_exposed:
            found.append(f"The credentials go to {self.address} without TLS; set tls = true.")
        if self.commands and not (self.username or self.cert_file):
            found.append("Commands are on and the broker asks for no login: anyone on it can shelve alarms.")
        return found
