"""What every step of a backfill is given, and the summary that a backfill ends with."""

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
    """The flags of `quarterhour backfill`."""

    first_day: date | None = None  # --from
    last_day: date | None = None  # --to
    full: bool = False
    beam: Sequence[str] = ()  # the arguments after "--"
    offline: bool = False

    def includes(self, day: date) -> bool:
        """True unless --from or --to leaves the day out."""
        return (self.first_day or day) <= day <= (self.last_day or day)


@dataclass(frozen=True)
class Run:
    """One run of the backfill. The steps change `manifest` in place, and save it."""

    program: Program
    store: Store
    manifest: Manifest
    options: Options
    log: UserLog
    now: int  # when the run began, in milliseconds since 1970
    watermarks: Mapping[str, int]  # by source name, the stream's watermark when the run began
    last_message: int  # the number of the journal's last sealed message. Later messages are left to the next run


@dataclass(frozen=True)
class Summary:
    """What one run of the backfill did. The counts are of this run alone, and not of the whole store.

    Attributes:
        is_idle: Nothing had changed since the last run, so nothing was read or computed.
        files: The number of files that were read.
        rows: The number of rows in those files.
        rejected: How many of those rows could not be read.
        days: The number of days that were computed and have intervals.
        passed: The number of intervals on those days that passed the gate.
        held: The number of intervals on those days that the gate holds back.
        has_error: An error concerns a day or a file of this run, or goes on. The command then exits with status 3.
    """

    is_idle: bool = False
    files: int = 0
    rows: int = 0
    rejected: int = 0
    days: int = 0
    passed: int = 0
    held: int = 0
    has_error: bool = False
