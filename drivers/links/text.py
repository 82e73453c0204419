"""Numbers in the replies of text protocols."""

import math
import re
from collections.abc import Iterable

from drivers.failures import GarbledError, excerpt

# Narrower than float(), which also takes "nan", "1_0" and digits of other scripts.
NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def parse_numbers(fields: Iterable[str], place: str) -> list[float]:
    """Return every field as a finite number, or raise GarbledError."""
    numbers = []
    for field in fields:
        if not NUMBER.fullmatch(field.strip()) or not math.isfinite(number := float(field.strip())):
            raise GarbledError(f"{place}: {excerpt(field)} is not a number")
        numbers.append(number)
    return numbers
