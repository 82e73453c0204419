"""The format of a profile: a Modbus device's register map, in TOML."""

import tomllib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from drivers.driver import Parity, ProbeHints, UnitId
from drivers.validation import Table, explain, suggestion

SHIPPED = Path(__file__).resolve().parents[1] / "profiles"
VERSIONS = (1, 2, 3)  # each only adds keys, so one set of classes reads all
MAX_BYTES = 1 << 20
LONGEST_WAIT = 400.0  # s; a scan holds its bus, and the daemon takes one held for 15 minutes as hung


def _rising(bounds: list[float]) -> list[float]:
    if len(bounds) != 2 or bounds[0] > bounds[1]:
        raise ValueError("should be [lowest, highest]")
    return bounds


def _number_key(key: object) -> int:
    try:
        return int(str(key), 0)
    except ValueError:
        raise ValueError("should be a whole number, such as 12 or 0x1033") from None


Word: TypeAlias = Annotated[int, Field(ge=0, le=0xFFFF)]
Bounds: TypeAlias = Annotated[list[float], AfterValidator(_rising)]
Names: TypeAlias = dict[Annotated[int, BeforeValidator(_number_key), Field(ge=0)], str]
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


class MappedQuantity(Register):
    checks: list[Check] = Field(default_factory=list)


class Temperature(MappedQuantity):
    rtd: float | None = Field(default=None, gt=0)  # Ω at 0 °C, when the register holds ohms


class RegisterFlag(Register):
    """A register that says yes when it holds one of `values`."""

    values: list[int] = Field(min_length=1)


class RegisterTest(Register):
    """Holds when the register is one of `values` or lies `between`; with neither, when it is not 0."""

    mask: int | None = Field(default=None, ge=1, le=0xFFFF_FFFF)  # the only bits that count
    values: list[int] = Field(default_factory=list)
    between: Bounds | None = None


class Sign(RegisterTest):
    """A condition that tells models apart. With `same_as`, it holds when two registers are equal."""

    same_as: Word | None = None

    @property
    def twin(self) -> Register | None:
        return None if self.same_as is None else self.model_copy(update={"address": self.same_as})


class StateRule(RegisterTest):
    """What a state means. The first rule that holds decides, so a veto goes before what it vetoes."""

    means: Literal["tracking", "running", "off_grid", "limited", "off", "fault"]
    text: str | None = None  # the fault, in words
    optional: bool = False  # some models lack the register


class FaultCode(Register):
    """A register that says which fault: by its `bits`, or else by its value, where 0 is none."""

    names: Names = Field(default_factory=dict)
    bits: Names = Field(default_factory=dict)
    hex: bool = False  # how the maker writes the codes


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
    irradiance: MappedQuantity | None = None
    temperature: Temperature | None = None
    voltage: MappedQuantity | None = None
    current: MappedQuantity | None = None
    power: MappedQuantity | None = None  # gives the current where no register does
    tracking: RegisterFlag | None = None
    states: list[StateRule] = Field(default_factory=list)


class InputBlock(Table):
    """A run of numbered inputs. The registers are the first one's; the next is `stride` registers on."""

    count: int = Field(default=1, ge=1, le=64)
    stride: int = Field(default=1, ge=1, le=1000)
    voltage: MappedQuantity
    current: MappedQuantity | None = None
    power: MappedQuantity | None = None
    states: list[StateRule] = Field(default_factory=list)

    def channel(self, index: int) -> Channel:
        def moved(register: Any) -> Any:
            return register and register.model_copy(
                update={"address": register.address + index * self.stride}
            )

        return Channel(
            voltage=moved(self.voltage),
            current=moved(self.current),
            power=moved(self.power),
            states=[moved(rule) for rule in self.states],
        )

    @model_validator(mode="after")
    def _check_addresses(self) -> Self:
        registers = filter(None, (self.voltage, self.current, self.power, *self.states))
        if any(r.address + r.width + (self.count - 1) * self.stride > 0x10000 for r in registers):
            raise ValueError("the inputs run past the last register")
        if self.count > 1 and "stride" not in self.model_fields_set:
            raise ValueError("several inputs need a stride")
        return self


def _numbered(runs: Sequence[InputBlock]) -> dict[str, Channel]:
    each = (run.channel(index) for run in runs for index in range(run.count))
    return {str(number): channel for number, channel in enumerate(each, 1)}


class Variant(Table):
    """A model that keeps its inputs elsewhere, or cannot be read at all. It is known by all of `when`."""

    when: list[Sign] = Field(min_length=1)
    inputs: list[InputBlock] = Field(default_factory=list, max_length=16)
    problem: str | None = None  # why it cannot be read

    @cached_property
    def numbered(self) -> dict[str, Channel]:
        return _numbered(self.inputs)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.inputs) == bool(self.problem):
            raise ValueError("needs either inputs or problem")
        if any(run.current is None and run.power is None for run in self.inputs):
            raise ValueError("its inputs need current or power")
        return self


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


class Blocks(Table):
    """A curve that is stored so many `points` at a time, each block `stride` registers after the last."""

    points: int = Field(ge=1, le=4096)
    stride: int = Field(ge=1, le=0xFFFF)


class CurveRegisters(Register):
    """The first of a curve's values; the next is `stride` registers on."""

    stride: int | None = Field(default=None, ge=1, le=125)

    def point(self, index: int, blocks: Blocks | None) -> Register:
        block, place = divmod(index, blocks.points) if blocks else (0, index)
        start = self.address + block * (blocks.stride if blocks else 0)
        return self.model_copy(update={"address": start + place * (self.stride or self.width)})


