"""The kinds of value that a program file has, each with its validation."""

from __future__ import annotations

import difflib
import re
from datetime import date
from functools import cache
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

LEAST_ZONE_SIMILARITY = 0.75  # from 0 to 1. A zone that is less like the mistyped name is not suggested


def suggest_known_word(word: str, known: list[str]) -> str:
    """A sentence that suggests the known word closest to a mistyped one."""
    close = difflib.get_close_matches(word, known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Use one of: {', '.join(known)}."


@cache
def find_zone(name: str) -> str | None:
    """A time zone's official spelling, from its name in any letter case. None if there is no such zone."""
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        return next((zone for zone in available_timezones() if zone.lower() == name.lower()), None) if name else None


def check_zone(name: str) -> str:
    if zone := find_zone(name):
        return zone
    close = difflib.get_close_matches(name, sorted(available_timezones()), n=1, cutoff=LEAST_ZONE_SIMILARITY)
    raise ValueError(f"{name!r} is not a time zone. Use a name such as {[*close, 'America/New_York'][0]!r}")


def _check_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w .()&-]{0,79}", name):
        raise ValueError(f"{name!r} cannot be part of a topic. Use letters, digits, spaces, '.', '_' and '-'")
    return name


def check_topic(topic: str) -> str:
    levels = topic.split("/")
    has_wildcard_inside_level = any(("+" in level or "#" in level) and len(level) > 1 for level in levels)
    if has_wildcard_inside_level or "#" in levels[:-1] or not topic or "\0" in topic:
        raise ValueError(f"{topic!r} is not an MQTT topic filter. '+' stands for one level, and '#' only for the last")
    return topic


def as_list(value: object) -> object:
    """Let a key that takes a list of texts be given a single text."""
    return [value] if isinstance(value, str) else value


Zone = Annotated[str, AfterValidator(check_zone)]
Name = Annotated[str, AfterValidator(_check_name)]
Text = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(gt=0, le=1)]
DateOrder = Literal["mdy", "dmy"]


class Section(BaseModel):
    """A section of the program file. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)


class Dated(Section):
    """A section that applies from one local day to another, both included. A missing end means no limit."""

    first_day: date | None = Field(None, alias="from")
    last_day: date | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.first_day and self.last_day and self.first_day > self.last_day:
            raise ValueError("'from' is after 'to'. Swap them")
        return self

    def applies_on(self, day: date) -> bool:
        return (self.first_day or date.min) <= day <= (self.last_day or date.max)
