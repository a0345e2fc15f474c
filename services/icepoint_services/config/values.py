"""Kinds of value in the configuration, each checked as it is read."""

import ipaddress
import socket
import ssl
from pathlib import Path
from typing import Annotated, NamedTuple, Self
from urllib.parse import SplitResult, urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    SecretStr,
    ValidationInfo,
    model_validator,
)

from icepoint.times import parse_duration_ms


class Address(NamedTuple):
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def from_here(self) -> "Address":
        """Where a client on this machine reaches a server that listens on this address."""
        return Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host), self.port)

    def listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        return socket.create_server(self, family=family)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _address(value: object) -> object:
    if isinstance(value, Address):
        return value
    host, _, port = str(value).rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError(f'{value!r} is not an address. Write host and port, as "127.0.0.1:1883".')
    return Address(host.strip("[]"), int(port))


def _path(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"There is no file {path}. Paths are relative to the configuration.")
    return path


def _names(value: object) -> object:
    # The environment has no lists.
    if isinstance(value, str):
        return [name.strip() for name in value.split(",") if name.strip()]
    return value


Listen = Annotated[Address, BeforeValidator(_address)]
DurationMs = Annotated[int, BeforeValidator(lambda value: parse_duration_ms(str(value)))]
RelativePath = Annotated[Path, AfterValidator(_path)]
ExistingFile = Annotated[RelativePath, AfterValidator(_existing)]
Names = Annotated[tuple[str, ...], BeforeValidator(_names)]


def split_url(url: SecretStr, schemes: tuple[str, ...], example: str) -> SplitResult:
    """Check a URL without quoting it, for it may hold a password."""
    try:
        parts = urlsplit(url.get_secret_value())
        if parts.scheme in schemes and parts.hostname and parts.port != 0:
            return parts
    except ValueError:
        pass
    starts = ", ".join(f"{scheme}://" for scheme in schemes)
    raise ValueError(f'This is not a usable URL. It starts with one of {starts} as in "{example}".')


def reveal(value: SecretStr | None, file: Path | None) -> str | None:
    """A secret, from its file if it has one."""
    if file is None:
        return value.get_secret_value() or None if value else None
    try:
        return file.read_text(encoding="utf-8-sig").strip("\r\n") or None
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise ValueError(f"Cannot read {file}: {cause}. Let Icepoint's user read it.") from None


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class Password(Section):
    password: SecretStr | None = None
    password_file: ExistingFile | None = None

    def reveal_password(self) -> str | None:
        return reveal(self.password, self.password_file)

    @model_validator(mode="after")
    def _readable(self) -> Self:
        self.reveal_password()
        return self


class Tls(Section):
    ca_file: ExistingFile | None = None
    cert_file: ExistingFile | None = None
    key_file: ExistingFile | None = None

    def tls_context(self) -> ssl.SSLContext:
        """Always verifies the server and its name. There is no switch to turn that off."""
        context = ssl.create_default_context(cafile=self.ca_file)
        if self.cert_file:
            # The empty password makes an encrypted key fail, rather than prompt a service.
            context.load_cert_chain(self.cert_file, self.key_file, password="")
        return context

    def check_tls(self, *, secure: bool) -> None:
        if not (self.ca_file or self.cert_file or self.key_file):
            return
        if not secure:
            raise ValueError("Certificates are set, but url is not TLS. Use mqtts:// or https://.")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file is set without cert_file. Give the certificate too.")
        try:
            self.tls_context()
        except OSError as error:
            raise ValueError(
                f"The certificate files cannot be loaded ({error}). They must be PEM, and the "
                "key must be unencrypted and belong to the certificate."
            ) from None
