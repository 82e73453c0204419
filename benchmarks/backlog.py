"""A long backlog drains in order and in flat memory, while polling goes on.

Run as `python -m benchmarks.backlog`. The peer is paho alone, sending the same messages from memory.
"""

import json
import time

from paho.mqtt import client as paho

from agent.store.reader import Reader
from agent.store.store import Store
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.plant import DaemonProcess, Plant
from tests.support.records import alternating
from tests.support.sites import write_site
from tests.support.trials import mqtt_table, resident_mib, scratch

EVENTS = "ivwatch/roof/events"


def trial(folder, count):
    with Store(folder / "state", "roof", publishing=True) as store:
        for _ in range(count // 1000):
            store.record(changes=alternating(1000))
    reader = Reader(folder / "state")
    with Plant() as plant, Mosquitto(folder) as broker, broker.subscribe(EVENTS) as subscriber:
        write_site(folder, plant.tables(interval=0.5), mqtt_table(broker.port))
        broker.freeze()
        with DaemonProcess(folder) as daemon:
            wait_until(lambda: len(list(reader.verdicts())) >= 2)
            before, began = resident_mib(daemon.process.pid), time.monotonic()
            polled = len(list(reader.verdicts()))
            broker.thaw()
            wait_until(lambda: len(subscriber.messages) >= count, 60 + count / 100)
            seconds, polled = time.monotonic() - began, len(list(reader.verdicts())) - polled
            growth = resident_mib(daemon.process.pid, peak=True) - before
            wait_until(lambda: reader.overview().backlog.events == 0)
            assert daemon.stop() == 0
        health = json.loads(broker.retained("ivwatch/roof/health")["ivwatch/roof/health"])
        assert [event["sequence"] for event in subscriber.payloads(EVENTS)] == list(range(1, count + 1))
        sample = subscriber.texts(EVENTS)[: count // 10]
        peer = _paho_alone(broker.port, sample) / len(sample)
    return {
        "seconds": round(seconds, 1),
        "times paho alone": round(seconds / count / peer, 2),
        "growth MiB": round(growth, 1),
        "sweeps meanwhile": polled,
        "missed cycles": health["counters"]["missed_cycles"],
    }


def _paho_alone(port, payloads):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
    client.connect("127.0.0.1", port)
    client.loop_start()
    began = time.monotonic()
    for payload in payloads:
        client.publish("ivwatch/roof/alarms/east/short_circuit", payload, qos=1, retain=True)
        last = client.publish(EVENTS, payload, qos=1)
    last.wait_for_publish()
    seconds = time.monotonic() - began
    client.disconnect()
    client.loop_stop()
    return seconds


if __name__ == "__main__":
    with scratch() as scratch_folder:
        print("100,000 events, in order:", trial(scratch_folder, 100_000))
