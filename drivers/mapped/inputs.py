"""Reads the inputs of an inverter that a profile describes, and works out what its state means."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from drivers.failures import MismatchError
from drivers.inverters.inputs import (
    FULL_BATTERY,
    InverterState,
    Poll,
    current_from_power,
    make_point,
    poll_each,
)
from drivers.mapped.profile import Channel, FaultCode, Profile, Register, Sign, Variant
from drivers.mapped.registers import RegisterSpan, RegisterValues
from drivers.readings import DeviceError, OperatingPoint, SensorError

if TYPE_CHECKING:
    from drivers.links.modbus import ModbusUnit

_NEAR = 16  # registers within which those that tell models apart are read together


class InputReader:
    """`default` is the channel of an array that names none; `export_barred` is the site file's word."""

    def __init__(self, profile: Profile, default: str | None, export_barred: bool | None) -> None:
        self._profile = profile
        self._default = default
        self._export_barred = export_barred
        self._refused: dict[str, set[RegisterSpan]] = {}  # by unit

    def poll(self, unit: "ModbusUnit", names: Sequence[str | None]) -> Poll:
        variant = self._recognise(unit)
        if variant is None:
            return self._poll(unit, names, None)
        if variant.problem:
            raise SensorError(f"{unit.place}: {variant.problem}")
        lacking = [n for n in names if n in self._profile.numbered and n not in variant.numbered]
        present = [name for name in names if name not in lacking]
        poll = self._poll(unit, present, variant) if present else {}
        return {n: poll.get(n) or MismatchError(f"{unit.place}: this model has no input {n}") for n in names}

    def _recognise(self, unit: "ModbusUnit") -> Variant | None:
        """Return the model's variant. It is asked at every poll, since in the dark models look alike."""
        signs = [sign for variant in self._profile.variants for sign in variant.when]
        taken: list[tuple[list[Sign], RegisterValues]] = []

        def holds(sign: Sign) -> bool:
            """Read a sign only when those before it hold, but together with the others near it."""
            if not any(sign in group for group, _ in taken):
                near = [each for each in signs if abs(each.address - sign.address) <= _NEAR]
                taken.append(
                    (near, RegisterValues(unit, self._profile, [], [*near, *(each.twin for each in near)]))
                )
            snapshot = next(snapshot for group, snapshot in taken if sign in group)
            try:
                snapshot.require(sign, sign.twin)
            except MismatchError:
                return False  # another model. Silence, however, leaves it open, and fails the poll.
            if sign.twin:
                return snapshot.value_or_nan(sign) == snapshot.value_or_nan(sign.twin)
            return snapshot.holds(sign)

        return next((each for each in self._profile.variants if all(map(holds, each.when))), None)

    def _poll(self, unit: "ModbusUnit", names: Sequence[str | None], variant: Variant | None) -> Poll:
        profile = self._profile
        channels = {name: profile.channel(name or self._default, variant) for name in names}
        if any(channel.voltage is None for channel in channels.values()):
            raise DeviceError(f"{unit.place}: the profile has no voltage and current")
        # Smaller models lack the later inputs, but a device that lacks the first is of another kind.
        first = min(names, key=lambda name: (len(name or ""), name or ""))
        needed = _registers(channels[first]) if profile.inputs or len(names) == 1 else []
        needed += [rule for rule in profile.states if not rule.optional]
        others = [r for channel in channels.values() for r in (*_registers(channel), *channel.states)]
        # Kept only after a success: a device that refuses everything while it boots may later take it whole.
        refused = self._refused.pop(unit.place, set())
        poll = _OnePoll(unit, profile, refused, self._export_barred)
        snapshot = poll.snapshot(needed, [*others, profile.optimisers])
        self._refused[unit.place] = refused
        return poll_each(lambda name: poll.point(snapshot, channels[name]), names)


class _OnePoll:
    """The battery and the fault codes are read only when the state calls for them, and once."""

    def __init__(
        self, unit: "ModbusUnit", profile: Profile, refused: set[RegisterSpan], barred: bool | None
    ) -> None:
        self._unit = unit
        self._profile = profile
        self._refused = refused
        self._barred = barred
        self._curtailed: dict[bool, bool] = {}  # by whether it is off the grid
        self._fault_words: str | None = None

    def snapshot(
        self, needed: Iterable[Register | None], optional: Iterable[Register | None]
    ) -> RegisterValues:
        return RegisterValues(self._unit, self._profile, needed, optional, self._refused)

    def point(self, snapshot: RegisterValues, channel: Channel) -> OperatingPoint:
        snapshot.require(*_registers(channel))
        volts, amps, watts = (
            snapshot.value_or_nan(register) if register else math.nan
            for register in (channel.voltage, channel.current, channel.power)
        )
        if math.isnan(amps):
            amps = current_from_power(watts, volts)
        optimisers = self._profile.optimisers is not None and snapshot.holds(self._profile.optimisers)
        return make_point(volts, amps, *self._state(snapshot, channel), optimisers)

    def _state(self, snapshot: RegisterValues, channel: Channel) -> tuple[InverterState, str | None]:
        rule = next((rule for rule in channel.states if snapshot.holds(rule)), None)
        means = rule.means if rule else "running"
        if channel.tracking and (tracking := snapshot.says(channel.tracking)) is not None:
            means = "tracking" if tracking else "off"
        if rule and means == "fault":
            return "fault", self._name_fault() or rule.text
        if means in ("tracking", "running", "off_grid") and self._is_curtailed(off_grid=means == "off_grid"):
            return "limited", None
        return "running" if means == "off_grid" else means, None

    def _is_curtailed(self, off_grid: bool) -> bool:
        """Say whether the power has nowhere to go: the battery is full, and the grid takes none."""
        battery, conditions = self._profile.battery, self._profile.export_barred
        barred = off_grid or self._barred
        if battery is None or not (barred or (barred is None and conditions)):
            return False
        if off_grid not in self._curtailed:
            full = FULL_BATTERY <= self.snapshot([], [battery]).value_or_nan(battery) <= 100
            self._curtailed[off_grid] = full and (
                barred or all(map(self.snapshot([], conditions).holds, conditions))
            )
        return self._curtailed[off_grid]

    def _name_fault(self) -> str:
        if self._fault_words is None:
            codes = self._profile.fault_codes
            snapshot = self.snapshot([], codes)
            names = (name for code in codes for name in _fault_names(code, snapshot.value_or_nan(code)))
            self._fault_words = ", ".join(dict.fromkeys(names))
        return self._fault_words


def _registers(channel: Channel) -> list[Register | None]:
    return [channel.voltage, channel.current, channel.power, channel.tracking]


def _fault_names(code: FaultCode, value: float) -> Iterator[str]:
    if not value > 0:
        return
    number = int(value)
    if code.bits:
        yield from (name for bit, name in code.bits.items() if number >> bit & 1)
    else:
        written = f"code 0x{number:04X}" if code.hex else f"code {number}"
        yield f"{code.names[number]} ({written})" if number in code.names else f"fault {written}"
