"""What a report says. `latest.json` is this model, and the page, the workbook and the mail are made from it."""

from __future__ import annotations

from datetime import date, datetime
from enum import StrEnum, auto
from typing import Literal

from pydantic import BaseModel, Field

from quarterhour.schemas.findings import Change, Finding, RowAccount


class Standard(StrEnum):
    """The minimum standards of a manufacturer's data."""

    RESOLUTION = "resolution of an hour or better"
    WHOLE_DAYS = "whole days"
    NON_EVENT_DAYS = "non-event days"
    REAL_RUNTIME = "real runtime"
    STABLE_IDS = "stable ids"
    UNAMBIGUOUS_TIMES = "unambiguous times"
    POWER_RULE = "known power rule"


class Score(BaseModel):
    standard: Standard
    passed: bool
    evidence: str
    ask: str | None = None  # what to ask the manufacturer for, if it failed


class DayState(StrEnum):
    GOOD = auto()
    PARTIAL = auto()
    ZERO = auto()
    HELD = auto()
    MISSING = auto()
    NOT_DUE_YET = auto()
    NOT_EXPECTED = auto()


class Manufacturer(BaseModel):
    name: str | None
    contact: str | None = None
    enrolled: int  # the most on any day, like `reporting`
    reporting: int
    scores: list[Score]  # none if it has sent nothing
    days: list[DayState] = Field(exclude=True)
    enrolled_by_day: list[int] = Field(exclude=True)
    reporting_by_day: list[int] = Field(exclude=True)


class Day(BaseModel):
    day: date
    is_event: bool
    enrolled: int
    reporting: int
    usable: int  # of those enrolled, or without an enrollment of those reporting


class LoadShape(BaseModel):
    """Mean kW per device in each local hour."""

    manufacturer: str | None
    device_type: str
    event_days: list[float | None]
    other_days: list[float | None]


class Readiness(BaseModel):
    start: datetime
    end: datetime
    dispatch_group: str | None
    devices: int
    with_event_day: int
    with_baseline: int  # the event day and ten baseline days


class HighLoad(BaseModel):
    manufacturer: str | None
    devices: int
    highest_kw: float


class Basis(BaseModel):
    """What one manufacturer's energy rests on. `next_step` names what would narrow its error most."""

    manufacturer: str | None
    kwh: float
    share_by_method: dict[str, float]
    default_rating_share: float
    next_step: Literal["running", "ratings", "curve", "calibrate", "meters"]


class Assumptions(BaseModel):
    kwh_by_method: dict[str, float]
    kwh_by_rating_source: dict[str, float]
    high_residential_loads: list[HighLoad]
    by_manufacturer: list[Basis] = []


class ShownWaiver(BaseModel):
    check: str
    manufacturer: str | None
    source: str | None
    first_day: date | None
    last_day: date | None
    reason: str


class ShownExclusion(BaseModel):
    source: str | None
    file: str | None
    device_id: str | None
    first_day: date | None
    last_day: date | None
    reason: str


class ReportedFinding(Finding):
    status: Literal["new", "ongoing", "resolved"] = "new"


class Report(BaseModel):
    program: str
    generated_at: datetime
    anonymized: bool = False
    last_sent: datetime | None
    usability: Literal["usable", "partly", "unusable"]  # of the latest day
    verdict: str
    has_enrollment: bool
    usable_share_latest: float | None
    usable_share_season: float | None
    intervals_passed: int
    intervals_held: int
    findings: list[ReportedFinding]
    resolved: list[ReportedFinding]
    manufacturers: list[Manufacturer]
    days: list[Day]
    load_shapes: list[LoadShape] = Field(exclude=True)
    events: list[Readiness]
    assumptions: Assumptions
    waivers: list[ShownWaiver]
    sources: list[RowAccount]  # each source's files together
    files: list[RowAccount]
    exclusions: list[ShownExclusion]
    changes: list[Change]  # since the last report
    warehouse_failure: str | None = None
