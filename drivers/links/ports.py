"""The `port` of a site file: a serial device, or a host."""

import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from urllib.parse import urlsplit

MODBUS_TCP_PORT = 502
DONGLE_PORT = 8899
DONGLES = ("solarman", "udp")  # the schemes of an inverter's own Wi-Fi stick, which the inverter powers
# What carries Modbus under each scheme.
MODBUS_SCHEMES = {
    "tcp": "Modbus TCP",
    "rtu+tcp": "Modbus RTU",
    "solarman": "Solarman V5",
    "udp": "Modbus over UDP",
}


@dataclass(frozen=True)
class Host:
    """A network peer."""

    name: str
    number: int | None  # of the port, where the site file gives one
    scheme: str

    @property
    def address(self) -> tuple[str, int]:
        return self.name, self.number or (DONGLE_PORT if self.scheme in DONGLES else MODBUS_TCP_PORT)

    def __str__(self) -> str:
        name = f"[{self.name}]" if ":" in self.name else self.name
        return f"{self.scheme}://{name}:{self.address[1]}"


def parse_host(port: str, schemes: Collection[str] = (*MODBUS_SCHEMES, "mqtt")) -> Host | None:
    """Return the host that `port` names, or None for a serial device. Raises ValueError."""
    if not port or not port.isprintable():
        raise ValueError("must be a serial device such as /dev/ttyUSB0, or tcp://HOST:PORT")
    if "://" not in port:
        if "/" not in port and port.rpartition(":")[2].isdecimal() and ":" in port:
            raise ValueError(f'looks like a host: write "tcp://{port}"')
        return None
    try:
        url = urlsplit(port)
        number = url.port
        (url.hostname or "").encode("idna")
    except ValueError:
        raise ValueError("must be tcp://HOST:PORT, with a port from 1 to 65535") from None
    if url.scheme not in schemes:
        raise ValueError(f"{url.scheme}:// is unknown; use a path, tcp://, rtu+tcp://, solarman:// or udp://")
    more = url.path.strip("/") or url.query or url.fragment or "@" in url.netloc
    if not url.hostname or number == 0 or more:
        raise ValueError(f"must be {url.scheme}://HOST:PORT and nothing more")
    return Host(url.hostname, number, url.scheme)


def scheme_of(port: str) -> str | None:
    """Return the scheme of a valid port, or None for a serial device."""
    host = parse_host(port)
    return host.scheme if host else None


def is_pseudo_terminal(port: str) -> bool:
    """Say whether a serial port is virtual (socat, an emulator), and so has no speed or parity."""
    return os.path.realpath(port).startswith("/dev/pts/")


def bus_identity(port: str) -> str:
    """Return a name that is equal for two spellings of one wire, such as a by-id link and its target."""
    host = parse_host(port)
    return (
        os.path.realpath(port) if host is None else str(replace(host, number=host.address[1], scheme="tcp"))
    )
