"""Recognise dates and times of day in text, far enough to tell a table's layout.

The times are parsed in full later, in `connectors/records/`, as every connector's are.
"""

from __future__ import annotations

import math
import re
from functools import lru_cache

MINUTES_PER_DAY = 1440

CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?:\s*[AaPp]\.?[Mm]\.?)?"  # 14:00, 14:00:00.0 or 2:00 p.m.
DATE = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"  # 2024-07-13 or 7/13/24
    r"|\d{1,2}[- ][A-Za-z]{3,9}[- ,]+\d{2,4}"  # 13-Jul-2024
    r"|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}"  # July 13, 2024
    r"|^20\d\d[01]\d[0-3]\d$"  # 20240713
)
TIME_RANGE = re.compile(  # 7/13/2024 14:00 to 14:15
    rf"(?P<start>.*?{CLOCK}(?:Z|[-+]\d\d:?\d\d(?=\s))?)"
    r"\s*(?:to|through|[-\u2013\u2014/])\s*"
    rf"(?P<end>(?:.*\s)?\S*?{CLOCK}(?:Z|[-+]\d\d:?\d\d)?)"
)


def begins_with_date(cell: str) -> bool:
    """True if a cell begins with a date, perhaps after a weekday, or holds seconds or milliseconds since 1970."""
    return re.match(rf"(?:[A-Za-z]{{3,9}},? )?(?:{DATE})|\d{{10}}(\d{{3}})?$", cell) is not None


def without_clock(cell: str) -> str:
    """A date without the time of day that follows it. Spreadsheets add 00:00 to every date."""
    return re.sub(rf"[T ]+{CLOCK}$", "", cell)


@lru_cache(maxsize=4096)
def minutes_of_day(text: str) -> float:
    """The minutes from midnight to the first time of day in the text, or NaN if the text has no time of day."""
    if not (found := re.search(r"(\d{1,2}):(\d\d)(?::(\d\d))?(?:\.\d+)?\s*([ap](?=\.?m))?", text.lower())):
        return math.nan
    hour, minute, second, half_of_day = int(found[1]), int(found[2]), int(found[3] or 0), found[4]
    if half_of_day:
        hour = hour % 12 + (12 if half_of_day == "p" else 0)
    return 60 * hour + minute + second / 60
