"""A Modbus client for every kind of link. Only this and `framing` import pymodbus."""

import struct
import time
from collections import defaultdict
from collections.abc import Sequence

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.bit_message import WriteSingleCoilRequest
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from drivers.failures import GarbledError, GatewayError, LinkLostError, MismatchError, SilenceError
from drivers.links.framing import Question, framing_for
from drivers.links.link import Link
from drivers.readings import DeviceError

QUIET_GAP = 0.1  # s without a request after one that failed
LATEST_REPLY = 10.0  # s past its timeout for which an unanswered request may still be answered
_MAX_HEARD = 4096
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value"}
_FAILURES = {4: "device failure", 5: "still working", 6: "busy", 8: "memory error"}
_GATEWAY_FAILURES = (10, 11)


class ModbusBus:
    """What the units on one link share."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.transaction = 0
        self.quiet_until = 0.0
        # For each unit: the (function, count) of reads that may yet be answered, and until when.
        self.owed: defaultdict[int, dict[tuple[int, int], float]] = defaultdict(dict)


class ModbusUnit:
    """One device on a bus. It needs `pause` between requests, and `connect_wait` on a new connection."""

    def __init__(
        self,
        bus: ModbusBus,
        unit: int,
        timeout: float,
        pause: float = 0.0,
        connect_wait: float = 0.0,
        logger_serial: int | None = None,
    ) -> None:
        self.link = bus.link
        self.place = f"{bus.link.port}, unit {unit}"
        self._framing = framing_for(
            bus.link.host.scheme if bus.link.host else None, self.place, logger_serial
        )
        self.is_rtu = self._framing.serial_line
        self._bus = bus
        self._unit = unit
        self._timeout = timeout
        self._pause = pause
        self._connect_wait = connect_wait
        self._rested_at = 0.0

    def read(self, function: int, address: int, count: int) -> tuple[int, ...]:
        """Read holding (3) or input (4) registers. A damaged reply is asked for once more."""
        try:
            return self._read_in_step(function, address, count)
        except (GarbledError, LinkLostError) as first:
            try:
                return self._read_in_step(function, address, count)
            except SilenceError:
                raise first from None

    def write(self, function: int, address: int, values: Sequence[int], harmless: bool = False) -> None:
        """Write a coil (5), a register (6) or several (16).

        It may start a scan, so it is never repeated, unless it is `harmless` to do it twice.
        """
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
        self._exchange(Question(request, struct.pack(">BHH", function, address, echo), 5), harmless)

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
        question = Question(kind(address=address, count=count), bytes([function, 2 * count]), 2 + 2 * count)
        try:
            reply, resent = self._exchange(question, may_repeat=True)
        except DeviceError as error:
            # An exception reply has no length: while others are owed, it may have been for one of them.
            if owed or isinstance(error, SilenceError | GarbledError):
                self._owe(function, count)
            raise
        owed.clear()
        if resent:
            self._owe(function, count)
        return struct.unpack(f">{count}H", reply[2:])

    def _owe(self, function: int, count: int) -> None:
        if not self._framing.numbered:
            self._bus.owed[self._unit][function, count] = time.monotonic() + LATEST_REPLY

    def _exchange(self, question: Question, may_repeat: bool) -> tuple[bytes, bool]:
        """Return the reply's PDU, and whether the request had to be sent more than once."""
        bus, framing = self._bus, self._framing
        self.link.pause(max(bus.quiet_until, self._rested_at) - time.monotonic())
        bus.transaction = bus.transaction % 0xFFFF + 1
        question.request.dev_id, question.request.transaction_id = self._unit, bus.transaction
        self.link.discard()
        if self._connect_wait and self.link.host and not framing.socket_each_time:
            self.link.pause(self._connect_wait - self.link.age())
            # A device that hung up during the wait gets the request at once, on a new connection.
            self.link.discard()
        try:
            reply, resent = self._converse(question, framing.sendings if may_repeat else 1)
        except (SilenceError, GarbledError) as error:
            bus.quiet_until = time.monotonic() + QUIET_GAP
            if framing.numbered and not isinstance(error, GatewayError):
                self.link.close()
            raise
        finally:
            self._rested_at = time.monotonic() + self._pause
            if framing.socket_each_time:
                self.link.close()
        if framing.serial_line:
            # Frames are delimited by three and a half characters of silence.
            bus.quiet_until = time.monotonic() + max(self.link.transfer_time(4), 0.002)
        if reply[0] & 0x80:
            raise self._exception(question.request, reply[1])
        return reply, resent

    def _converse(self, question: Question, sendings: int) -> tuple[bytes, bool]:
        framing, heard = self._framing, b""
        transfer = self.link.transfer_time(question.size + 11) if framing.serial_line else 0.0
        for sending in range(1, sendings + 1):
            self.link.send(framing.frame(question))
            deadline, heard = time.monotonic() + self._timeout + transfer, b""
            while data := self.link.receive(deadline):
                heard = heard[-_MAX_HEARD:] + data
                if (reply := framing.reply(question, heard)) is not None:
                    return reply, sending > 1
                if sending < sendings:
                    deadline = min(deadline, time.monotonic() + framing.patience(heard))
            if not framing.is_lost(heard):
                break
        if framing.is_silence(heard):
            raise SilenceError(f"{self.place}: no answer within {self._timeout:g} s")
        raise GarbledError(
            f"{self.place}: {len(heard)} bytes came that do not answer the request: {heard[:12].hex(' ')}"
        )

    def _exception(self, request: ModbusPDU, code: int) -> DeviceError:
        if code in _GATEWAY_FAILURES:
            return GatewayError(f"{self.place}: the gateway gets no answer from this unit")
        text = f"{self.place}: function {request.function_code} at address {request.address}"
        if code in _REFUSALS:
            return MismatchError(f"{text} was refused: {_REFUSALS[code]}")
        return DeviceError(f"{text} failed: {_FAILURES.get(code, f'exception {code}')}")
