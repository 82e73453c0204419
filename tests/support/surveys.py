"""Files of sweeps of many strings, each of six modules."""

from dataclasses import replace

from models.physics.array import simulate
from models.physics.faults import HEALTHY, Faults, Shade, Short
from tests.support.plant import ARRAY

STRING = replace(ARRAY, modules_per_string=6, strings=1)
JOINT, SHORT = Faults(series_ohms=3.0), Faults(shorts=(Short(2),))
SHADE = Faults(shades=(Shade(1.5, 0.7),))


def write_sweeps(path, sweeps):
    """Each sweep is a dict of its columns. `faults` and `weather` are simulated, and not written."""
    lines = []
    for sweep in sweeps:
        cells = {key: value for key, value in sweep.items() if key not in ("faults", "weather")}
        curve = simulate(STRING, *sweep.get("weather", (800, 45)), sweep.get("faults", HEALTHY), points=60)
        lines = lines or [",".join([*cells, "voltage", "current"])]
        points = zip(curve.voltage.round(3), curve.current.round(4), strict=True)
        lines += [",".join(map(str, [*cells.values(), *point])) for point in points]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines), encoding="utf-8")


def write_scans(path):
    """An inverter's scan of five inputs, without sensors."""
    faults = [HEALTHY, JOINT, HEALTHY, SHORT, HEALTHY]
    write_sweeps(
        path,
        [
            {"time": "2026-06-01T11:00Z", "input": f"PV{n}", "faults": each, "weather": (790 + 5 * n, 45)}
            for n, each in enumerate(faults, 1)
        ],
    )
