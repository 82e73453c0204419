"""Times and durations, as a user writes them after a flag."""

import re
from datetime import UTC, datetime, timedelta

from agent.system.errors import UsageError

Period = tuple[datetime | None, datetime | None]  # None leaves that end open

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_PART = r"(\d+(?:\.\d+)?) ?(min|[smhdw]) ?"


def parse_duration(text: str, flag: str) -> float:
    """Return the seconds in a time such as "3d" or "1h30m"."""
    if len(text) > 40 or not re.fullmatch(f"(?:{_PART})+", text):
        raise UsageError(f"{flag}: cannot read {text!r}; give a time such as 30s, 90m, 12h, 3d or 2w")
    return sum(float(number) * _SECONDS[unit] for number, unit in re.findall(_PART, text))


def parse_time(text: str, flag: str) -> datetime:
    """Return the time that is so long ago, or the one named, on the machine's clock unless it has a zone."""
    words = text.strip().lower()
    days = {"today": 0, "yesterday": 1}
    try:
        if words in days:
            midnight = datetime.now().replace(hour=0, minute=0, second=0, microsecond=0)
            return (midnight - timedelta(days[words])).astimezone()
        if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", words):
            clock = words if words[2] == ":" else f"0{words}"
            return datetime.fromisoformat(f"{datetime.now():%Y-%m-%d} {clock}").astimezone()
        if re.match(r"\d{4}-", words):
            return datetime.fromisoformat(words.upper()).astimezone()
        seconds = parse_duration(words.removesuffix("ago").strip(), flag)
        return datetime.now(UTC) - timedelta(seconds=seconds)
    except (UsageError, ValueError, OverflowError):
        raise UsageError(
            f"{flag}: cannot read {text!r}; give a time such as 2h, 3d, today, 11:00, 2026-06-01 "
            "or 2026-06-01T11:00"
        ) from None


def parse_period(since: str | None, until: str | None) -> Period:
    start = None if since is None else parse_time(since, "--since")
    end = None if until is None else parse_time(until, "--until")
    if start and end and start >= end:
        raise UsageError(f"--since {since} is not before --until {until}")
    return start, end
