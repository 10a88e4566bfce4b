"""The servers that a program talks to."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from quarterhour.schemas.program.fields import Positive, Section, Text, as_list


class Mqtt(Section):
    host: Text = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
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
    if not re.fullmatch(r"[^\s@<>,]+@[^\s@<>,]+|[^\r\n<>]*<[^\s@<>,]+@[^\s@<>,]+>", address):
        raise ValueError(f"{address!r} is not one mail address. Write it as name@example.org")
    return address


Address = Annotated[str, AfterValidator(_check_address)]


class Email(Section):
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
