"""The `[mqtt]` table of the site file."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from agent.config.names import check_name
from drivers.validation import Table

_File = Annotated[Path, Field(strict=False)]


class MqttSettings(Table, hide_input_in_errors=True):
    """How to reach the broker, and what to publish there. It holds no secret, only where they are."""

    host: str = "localhost"
    port: int | None = Field(default=None, ge=1, le=65535)
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keepalive: int = Field(default=30, ge=1, le=3600)
    client_id: str | None = Field(default=None, pattern=r"^[!-~]{1,128}$")
    tls: bool = False
    ca_file: _File | None = None
    cert_file: _File | None = None
    key_file: _File | None = None
    username: str | None = Field(default=None, min_length=1, max_length=1024)
    password_file: _File | None = None
    password_credential: str | None = Field(default=None, pattern=r"^\w[\w.-]*$")
    commands: bool = False
    home_assistant: bool = False
    discovery_prefix: str = "homeassistant"
    thin_edge: bool = False

    @field_validator("host")
    @classmethod
    def _bare_host(cls, host: str) -> str:
        # The value is not repeated: a URL may hold a password.
        if (
            not host
            or host.count(":") == 1
            or any(c in "/@" or not c.isprintable() or c == " " for c in host)
        ):
            raise ValueError(
                "give a host name or address alone; port, tls and username are keys of their own"
            )
        return host

    @field_validator("protocol", mode="before")
    @classmethod
    def _unquoted_five(cls, protocol: object) -> object:
        return "5" if protocol == 5 else protocol

    @field_validator("ca_file", "cert_file", "key_file", "password_file")
    @classmethod
    def _beside_site_file(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        return path and Path((info.context or {}).get("folder", ""), path)

    @field_validator("discovery_prefix")
    @classmethod
    def _topic_levels(cls, prefix: str) -> str:
        return "/".join(map(check_name, prefix.split("/")))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password_file and self.password_credential:
            raise ValueError("give password_file or password_credential, not both")
        if (self.password_file or self.password_credential) and not self.username:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.encrypted and not self.tls and "tls" in self.model_fields_set:
            raise ValueError("ca_file and cert_file have no use with tls = false")
        return self

    @property
    def encrypted(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @property
    def tcp_port(self) -> int:
        return self.port or (8883 if self.encrypted else 1883)

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.tcp_port}" if ":" in self.host else f"{self.host}:{self.tcp_port}"

    def warnings(self) -> list[str]:
        """Return what is allowed but unwise."""
        found = []
        if self.username and not self.encrypted:
            found.append(f"The credentials go to {self.address} without TLS; set tls = true.")
        if self.commands and not (self.username or self.cert_file):
            found.append("Commands are on and the broker asks for no login: anyone on it can shelve alarms.")
        return found
