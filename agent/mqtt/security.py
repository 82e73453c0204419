"""Passwords and certificates, read afresh for each connection so that they can be replaced under a daemon."""

import os
import ssl
from pathlib import Path

from agent.config.mqtt import MqttSettings
from agent.system.errors import UsageError

_LONGEST_PASSWORD = 65535  # bytes, in MQTT


class SecretError(UsageError):
    """A password or certificate cannot be used. The message names the file and never its content."""


def check_files(settings: MqttSettings) -> None:
    """Raise SecretError unless every file that the settings name can be used."""
    read_password(settings)
    tls_context(settings)


def read_password(settings: MqttSettings) -> str | None:
    """Return the broker's password, if there is one."""
    if settings.password_credential:
        # Outside the service, as in `sudo ivwatch check`, the credential is read from where systemd gets it.
        folder = os.environ.get("CREDENTIALS_DIRECTORY") or "/etc/credstore"
        key, path = "password_credential", Path(folder, settings.password_credential)
    elif settings.password_file:
        key, path = "password_file", settings.password_file
    else:
        return None
    try:
        password = _read(key, path).decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise SecretError(f"mqtt.{key}: {path} is not UTF-8 text") from None
    if not password or "\n" in password or len(password.encode()) > _LONGEST_PASSWORD:
        raise SecretError(f"mqtt.{key}: {path} must hold the password alone, on one line")
    return password


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    """Return a context that verifies the broker's certificate and name, or None without TLS."""
    if not settings.encrypted:
        return None
    # The ssl module does not say which file it missed.
    for key in ("ca_file", "cert_file", "key_file"):
        if path := getattr(settings, key):
            _read(key, path)
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError:
        raise SecretError(f"mqtt.ca_file: {settings.ca_file} holds no PEM certificate") from None
    # Python 3.13 would refuse the home-made authorities of most brokers, for want of optional extensions.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.cert_file:
        try:
            # Without a passphrase OpenSSL would wait for one on the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError:
            raise SecretError(
                f"mqtt.cert_file: {settings.cert_file} and {settings.key_file or 'the key in it'} are not "
                "a PEM certificate and its unencrypted key"
            ) from None
    return context


def _read(key: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(2 * _LONGEST_PASSWORD)
    except OSError as error:
        raise SecretError(f"mqtt.{key}: cannot read {path}: {error.strerror}") from None
