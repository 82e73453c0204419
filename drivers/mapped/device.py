"""The driver of every device that a profile describes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from drivers.driver import Context, ModbusDriver, Objection, ProbeHints, Rating, Role
from drivers.failures import MismatchError, SilenceError
from drivers.inverters.inputs import MultiInput, Poll
from drivers.mapped.inputs import InputReader
from drivers.mapped.profile import LONGEST_WAIT, Profile
from drivers.mapped.registers import RegisterValues
from drivers.meters.weather import read_weather
from drivers.readings import DeviceError, Reading, Sweep
from drivers.tracers.modbus_scan import ScanBudget, Scanner, channel_number
from drivers.validation import suggestion

if TYPE_CHECKING:
    from drivers.links.modbus import ModbusUnit

_SCAN_KEYS = {"scans_per_day", "scan_wait", "scan_parameters"}


class ProfileDriver(ModbusDriver):
    """The catalog loads `profile`, and fills in its factory settings for the keys that a table omits."""

    unit: int = Field(ge=0, le=255)
    profile: Profile
    channel: str | None = None
    scans_per_day: int = Field(default=0, ge=0, le=1440)
    scan_wait: float | None = Field(default=None, ge=0, le=LONGEST_WAIT)
    scan_parameters: dict[str, int] = Field(default_factory=dict)
    export_barred: bool | None = None  # overrides what the profile's registers say

    @field_validator("channel", mode="before")
    @classmethod
    def _check_channel(cls, channel: object, info: ValidationInfo) -> str:
        channels = info.data["profile"].channels
        if not channels:
            raise ValueError("this device has no channels")
        if str(channel) not in channels:
            raise ValueError(f'there is no channel "{channel}"; {suggestion(str(channel), channels)}')
        return str(channel)

    @field_validator("scan_parameters")
    @classmethod
    def _check_parameters(cls, given: dict[str, int], info: ValidationInfo) -> dict[str, int]:
        scan = info.data["profile"].scan
        known = scan.parameters if scan else {}
        for name, value in given.items():
            if not known:
                raise ValueError("this device takes none")
            if name not in known:
                raise ValueError(f'"{name}" is unknown; {suggestion(name, known)}')
            low, high = known[name].range
            if not max(low, 0) <= value <= min(high, 0xFFFF):
                raise ValueError(f"{name} should be from {low:g} to {high:g}, not {value}")
        return given

    @model_validator(mode="after")
    def _check_needless_keys(self) -> Self:
        if self.profile.scan is None and (keys := _SCAN_KEYS & self.model_fields_set):
            raise ValueError(f"this device does not scan: drop {' and '.join(sorted(keys))}")
        if self.profile.battery is None and self.export_barred is not None:
            raise ValueError("this device tells of no battery: drop export_barred")
        return self

    def roles(self) -> set[Role]:
        channel = self.profile.channel(self.channel)
        offered: dict[Role, object] = {
            "irradiance": channel.irradiance,
            "temperature": channel.temperature,
            "inverter": channel.voltage or self.inputs(),
            "tracer": self.profile.scan,
        }
        return {role for role, part in offered.items() if part}

    def inputs(self) -> list[str]:
        """Return the channels that have an operating point."""
        named = [name for name in self.profile.channels if self.profile.channel(name).voltage]
        return [*named, *self.profile.numbered]

    def sleeps(self) -> bool:
        return self.profile.sleeps or super().sleeps()

    def probe_hints(self) -> ProbeHints:
        return self.profile.probe

    def seat(self) -> tuple[int | None, str | None]:
        return self.unit, self.channel or next(iter(self.profile.channels), None)

    def objections(self, role: Role, channel: str | None, rating: Rating | None) -> list[Objection]:
        if role == "tracer":
            return self._scan_objections(channel)
        inputs = self.inputs()
        if role != "inverter" or not inputs:
            return super().objections(role, channel, rating)
        chosen = channel or self.channel
        if chosen in inputs or (chosen is None and len(self.profile.channels | self.profile.numbered) == 1):
            return []
        choice = ", ".join(inputs) if self.profile.channels or len(inputs) < 4 else f"1 to {len(inputs)}"
        return [Objection(f"needs one of its inputs after a colon: {choice}")]

    def _scan_objections(self, channel: str | None) -> list[Objection]:
        scan = self.profile.scan
        assert scan is not None
        found = []
        if scan.interrupts_production and not self.scans_per_day:
            found.append(
                Objection("interrupts production to scan: allow that with scans_per_day in its table")
            )
        try:
            channel_number(scan, channel)
        except ValueError as error:
            found.append(Objection(str(error)))
        return found

    def open(self, context: Context) -> "ProfileDevice":
        unit, scan, link = self.connect(context), self.profile.scan, self.profile.link
        others = [
            self.model_copy(update={"unit": other}).connect(context)
            for other in (link.other_units if self.unit == link.unit else ())
            if other or not unit.is_rtu  # where 0 is the broadcast address
        ]
        if scan is None:
            return ProfileDevice(unit, self, None, others)
        capped = scan.interrupts_production or self.scans_per_day > 0
        allowed = self.scans_per_day if context.may_interrupt or not scan.interrupts_production else 0
        budget = ScanBudget(context.state, context.name, allowed) if capped else None
        wait = scan.wait if self.scan_wait is None else self.scan_wait
        return ProfileDevice(
            unit, self, Scanner(unit, self.profile, scan, self.scan_parameters, wait, budget)
        )


class ProfileDevice(MultiInput):
    """A meter, inverter and tracer, as far as its profile goes. It may turn out to be one of `others`."""

    def __init__(
        self,
        unit: "ModbusUnit",
        settings: ProfileDriver,
        scanner: Scanner | None,
        others: Sequence["ModbusUnit"] = (),
    ) -> None:
        self._unit = unit
        self._others = others
        self._inputs = InputReader(settings.profile, settings.channel, settings.export_barred)
        self._settings = settings
        self._profile = settings.profile
        self._scanner = scanner

    def read(self) -> Reading:
        channel = self._profile.channel(self._settings.channel)
        snapshot = RegisterValues(self._unit, self._profile, [channel.irradiance, channel.temperature])
        return read_weather(self._unit.place, snapshot.value, channel.irradiance, channel.temperature)

    def inputs(self) -> list[str]:
        return self._settings.inputs()

    def operating_points(self, channels: Sequence[str | None]) -> Poll:
        failures = []
        for unit in (self._unit, *self._others):
            try:
                poll = self._inputs.poll(unit, channels)
            except (SilenceError, MismatchError) as error:
                failures.append(error)
            else:
                self._unit, self._others = unit, ()
                return poll
        raise failures[0]

    def sweep(self, channel: str | None = None) -> Sweep:
        return self._scanning().sweep(channel)

    def ping(self) -> None:
        self._scanning().ping()

    def _scanning(self) -> Scanner:
        if self._scanner is None:
            raise DeviceError(f"{self._unit.place}: the profile has no scan")
        return self._scanner
