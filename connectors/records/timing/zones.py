"""Read the zone that is written after a time, such as `-04:00`, `edt` or `america/chicago`, in lower case."""

from __future__ import annotations

import re

from quarterhour.schemas.clock import HOUR, MINUTE
from quarterhour.schemas.program.fields import find_zone

LARGEST_OFFSET = 14 * HOUR  # that of the Line Islands

# An offset may follow "utc" or "gmt", and may be followed by a name: "gmt-0400 (eastern daylight time)".
_OFFSET = re.compile(
    r"(?:utc|gmt)?\s*(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?(?:\s*[\[(]?[a-z][\w /]+[\])]?)?"
)
_HOURS_BY_ABBREVIATION = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "cet": 1,
    "cest": 2,
    "ast": -4,
    "est": -5,
    "cst": -6,
    "mst": -7,
    "pst": -8,
    "akst": -9,
    "hst": -10,
    "adt": -3,
    "edt": -4,
    "cdt": -5,
    "mdt": -6,
    "pdt": -7,
    "akdt": -8,
}
_ZONES_BY_ABBREVIATION = {
    "et": "America/New_York",
    "ct": "America/Chicago",
    "mt": "America/Denver",
    "pt": "America/Los_Angeles",
}


def zone_offset(zone: str) -> int | None:
    """The milliseconds by which a zone is ahead of UTC, or None unless the text states one fixed offset."""
    if written := _OFFSET.fullmatch(zone):
        size = int(written["hours"]) * HOUR + int(written["minutes"] or 0) * MINUTE
        if size > LARGEST_OFFSET:
            return None
        return size if written["sign"] == "+" else -size
    hours = _HOURS_BY_ABBREVIATION.get(zone.strip("()"))
    return None if hours is None else hours * HOUR


def zone_by_name(zone: str) -> str | None:
    """The IANA name of a zone whose offset can change with the season, or None if the text names no such zone."""
    return find_zone(zone) if "/" in zone else _ZONES_BY_ABBREVIATION.get(zone)
