"""Which broker to reach and how to log in there, and the ways in which that fails.

Passwords and certificates are read afresh for each connection, so that they can be replaced under a daemon.
This module does without paho, since checking a site file needs it.
"""

import os
import re
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from drivers.errors import InputError
from drivers.validation import Table

_LONGEST_PASSWORD = 65535  # bytes, in MQTT
_CERTIFICATE = re.compile("-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)
_File = Annotated[Path, Field(strict=False)]


class BrokerError(Exception):
    """The connection failed or ended. The message is the cause, and holds no secret."""


class UnreachableError(BrokerError):
    """Nothing answers at the address, or nothing that speaks MQTT."""


class DroppedError(BrokerError):
    """The broker hung up."""


class LoginError(BrokerError):
    """Trying again will not help until someone changes a password or a certificate."""


class LoginFileError(LoginError, InputError):
    """The file that a key names cannot be used. The text names the file and never its content."""

    def __init__(self, key: str, text: str) -> None:
        super().__init__(f"{key}: {text}")
        self.key = key
        self.text = text


class Login(Table, hide_input_in_errors=True):
    """The keys of a login, in `[mqtt]` and in a device's table. They say where the secrets are."""

    tls: bool = False
    ca_file: _File | None = None
    cert_file: _File | None = None
    key_file: _File | None = None
    username: str | None = Field(default=None, min_length=1, max_length=1024)
    password_file: _File | None = None
    password_credential: str | None = Field(default=None, pattern=r"^\w[\w.-]*$")

    @field_validator("ca_file", "cert_file", "key_file", "password_file")
    @classmethod
    def _beside_site_file(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        return path and Path((info.context or {}).get("folder", ""), path)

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
    def is_exposed(self) -> bool:
        """Whether credentials go over the network in the clear."""
        return bool(self.username) and not self.encrypted

    @property
    def usual_port(self) -> int:
        return 8883 if self.encrypted else 1883


@dataclass(frozen=True, kw_only=True)
class Broker:
    """All that it takes to connect to a broker."""

    host: str
    port: int
    login: Login
    protocol: str  # "5", "3.1.1" or "auto"
    keepalive: int  # s
    answer_timeout: float  # s
    connect_timeout: float = 5.0  # s
    may_be_pinned: bool = False  # the very certificate that is in `ca_file` counts under any name
    key_prefix: str = ""  # what stands before a key of the login in an error

    def read_secrets(self, pinned: bool = False) -> tuple[str | None, ssl.SSLContext | None]:
        """Return the password and the TLS context, where there are any; or raise LoginFileError."""
        try:
            password, context = _read_password(self.login), _tls_context(self.login)
            if pinned and context and self.login.ca_file:
                _pin(context, self.login.ca_file)
        except LoginFileError as error:
            raise LoginFileError(self.key_prefix + error.key, error.text) from None
        return password, context


def unusable_files(settings: Login) -> list[LoginFileError]:
    """Return what is wrong with the files, as far as that shows outside the service and its credentials."""
    errors = []
    outside = settings.password_credential and "CREDENTIALS_DIRECTORY" not in os.environ
    for load in (_tls_context,) if outside else (_read_password, _tls_context):
        try:
            load(settings)
        except LoginFileError as error:
            errors.append(error)
    return errors


def _read_password(settings: Login) -> str | None:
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
        raise LoginFileError(key, f"{path} is not UTF-8 text") from None
    if not password or "\n" in password or len(password.encode()) > _LONGEST_PASSWORD:
        raise LoginFileError(key, f"{path} must hold the password alone, on one line")
    return password


def _tls_context(settings: Login) -> ssl.SSLContext | None:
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
        raise LoginFileError("ca_file", f"{settings.ca_file} holds no PEM certificate") from None
    # Python 3.13 would refuse the home-made authorities of most brokers, for want of optional extensions.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.cert_file:
        try:
            # Without a passphrase OpenSSL would wait for one on the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError:
            raise LoginFileError(
                "cert_file",
                f"{settings.cert_file} and {settings.key_file or 'the key in it'} are not "
                "a PEM certificate and its unencrypted key",
            ) from None
    return context


def _pin(context: ssl.SSLContext, path: Path) -> None:
    """Have the context accept only the very certificates in this file, but under any name.

    The certificate is verified as ever. That it is this very one stands in for the check of its name.
    """
    texts = _CERTIFICATE.findall(_read("ca_file", path).decode("latin-1"))
    pinned = set(map(ssl.PEM_cert_to_DER_cert, texts))

    class PinnedSocket(ssl.SSLSocket):
        def do_handshake(self, block: bool = False) -> None:
            super().do_handshake(block)
            if self.getpeercert(binary_form=True) not in pinned:
                self.close()
                raise LoginError(f"ca_file: the broker's certificate is for another name, and not in {path}")

    context.check_hostname = False
    context.sslsocket_class = PinnedSocket


def _read(key: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(2 * _LONGEST_PASSWORD)
    except OSError as error:
        raise LoginFileError(key, f"cannot read {path}: {error.strerror}") from None