class ScanRegisters(Table):
    interrupts_production: bool = True
    start: Start
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    wait: float = Field(default=0.0, ge=0, le=LONGEST_WAIT)
    done: RegisterFlag | None = None
    counter: Register | None = None
    timeout: float = Field(default=120.0, gt=0, le=LONGEST_WAIT)
    select: Select | None = None
    points: int = Field(ge=2, le=4096)
    count: Register | None = None
    blocks: Blocks | None = None
    voltage: CurveRegisters
    current: CurveRegisters

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start.function != 16 and len(self.start.values) > 1:
            raise ValueError("start: only function 16 writes several values")
        for value in self.start.values:
            if isinstance(value, str) and value not in self.parameters:
                raise ValueError(f'start: "{value}" is not among the parameters')
        if not (self.wait or self.done or self.counter):
            raise ValueError("needs wait, done or counter, to know when the scan has ended")
        ends = (series.point(self.points - 1, self.blocks) for series in (self.voltage, self.current))
        if any(last.address + last.width > 0x10000 for last in ends):
            raise ValueError("the points run past the last register")
        return self


class LinkDefaults(Table):
    """Factory settings, which the site file's keys of the same names override."""

    unit: UnitId | None = None
    baud: int | None = Field(default=None, ge=50, le=4_000_000)
    parity: Parity | None = None
    stop_bits: Literal[1, 2] | None = None
    timeout: float | None = Field(default=None, gt=0, le=120)
    pause: float | None = Field(default=None, ge=0, le=10)
    connect_wait: float | None = Field(default=None, ge=0, le=60)
    # Tried in turn while `unit` has never answered, unless the site file gives a unit id.
    other_units: list[UnitId] = Field(default_factory=list, max_length=4, exclude=True)


class Profile(Channel):
    """A whole file. Quantities at the top belong to every channel."""

    version: int = 1
    based_on: str | None = None  # a shipped profile, whose keys stand where this file has none
    sleeps: bool = False
    function: ReadFunction = 3
    max_registers: int = Field(default=125, ge=2, le=125)
    max_gap: int = Field(default=0, ge=0, le=125)
    reads: list[Read] = Field(default_factory=list)
    link: LinkDefaults = Field(default_factory=LinkDefaults)
    probe: ProbeHints = Field(default_factory=ProbeHints)
    channels: dict[str, Channel] = Field(default_factory=dict)
    inputs: list[InputBlock] = Field(default_factory=list, max_length=16)
    variants: list[Variant] = Field(default_factory=list, max_length=8)  # the first that is recognised
    fault_codes: list[FaultCode] = Field(default_factory=list)
    battery: Register | None = None  # its charge, in %
    export_barred: list[RegisterTest] = Field(default_factory=list)  # when all of them hold
    optimisers: RegisterTest | None = None
    scan: ScanRegisters | None = None

    @cached_property
    def numbered(self) -> dict[str, Channel]:
        """The numbered inputs, from "1"."""
        return _numbered(self.inputs)

    def channel(self, name: str | None, variant: Variant | None = None) -> Channel:
        """Return the quantities of a channel or a numbered input; of the first, without a name."""
        known = self.channels | (variant or self).numbered
        if not known:
            return self
        own = known[name] if name is not None else next(iter(known.values()))
        merged = {key: getattr(own, key) or getattr(self, key) for key in Channel.model_fields}
        merged["states"] = [*self.states, *own.states]
        return Channel(**merged)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if both := sorted(self.channels.keys() & self.numbered.keys()):
            raise ValueError(f'channel "{both[0]}" has the name of a numbered input')
        names: list[str | None] = [*self.channels, *self.numbered] or [None]
        for name in names:
            channel, where = self.channel(name), f'channel "{name}" ' if name else ""
            if (channel.voltage is None) != ((channel.current or channel.power) is None):
                raise ValueError(f"{where}needs both voltage and current (or power), or neither")
            if channel.tracking and channel.states:
                raise ValueError(f"{where}has both tracking and states; keep one")
            if not (channel.irradiance or channel.temperature or channel.voltage or self.scan):
                raise ValueError(f"{where}needs irradiance, temperature, voltage and current, or a scan")
        if any(not variant.numbered.keys() <= self.numbered.keys() for variant in self.variants):
            raise ValueError("a variant has more inputs than the profile itself")
        if self.export_barred and not self.battery:
            raise ValueError("export_barred needs battery")
        return self


def shipped_profiles() -> dict[str, Path]:
    """Return the profiles that come with ivwatch, by the name of their driver."""
    return {path.stem: path for path in SHIPPED.glob("*.toml")}


def load_profile(path: Path) -> Profile:
    """Read and validate a profile, or raise ProfileError."""
    try:
        return Profile.model_validate(_read_table(path))
    except ValidationError as error:
        raise ProfileError(*(f"{path}: {mistake}" for mistake in explain(error, Profile))) from error


def _read_table(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError("is larger than 1 MiB")
        table = tomllib.loads(data.decode("utf-8-sig"))
    except OSError as error:
        raise ProfileError(f"{path}: {error.strerror}") from error
    except UnicodeDecodeError:
        raise ProfileError(f"{path}: not UTF-8 text; save the file as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise ProfileError(f"{path}: {error}") from error
    if table.get("version", 1) not in VERSIONS:
        raise ProfileError(
            f"{path}: version: this release reads versions 1 to {VERSIONS[-1]}, not {table['version']!r}"
        )
    if not isinstance(base := table.get("based_on"), str):
        return table
    if base not in (shipped := shipped_profiles()):
        raise ProfileError(f'{path}: based_on: no profile "{base}" is shipped; {suggestion(base, shipped)}')
    inherited = _read_table(shipped[base])
    if "inputs" in table:
        inherited.pop("variants", None)  # which would overrule them
    return inherited | table
