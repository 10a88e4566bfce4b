"""The content of a report. `latest.json` is this model, and the page, the workbook and the mail are made from it.

A field with `exclude=True` is only drawn on the page, and is left out of `latest.json`.
"""

from __future__ import annotations

from datetime import date, datetime
from enum import StrEnum, auto
from typing import Literal, TypeAlias

from pydantic import BaseModel, Field

from quarterhour.schemas.findings import Change, Finding, RowAccount

Usability: TypeAlias = Literal["usable", "partly", "unusable"]
FindingStatus: TypeAlias = Literal["new", "ongoing", "resolved"]


class Standard(StrEnum):
    """The minimum standards that a manufacturer's data must meet for an evaluation."""

    RESOLUTION = "resolution of an hour or better"
    WHOLE_DAYS = "whole days"
    NON_EVENT_DAYS = "non-event days"
    REAL_RUNTIME = "real runtime"
    STABLE_IDS = "stable ids"
    UNAMBIGUOUS_TIMES = "unambiguous times"
    POWER_RULE = "known power rule"


class Score(BaseModel):
    """How a manufacturer's data did against one standard."""

    standard: Standard
    passed: bool
    evidence: str  # what was measured, in words
    ask: str | None = None  # what to ask the manufacturer for, if the data failed


class DayState(StrEnum):
    """The state of one manufacturer's data on one day, which is a cell of the report's grid."""

    GOOD = auto()
    PARTIAL = auto()  # too many intervals are missing
    ZERO = auto()  # no device ran
    HELD = auto()  # the gate held some intervals back
    MISSING = auto()  # data was due, and none came
    NOT_DUE_YET = auto()
    NOT_EXPECTED = auto()


class ManufacturerSummary(BaseModel):
    """One manufacturer's row of the scorecard and of the grid. The last three lists follow `Report.days`."""

    name: str | None  # None stands for the devices of unknown make
    contact: str | None = None
    enrolled: int  # the most devices that were enrolled on any day
    reporting: int  # the most devices that sent data on any day
    scores: list[Score]  # empty if the manufacturer has sent nothing
    days: list[DayState] = Field(exclude=True)
    enrolled_by_day: list[int] = Field(exclude=True)
    reporting_by_day: list[int] = Field(exclude=True)


class DayCoverage(BaseModel):
    """The program's devices on one day, counted over all manufacturers."""

    day: date
    is_event: bool
    enrolled: int
    reporting: int
    usable: int  # the devices with an interval that passed. With an enrollment, only enrolled devices count


class LoadShape(BaseModel):
    """A fleet's mean kW per device in each of the 24 local hours. An hour without data is None."""

    manufacturer: str | None
    device_type: str
    event_days: list[float | None]
    other_days: list[float | None]


class EventReadiness(BaseModel):
    """How many of an event's devices have the data that measuring their savings takes. The times are local."""

    start: datetime
    end: datetime
    dispatch_group: str | None
    devices: int  # the devices that were dispatched
    with_event_day: int  # the dispatched devices that have all of the event's day
    with_baseline: int  # the dispatched devices that have the event's day and ten baseline days


class HighResidentialLoad(BaseModel):
    """A manufacturer's home thermostats that are rated as high as those of small businesses."""

    manufacturer: str | None
    devices: int
    highest_kw: float


class NextStep(StrEnum):
    """The ways to narrow the error in a manufacturer's kWh. `assumptions.html` has the sentence for each."""

    RUNNING = auto()  # ask whether the compressor runs
    RATINGS = auto()  # replace the default rating with each unit's own
    CURVE = auto()  # let the draw follow the outdoor temperature
    CALIBRATE = auto()  # measure the connected load against whole-house meters
    METERS = auto()  # meter a few units


class EnergyBasis(BaseModel):
    """The methods and ratings behind one manufacturer's kWh. The shares are of that kWh, from 0 to 1."""

    manufacturer: str | None
    kwh: float
    share_by_method: dict[str, float]
    default_rating_share: float
    next_step: NextStep


class Assumptions(BaseModel):
    """How the published kWh was derived, since most devices do not measure power."""

    kwh_by_method: dict[str, float]
    kwh_by_rating_source: dict[str, float]
    high_residential_loads: list[HighResidentialLoad]
    by_manufacturer: list[EnergyBasis] = []


class ReportedWaiver(BaseModel):
    """A waiver from the program file."""

    check: str
    manufacturer: str | None
    source: str | None
    first_day: date | None
    last_day: date | None
    reason: str


class ReportedExclusion(BaseModel):
    """An exclusion from the program file."""

    source: str | None
    file: str | None
    device_id: str | None
    first_day: date | None
    last_day: date | None
    reason: str


class ReportedFinding(Finding):
    """A finding, with its status against the last report that was mailed."""

    status: FindingStatus = "new"


class Report(BaseModel):
    """All that one report says about a program's store."""

    program: str  # the program's name
    generated_at: datetime
    anonymized: bool = False
    last_sent: datetime | None  # when the last report that was mailed was made
    usability: Usability  # how much of the latest day's data can be used
    verdict: str  # the headline, which says the same in a sentence
    has_enrollment: bool
    usable_share_latest: float | None  # of the enrolled devices, or without an enrollment of the reporting devices
    usable_share_season: float | None
    intervals_passed: int
    intervals_held: int
    findings: list[ReportedFinding]
    resolved: list[ReportedFinding]  # the findings that were last mailed, and are gone
    manufacturers: list[ManufacturerSummary]
    days: list[DayCoverage]
    load_shapes: list[LoadShape] = Field(exclude=True)
    events: list[EventReadiness]
    assumptions: Assumptions
    waivers: list[ReportedWaiver]
    sources: list[RowAccount]  # the sum of each source's `files`
    files: list[RowAccount]
    exclusions: list[ReportedExclusion]
    changes: list[Change]  # the published days whose figures have changed since the last report
    warehouse_failure: str | None = None  # why the database could not be loaded

    @property
    def revised_days(self) -> set[date]:
        """The published days that were restated or removed. A latest day that has only grown is not among them."""
        return {change.day for change in self.changes if change.kind != "completed"}
