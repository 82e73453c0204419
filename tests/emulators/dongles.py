"""An inverter's Wi-Fi stick or dongle, with units behind it. Neither shares code with the client."""

import select
import socket
import struct
import time
from threading import Thread

from drivers.emulators.lines import Emulator, Line
from drivers.emulators.modbus import crc


def _relay(units, rtu):
    """Return the RTU reply to an RTU request, or None if no unit gives one."""
    unit = units.get(rtu[0]) if len(rtu) > 3 and crc(rtu[:-2]) == rtu[-2:] else None
    if unit is None:
        return None
    reply = rtu[:1] + unit.answer(rtu[1:-2])
    return None if unit.faults.next() == "silent" else reply + crc(reply)


class SolarmanStick(Emulator):
    """After pysolarmanv5's description of the protocol, and the traffic in its users' reports.

    `quirks` names what happens to the next replies, one each; see `_sent`.
    """

    scheme = "solarman"

    def __init__(self, units, serial=2712345678):
        self.units, self.serial = units, serial
        self.quirks = []
        self.ignores_strangers = False  # where others refuse a wrong serial number
        self._count = 0
        self._held = b""

    def serve(self, stream):
        while True:
            head = stream.read(11)
            start, length, control, sequence, serial = struct.unpack("<BHHBxI", head)
            if (start, control) != (0xA5, 0x4510):
                while stream.read(1, 0.05):
                    pass
                continue
            payload, (checksum, end) = stream.read(length), stream.read(2)
            if (checksum, end) != (sum(head[1:] + payload) & 0xFF, 0x15) or payload[0] != 2:
                continue
            if serial == self.serial:
                rtu = _relay(self.units, payload[15:]) or b"\x05\x00"
            elif self.ignores_strangers and serial:
                continue
            else:
                rtu = b"\x06\x00"
            for piece in self._sent(sequence, rtu, self.quirks.pop(0) if self.quirks else None):
                stream.write(piece)
                stream.sleep(0.002)

    def _sent(self, sequence, rtu, quirk):
        times = struct.pack("<III", 1_025_718, 10_011, 1_661_433_427)
        reply = self._frame(0x1510, sequence, b"\x02\x01" + times + rtu + bytes(2) * (quirk == "double_crc"))
        beat = self._frame(0x4710, sequence, b"\x00")
        held, self._held = self._held, reply if quirk == "late" else b""
        pieces = {
            "keep_alive_instead": [beat],
            "keep_alive_before": [beat, reply],
            "keep_alive_joined": [reply + beat],
            "text_before": [b"AT+YZCMPVER=MW3_16U_5406_2.32-D1\r\n\r\n", reply],
            "in_pieces": [reply[:7], reply[7:30], reply[30:]],
            "corrupt": [reply[:-4] + bytes([reply[-4] ^ 1]) + reply[-3:]],
            "late": [],
        }
        return [held, *pieces.get(quirk, [reply])]

    def _frame(self, control, sequence, payload):
        self._count = (self._count + 1) & 0xFF
        body = struct.pack("<HHBBI", len(payload), control, sequence, self._count, self.serial) + payload
        return b"\xa5" + body + bytes([sum(body) & 0xFF, 0x15])


class GoodweDongle(Line):
    """UDP, after the goodwe package and its dumps: AA 55, and then an RTU frame whose CRC leaves those out.

    `quirks` names what happens to the next replies. A late one is sent just before the reply after the next.
    """

    def __init__(self, units):
        super().__init__(None)
        self.units, self.quirks, self.number = units, [], 0

    def plug(self):
        listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        listener.bind(("127.0.0.1", self.number))
        self.number = listener.getsockname()[1]
        self.port = f"udp://127.0.0.1:{self.number}"
        self._start(Thread(target=self._run, args=(listener,), daemon=True))

    def _run(self, listener):
        delayed = [[], []]
        with listener:
            while not self._unplugged.is_set():
                if not select.select([listener], [], [], 0.02)[0]:
                    continue
                request, peer = listener.recvfrom(1024)
                if (rtu := _relay(self.units, request)) is None:
                    continue
                reply, quirk = b"\xaa\x55" + rtu, self.quirks.pop(0) if self.quirks else None
                now = {"lost": [], "late": [], "twice": [reply] * 2, "in_pieces": [reply[:6], b"", reply[6:]]}
                # As a bridge to a serial line would, it sends to whoever asked last.
                for datagram in delayed.pop(0) + now.get(quirk, [reply]):
                    listener.sendto(datagram, peer)
                    time.sleep(0.002)
                delayed.append([reply] * (quirk == "late"))
