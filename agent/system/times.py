"""Times as people read and write them: in the site's zone, or else the machine's."""

import re
from datetime import UTC, datetime, timedelta, tzinfo

from agent.system.errors import UsageError

Period = tuple[datetime | None, datetime | None]  # None leaves that end open

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_PART = r"(\d+(?:\.\d+)?) ?(min|[smhdw]) ?"


_zone: list[tzinfo | None] = [None]  # see `use_zone`


def use_zone(zone: tzinfo | None) -> None:
    """Set the zone for this process, which serves one site. None is the machine's."""
    _zone[0] = zone


def in_zone(time: datetime) -> datetime:
    """Return a time in the site's zone. One without a zone is taken to be in it already."""
    return time.astimezone(_zone[0]) if time.tzinfo or _zone[0] is None else time.replace(tzinfo=_zone[0])


def parse_duration(text: str, flag: str) -> float:
    """Return the seconds in a time such as "3d" or "1h30m"."""
    if len(text) > 40 or not re.fullmatch(f"(?:{_PART})+", text):
        raise UsageError(f"{flag}: cannot read {text!r}; give a time such as 30s, 90m, 12h, 3d or 2w")
    return sum(float(number) * _SECONDS[unit] for number, unit in re.findall(_PART, text))


def parse_time(text: str, flag: str) -> datetime:
    """Return the time that is so long ago, or the one named, in the site's zone unless it has its own."""
    words = text.strip().lower()
    days, now = {"today": 0, "yesterday": 1}, in_zone(datetime.now(UTC)).replace(tzinfo=None)
    try:
        if words in days:
            midnight = now.replace(hour=0, minute=0, second=0, microsecond=0)
            return in_zone(midnight - timedelta(days[words]))
        if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", words):
            clock = words if words[2] == ":" else f"0{words}"
            return in_zone(datetime.fromisoformat(f"{now:%Y-%m-%d} {clock}"))
        if re.match(r"\d{4}-", words):
            return in_zone(datetime.fromisoformat(words.upper()))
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
