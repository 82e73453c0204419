"""A Modbus client for RTU, TCP and RTU over TCP; the only module that imports pymodbus.

pymodbus builds the frames. Replies are matched here, because its clients take late, short and
wrong-function replies for good ones.
"""

import re
import struct
import time
from collections import defaultdict
from collections.abc import Sequence

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import WriteSingleCoilRequest
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from drivers.failures import GarbledError, GatewayError, LinkLostError, MismatchError, SilenceError
from drivers.links.link import Link
from drivers.readings import DeviceError

QUIET_GAP = 0.1  # s without a request after one that failed
LATEST_REPLY = 10.0  # s past its timeout for which an unanswered request may still be answered
_MAX_HEARD = 4096
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value"}
_FAILURES = {4: "device failure", 5: "still working", 6: "busy", 8: "memory error"}
_GATEWAY_FAILURES = (10, 11)


def find_rtu_reply(heard: bytes, unit: int, expected: bytes, size: int) -> bytes | None:
    """Return the PDU of `size` bytes that starts with `expected`, or an exception PDU, from RTU traffic."""
    for head, length in ((expected, size), (bytes([expected[0] | 0x80]), 2)):
        start = -1
        while (start := heard.find(bytes([unit]) + head, start + 1)) >= 0:
            frame = heard[start : start + length + 3]
            if len(frame) == length + 3 and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                return frame[1:-2]
    return None


def find_tcp_reply(heard: bytes, transaction: int, unit: int, expected: bytes, size: int) -> bytes | None:
    """Return the same from Modbus TCP traffic.

    The length in the header is not used: GoodWe and some Sungrow inverters get it wrong.
    """
    opening = re.escape(struct.pack(">HH", transaction, 0)) + b".." + re.escape(bytes([unit]))
    for head, length in ((expected, size), (bytes([expected[0] | 0x80]), 2)):
        pdu = b"(%s.{%d})" % (re.escape(head), length - len(head))
        if found := re.search(opening + pdu, heard, re.DOTALL):
            return found[1]
    return None


