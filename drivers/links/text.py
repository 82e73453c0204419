"""Numbers in the replies of text protocols."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

from drivers.failures import GarbledError, excerpt

# Narrower than float(), which also takes "nan", "1_0" and digits of other scripts.
NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_NUMERALS = re.compile(r"[0-9eE.+ -]*")


def parse_numbers(fields: Sequence[str], place: str) -> list[float]:
    """Return every field as a finite number, or raise GarbledError."""
    # A sweep has hundreds of fields. Of these characters, float() takes just what NUMBER matches.
    if _NUMERALS.fullmatch("".join(fields)):
        with suppress(ValueError):
            if math.isfinite(sum(numbers := list(map(float, fields)))):
                return numbers
    numbers = []
    for field in fields:
        if not NUMBER.fullmatch(field.strip()) or not math.isfinite(number := float(field.strip())):
            raise GarbledError(f"{place}: {excerpt(field)} is not a number")
        numbers.append(number)
    return numbers
