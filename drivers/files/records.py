"""What a data file holds."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError


class DataFileError(InputError):
    """A file cannot be read, or could be read in two ways. The message names file, place and cause."""


@dataclass(slots=True)  # not frozen, which would make building one six times as slow
class Record:
    """One sweep, or one operating point if it has a single row. Empty cells are NaN."""

    voltage: NDArray[np.float64]  # V
    current: NDArray[np.float64]  # A
    place: str  # file and first line, for messages
    time: datetime | None = None  # always with a zone
    irradiance: float | None = None  # W/m²; the median where it is logged per point
    temperature: float | None = None  # °C
    irradiance_range: tuple[float, float] | None = None  # lowest and highest, where it varies in a sweep
    array: str | None = None
    curve: str | None = None  # what the file calls the sweep, or its string or input
    label: str | None = None
    flaw: str | None = None  # why this sweep is unusable, where the reader can tell
    file: str | None = None  # its path, as it was given or found in a folder
    string: tuple[str, ...] = ()  # all that the file says of its inverter and input: ("INV-2", "PV1")
