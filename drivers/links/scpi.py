"""SCPI over a serial port or a raw socket."""

import time
from typing import Literal

from drivers.driver import Context, Driver
from drivers.failures import GarbledError, SilenceError, excerpt
from drivers.links.link import Link
from drivers.links.text import NUMBER, parse_numbers

CANCEL = b"\x03"  # makes a Keithley drop the running operation and its pending output
INVALID = 9.9e37  # overflow; "not measured" is 9.91e37
_TERMINATORS = {"cr": "\r", "lf": "\n", "crlf": "\r\n"}


class Scpi:
    """A conversation with one instrument."""

    def __init__(self, link: Link, terminator: str, timeout: float) -> None:
        self.link = link
        self._terminator = terminator
        self._timeout = timeout
        self._unknown: set[str] = set()

    def write(self, *commands: str) -> None:
        for command in commands:
            self.link.send((command + self._terminator).encode("ascii"))

    def query(self, command: str, longer: float = 0.0) -> str:
        """Return the reply, waiting `longer` seconds on top of the timeout."""
        self.link.discard()
        self.write(command)
        return self.link.read_line(time.monotonic() + self._timeout + longer).strip()

    def query_if_known(self, command: str) -> str | None:
        """Return the reply to a mere check, or None from firmware that lacks it and so stays silent."""
        if command in self._unknown:
            return None
        try:
            return self.query(command)
        except SilenceError:
            self.identify()  # which fails if it is the instrument that has gone
            self._unknown.add(command)
            return None

    def number(self, command: str) -> float:
        return parse_numbers([self.query(command)], self.link.port)[0]

    def identify(self) -> str:
        """Return the instrument's name, passing over late readings, so that replies are in step again."""
        deadline = time.monotonic() + self._timeout
        reply = self.query("*IDN?")
        while NUMBER.match(reply):
            reply = self.link.read_line(deadline).strip()
        if not (reply.isascii() and reply.isprintable()):
            raise GarbledError(f"{self.link.port}: *IDN? was answered with {excerpt(reply)}")
        return reply


class ScpiDriver(Driver):
    """The keys that SCPI instruments share."""

    terminator: Literal["cr", "lf", "crlf"] = "cr"

    def connect(self, context: Context) -> Scpi:
        return Scpi(context.link, _TERMINATORS[self.terminator], self.timeout)
