"""`kill -9` at random moments while alarms change: no event may be lost, invented or out of order.

Run as `python -m benchmarks.kills`. Each array's fault is switched as soon as the subscriber has heard of the
last switch, so the events that must arrive are known exactly.
"""

import random
import subprocess
import time
from contextlib import suppress

from agent.store.reader import Reader
from models.physics.faults import HEALTHY
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.plant import OPEN, DaemonProcess, Plant
from tests.support.sites import IVWATCH, table, write_site
from tests.support.trials import first_deliveries, mqtt_table, scratch

EVENTS = "ivwatch/roof/events"


class Switcher:
    def __init__(self, plant, subscriber):
        self.expected = {name: [] for name in plant.faults}
        self._plant, self._subscriber = plant, subscriber
        self._heard = {name: set() for name in plant.faults}
        self._read = 0

    def answered(self):
        """Return the arrays whose last switch has been heard of."""
        fresh = self._subscriber.payloads(EVENTS, start=self._read)
        self._read += len(fresh)
        for event in fresh:
            self._heard.setdefault(event["subject"], set()).add(event["id"])
        return [name for name, events in self.expected.items() if len(self._heard[name]) >= len(events)]

    def work(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            for name in self.answered():
                raising = self._plant.faults[name] is HEALTHY
                self._plant.faults[name] = OPEN if raising else HEALTHY
                self.expected[name].append(("raised" if raising else "cleared", "open_string"))
            time.sleep(0.002)


def trial(folder, kills):
    chance = random.Random(1)
    undelivered = 0
    with Plant(*"abcd") as plant, Mosquitto(folder) as broker, broker.subscribe(EVENTS) as subscriber:
        alarms = table("alarms", raise_after=2, raise_delay=0, clear_after=2)
        write_site(folder, plant.tables(interval=0.05), alarms, mqtt_table(broker.port))
        switcher = Switcher(plant, subscriber)
        for number in range(kills):
            if number % 10 == 9:  # while it starts
                with suppress(subprocess.TimeoutExpired):
                    command = [IVWATCH, "run", "--config", "site.toml", "--state", "state"]
                    subprocess.run(command, cwd=folder, capture_output=True, timeout=chance.uniform(0.2, 1.5))
                continue
            with DaemonProcess(folder):
                switcher.work(chance.uniform(0, 1))
                # Otherwise hardly a kill would fall between an event's commit and the broker's answer.
                if number % 3 == 1:
                    broker.freeze()
                    time.sleep(chance.uniform(0, 0.5))
            broker.thaw()
            undelivered += Reader(folder / "state").overview().backlog.events > 0
        with DaemonProcess(folder) as daemon:
            wait_until(lambda: len(switcher.answered()) == len(plant.faults), 60)
            assert daemon.stop() == 0
        arrived = subscriber.payloads(EVENTS)
    events = first_deliveries(arrived)
    assert [event["sequence"] for event in events] == list(range(1, len(events) + 1))
    assert events == [event.model_dump() for event in Reader(folder / "state").events()]
    assert {event["subject"] for event in events} == switcher.expected.keys()
    for name, expected in switcher.expected.items():
        assert [(one["event"], one["kind"]) for one in events if one["subject"] == name] == expected
    assert Reader(folder / "state").overview().set_aside is None
    return {"events": len(events), "repeats": len(arrived) - len(events), "kills with a backlog": undelivered}


if __name__ == "__main__":
    with scratch() as scratch_folder:
        print("200 kills, none lost, invented or out of order:", trial(scratch_folder, 200))
