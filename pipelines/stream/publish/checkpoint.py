"""The stream's progress. It is saved before each round of publishing, so that a restart finishes that round."""

from __future__ import annotations

from datetime import date
from typing import Any

from pydantic import BaseModel, Field, model_validator

from quarterhour.expectations.history.fleet import FleetKey
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.rules.zeros import zero_day
from quarterhour.pipelines.stream.publish.watermark import SourceClock
from quarterhour.schemas.findings import Finding


class Checkpoint(BaseModel):
    """The outbox keeps this as JSON, which later releases must be able to read. A block is given by its start."""

    position: int = 0  # the sequence number of the last message that has been taken in
    revision: int = 0  # of the latest round of publishing. Subscribers keep the row with the highest revision
    clocks: dict[str, SourceClock] = {}  # for each source that has a topic
    blocks_to_compute: set[int] = Field(default=set(), alias="dirty")
    # The blocks that were written while a backfill ran. That backfill may replace them with older intervals.
    beside_backfill: set[int] = set()
    outages: dict[str, list[int]] = {}  # by source, the starts of the outages that the published intervals allow for
    # The `digests_of_backfilled_days` that subscribers have been told of. It is None until the first stream starts.
    backfilled: dict[date, str] | None = None
    exclusions: str = ""  # a digest of the program's exclusions that the published intervals allow for
    # For each recent day and each fleet, the holds that were open after that day, by the name of their rule.
    open_holds: dict[date, dict[str, dict[str, OpenHold]]] = {}
    findings: list[Finding] = []  # the findings about single days that have been published and not cleared
    silences: list[Finding] = []  # the same for the findings about silent manufacturers

    @property
    def closed_until(self) -> dict[str, int]:
        """For each source that has a topic, the time up to which its intervals have closed."""
        return {source: clock.closed for source, clock in self.clocks.items()}

    def to_json(self) -> str:
        return self.model_dump_json(by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _read_zero_holds(cls, saved: dict[str, Any]) -> dict[str, Any]:
        """Releases before 0.3.0 kept only the fleets that were held for zeros, as `zero_holds`."""
        for zero_hold in saved.get("zero_holds", ()):
            fleet = FleetKey(zero_hold["manufacturer"], zero_hold["device_type"])
            holds_of_day = saved.setdefault("open_holds", {}).setdefault(zero_hold["since"], {})
            holds_of_day[str(fleet)] = {zero_day.RULE.name: OpenHold(value=1, detail="Every device still shows zero")}
        return saved
