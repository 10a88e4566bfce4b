"""The program file, as pydantic models. `docs/configuration.md` describes every key."""

from __future__ import annotations

import difflib
import re
from datetime import date
from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from quarterhour.schemas.vocabulary import CheckName, DeviceType, Severity, manufacturer_key


def nearest(word: str, known: list[str]) -> str:
    """A sentence that suggests the known word closest to a mistyped one."""
    close = difflib.get_close_matches(word, known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Use one of: {', '.join(known)}."


def check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        close = difflib.get_close_matches(name, sorted(available_timezones()), n=1, cutoff=0.75)
        raise ValueError(
            f"{name!r} is not a time zone. Use a name such as {[*close, 'America/New_York'][0]!r}"
        ) from None
    return name


def _check_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w .()&-]{0,79}", name):
        raise ValueError(f"{name!r} cannot be part of a topic. Use letters, digits, spaces, '.', '_' and '-'")
    return name


def _check_topic(topic: str) -> str:
    levels = topic.split("/")
    misplaced = any(("+" in level or "#" in level) and len(level) > 1 for level in levels) or "#" in levels[:-1]
    if misplaced or not topic or "\0" in topic:
        raise ValueError(f"{topic!r} is not an MQTT topic filter. '+' stands for one level, and '#' only for the last")
    return topic


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


Zone = Annotated[str, AfterValidator(check_zone)]
Name = Annotated[str, AfterValidator(_check_name)]
Text = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(gt=0, le=1)]
DateOrder = Literal["mdy", "dmy"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)


class Source(Section):
    """One feed: where it arrives, and how to read it."""

    name: Name
    connector: str
    files: Annotated[tuple[Text, ...], BeforeValidator(_as_list)] = ()
    topic: Annotated[str, AfterValidator(_check_topic)] | None = None
    device_id_level: Annotated[int, Field(ge=1)] | None = None
    manufacturer: Text | None = None
    device_type: DeviceType | None = None
    timezone: Zone | None = None
    date_order: DateOrder | None = None
    connected_load_kw: Positive | None = None
    max_age_hours: Positive | None = None
    columns: dict[str, str] = {}
    values: dict[str, dict[str, str | bool]] = {}
    interval_minutes: Annotated[float, Field(ge=1 / 60, le=1440)] | None = None
    timestamp_marks: Literal["start", "end"] = "start"
    absent: Literal["missing", "zero"] = "missing"
    max_gap_hours: Annotated[float, Field(gt=0, le=744)] = 72
    rule: Literal["auto", "reported_action", "ambient_vs_setpoint", "power_on"] = "auto"
    mode_aware: bool = True
    max_hold_on_hours: Annotated[float, Field(gt=0, le=1e6)] = 72
    max_hold_off_hours: Annotated[float, Field(gt=0, le=1e6)] = 720

    def is_stale(self, latest: int | None, now: int) -> bool:
        """Both times are milliseconds since 1970."""
        return self.max_age_hours is not None and now - (latest or 0) > self.max_age_hours * 3_600_000


class Waiver(Section):
    check: str
    manufacturer: Text | None = None
    source: str | None = None
    first_day: date | None = Field(None, alias="from")
    last_day: date | None = Field(None, alias="to")
    reason: Text

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.first_day and self.last_day and self.first_day > self.last_day:
            raise ValueError("'from' is after 'to'. Swap them")
        return self

    def applies_on(self, day: date) -> bool:
        return (self.first_day or date.min) <= day <= (self.last_day or date.max)

    def covers(self, check: str, manufacturer: str | None, source: str | None, day: date) -> bool:
        maker = not self.manufacturer or manufacturer_key(self.manufacturer) == manufacturer_key(manufacturer or "")
        return check == self.check and maker and self.source in (None, source) and self.applies_on(day)


_MAX_KW = {"thermostat": 150.0, "hpwh": 15.0, "window_ac": 10.0, "mini_split": 25.0, "meter": 50_000.0}


class Thresholds(Section):
    max_kw: dict[DeviceType, Positive] = {}
    zero_runtime_devices: Annotated[int, Field(ge=1)] = 5
    zero_runtime_outdoor_f: float = 85
    zero_runtime_peer_share: Share = 0.5
    beyond_setpoint_f: Positive = 2
    rejected_share: Share = 0.01
    partial_day_hours: Annotated[float, Field(gt=0, le=23)] = 20
    offline_share: Share = 0.2
    stuck_hours: Annotated[float, Field(ge=1, le=24)] = 20

    def kw_limit(self, device_type: DeviceType) -> float:
        return self.max_kw.get(device_type, _MAX_KW[device_type])


