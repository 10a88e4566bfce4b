"""Decide whether a date such as 7/8/2021 has its day or its month first, from the other dates of its file."""

from __future__ import annotations

import re
from dataclasses import dataclass

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.fields import DateOrder

_US_ZONES = re.compile(
    r"US/|[ECMP]ST\d[ECMP]DT|Pacific/(Honolulu|Guam)|America/(New_York|Chicago|Denver|Los_Angeles|Phoenix|Anchorage"
    r"|Detroit|Boise|Adak|Juneau|Nome|Sitka|Yakutat|Metlakatla|Menominee|Puerto_Rico|Indiana|Kentucky|North_Dakota)"
)


@dataclass(frozen=True)
class DateCounts:
    """How many distinct cells have each kind of date. A date that is the same in both orders is not counted."""

    day_first: int = 0  # such as 13/8/2021
    month_first: int = 0  # such as 8/13/2021
    either: int = 0  # such as 7/8/2021
    dotted: int = 0  # such as 7.8.2021. These are also counted among the others

    def __add__(self, other: DateCounts) -> DateCounts:
        return DateCounts(
            self.day_first + other.day_first,
            self.month_first + other.month_first,
            self.either + other.either,
            self.dotted + other.dotted,
        )

    @property
    def order_matters(self) -> bool:
        return bool(self.day_first or self.month_first or self.either)

    def order(self, declared_order: DateOrder | None) -> DateOrder:
        """The order that more dates show. Failing that the user's setting, and then day first only for dotted dates."""
        if self.day_first != self.month_first:
            return "dmy" if self.day_first > self.month_first else "mdy"
        return declared_order or ("dmy" if self.dotted else "mdy")

    def warning_if_guessed(self, declared_order: DateOrder | None, zone: str | None) -> str | None:
        """A warning if `order` is a guess. Raises `UnreadableFile` outside the US, where no guess is safe."""
        is_guess = self.order_matters and not declared_order and self.day_first == self.month_first
        if not is_guess:
            return None
        cause, fix = "the dates could be month first or day first", 'Set date_order = "mdy" or "dmy" (--date-order)'
        if not self.dotted and not _US_ZONES.match(zone or ""):
            raise UnreadableFile(cause, f"{fix}.")
        return f"{cause}, and were read {'day' if self.dotted else 'month'} first. {fix} to be sure"


def count_dates(first: Array, second: Array, year_leads: Array, is_dotted: Array) -> DateCounts:
    """Count dates by their `first` and `second` numbers. Each is 0 where the date has the name of a month instead."""
    depends_on_order = ~year_leads & (first > 0) & (second > 0) & (first != second)
    first_can_be_month, second_can_be_month = first <= 12, second <= 12
    return DateCounts(
        day_first=int((depends_on_order & ~first_can_be_month & second_can_be_month).sum()),
        month_first=int((depends_on_order & first_can_be_month & ~second_can_be_month).sum()),
        either=int((depends_on_order & first_can_be_month & second_can_be_month).sum()),
        dotted=int((depends_on_order & is_dotted).sum()),
    )
