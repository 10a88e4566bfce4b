"""What the gate decides, and what people are told."""

from __future__ import annotations

from datetime import date

from pydantic import BaseModel, Field

from quarterhour.schemas.vocabulary import Severity


class Verdict(BaseModel):
    """One check that failed for one manufacturer and source on one day."""

    check: str
    severity: Severity
    day: date
    manufacturer: str | None = None
    source: str | None = None
    device_type: str | None = None
    file: str | None = None
    device_ids: list[str] = []
    amount: int = 0  # the intervals or rows that the message counts
    detail: str = ""
    intervals_held: int = 0
    held_flag: int = 0  # hold only the devices' intervals with this flag; 0 holds their whole day
    waiver: str | None = None


class Finding(BaseModel):
    """Verdicts of one kind on consecutive days, in words."""

    check: str
    severity: Severity
    manufacturer: str | None
    source: str | None
    first_day: date
    last_day: date
    devices: int
    intervals_held: int
    title: str
    message: str
    meaning: str
    action: str
    request: str | None = None  # a paragraph that can be forwarded to the manufacturer
    file: str | None = None
    waiver: str | None = None
    detail: str = ""  # the part of `message` that quotes an input
    device_ids: list[str] = Field([], exclude=True)

    @property
    def subject(self) -> tuple[str, str, str, str, str]:
        """What stays the same while a finding goes on."""
        return (self.check, self.severity, self.manufacturer or "", self.source or "", self.file or "")


class RowAccount(BaseModel):
    """Where the rows of one file went. `pending` rows lie on days that `--from` and `--to` left out."""

    source: str
    file: str
    read: int = 0
    used: int = 0
    duplicate: int = 0
    superseded: int = 0
    blank: int = 0
    rejected: int = 0
    pending: int = 0
