"""The keys of a `folder` device."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from drivers.driver import Context, Driver, Role
from drivers.files.options import ReadOptions, zone_named

if TYPE_CHECKING:
    from drivers.tracers.folder.inbox import FolderInbox

_TEXT_FILES = ("csv", "tsv", "txt", "dat", "tab", "asc", "iv", "json")
_DATA_FILES = (*(f"*.{end}" for end in (*_TEXT_FILES, "xlsx", "xlsm")), "*.csv.gz")
_LINK_KEYS = {"baud", "parity", "stop_bits", "timeout"}
_Text = Annotated[str, Field(min_length=1)]


class FolderDriver(Driver):
    port: str = Field(alias="path")
    files: list[_Text] = Field(default_factory=lambda: list(_DATA_FILES), min_length=1)
    settle: float = Field(default=5.0, ge=0, le=3600)  # s without a change, after which a file is whole

    # These are the flags of the commands that read files.
    voltage_column: _Text | None = None
    current_column: _Text | None = None
    time_column: _Text | None = None
    irradiance_column: _Text | None = None
    temperature_column: _Text | None = None
    array_column: _Text | None = None
    curve_column: _Text | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    encoding: _Text | None = None
    separator: _Text | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: _Text | None = None

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str, info: ValidationInfo) -> str:  # type: ignore[override]
        if not port or not port.isprintable() or "://" in port or port.startswith("\\\\"):
            raise ValueError("must be a folder on this computer; mount a network share first")
        return str(Path((info.context or {}).get("folder", ""), port).absolute())

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        zone_named(name)
        return name

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if keys := _LINK_KEYS & self.model_fields_set:
            raise ValueError(f"a folder has no link: drop {' and '.join(sorted(keys))}")
        return self

    def roles(self) -> set[Role]:
        return {"tracer"}

    def delivers(self) -> bool:
        return True

    def _read_options(self) -> ReadOptions:
        given = self.model_dump(include={each.name for each in fields(ReadOptions)}, exclude_none=True)
        if self.timezone:
            given["timezone"] = zone_named(self.timezone)
        return ReadOptions(**given)

    def open(self, context: Context) -> "FolderInbox":
        # Validating a site file must not pay for importing the reader of files.
        from drivers.tracers.folder.inbox import FolderInbox

        return FolderInbox(Path(self.port), self.files, self.settle, self._read_options(), context)
