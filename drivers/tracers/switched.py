"""An instrument's output, which must be off whenever no sweep runs."""

import contextlib
from collections.abc import Iterator

from drivers.links.scpi import Scpi
from drivers.readings import DeviceError, NotReadyError, SensorError


class Switch:
    """`command` takes ON or OFF, and answers a query with 1 or 0. `cancel` stops what is running."""

    def __init__(self, scpi: Scpi, command: str, cancel: bytes = b"") -> None:
        self._scpi = scpi
        self._command = command
        self._cancel = cancel
        self._may_be_on = False

    @contextlib.contextmanager
    def on(self) -> Iterator[None]:
        try:
            self._may_be_on = True
            self._scpi.write(f"{self._command} ON")
            if not self._scpi.number(f"{self._command}?"):
                raise SensorError(f"{self._scpi.link.port}: the instrument refuses to switch on")
            yield
            self.off()
        except BaseException as error:
            self.make_safe()
            if self._may_be_on and isinstance(error, DeviceError) and not isinstance(error, NotReadyError):
                error.args = (f"{error}; the instrument may still be switched on",)
            raise

    def off(self) -> None:
        """Switch off and have it confirmed, or raise DeviceError."""
        self._scpi.write(f"{self._command} OFF")
        if self._scpi.number(f"{self._command}?"):
            raise SensorError(f"{self._scpi.link.port}: the instrument does not switch off")
        self._may_be_on = False

    def make_safe(self) -> None:
        """Do all that can be done to switch off. A lost link is reopened for it."""
        for prelude in (self._cancel, b""):
            if self._may_be_on:
                with contextlib.suppress(DeviceError):
                    self._scpi.link.discard()
                    self._scpi.link.send(prelude)
                    self.off()
