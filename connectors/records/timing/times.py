"""Turn columns of text into times.

A column that is all ISO 8601 takes one cast in Arrow. Any other is matched against one regular expression, and its
cells that are plain numbers are read as Excel's days or as time since 1970. Each distinct cell is parsed only once.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records.fields.cells import clean_cells
from quarterhour.connectors.records.timing.date_order import DateCounts, count_dates
from quarterhour.connectors.records.timing.zones import zone_by_name, zone_offset
from quarterhour.schemas.arrays import Array, ArrowArray, distinct_values, to_numpy
from quarterhour.schemas.clock import DAY, HOUR, MINUTE, SECOND, from_wall
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.fields import DateOrder

_MONTHS = pa.array(["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"])
# These bring other spellings into the form that `_DATE_AND_TIME` matches. The text is in lower case by then.
_REWRITES = (
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", ""),  # a weekday is dropped
    (r"^([a-z]{3}\s+\d+)\s+(\d+:[\d:.]+(?:\s+[a-z]{3,4})?)\s+(\d{4})$", r"\1 \3 \2"),  # aug 12 14:15:00 edt 2021
    (r"^(20\d\d)(\d\d)(\d\d)[t _]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),  # 20210812t141500
    # 20210812 and 202108121415. The added zeros give a date without a time the hour and the minute 0.
    (r"^(20\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d):?(\d\d))?(\D|$)", r"\1-\2-\3 0\4:0\5\6"),
)
_DATE = (  # three parts in any order, such as 2021-08-12, 8/12/21 or aug 12th, 2021
    r"(?P<first>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]+)(?P<second>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+"
    r"(?P<third>\d{4}|\d{1,2})"
)
_TIME_OF_DAY = (  # such as 14:15:00.250 or 2 p.m.
    r"(?P<hour>\d{1,3})(?::(?P<minute>\d{1,3})(?::(?P<seconds>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
    r"\s*(?:(?P<am_or_pm>[ap])\.?m\.?)?"
)
_DATE_AND_TIME = rf"^{_DATE}(?:(?:[t_]|,?\s+(?:at\s+)?){_TIME_OF_DAY}\s*(?P<zone>[-+a-z(].*)?)?$"
_PLAIN_NUMBER = r"^\d{1,19}([.,]\d+)?(e\+?\d\d?)?$"
_ROUNDED_BY_EXCEL = r"^\d([.,]\d{0,6})?e"  # such as 1.62888e+09, which has lost its minutes

_SECONDS_PER_DAY = DAY // SECOND
_EXCEL_DAY_OF_1970 = 25_569
# A number's size tells its unit. Excel's day 100,000 is in the year 2173, and 1e11 milliseconds is in 1973.
_EXCEL_DAYS_ABOVE, _EXCEL_DAYS_BELOW = 1000, 1e5
_SECONDS_BELOW, _MILLISECONDS_BELOW, _MICROSECONDS_BELOW, _NANOSECONDS_BELOW = 1e11, 1e14, 1e17, 1e19


@dataclass(frozen=True)
class Times:
    """A column's times. Every array but `index` has an element for each distinct cell."""

    clock: Array  # milliseconds since 1970: in UTC where `is_utc`, and otherwise as a wall clock shows them
    is_utc: Array
    valid: Array  # False for a cell that is blank or is not a time
    clock_rollback: Array  # in milliseconds, as `clock_changes.py` defines it
    index: Array  # each row's position among the distinct cells
    dates: DateCounts = field(default_factory=DateCounts)

    def in_zone(self, zone: str | None) -> Times:
        """These times in UTC, with wall-clock times taken as local to `zone`. Without a zone, they refuse the file."""
        is_local = self.valid & ~self.is_utc
        if not is_local.any():
            return self
        if zone is None:
            raise UnreadableFile(
                "the times have no UTC offset", "Say where they are local, as in --timezone America/New_York."
            )
        instants, clock_rollback = from_wall(self.clock, zone)
        clock, clock_rollback = (
            np.where(is_local, instants, self.clock),
            np.where(is_local, clock_rollback, self.clock_rollback),
        )
        return replace(self, clock=clock, is_utc=self.valid, clock_rollback=clock_rollback)


def parse_times(
    column: ArrowArray, declared_order: DateOrder | None = None, known_order: DateOrder | None = None
) -> Times:
    """Parse a column in which each cell has a date and, optionally, a time of day and a zone.

    The order of day and month is `known_order`, which the whole file has shown. Without that it is the order that this
    column shows, and failing that it is `declared_order`, which is the user's setting.
    """
    cells, index = distinct_values(column)
    return replace(_parse_distinct_cells(_CacheKey(cells), declared_order, known_order), index=index)