class ModbusBus:
    """What the units on one link share."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.rtu = link.host is None or link.host.tunnel
        self.transaction = 0
        self.quiet_until = 0.0
        # For each unit: the (function, count) of reads that may yet be answered, and until when.
        self.owed: defaultdict[int, dict[tuple[int, int], float]] = defaultdict(dict)


class ModbusUnit:
    """One device on a bus. It needs `pause` between requests, and `connect_wait` on a new connection."""

    def __init__(
        self, bus: ModbusBus, unit: int, timeout: float, pause: float = 0.0, connect_wait: float = 0.0
    ) -> None:
        self.link = bus.link
        self.is_rtu = bus.rtu
        self.place = f"{bus.link.port}, unit {unit}"
        self._bus = bus
        self._unit = unit
        self._timeout = timeout
        self._pause = pause
        self._connect_wait = connect_wait
        self._rested_at = 0.0
        self._framer = (FramerRTU if bus.rtu else FramerSocket)(DecodePDU(is_server=False))

    def read(self, function: int, address: int, count: int) -> tuple[int, ...]:
        """Read holding (3) or input (4) registers. A damaged reply is asked for once more."""
        try:
            return self._read_in_step(function, address, count)
        except (GarbledError, LinkLostError) as first:
            try:
                return self._read_in_step(function, address, count)
            except SilenceError:
                raise first from None

    def write(self, function: int, address: int, values: Sequence[int]) -> None:
        """Write a coil (5), a register (6) or several (16). Never repeated: it may start a scan."""
        request: ModbusPDU
        if function == 5:
            request = WriteSingleCoilRequest(address=address, bits=[bool(values[0])])
            echo = 0xFF00 if values[0] else 0
        elif function == 6:
            request = WriteSingleRegisterRequest(address=address, registers=[values[0]])
            echo = values[0]
        else:
            request = WriteMultipleRegistersRequest(address=address, registers=list(values))
            echo = len(values)
        self.link.repeatable = False
        self._exchange(request, struct.pack(">BHH", function, address, echo), 5)

    def _read_in_step(self, function: int, address: int, count: int) -> tuple[int, ...]:
        """Read without ever having two requests of one shape outstanding.

        An RTU reply does not say which address it is for, only how many registers it holds. A unit
        answers in order, so its answer to a read of another length proves that nothing older is to come.
        """
        owed = self._bus.owed[self._unit]
        for shape in [shape for shape, until in owed.items() if until < time.monotonic()]:
            del owed[shape]
        if (function, count) in owed:
            # Shorter reads first, as they are sure to lie within the device's map.
            lengths = range(1, max(count, 5))
            marker = next((length for length in lengths if (function, length) not in owed), None)
            if marker is None:
                raise SilenceError(f"{self.place}: no answer")
            try:
                self._read(function, address, marker)
            except MismatchError:
                # Some devices refuse half a 32-bit value. That is an answer too.
                del owed[function, count]
        return self._read(function, address, count)

    def _read(self, function: int, address: int, count: int) -> tuple[int, ...]:
        kind = ReadHoldingRegistersRequest if function == 3 else ReadInputRegistersRequest
        owed = self._bus.owed[self._unit]
        try:
            reply = self._exchange(
                kind(address=address, count=count), bytes([function, 2 * count]), 2 + 2 * count
            )
        except DeviceError as error:
            # An exception reply has no length: while others are owed, it may have been for one of them.
            if self._bus.rtu and (owed or isinstance(error, SilenceError | GarbledError)):
                owed[function, count] = time.monotonic() + LATEST_REPLY
            raise
        owed.clear()
        return struct.unpack(f">{count}H", reply[2:])

    def _exchange(self, request: ModbusPDU, expected: bytes, size: int) -> bytes:
        bus = self._bus
        self.link.pause(max(bus.quiet_until, self._rested_at) - time.monotonic())
        bus.transaction = bus.transaction % 0xFFFF + 1
        request.dev_id, request.transaction_id = self._unit, bus.transaction
        self.link.discard()
        if self._connect_wait and self.link.host:
            self.link.pause(self._connect_wait - self.link.age())
            # A device that hung up during the wait gets the request at once, on a new connection.
            self.link.discard()
        self.link.send(self._framer.buildFrame(request))
        try:
            reply = self._await_reply(expected, size)
        except (SilenceError, GarbledError):
            bus.quiet_until = time.monotonic() + QUIET_GAP
            if not bus.rtu:
                self.link.close()
            raise
        finally:
            self._rested_at = time.monotonic() + self._pause
        if bus.rtu:
            # Frames are delimited by three and a half characters of silence.
            bus.quiet_until = time.monotonic() + max(self.link.transfer_time(4), 0.002)
        if reply[0] & 0x80:
            raise self._exception(request, reply[1])
        return reply

    def _await_reply(self, expected: bytes, size: int) -> bytes:
        transfer = self.link.transfer_time(size + 11) if self._bus.rtu else 0.0
        deadline = time.monotonic() + self._timeout + transfer
        heard = b""
        while data := self.link.receive(deadline):
            heard = heard[-_MAX_HEARD:] + data
            if self._bus.rtu:
                reply = find_rtu_reply(heard, self._unit, expected, size)
            else:
                reply = find_tcp_reply(heard, self._bus.transaction, self._unit, expected, size)
            if reply is not None:
                return reply
        if heard:
            raise GarbledError(
                f"{self.place}: {len(heard)} bytes came that do not answer the request: {heard[:12].hex(' ')}"
            )
        raise SilenceError(f"{self.place}: no answer within {self._timeout:g} s")

    def _exception(self, request: ModbusPDU, code: int) -> DeviceError:
        if code in _GATEWAY_FAILURES:
            return GatewayError(f"{self.place}: the gateway gets no answer from this unit")
        text = f"{self.place}: function {request.function_code} at address {request.address}"
        if code in _REFUSALS:
            return MismatchError(f"{text} was refused: {_REFUSALS[code]}")
        return DeviceError(f"{text} failed: {_FAILURES.get(code, f'exception {code}')}")
