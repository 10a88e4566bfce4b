"""The gate's results. A verdict is one failed check on one day, and a finding tells people about a run of them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import Any, Literal, Self, TypeAlias

import pyarrow as pa
from pydantic import BaseModel, ConfigDict, Field

from quarterhour.schemas.arrays import to_list
from quarterhour.schemas.vocabulary import Severity

DEVICES_REPORTING = "devices reporting"  # the unit of evidence that counts devices, for each quarter hour
EVIDENCE_DIGITS = 4  # significant digits, which are enough for a chart

# An exact fault, which could be undone. {"shift_hours": 4} means that the times are four hours late, and
# {"factor": 0.25} means that the delivered values are a quarter of the true ones.
Cause: TypeAlias = dict[Literal["shift_hours", "factor"], float]


class Evidence(BaseModel):
    """What was expected of a day and what was observed, at even steps from midnight."""

    day: date
    unit: str
    expected: list[float | None]
    observed: list[float | None]
    # Whether `expected` shows other manufacturers' data. Evidence that was saved without this field may do so.
    is_from_peers: bool = True

    @classmethod
    def of(
        cls, day: date, unit: str, expected: Iterable[float], observed: Iterable[float], is_from_peers: bool = False
    ) -> Evidence:
        """Make evidence from two series of numbers, which are rounded. NaN becomes None."""

        def rounded(series: Iterable[float]) -> list[float | None]:
            return [float(f"{value:.{EVIDENCE_DIGITS}g}") if math.isfinite(value) else None for value in series]

        return cls(
            day=day, unit=unit, expected=rounded(expected), observed=rounded(observed), is_from_peers=is_from_peers
        )

    @property
    def counts_devices(self) -> bool:
        return self.unit == DEVICES_REPORTING


class EventAtRisk(BaseModel):
    """An event whose savings an error affects. Its times are local."""

    model_config = ConfigDict(frozen=True)

    start: datetime
    end: datetime


class _Failure(BaseModel):
    """What verdicts and findings have in common. `first_day` and `last_day` are local days, both included."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    check: str
    severity: Severity
    manufacturer: str | None = None
    source: str | None = None
    device_type: str | None = None
    file: str | None = None
    first_day: date
    last_day: date
    amount: int = 0  # what the message counts: intervals, rows, hours or percent
    detail: str = ""  # the part of the message that quotes an input
    intervals_held: int = 0
    waiver: str | None = None  # the reason of the waiver that covers the failure
    waived_severity: Severity | None = None  # the severity that the failure would have without the waiver
    evidence: Evidence | None = None  # of the day that `detail` describes
    device_ids: Any = Field(default_factory=lambda: pa.nulls(0, pa.string()), exclude=True)  # an Arrow array
    cause: Cause | None = None
    events_at_risk: list[EventAtRisk] = []

    @property
    def subject(self) -> tuple[str, ...]:
        """The fields that stay the same from day to day while one failure goes on."""
        who = (self.manufacturer, self.source, self.device_type, self.file)
        return tuple(part or "" for part in (self.check, self.severity, *who, self.waiver, self.waived_severity))

    @property
    def subject_and_cause(self) -> tuple[str, ...]:
        """Failures are merged only if they share this, so that a finding's cause is right for all of its days."""
        return (*self.subject, str(self.cause))

    @classmethod
    def to_table(cls, failures: Sequence[Self]) -> pa.Table:
        """Pack failures into a table for saving. The device ids, which can be millions, stay outside the JSON."""
        ids = pa.concat_arrays([pa.nulls(0, pa.string()), *(failure.device_ids for failure in failures)])
        offsets = [0]
        for failure in failures:
            offsets.append(offsets[-1] + len(failure.device_ids))
        fields = pa.array([failure.model_dump_json() for failure in failures], pa.string())
        return pa.table({"fields": fields, "device_ids": pa.ListArray.from_arrays(offsets, ids)})

    @classmethod
    def from_table(cls, table: pa.Table) -> list[Self]:
        """Unpack the failures that `to_table` packed."""
        failures = [cls.model_validate_json(fields) for fields in to_list(table["fields"])]
        for failure, ids in zip(failures, table["device_ids"], strict=True):
            failure.device_ids = ids.values
        return failures


class Verdict(_Failure):
    """One failed expectation, usually for one manufacturer and source on one day."""

    held_flag: int = 0  # hold only the devices' intervals with this flag; 0 holds their whole day
    held_starts: list[int] = []  # hold only the intervals that begin at these times
    is_continued: bool = False  # the fault was proven on an earlier day, and has not ended
    is_day_named: bool = True  # False for rows that spill into a day that is not due yet


class Finding(_Failure):
    """A problem as people are told of it: the verdicts of one kind on consecutive days, put into words.

    Attributes:
        check: The name of the check that failed, such as "zero_runtime".
        severity: An error holds data back or means that data is missing. A warning does neither.
        manufacturer: Whose data it concerns. Like `source`, `device_type` and `file`, it is None if it does not apply.
        first_day: The first local day that it concerns.
        last_day: The last local day that it concerns.
        intervals_held: How many intervals it keeps out of the published table.
        devices: How many devices it concerns.
        title: A heading for the problem.
        message: What was found, with its numbers.
        meaning: Why the problem matters to an evaluation.
        action: What the administrator should do.
    """

    devices: int = 0
    title: str = ""
    message: str = ""
    meaning: str = ""
    action: str = ""
    request: str | None = None  # a paragraph that can be forwarded to the manufacturer
    devices_by_day: dict[
        date, int
    ] = {}  # how many devices it concerns on each day, for the checks that judge one day at a time


class RowAccount(BaseModel):
    """Where the rows of one file went. `pending` rows lie on days that `--from` and `--to` left out."""

    source: str
    file: str | None = None
    read: int = 0
    used: int = 0
    duplicate: int = 0
    superseded: int = 0
    blank: int = 0
    rejected: int = 0
    pending: int = 0
    excluded: int = 0


class Change(BaseModel):
    """How a manufacturer's published day has moved since the last report."""

    day: date
    manufacturer: str | None
    kind: Literal["restated", "removed", "completed"]  # "completed" if the day was the latest, and has only grown
    kwh_before: float
    kwh_after: float
    intervals_lost: int = 0  # intervals that are neither published nor held, because their files are gone
    # The day's files that came or went. If there are none, the cause is a setting, a verdict or an upgrade.
    deliveries: list[str]