def parse_dates_and_times(
    dates: ArrowArray,
    times_of_day: ArrowArray,
    declared_order: DateOrder | None = None,
    known_order: DateOrder | None = None,
) -> Times:
    """Parse a column of dates together with a column of times of day. The orders are as in `parse_times`."""
    date_cells, date_index = distinct_values(dates)
    time_cells, time_index = distinct_values(times_of_day)
    date_texts = [_date_text(cell or "") for cell in clean_cells(date_cells).to_pylist()]
    time_texts = [_time_of_day_text(cell or "") for cell in clean_cells(time_cells).to_pylist()]
    pairs, pair_of_row = np.unique(date_index.astype(np.int64) * len(time_texts) + time_index, return_inverse=True)
    date_of_pair, time_of_pair = np.divmod(pairs, max(1, len(time_texts)))
    joined = pc.binary_join_element_wise(
        pa.array(date_texts, pa.string()).take(date_of_pair), pa.array(time_texts, pa.string()).take(time_of_pair), " "
    )
    return parse_times(
        pa.DictionaryArray.from_arrays(pair_of_row.astype(np.int32), joined), declared_order, known_order
    )


def as_utc(text: str) -> str:
    """Add a Z to the text of a time that names no zone, for a format whose times are known to be UTC."""
    return f"{text}Z" if re.search(r"[T ]\d\d?:[\d:.]+( ?[AP]M)?$", text) else text


def _date_text(cell: str) -> str | None:
    """A cell of a date column, without the midnight that spreadsheets add. Excel's number of a day is spelled out."""
    if re.fullmatch(r"\d{5}(\.0*)?", cell):
        return str(np.datetime64(int(cell[:5]) - _EXCEL_DAY_OF_1970, "D"))
    return re.sub(r"[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$", "", cell) or None


def _time_of_day_text(cell: str) -> str | None:
    if re.fullmatch(r"0[.,]\d+", cell):  # Excel's fraction of a day
        seconds = round(float(cell.replace(",", ".")) * _SECONDS_PER_DAY)
        return f"{seconds // 3600}:{seconds // 60 % 60}:{seconds % 60:02}"
    return cell.replace("1900-01-01 00:00:00", "24:00") or None  # this is how a workbook keeps 24:00


@dataclass(frozen=True)
class _CacheKey:
    """Lets `lru_cache` take an Arrow array, which can be compared but has no hash."""

    cells: ArrowArray

    def __hash__(self) -> int:
        return len(self.cells)


@lru_cache(maxsize=1)  # where each device has its own file, the next file usually has the same times
def _parse_distinct_cells(key: _CacheKey, declared_order: DateOrder | None, known_order: DateOrder | None) -> Times:
    if (times := _parse_iso(key.cells)) is not None:
        return times
    text = pc.utf8_lower(pc.replace_substring_regex(clean_cells(key.cells), r"[\x{a0}\x{202f}]", " ")).fill_null("")
    for pattern, rewrite in _REWRITES:
        text = pc.replace_substring_regex(text, pattern, rewrite)
    is_number = pc.and_not(
        pc.match_substring_regex(text, _PLAIN_NUMBER), pc.match_substring_regex(text, _ROUNDED_BY_EXCEL)
    )
    numbers = pc.if_else(is_number, pc.replace_substring(text, ",", "."), None).cast(pa.float64())
    return _add_numeric_times(_parse_spelled(text, declared_order, known_order), to_numpy(numbers))


def _parse_iso(cells: ArrowArray) -> Times | None:
    """The quick way, for cells that are all ISO 8601, and either all have an offset or all lack one. Otherwise None."""
    first = cells[0].as_py() if len(cells) and not cells.null_count else None
    if not first or not re.match(r"\d{4}-\d\d-\d\d", first):
        return None
    has_offset = re.search(r"[T ].*(Z|[-+]\d\d(:?\d\d)?)$", first) is not None
    try:
        microseconds = cells.cast(pa.timestamp("us", "UTC") if has_offset else pa.timestamp("us"))
    except pa.ArrowInvalid:
        return None
    return Times(
        clock=to_numpy(microseconds.cast(pa.int64())) // 1000,
        is_utc=np.full(len(cells), has_offset),
        valid=np.ones(len(cells), bool),
        clock_rollback=np.zeros(len(cells), np.int64),
        index=np.arange(len(cells)),
    )


