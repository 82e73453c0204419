"""The daemon, its entities and the blueprints against the real `homeassistant` package.

Home Assistant needs a newer Python than ivwatch does, so give it a virtual environment of its own:

    python3.13 -m venv /tmp/ha && /tmp/ha/bin/pip install homeassistant paho-mqtt aiohasupervisor
    python -m benchmarks.home_assistant /tmp/ha/bin/python
"""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

from models.physics.faults import HEALTHY
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.plant import OPEN, QUICK_ALARMS, SHORT, DaemonProcess, Plant
from tests.support.sites import array_table, table, write_site
from tests.support.trials import mqtt_table, scratch

HERE = Path(__file__).parent
POWER, VERDICT = "sensor.roof_east_power", "sensor.roof_east_verdict"
ENERGY = "sensor.roof_east_energy_today"
QUIET = 8  # s in which a repeated message would show; Home Assistant takes a few to say that it has started


class HomeAssistant:
    """One run of it. Its folder keeps what it remembers from one run to the next."""

    def __init__(self, python, folder, port):
        self._words = [python, "-I", HERE / "home_assistant_host.py", folder, str(port)]

    def __enter__(self):
        self._process = subprocess.Popen(
            self._words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        return self

    def __exit__(self, kind, *_):
        try:
            last = self.ask()
        finally:
            self._process.communicate()
        if kind or last["warnings"]:
            raise AssertionError(last)

    def ask(self, **request):
        print(json.dumps(request), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def await_state(self, entity, *states):
        wait_until(lambda: time.sleep(0.2) or self.ask()["states"].get(entity) in states, 60)

    def expect_messages(self, *beginnings, quiet=0):
        """Wait until the phone has had these messages in this run, and no other."""
        wait_until(lambda: time.sleep(0.2) or len(self.ask()["pushed"]) >= len(beginnings), 60)
        time.sleep(quiet)
        pushed = [f"{each['title']}. {each['message']}" for each in self.ask()["pushed"]]
        assert len(pushed) == len(beginnings), pushed
        assert all(map(str.startswith, pushed, beginnings)), pushed


def install_blueprints(folder):
    shutil.copytree(HERE.parent / "home-assistant", folder / "ha/blueprints/automation/ivwatch")
    (folder / "ha/configuration.yaml").touch()


def trial(folder, python):
    """Yield what has been shown, step by step."""
    install_blueprints(folder)
    short = "roof: critical alarm on east. About 1 module is short-circuited"
    opened = "roof: critical alarm on west. A string carries no current"
    with Plant("east", "west") as plant, Mosquitto(folder) as broker:
        mqtt = mqtt_table(broker.port, home_assistant=True, commands=True)
        write_site(folder, plant.tables(interval=1), QUICK_ALARMS, mqtt)
        home = HomeAssistant(python, folder / "ha", broker.port)
        with home:
            with DaemonProcess(folder):
                home.await_state(VERDICT, "healthy")
                yield f"Home Assistant {home.ask()['version']} discovers the site"
                home.await_state("sensor.roof_east_energy_yesterday", "unknown")
                wait_until(lambda: time.sleep(0.2) or home.ask()["states"][ENERGY][0].isdigit(), 60)
                yield "today's energy is a number, and yesterday's is unknown"
                plant.faults["east"] = SHORT
                home.expect_messages(short)
                plant.faults["west"] = OPEN
                home.expect_messages(short, opened)
                yield "a second alarm beside the first reaches the phone too"
            home.await_state(POWER, "unavailable")
            with DaemonProcess(folder) as daemon, broker.subscribe("ivwatch/roof/alarms/east/+") as retained:
                home.await_state("binary_sensor.roof_east_problem", "on")
                retained.publish("ivwatch/roof/announcements", retained.messages[0][1])
                home.expect_messages(short, opened, quiet=QUIET)
                yield "a restart of the agent, and an event that arrives twice, repeat nothing"
                daemon.stop()
        with DaemonProcess(folder) as daemon:
            with home:
                home.await_state(VERDICT, "short_circuit")
                home.expect_messages(quiet=QUIET)
                yield "nor does a restart of Home Assistant"
                home.ask(press="button.roof_east_acknowledge")
                assert daemon.wait_for("alarm_acknowledged")["subject"] == "east"
                home.ask(press="button.ivwatch_roof_acknowledge_all")
                assert daemon.wait_for("alarm_acknowledged", 2)["subject"] == "west"
                yield "the buttons acknowledge"
                plant.faults.update(east=HEALTHY, west=HEALTHY)
                home.await_state("binary_sensor.ivwatch_roof_problem", "off")
            plant.faults["east"] = SHORT
            daemon.wait_for("alarm_raised")
            with home:
                home.expect_messages(short, quiet=QUIET)
                yield "an alarm that was raised while it was away is sent when it returns"
                plant.faults["east"] = HEALTHY
                home.await_state(VERDICT, "healthy")
                plant.line.unplug()
                home.await_state(POWER, "unknown")
                home.await_state(VERDICT, "unavailable")
                yield "with the tracer dead, the values lapse"
                plant.line.plug()
                plant.irradiance = 0.0
                home.await_state(POWER, "0.0")
                for _ in range(30):  # s; longer than the sensor's expiry
                    time.sleep(1)
                    assert home.ask()["states"][POWER] == "0.0"
                yield "the night is 0 W, and stays so"
    yield "Home Assistant logged no warning"


def forwarding_trial(folder, python):
    """Yield what has been shown of an inverter that only Home Assistant reads."""

    def show(*values):
        """Set the sensors. The second input has no current, and its power in kW."""
        names = {"pv1_voltage": "V", "pv1_current": "A", "pv2_voltage": "V", "pv2_power": "kW"}
        pairs = zip(names.items(), values, strict=True)
        home.ask(sensors={f"sensor.{name}": (str(value), unit) for (name, unit), value in pairs})

    def await_message(accept, timeout=30):
        start = len(client.texts("pv/inputs"))
        wait_until(lambda: any(map(accept, client.payloads("pv/inputs", start))), timeout)

    install_blueprints(folder)
    void = {"voltage": None, "current": None}
    with Mosquitto(folder) as broker, broker.subscribe("pv/#", "ivwatch/#") as client:
        inputs = {n: {key: {"topic": "pv/inputs", "field": f"{n}.{key}"} for key in void} for n in "12"}
        device = table("devices.home", driver="mqtt", port=f"mqtt://127.0.0.1:{broker.port}", inputs=inputs)
        string = {"modules_per_string": 10, "strings": 1, "plane": "south", "interval": 10}
        arrays = [array_table(f"pv{n}", inverter=f"home:{n}", **string) for n in inputs]
        write_site(folder, device, *arrays, QUICK_ALARMS, mqtt_table(broker.port))
        with HomeAssistant(python, folder / "ha", broker.port) as home:
            show(283.1, 6.4, 282.0, 1.8)
            with DaemonProcess(folder):
                verdict = client.wait_for("ivwatch/roof/verdicts/pv2", lambda v: v["status"] == "healthy", 60)
                assert abs(verdict["measured"]["pmp"] - 1800) < 1
                yield "the blueprint forwards two inputs, one by its power in kW, and they are judged healthy"
                show(283.1, 6.4, 0, 0)
                event = client.wait_for("ivwatch/roof/events", timeout=90)
                assert (event["subject"], event["kind"]) == ("pv2", "no_production")
                yield "a dead string, whose sensors never change again, is an alarm"
            show(283.0, 6.3, "unavailable", "unknown")
            await_message(lambda message: message == {"1": {"voltage": 283, "current": 6.3}, "2": void})
            yield "sensors that are unavailable are passed on as null"
            await_message(lambda message: message["1"] == void, 90)
            yield "and so are all once none has reported for too long"
    yield "Home Assistant logged no warning"


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for each in (forwarding_trial, trial):
        with scratch() as scratch_folder:
            for shown in each(scratch_folder, sys.argv[1]):
                print(f"ok: {shown}", flush=True)
