"""Where the stream stands. It is saved before each round of publishing, so a restart finishes that round."""

from __future__ import annotations

from datetime import date
from typing import Any

from pydantic import BaseModel, model_validator

from quarterhour.expectations.history.fleet import FleetKey
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.rules.zeros import zero_day
from quarterhour.pipelines.stream.publish.watermark import SourceClock
from quarterhour.schemas.findings import Finding


class Checkpoint(BaseModel):
    position: int = 0  # the last message taken in
    revision: int = 0
    clocks: dict[str, SourceClock] = {}
    dirty: set[int] = set()  # the starts of the blocks to compute
    beside_backfill: set[int] = set()  # those written while a backfill ran, which may replace them with less
    outages: dict[str, list[int]] = {}  # by source: those that the published intervals allow for
    backfilled: dict[date, str] | None = None  # see `day_marks`
    exclusions: str = ""  # a digest of those that they allow for
    # For each recent day and each fleet, the holds that were open after that day, by the name of their rule.
    open_holds: dict[date, dict[str, dict[str, OpenHold]]] = {}
    findings: list[Finding] = []  # of single days, announced and not cleared
    silences: list[Finding] = []

    @model_validator(mode="before")
    @classmethod
    def _read_zero_holds(cls, saved: dict[str, Any]) -> dict[str, Any]:
        """Releases before 0.3.0 kept only the fleets that were held for zeros, as `zero_holds`."""
        for old in saved.get("zero_holds", ()):
            hold = OpenHold(value=1, detail="Every device still shows zero")
            of_day = saved.setdefault("open_holds", {}).setdefault(old["since"], {})
            of_day[str(FleetKey(old["manufacturer"], old["device_type"]))] = {zero_day.RULE.name: hold}
        return saved