def _parse_spelled(text: ArrowArray, declared_order: DateOrder | None, known_order: DateOrder | None) -> Times:
    """Parse the cells that `_DATE_AND_TIME` matches. The other cells are not valid."""
    matched = pc.extract_regex(text, _DATE_AND_TIME)
    parts = {group.name: pc.struct_field(matched, group.name).fill_null("") for group in matched.type}
    dates = _parse_dates(parts, declared_order, known_order)
    time_of_day, is_time_of_day = _parse_times_of_day(parts)
    clock = dates.day_number * DAY + time_of_day
    valid = to_numpy(matched.is_valid()) & dates.valid & is_time_of_day

    is_utc, clock_rollback = np.zeros(len(clock), bool), np.zeros(len(clock), np.int64)
    zones, zone_of_cell = distinct_values(parts["zone"])
    for position, zone in enumerate(zones.to_pylist()):
        if not zone:
            continue
        has_zone = zone_of_cell == position
        is_utc[has_zone] = True
        if (offset := zone_offset(zone)) is not None:
            clock[has_zone] -= offset
        elif name := zone_by_name(zone):
            clock[has_zone], clock_rollback[has_zone] = from_wall(clock[has_zone], name)
        else:
            valid[has_zone] = False
    return Times(clock, is_utc, valid, clock_rollback, np.arange(len(clock)), dates.counts)


@dataclass(frozen=True)
class _Dates:
    day_number: Array  # days since 1970
    valid: Array
    counts: DateCounts


def _parse_dates(
    parts: dict[str, ArrowArray], declared_order: DateOrder | None, known_order: DateOrder | None
) -> _Dates:
    first, second, third = (_integers_or_zeros(parts[name]) for name in ("first", "second", "third"))
    first_as_month, second_as_month = _months_or_zeros(parts["first"]), _months_or_zeros(parts["second"])
    year_leads = first > 31
    counts = count_dates(first, second, year_leads, is_dotted=to_numpy(pc.starts_with(parts["mark"], ".")))
    is_day_first_order = (known_order or counts.order(declared_order)) == "dmy"
    day_leads = (second_as_month > 0) | ((first_as_month == 0) & is_day_first_order)
    first, second = first + first_as_month, second + second_as_month

    year = np.where(year_leads, first, third)
    year = np.where(year < 100, year + 2000, year)
    month = np.where(year_leads | day_leads, second, first)
    day = np.where(year_leads, third, np.where(day_leads, first, second))
    month_start = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    date = month_start.astype("datetime64[D]") + (day - 1)
    is_within_month = date.astype("datetime64[M]") == month_start  # February 30 would spill into March
    return _Dates(date.astype(np.int64), (month >= 1) & (month <= 12) & (day >= 1) & is_within_month, counts)


def _parse_times_of_day(parts: dict[str, ArrowArray]) -> tuple[Array, Array]:
    """The milliseconds since midnight, and True where the time is possible. 24:00 and a leap second are allowed."""
    hour, minute, seconds = (_integers_or_zeros(parts[name]) for name in ("hour", "minute", "seconds"))
    milliseconds = _integers_or_zeros(pc.utf8_slice_codeunits(pc.utf8_rpad(parts["fraction"], 3, "0"), 0, 3))
    is_12_hour, is_pm = to_numpy(pc.not_equal(parts["am_or_pm"], "")), to_numpy(pc.equal(parts["am_or_pm"], "p"))
    hour_of_day = np.where(is_12_hour, hour % 12 + 12 * is_pm, hour)
    time_of_day = hour_of_day * HOUR + minute * MINUTE + seconds * SECOND + milliseconds
    return time_of_day, (~is_12_hour | (hour <= 12)) & (minute < 60) & (seconds <= 60) & (time_of_day <= DAY)


def _add_numeric_times(times: Times, numbers: Array) -> Times:
    """Fill in the times of the cells that are plain numbers. `numbers` has NaN for every other cell."""
    is_number = numbers < _NANOSECONDS_BELOW
    if not is_number.any():
        return times
    numbers = np.where(is_number, numbers, 0)
    is_excel_day = (numbers > _EXCEL_DAYS_ABOVE) & (numbers < _EXCEL_DAYS_BELOW)
    as_excel_day = np.round((numbers - _EXCEL_DAY_OF_1970) * _SECONDS_PER_DAY) * SECOND
    sizes = [numbers < _SECONDS_BELOW, numbers < _MILLISECONDS_BELOW, numbers < _MICROSECONDS_BELOW]
    as_time_since_1970 = numbers * np.select(sizes, [1e3, 1, 1e-3], 1e-6)
    milliseconds = np.round(np.where(is_excel_day, as_excel_day, as_time_since_1970)).astype(np.int64)
    return replace(
        times,
        clock=np.where(is_number, milliseconds, times.clock),
        is_utc=np.where(is_number, ~is_excel_day, times.is_utc),
        valid=times.valid | is_number,
    )


def _integers_or_zeros(text: ArrowArray) -> Array:
    return to_numpy(pc.if_else(pc.ascii_is_decimal(text), text, "0").cast(pa.int64()))


def _months_or_zeros(text: ArrowArray) -> Array:
    """The number of the month that each cell names, from 1 to 12, or 0 if it names none."""
    return to_numpy(pc.index_in(pc.utf8_slice_codeunits(text, 0, 3), _MONTHS).fill_null(-1)) + 1
