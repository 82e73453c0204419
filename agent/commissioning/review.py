"""What `ivwatch check` adds to loading a site file. It opens the files that the site names, and no device."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from agent.commissioning.template import EXAMPLE
from agent.config.mqtt import MqttSettings
from agent.config.settings import ArraySettings, Site
from agent.messages.base import Payload
from agent.mqtt.security import SecretError, read_password, tls_context


def unusable_files(
    arrays: Mapping[str, ArraySettings], mqtt: MqttSettings | None
) -> Iterator[tuple[str, str]]:
    """Yield key and cause for each model, password or certificate that `run` would refuse."""
    for name, settings in arrays.items():
        # The loader itself tells of a model that cannot be opened.
        if settings.model and os.path.isfile(settings.model) and os.access(settings.model, os.R_OK):  # noqa: PTH113
            from models.diagnosis.onnx_model import Model, ModelError

            try:
                Model(settings.model, settings.array)
            except ModelError as error:
                yield f"arrays.{name}.model", str(error)
    if mqtt is None:
        return
    # Only the service has its credentials.
    for load in (tls_context,) if mqtt.password_credential else (read_password, tls_context):
        try:
            load(mqtt)
        except SecretError as error:
            key, _, cause = str(error).partition(": ")
            yield key, cause


def warnings(site: Site) -> list[str]:
    """Return what is allowed but probably not meant, as "place: cause"."""
    found = list(site.warnings)
    for settings in site.arrays.values():
        found += _array_warnings(settings)
    used = {name for settings in site.arrays.values() for name in devices_of(settings).values()}
    for name, device in site.devices.items():
        if name not in used:
            found.append(f"devices.{name}: no array uses it, so it is never polled")
        if Path(device.port).is_absolute() and not os.path.exists(device.port):  # noqa: PTH110
            found.append(f"devices.{name}.port: {device.port} does not exist on this computer now")
    if site.mqtt:
        found += [f"mqtt: {warning}" for warning in site.mqtt.warnings()]
    return list(dict.fromkeys(found))


def devices_of(settings: ArraySettings) -> dict[str, str]:
    """Return the names of an array's devices by role."""
    roles = ("tracer", "inverter", "irradiance", "temperature")
    return {role: use.name for role in roles if (use := getattr(settings, role))}


def array_summary(settings: ArraySettings) -> Payload:
    """Return what the array is rated at, for the user to hold against its nameplate."""
    array, sheet = settings.array, settings.array.module.datasheet
    return {
        "name": settings.name,
        "module": settings.module,
        "modules_per_string": array.modules_per_string,
        "strings": array.strings,
        "isc": round(settings.rated_current, 2),
        "voc": round(sheet.voc * array.modules_per_string, 1),
        "pmp": round(sheet.pmp * array.modules_per_string * array.strings, 1),
        "devices": devices_of(settings),
    }


def _array_warnings(settings: ArraySettings) -> Iterator[str]:
    place = f"arrays.{settings.name}"
    if settings.module == EXAMPLE.name and settings.array.module.datasheet == EXAMPLE.datasheet:
        yield f"modules.{settings.module}: these are still the example's values; put in your datasheet's"
    if not settings.polled and (settings.irradiance or settings.temperature):
        yield f"{place}: it has a meter but neither tracer nor inverter, so it is not watched"
    if settings.polled and not settings.irradiance:
        yield (
            f"{place}: it names no irradiance meter; unless its own device measures that, "
            "a loss of current cannot be told from dimmer light"
        )
