"""A login at a broker: its keys, and the passwords and certificates that they name.

The files are read afresh for each connection, so that they can be replaced under a daemon.
"""

import os
import re
import ssl
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from drivers.validation import Table

_LONGEST_PASSWORD = 65535  # bytes, in MQTT
_CERTIFICATE = re.compile("-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)
_File = Annotated[Path, Field(strict=False)]


class LoginError(Exception):
    """The file that a key names cannot be used. The text names the file and never its content."""

    def __init__(self, key: str, text: str) -> None:
        super().__init__(f"{key}: {text}")
        self.key = key
        self.text = text


class Login(Table, hide_input_in_errors=True):
    """It holds no secret, only where they are."""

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


def unusable_files(settings: Login) -> list[LoginError]:
    """Return what is wrong with the files, as far as that shows outside the service and its credentials."""
    errors = []
    outside = settings.password_credential and "CREDENTIALS_DIRECTORY" not in os.environ
    for load in (tls_context,) if outside else (read_password, tls_context):
        try:
            load(settings)
        except LoginError as error:
            errors.append(error)
    return errors


def read_password(settings: Login) -> str | None:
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
        raise LoginError(key, f"{path} is not UTF-8 text") from None
    if not password or "\n" in password or len(password.encode()) > _LONGEST_PASSWORD:
        raise LoginError(key, f"{path} must hold the password alone, on one line")
    return password


def tls_context(settings: Login) -> ssl.SSLContext | None:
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
        raise LoginError("ca_file", f"{settings.ca_file} holds no PEM certificate") from None
    # Python 3.13 would refuse the home-made authorities of most brokers, for want of optional extensions.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.cert_file:
        try:
            # Without a passphrase OpenSSL would wait for one on the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError:
            raise LoginError(
                "cert_file",
                f"{settings.cert_file} and {settings.key_file or 'the key in it'} are not "
                "a PEM certificate and its unencrypted key",
            ) from None
    return context


def pinned_context(settings: Login) -> ssl.SSLContext:
    """Return a context for a broker whose own certificate is in `ca_file`, and may bear any name.

    The certificate is verified as ever. That it is this very one stands in for the check of its name.
    """
    context, path = tls_context(settings), settings.ca_file
    assert context
    assert path
    texts = _CERTIFICATE.findall(_read("ca_file", path).decode("latin-1"))
    pinned = set(map(ssl.PEM_cert_to_DER_cert, texts))

    class PinnedSocket(ssl.SSLSocket):
        def do_handshake(self, block: bool = False) -> None:
            super().do_handshake(block)
            if self.getpeercert(binary_form=True) not in pinned:
                self.close()
                raise LoginError(
                    "ca_file", f"the broker's certificate is for another name, and not in {path}"
                )

    context.check_hostname = False
    context.sslsocket_class = PinnedSocket
    return context


def _read(key: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(2 * _LONGEST_PASSWORD)
    except OSError as error:
        raise LoginError(key, f"cannot read {path}: {error.strerror}") from None
