"""Turn a sheet of text into records. Each row ends up as a record, or is counted as blank, excluded or rejected."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records.by_program import excluded_rows, in_devices_zones
from quarterhour.connectors.records.faults import RowFaults
from quarterhour.connectors.records.fields.cells import MANGLED_FIX, MANGLED_ID, parse_text, parse_words
from quarterhour.connectors.records.fields.columns import READING_FIELDS, WORD_CODES
from quarterhour.connectors.records.fields.values import ValueParser
from quarterhour.connectors.records.observations import Conventions, FileObservations
from quarterhour.connectors.records.timing.clock_changes import place_hour_ending, spring_placeholders
from quarterhour.connectors.records.timing.durations import DurationFinder
from quarterhour.connectors.records.timing.lengths import trailing_placeholders
from quarterhour.connectors.records.timing.times import Times, parse_dates_and_times, parse_times
from quarterhour.connectors.tables.sheet import Rejection, Sheet
from quarterhour.schemas.arrays import Array, ArrowArray, DictionaryArray, dictionary_array, distinct_values, to_numpy
from quarterhour.schemas.clock import DAY, EARLIEST_TIME
from quarterhour.schemas.program.sources import Exclusion, Source
from quarterhour.schemas.records import LABEL_COLUMNS
from quarterhour.schemas.vocabulary import Flag, Shape, Switch

MAX_ID_LENGTH = 200

# A small sheet takes hundreds of brief calls. Two threads that parse small sheets at once spend most of their time
# handing over the interpreter's lock, so they take turns.
SMALL_SHEET_ROWS = 50_000
_SMALL_SHEET_LOCK = threading.Lock()


@dataclass(frozen=True)
class ReadSettings:
    """Everything besides a sheet that decides which records the sheet gives."""

    source: Source
    shape: Shape
    now: int  # in milliseconds since 1970. A row that is more than a day later is rejected
    max_kw: float = np.inf  # if most of a device's rows are above this, its kWh column seems to hold Wh
    conventions: Conventions = field(default_factory=Conventions)
    exclusions: Sequence[Exclusion] = ()  # only those that apply to the file
    day_zone: str = "UTC"  # the time zone of the exclusions' days
    zones: pa.Table | None = None  # the enrollment's rows for the devices that have a time zone of their own
    counts_heat: bool = True  # False if no device's kW depends on heating, so that a bad heating cell rejects no row
    is_file: bool = True  # False for MQTT messages: nothing is inferred from other rows, and no sheet is refused whole


@dataclass
class ParsedSheet:
    """The records of one sheet, and what became of its other rows."""

    records: pa.Table
    lines: Array  # the line of each record
    # For each record, the milliseconds by which the clock goes back around its time. It is None unless some record is
    # in the hour that autumn repeats. Such a record has the time of the first pass until it is placed.
    clock_rollback: Array | None
    blank: int
    excluded: int
    rejected: list[Rejection]
    observations: FileObservations
    valid_from: int | None  # the time from which a row that was rejected as being in the future would be accepted


def parse_sheet(sheet: Sheet, settings: ReadSettings, file_id: int = 0, now: Array | None = None) -> ParsedSheet:
    """Parse the sheet's ids, times, numbers and words. `file_id` goes in each record's `file` column.

    `now` gives each row its own time of receipt, in milliseconds since 1970, in place of `settings.now`.
    """
    with _SMALL_SHEET_LOCK if len(sheet) < SMALL_SHEET_ROWS else nullcontext():
        return _SheetParser(sheet, settings).parse(file_id, settings.now if now is None else now)


class _SheetParser:
    """Parses one sheet, once. Every array here has an element for each row of the sheet, including the faulty rows."""

    def __init__(self, sheet: Sheet, settings: ReadSettings) -> None:
        self.sheet, self.settings, self.source = sheet, settings, settings.source
        self.observations = FileObservations(notes=dict.fromkeys(sheet.notes))
        self.faults = RowFaults(sheet)
        self.device_ids = self._parse_device_ids()
        indices = self.device_ids.indices
        self.device = to_numpy(pc.fill_null(indices, 0) if self.device_ids.null_count else indices)  # ids as numbers

    def parse(self, file_id: int, now: int | Array) -> ParsedSheet:
        times = self._parse_times()
        time, has_time = times.clock.take(times.index), times.valid.take(times.index)
        valid_from = self._check_times(time, has_time, now)
        if has_time.all():
            self.observations.observe_steps(self.device, time)
        else:
            self.observations.observe_steps(self.device[has_time], time[has_time])

        marks_end = self._times_mark_ends()
        value_parser = ValueParser(self.sheet, self.settings, self.device, self.faults, self.observations)
        duration_finder = DurationFinder(self.sheet, self.settings, self.faults, self.observations)
        # A row lasts until the next row's time. If times mark ends, it lasts from the previous row's time instead, and
        # negating the times turns that previous row into the next.
        duration = duration_finder.find(self.device_ids, self.device, times, -time if marks_end else time, has_time)
        values = value_parser.parse_quantities(duration) | value_parser.parse_words()
        if "cumulative_kwh" in values:  # a register's reading is of one moment
            duration = np.where(np.isnan(values["cumulative_kwh"]), duration, 0).astype(np.int32)

        clock_rollback = times.clock_rollback.take(times.index) if times.clock_rollback.any() else None
        if clock_rollback is not None and marks_end:
            time, clock_rollback = place_hour_ending(self.device, time, clock_rollback)
        readings = [values[name] for name in READING_FIELDS[self.settings.shape] if name in values]
        self._blank_placeholders(readings, time, duration, clock_rollback)
        records = pa.table(
            {
                "device_id": self.device_ids,
                "start": time - duration if marks_end else time,
                "duration": duration,
                "flags": self._flags(clock_rollback),
                "file": np.full(len(time), file_id, np.int32),
                **values,
                **{name: parse_text(self.sheet.columns[name]) for name in LABEL_COLUMNS if name in self.sheet.columns},
            }
        )
        return self._sort_out_rows(records, readings, has_time, clock_rollback, valid_from)

    def _sort_out_rows(
        self,
        records: pa.Table,
        readings: list[Array],
        has_time: Array,
        clock_rollback: Array | None,
        valid_from: int | None,
    ) -> ParsedSheet:
        """Decide for each row whether it is excluded, rejected, blank or kept, in that order of precedence."""
        has_reading = np.zeros(records.num_rows, bool)
        for column in readings:
            has_reading |= ~np.isnan(column)
        is_excluded = excluded_rows(records, has_time, self.settings.exclusions, self.settings.day_zone)
        is_rejected, rejected = self.faults.reject(is_excluded, can_refuse_file=self.settings.is_file)
        is_accepted = ~is_rejected & ~is_excluded
        is_kept = is_accepted & has_reading
        return ParsedSheet(
            records=records if is_kept.all() else records.filter(is_kept),
            lines=self.sheet.lines[is_kept],
            clock_rollback=clock_rollback[is_kept]
            if clock_rollback is not None and (clock_rollback[is_kept] > 0).any()
            else None,
            blank=self.sheet.skipped + int(np.count_nonzero(is_accepted & ~has_reading)),
            excluded=int(np.count_nonzero(is_excluded)),
            rejected=sorted([*self.sheet.rejected, *rejected], key=lambda rejection: rejection.line),
            observations=self.observations,
            valid_from=valid_from,
        )

    def _column_or_blanks(self, name: str) -> ArrowArray:
        return self.sheet.columns[name] if name in self.sheet.columns else pa.nulls(len(self.sheet), pa.string())

    def _parse_device_ids(self) -> DictionaryArray:
        device_ids = parse_text(self._column_or_blanks("device_id"))
        ids, id_of_row = distinct_values(device_ids)
        for is_wrong, problem in (
            (ids.is_null(), "is missing"),
            (pc.match_substring_regex(ids, MANGLED_ID), f"was rounded by Excel. {MANGLED_FIX}"),
            (pc.greater(pc.utf8_length(ids), MAX_ID_LENGTH), f"is over the limit of {MAX_ID_LENGTH} characters"),
        ):
            if pc.any(is_wrong).as_py():
                self.faults.add(to_numpy(pc.fill_null(is_wrong, False)).take(id_of_row), "device_id", problem)
        if prefix := self.source.id_prefix:
            return dictionary_array(pc.binary_join_element_wise(prefix, ids, ""), id_of_row)
        return device_ids

    @property
    def _time_column(self) -> str:
        return next((name for name in ("timestamp", "date", "time") if name in self.sheet.columns), "timestamp")

    def _parse_times(self) -> Times:
        columns = self.sheet.columns
        declared_order, known_order = self.source.date_order, self.settings.conventions.date_order
        if "date" in columns and "time" in columns and "timestamp" not in columns:
            times = parse_dates_and_times(columns["date"], columns["time"], declared_order, known_order)
        else:
            times = parse_times(self._column_or_blanks(self._time_column), declared_order, known_order)
        self.observations.dates = times.dates
        if self.settings.zones is None or (times.is_utc | ~times.valid).all():
            return times.in_zone(self.source.timezone)
        return in_devices_zones(times, self.device_ids, self.settings.zones, self.source.timezone)

    def _check_times(self, time: Array, has_time: Array, now: int | Array) -> int | None:
        """Note the rows with an impossible time. Returns when the first row that is in the future will cease to be."""
        is_future = has_time & (time > now + DAY)
        self.faults.add(~has_time, self._time_column, "is not a time. Write it as 2021-08-12T14:15:00-04:00")
        self.faults.add(has_time & (time < EARLIEST_TIME), self._time_column, "is before 2000")
        self.faults.add(is_future, self._time_column, "is more than a day in the future")
        return int(time[is_future].min()) - DAY if is_future.any() else None

    def _times_mark_ends(self) -> bool:
        """True if a row's time is its end. The source's setting decides, unless the file says that times are starts."""
        is_set_in_program_file = "timestamp_marks" in self.source.model_fields_set
        file_says_start = self.sheet.marks_end is False  # None means that the file does not say
        if is_set_in_program_file and not file_says_start:
            return self.source.timestamp_marks == "end"
        return bool(self.sheet.marks_end)

    def _blank_placeholders(
        self, readings: list[Array], time: Array, duration: Array, clock_rollback: Array | None
    ) -> None:
        """Replace with NaN, in place, the zeros that are there only to keep a table's shape."""
        has_skipped_hour = clock_rollback is not None and (clock_rollback < 0).any()
        may_have_placeholders = has_skipped_hour or self.sheet.may_be_padded
        if self.settings.shape is Shape.STATE_CHANGE or not may_have_placeholders or not readings:
            return
        is_zero = np.logical_and.reduce([np.nan_to_num(column) == 0 for column in readings])
        is_placeholder = np.zeros(len(time), bool)
        if clock_rollback is not None and has_skipped_hour:
            is_placeholder |= spring_placeholders(self.device, time, clock_rollback, is_zero)
        if self.sheet.may_be_padded:
            is_padding = trailing_placeholders(self.device, time, duration, is_zero)
            if is_padding.any():
                is_placeholder |= is_padding
                self.observations.note(
                    "a meter that always drew power ends in exact zeros, which were taken for readings that have not "
                    "come yet. Download those days again later"
                )
        for column in readings:
            column[is_placeholder] = np.nan

    def _flags(self, clock_rollback: Array | None) -> Array:
        flags = np.zeros(len(self.sheet), np.uint16)
        if clock_rollback is not None:
            flags[clock_rollback < 0] = Flag.DST_SHIFTED
        if "estimated" in self.sheet.columns:
            is_estimated = parse_words(self.sheet.columns["estimated"], WORD_CODES["estimated"], {}).values == Switch.ON
            flags[is_estimated] |= np.uint16(Flag.ESTIMATED)
        return flags
