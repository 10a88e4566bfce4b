"""The settings of the servers that a program talks to. A key that ends in `_env` names an environment variable."""

from __future__ import annotations

import os
import re
from datetime import date
from email.utils import quote
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import Positive, Section, Text, as_list


class Mqtt(Section):
    """The broker that `stream` subscribes to. `docs/streaming.md` describes each key."""

    host: Text = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    transport: Literal["tcp", "websockets"] = "tcp"
    path: Annotated[str, Field(pattern=r"^/\S*$")] = "/mqtt"
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    username: str | None = None
    password_env: str | None = None
    client_id: Text | None = None
    lateness_seconds: Annotated[float, Field(ge=0, le=86_400)] = 60
    max_clock_lead_minutes: Positive = 60
    silence_minutes: Positive = 90
    metrics_host: str = "127.0.0.1"
    metrics_port: Annotated[int, Field(ge=1, le=65535)] | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.tls and (self.ca_file or self.cert_file):
            raise ValueError("certificates are given but TLS is off. Add tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("'key_file' needs 'cert_file'")
        if self.password_env and not self.username:
            raise ValueError("'password_env' needs 'username'")
        return self


def _check_address(address: str) -> str:
    """Accept one mail address. A display name with punctuation, as in "Smith, Jo <jo@example.org>", is quoted."""
    if not re.fullmatch(r"[^\s@<>,]+@[^\s@<>,]+|[^\r\n<>]*<[^\s@<>,]+@[^\s@<>,]+>", address):
        raise ValueError(f"{address!r} is not one mail address. Write it as name@example.org")
    name, bracket, rest = address.partition("<")
    needs_quotes = bracket and re.search(r"[,;:@]", name) and not re.fullmatch(r'\s*".*"\s*', name)
    return f'"{quote(name.strip())}" <{rest}' if needs_quotes else address


Address = Annotated[str, AfterValidator(_check_address)]


class Email(Section):
    """The SMTP server that mails the report. `docs/operations.md` describes each key."""

    host: Text
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    ca_file: Path | None = None
    username: str | None = None
    password_env: str | None = None
    sender: Address
    to: Annotated[tuple[Address, ...], BeforeValidator(as_list), Field(min_length=1)]
    when: Literal["always", "change"] = "always"
    attempts: Annotated[int, Field(ge=1, le=10)] = 3
    retry_seconds: Annotated[float, Field(ge=0, le=600)] = 2

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.password_env) != bool(self.username):
            raise ValueError("'username' and 'password_env' go together")
        return self


def read_secret(variable: str | None) -> str | None:
    """The value of the environment variable that a key names, or None if the key is not given."""
    if variable and variable not in os.environ:
        raise QuarterhourError(f"the variable {variable} is not set", "Set it where Quarterhour runs.")
    return os.environ[variable] if variable else None


class Fetch(Section):
    """The server that a source's files are fetched from. `docs/unattended.md` describes each key."""

    url: str
    key_file: Path | None = None
    key_passphrase_env: str | None = None
    password_env: str | None = None
    known_hosts: Path | None = None
    endpoint: str | None = None
    region: Text = "us-east-1"
    access_key_env: str | None = None
    secret_key_env: str | None = None
    client_id_env: str | None = None
    token_file: Path | None = None
    first_day: date | None = Field(None, alias="from")
    overlap_days: Annotated[int, Field(ge=1, le=30)] = 3
    pgp_key_file: Path | None = None
    pgp_passphrase_env: str | None = None
    timeout_seconds: Annotated[float, Field(gt=0, le=600)] = 30
    max_minutes: Annotated[float, Field(gt=0, le=1440)] = 60
    max_megabytes: Positive = 4096
    attempts: Annotated[int, Field(ge=1, le=10)] = 3

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        url, endpoint = urlsplit(self.url), urlsplit(self.endpoint or "https://")
        if url.password or endpoint.password:
            raise ValueError("a URL holds a password. Put it in a variable, and name that in a key that ends in _env")
        if url.scheme not in _REQUIRED_KEYS:
            raise ValueError("'url' must begin with sftp://, s3:// or ecobee://")
        for keys in _REQUIRED_KEYS[url.scheme]:
            if not any(getattr(self, key) for key in keys):
                raise ValueError(f"{url.scheme}:// needs {' or '.join(map(repr, keys))}")
        has_wildcard_in_folder = re.search(r"[*?\[].*/", self.path)
        if url.scheme != "ecobee" and (not url.hostname or has_wildcard_in_folder):
            raise ValueError("'url' needs a host or a bucket, and may have wildcards only in its last part")
        if url.scheme == "sftp" and not (url.username and url.port != 0):
            raise ValueError("'url' needs a user, as in sftp://utility@host/outgoing/*")
        is_local = endpoint.hostname in ("127.0.0.1", "localhost", "::1")
        allowed_schemes = ("https", "http") if is_local or url.scheme == "s3" else ("https",)
        if endpoint.scheme not in allowed_schemes:
            raise ValueError("'endpoint' must begin with https://")
        return self

    @property
    def path(self) -> str:
        """All of the URL that follows the host. A question mark in it is a wildcard, and begins no query."""
        return "/" + self.url.partition("://")[2].partition("/")[2]


# By scheme, the keys that a fetch needs. One key of each inner list must be given.
_REQUIRED_KEYS = {
    "sftp": [["key_file", "password_env"], ["known_hosts"]],
    "s3": [["access_key_env"], ["secret_key_env"]],
    "ecobee": [["client_id_env"], ["token_file"]],
}


class Postgres(Section):
    """The warehouse table that each backfill keeps equal to the published intervals."""

    url_env: Text
    table: Annotated[str, Field(pattern=r"^([A-Za-z_]\w{0,50}\.)?[A-Za-z_]\w{0,50}$")] = "intervals"
