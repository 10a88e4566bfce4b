"""Turn text columns into times. ISO 8601 takes one Arrow cast; every other spelling takes one regular expression."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records.cells import clean
from quarterhour.schemas.arrays import Array, distinct_values, to_numpy
from quarterhour.schemas.clock import DAY, HOUR, MINUTE, SECOND, from_wall
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.fields import DateOrder, find_zone

_MONTHS = pa.array(["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"])
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "ast": -4,
    "adt": -3,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "akst": -9,
    "akdt": -8,
    "hst": -10,
    "cet": 1,
    "cest": 2,
}
_ZONE_NAMES = {"et": "America/New_York", "ct": "America/Chicago", "mt": "America/Denver", "pt": "America/Los_Angeles"}
_US_ZONES = re.compile(
    r"US/|[ECMP]ST\d[ECMP]DT|Pacific/(Honolulu|Guam)|America/(New_York|Chicago|Denver|Los_Angeles|Phoenix|Anchorage"
    r"|Detroit|Boise|Adak|Juneau|Nome|Sitka|Yakutat|Metlakatla|Menominee|Puerto_Rico|Indiana|Kentucky|North_Dakota)"
)
_REWRITES = (
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", ""),
    (r"^([a-z]{3}\s+\d+)\s+(\d+:[\d:.]+(?:\s+[a-z]{3,4})?)\s+(\d{4})$", r"\1 \3 \2"),  # C's ctime
    (r"^(20\d\d)(\d\d)(\d\d)[t _]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(20\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d):?(\d\d))?(\D|$)", r"\1-\2-\3 0\4:0\5\6"),
)
_PARTS = (
    r"^(?P<first>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]+)(?P<second>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+"
    r"(?P<third>\d{4}|\d{1,2})(?:(?:[t_]|,?\s+(?:at\s+)?)(?P<hour>\d{1,3})"
    r"(?::(?P<minute>\d{1,3})(?::(?P<seconds>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[-+a-z(].*)?)?$"
)
_EXCEL_EPOCH_DAYS = 25_569


@dataclass(frozen=True)
class DateEvidence:
    """How many distinct dates could be read only day first, only month first, or either way."""

    day_first: int = 0
    month_first: int = 0
    either: int = 0
    dotted: int = 0

    def __add__(self, other: DateEvidence) -> DateEvidence:
        return DateEvidence(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def matters(self) -> bool:
        return bool(self.day_first or self.month_first or self.either)

    def order(self, declared: DateOrder | None) -> DateOrder:
        if self.day_first != self.month_first:
            return "dmy" if self.day_first > self.month_first else "mdy"
        return declared or ("dmy" if self.dotted else "mdy")

    def doubt(self, declared: DateOrder | None, zone: str | None) -> str | None:
        """A warning if the order is a guess. Outside the US there is no safe guess, and the file is refused."""
        if declared or not self.matters or self.day_first != self.month_first:
            return None
        cause, fix = "the dates could be month first or day first", 'Set date_order = "mdy" or "dmy" (--date-order)'
        if not self.dotted and not _US_ZONES.match(zone or ""):
            raise UnreadableFile(cause, f"{fix}.")
        return f"{cause}, and were read {'day' if self.dotted else 'month'} first. {fix} to settle it"


@dataclass(frozen=True)
class Times:
    """A time for each distinct cell, and each row's cell."""

    clock: Array  # milliseconds: UTC where `is_utc`, else as read off a wall clock
    is_utc: Array
    valid: Array
    setback: Array  # see `from_wall`
    index: Array
    dates: DateEvidence = DateEvidence()

    def in_zone(self, zone: str | None) -> Times:
        """These times with the wall-clock ones placed in a zone."""
        is_local = self.valid & ~self.is_utc
        if not is_local.any():
            return self
        if zone is None:
            raise UnreadableFile(
                "the times have no UTC offset", "Say where they are local, as in --timezone America/New_York."
            )
        instants, setback = from_wall(self.clock, zone)
        clock, setback = np.where(is_local, instants, self.clock), np.where(is_local, setback, self.setback)
        return replace(self, clock=clock, is_utc=self.valid, setback=setback)


def parse_times(column: pa.Array, declared: DateOrder | None = None, settled: DateOrder | None = None) -> Times:
    """Day and month order is `settled`, or else what the column shows, or else `declared`."""
    cells, index = distinct_values(column)
    return replace(_parse_cells(_Cells(cells), declared, settled), index=index)


