"""The `[storage]` table of the site file."""

from pydantic import Field

from drivers.validation import Table


class StorageSettings(Table):
    """How much history is kept."""

    max_megabytes: float = Field(default=500, ge=1)
    verdict_days: float = Field(default=730, gt=0)
    sweep_days: float = Field(default=90, gt=0)
    event_days: float = Field(default=3650, gt=0)  # also for the curves behind alarms
    max_backlog: int = Field(default=10_000, ge=1)  # verdicts that wait for the broker
