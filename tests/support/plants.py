"""Plants with a known truth, from pvlib and not from our physics: any layout, weather, faults and years."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pandas as pd
import pvlib
from scipy.interpolate import RegularGridInterpolator
from scipy.signal import lfilter

from models.plant.points import Points
from tests.support.plant import ARRAY
from tests.support.sites import array_table, make_site

DAY = 86400.0
PLACE = pvlib.location.Location(47.0, 9.0)
PLANES = {"south": (30, 180), "east": (25, 100), "west": (25, 260), "flat": (8, 180)}  # tilt and azimuth


def start_of(date):
    return datetime.fromisoformat(date).replace(tzinfo=UTC).timestamp()


def diode_parameters(light, heat):
    """Return pvlib's five parameters of the tests' module in this weather."""
    diode = ARRAY.module.at(1000, 25)
    five = (
        diode.ideality,
        diode.photocurrent,
        diode.saturation_current,
        1 / diode.shunt_siemens,
        diode.series_ohms,
    )
    return pvlib.pvsystem.calcparams_desoto(np.maximum(light, 0.5), heat, 0.0017, *five)


@cache
def _module():
    """Return a function from the light's logarithm and the temperature to one module's Vmp, Imp and Voc."""
    grid = np.log(np.geomspace(0.5, 1600, 60)), np.linspace(-35, 90, 26)
    level, heat = (each.ravel() for each in np.meshgrid(*grid, indexing="ij"))
    curve = pvlib.pvsystem.singlediode(*diode_parameters(np.exp(level), heat))
    values = np.column_stack([curve["v_mp"], curve["i_mp"] / np.exp(level), curve["v_oc"]])
    return RegularGridInterpolator(grid, values.reshape(60, 26, 3))


@cache
def _sun(start, days, minutes):
    times = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min", tz="UTC")
    sun = PLACE.get_solarposition(times, method="ephemeris")
    return times, sun, PLACE.get_clearsky(times, "simplified_solis", solar_position=sun)


@cache
def weather(start, days, minutes, seed):
    """Return the day since the start, the air's temperature, and the light in each plane, for each row."""
    random, (times, sun, clear) = np.random.default_rng(seed), _sun(start, days, minutes)
    day = np.arange(len(times)) * minutes / 1440

    def wandering(count, memory):
        return lfilter([math.sqrt(1 - memory**2)], [1, -memory], random.normal(size=count + 50))[50:]

    cover = wandering(days, 0.45)[day.astype(int)] + 0.45 * wandering(len(day), 0.5 ** (minutes / 45))
    beam = np.clip(0.62 - 0.75 * cover, 0.0, 1.0)
    diffuse = clear["dhi"] + (1 - beam) * clear["ghi"] * np.clip(0.45 - 0.15 * cover, 0.1, 0.4) * 0.8
    direct = clear["dni"] * beam
    total = direct * np.cos(np.radians(sun["apparent_zenith"])).clip(lower=0) + diffuse
    light = {
        plane: pvlib.irradiance.get_total_irradiance(
            *angles, sun["apparent_zenith"], sun["azimuth"], direct, total, diffuse
        )["poa_global"]
        .fillna(0)
        .to_numpy()
        for plane, angles in PLANES.items()
    }
    season = 10 - 9 * np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 20) / 365)
    air = (
        season
        + 3 * np.interp(day, np.arange(days + 1), wandering(days + 1, 0.75))
        - 4 * np.cos(2 * np.pi * (day - 0.1))
    )
    return day, air, light


@dataclass(frozen=True)
class Effect:
    """Something that happens to one input between two days. Its factors may be functions of day and light."""

    cause: str
    first: float = 0.0
    until: float = math.inf
    voltage: object = 1.0
    current: object = 1.0
    ohms: float = 0.0


def short(first, modules, of, until=math.inf):
    return Effect("fault", first, until, voltage=1 - modules / of)


def hot_joint(first, ohms, until=math.inf):
    return Effect("fault", first, until, ohms=ohms)


def dirt(first, share, until=math.inf):
    return Effect("soiling", first, until, current=1 - share)


def dead(first, until=math.inf):
    return Effect("outage", first, until, voltage=0.0, current=0.0)


def shadow(hours, share, first=0.0, until=math.inf):
    """It takes a share of the voltage at these hours of UTC, whenever the sun is out."""
    return Effect(
        "shade",
        first,
        until,
        lambda day, light: (
            1 - share * ((day % 1 * 24 >= hours[0]) & (day % 1 * 24 < hours[1]) & (light > 250))
        ),
    )


def ageing(percent, of_voltage=0.3):
    return Effect(
        "degradation",
        voltage=lambda day, _: (1 + percent / 100) ** (of_voltage * day / 365),
        current=lambda day, _: (1 + percent / 100) ** ((1 - of_voltage) * day / 365),
    )


