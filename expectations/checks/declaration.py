"""What a check is: measures of a table, the range that each is expected in, and what to say if one is outside it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum, auto

import numpy as np
import pandas as pd

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import DeviceType, Flag, Severity


class ProfileTable(StrEnum):
    """The tables that checks run on."""

    DEVICE_DAYS = auto()  # a row for each source, device and day
    MANUFACTURER_DAYS = auto()  # a row for each fleet and day
    ENROLLED_DAYS = auto()  # a row for each manufacturer and day on which enrolled devices are silent
    # The rest are about the season as a whole. The modules in `season_tables/` describe their rows.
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
SINGLE_DAY_TABLES = (ProfileTable.DEVICE_DAYS, ProfileTable.MANUFACTURER_DAYS, ProfileTable.ENROLLED_DAYS)


@dataclass(frozen=True)
class Range:
    """The values of a measure that pass. If `is_strict`, a value that equals `least` or `most` fails."""

    least: float | None = None
    most: float | None = None
    is_strict: bool = False


def below(limit: float) -> Range:
    """The range of the values under a limit. The limit itself fails."""
    return Range(most=limit, is_strict=True)


def zero(_: Thresholds) -> Range:
    """The range of a count of things that should not exist."""
    return Range(most=0)


def one_if_described(column: str) -> Callable[[pd.DataFrame, Thresholds], pd.Series]:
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
    compute: Callable[[pd.DataFrame, Thresholds], pd.Series] | None = None
    device_type: DeviceType | None = None  # the bound applies only to the rows of this type

    def fails(self, value: Array | float, thresholds: Thresholds) -> Array:
        """True for each value that Great Expectations will find outside the bound."""
        allowed, values = self.allowed(thresholds), np.asarray(value)
        least = -np.inf if allowed.least is None else allowed.least
        most = np.inf if allowed.most is None else allowed.most
        if allowed.is_strict:
            return np.asarray((values <= least) | (values >= most))
        return np.asarray((values < least) | (values > most))


@dataclass(frozen=True)
class Check:
    """A kind of finding, at one severity.

    Its texts are templates, with these placeholders:

        who: the manufacturer, or else the source.
        kind: the type of the devices, such as "water heaters".
        devices, rows: a count with its noun, such as "3 devices".
        amount: the number that the column `amount` gives.
        when: such as "on Aug 12, 2021".
        file: the name of the file.
        detail: ends a sentence, with a colon and the finding's detail if it has any.
        cause: the same detail as a whole sentence, which opens the message.
    """

    name: str
    severity: Severity
    bounds: tuple[Bound, ...]  # a row that is outside any of them fails
    label: str  # a heading for all such findings
    title: str
    message: str  # what happened
    meaning: str  # why it matters
    action: str  # what the administrator should do
    request: str | None = None  # a paragraph that can be forwarded to the manufacturer
    amount: str | None = None  # the column that the message counts
    detail: str | None = None  # the column that the message quotes
    sums_amounts: bool = True  # the amounts of several days are added. Otherwise the largest is reported
    holds: bool = False  # the data that fails is kept from being published
    held_flag: Flag | None = None  # hold only the intervals with this flag
    is_per_device_type: bool = False  # each device type gets a finding of its own

    @property
    def judges_single_days(self) -> bool:
        return all(bound.table in SINGLE_DAY_TABLES for bound in self.bounds)
