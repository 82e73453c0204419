"""The energy account and the rate of ageing, against simulated truth and against RdTools.

Run as `python -m benchmarks.energy [account] [ageing] [rdtools]`. The last needs `pip install rdtools`.
"""

import sys
from collections import defaultdict
from multiprocessing import Pool

import numpy as np
import pandas as pd

from agent.config.site import load_site
from agent.history.energy import Accounts
from benchmarks.plants import PLANTS
from tests.support.accounts import (
    BOTH,
    CAUSES,
    NAMED,
    RATES,
    account_of,
    ageing_of,
    every_cause,
    true_ratio,
)
from tests.support.bench import Bench, read_points

YEARS, HISTORIES = 3, 24  # simulated plants for each choice of sensors


def errors_of_a_year(sensors, seed):
    plant = every_cause(sensors, seed, 365, "2026-01-01")
    (rows, bench), errors = account_of(plant), defaultdict(list)
    for name, row in rows.items():
        errors["Energy produced"].append(row.produced / plant.truth[name]["produced"] - 1)
        if sensors:
            errors["Performance ratio"].append(row.performance_ratio / true_ratio(plant, bench, name) - 1)
        if name not in CAUSES:
            named = sum(getattr(row.lost, cause) or 0 for cause in NAMED)
            errors["Named losses of a sound input, of its energy"].append(named / row.produced)
        elif sensors or name != "clipped":
            cause = CAUSES[name][0]
            errors[f"{cause}: {name}"].append((getattr(row.lost, cause) or 0) / plant.truth[name][cause] - 1)
    return errors


def account(pool):
    for sensors in (BOTH, ()):
        years = pool.starmap(errors_of_a_year, [(sensors, 10 + seed) for seed in range(YEARS)])
        print(f"The worst error in {YEARS} simulated years, {'with' if sensors else 'without'} sensors")
        for title in years[0]:
            print(f"  {title}: {max((each for year in years for each in year[title]), key=abs):+.2%}")


def ageing(pool):
    for sensors, bound in ((BOTH[:1], 0.2), ((), 0.7)):
        told = pool.starmap(ageing_of, [(sensors, seed) for seed in range(HISTORIES)])
        errors = np.array(
            [[each[name].percent_per_year - rate for name, rate in RATES.items()] for each in told]
        )
        claimed = np.array([[each[name].uncertainty for name in RATES] for each in told])
        print(
            f"Four years, {errors.size} inputs, {'irradiance alone' if sensors else 'no sensor'}: errors of "
            f"{np.sqrt(np.mean(errors**2)):.2f} points a year (rms) and {np.abs(errors).max():.2f} at worst, "
            f"{np.ptp(errors, axis=1).max():.2f} between sisters; {np.mean(np.abs(errors) <= bound):.0%} "
            f"within {bound}; the 95 % interval holds {np.mean(np.abs(errors) <= claimed):.0%}"
        )


def by_rdtools(points, rated_power):
    """Year on year on irradiance alone, with RdTools' usual filters."""
    import rdtools

    index = pd.to_datetime(points.time, unit="s", utc=True)
    power, light = (pd.Series(each, index) for each in (points.voltage * points.current, points.irradiance))
    ratio = power / (rated_power * light / 1000)
    good = rdtools.poa_filter(light) & rdtools.normalized_filter(ratio) & rdtools.quantile_clip_filter(power)
    rate, (low, high), _ = rdtools.degradation_year_on_year(
        rdtools.aggregation_insol(ratio[good], light[good]), confidence_level=95
    )
    return rate, (high - low) / 2


def rdtools(_):
    site = load_site(PLANTS / "years.toml")
    points, bench = read_points(site, PLANTS.glob("years.csv*")), Bench(site)
    bench.feed(points)
    accounts = Accounts(site, bench.watch)
    for number, (name, array) in enumerate(site.arrays.items()):
        ours, theirs = (
            accounts.ageing(name),
            by_rdtools(points[points.which == number], array.array.rated_power),
        )
        print(
            f"{name}: {ours.percent_per_year:+.2f} ± {ours.uncertainty:.2f} % a year; "
            f"RdTools {theirs[0]:+.2f} ± {theirs[1]:.2f}"
        )


if __name__ == "__main__":
    with Pool() as workers:
        for part in (account, ageing, rdtools):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(workers)
