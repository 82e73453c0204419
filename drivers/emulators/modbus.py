"""The device side of Modbus. It shares no code with the client, so the two cannot share a mistake."""

import struct
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

from drivers.emulators.lines import Emulator, Stream, WireFault, WireFaults

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_TARGET = 1, 2, 3, 11
_FRAME_GAP = 0.05  # s of silence that ends an unfinished RTU frame


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return value.to_bytes(2, "little")


def words(layout: str, *values: float | bytes) -> list[int]:
    """Pack values with a `struct` layout into registers, high word first."""
    data = struct.pack(">" + layout, *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


class Slave:
    """A unit whose `registers()` gives its words by address, afresh for each request."""

    def __init__(
        self,
        registers: Callable[[], Mapping[int, int]],
        functions: Sequence[int] = (3, 4),
        max_registers: int = 125,
        on_write: Callable[[int, Sequence[int]], bool] = lambda address, values: False,
    ) -> None:
        self.faults = WireFaults()
        self._registers = registers
        self._functions = functions
        self._max_registers = max_registers
        self._on_write = on_write

    def answer(self, request: bytes) -> bytes:
        """Return the reply PDU."""
        function = request[0]
        if function not in self._functions:
            return bytes([function | 0x80, ILLEGAL_FUNCTION])
        if len(request) < 5:
            return bytes([function | 0x80, ILLEGAL_VALUE])
        address, operand = struct.unpack(">HH", request[1:5])
        if function in (3, 4):
            return self._read(function, address, operand)
        if function == 16 and len(request) != 6 + 2 * operand:
            return bytes([function | 0x80, ILLEGAL_VALUE])
        values = struct.unpack(f">{operand}H", request[6:]) if function == 16 else [operand]
        return request[:5] if self._on_write(address, values) else bytes([function | 0x80, ILLEGAL_ADDRESS])

    def _read(self, function: int, address: int, count: int) -> bytes:
        if not 1 <= count <= self._max_registers:
            return bytes([function | 0x80, ILLEGAL_VALUE])
        registers = self._registers()
        try:
            values = [registers[address + k] & 0xFFFF for k in range(count)]
        except KeyError:
            return bytes([function | 0x80, ILLEGAL_ADDRESS])
        return struct.pack(f">BB{count}H", function, 2 * count, *values)


def _spoil(reply: bytes, fault: WireFault | None) -> tuple[bytes, WireFault | None]:
    """Apply the faults that leave the frame itself valid; return the fault that remains for the wire."""
    if fault == "wrong_function":
        return bytes([reply[0] ^ 7]) + reply[1:], None
    if fault == "short" and reply[0] in (3, 4) and reply[1] > 2:
        return bytes([reply[0], reply[1] - 2]) + reply[2:-2], None
    return reply, fault


class RtuBus(Emulator):
    """Units on RS-485. An absent unit, or a request with a bad CRC, gets silence."""

    scheme: ClassVar[str] = "rtu+tcp"

    def __init__(self, units: Mapping[int, Slave]) -> None:
        self._units = units

    def serve(self, stream: Stream) -> None:
        while True:
            frame = stream.read(1) + stream.read(7, _FRAME_GAP)
            if len(frame) == 8 and frame[1] == 16:
                frame += stream.read(frame[6] + 1, _FRAME_GAP)
            if len(frame) < 4 or crc(frame[:-2]) != frame[-2:]:
                while stream.read(1, _FRAME_GAP):
                    pass
            elif unit := self._units.get(frame[0]):
                reply, fault = _spoil(unit.answer(frame[1:-2]), unit.faults.next())
                unit.faults.send(stream, frame[:1] + reply + crc(frame[:1] + reply), fault)


class TcpBus(Emulator):
    """Units behind a Modbus TCP gateway, which reports an absent one with an exception."""

    def __init__(self, units: Mapping[int, Slave]) -> None:
        self._units = units

    def serve(self, stream: Stream) -> None:
        while True:
            transaction, protocol, length, address = struct.unpack(">HHHB", stream.read(7))
            if protocol or not 2 <= length <= 254:
                return
            request = stream.read(length - 1)
            unit = self._units.get(address)
            if unit is None:
                stream.write(struct.pack(">HHHBBB", transaction, 0, 3, address, request[0] | 0x80, NO_TARGET))
                continue
            reply, fault = _spoil(unit.answer(request), unit.faults.next())
            if fault == "corrupt":
                # TCP guards the data itself; what a gateway gets wrong is the header.
                transaction, fault = transaction ^ 0x8000, None
            unit.faults.send(
                stream, struct.pack(">HHHB", transaction, 0, len(reply) + 1, address) + reply, fault
            )
