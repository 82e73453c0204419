"""Reads a profile's registers in as few requests as it allows, and decodes them."""

import math
import struct
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from drivers.failures import GarbledError, MismatchError, SilenceError
from drivers.mapped.profile import MappedQuantity, Profile, Register, RegisterFlag, RegisterTest, Temperature
from drivers.meters.weather import rtd_temperature
from drivers.readings import DeviceError, NotReadyError, SensorError

if TYPE_CHECKING:
    from drivers.links.modbus import ModbusUnit

_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f"}
_MAX_EXPONENT = 10


class RegisterSpan(NamedTuple):
    function: int
    start: int
    stop: int

    def covers(self, other: "RegisterSpan") -> bool:
        return self.function == other.function and self.start <= other.start and other.stop <= self.stop


def unpack(words: Sequence[int], kind: str) -> float:
    """Return the number in registers that are in high-first order."""
    number: float = struct.unpack(_FORMATS[kind], struct.pack(f">{len(words)}H", *words))[0]
    return number


def _plan(profile: Profile, wanted: Iterable[RegisterSpan]) -> list[RegisterSpan]:
    """Return requests that cover `wanted`, never split a value, and bridge no gap wider than allowed."""
    fixed = [
        RegisterSpan(r.function or profile.function, r.address, r.address + r.count) for r in profile.reads
    ]
    used: set[RegisterSpan] = set()
    merged: list[RegisterSpan] = []
    for span in sorted(set(wanted)):
        if read := next((read for read in fixed if read.covers(span)), None):
            used.add(read)
        elif (
            merged
            and (last := merged[-1]).function == span.function
            and span.start <= last.stop + profile.max_gap
            and span.stop - last.start <= profile.max_registers
        ):
            merged[-1] = last._replace(stop=max(last.stop, span.stop))
        else:
            merged.append(span)
    return sorted([*used, *merged])


def _halves(values: Sequence[RegisterSpan]) -> list[RegisterSpan]:
    """Return two requests for these values, parted at the widest gap, or else near the middle."""
    cut = max(
        range(1, len(values)), key=lambda k: (values[k].start - values[k - 1].stop, -abs(2 * k - len(values)))
    )
    return [part[0]._replace(stop=max(span.stop for span in part)) for part in (values[:cut], values[cut:])]


class RegisterValues:
    """Some registers of a device, with their scale registers and checks, as read just now.

    Models of one family differ in the registers that they have. So a request that is refused is made again
    in parts, and one of the `optional` registers that cannot be read is only void. `refused` is where the
    caller keeps such requests, so that they are not made again.
    """

    def __init__(
        self,
        unit: "ModbusUnit",
        profile: Profile,
        registers: Iterable[Register | None],
        optional: Iterable[Register | None] = (),
        refused: set[RegisterSpan] | None = None,
    ) -> None:
        self._unit = unit
        self._function = profile.function
        self._refused = set() if refused is None else refused
        self._words: dict[tuple[int, int], int] = {}
        self._failures: dict[RegisterSpan, DeviceError] = {}
        needed, others = _with_checks(registers), _with_checks(optional)
        self._needed = {span for register in needed for span in self._spans(register)}
        self._wanted = sorted(self._needed.union(*map(self._spans, others)))
        requests = _plan(profile, self._wanted)
        # An auto-ranging device can change its scale between two requests, so a scale register that is
        # not read together with its value is read before and after it.
        scaled = [(self._span(r), scale) for r in (*needed, *others) if (scale := self._scale_span(r))]
        apart = {s for value, s in scaled if not any(r.covers(value) and r.covers(s) for r in requests)}
        before = {scale: unit.read(scale.function, scale.start, 1) for scale in apart}
        self._fetch(requests)
        for scale, words in before.items():
            if unit.read(scale.function, scale.start, 1) != words:
                raise GarbledError(f"{unit.place}: the scale in register {scale.start} changed while reading")

    def require(self, *registers: Register | None) -> None:
        """Raise the error that kept any of these optional registers from being read."""
        for register in filter(None, registers):
            for span in self._spans(register):
                if span in self._failures:
                    raise self._failures[span]

    def holds(self, condition: RegisterTest) -> bool:
        value = self.value_or_nan(condition)
        if math.isnan(value):
            return False
        if condition.mask:
            value = self._bits(condition) & condition.mask
        if condition.between and condition.between[0] <= value <= condition.between[1]:
            return True
        return value in condition.values if condition.values or condition.between else value != 0

    def value(self, register: Register) -> float:
        """Return the scaled value, or raise SensorError with the reason why it is void."""
        if any(span in self._failures for span in self._spans(register)):
            raise SensorError(f"register {register.address} cannot be read")
        for check in register.checks if isinstance(register, MappedQuantity) else ():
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
            value = rtd_temperature(value, register.rtd)
        low, high = register.range or (-1e30, 1e30)
        if not low <= value <= high:
            raise SensorError(f"register {register.address} gives {value:g}, outside {low:g} to {high:g}")
        return value

    def value_or_nan(self, register: Register) -> float:
        try:
            return self.value(register)
        except SensorError:
            return math.nan

    def says(self, flag: RegisterFlag) -> bool | None:
        value = self.value_or_nan(flag)
        return None if math.isnan(value) else value in flag.values

    def _fetch(self, requests: list[RegisterSpan]) -> None:
        silence: SilenceError | None = None
        while requests:
            # What is needed comes first, so that the wrong device is known at once.
            request = next((r for r in requests if any(map(r.covers, self._needed))), requests[0])
            requests.remove(request)
            values = [span for span in self._wanted if request.covers(span)]
            error = silence or self._read(request)
            if isinstance(error, MismatchError) and len(values) > 1 and request not in _halves(values):
                self._refused.add(request)
                requests += _halves(values)
            elif error:
                if self._needed.intersection(values):
                    raise error
                self._failures |= dict.fromkeys(values, error)
                # The rest would each cost a timeout too.
                silence = error if isinstance(error, SilenceError) else None

    def _read(self, request: RegisterSpan) -> DeviceError | None:
        function, start, stop = request
        if request in self._refused:
            return MismatchError()
        try:
            words = self._unit.read(function, start, stop - start)
        except NotReadyError:
            raise
        except DeviceError as error:
            return error
        self._words |= {(function, address): word for address, word in enumerate(words, start)}
        return None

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

    def _spans(self, register: Register) -> list[RegisterSpan]:
        return [span for span in (self._span(register), self._scale_span(register)) if span]

    def _span(self, register: Register) -> RegisterSpan:
        return RegisterSpan(
            register.function or self._function, register.address, register.address + register.width
        )

    def _scale_span(self, register: Register) -> RegisterSpan | None:
        address = register.scale_register
        return (
            None
            if address is None
            else RegisterSpan(register.function or self._function, address, address + 1)
        )


def _with_checks(registers: Iterable[Register | None]) -> list[Register]:
    given = [register for register in registers if register]
    return [*given, *(check for each in given if isinstance(each, MappedQuantity) for check in each.checks)]
