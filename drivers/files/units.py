"""The units that files state, and their conversion to V, A, W/m² and °C."""

import re
import unicodedata
from typing import Literal, NamedTuple

Quantity = Literal["voltage", "current", "irradiance", "temperature"]
# Two sensors that differ by less measure the same thing.
AGREEMENT = {"irradiance": 20.0, "temperature": 3.0}
# What lies outside is something else, or in another unit.
POSSIBLE = {"irradiance": (-100.0, 2000.0), "temperature": (-60.0, 130.0)}


class Unit(NamedTuple):
    quantity: str
    scale: float = 1.0
    offset: float = 0.0


_SPELLINGS = {
    Unit("voltage"): "v volt volts vdc",
    Unit("voltage", 1e-3): "mv millivolt millivolts",
    Unit("voltage", 1e-6): "uv microvolts",
    Unit("voltage", 1e3): "kv kilovolts",
    Unit("current"): "a amp amps ampere amperes",
    Unit("current", 1e-3): "ma milliamp milliamps milliampere milliamperes",
    Unit("current", 1e-6): "ua microamps",
    Unit("current", 1e3): "ka",
    Unit("irradiance"): "wm2 wm wsqm wperm2 wattm2 wattsm2 wqm wmq",
    Unit("irradiance", 1e3): "kwm2 sun suns",
    Unit("irradiance", 10.0): "mwcm2",
    Unit("temperature"): "c oc degc degreec degreesc celsius degreescelsius gradc",
    Unit("temperature", 1.0, -273.15): "k degk kelvin",
    Unit("temperature", 5 / 9, -160 / 9): "f degf degreesf fahrenheit degreesfahrenheit",
    Unit("power"): "w watt watts",
    Unit("power", 1e3): "kw kilowatt kilowatts",
    Unit("duration"): "s sec secs seconds",
    Unit("duration", 1e-3): "ms",
    Unit("duration", 1e-6): "us",
    Unit("duration", 60.0): "min minutes",
    Unit("duration", 3600.0): "h hours",
    Unit("density"): "macm2 acm2 am2",
    Unit(
        "other"
    ): "% va kva var kvar hz mw wh kwh whm2 kwhm2 jm2 mjm2 ohm ohms ω lux lx counts raw lsb pu %k %c vk ak",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# Micro signs, and what the degree sign and ² of DOS and Mac code pages turn into.
_SIGNS = str.maketrans({"µ": "u", "μ": "u", "æ": "u", "º": "", "ø": "", "ý": "2", "Â": ""})


def find_unit(text: str) -> Unit | None:
    """Recognise a unit however it is punctuated: `W/m²`, `W m-2` and `w_m2` are one."""
    plain = unicodedata.normalize("NFKC", text.translate(_SIGNS)).lower()
    return _UNITS.get(re.sub(r"[^\w%]|_", "", plain))
