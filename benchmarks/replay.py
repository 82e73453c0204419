"""The CPU time of `replay` and `report` on a year of a home's inverter log, against pandas and pvlib.

Run as `python -m benchmarks.replay`. The peer reads the file, and solves the diode equation for each row.
The log has no weather, so the peer takes the irradiance from the current, and 25 °C.
Then simulated months of many inputs show how time and memory grow with the plant.
"""

import compileall
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from pvlib.pvsystem import calcparams_desoto, singlediode

from agent.config.site import load_site
from tests.support.plants import Simulation, String
from tests.support.sites import IVWATCH, environment
from tests.support.trials import resident_mib, scratch

PLANTS = Path(__file__).parents[2] / "shared" / "cases" / "plants"
LOG, SITE = PLANTS / "home.csv.gz", PLANTS / "home.toml"


def peer(module):
    """Return its seconds, and the number of rows."""
    sheet, diode = module.datasheet, module.at(1000, 25)
    start = time.process_time()
    rows = pd.read_csv(LOG, parse_dates=["time"])
    parameters = calcparams_desoto(
        np.maximum(1000 * rows["current"] / sheet.imp, 1.0),
        25.0,
        sheet.isc * sheet.isc_coefficient / 100,
        diode.ideality,
        diode.photocurrent,
        diode.saturation_current,
        1 / diode.shunt_siemens,
        diode.series_ohms,
    )
    singlediode(*parameters)
    return time.process_time() - start, len(rows)


def cost(*arguments):
    """Return the seconds of a whole command, and its highest memory in MiB."""
    with scratch() as folder:
        words = [IVWATCH, *map(str, arguments)]
        child = subprocess.Popen(
            words, cwd=folder, env=environment(folder), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        peak = 0.0
        # The system's own figure would include the size of this process, from which the child was forked.
        while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
            with suppress(Exception):  # it may have ended meanwhile
                peak = resident_mib(child.pid, peak=True)
            time.sleep(0.05)
        child.returncode = ended[1]
    assert child.returncode == 0, words
    return ended[2].ru_utime + ended[2].ru_stime, peak


def home():
    module = load_site(SITE).arrays["a"].array.module
    for words in (["replay"], ["replay", "--state", "state"], ["report", "--output", "page.html"]):
        runs = []
        for _ in range(5):
            before, (ours, _), after = peer(module), cost(*words, "--config", SITE, LOG), peer(module)
            runs.append((2 * ours / (before[0] + after[0]), ours))
        times, ours = sorted(runs)[2]
        ratios = f"{times:.1f} times the peer ({min(runs)[0]:.1f} to {max(runs)[0]:.1f})"
        print(f"{' '.join(words)}: {ours:.1f} s for {before[1]:,} rows, {ratios}", flush=True)


def large(inputs):
    with scratch() as folder:
        Simulation({f"s{n}": String() for n in range(inputs)}, 30, ("irradiance",), minutes=15).write(folder)
        seconds, memory = cost(
            "replay", "--state", "state", "--config", folder / "site.toml", folder / "log.csv"
        )
    rows = inputs * 30 * 96
    print(
        f"{inputs} inputs, {rows:,} rows: {1e6 * seconds / rows:.0f} µs a row, {memory:.0f} MiB", flush=True
    )


if __name__ == "__main__":
    if not LOG.exists():
        sys.exit(f"{LOG} is absent")
    for package in ("agent", "drivers", "ivwatch", "models"):  # as pip does, and has done for the peer
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    home()
    for count in (100, 500):
        large(count)
