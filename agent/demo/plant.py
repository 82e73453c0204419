"""The demo's site: three arrays through a sped-up day in which things go wrong, behind emulated devices."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from agent.config.settings import Site
from agent.config.site import load_site
from agent.system.clock import Clock
from drivers.emulators.lines import LoopbackServer, PseudoTerminal
from drivers.emulators.meters import imt_cell, pta9b01
from drivers.emulators.modbus import TcpBus
from drivers.emulators.opet import OpetBus, OpetUnit
from models.physics.array import simulate
from models.physics.faults import HEALTHY, Faults, Shade, Short
from models.types import Floats

SUNRISE, SUNSET = 6.0, 18.0  # hours
WEATHER_STEP = 0.5  # hours; light that changed as fast as the day goes by would spoil every sweep
SWEEPS_A_DAY = 110

LAYOUTS = {"east": (3, 2), "west": (3, 1), "carport": (2, 1)}  # modules per string, strings


@dataclass(frozen=True)
class Incident:
    array: str
    start: float  # hour
    end: float
    faults: Faults
    story: str


INCIDENTS = (
    Incident("east", 8.0, 10.5, Faults(shades=(Shade(1.0, 0.6),)), "a chimney shades a module"),
    Incident("west", 9.5, 13.0, Faults(shorts=(Short(1.0),)), "a module's bypass diodes fail short"),
    Incident("carport", 11.0, 14.5, Faults(series_ohms=1.8), "a connector corrodes"),
    Incident("east", 12.5, 15.0, Faults(open_strings=1), "a string fuse blows"),
)

_SITE = """
[site]
name = "demo"

[modules.sixty-cells]
isc = 8.64
voc = 37.68
imp = 8.21
vmp = 30.51
isc_coefficient = 0.02
voc_coefficient = -0.36
cells = 60
bypass_diodes = 3

[devices.refcell]
driver = "imt-si-rs485"
port = "{meters}"
unit = 1

[devices.pt100]
driver = "pta9b01"
port = "{meters}"
unit = 2

[mqtt]
host = "127.0.0.1"
port = {broker}
protocol = "3.1.1"
"""
_ARRAY = """
[arrays.{name}]
module = "sixty-cells"
modules_per_string = {modules}
strings = {strings}
tracer = "{name}-tracer"
irradiance = "refcell"
temperature = "pt100"
interval = {interval}

[devices.{name}-tracer]
driver = "opet"
port = "{tracers}"
unit = {unit}
"""


class Day:
    """Sunrise to sunset in `length` seconds, again and again with no night between."""

    def __init__(self, length: float) -> None:
        self.length = length
        self._started = time.monotonic()
        yesterday = datetime.now(UTC) - timedelta(days=1)
        self._midnight = yesterday.replace(hour=0, minute=0, second=0, microsecond=0)

    def begin(self) -> None:
        self._started = time.monotonic()

    def clock(self) -> Clock:
        return Clock(self._now, None, synchronised=lambda: True, tick=0.1)

    def irradiance(self) -> float:
        return 980.0 * max(0.0, math.sin(math.pi * (self._hour() - SUNRISE) / (SUNSET - SUNRISE)))

    def temperature(self) -> float:
        return 18.0 + 0.03 * self.irradiance()

    def faults(self, array: str) -> Faults:
        hour = self._hour()
        return next((i.faults for i in INCIDENTS if i.array == array and i.start <= hour < i.end), HEALTHY)

    def _days_and_hour(self) -> tuple[float, float]:
        days, part = divmod((time.monotonic() - self._started) / self.length, 1)
        return days, SUNRISE + part * (SUNSET - SUNRISE)

    def _hour(self) -> float:
        return self._days_and_hour()[1] // WEATHER_STEP * WEATHER_STEP

    def _now(self) -> datetime:
        days, hour = self._days_and_hour()
        return self._midnight + timedelta(days=days, seconds=round(hour * 3600))


@contextmanager
def emulated_site(day: Day, folder: Path, broker_port: int) -> Iterator[Site]:
    """Start the devices, write their site file into `folder`, and yield it as loaded."""

    def curve(name: str) -> tuple[Floats, Floats]:
        light = max(day.irradiance(), 1.0)
        swept = simulate(site.arrays[name].array, light, day.temperature(), day.faults(name))
        return swept.voltage, swept.current

    units = {unit: OpetUnit(partial(curve, name)) for unit, name in enumerate(LAYOUTS, start=1)}
    sensors = {1: imt_cell(day.irradiance, day.temperature), 2: pta9b01(day.temperature)}
    with PseudoTerminal(OpetBus(units)) as tracers, LoopbackServer(TcpBus(sensors)) as meters:
        text = _SITE.format(meters=meters.port, broker=broker_port)
        for unit, (name, (modules, strings)) in enumerate(LAYOUTS.items(), start=1):
            text += _ARRAY.format(
                name=name,
                modules=modules,
                strings=strings,
                interval=day.length / SWEEPS_A_DAY,
                tracers=tracers.port,
                unit=unit,
            )
        path = folder / "site.toml"
        path.write_text(text, encoding="utf-8")
        site = load_site(path)
        yield site