@dataclass(frozen=True)
class _Cells:
    text: pa.Array

    def __hash__(self) -> int:
        return len(self.text)


@lru_cache(maxsize=1)  # where each device has a file, the next mostly has the same times
def _parse_cells(distinct_cells: _Cells, declared: DateOrder | None, settled: DateOrder | None) -> Times:
    cells, index = distinct_cells.text, np.arange(len(distinct_cells.text))
    everywhere, no_setback = np.ones(len(cells), bool), np.zeros(len(cells), np.int64)
    if (iso := _parse_iso(cells)) is not None:
        return Times(iso[0], everywhere & iso[1], everywhere, no_setback, index)
    text = pc.utf8_lower(pc.replace_substring_regex(clean(cells), r"[\x{a0}\x{202f}]", " ")).fill_null("")
    for pattern, rewrite in _REWRITES:
        text = pc.replace_substring_regex(text, pattern, rewrite)
    times = _parse_spelled(text, index, declared, settled)
    is_number = pc.match_substring_regex(text, r"^\d{1,19}([.,]\d+)?(e\+?\d\d?)?$")
    rounded_by_excel = pc.match_substring_regex(text, r"^\d([.,]\d{0,6})?e")
    numbers = pc.if_else(pc.and_not(is_number, rounded_by_excel), pc.replace_substring(text, ",", "."), None)
    return _with_numeric(times, to_numpy(numbers.cast(pa.float64())))


def parse_dates_and_times(
    dates: pa.Array, clocks: pa.Array, declared: DateOrder | None = None, settled: DateOrder | None = None
) -> Times:
    """Times from separate date and time-of-day columns."""
    date_cells, date_index = distinct_values(dates)
    clock_cells, clock_index = distinct_values(clocks)
    days = [_date_part(cell or "") for cell in clean(date_cells).to_pylist()]
    hours = [_clock_part(cell or "") for cell in clean(clock_cells).to_pylist()]
    pairs, index = np.unique(date_index.astype(np.int64) * len(hours) + clock_index, return_inverse=True)
    day_of_pair, hour_of_pair = np.divmod(pairs, max(1, len(hours)))
    joined = pc.binary_join_element_wise(
        pa.array(days, pa.string()).take(day_of_pair), pa.array(hours, pa.string()).take(hour_of_pair), " "
    )
    return parse_times(pa.DictionaryArray.from_arrays(index.astype(np.int32), joined), declared, settled)


def as_utc(text: str) -> str:
    """A time from a format whose times are UTC, marked as such unless it names a zone."""
    return f"{text}Z" if re.search(r"[T ]\d\d?:[\d:.]+( ?[AP]M)?$", text) else text


def _date_part(cell: str) -> str | None:
    if re.fullmatch(r"\d{5}(\.0*)?", cell):
        return str(np.datetime64(int(cell[:5]) - _EXCEL_EPOCH_DAYS, "D"))
    return re.sub(r"[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$", "", cell) or None


def _clock_part(cell: str) -> str | None:
    if re.fullmatch(r"0[.,]\d+", cell):  # Excel's fraction of a day
        seconds = round(float(cell.replace(",", ".")) * 86_400)
        return f"{seconds // 3600}:{seconds // 60 % 60}:{seconds % 60:02}"
    return cell.replace("1900-01-01 00:00:00", "24:00") or None  # how a workbook keeps 24:00


def _parse_iso(cells: pa.Array) -> tuple[Array, bool] | None:
    first = cells[0].as_py() if len(cells) and not cells.null_count else None
    if not first or not re.match(r"\d{4}-\d\d-\d\d", first):
        return None
    is_utc = re.search(r"[T ].*(Z|[-+]\d\d(:?\d\d)?)$", first) is not None
    try:
        microseconds = cells.cast(pa.timestamp("us", "UTC" if is_utc else None))
    except pa.ArrowInvalid:
        return None
    return to_numpy(microseconds.cast(pa.int64())) // 1000, is_utc


