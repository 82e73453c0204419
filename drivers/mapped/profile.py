"""The format of a profile: a Modbus device's register map, in TOML."""

import tomllib
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, ValidationError, model_validator

from drivers.driver import Parity
from drivers.validation import Table, explain

SHIPPED = Path(__file__).resolve().parents[1] / "profiles"
VERSION = 1
MAX_BYTES = 1 << 20
LONGEST_WAIT = 400.0  # s; a scan holds its bus, and the daemon takes one held for 15 minutes as hung


def _rising(bounds: list[float]) -> list[float]:
    if len(bounds) != 2 or bounds[0] > bounds[1]:
        raise ValueError("should be [lowest, highest]")
    return bounds


Word: TypeAlias = Annotated[int, Field(ge=0, le=0xFFFF)]
Bounds: TypeAlias = Annotated[list[float], AfterValidator(_rising)]
ReadFunction: TypeAlias = Literal[3, 4]


class ProfileError(ValueError):
    """A profile cannot be used. Each of `problems` names the file, the key and the cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__("; ".join(problems))
        self.problems = problems


class Register(Table):
    """Where a number is and how to decode it."""

    address: Word
    function: ReadFunction | None = None
    type: Literal["u16", "s16", "u32", "s32", "f32"] = "u16"
    word_order: Literal["high_first", "low_first"] = "high_first"
    scale: float = 1.0
    offset: float = 0.0
    scale_register: Word | None = None
    scale_register_divides: bool = False
    sentinel: list[float] = Field(default_factory=list)
    range: Bounds | None = None

    @property
    def width(self) -> int:
        return 1 if self.type in ("u16", "s16") else 2

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        if self.address + self.width > 0x10000:
            raise ValueError("runs past the last register")
        return self


class Check(Register):
    """A register that voids a quantity when it is void itself or has one of `void_bits` set."""

    void_bits: list[Annotated[int, Field(ge=0, le=31)]] = Field(default_factory=list)
    text: str


class Quantity(Register):
    checks: list[Check] = Field(default_factory=list)


class Temperature(Quantity):
    rtd: float | None = Field(default=None, gt=0)  # Ω at 0 °C, when the register holds ohms


class Flag(Register):
    """A register that says yes when it holds one of `values`."""

    values: list[int] = Field(min_length=1)


class Read(Table):
    """A request to make as it stands, for registers that belong together but are not adjacent."""

    address: Word
    count: int = Field(ge=1, le=125)
    function: ReadFunction | None = None

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        if self.address + self.count > 0x10000:
            raise ValueError("runs past the last register")
        return self


class Channel(Table):
    irradiance: Quantity | None = None
    temperature: Temperature | None = None
    voltage: Quantity | None = None
    current: Quantity | None = None
    tracking: Flag | None = None


class Start(Table):
    """The write that starts a scan. A string among the values names a parameter."""

    function: Literal[5, 6, 16] = 16
    address: Word
    values: list[Word | str] = Field(min_length=1, max_length=123)


class Select(Table):
    """The write that chooses a channel. Channel 1 is written as `first`."""

    function: Literal[6, 16] = 6
    address: Word
    first: int = Field(default=0, ge=0, le=0xFF00)
    channels: int = Field(default=255, ge=1, le=255)
    before_start: bool = False  # for a multiplexer, where a scan covers one channel only


class Parameter(Table):
    default: Word
    range: Bounds = Field(default_factory=lambda: [0.0, 65535.0])


class Series(Register):
    """The first of a curve's values; the next is `stride` registers on."""

    stride: int | None = Field(default=None, ge=1, le=125)

    def point(self, index: int) -> Register:
        return self.model_copy(update={"address": self.address + index * (self.stride or self.width)})


class Scan(Table):
    interrupts_production: bool = True
    start: Start
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    wait: float = Field(default=0.0, ge=0, le=LONGEST_WAIT)
    done: Flag | None = None
    counter: Register | None = None
    timeout: float = Field(default=120.0, gt=0, le=LONGEST_WAIT)
    select: Select | None = None
    points: int = Field(ge=2, le=4096)
    count: Register | None = None
    voltage: Series
    current: Series

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start.function != 16 and len(self.start.values) > 1:
            raise ValueError("start: only function 16 writes several values")
        for value in self.start.values:
            if isinstance(value, str) and value not in self.parameters:
                raise ValueError(f'start: "{value}" is not among the parameters')
        if not (self.wait or self.done or self.counter):
            raise ValueError("needs wait, done or counter, to know when the scan has ended")
        if any(s.point(self.points - 1).address + s.width > 0x10000 for s in (self.voltage, self.current)):
            raise ValueError("the points run past the last register")
        return self


class LinkDefaults(Table):
    """Factory settings, which the site file's keys of the same names override."""

    unit: int | None = Field(default=None, ge=0, le=255)
    baud: int | None = Field(default=None, ge=50, le=4_000_000)
    parity: Parity | None = None
    stop_bits: Literal[1, 2] | None = None
    timeout: float | None = Field(default=None, gt=0, le=120)
    pause: float | None = Field(default=None, ge=0, le=10)


class Profile(Channel):
    """A whole file. Quantities at the top belong to every channel."""

    version: int = VERSION
    sleeps: bool = False
    function: ReadFunction = 3
    max_registers: int = Field(default=125, ge=2, le=125)
    reads: list[Read] = Field(default_factory=list)
    link: LinkDefaults = Field(default_factory=LinkDefaults)
    channels: dict[str, Channel] = Field(default_factory=dict)
    scan: Scan | None = None

    def channel(self, name: str | None) -> Channel:
        """Return the quantities of a channel; of the first, without a name."""
        if not self.channels:
            return self
        own = self.channels[name] if name is not None else next(iter(self.channels.values()))
        return Channel(**{key: getattr(own, key) or getattr(self, key) for key in Channel.model_fields})

    @model_validator(mode="after")
    def _check(self) -> Self:
        names: list[str | None] = [*self.channels] or [None]
        for name in names:
            channel, where = self.channel(name), f'channel "{name}" ' if name else ""
            if (channel.voltage is None) != (channel.current is None):
                raise ValueError(f"{where}needs both voltage and current, or neither")
            if not (channel.irradiance or channel.temperature or channel.voltage or self.scan):
                raise ValueError(f"{where}needs irradiance, temperature, voltage and current, or a scan")
        return self


def load_profile(path: Path) -> Profile:
    """Read and validate a profile, or raise ProfileError."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError("is larger than 1 MiB")
        table = tomllib.loads(data.decode("utf-8-sig"))
    except OSError as error:
        raise ProfileError(f"{path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise ProfileError(f"{path}: {error}") from error
    if table.get("version", VERSION) != VERSION:
        raise ProfileError(f"{path}: version: this release reads version {VERSION}, not {table['version']!r}")
    try:
        return Profile.model_validate(table)
    except ValidationError as error:
        raise ProfileError(*(f"{path}: {mistake}" for mistake in explain(error, Profile))) from error
