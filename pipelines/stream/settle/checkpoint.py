"""Where the stream stands. It is saved before each round of publishing, so a restart finishes that round."""

from __future__ import annotations

from datetime import date

from pydantic import BaseModel

from quarterhour.pipelines.stream.settle.watermark import SourceClock
from quarterhour.schemas.findings import Finding


class ZeroHold(BaseModel):
    manufacturer: str
    device_type: str
    since: date


class Checkpoint(BaseModel):
    position: int = 0  # the last message taken in
    revision: int = 0
    clocks: dict[str, SourceClock] = {}
    dirty: set[int] = set()  # the starts of the blocks to compute
    beside_backfill: set[int] = set()  # those written while a backfill ran, which may replace them with less
    outages: dict[str, list[int]] = {}  # by source: those that the published intervals allow for
    backfilled: dict[date, str] | None = None  # see `day_marks`
    exclusions: str = ""  # a digest of those that they allow for
    zero_holds: list[ZeroHold] = []
    findings: list[Finding] = []  # of single days, announced and not cleared
    silences: list[Finding] = []
