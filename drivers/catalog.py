"""Finds the driver of each `[devices.NAME]` table and validates it, without touching any port."""

import pkgutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import entry_points
from itertools import combinations
from pathlib import Path

from pydantic import ValidationError

from drivers.driver import Driver, ModbusDriver, Objection, Rating, Role
from drivers.links.ports import MODBUS_SCHEMES, bus_identity, parse_host, scheme_of
from drivers.mapped.device import ProfileDriver
from drivers.mapped.profile import ProfileError, load_profile, shipped_profiles
from drivers.validation import Mistake, explain, suggestion

ENTRY_POINT_GROUP = "ivwatch.drivers"
OWN_PROFILE = "modbus"
_SUNSPEC_MAKES = ("sma", "fronius", "kostal", "solaredge", "abb", "fimer")
_BUILT_IN = {
    "folder": "drivers.tracers.folder.driver:FolderDriver",
    "iv-swinger2": "drivers.tracers.iv_swinger:IvSwingerDriver",
    "keithley-2000": "drivers.meters.multimeter:Keithley2000Driver",
    "keithley-2400": "drivers.tracers.source_meter:SourceMeterDriver",
    "keithley-2700": "drivers.meters.multimeter:Keithley2700Driver",
    "mqtt": "drivers.mqtt.driver:TopicsDriver",
    "opendtu": "drivers.mqtt.presets:OpenDtuDriver",
    "opet": "drivers.tracers.opet:OpetDriver",
    "rigol-dl3000": "drivers.tracers.load:RigolDriver",
    "siglent-sdl1000x": "drivers.tracers.load:SiglentDriver",
    "solar-assistant": "drivers.mqtt.presets:SolarAssistantDriver",
    "sunspec": "drivers.inverters.sunspec:SunSpecDriver",
    "venus-os": "drivers.mqtt.presets:VenusDriver",
}


@dataclass(frozen=True)
class Device:
    """A valid `[devices.NAME]` table."""

    name: str
    driver: str
    settings: Driver
    bus: str  # devices with equal buses must be polled by one thread

    @property
    def port(self) -> str:
        return self.settings.port

    @property
    def roles(self) -> frozenset[Role]:
        return frozenset(self.settings.roles())

    @property
    def sleeps(self) -> bool:
        return self.settings.sleeps()

    @property
    def delivers(self) -> bool:
        return self.settings.delivers()

    def objections(
        self, role: Role, channel: str | None = None, rating: Rating | None = None
    ) -> list[Objection]:
        """Return what speaks against an array using this device in `role`."""
        if role not in self.roles:
            found = [Objection(f"cannot serve as {role}, only as {' or '.join(sorted(self.roles))}")]
        elif channel is not None and role in ("irradiance", "temperature"):
            found = [Objection(f'takes no ":{channel}" as a meter; its own table chooses the channel')]
        else:
            found = self.settings.objections(role, channel, rating)
        return [Objection(f'device "{self.name}" ({self.driver}) {o.text}', o.fatal) for o in found]


class _UnusableError(Exception):
    """A table whose remaining keys cannot be checked."""

    def __init__(self, key: str, *texts: str) -> None:
        self.key = key
        self.texts = texts


def driver_names() -> list[str]:
    """Return every value that `driver` can take."""
    return sorted(
        {OWN_PROFILE, *_BUILT_IN, *shipped_profiles(), *entry_points(group=ENTRY_POINT_GROUP).names}
    )


def read_devices(tables: Mapping[str, object], folder: Path) -> tuple[dict[str, Device], list[Mistake]]:
    """Return the valid devices and every mistake. Relative paths start from `folder`."""
    devices: dict[str, Device] = {}
    mistakes: list[Mistake] = []
    for name, table in tables.items():
        place = f"devices.{name}"
        if not isinstance(table, Mapping):
            mistakes.append(Mistake(place, "should be a table"))
            continue
        try:
            kind, keys = _resolve(dict(table), folder)
            settings = kind.model_validate(keys, context={"folder": folder})
        except _UnusableError as error:
            mistakes += [Mistake(f"{place}.{error.key}", text) for text in error.texts]
        except ValidationError as error:
            mistakes += explain(error, kind, place)
        else:
            mistakes += _pointless_keys(place, settings)
            # A broker takes any number of clients, so its devices need not wait for each other.
            bus = f"mqtt:{name}" if settings.protocol == "MQTT" else bus_identity(settings.port)
            devices[name] = Device(name, table["driver"], settings, bus)
    reported = set()
    for first, second in combinations(devices.values(), 2):
        if first.bus == second.bus and second.name not in reported and (found := _conflict(first, second)):
            mistakes.append(found)
            reported.add(second.name)
    return devices, mistakes


