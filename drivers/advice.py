"""Works out why a device gave no answer: by trying other settings, or else from what its link allows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import methodcaller
from typing import Literal, TypeAlias

from drivers.catalog import Device
from drivers.driver import ModbusDriver, Role
from drivers.failures import (
    GarbledError,
    GatewayError,
    LinkLostError,
    MismatchError,
    PortCause,
    PortError,
    SilenceError,
    WrongStickError,
)
from drivers.links.ports import DONGLES, MODBUS_TCP_PORT, Host, is_pseudo_terminal, parse_host
from drivers.readings import DeviceError, SensorError
from drivers.station import Station

FailureCause: TypeAlias = (
    PortCause
    | Literal["baud", "unit_id", "port", "protocol", "connect_wait", "no_answer", "wrong_profile", "sensor"]
    | Literal["logger_serial", "no_voltage"]
)
Advice: TypeAlias = tuple[FailureCause, str]
# A serial line; Modbus TCP; serial bytes through a socket, which is a gateway's or an instrument's own; a
# Solarman stick; and a dongle's UDP port.
_LinkKind: TypeAlias = Literal["serial", "modbus_tcp", "socket", "solarman", "udp"]
_Outcome: TypeAlias = Literal["works", "other_device", "nothing", "unreachable"]

_QUICK_TIMEOUT = 0.3  # s for a mere guess, of which there are many
_HINTED_TIMEOUT = 1.0  # s for a setting that the make is known for: Wi-Fi dongles are slow
_CONNECT_WAIT = 2.0  # s; enough for the inverters that ignore a connection's first second
_LIKELY_UNITS = (1, 2, 3, 4, 5, 6, 7, 8)
_LIKELY_FORMATS = {
    "Modbus": ((9600, "N"), (19_200, "E"), (19_200, "N"), (9600, "E"), (38_400, "N"), (115_200, "N")),
    "OPET": ((200_000, "N"), (250_000, "N")),
}
# An OPET that is asked for its operating point starts to load its module.
_HARMLESS_FIRST = ("irradiance", "temperature", "inverter", "tracer")
_PORT_ADVICE: dict[PortCause, str] = {
    "permission": "This user lacks permission to open the port: add it to group dialout and log in again.",
    "missing_port": "The port does not exist: plug the adapter in, and find its name in /dev/serial/by-id/.",
    "port_in_use": "The port is in use by another program, perhaps the ivwatch service: stop that first.",
    "unreachable": "Check the host name and port number, and that what is there has power and network.",
    "login": (
        "Check the user name and password, the certificates, and whether this port wants TLS. "
        "A self-signed certificate, such as that of Venus OS, goes into ca_file."
    ),
    "other": "Check that the path names a serial port, and that the adapter can run at this baud rate.",
}
_FOLDER_ADVICE: dict[FailureCause, str] = {
    "permission": "This user must be allowed to list the folder, and to read its files.",
    "missing_port": "Check the path, which starts from the site file's folder, and that a share is mounted.",
    "sensor": "Its newest file cannot be read. A flag such as --date-order is the key date_order here.",
}
_NOTHING_PUBLISHED = (
    "The broker answers. Check the topics and fields with an MQTT client, that this user may read them, and "
    "that they are published now: retained values do not count. For a slow publisher, raise timeout."
)
_ONE_CLIENT = "it may take one client at a time, such as the ivwatch service or Home Assistant"


def list_inputs(station: Station, name: str) -> Sequence[str | None]:
    """Return the inputs that an inverter may have; None alone for one that has no inputs to choose from."""
    return station.use(name, lambda inverter: getattr(inverter, "inputs", list)()) or [None]


def advise(error: DeviceError, device: Device, neighbours: Sequence[Device]) -> Advice:
    """Return the likely cause of a failure, and what to do. Nothing that is tried changes the device."""
    if device.driver == "folder":
        cause: FailureCause = error.cause if isinstance(error, PortError) else "sensor"
        return cause, _FOLDER_ADVICE[cause]
    if device.settings.protocol != "MQTT":
        return _advise_on_link(error, device, _Search(device, neighbours))
    if isinstance(error, PortError):
        return error.cause, _PORT_ADVICE[error.cause]
    return "sensor" if isinstance(error, SensorError) else "no_answer", _NOTHING_PUBLISHED


def _advise_on_link(error: DeviceError, device: Device, search: "_Search") -> Advice:
    if isinstance(error, PortError):
        return search.closed_port(error.cause)
    if isinstance(error, WrongStickError):
        text = f"If this is the right stick, set logger_serial = {error.serial}: not the inverter's number."
        return "logger_serial", text
    if isinstance(error, MismatchError):
        text = f"Something answers, but not as {device.driver}: wrong profile or driver?"
        return search.other_unit("gives other data", guess=False) or ("wrong_profile", text)
    if isinstance(error, SensorError):
        what = "the device's own display" if "inverter" in device.roles else "the sensor's wiring"
        return "sensor", f"It answers, so the link is right. Check {what}, or for a wrong profile."
    if isinstance(error, LinkLostError):
        if search.kind == "serial":
            return "port_in_use", "The link was cut: another program may use the port, or the cable is loose."
        return search.other_framing() or ("port_in_use", f"It closed the connection: {_ONE_CLIENT}.")
    if isinstance(error, GarbledError):
        return search.other_format() or search.other_framing() or search.garbled()
    if isinstance(error, GatewayError):
        return search.other_unit("is silent") or search.neighbour() or search.silent_behind_gateway()
    if isinstance(error, SilenceError):
        return (
            search.other_format()
            or search.other_serial()
            or search.other_unit("is silent")
            or search.neighbour()
            or search.other_port()
            or search.other_framing()
            or search.longer_wait()
            or search.silent()
        )
    return "other", "See the device's own display or log."


class _Search:
    """Each attempt returns its advice if the device answers under other settings, and otherwise None."""

    def __init__(self, device: Device, neighbours: Sequence[Device]) -> None:
        self._device = device
        self._neighbours = neighbours
        self._settings = settings = device.settings
        self._hints = settings.probe_hints()
        self._unit = settings.seat()[0]
        self._host = host = parse_host(device.port)
        self._modbus = settings.protocol == "Modbus"
        kinds: dict[str, _LinkKind] = {"tcp": "modbus_tcp", "solarman": "solarman", "udp": "udp"}
        self.kind: _LinkKind = "serial"
        if host:
            self.kind = kinds.get(host.scheme, "socket") if self._modbus else "socket"

    def closed_port(self, cause: PortCause) -> Advice:
        if cause != "unreachable":
            return cause, _PORT_ADVICE[cause]
        return self.other_port() or self.other_framing() or (cause, _PORT_ADVICE[cause] + self._remarks())

    def other_serial(self) -> Advice | None:
        """Some sticks ignore a wrong serial number, and tell their own to a request that has none."""
        given = isinstance(self._settings, ModbusDriver) and self._settings.logger_serial
        if given and self._answers(logger_serial=None):
            return "logger_serial", "It answers without logger_serial: correct that, or leave it out."
        return None

    def other_format(self) -> Advice | None:
        if self.kind != "serial" or is_pseudo_terminal(self._device.port):
            return None
        settings = self._settings
        for baud, parity in _LIKELY_FORMATS.get(settings.protocol or "", ()):
            if (baud, parity) != (settings.baud, settings.parity) and self._answers(baud=baud, parity=parity):
                return "baud", f'It answers with baud = {baud} and parity = "{parity}".'
        return None

    def other_unit(self, complaint: str, guess: bool = True) -> Advice | None:
        taken = {self._unit, *(other.settings.seat()[0] for other in self._neighbours)}
        for unit, timeout in self._units(guess) if self._unit is not None else ():
            if unit not in taken and _try(self._device, timeout, unit=unit) == "works":
                return "unit_id", f"Unit id {self._unit} {complaint}, but unit = {unit} answers."
        return None

    def neighbour(self) -> Advice | None:
        for other in self._neighbours if self._unit is not None else ():
            if _try(other, _QUICK_TIMEOUT) in ("works", "other_device"):
                return "unit_id", f'"{other.name}" answers on this bus: check this one\'s unit id and power.'
        return None

    def other_port(self) -> Advice | None:
        """Try the make's other ports on this host, unless the owner chose a port of their own."""
        host = self._host
        if not host or host.scheme != "tcp" or (number := host.address[1]) not in self._hints.ports:
            return None
        for port in (str(replace(host, number=other)) for other in self._hints.ports if other != number):
            for unit in dict.fromkeys([self._unit, *self._hints.units]):
                outcome = _try(self._device, _HINTED_TIMEOUT, port=port, unit=unit)
                if outcome == "works":
                    return "port", f'It answers with port = "{port}" and unit = {unit}.'
                if outcome == "unreachable":
                    break
        return None

    def other_framing(self) -> Advice | None:
        for host in self._other_links():
            # A serial number that is not given is asked of the stick.
            if self._answers(port=str(host), logger_serial=None):
                drop = ", without logger_serial" * bool(getattr(self._settings, "logger_serial", None))
                return "protocol", f'It answers with port = "{host}"{drop}.'
        return None

    def longer_wait(self) -> Advice | None:
        settings = self._settings
        if self.kind == "modbus_tcp" and isinstance(settings, ModbusDriver):
            wait = 5.0 if settings.connect_wait >= _CONNECT_WAIT else _CONNECT_WAIT
            if wait > settings.connect_wait and self._answers(connect_wait=wait):
                text = f"It ignores requests on a new connection, but answers with connect_wait = {wait:g}."
                return "connect_wait", text
        return None

    def garbled(self) -> Advice:
        if self._is_dongle:
            return "protocol", "The reply is not what such a stick sends: check the address and port number."
        if self.kind == "modbus_tcp":
            return (
                "protocol",
                "The reply is not Modbus TCP, or is for another request: check the port number.",
            )
        where = "the gateway's serial side" if self._host else self._settings.serial_format
        return "baud", f"The reply is garbled: check baud rate and parity ({where}), and the wiring."

    def silent(self) -> Advice:
        unit = "unit id, " if self._unit is not None else ""
        serial = f"power, wiring{' (A and B may be swapped)' if unit else ''}, {unit}baud rate and parity"
        texts: dict[_LinkKind, str] = {
            "serial": f"Nothing answers: check {serial}.",
            "socket": f"It connects, but is silent: check the port number, and behind a gateway {serial}.",
            "modbus_tcp": f"It connects, but does not answer: check the unit id; and {_ONE_CLIENT}.",
            "solarman": f"It connects, but is silent: check logger_serial; raise timeout; and {_ONE_CLIENT}.",
            "udp": "No datagram comes back: check the address, the unit id and the dongle's Wi-Fi signal.",
        }
        return "no_answer", texts[self.kind] + self._remarks()

    def silent_behind_gateway(self) -> Advice:
        text = "The gateway answers, but not this unit: check the unit id, and what is behind the gateway."
        if self._is_dongle:
            text = "The stick answers, but not the inverter: check the unit id, and the choice of driver."
        return "no_answer", text + self._remarks()

    def _remarks(self) -> str:
        """Return the sentences that apply to any silence of this device."""
        network = self._hints.network if self.kind == "modbus_tcp" or self._is_dongle else None
        night = "An inverter may be off at night." if self._device.sleeps else None
        if self._is_dongle:
            night = "A stick is powered by its inverter, so without a battery both are off at night."
        return "".join(f" {remark}" for remark in (network, night) if remark)

    @property
    def _is_dongle(self) -> bool:
        return self.kind in DONGLES

    def _other_links(self) -> list[Host]:
        """Return the other framings on this port, and the make's other links if the port is a usual one."""
        host = self._host
        if host is None or not self._modbus:
            return []
        number = host.address[1]
        usual = [(link.scheme, link.port) for link in self._hints.links]
        schemes = ["tcp", "rtu+tcp", "solarman", *(scheme for scheme, _ in usual)]
        links = [(scheme, number) for scheme in schemes]
        if number in (MODBUS_TCP_PORT, *(port for _, port in usual)):
            links += usual
        others = (link for link in dict.fromkeys(links) if link != (host.scheme, number))
        return [Host(host.name, port, scheme) for scheme, port in others]

    def _units(self, guess: bool) -> Iterator[tuple[int, float]]:
        """Yield the unit ids to try, each with its timeout."""
        hinted = [unit for unit in self._hints.units if unit or self.kind == "modbus_tcp"]
        yield from ((unit, _HINTED_TIMEOUT if self._host else _QUICK_TIMEOUT) for unit in hinted)
        # Where each attempt begins with a wait, few are worth it.
        slow = self._host and isinstance(self._settings, ModbusDriver) and self._settings.connect_wait
        guesses = _LIKELY_UNITS[: 3 if slow else None] if guess else ()
        yield from ((unit, _QUICK_TIMEOUT) for unit in guesses if unit not in hinted)

    def _answers(self, **changes: object) -> bool:
        timeout = _HINTED_TIMEOUT if self._host else _QUICK_TIMEOUT
        return _try(self._device, timeout, **changes) in ("works", "other_device")


def _try(device: Device, timeout: float, **changes: object) -> _Outcome:
    """Ask the device one harmless thing, under other settings."""
    timeout = min(timeout, device.settings.timeout)
    settings = device.settings.model_copy(update={**changes, "timeout": timeout})
    with Station({device.name: replace(device, settings=settings)}, may_interrupt=False) as station:
        for role in sorted(device.roles, key=_HARMLESS_FIRST.index):
            try:
                _ask(station, device.name, role)
            except MismatchError:
                continue  # it may still serve in another role
            except SensorError:
                pass
            except DeviceError as error:
                return "unreachable" if isinstance(error, PortError) else "nothing"
            return "works"
    return "other_device"


def _ask(station: Station, name: str, role: Role) -> None:
    if role == "inverter":
        station.operating_point(name, list_inputs(station, name)[0])
    elif role == "tracer":
        # A tracer without ping() fails here, and is never made to sweep on a guess.
        station.use(name, methodcaller("ping"))
    else:
        station.read(name)