@dataclass(frozen=True)
class String:
    modules: int = 10
    plane: str = "south"
    effects: tuple[Effect, ...] = ()
    strings: int = 1
    limit: float | None = None  # the share of its rated power at which the inverter clips it
    delay: float = 0.0  # s by which it is read later than the others


@dataclass
class Simulation:
    strings: dict[str, String]
    days: int
    sensors: tuple[str, ...] = ()
    seed: int = 0
    start: str = "2026-04-10"
    minutes: int = 30
    truth: dict = field(default_factory=dict)  # by name: Wh produced, and lost to each cause

    def site(self, folder, *tables, **keys):
        """`keys` has, by an input's name, what the site file says otherwise than the truth."""
        arrays = (
            array_table(
                name,
                **{"modules_per_string": each.modules, "strings": each.strings, "plane": each.plane}
                | keys.get(name, {}),
            )
            for name, each in self.strings.items()
        )
        return make_site(folder, *arrays, *tables)

    def points(self):
        day, air, light = weather(self.start, self.days, self.minutes, self.seed)
        random, found = np.random.default_rng(self.seed + 1), None
        read = {plane: (light[plane] * random.normal(1, 0.01, len(day))).round(1) for plane in PLANES}
        wind = {plane: random.normal(0, 0.8, len(day)) for plane in PLANES}
        for number, (name, string) in enumerate(self.strings.items()):
            sun = light[string.plane]
            heat = air + 0.03 * sun + wind[string.plane] * (sun > 0)
            voltage, current = self._output(name, string, day, sun * random.normal(1, 0.012), heat)
            self.truth[name]["irradiation"] = sun.sum() * self.minutes / 60
            noise = random.normal(1, (0.004, 0.008), (len(day), 2)).T
            nothing = np.nan * day
            own = Points(
                np.full(len(day), number),
                start_of(self.start) + np.rint(day * DAY) + string.delay,
                (voltage * noise[0]).round(1),
                (current * noise[1]).round(2),
                read[string.plane] if "irradiance" in self.sensors else nothing,
                (heat - 1.5 * sun / 1000).round(1) if "temperature" in self.sensors else nothing,
                np.zeros(len(day), np.intp),
                nothing,
            )
            found = own if found is None else found + own
        return found[np.argsort(found.time, kind="stable")]

    def write(self, folder, *tables, **keys):
        """Write site.toml and log.csv."""
        points, names = self.points(), np.array(list(self.strings))
        self.site(folder, *tables, **keys)
        write_points(folder / "log.csv", names, points)

    def day_of(self, event):
        return (event.time.timestamp() - start_of(self.start)) / DAY

    def _output(self, name, string, day, light, heat):
        vmp, imp, voc = _module()(np.column_stack([np.log(np.clip(light, 0.5, 1600)), heat])).T
        voltage, current = vmp * string.modules * (light > 2), imp * light * string.strings * (light > 2)
        truth, hours = self.truth.setdefault(name, {}), self.minutes / 60
        truth.clear()

        def book(cause, before):
            truth[cause] = truth.get(cause, 0.0) + (before - voltage * current).sum() * hours

        for effect in string.effects:
            before, on = voltage * current, (day >= effect.first) & (day < effect.until)
            volts, amps = (
                each(day, light) if callable(each) else each for each in (effect.voltage, effect.current)
            )
            current = np.where(on, current * amps, current)
            voltage = np.where(on, voltage * volts - effect.ohms * current, voltage)
            book(effect.cause, before)
        if string.limit:
            before, cap = (
                voltage * current,
                string.limit * ARRAY.module.datasheet.pmp * string.modules * string.strings,
            )
            over = before > cap
            low, high, diode = vmp[over], voc[over], diode_parameters(light[over], heat[over])
            for _ in range(14):
                middle = (low + high) / 2
                power = (
                    middle
                    * pvlib.pvsystem.i_from_v(middle, *diode)
                    / (vmp * imp * light)[over]
                    * before[over]
                )
                low, high = np.where(power > cap, middle, low), np.where(power > cap, high, middle)
            voltage[over] *= low / vmp[over]
            current[over] = cap / voltage[over]
            book("limited", before)
        truth["produced"] = (voltage * current).sum() * hours
        return voltage, current


def write_points(path, names, points):
    columns = {
        "time": pd.to_datetime(points.time, unit="s", utc=True),
        "array": np.array(names)[points.which],
    }
    columns |= {each: getattr(points, each) for each in ("voltage", "current", "irradiance", "temperature")}
    pd.DataFrame(columns).dropna(axis=1, how="all").to_csv(
        path, index=False, date_format="%Y-%m-%dT%H:%M:%SZ"
    )
