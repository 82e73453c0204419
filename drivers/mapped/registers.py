"""Reads a profile's registers in as few requests as it allows, and decodes them."""

import math
import struct
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from drivers.failures import GarbledError
from drivers.mapped.profile import Flag, Profile, Quantity, Register, Temperature
from drivers.meters import rtd
from drivers.readings import SensorError

if TYPE_CHECKING:
    from drivers.links.modbus import ModbusUnit

_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f"}
_MAX_EXPONENT = 10


class Span(NamedTuple):
    function: int
    start: int
    stop: int

    def covers(self, other: "Span") -> bool:
        return self.function == other.function and self.start <= other.start and other.stop <= self.stop


def unpack(words: Sequence[int], kind: str) -> float:
    """Return the number in registers that are in high-first order."""
    number: float = struct.unpack(_FORMATS[kind], struct.pack(f">{len(words)}H", *words))[0]
    return number


def plan(profile: Profile, wanted: Iterable[Span]) -> list[Span]:
    """Return requests that cover `wanted`, never split a value, and read no address unasked."""
    fixed = [Span(r.function or profile.function, r.address, r.address + r.count) for r in profile.reads]
    used: set[Span] = set()
    merged: list[Span] = []
    for span in sorted(set(wanted)):
        if read := next((read for read in fixed if read.covers(span)), None):
            used.add(read)
        elif (
            merged
            and (last := merged[-1]).function == span.function
            and span.start <= last.stop
            and span.stop - last.start <= profile.max_registers
        ):
            merged[-1] = last._replace(stop=max(last.stop, span.stop))
        else:
            merged.append(span)
    return sorted([*used, *merged])


class Snapshot:
    """Some registers of a device, with their scale registers and checks, as read just now."""

    def __init__(self, unit: "ModbusUnit", profile: Profile, registers: Iterable[Register | None]) -> None:
        self._function = profile.function
        self._words: dict[tuple[int, int], int] = {}
        wanted = [register for register in registers if register]
        wanted += [
            check for register in wanted if isinstance(register, Quantity) for check in register.checks
        ]
        scaled = [(self._span(r), scale) for r in wanted if (scale := self._scale_span(r))]
        requests = plan(profile, [*map(self._span, wanted), *(scale for _, scale in scaled)])
        # An auto-ranging device can change its scale between two requests, so a scale register that is
        # not read together with its value is read before and after it.
        apart = {s for value, s in scaled if not any(r.covers(value) and r.covers(s) for r in requests)}
        before = {scale: unit.read(scale.function, scale.start, 1) for scale in apart}
        for function, start, stop in requests:
            for address, word in enumerate(unit.read(function, start, stop - start), start):
                self._words[function, address] = word
        for scale, words in before.items():
            if unit.read(scale.function, scale.start, 1) != words:
                raise GarbledError(f"{unit.place}: the scale in register {scale.start} changed while reading")

    def value(self, register: Register) -> float:
        """Return the scaled value, or raise SensorError with the reason why it is void."""
        for check in register.checks if isinstance(register, Quantity) else ():
            try:
                self.value(check)
            except SensorError as error:
                raise SensorError(f"{check.text} ({error})") from None
            bits = self._bits(check)
            if any(bits >> bit & 1 for bit in check.void_bits):
                raise SensorError(f"{check.text} (register {check.address} reads {bits:#06x})")
        raw = unpack(self._ordered(register), register.type)
        if raw in register.sentinel or self._bits(register) in register.sentinel or not math.isfinite(raw):
            raise SensorError(f"register {register.address} reads {raw:g}, which means no value")
        value = round(raw * register.scale * self._power(register) + register.offset, 9)
        if isinstance(register, Temperature) and register.rtd:
            value = rtd.temperature(value, register.rtd)
        low, high = register.range or (-1e30, 1e30)
        if not low <= value <= high:
            raise SensorError(f"register {register.address} gives {value:g}, outside {low:g} to {high:g}")
        return value

    def value_or_nan(self, register: Register) -> float:
        try:
            return self.value(register)
        except SensorError:
            return math.nan

    def says(self, flag: Flag) -> bool | None:
        value = self.value_or_nan(flag)
        return None if math.isnan(value) else value in flag.values

    def _power(self, register: Register) -> float:
        if (scale := self._scale_span(register)) is None:
            return 1.0
        exponent = unpack([self._words[scale.function, scale.start]], "s16")
        if abs(exponent) > _MAX_EXPONENT:
            raise SensorError(f"scale register {scale.start} reads {exponent}")
        return math.pow(10, -exponent if register.scale_register_divides else exponent)

    def _ordered(self, register: Register) -> list[int]:
        function, start, stop = self._span(register)
        words = [self._words[function, address] for address in range(start, stop)]
        return words if register.word_order == "high_first" else words[::-1]

    def _bits(self, register: Register) -> int:
        return int(unpack(self._ordered(register), "u16" if register.width == 1 else "u32"))

    def _span(self, register: Register) -> Span:
        return Span(register.function or self._function, register.address, register.address + register.width)

    def _scale_span(self, register: Register) -> Span | None:
        address = register.scale_register
        return None if address is None else Span(register.function or self._function, address, address + 1)
