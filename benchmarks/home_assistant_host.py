"""Home Assistant in this process, for `benchmarks.home_assistant`, which starts it in another Python.

It loads MQTT and the blueprints' automations, and no web server. Each line on standard input is a request,
and is answered by a line with all states, the calls of the stand-in phone, and the warnings so far.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.const import __version__
from homeassistant.setup import async_setup_component

AUTOMATION = {
    "use_blueprint": {
        "path": "ivwatch/alarm-to-phone.yaml",
        "input": {"alarms": "event.ivwatch_roof_alarm", "notify": "notify.phone"},
    }
}
FORWARDING = {
    "use_blueprint": {
        "path": "ivwatch/inputs-to-ivwatch.yaml",
        "input": {
            "voltages": ["sensor.pv1_voltage", "sensor.pv2_voltage"],
            "currents": ["sensor.pv1_current", "sensor.pv2_power"],
            "max_age": 1,
        },
    }
}


class Warnings(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.lines = []

    def emit(self, record):
        self.lines.append(self.format(record))


async def start(folder, port, pushed):
    hass = core.HomeAssistant(folder)
    loader.async_setup(hass)
    hass.config.skip_pip = True
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.config.components.update(["http", "file_upload"])  # MQTT wants them for its settings dialogue alone
    hass.services.async_register(
        "notify", "phone", core.callback(lambda call: pushed.append(dict(call.data)))
    )
    assert await async_setup_component(hass, "homeassistant", {})
    assert await async_setup_component(hass, "mqtt", {})
    if not hass.config_entries.async_entries("mqtt"):
        # The dialogue that would make this entry changes from release to release.
        entry = config_entries.ConfigEntry(
            domain="mqtt",
            title="broker",
            data={"broker": "127.0.0.1", "port": port, "protocol": "5"},
            options={},
            source="user",
            version=1,
            minor_version=2,
            unique_id=None,
            discovery_keys={},
            subentries_data=None,
        )
        await hass.config_entries.async_add(entry)
    assert await async_setup_component(hass, "automation", {"automation": [AUTOMATION, FORWARDING]})
    await hass.async_start()
    return hass


async def main(folder, port):
    pushed, warnings = [], Warnings()
    logging.getLogger().addHandler(warnings)
    hass = await start(str(Path(folder).absolute()), int(port), pushed)
    while line := await asyncio.to_thread(sys.stdin.readline):
        request = json.loads(line)
        for entity, (state, unit) in request.get("sensors", {}).items():
            hass.states.async_set(entity, state, {"unit_of_measurement": unit})
        if button := request.get("press"):
            await hass.services.async_call("button", "press", {"entity_id": button}, blocking=True)
        states = {state.entity_id: state.state for state in hass.states.async_all()}
        answer = {"version": __version__, "states": states, "pushed": pushed, "warnings": warnings.lines}
        print(json.dumps(answer), flush=True)
    await hass.async_stop()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
