"""How Modbus travels on each kind of link: what goes around a request, and how its reply is found.

pymodbus builds the frames. Replies are matched here, because its clients take late, short and
wrong-function replies for good ones.
"""

import math
import re
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from drivers.failures import GarbledError, GatewayError, WrongStickError

_RTU = FramerRTU(DecodePDU(is_server=False))
_TCP = FramerSocket(DecodePDU(is_server=False))

# The frames of a Solarman stick (V5), which go around an RTU frame.
_REQUEST, _REPLY, _KEEP_ALIVE = 0x4510, 0x1510, 0x4710
# In place of an RTU frame, a reply may hold one of these and a zero.
_NO_ANSWER, _WRONG_SERIAL = 5, 6

# Start, length of the payload, kind, our count of requests, the stick's own count, and its serial number.
_HEADER = struct.Struct("<BHHBBI")
_START, _END = 0xA5, 0x15
_FOR_THE_INVERTER = b"\x02" + bytes(14)  # a sensor's type and three times may all be zero
_REPLY_PREAMBLE = 14  # bytes: for whom, a status and three times


@dataclass(frozen=True)
class Question:
    """A request, and its reply: a PDU of `size` bytes that starts with `expected`, or else an exception."""

    request: ModbusPDU
    expected: bytes
    size: int

    def shapes(self) -> list[tuple[bytes, int]]:
        """Return the start and the length of each PDU that would answer it."""
        return [(self.expected, self.size), (bytes([self.expected[0] | 0x80]), 2)]


class Framing(ABC):
    """The framing of one unit. `place` names the unit in messages."""

    numbered: ClassVar[bool] = False  # a reply says which request it is for
    serial_line: ClassVar[bool] = True  # the unit is on one, with its slowness and its broadcast address 0
    sendings: ClassVar[int] = 1  # how often a request may be sent, where it is lost
    socket_each_time: ClassVar[bool] = False

    def __init__(self, place: str) -> None:
        self.place = place

    @abstractmethod
    def frame(self, question: Question) -> bytes:
        """Return the bytes to send."""

    @abstractmethod
    def reply(self, question: Question, heard: bytes) -> bytes | None:
        """Return the PDU that answers the question, once the bytes hold one."""

    def is_silence(self, heard: bytes) -> bool:
        """Say whether these bytes, which hold no reply, are not even a damaged one."""
        return not heard

    def patience(self, heard: bytes) -> float:
        """Return after how many more seconds the request counts as lost, if that is before its timeout."""
        return math.inf

    def is_lost(self, heard: bytes) -> bool:
        """Say whether a request that got only these bytes is worth sending again."""
        return False


class Rtu(Framing):
    """On a serial port, or passed through a TCP connection unchanged."""

    def frame(self, question: Question) -> bytes:
        return _RTU.buildFrame(question.request)

    def reply(self, question: Question, heard: bytes) -> bytes | None:
        for head, length in question.shapes():
            start = -1
            while (start := heard.find(bytes([question.request.dev_id]) + head, start + 1)) >= 0:
                frame = heard[start : start + length + 3]
                if len(frame) == length + 3 and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                    return frame[1:-2]
        return None


class Tcp(Framing):
    numbered = True
    serial_line = False

    def frame(self, question: Question) -> bytes:
        return _TCP.buildFrame(question.request)

    def reply(self, question: Question, heard: bytes) -> bytes | None:
        """The length in the header is not used: GoodWe and some Sungrow inverters get it wrong."""
        request = question.request
        opening = re.escape(struct.pack(">HH", request.transaction_id, 0))
        opening += b".." + re.escape(bytes([request.dev_id]))
        for head, length in question.shapes():
            pdu = b"(%s.{%d})" % (re.escape(head), length - len(head))
            if found := re.search(opening + pdu, heard, re.DOTALL):
                return found[1]
        return None


class Udp(Rtu):
    """RTU frames as datagrams. GoodWe's dongles put AA 55 before a reply, and may send it in pieces."""

    sendings = 3
    socket_each_time = True  # so that a late or doubled datagram finds no listener

    def is_lost(self, heard: bytes) -> bool:
        return True


