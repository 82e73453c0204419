"""The daemon with every way in at once, beside a tracer's folder that is empty or holds 100,000 old files.

Run as `python -m benchmarks.intake`. A Deye behind a stick is polled five times a second, a GoodWe over UDP
and a Sofar's scan every few seconds, and a sweep comes each second in a file and another on a broker.
"""

import itertools
import json
import os
import time
from contextlib import ExitStack
from statistics import median

import numpy as np

from drivers.emulators.lines import LoopbackServer
from drivers.tracers.folder.inbox import LARGEST_FILE
from models.physics.array import simulate
from models.physics.faults import HEALTHY
from tests.emulators.dongles import GoodweDongle, SolarmanStick
from tests.emulators.inverters import DeyeString, GoodweLarge
from tests.emulators.sofar import ScanningSofar
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.plant import ARRAY, DaemonProcess
from tests.support.sites import array_table, table, write_site
from tests.support.trials import cpu_seconds, mqtt_table, resident_mib, scratch

PERIOD = 0.2  # s between the polls that are timed
SECONDS = 40
POINT = (85.0, 13.0)


class TimedDeye(DeyeString):
    def __init__(self):
        super().__init__([POINT])
        self.polls = []

    def answer(self, request):
        if int.from_bytes(request[1:3]) == 59:
            self.polls.append(time.monotonic())
        return super().answer(request)


def curve(irradiance, points=100):
    swept = simulate(ARRAY, irradiance, 42, HEALTHY, points=points)
    return swept.voltage, swept.current


def rows(name, irradiance, points=100):
    return "".join(f"{name},{v:.3f},{i:.4f}\n" for v, i in zip(*curve(irradiance, points), strict=True))


def fill(folder, count):
    folder.mkdir()
    last_year = time.time() - 365 * 86400
    for number in range(count):
        path = folder / f"old-{number}.csv"
        path.touch()
        os.utime(path, (last_year, last_year + 300 * number))


def site_tables(stack, deye, broker):
    light = itertools.count(800)
    stick = stack.enter_context(LoopbackServer(SolarmanStick({1: deye})))
    sofar = stack.enter_context(
        LoopbackServer(SolarmanStick({1: ScanningSofar([lambda: curve(next(light))])}))
    )
    dongle = stack.enter_context(GoodweDongle({247: GoodweLarge([POINT] * 3)}))
    return [
        table("devices.deye", driver="deye-string", port=stick.port),
        table("devices.sofar", driver="sofar-g3", port=sofar.port, scans_per_day=100, scan_wait=0),
        table("devices.goodwe", driver="goodwe-hybrid", port=dongle.port),
        table("devices.drop", driver="folder", path="incoming"),
        table("devices.bench", driver="mqtt", port=f"mqtt://127.0.0.1:{broker.port}", sweeps="iv"),
        array_table("timed", inverter="deye:1", interval=PERIOD),
        array_table("scanned", tracer="sofar:1", interval=5),
        *(array_table(f"pv{n}", inverter=f"goodwe:{n}", interval=2) for n in "123"),
        array_table("dropped", tracer="drop"),
        array_table("published", tracer="bench"),
        mqtt_table(broker.port),
    ]


def measure(folder, old_files):
    def judged(array):
        return len(client.texts(f"ivwatch/roof/verdicts/{array}"))

    incoming, deye, header = folder / "incoming", TimedDeye(), "curve,voltage,current\n"
    fill(incoming, old_files)
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        client = stack.enter_context(broker.subscribe("ivwatch/#"))
        write_site(folder, *site_tables(stack, deye, broker))
        pid = stack.enter_context(DaemonProcess(folder)).process.pid
        started = time.monotonic()
        client.wait_for("ivwatch/roof/health", lambda health: health["devices"]["drop"]["online"], 120)
        first_look = time.monotonic() - started
        for number in range(SECONDS):
            (incoming / f"new-{number}.csv").write_text(header + rows(1, 800 + number))
            voltage, current = curve(800 + number)
            client.publish("iv", json.dumps({"voltage": voltage.tolist(), "current": current.tolist()}))
            time.sleep(1)
        wait_until(lambda: judged("dropped") == judged("published") == SECONDS)
        # The first polls load the models.
        lateness = 1000 * (np.diff(deye.polls[2:]) - PERIOD)
        usual, before = resident_mib(pid, peak=True), cpu_seconds(pid)
        time.sleep(20)
        quiet = (cpu_seconds(pid) - before) / 20
        sweeps = LARGEST_FILE // len(rows(999, 850, 1000)) - 1
        (incoming / "large.csv").write_text(header + "".join(rows(n, 850, 1000) for n in range(sweeps)))
        wait_until(lambda: time.sleep(0.5) or judged("dropped") == SECONDS + sweeps, 300)
        assert judged("scanned")
        return {
            "first look s": round(first_look, 1),
            "polls late, median ms": round(float(median(abs(lateness))), 1),
            "99 % ms": round(np.percentile(lateness, 99)),
            "most ms": round(max(lateness)),
            "CPU % with no new file": round(100 * quiet, 1),
            "MiB": round(usual, 1),
            "MiB after a file of 4 MiB": round(resident_mib(pid, peak=True), 1),
        }


if __name__ == "__main__":
    for count in (0, 100_000):
        with scratch() as scratch_folder:
            print(f"{count} old files:", measure(scratch_folder, count), flush=True)
