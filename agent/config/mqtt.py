"""The `[mqtt]` table of the site file."""

from typing import Literal

from pydantic import Field, field_validator

from agent.config.names import check_name
from drivers.mqtt.login import Login


class MqttSettings(Login):
    """How to reach the broker, and what to publish there. It holds no secret, only where they are."""

    host: str = "localhost"
    port: int | None = Field(default=None, ge=1, le=65535)
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keepalive: int = Field(default=30, ge=1, le=3600)
    client_id: str | None = Field(default=None, pattern=r"^[!-~]{1,128}$")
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

    @field_validator("discovery_prefix")
    @classmethod
    def _topic_levels(cls, prefix: str) -> str:
        return "/".join(map(check_name, prefix.split("/")))

    @property
    def tcp_port(self) -> int:
        return self.port or self.usual_port

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.tcp_port}" if ":" in self.host else f"{self.host}:{self.tcp_port}"

    def warnings(self) -> list[str]:
        """Return what is allowed but unwise."""
        found = []
        if self.is_exposed:
            found.append(f"The credentials go to {self.address} without TLS; set tls = true.")
        if self.commands and not (self.username or self.cert_file):
            found.append("Commands are on and the broker asks for no login: anyone on it can shelve alarms.")
        return found
