"""The topics of a site."""

import re
import zlib

ROOT = "ivwatch"


class Topics:
    """Where a site publishes. Names have passed `check_name`, so each is one level with no wildcard."""

    def __init__(self, site: str) -> None:
        self.site = site
        self.base = f"{ROOT}/{site}"
        self.status = f"{self.base}/status"
        self.events = f"{self.base}/events"
        self.announcements = f"{self.base}/announcements"
        self.health = f"{self.base}/health"
        self.commands = f"{self.base}/commands"
        self.replies = f"{self.base}/replies"

    def alarm(self, subject: str, kind: str) -> str:
        return f"{self.base}/alarms/{subject}/{kind}"

    def verdict(self, array: str) -> str:
        return f"{self.base}/verdicts/{array}"

    def readings(self, array: str) -> str:
        return f"{self.base}/readings/{array}"

    def energy(self, array: str) -> str:
        return f"{self.base}/energy/{array}"

    def problems(self, array: str | None = None) -> str:
        return f"{self.base}/problems" + (f"/{array}" if array else "")


def slug(name: str) -> str:
    """Return the name in ASCII letters, digits and underscores. Different names stay different."""
    simple = re.sub(r"\W", "_", name, flags=re.ASCII)
    return name if simple == name else f"{simple}_{zlib.crc32(name.encode()):08x}"
