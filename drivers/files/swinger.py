"""The run folders of IV Swinger 2: a curve, its raw counts and its sensors' readings, named by one stamp."""

import re
from datetime import datetime
from pathlib import Path

from drivers.files.facts import Pair, find_pairs

_NAME = re.compile(r"(iv_swinger2|adc_pairs|run_info|sensor_info)_(\d{6}_\d\d_\d\d_\d\d)\.(?:csv|txt)")
_LONGEST_INFO = 2**16


def run_file(path: Path) -> Path | None:
    """Return the file that stands for the run that `path` is of: its curve, or its counts if it failed."""
    match = _NAME.fullmatch(path.name)
    if match is None:
        return None
    files = (path.with_name(f"{kind}_{match[2]}.csv") for kind in ("iv_swinger2", "adc_pairs"))
    return next((file for file in files if file.exists()), None)


def has_failed(path: Path) -> bool:
    match = _NAME.fullmatch(path.name)
    return match is not None and match[1] == "adc_pairs"


def run_time(path: Path) -> datetime | None:
    """Return the local time in a run file's name, without a zone."""
    match = _NAME.fullmatch(path.name)
    try:
        return datetime.strptime(match[2], "%y%m%d_%H_%M_%S") if match else None
    except ValueError:
        return None


def run_pairs(path: Path) -> list[Pair]:
    """Return what the name and the info file of a run say, or nothing for any other file."""
    time = run_time(path)
    if time is None:
        return []
    pairs = [Pair("time", time.isoformat(), 1)]
    for kind in ("run_info", "sensor_info"):
        info = path.with_name(f"{kind}_{time:%y%m%d_%H_%M_%S}.txt")
        if info.is_file():
            with info.open(encoding="utf-8-sig", errors="replace") as stream:
                lines = stream.read(_LONGEST_INFO).splitlines()
            return pairs + find_pairs([(1, line) for line in lines if not line.startswith("#")])
    return pairs
