"""Many agents on one broker that restarts while their alarms change: every site's events arrive.

Run as `python -m benchmarks.fleet`.
"""

import time
from contextlib import ExitStack

from agent.store.reader import Reader
from models.physics.faults import HEALTHY
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.plant import OPEN, QUICK_ALARMS, DaemonProcess, Plant
from tests.support.sites import write_site
from tests.support.trials import first_deliveries, mqtt_table, scratch


def trial(folder, agents, restarts):
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder, persistence=True))
        office = stack.enter_context(broker.subscribe("ivwatch/+/events", durable=True))
        sites = {}
        for name in (f"site{number}" for number in range(agents)):
            (folder / name).mkdir()
            plant = stack.enter_context(Plant())
            path = write_site(
                folder / name, plant.tables(interval=agents / 20), QUICK_ALARMS, mqtt_table(broker.port)
            )
            path.write_text(path.read_text().replace('"roof"', f'"{name}"'))
            sites[name] = plant, stack.enter_context(DaemonProcess(folder / name))

        def switch(faults, event, count):
            for plant, _ in sites.values():
                plant.faults["east"] = faults
            for _, daemon in sites.values():
                daemon.wait_for(event, count)

        for count in range(1, restarts + 1):
            broker.stop()
            switch(OPEN, "alarm_raised", count)
            broker.start()
            switch(HEALTHY, "alarm_cleared", count)
        began = time.monotonic()
        wait_until(
            lambda: len(first_deliveries(office.payloads("ivwatch/+/events"))) == 2 * restarts * agents
        )
        seconds = time.monotonic() - began
        for name in sites:
            arrived = first_deliveries(office.payloads(f"ivwatch/{name}/events"))
            assert arrived == [event.model_dump() for event in Reader(folder / name / "state").events()]
        wait_until(lambda: list(broker.retained("ivwatch/+/status").values()) == ["online"] * agents)
    return {"events": 2 * restarts * agents, "s from the last change to the last arrival": round(seconds, 1)}


if __name__ == "__main__":
    with scratch() as scratch_folder:
        print("20 agents, 5 restarts, every event in order:", trial(scratch_folder, 20, 5))
