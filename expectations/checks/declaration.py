"""What a check is: a measure of a profile table, the range that it is expected in, and what to say if it is not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any

from quarterhour.schemas.arrays import Frame
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import Flag, Severity


class Profile(StrEnum):
    """The tables that checks run on. The first four rest on no later day, and only they can hold data back."""

    DEVICE_DAYS = auto()  # GX sees how many devices fail, for each day, source, manufacturer and type
    MANUFACTURER_DAYS = auto()
    FLEET_DAYS = auto()  # a manufacturer's devices of one type, against their earlier days
    ENROLLED_DAYS = auto()
    SEASON_DAYS = auto()
    MANUFACTURERS = auto()
    EVENTS = auto()
    COVERAGE = auto()
    FILES = auto()
    SOURCES = auto()
    ENROLLMENT_ROWS = auto()
    CHANGES = auto()
    WEATHER = auto()
    FETCHES = auto()


OF_ONE_DAY = tuple(Profile)[:4]


@dataclass(frozen=True)
class Check:
    """Texts are templates over `who`, `devices`, `kind`, `when`, `amount`, `file` and `detail`."""

    name: str
    severity: Severity
    table: Profile
    measure: Callable[[Frame, Thresholds], Any]  # NaN where the check does not apply; for devices, whether one fails
    label: str  # a heading for all such findings
    title: str
    message: str
    meaning: str
    action: str
    request: str | None = None
    least: float | None = None
    most: float | None = None
    amount: str | None = None  # the column that the message counts
    detail: str | None = None  # the column that it quotes
    adds_up: bool = True  # whether the amounts of several days add; if not, the largest is told
    holds: bool = False
    held_flag: Flag | None = None  # hold only the intervals with this flag
    by_type: bool = False  # whether each device type gets a finding of its own

    @property
    def column(self) -> str:
        return f"{self.name}_{self.severity}"
