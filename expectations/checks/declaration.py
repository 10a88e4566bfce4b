"""What a check is: measures of a table, the range that each is expected in, and what to say if one is outside it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any

import numpy as np
import pandas as pd

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import DeviceType, Flag, Severity


class ProfileTable(StrEnum):
    """The tables that checks run on."""

    DEVICE_DAYS = auto()
    MANUFACTURER_DAYS = auto()  # a row for each fleet and day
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


# These tables rest on no later day, so only their checks can hold data back.
OF_ONE_DAY = (ProfileTable.DEVICE_DAYS, ProfileTable.MANUFACTURER_DAYS, ProfileTable.ENROLLED_DAYS)


@dataclass(frozen=True)
class Range:
    """The values of a measure that pass. If `is_strict`, a value that equals `least` or `most` fails."""

    least: float | None = None
    most: float | None = None
    is_strict: bool = False


def below(limit: float) -> Range:
    return Range(most=limit, is_strict=True)


def zero(_: Thresholds) -> Range:
    """The range of a count of things that should not exist."""
    return Range(most=0)


def one_if_described(column: str) -> Callable[[pd.DataFrame, Thresholds], Any]:
    """A measure that counts a row once if a column of text describes a problem."""
    return lambda rows, _: (rows[column] != "").astype(int)


@dataclass(frozen=True)
class Bound:
    """One expectation: a column of a table lies in a range. A row whose measure is blank (NaN) passes."""

    table: ProfileTable
    measure: str  # the column's name, which ends in its unit
    description: str  # what is expected, in plain words
    allowed: Callable[[Thresholds], Range] = zero
    # Computes the measure from the table's other columns. Without it, the table has the measure already.
    compute: Callable[[pd.DataFrame, Thresholds], Any] | None = None
    device_type: DeviceType | None = None  # the bound applies only to the rows of this type

    def fails(self, value: Array | float, thresholds: Thresholds) -> Array:
        """Whether Great Expectations will fail a value, or each of several."""
        allowed, values = self.allowed(thresholds), np.asarray(value)
        least = -np.inf if allowed.least is None else allowed.least
        most = np.inf if allowed.most is None else allowed.most
        return np.asarray(
            (values <= least) | (values >= most) if allowed.is_strict else (values < least) | (values > most)
        )


@dataclass(frozen=True)
class Check:
    """A kind of finding, at one severity.

    Its texts are templates over `who`, `devices`, `kind`, `when`, `amount`, `rows`, `file`, `detail` and `cause`. The
    last two are the same words: `detail` ends a sentence, and `cause` is a sentence that opens the message.
    """

    name: str
    severity: Severity
    bounds: tuple[Bound, ...]  # a row that is outside any of them fails
    label: str  # a heading for all such findings
    title: str
    message: str
    meaning: str
    action: str
    request: str | None = None
    amount: str | None = None  # the column that the message counts
    detail: str | None = None  # the column that the message quotes
    adds_up: bool = True  # whether the amounts of several days are added. If not, the largest is told
    holds: bool = False
    held_flag: Flag | None = None  # hold only the intervals with this flag
    by_type: bool = False  # whether each device type gets a finding of its own

    @property
    def judges_single_days(self) -> bool:
        return all(bound.table in OF_ONE_DAY for bound in self.bounds)
