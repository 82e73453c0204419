"""What the user can say about a data file where it does not say so itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo


@dataclass(frozen=True)
class ReadOptions:
    """Each field answers to the flag of the same name, which error messages name.

    A column is given by its header or its number from 1, optionally with a unit (`3:mA`), or as `none`.
    """

    voltage_column: str | None = None
    current_column: str | None = None
    time_column: str | None = None  # "Date+Clock" joins two columns
    irradiance_column: str | None = None
    temperature_column: str | None = None
    array_column: str | None = None
    curve_column: str | None = None
    label_column: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: tzinfo | None = None  # of times that state none
    start: datetime | None = None  # of the first row, in a file whose times have no date
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    # No flag, but the site file's `columns`: for each array that has them, the column of each role.
    arrays: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    site_zone: tzinfo | None = None  # no flag either: the site file's `timezone`

    @property
    def zone(self) -> tzinfo:
        return self.timezone or self.site_zone or UTC

    def column(self, role: str) -> str | None:
        """Return what the user gave for `--ROLE-column`."""
        flag: str | None = getattr(self, f"{role}_column")
        return flag


def zone_named(name: str) -> tzinfo:
    """Return the zone that a user has named. The ValueError of an unknown one is worded for them."""
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"there is no zone {name!r}; give one such as Europe/Berlin") from None
