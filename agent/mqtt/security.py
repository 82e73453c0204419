"""The passwords and certificates of `[mqtt]`, with their errors as the user's mistakes."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager

from agent.config.tables import MqttSettings
from agent.system.errors import UsageError
from drivers.mqtt import login


class SecretError(UsageError):
    """A password or certificate cannot be used. The message names the file and never its content."""


def check_files(settings: MqttSettings) -> None:
    """Raise SecretError unless every file that the settings name can be used."""
    read_password(settings)
    tls_context(settings)


def read_password(settings: MqttSettings) -> str | None:
    with _blamed_on_the_table():
        return login.read_password(settings)


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    with _blamed_on_the_table():
        return login.tls_context(settings)


@contextmanager
def _blamed_on_the_table() -> Iterator[None]:
    try:
        yield
    except login.LoginError as error:
        raise SecretError(f"mqtt.{error}") from None
