"""Times, quantities and verdicts in the words that alarms, the terminal and the report share."""

from datetime import datetime

from agent.messages.verdict import Fault, Verdict
from agent.system.times import in_zone

ABSENT = "-"
_NOTICEABLE = 0.1  # of the expected power; a healthy verdict with such a loss looks like a mistake
_EXTENTS = {
    "modules": "{:.2g} mod.",
    "depth": "{:.0%} deep",
    "ohms": "{:.4g} Ω",
    "fraction": "{:.0%}",
    "strings": "{:g} str.",
}


def local(time: datetime, seconds: bool = False, zone: bool = False) -> str:
    """Return a time on the site's clock, by which people know where the sun stood."""
    return in_zone(time).strftime("%Y-%m-%d %H:%M" + ":%S" * seconds + " %Z" * zone)


def ago(time: datetime, now: datetime) -> str:
    """Return how long ago a time was, or the time itself where that says more."""
    seconds = (now - time).total_seconds()
    if not -1 <= seconds < 2 * 86400:
        return local(time)
    return " ".join([*duration(max(seconds, 0)).split()[:2], "ago"])


def duration(seconds: float) -> str:
    """Return a length of time in its two largest units, such as "2 h 10 min"."""
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    parts = [(days, "d"), (hours, "h"), (minutes, "min"), (seconds, "s")]
    first = next((index for index, (count, _) in enumerate(parts) if count), None)
    if first is None:
        return "0 s"
    return " ".join(f"{count} {unit}" for count, unit in parts[first : first + 2] if count)


def energy(watt_hours: float | None) -> str:
    if watt_hours is None:
        return ABSENT
    if watt_hours >= 1e6:
        return f"{watt_hours / 1000:,.0f} kWh"
    return f"{figure(watt_hours / 1000)} kWh" if watt_hours >= 1000 else f"{figure(watt_hours)} Wh"


def kilowatt_hours(watt_hours: float | None, digits: int = 0) -> str:
    """Return the number alone, for a column."""
    return ABSENT if watt_hours is None else f"{watt_hours / 1000:z,.{digits}f}"


def money(amount: float | None, currency: str | None) -> str:
    if amount is None:
        return ABSENT
    return f"{amount:z,.{0 if abs(amount) >= 100 else 2}f} {currency or ''}".strip()


def figure(value: float) -> str:
    """Return two significant digits at least, and no exponent."""
    return f"{value:.0f}" if value >= 10 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def watts(value: float | None) -> str:
    if value is None:
        return ABSENT
    return f"{value / 1000:.1f} kW" if value >= 10_000 else f"{value:.{0 if value >= 100 else 1}f} W"


def percent(fraction: float | None) -> str:
    return ABSENT if fraction is None else f"{100 * fraction:z.0f} %"


def size(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.{0 if count >= 1e7 else 1}f} MB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def tolerated_loss(verdict: Verdict) -> str | None:
    """Explain a healthy verdict whose loss would otherwise look like an oversight."""
    if verdict.status != "healthy" or (verdict.power_loss or 0) < _NOTICEABLE:
        return None
    return (
        f"A loss of {percent(verdict.power_loss)} counts as healthy here: "
        "modules and sensors can be that far off in such weather."
    )


def extent(fault: Fault) -> str:
    """Return how large a fault is, such as "1 mod., 60 % deep"."""
    parts = (_EXTENTS.get(key, "{:.3g}").format(value) for key, value in fault.extent.items())
    return ", ".join(parts).replace("%", " %")


def fault_words(fault: Fault) -> str:
    """Return a fault's kind and extent, such as "short_circuit (1 mod.)"."""
    details = ", ".join(filter(None, [fault.label, extent(fault)]))
    return f"{fault.kind} ({details})" if details else fault.kind


def weather(verdict: Verdict) -> str:
    """Return the weather of a verdict, such as "912 W/m² and 48 °C (inferred)"."""
    readings = (("irradiance", verdict.irradiance, "W/m²"), ("temperature", verdict.temperature, "°C"))
    return " and ".join(
        f"{value:z.0f} {unit}{' (inferred)' * (sensor in verdict.inferred)}"
        for sensor, value, unit in readings
        if value is not None
    )