class Solarman(Rtu):
    """Through a Solarman stick. Without a serial number, it takes that of the stick that answers.

    Source: the protocol's description in jmccrohan/pysolarmanv5, and the traffic in its users' reports. That
    package is not used here because it owns its socket and a thread, so that its waits cannot be ended, and
    because it loses a reply that arrives in pieces or joined to a keep-alive.
    """

    numbered = True
    sendings = 3
    AFTER_KEEP_ALIVE = 1.0  # s in which the reply may still follow one

    def __init__(self, place: str, serial: int | None) -> None:
        super().__init__(place)
        self._serial = serial
        self._may_adopt = serial is None

    def frame(self, question: Question) -> bytes:
        return _wrap_for_stick(super().frame(question), _sequence(question), self._serial or 0)

    def reply(self, question: Question, heard: bytes) -> bytes | None:
        for frame in _stick_frames(heard):
            if frame.kind == _REPLY and frame.sequence == _sequence(question):
                self._check_serial(frame.serial)
                return self._unpack(question, frame.rtu)
        return None

    def is_silence(self, heard: bytes) -> bool:
        """Keep-alives, and late replies to other requests, say nothing of this one."""
        return not heard or next(_stick_frames(heard), None) is not None

    def patience(self, heard: bytes) -> float:
        return self.AFTER_KEEP_ALIVE if self.is_lost(heard) else math.inf

    def is_lost(self, heard: bytes) -> bool:
        """A stick may send a keep-alive in place of the reply."""
        return any(frame.kind == _KEEP_ALIVE for frame in _stick_frames(heard))

    def _check_serial(self, serial: int) -> None:
        if self._may_adopt:
            self._serial = serial
        elif serial != self._serial:
            text = f"{self.place}: the stick's serial number is {serial}, not {self._serial}"
            raise WrongStickError(text, serial)

    def _unpack(self, question: Question, rtu: bytes) -> bytes:
        if pdu := super().reply(question, rtu):
            return pdu
        if len(rtu) > 2:
            raise GarbledError(f"{self.place}: the stick passes on what does not answer: {rtu[:12].hex(' ')}")
        if not rtu or rtu[0] == _NO_ANSWER:
            raise GatewayError(f"{self.place}: the stick gets no answer from the inverter")
        if rtu[0] == _WRONG_SERIAL:
            # Its number is known by now, and a read that ends in this error is made again.
            raise GarbledError(f"{self.place}: the stick refused the serial number in the request")
        # Any other code is that of a Modbus exception, without the rest of its frame.
        return bytes([question.expected[0] | 0x80, rtu[0]])


def framing_for(scheme: str | None, place: str, logger_serial: int | None) -> Framing:
    """Return the framing of a port's scheme, which is None for a serial port."""
    if scheme == "solarman":
        return Solarman(place, logger_serial)
    kinds: dict[str | None, type[Framing]] = {"tcp": Tcp, "udp": Udp}
    return kinds.get(scheme, Rtu)(place)


class _StickFrame(NamedTuple):
    kind: int
    sequence: int
    serial: int
    payload: bytes

    @property
    def rtu(self) -> bytes:
        """What a reply carries. Some Deye inverters add two zeros after the CRC."""
        return self.payload[_REPLY_PREAMBLE:]


def _wrap_for_stick(rtu: bytes, sequence: int, serial: int) -> bytes:
    """Return the request that carries an RTU frame. The reply repeats `sequence`, which is one byte."""
    payload = _FOR_THE_INVERTER + rtu
    frame = _HEADER.pack(_START, len(payload), _REQUEST, sequence, 0, serial) + payload
    return frame + _trailer(frame)


def _stick_frames(heard: bytes) -> Iterator[_StickFrame]:
    """Yield the whole and valid frames among the bytes. Some sticks send lines of text between them."""
    start = 0
    while 0 <= (start := heard.find(_START, start)) <= len(heard) - _HEADER.size:
        _, length, kind, sequence, _, serial = _HEADER.unpack_from(heard, start)
        end = start + _HEADER.size + length
        if heard[end : end + 2] == _trailer(heard[start:end]):
            yield _StickFrame(kind, sequence, serial, heard[start + _HEADER.size : end])
            start = end + 2
        else:
            start += 1


def _trailer(frame: bytes) -> bytes:
    return bytes([sum(frame[1:]) % 256, _END])


def _sequence(question: Question) -> int:
    return question.request.transaction_id % 256
