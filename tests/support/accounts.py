"""Simulated plants with one input for each cause of loss, and their accounts. A benchmark shares them."""

from agent.history.energy import Accounts
from tests.support.bench import Bench
from tests.support.plants import Effect, Simulation, String, ageing, dead, dirt, hot_joint, shadow, short
from tests.support.trials import scratch

BOTH = ("irradiance", "temperature")
NAMED = ("outage", "fault", "shade", "limited", "soiling", "snow", "degradation")
# Each input's cause, and the share within which its loss must be told
CAUSES = {
    "dead": ("outage", 0.1),
    "short": ("fault", 0.1),
    "joint": ("fault", 0.1),
    "shaded": ("shade", 0.25),
    "dirty": ("soiling", 0.25),
    "dusty": ("soiling", 0.25),
    "clipped": ("limited", 0.2),
}
RATES = {"usual": -0.5, "fast": -1.5, "none": 0.0}  # percent a year


def every_cause(sensors, seed=3, days=150, start="2026-03-01"):
    gathering = Effect(
        "soiling", 20, 0.8 * days, current=lambda day, _: 1 - 0.12 * (day - 20) / (0.8 * days - 20)
    )
    strings = {
        "sound": String(),
        "also-sound": String(8),
        "dead": String(effects=(dead(40.45, 52.6), dead(100.3, 100.6))),
        "short": String(effects=(short(30.5, 1, 10, 0.7 * days),)),
        "joint": String(effects=(hot_joint(60.2, 2.5),)),
        "shaded": String(effects=(shadow((7.5, 10.2), 0.25),)),
        "dirty": String(effects=(dirt(50, 0.12, 0.75 * days),)),
        "dusty": String(effects=(gathering,)),
        "clipped": String(limit=0.68),
    }
    return Simulation(strings, days, sensors, seed, start, minutes=20)


def bench_of(plant):
    with scratch() as folder:
        return Bench(plant.site(folder))


def account_of(plant, points=None):
    """Return each input's account of the whole time, and the bench that has judged it."""
    bench = bench_of(plant)
    bench.feed(plant.points() if points is None else points)
    return {row.array: row for row in Accounts(bench.site, bench.watch).rows("all")}, bench


def true_ratio(plant, bench, name):
    """Return the performance ratio by the simulation's own books."""
    truth = plant.truth[name]
    return truth["produced"] / bench.site.arrays[name].array.rated_power / (truth["irradiation"] / 1000)


def ageing_of(sensors, seed, days=1461, effects=()):
    """Return what is told of the three inputs of `RATES`. Their record is filled, and not judged."""
    strings = {name: String(effects=(ageing(rate), *effects)) for name, rate in RATES.items()}
    plant = Simulation(strings, days, sensors, seed, "2020-01-01", minutes=60)
    bench = bench_of(plant)
    bench.watch.fill(plant.points())
    accounts = Accounts(bench.site, bench.watch)
    return {name: accounts.ageing(name) for name in RATES}
