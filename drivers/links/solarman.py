"""The "V5" frames in which a Solarman (IGEN) Wi-Fi stick carries Modbus RTU.

Source: the protocol's description in jmccrohan/pysolarmanv5, and the traffic in its users' reports. That
package is not used here because it owns its socket and a thread, so that its waits cannot be ended, and
because it loses a reply that arrives in pieces or joined to a keep-alive.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

REQUEST, REPLY, KEEP_ALIVE = 0x4510, 0x1510, 0x4710
# In place of an RTU frame, a reply may hold one of these and a zero.
NO_ANSWER, WRONG_SERIAL = 5, 6

# Start, length of the payload, kind, our count of requests, the stick's own count, and its serial number.
_HEADER = struct.Struct("<BHHBBI")
_START, _END = 0xA5, 0x15
_FOR_THE_INVERTER = b"\x02" + bytes(14)  # a sensor's type and three times may all be zero
_REPLY_PREAMBLE = 14  # bytes: for whom, a status and three times


class Frame(NamedTuple):
    kind: int
    sequence: int
    serial: int
    payload: bytes

    @property
    def rtu(self) -> bytes:
        """What a reply carries. Some Deye inverters add two zeros after the CRC."""
        return self.payload[_REPLY_PREAMBLE:]


def wrap(rtu: bytes, sequence: int, serial: int) -> bytes:
    """Return the request that carries an RTU frame. The reply repeats `sequence`, which is one byte."""
    payload = _FOR_THE_INVERTER + rtu
    frame = _HEADER.pack(_START, len(payload), REQUEST, sequence, 0, serial) + payload
    return frame + _trailer(frame)


def frames(heard: bytes) -> Iterator[Frame]:
    """Yield the whole and valid frames among the bytes. Some sticks send lines of text between them."""
    start = 0
    while 0 <= (start := heard.find(_START, start)) <= len(heard) - _HEADER.size:
        _, length, kind, sequence, _, serial = _HEADER.unpack_from(heard, start)
        end = start + _HEADER.size + length
        if heard[end : end + 2] == _trailer(heard[start:end]):
            yield Frame(kind, sequence, serial, heard[start + _HEADER.size : end])
            start = end + 2
        else:
            start += 1


def _trailer(frame: bytes) -> bytes:
    return bytes([sum(frame[1:]) % 256, _END])
