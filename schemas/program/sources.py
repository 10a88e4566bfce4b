"""Where data comes from, when it is due, and what is taken out."""

from __future__ import annotations

import fnmatch
import math
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from quarterhour.schemas.program.fields import (
    Dated,
    DateOrder,
    Name,
    Positive,
    Section,
    Text,
    Zone,
    as_list,
    check_topic,
)
from quarterhour.schemas.program.servers import Fetch
from quarterhour.schemas.vocabulary import DeviceType

# `clock.py` is not used here, because the process that talks to the broker must start without loading NumPy.
MILLISECONDS_PER_HOUR = 3_600_000
EARLIEST_SEASON_YEAR = 2000


class Source(Section):
    """One feed of telemetry: where it arrives, and how to read it. `docs/configuration.md` describes each key."""

    name: Name
    connector: str
    files: Annotated[tuple[Text, ...], BeforeValidator(as_list)] = ()
    topic: Annotated[str, AfterValidator(check_topic)] | None = None
    fetch: Fetch | None = None
    device_id: Annotated[Text | None, Field(coerce_numbers_to_str=True)] = None
    day: date | None = Field(None, alias="date")
    device_id_level: Annotated[int, Field(ge=1)] | None = None
    manufacturer: Text | None = None
    device_type: DeviceType | None = None
    timezone: Zone | None = None
    date_order: DateOrder | None = None
    connected_load_kw: Positive | None = None
    temperature_curve: Literal["central_ac", "room_ac"] | None = None
    rated_at_f: Annotated[float, Field(ge=60, le=120)] = 95
    lag_days: Annotated[int, Field(ge=0, le=366)] = 0
    id_prefix: Annotated[str, Field(max_length=40)] = ""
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

    def hours_overdue(self, latest: int | None, now: int) -> float:
        """The hours by which the newest record is older than `max_age_hours`. Times are milliseconds since 1970."""
        return (now - (latest or 0)) / MILLISECONDS_PER_HOUR - (self.max_age_hours or math.inf)

    def is_stale(self, latest: int | None, now: int) -> bool:
        return self.hours_overdue(latest, now) > 0


class SeasonDates(Dated):
    """The days on which the program expects data."""

    first_day: date = Field(alias="from")
    last_day: date = Field(alias="to")

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if self.first_day.year < EARLIEST_SEASON_YEAR:
            raise ValueError(f"a season cannot begin before {EARLIEST_SEASON_YEAR}")
        return self


class Exclusion(Dated):
    """Takes out the records that match all of its keys."""

    reason: Text
    source: str | None = None
    file: Text | None = None
    device_id: Annotated[Text | None, Field(coerce_numbers_to_str=True)] = None

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not (self.source or self.file or self.device_id or self.first_day or self.last_day):
            raise ValueError("this would take every record out. Give 'source', 'file', 'device_id', 'from' or 'to'")
        return self

    @property
    def is_of_whole_files(self) -> bool:
        """True if no device or day narrows the exclusion, so that it takes out all of each matching file."""
        return not (self.device_id or self.first_day or self.last_day)

    def matches_input(self, source: str, file: str | None) -> bool:
        """True if the `source` and `file` keys match a file, or with None the source's MQTT messages.

        A file matches by its path or by its name alone. A member of a zip file also matches by the zip file's.
        """
        if self.source not in (None, source):
            return False
        if self.file is None or file is None:
            return self.file is None
        names = {name for path in (file, *file.split("!", 1)) for name in (path, path.rpartition("/")[2])}
        return any(name == self.file or fnmatch.fnmatchcase(name, self.file) for name in names)
