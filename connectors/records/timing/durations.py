"""Give each row of a sheet its length: the one that it states, the source's, or one inferred from the rows' times."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from quarterhour.connectors.records.faults import RowFaults
from quarterhour.connectors.records.fields.cells import parse_numbers
from quarterhour.connectors.records.observations import Conventions, FileObservations
from quarterhour.connectors.records.timing.lengths import RowLengths, infer_row_lengths
from quarterhour.connectors.records.timing.times import Times
from quarterhour.connectors.tables.sheet import Sheet
from quarterhour.schemas.arrays import Array, ArrowArray, DictionaryArray, begins_group, to_list
from quarterhour.schemas.clock import DAY, HOUR, MINUTE, SECOND
from quarterhour.schemas.vocabulary import Shape

if TYPE_CHECKING:
    from quarterhour.connectors.records.from_sheet import ReadSettings

MAX_ROW_LENGTH = 7 * DAY

_OVERRIDE_ADVICE = "Set interval_minutes (--interval-minutes) to give all rows one length"


class DurationFinder:
    """Finds the lengths of one sheet's rows. It adds to the sheet's `faults` and `observations` as it goes."""

    def __init__(self, sheet: Sheet, settings: ReadSettings, faults: RowFaults, observations: FileObservations) -> None:
        self._sheet, self._settings, self._source = sheet, settings, settings.source
        self._faults, self._observations = faults, observations

    def find(self, device_ids: DictionaryArray, device: Array, times: Times, time: Array, has_time: Array) -> Array:
        """Each row's length in milliseconds. It is 0 for a change of state or a register's reading.

        `device` has each row's index in the dictionary of `device_ids`. `time` and `has_time` are also by row, and a
        row is taken to last until the next greater `time` of its device.
        """
        conventions, is_stated = self._settings.conventions, "interval_seconds" in self._sheet.columns
        date_order = None
        if times.dates.order_matters:
            date_order = conventions.date_order or times.dates.order(self._source.date_order)
        if self._settings.shape is Shape.STATE_CHANGE or self._is_register:
            self._observations.assumed.add(Conventions(None, date_order))
            return np.zeros(len(self._sheet), np.int32)
        usual_minutes = conventions.minutes or self._observations.usual_minutes(self._source)
        self._observations.assumed.add(Conventions(None if is_stated else usual_minutes, date_order))
        if is_stated:
            return self._stated_lengths(usual_minutes)

        duration = np.full(len(self._sheet), round(usual_minutes * MINUTE), np.int32)
        if self._settings.is_file and not self._source.interval_minutes:
            ids = device_ids.dictionary
            is_irregular = _irregular_devices(device, len(ids), times, usual_minutes)
            if is_irregular.any() and len(rows := np.flatnonzero(is_irregular.take(device) & has_time)):
                duration[rows] = self._inferred_lengths(ids, device[rows], time[rows], usual_minutes)
        return duration

    @property
    def _is_register(self) -> bool:
        columns = self._sheet.columns.keys()
        return any(name.startswith("cumulative") for name in columns) and columns.isdisjoint({"kwh", "wh", "kw", "w"})

    @property
    def _is_power(self) -> bool:
        return "kw" in self._sheet.columns or "w" in self._sheet.columns

    def _stated_lengths(self, usual_minutes: float) -> Array:
        """The lengths in the `interval_seconds` column. A row whose cell is blank has the usual length."""
        seconds = parse_numbers(self._sheet.columns["interval_seconds"], self._sheet.decimal_comma, unit="seconds")
        self._faults.add(seconds.bad, "interval_seconds", "is not a number")
        stated = seconds.values * SECOND
        is_possible = (stated >= 1) & (stated <= MAX_ROW_LENGTH)
        is_impossible = ~is_possible & ~np.isnan(stated)
        self._faults.add(is_impossible, "interval_seconds", "is not between 0 and 7 days. Ask for interval data")
        return np.where(is_possible, stated, usual_minutes * MINUTE).round().astype(np.int32)

    def _inferred_lengths(self, ids: ArrowArray, device: Array, time: Array, usual_minutes: float) -> Array:
        known_minutes = dict(self._settings.conventions.minutes_by_device)
        if known_minutes:
            fallback_minutes = np.array([known_minutes.get(device_id, usual_minutes) for device_id in to_list(ids)])
        else:
            fallback_minutes = np.full(len(ids), usual_minutes)
        longest_hold = min(MAX_ROW_LENGTH, round(self._source.max_gap_hours * HOUR)) if self._is_power else None
        lengths = infer_row_lengths(device, time, fallback_minutes, self._source.absent == "zero", longest_hold)
        self._observations.minutes_by_device = {
            ids[number].as_py(): minutes
            for number, minutes in lengths.minutes_by_device.items()
            if minutes != usual_minutes
        }
        self._observations.lacks_device_minutes = lengths.has_undecided_device and not known_minutes
        if note := self._describe(lengths, usual_minutes):
            self._observations.note(f"{note}. {_OVERRIDE_ADVICE}")
        return lengths.milliseconds

    def _describe(self, lengths: RowLengths, usual_minutes: float) -> str | None:
        """What the user should know about the inferred lengths, or None if every row has the usual length."""
        if lengths.is_uneven and self._is_power and self._source.absent != "zero":
            return "the times are uneven, as when power is logged on change, so each value was held until the next"
        if lengths.is_uneven:
            return (
                "the times are uneven, so each row was read as lasting until the next, "
                f"or {usual_minutes:g} minutes at most"
            )
        if (lengths.milliseconds != usual_minutes * MINUTE).any():
            return "rows differ in length, and each was given the spacing of its device at that time"
        return None


def _irregular_devices(device: Array, device_count: int, times: Times, usual_minutes: float) -> Array:
    """True for each device whose rows need a closer look.

    If a sheet's distinct times are all the usual length apart, a device with as many rows as there are times needs
    none. That is so for most devices, which keeps the usual sheet quick to read.
    """
    moments = np.sort(times.clock[times.valid], kind="stable")
    moments = moments[begins_group(moments)]
    if len(moments) <= 2 or (np.diff(moments) != usual_minutes * MINUTE).any():
        return np.ones(device_count, bool)
    is_irregular: Array = np.bincount(device, minlength=device_count) != len(moments)
    return is_irregular
