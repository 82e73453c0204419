"""An inverter's log of made-up weeks, from pvlib and not from our physics, and the alarms that it raises."""

import math
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
from pvlib.pvsystem import max_power_point

from tests.support.commands import command
from tests.support.plants import diode_parameters
from tests.support.sites import array_table, json_lines, write_site

START = datetime(2026, 5, 1, tzinfo=UTC)


@cache
def weather(days, minutes):
    """Return the day since the start, irradiance, temperature, and one module's Vmp and Imp, for each row."""
    random, day = np.random.default_rng(5), np.arange(0, days, minutes / 1440)
    whole, hour = day.astype(int), day % 1 * 24
    clearness = random.uniform(0.45, 1.0, days)[whole] * random.uniform(0.9, 1.0, len(day))
    light = np.maximum(1000 * clearness * np.sin(math.pi * (hour - 6) / 12), 0.0)
    heat = 17 + random.normal(0, 2.5, days)[whole] + 0.028 * light + random.normal(0, 0.5, len(day))
    peak = max_power_point(*diode_parameters(np.maximum(light, 1.0), heat), method="newton")
    return day, light, heat, peak["v_mp"] * (light > 1), peak["i_mp"] * (light > 1)


def sound(day, light):
    return 1.0, 1.0


def since(first, voltage=1.0, current=1.0, until=math.inf):
    """Return a fault: a function from the day and the light to the factors of voltage and current."""
    return lambda day, _: (voltage, current) if first <= day < until else (1.0, 1.0)


def write_log(folder, arrays, days, minutes=60, sensors=(), **keys):
    """`arrays` has, by name, the true number of modules and the fault. `keys` go into the site file."""
    random, lines = np.random.default_rng(6), []
    for day, light, heat, volts, amps in zip(*weather(days, minutes), strict=True):
        readings = {"irradiance": f"{light:.1f}", "temperature": f"{heat:.2f}"}
        for name, (modules, fault) in arrays.items():
            voltage, current = np.multiply(fault(day, light), random.normal(1, (0.004, 0.008)))
            time = START + timedelta(minutes=round(day * 1440))
            cells = [
                f"{time:%Y-%m-%dT%H:%MZ}",
                name,
                f"{volts * modules * voltage:.1f}",
                f"{amps * current:.2f}",
            ]
            lines.append(",".join([*cells, *(readings[sensor] for sensor in sensors)]))
    (folder / "log.csv").write_text("\n".join([",".join(["time,array,voltage,current", *sensors]), *lines]))
    tables = [
        array_table(name, **{"modules_per_string": modules, "strings": 1, "plane": "roof"} | keys)
        for name, (modules, _) in arrays.items()
    ]
    write_site(folder, *tables)


def replayed(folder, *arguments, **keys):
    """Return the events of such a log, each with the `day` on which it came."""
    write_log(folder, *arguments, **keys)
    events = json_lines(command(folder, "replay", "log.csv", "--json").stdout)
    return [each | {"day": (datetime.fromisoformat(each["time"]) - START) / timedelta(1)} for each in events]


def told(events):
    return [(each["event"], each["subject"], each["kind"]) for each in events]
