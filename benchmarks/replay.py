"""The CPU time of `ivwatch replay` on a year of a home's inverter log, against pandas and pvlib.

Run as `python -m benchmarks.replay`. The peer reads the file, and solves the diode equation for each row.
The log has no weather, so the peer takes the irradiance from the current, and 25 °C.
"""

import resource
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from pvlib.pvsystem import calcparams_desoto, singlediode

from agent.config.site import load_site
from tests.support.sites import ivwatch
from tests.support.trials import scratch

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


def replay(*options):
    """Return the seconds of the whole command."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with scratch() as folder:
        ivwatch(folder, "replay", "--config", SITE, *options, LOG)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main():
    if not LOG.exists():
        sys.exit(f"{LOG} is absent")
    module = load_site(SITE).arrays["a"].array.module
    for title, options in (("Keeping nothing", ()), ("With --state", ("--state", "state"))):
        before, ours, after = peer(module), replay(*options), [peer(module) for _ in range(2)]
        theirs, rows = median(seconds for seconds, _ in (before, *after)), before[1]
        print(
            f"{title}: {ours:.1f} s, or {1e6 * ours / rows:.0f} µs for each of {rows:,} rows, "
            f"against {theirs:.2f} s: {ours / theirs:.0f} times",
            flush=True,
        )


if __name__ == "__main__":
    main()
