"""Two days of a small plant, to be written down in the layout of any logger."""

from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np

START = datetime(2026, 5, 14, tzinfo=UTC)
STEPS = 96  # of half an hour


@cache
def moments():
    """Return each moment's values by name. Input 1 has 12 modules, and input 2 has 10."""
    random, found, total = np.random.default_rng(3), [], 0.0
    for step in range(STEPS):
        hour = step / 2 % 24
        light = max(0.0, np.sin((hour - 5.9) / 12.2 * np.pi)) * random.uniform(850, 1000)
        heat = 15 + 0.03 * light
        module = 37.2 * (1 + 0.035 * np.log(light / 1000)) * (1 - 0.004 * (heat - 25)) if light else 0.0
        row = {
            "t": START.replace(tzinfo=None) + timedelta(hours=step / 2),
            "g": round(light),
            "c": round(heat, 1),
        }
        for n, modules in ((1, 12), (2, 10)):
            volts = round(float(module * modules * random.normal(1, 0.003)), 1)
            amperes = round(float(light / 1000 * 8.88 * random.normal(1, 0.01)), 2)
            row |= {
                f"v{n}": volts,
                f"i{n}": amperes,
                f"p{n}": round(volts * amperes),
                f"ma{n}": round(amperes * 1e3),
            }
        pac = 0.97 * (row["p1"] + row["p2"])
        total += pac / 2000
        today = total - found[47]["total"] + 5000 if step > 47 else total
        grid = round(229 + pac / 2000 + random.normal(0, 0.5), 1)
        battery = round(52 + row["p1"] / 3000, 2)
        row |= {
            "pac": round(pac),
            "vac": grid,
            "iac": round(pac / grid, 2),
            "phase": round(pac / grid / 3, 2),
        }
        row |= {
            "vbat": battery,
            "ibat": round(0.98 * row["p1"] / battery, 1),
            "sum": round(row["i1"] + row["i2"], 2),
        }
        found.append(
            row | {"total": round(5000 + total, 1), "today": round(today, 1), "s": 1800 * step, "n": step}
        )
    return found


def export(header, row, steps=slice(None), **more):
    """Write `row` for each moment, with its values in braces. `more` are functions of those values."""
    lines = (row.format(**each, **{key: get(each) for key, get in more.items()}) for each in moments()[steps])
    return "\n".join([header, *lines]) + "\n"


def assert_input(records, number, steps=slice(None), timed=True):
    expected = moments()[steps]
    assert [record.time for record in records] == [
        each["t"].replace(tzinfo=UTC) if timed else None for each in expected
    ]
    np.testing.assert_allclose([r.voltage.item() for r in records], [each[f"v{number}"] for each in expected])
    found = [r.current.item() for r in records]
    np.testing.assert_allclose(found, [each[f"i{number}"] for each in expected], atol=0.005)
