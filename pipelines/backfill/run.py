"""What every step of a backfill is given, and what it ends with."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from quarterhour.schemas.program.model import Program
from quarterhour.schemas.user_log import UserLog
from quarterhour.store.layout import Store
from quarterhour.store.state.manifest import Manifest


@dataclass(frozen=True)
class Options:
    first_day: date | None = None
    last_day: date | None = None
    full: bool = False
    beam: Sequence[str] = ()
    offline: bool = False

    def includes(self, day: date) -> bool:
        return (self.first_day or day) <= day <= (self.last_day or day)


@dataclass(frozen=True)
class Run:
    program: Program
    store: Store
    manifest: Manifest
    options: Options
    log: UserLog
    now: int
    watermarks: Mapping[str, int]
    last_message: int  # of the journal. What a stream takes in from here on is left to the next run


@dataclass(frozen=True)
class Summary:
    """What this run did, not what the store holds."""

    is_idle: bool = False  # nothing had changed
    files: int = 0
    rows: int = 0
    rejected: int = 0
    days: int = 0
    passed: int = 0
    held: int = 0
    has_error: bool = False  # an error finding on a day or file of this run
