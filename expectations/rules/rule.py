"""What every rule declares, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from quarterhour.expectations.checks.declaration import Bound
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.past import OpenHold
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.findings import Cause, Evidence
from quarterhour.schemas.vocabulary import CheckName


@dataclass(frozen=True)
class Anomaly:
    """A rule's measure of one fleet's day. It becomes a finding only if the measure is outside the rule's bound."""

    value: float | Array  # of the measure: one number, or one for each device
    is_proven: bool  # a proven fault is an error, which holds data. Anything else is a warning
    detail: str  # the sentence that opens the finding
    devices: Array | None = None  # which of the fleet's devices it is about. None means the fleet as a whole
    slots: Array | None = None  # which quarter hours it is about. None means the whole day
    cause: Cause | None = None
    evidence: Evidence | None = None
    device_notes: Array | None = None  # a number to remember for each device, or NaN
    ends_reference: bool = False  # today is right, and it was the earlier days that were wrong
    is_continued: bool = False  # the fault was proven on an earlier day
    days_without_evidence: int = 0  # as in `OpenHold`

    @classmethod
    def continuing(cls, hold: OpenHold, days_without_evidence: int) -> Anomaly:
        return cls(
            hold.value,
            is_proven=True,
            detail=hold.detail,
            cause=hold.cause,
            is_continued=True,
            days_without_evidence=days_without_evidence,
        )

    def as_open_hold(self) -> OpenHold:
        return OpenHold(
            value=float(self.value),
            detail=self.detail,
            cause=self.cause,
            days_without_evidence=self.days_without_evidence,
        )


class FaultState(Enum):
    """What a day shows of a fault that was proven on an earlier day."""

    PERSISTS = auto()
    ENDED = auto()
    UNKNOWN = auto()  # the day has too little load or data to tell

    @classmethod
    def of(cls, persists: bool) -> FaultState:
        return cls.PERSISTS if persists else cls.ENDED


@dataclass(frozen=True)
class Rule:
    """One way to find a fault in a fleet's day. `detect` gives None if it has nothing to measure."""

    name: str  # under which the notes keep the rule's open hold
    check: CheckName  # under which findings and waivers know the rule. Several rules can share a check
    detect: Callable[[FleetContext], Anomaly | None]
    error: Bound | None = None  # for an anomaly that is proven
    warning: Bound | None = None  # for an anomaly that is not
    # With a `recheck`, a hold on the fleet's whole day goes on from day to day, until the fault is seen to end.
    recheck: Callable[[FleetContext, OpenHold], FaultState] | None = None
    runs_on_unfinished_days: bool = False
    is_last_resort: bool = False  # the rule is tried only if no other has reported the fleet as a whole

    def bound_for(self, anomaly: Anomaly) -> Bound:
        bound = self.error if anomaly.is_proven else self.warning
        assert bound, f"the rule {self.name} declares no bound for this anomaly"
        return bound