def _parse_spelled(text: pa.Array, index: Array, declared: DateOrder | None, settled: DateOrder | None) -> Times:
    parts = pc.extract_regex(text, _PARTS)
    part = {field.name: pc.struct_field(parts, field.name).fill_null("") for field in parts.type}
    year, month, day, evidence = _date_fields(part, declared, settled)
    hour, minute, seconds = (_integers(part[name]) for name in ("hour", "minute", "seconds"))
    milliseconds = _integers(pc.utf8_slice_codeunits(pc.utf8_rpad(part["fraction"], 3, "0"), 0, 3))

    has_half = to_numpy(pc.not_equal(part["half"], ""))
    valid = to_numpy(parts.is_valid()) & (month >= 1) & (month <= 12) & (day >= 1) & (minute < 60) & (seconds <= 60)
    valid &= ~has_half | (hour <= 12)
    hour = np.where(has_half, hour % 12 + 12 * to_numpy(pc.equal(part["half"], "p")), hour)
    time_of_day = hour * HOUR + minute * MINUTE + seconds * SECOND + milliseconds
    month_number = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    day_number = month_number.astype("datetime64[D]") + (day - 1)
    valid &= (time_of_day <= DAY) & (day_number.astype("datetime64[M]") == month_number)

    clock = day_number.astype(np.int64) * DAY + time_of_day
    is_utc, setback = np.zeros(len(clock), bool), np.zeros(len(clock), np.int64)
    zones, zone_index = distinct_values(part["zone"])
    for position, zone in enumerate(zones.to_pylist()):
        if not zone:
            continue
        rows = zone_index == position
        is_utc[rows] = True
        if (offset := _offset(zone)) is not None:
            clock[rows] -= offset
        elif name := _zone_name(zone):
            clock[rows], setback[rows] = from_wall(clock[rows], name)
        else:
            valid[rows] = False
    return Times(clock, is_utc, valid, setback, index, evidence)


def _date_fields(
    part: dict[str, pa.Array], declared: DateOrder | None, settled: DateOrder | None
) -> tuple[Array, Array, Array, DateEvidence]:
    first, second, third = (_integers(part[name]) for name in ("first", "second", "third"))
    first_month, second_month = (
        to_numpy(pc.index_in(pc.utf8_slice_codeunits(part[name], 0, 3), _MONTHS).fill_null(-1)) + 1
        for name in ("first", "second")
    )
    year_leads = first > 31
    is_open = ~year_leads & (first > 0) & (second > 0) & (first != second)
    evidence = DateEvidence(
        day_first=int((is_open & (first > 12) & (second <= 12)).sum()),
        month_first=int((is_open & (second > 12) & (first <= 12)).sum()),
        either=int((is_open & (first <= 12) & (second <= 12)).sum()),
        dotted=int((is_open & to_numpy(pc.starts_with(part["mark"], "."))).sum()),
    )
    day_leads = (second_month > 0) | ((first_month == 0) & ((settled or evidence.order(declared)) == "dmy"))
    first, second = first + first_month, second + second_month
    year = np.where(year_leads, first, third)
    month = np.where(year_leads | day_leads, second, first)
    day = np.where(year_leads, third, np.where(day_leads, first, second))
    return np.where(year < 100, year + 2000, year), month, day, evidence


def _with_numeric(times: Times, numbers: Array) -> Times:
    """Add the cells that are numbers: Excel's days, or seconds to nanoseconds since 1970, told apart by size."""
    is_number = numbers < 1e19
    if not is_number.any():
        return times
    numbers = np.where(is_number, numbers, 0)
    is_serial = (numbers > 1000) & (numbers < 1e5)
    epoch = numbers * np.select([numbers < 1e11, numbers < 1e14, numbers < 1e17], [1e3, 1, 1e-3], 1e-6)
    serial = np.round((numbers - _EXCEL_EPOCH_DAYS) * 86_400) * SECOND
    clock = np.where(is_number, np.round(np.where(is_serial, serial, epoch)).astype(np.int64), times.clock)
    is_utc = np.where(is_number, ~is_serial, times.is_utc)
    return replace(times, clock=clock, is_utc=is_utc, valid=times.valid | is_number)


def _integers(text: pa.Array) -> Array:
    return to_numpy(pc.if_else(pc.ascii_is_decimal(text), text, "0").cast(pa.int64()))


def _offset(zone: str) -> int | None:
    if written := re.fullmatch(r"(?:utc|gmt)?\s*([-+])(\d\d?)(?::?([0-5]\d))?(?:\s*[\[(]?[a-z][\w /]+[\])]?)?", zone):
        size = int(written[2]) * HOUR + int(written[3] or 0) * MINUTE
        return None if size > 14 * HOUR else size if written[1] == "+" else -size
    hours = _ZONE_HOURS.get(zone.strip("()"))
    return None if hours is None else hours * HOUR


def _zone_name(zone: str) -> str | None:
    if "/" not in zone:
        return _ZONE_NAMES.get(zone)
    return find_zone(zone)
