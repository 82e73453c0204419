"""The topics of a site, and a message on its way to one."""

import re
import zlib
from dataclasses import dataclass

ROOT = "ivwatch"


@dataclass(frozen=True)
class Publication:
    """Sent with QoS 1. A retained one with no payload clears its topic."""

    topic: str
    payload: str
    retain: bool = True


class Topics:
    """Names have passed `check_name`, so each is one level with no wildcard."""

    def __init__(self, site: str) -> None:
        self.site = site
        self._base = f"{ROOT}/{site}"
        self.status = f"{self._base}/status"
        self.events = f"{self._base}/events"
        self.health = f"{self._base}/health"
        self.commands = f"{self._base}/commands"
        self.replies = f"{self._base}/replies"

    def alarm(self, subject: str, kind: str) -> str:
        return f"{self._base}/alarms/{subject}/{kind}"

    def verdict(self, array: str) -> str:
        return f"{self._base}/verdicts/{array}"

    def problems(self, array: str | None = None) -> str:
        return f"{self._base}/problems" + (f"/{array}" if array else "")


def slug(name: str) -> str:
    """Return the name in ASCII letters, digits and underscores. Different names stay different."""
    simple = re.sub(r"\W", "_", name, flags=re.ASCII)
    return name if simple == name else f"{simple}_{zlib.crc32(name.encode()):08x}"
