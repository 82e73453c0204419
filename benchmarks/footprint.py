"""The daemon's memory and idle CPU with 10 arrays, and its cost with 50 and 500.

Run as `python -m benchmarks.footprint`. The peer for memory is a process that only imports the daemon's
libraries. That for CPU is pvlib's astm_e1036, which finds the key points of one such sweep and nothing more.
"""

import json
import re
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from statistics import median

import numpy as np

from agent.store.reader import Reader
from models.physics.array import simulate
from models.physics.faults import HEALTHY
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.plant import ARRAY, OPEN, QUICK_ALARMS, DaemonProcess, Plant
from tests.support.sites import write_site
from tests.support.trials import cpu_seconds, mqtt_table, resident_mib, scratch

PER_LINE = 25  # tracers


def bare_mib():
    script = (
        "import numpy, onnxruntime, pymodbus.client, paho.mqtt.client, structlog; print(flush=True); input()"
    )
    quiet = {"ORT_DISABLE_TELEMETRY": "1", "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], env=quiet, **pipes) as bare:
        bare.stdout.readline()
        size = resident_mib(bare.pid, peak=True)
        bare.communicate(b"\n")
    return size


def peer_seconds():
    """Return the CPU time that pvlib takes for a sweep of 100 points, as the emulated tracers give."""
    from pvlib.ivtools.utils import astm_e1036  # here, since it is slow to load

    curve = simulate(ARRAY, 850, 42, HEALTHY)
    voltage = np.linspace(0, curve.voltage[-1], 100)
    current = np.interp(voltage, curve.voltage, curve.current)
    start = time.thread_time()
    for _ in range(100):
        astm_e1036(voltage, current)
    return (time.thread_time() - start) / 100


@contextmanager
def running(folder, arrays, interval, sisters=True):
    """Yield the daemon's process id, and a function that waits for so many rounds of sweeps.

    Every tenth array has a fault, and no cycle may be missed at an interval of a minute or more.
    Arrays that share a reference cell are sisters, unless each is given a plane of its own.
    """
    names = [f"array{number}" for number in range(arrays)]
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        tables = []
        for line, first in enumerate(range(0, arrays, PER_LINE)):
            plant = stack.enter_context(Plant(*names[first : first + PER_LINE]))
            plant.faults.update({name: OPEN if name.endswith("0") else HEALTHY for name in plant.faults})
            tables.append(
                plant.tables(interval=interval)
                .replace("refcell", f"cell{line}")
                .replace("pt100", f"pt{line}")
            )
        if not sisters:
            tables = [re.sub(r"\[arrays\.(\w+)\]\n", r'\g<0>plane = "\1"\n', text) for text in tables]
        write_site(folder, *tables, QUICK_ALARMS, mqtt_table(broker.port, home_assistant=True))
        daemon = stack.enter_context(DaemonProcess(folder))
        reader = Reader(folder / "state")

        def await_rounds(count):
            wait_until(
                lambda: time.sleep(0.2) or any(reader.verdicts(after=count * arrays - 1)),
                60 + count * interval,
            )

        yield daemon.process.pid, await_rounds
        assert daemon.stop() == 0
        assert reader.latest_verdicts().keys() == set(names)
        health = json.loads(broker.retained("ivwatch/roof/health")["ivwatch/roof/health"])
        assert interval < 60 or health["counters"]["missed_cycles"] == 0


def memory(folder, rounds):
    with running(folder, 10, 0.5) as (pid, await_rounds):
        await_rounds(rounds)
        peak = resident_mib(pid, peak=True)
    bare = bare_mib()
    return {"MiB": round(peak, 1), "bare MiB": round(bare, 1), "ratio": round(peak / bare, 2)}


def idle(folder, seconds):
    with running(folder, 10, 300) as (pid, await_rounds):
        await_rounds(1)
        before = cpu_seconds(pid)
        time.sleep(seconds)
        return {"CPU %": round(100 * (cpu_seconds(pid) - before) / seconds, 2)}


def scale(folder, arrays):
    """Return the memory after one round."""
    with running(folder, arrays, 60) as (pid, await_rounds):
        await_rounds(1)
        return {"MiB": round(resident_mib(pid, peak=True), 1)}


def cost(folder, arrays, rounds, sisters=True):
    """Measure at one sweep a minute, the time between sweeps included and the first round left out."""
    with running(folder, arrays, 60, sisters) as (pid, await_rounds):
        await_rounds(1)
        before, peers = cpu_seconds(pid), []
        for count in range(2, rounds + 1):
            for _ in range(10):  # spread over the pause, since a shared machine's speed wanders
                peers.append(peer_seconds())
                time.sleep(3)
            await_rounds(count)
        each, peer = (cpu_seconds(pid) - before) / arrays / (rounds - 1), median(peers)
        return {
            "CPU ms a sweep": round(1000 * each, 1),
            "astm_e1036 ms": round(1000 * peer, 2),
            "ratio": round(each / peer, 1),
            "MiB": round(resident_mib(pid, peak=True), 1),
        }


if __name__ == "__main__":
    for title, measure, *arguments in (
        ("10 arrays, 100 rounds", memory, 100),
        ("10 arrays, idle for 60 s", idle, 60),
        ("50 arrays, no missed cycle", cost, 50, 4),
        ("50 arrays that are no sisters", cost, 50, 4, False),
        ("500 arrays, no missed cycle", cost, 500, 4),
    ):
        with scratch() as scratch_folder:
            print(f"{title}:", measure(scratch_folder, *arguments), flush=True)