def _resolve(keys: dict[str, object], folder: Path) -> tuple[type[Driver], dict[str, object]]:
    """Return the class that validates a table, and the keys to give it."""
    name = keys.pop("driver", None)
    port = keys.get("port")
    if isinstance(port, str) and port and "://" not in port and ("/" in port or ":" not in port):
        keys["port"] = str(folder.absolute() / port)
    if not isinstance(name, str):
        raise _UnusableError("driver", f"is required, as one of {', '.join(driver_names())}")
    if name in _BUILT_IN:
        return pkgutil.resolve_name(_BUILT_IN[name]), keys
    if name == OWN_PROFILE:
        file = keys.get("profile")
        if not isinstance(file, str):
            raise _UnusableError("profile", "is required: the path of a TOML register map")
        path = folder / file
    elif name in shipped_profiles():
        if "profile" in keys:
            raise _UnusableError("profile", f'goes with driver = "{OWN_PROFILE}" only')
        path = shipped_profiles()[name]
    else:
        return _plugin(name), keys
    try:
        profile = load_profile(path)
    except ProfileError as error:
        raise _UnusableError("profile", *error.problems) from error
    if "unit" in keys:
        # The owner knows the unit id, so another's answer must not pass for this device's.
        profile = profile.model_copy(update={"link": profile.link.model_copy(update={"other_units": []})})
    return ProfileDriver, profile.link.model_dump(exclude_unset=True) | keys | {"profile": profile}


def _plugin(name: str) -> type[Driver]:
    entry = next(iter(entry_points(group=ENTRY_POINT_GROUP, name=name)), None)
    if entry is None and name.casefold().startswith(_SUNSPEC_MAKES):
        raise _UnusableError("driver", f'unknown driver "{name}"; this make speaks "sunspec"')
    if entry is None:
        raise _UnusableError("driver", f'unknown driver "{name}"; {suggestion(name, driver_names())}')
    try:
        kind = entry.load()
    except Exception as error:
        raise _UnusableError("driver", f"{entry.value} cannot be loaded: {error!r}") from error
    if not (isinstance(kind, type) and issubclass(kind, Driver)) or kind.__abstractmethods__:
        raise _UnusableError("driver", f"{entry.value} is not a Driver with roles() and open()")
    return kind


def _pointless_keys(place: str, settings: Driver) -> Iterator[Mistake]:
    if isinstance(settings, ModbusDriver) and settings.unit == 0 and scheme_of(settings.port) != "tcp":
        yield Mistake(f"{place}.unit", "0 is the broadcast address of Modbus RTU, which no device answers")
    if "tracer" in settings.roles():
        return  # its sweeps may carry weather from sensors of its own
    for quantity in {"irradiance", "temperature"} - settings.roles():
        for key in sorted({f"{quantity}_gain", f"{quantity}_offset"} & settings.model_fields_set):
            yield Mistake(f"{place}.{key}", f"this device measures no {quantity}")


def _protocol(settings: Driver) -> str | None:
    if settings.protocol != "Modbus":
        return settings.protocol
    return MODBUS_SCHEMES.get(scheme_of(settings.port) or "", "Modbus RTU")


def _conflict(first: Device, second: Device) -> Mistake | None:
    place, other = f"devices.{second.name}", f'"{first.name}"'
    a, b = first.settings, second.settings
    if a.delivers() and b.delivers():
        return Mistake(
            f"{place}.path", f"is also the folder of {other}; one device serves any number of arrays"
        )
    if a.protocol is None or b.protocol is None:
        alone = first if a.protocol is None else second
        return Mistake(f"{place}.port", f"is also the port of {other}, but {alone.driver} needs its own")
    if _protocol(a) != _protocol(b):
        return Mistake(f"{place}.port", f"{other} speaks {_protocol(a)} on this port, not {_protocol(b)}")
    if parse_host(b.port) is None and a.serial_format != b.serial_format:
        key = next(key for key in ("baud", "parity", "stop_bits") if getattr(a, key) != getattr(b, key))
        return Mistake(
            f"{place}.{key}",
            f"{other} runs this port at {a.serial_format}, not {b.serial_format}; "
            "set both devices alike, and say so in both tables",
        )
    (unit_a, channel_a), (unit_b, channel_b) = a.seat(), b.seat()
    if unit_a != unit_b:
        return None
    if first.driver == second.driver and channel_a != channel_b and None not in (channel_a, channel_b):
        return None
    if unit_b is None:
        return Mistake(f"{place}.port", f"is also the port of {other}; give each its own channel")
    return Mistake(f"{place}.unit", f"unit {unit_b} on this port is already {other}")
