"""Times, quantities and verdicts in the words that the terminal and the report share."""

from datetime import datetime

from agent.messages.base import Payload

ABSENT = "-"
_NOTICEABLE = 0.1  # of the expected power
_EXTENTS = {
    "modules": "{:.2g} mod.",
    "depth": "{:.0%} deep",
    "ohms": "{:.4g} Ω",
    "fraction": "{:.0%}",
    "strings": "{:g} str.",
}


def time_of(payload: Payload) -> datetime:
    return datetime.fromisoformat(payload["time"])


def local(time: datetime | str, seconds: bool = False, zone: bool = False) -> str:
    """Return a time on the machine's own clock, by which people know where the sun stood."""
    moment = datetime.fromisoformat(time) if isinstance(time, str) else time
    return moment.astimezone().strftime("%Y-%m-%d %H:%M" + ":%S" * seconds + " %Z" * zone)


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
    return f"{figure(watt_hours / 1000)} kWh" if watt_hours >= 1000 else f"{figure(watt_hours)} Wh"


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


def outcome(verdict: Payload) -> str:
    """Return the one word for a verdict: its costliest fault, why it is inconclusive, or "healthy"."""
    return str(verdict["faults"][0]["kind"] if verdict["faults"] else verdict["reason"] or verdict["status"])


def tolerated_loss(verdict: Payload) -> str | None:
    """Explain a healthy verdict whose loss would otherwise look like an oversight."""
    if verdict["status"] != "healthy" or (verdict["power_loss"] or 0) < _NOTICEABLE:
        return None
    return (
        f"A loss of {percent(verdict['power_loss'])} counts as healthy here: "
        "modules and sensors can be that far off in such weather."
    )


def power(verdict: Payload) -> float | None:
    return verdict["measured"]["pmp"] if verdict["measured"] else None


def fault_words(fault: Payload) -> str:
    """Return a fault's kind and extent, such as "short_circuit (1 mod.)"."""
    extent = [_EXTENTS.get(key, "{:.3g}").format(value) for key, value in fault["extent"].items()]
    details = ", ".join(filter(None, [fault.get("label"), *extent])).replace("%", " %")
    return f"{fault['kind']} ({details})" if details else str(fault["kind"])


def weather(verdict: Payload) -> str:
    """Return the weather of a verdict, such as "912 W/m² and 48 °C (inferred)"."""
    return " and ".join(
        f"{verdict[sensor]:z.0f} {unit}{' (inferred)' * (sensor in verdict['inferred'])}"
        for sensor, unit in (("irradiance", "W/m²"), ("temperature", "°C"))
        if verdict[sensor] is not None
    )
