"""Lists the data files among the paths that the user gave."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from drivers.files import swinger
from drivers.files.records import DataFileError

_DATA_NAME = re.compile(
    r"(?![.~]).*\.((csv|tsv|txt|dat|log|tab|asc|iv)(\.(gz|bz2|xz))?|xls[xm]?)", re.IGNORECASE
)


class DataFile(NamedTuple):
    path: Path
    size: int
    folder: Path | None  # the one that the user gave, if the file was found and not named


def list_files(paths: Sequence[Path]) -> list[DataFile]:
    """List files in the order given, and those of a folder and below by name."""
    files: list[DataFile] = []
    runs: set[Path] = set()
    try:
        for given in paths:
            folder = given if given.is_dir() else None
            found = list(_walk(given)) if folder else [given]
            if not found:
                raise DataFileError(f"{given}: holds no data files (.csv, .tsv, .txt, .dat, .csv.gz, .xlsx)")
            for path in found:
                size, run = path.stat().st_size, swinger.run_file(path)
                if run is None:
                    files.append(DataFile(path, size, folder))
                elif run not in runs:
                    runs.add(run)
                    files.append(DataFile(run, run.stat().st_size, folder))
    except OSError as error:
        raise DataFileError(f"{error.filename}: {error.strerror}") from error
    return files


def _walk(top: Path) -> Iterator[Path]:
    for folder, below, names in os.walk(top, onerror=_raise):
        below[:] = sorted((name for name in below if not name.startswith((".", "__"))), key=_naturally)
        paths = (Path(folder, name) for name in sorted(names, key=_naturally) if _DATA_NAME.fullmatch(name))
        yield from (path for path in paths if path.is_file())


def _raise(error: OSError) -> None:
    raise error


def _naturally(name: str) -> list[str]:
    """Order curve2 before curve10."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", name.casefold())] + [
        name
    ]
