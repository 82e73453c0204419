"""The alarms of a device: it gives no answer, its values are void, or it reports a fault of its own."""

from dataclasses import dataclass, field, replace

from agent.alarms.alarm import DEVICE_OFFLINE, NO_PRODUCTION, SENSOR_FAULT, Notice
from agent.alarms.book import AlarmBook
from agent.alarms.wording import inverter_notice, offline_notice, sensor_notice
from agent.config.settings import Request
from agent.messages.event import AlarmChange
from drivers.readings import OperatingPoint
from models.evidence.timing import Delays, Latch, Moment

ANSWERS = "answers"  # the check that holds `device_offline`; each request has one for `sensor_fault`


def state_check(request: Request) -> str:
    """Return the check by which an input holds its inverter's `no_production`."""
    return f"state:{request.channel or ''}"


@dataclass(frozen=True)
class DeviceMemory:
    """All that is remembered of one device. This is a stored format, as ArrayMemory is."""

    checks: dict[str, Latch] = field(default_factory=dict)  # those that are about to raise or clear
    online: bool = False  # it answered the latest request
    silent_since: float | None = None  # s
    busy: dict[str, bool] = field(default_factory=dict)  # by request: whether an input carried much current

    @property
    def faded_out(self) -> bool:
        """Whether an inverter had next to nothing to do when it last answered."""
        return bool(self.busy) and not any(self.busy.values())

    def only(self, names: set[str]) -> "DeviceMemory":
        """Return it without the checks and busy inputs that the site file no longer has."""
        checks = {name: latch for name, latch in self.checks.items() if name in names}
        return replace(
            self, checks=checks, busy={name: busy and name in names for name, busy in self.busy.items()}
        )


class DeviceRules:
    """Takes the outcome of one request. Then `memory` is up to date, and `changes` has what it caused."""

    def __init__(
        self, book: AlarmBook, memory: DeviceMemory, request: Request, moment: Moment, delays: Delays
    ) -> None:
        self.memory = memory
        self.changes: list[AlarmChange] = []
        self._book, self._request, self._moment, self._delays = book, request, moment, delays

    def answered(self, flaw: str | None, busy: bool | None, point: OperatingPoint | None) -> None:
        """`flaw` says what is wrong with the answer, and `busy` whether an inverter's input is at work."""
        self._check(DEVICE_OFFLINE, ANSWERS, None)
        self._check_request(flaw)
        if point:
            notice = inverter_notice(self._request.device, point.fault) if point.fault else None
            self._check(NO_PRODUCTION, state_check(self._request), notice)
        inputs = self.memory.busy if busy is None else self.memory.busy | {self._request.name: busy}
        self.memory = replace(self.memory, online=True, silent_since=None, busy=inputs)

    def stayed_silent(self, cause: str | None) -> None:
        """`cause` is None where the device may be asleep."""
        if cause and self.memory.online:
            # A tracer that gives points but never a sweep is never offline for long, yet is faulty.
            self._check_request(cause)
        if cause:
            self._check(DEVICE_OFFLINE, ANSWERS, offline_notice(self._request.device, cause))
        since = self._moment.seconds if self.memory.silent_since is None else self.memory.silent_since
        self.memory = replace(self.memory, online=False, silent_since=since)

    def _check_request(self, flaw: str | None) -> None:
        notice = sensor_notice(None, self._request.device, flaw) if flaw else None
        self._check(SENSOR_FAULT, self._request.name, notice)

    def _check(self, kind: str, name: str, trouble: Notice | None) -> None:
        device, checks = self._request.device, dict(self.memory.checks)
        old = checks.pop(name, None) or Latch(self._book.holds(device, kind, name))
        new = old.observe(trouble is not None, self._moment.seconds, self._delays)
        self.memory = replace(self.memory, checks=checks | {name: new} if new.count else checks)
        if new.on != old.on:
            self.changes += self._book.hold(device, kind, name, trouble, self._moment.time)
