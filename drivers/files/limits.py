"""Sizes past which a file is refused. Each is far above real use."""

POINTS = 100_000  # in one sweep
LINE = 8_000_000  # characters
LINES_ABOVE_TABLE = 1_000
LINES_BETWEEN_ROWS = 10_000  # of text, not counting empty ones
UNPACKED = 8 * 2**30  # bytes
# Measurements pack about ten to one. Small files are exempt, since they do no harm.
PACKING_RATIO = 200
PACKING_EXEMPT = 16 * 2**20
STRINGS = 100_000  # in one table
JSON = 64 * 2**20  # characters; it is held in memory
JSON_KEYS = 200  # that are read
WORKBOOK_ROWS = 2**20
OLD_WORKBOOK = 64 * 2**20  # bytes of an .xls, which is held in memory
WORKBOOK_PART = 64 * 2**20  # bytes of texts or styles, which are held in memory


def oversize(packed: int, unpacked: int) -> str | None:
    """Say which limit on size is passed, if any."""
    if unpacked > UNPACKED:
        return f"holds more than the limit of {UNPACKED // 2**30} GiB; split it"
    if unpacked > max(PACKING_EXEMPT, PACKING_RATIO * packed):
        return f"unpacks to more than {PACKING_RATIO} times its size, which is the limit"
    return None
