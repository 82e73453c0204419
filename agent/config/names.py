"""What a site, an array or a device may be called."""

import re


def check_name(name: str) -> str:
    """Return the name of a site, array or device, or raise ValueError if it cannot be a topic level."""
    if not re.fullmatch(r"\w([\w. -]{0,62}[\w.-])?", name):
        raise ValueError(
            f"{name!r} cannot be used in an MQTT topic: use 1 to 64 letters, digits, '_', '-', '.' or inner "
            "spaces, starting with a letter or digit"
        )
    return name