class Suite(Section):
    """A user's own Great Expectations suite, saved as JSON."""

    name: Name
    file: Path
    table: Literal["device_days", "manufacturer_days"] = "device_days"
    severity: Severity = Severity.WARNING
    action: str = "Review these devices against the program's own rule."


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
    to: Annotated[tuple[Address, ...], BeforeValidator(_as_list), Field(min_length=1)]
    when: Literal["always", "change"] = "always"
    attempts: Annotated[int, Field(ge=1, le=10)] = 3
    retry_seconds: Annotated[float, Field(ge=0, le=600)] = 2

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.password_env) != bool(self.username):
            raise ValueError("'username' and 'password_env' go together")
        return self


class Baseline(Section):
    """A day-matching baseline. `docs/impacts.md` describes each key."""

    days: Annotated[int, Field(ge=1, le=60)] = 10
    highest: Annotated[int, Field(ge=1)] | None = None
    weekend_days: Annotated[int, Field(ge=1, le=30)] | None = None
    day_types: Literal["weekdays", "all"] = "weekdays"
    lookback_days: Annotated[int, Field(ge=1, le=366)] = 366
    adjustment: Literal["none", "additive", "ratio", "dynamic"] = "none"
    adjustment_starts_minutes_before: Annotated[int, Field(ge=15, le=720, multiple_of=15)] = 120
    adjustment_minutes: Annotated[int, Field(ge=15, le=720, multiple_of=15)] = 60
    least_adjustment: float | None = None
    most_adjustment: float | None = None
    floor_at_zero: bool = False
    positive_hours_only: bool = False
    cap_at_highest_load: bool = False

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.adjustment_minutes > self.adjustment_starts_minutes_before:
            raise ValueError("the adjustment window reaches into the event. Start it earlier, or shorten it")
        if (self.highest or 0) > min(self.days, self.weekend_days or self.days):
            raise ValueError("'highest' is more than the days that it chooses from")
        if (
            self.least_adjustment is not None
            and self.most_adjustment is not None
            and self.least_adjustment > self.most_adjustment
        ):
            raise ValueError("'least_adjustment' is above 'most_adjustment'. Swap them")
        return self


Dollars = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Impacts(Section):
    shutdown_days: tuple[date, ...] = ()
    iso_ne_adjustment: Literal["hour", "quarter-hour"] = "hour"
    summer_dollars_per_kw: Dollars = 35
    winter_dollars_per_kw: Dollars = 25
    weekend_dollars_per_kw: Dollars = 10
    elrp_dollars_per_kwh: Dollars = 2
    summer_months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = (5, 6, 7, 8, 9, 10)
    methods: dict[Name, Baseline] = {}


class Program(Section):
    """A demand-response program. Paths are relative to `folder`, where its file lies."""

    name: Text
    timezone: Zone
    store: Path = Path("store")
    enrollment: Path | None = None
    models: Path | None = None
    events: Path | None = None
    date_order: DateOrder | None = None
    manufacturers: Annotated[tuple[Text, ...], BeforeValidator(_as_list)] = ()
    contacts: dict[str, str] = {}
    sources: Annotated[tuple[Source, ...], Field(min_length=1)]
    waivers: tuple[Waiver, ...] = ()
    thresholds: Thresholds = Thresholds()
    suites: tuple[Suite, ...] = ()
    impacts: Impacts = Impacts()
    mqtt: Mqtt | None = None
    email: Email | None = None
    _file: Path = Path("program.toml")

    @property
    def file(self) -> Path:
        return self._file

    @property
    def folder(self) -> Path:
        return self._file.absolute().parent

    @property
    def check_names(self) -> list[str]:
        return [*map(str, CheckName), *(suite.name for suite in self.suites)]

    def located_at(self, file: Path) -> Self:
        """This program as read from `file`, with its sources' defaults filled in."""
        sources = tuple(
            s.model_copy(
                update={"timezone": s.timezone or self.timezone, "date_order": s.date_order or self.date_order}
            )
            for s in self.sources
        )
        program = self.model_copy(update={"sources": sources})
        program._file = file
        return program

    def path(self, relative: Path) -> Path:
        return self.folder / relative.expanduser()

    @property
    def reference_files(self) -> list[Path]:
        named = (self.enrollment, self.models, self.events, *(suite.file for suite in self.suites))
        return [self.path(path) for path in named if path]

    def source(self, name: str) -> Source:
        return next(source for source in self.sources if source.name == name)
