"""What `ivwatch check` adds to loading a site file. It opens the files that the site names, and no device."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from agent.commissioning.template import EXAMPLE
from agent.config.problems import SiteError
from agent.config.settings import ArraySettings, Site
from agent.config.site import load_site
from agent.config.tables import MqttSettings
from agent.system.locations import DEFAULT_CONFIG, SERVICE_USER, is_closed_to_service, is_hidden_from_service
from agent.system.output import open_output, write_lines, write_result
from drivers.catalog import Device
from drivers.driver import Role
from drivers.mqtt.login import Login, unusable_files

_MQTT_FILES = ("password_file", "ca_file", "cert_file", "key_file")


@dataclass(frozen=True)
class _Nameplate:
    """What an array is rated at, for the user to hold against its nameplate."""

    name: str
    module: str
    modules_per_string: int
    strings: int
    isc: float
    voc: float
    pmp: float
    devices: dict[Role, str]

    def line(self) -> str:
        devices = ", ".join(f"{name} as {role}" for role, name in self.devices.items()) or "data files only"
        return (
            f"  {self.name}: {self.strings} × {self.modules_per_string} of {self.module}, "
            f"{self.pmp:.0f} W, Voc {self.voc:g} V, Isc {self.isc:g} A; {devices}"
        )


def check_site(path: Path, array: str | None, output: Path | None, json: bool) -> None:
    """Show what the site file describes, or raise SiteError with its mistakes."""
    result = partial(write_result, config=path, ok=False, site=None, problems=(), warnings=(), arrays=())
    try:
        site = load_site(path, partial(_unusable_files, path))
    except SiteError as error:
        # Standard error gets the mistakes anyway.
        if json or output:
            with open_output(output, [path]) as out:
                result(out, problems=error.problems) if json else write_lines(out, *error.problems)
        raise
    plates = list(map(_nameplate, [site.choose_array(array)] if array else site.arrays.values()))
    with open_output(output, [path]) as out:
        if json:
            result(out, ok=True, site=site.name, warnings=_warnings(site), arrays=plates)
        else:
            write_lines(out, f"{path} is valid. Site {site.name}, at STC:", *(each.line() for each in plates))
            write_lines(out, *(f"warning: {warning}" for warning in _warnings(site)))


def _unusable_files(
    path: Path, arrays: Mapping[str, ArraySettings], devices: Mapping[str, Device], mqtt: MqttSettings | None
) -> Iterator[tuple[str, str]]:
    """Yield key and cause for each model, password or certificate that `run` would refuse."""
    logins = _logins(devices, mqtt)
    if _is_the_services(path):
        yield from _closed_files({"site": path} | _named_files(arrays, logins))
    for name, settings in arrays.items():
        # The loader itself tells of a model that cannot be opened.
        if settings.model and os.path.isfile(settings.model) and os.access(settings.model, os.R_OK):  # noqa: PTH113
            from models.diagnosis.onnx_model import Model, ModelError

            try:
                Model(settings.model, settings.array)
            except ModelError as error:
                yield f"arrays.{name}.model", str(error)
    for table, login in logins.items():
        yield from ((f"{table}.{error.key}", error.text) for error in unusable_files(login))


def _is_the_services(path: Path) -> bool:
    return path.absolute().is_relative_to(DEFAULT_CONFIG.parent)


def _logins(devices: Mapping[str, Device], mqtt: MqttSettings | None) -> dict[str, Login]:
    """Return the tables that log in to a broker."""
    tables = {"mqtt": mqtt} | {f"devices.{name}": device.settings for name, device in devices.items()}
    return {key: table for key, table in tables.items() if isinstance(table, Login)}


def _named_files(arrays: Mapping[str, ArraySettings], logins: Mapping[str, Login]) -> dict[str, Path]:
    files = {f"arrays.{name}.model": settings.model for name, settings in arrays.items()}
    files |= {f"{table}.{key}": getattr(logins[table], key) for table in logins for key in _MQTT_FILES}
    return {key: file for key, file in files.items() if file}


def _closed_files(files: Mapping[str, Path]) -> Iterator[tuple[str, str]]:
    for key, file in files.items():
        if is_closed_to_service(file):
            mend = f"`sudo chgrp {SERVICE_USER} FILE` and `sudo chmod 640 FILE` open a file to it"
            yield key, f"the service runs as the user {SERVICE_USER}, who cannot read {file}; {mend}"


def _warnings(site: Site) -> list[str]:
    """Return what is allowed but probably not meant, as "place: cause"."""
    found = list(site.warnings)
    for settings in site.arrays.values():
        found += _array_warnings(settings, site)
    used = {name for settings in site.arrays.values() for name in settings.devices.values()}
    for name, device in site.devices.items():
        if name not in used:
            found.append(f"devices.{name}: no array uses it, so it is never polled")
        if device.driver == "folder":
            found += [f"devices.{name}.path: {cause}" for cause in _folder_warnings(Path(device.port), site)]
        elif Path(device.port).is_absolute() and not os.path.exists(device.port):  # noqa: PTH110
            found.append(f"devices.{name}.port: {device.port} does not exist on this computer now")
    files = _named_files(site.arrays, _logins(site.devices, site.mqtt))
    if _is_the_services(site.path):
        hidden = {key: file for key, file in files.items() if is_hidden_from_service(file)}
        found += [
            f"{key}: the service cannot see {file}; move it to {site.path.parent}"
            for key, file in hidden.items()
        ]
    else:
        secrets = {key: file for key, file in files.items() if not key.startswith("arrays.")}
        found += [f"{key}: {cause}" for key, cause in _closed_files(secrets)]
    if site.mqtt:
        found += [f"mqtt: {warning}" for warning in site.mqtt.warnings()]
    return list(dict.fromkeys(found))


def _folder_warnings(folder: Path, site: Site) -> Iterator[str]:
    if not os.path.isdir(folder):  # noqa: PTH112
        yield f"{folder} is no folder on this computer now"
    elif _is_the_services(site.path) and is_hidden_from_service(folder):
        yield f"the service cannot see {folder} unless its unit allows it; it sees those below /srv"
    elif _is_the_services(site.path) and is_closed_to_service(folder):
        yield f"the service runs as the user {SERVICE_USER}, who cannot read {folder}"


def _nameplate(settings: ArraySettings) -> _Nameplate:
    array, sheet = settings.array, settings.array.module.datasheet
    isc, voc = round(settings.rated_current, 2), round(sheet.voc * array.modules_per_string, 1)
    pmp = round(array.rated_power, 1)
    layout = array.modules_per_string, array.strings
    return _Nameplate(settings.name, settings.module, *layout, isc, voc, pmp, settings.devices)


def _array_warnings(settings: ArraySettings, site: Site) -> Iterator[str]:
    place = f"arrays.{settings.name}"
    if settings.module == EXAMPLE.name and settings.array.module.datasheet == EXAMPLE.datasheet:
        yield f"modules.{settings.module}: these are still the example's values; put in your datasheet's"
    if not settings.polled and (settings.irradiance or settings.temperature):
        yield f"{place}: it has a meter but neither tracer nor inverter, so it is not watched"
    first = next(array for array in site.arrays.values() if array.inverter == settings.inverter)
    if settings.inverter and first is not settings:
        yield f"{place}.inverter: this is also the input of array {first.name}; each needs its own"
    planes = [array.plane for array in site.arrays.values() if array.inverter]
    has_sister = settings.inverter and settings.plane and planes.count(settings.plane) > 1
    if settings.polled and not settings.irradiance and not has_sister:
        nor = " and shares its plane with no other input" if settings.inverter else ""
        yield (
            f"{place}: it names no irradiance meter{nor}; unless its own device measures that, "
            "a loss of current cannot be told from dimmer light"
        )
